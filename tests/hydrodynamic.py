"""Exact multipoles of hydrodynamic spheres with hard walls, in atomic units.

The sphere is from Raza et al., J. Phys.: Condens. Matter 27, 183204, and with retardation from
Ruppin, Phys. Rev. Lett. 31, 1434. The shell solves the same boundary conditions directly.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import comb, ive, kve, spherical_jn, spherical_yn


class Metal(NamedTuple):
    epsilon: np.ndarray
    core: np.ndarray
    kappa: np.ndarray  # 1 over the depth of the surface charge


def metal(epsilon, omega, plasma, damping, velocity):
    inertia = omega * (omega + 1j * damping)
    core = epsilon + plasma**2 / inertia
    return Metal(epsilon, core, np.sqrt((plasma**2 / core - inertia) / (0.6 * velocity**2)))


def _log_slope(order, x, bessel=ive, sign=1):
    """x i′(x)/i(x) of the modified spherical Bessel function, or the same of k(x)."""
    return order + sign * x * bessel(order + 1.5, x) / bessel(order + 0.5, x)


def sphere_responses(own, radius, orders, medium):
    """α_l / R^(2l+1), shape (orders, frequencies)."""
    n = np.arange(1, orders + 1)[:, None]
    softer = medium * (1 + (own.epsilon / own.core - 1) * n / _log_slope(n, own.kappa * radius))
    return n * (own.epsilon - softer) / (n * own.epsilon + (n + 1) * softer)


def self_energy(own, radius, distance, radial, medium):
    """Σ/μ² of a point dipole at a distance from the centre."""
    n = np.arange(1, 151)[:, None]
    weights = (n + 1) ** 2 if radial else n * (n + 1) / 2
    series = (
        weights * sphere_responses(own, radius, 150, medium) * (radius / distance) ** (2 * n + 1)
    )
    return series.sum(axis=0) / distance**3 / medium


def dimer_polarizability(own, radius, gap, medium, orders=70):
    """Along the axis of two equal spheres."""
    n, ratio = np.arange(1, orders + 1), radius / (2 * radius + gap)
    coupling = comb(n[:, None] + n, n) * ratio ** (n[:, None] + n + 1.0)
    each = [
        np.linalg.solve(np.diag(1 / x) - coupling, np.eye(orders)[0])[0]
        for x in sphere_responses(own, radius, orders, medium).T
    ]
    return 2 * medium * radius**3 * np.array(each)


def shell_polarizability(own, inner, outer, filling, medium):
    """In the metal the potential is (B r + C/r² + D i₁(κr) + E k₁(κr)) cos θ. At each wall the
    potential and ε_core E are continuous, and no free current crosses it."""
    found = []
    for epsilon, core, kappa in zip(*own, strict=True):
        rows, decay = [], np.exp(-kappa * (outer - inner))
        for r, outside in ((inner, filling), (outer, medium)):
            x, at_inner = kappa * r, r == inner
            # Each wave is 1 at its own wall, and its tail at the other one is close to exponential.
            waves = np.array([decay * outer / inner, 1] if at_inner else [1, decay * inner / outer])
            slopes = waves * [_log_slope(1, x), _log_slope(1, x, kve, -1)] / r
            other = np.array([[r, 0], [1, 0]] if at_inner else [[0, r**-2], [0, -2 * r**-3]])
            plain = np.array([1, -2 * r**-3])
            rows += [
                [r, r**-2, *waves, *-other[0]],
                [*epsilon * plain, 0, 0, *-outside * other[1]],
                [*(epsilon - core) * plain, *-core * slopes, 0, 0],
            ]
        found.append(np.linalg.solve(rows, [0, 0, 0, -outer, -medium, 0])[5])
    return medium * np.array(found)


def extinction(own, radius, k, medium, orders=8):
    """Of a sphere, with retardation."""
    n = np.arange(1, orders + 1)[:, None]
    x, m = k * radius, np.sqrt(own.epsilon / medium)
    j, inner = spherical_jn(n, x), spherical_jn(n, m * x)
    h = j + 1j * spherical_yn(n, x)
    dj, d_inner = j + x * spherical_jn(n, x, True), inner + m * x * spherical_jn(n, m * x, True)
    dh = h + x * (spherical_jn(n, x, True) + 1j * spherical_yn(n, x, True))
    extra = n * (n + 1) * inner * (own.epsilon / own.core - 1) / _log_slope(n, own.kappa * radius)
    a = (m**2 * inner * dj - j * (d_inner + extra)) / (m**2 * inner * dh - h * (d_inner + extra))
    b = (inner * dj - j * d_inner) / (inner * dh - h * d_inner)
    return 2 * np.pi / k**2 * ((2 * n + 1) * (a + b).real).sum(axis=0)
