"""The power that currents send through films into a clear half-space.

With the amplitudes t and s of `sommerfeld.py`, and the stack's transmittances T_p and T_s, it is

    ½ ∫ dq q/|k_z|² ⟨T_p |t|² + k² T_s |s|²⟩,     up to the half-space's own wavenumber
"""

from collections.abc import Callable, Sequence

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import warn
from qpcm_chem.plasmon.stack import Reflector
from qpcm_chem.plasmon.waves.sommerfeld import Currents
from qpcm_chem.surface.quadrature import unit_gauss

_INSIDE, _BEYOND = 24, 96  # nodes; a film's leaky plasmon lies just beyond the medium's wavenumber
_MOST_PANELS, _TOLERANCE = 64, 1e-3


def transmitted_powers(
    below: Reflector, k: Reals, currents: Callable[[int], Sequence[Currents]]
) -> Complexes:
    """Return the power at each frequency, as a form between the columns that its currents share.

    It is zero where the half-space lets no light pass.
    """
    forms = np.zeros((len(k), *(len(currents(0)[0]),) * 2), dtype=complex)
    for n in np.flatnonzero(below.passed(k) > 1e-6).tolist():
        forms[n] = _transmitted(below[n : n + 1], k[n], currents(n))
    return forms


def _transmitted(below: Reflector, k: float, currents: Sequence[Currents]) -> Complexes:
    plane, points = below.stack.plane, np.vstack([x.points for x in currents])
    origin = points.mean(axis=0) - plane.heights(points.mean(axis=0)) * plane.normal
    index = float(np.sqrt(below.bottom[0].real))
    q, steps = _converged_rule(below, k, index, float(plane.heights(points).min()))
    k_z = below.reflections(np.array([k]), q)[0][0]
    count = 6 + int(1.3 * k * index * np.hypot(*np.ptp(points @ plane.frame[:2].T, axis=0)))
    turns = np.tile(2 * np.pi * np.arange(count) / count, len(q))
    waves = np.repeat(q, count), np.repeat(k_z, count), turns
    each = [x.turned(plane.frame, origin).amplitudes(*waves) for x in currents]
    weights = steps * q.real / (2 * count * np.abs(k_z) ** 2)
    total = np.zeros((len(currents[0]),) * 2, dtype=complex)
    shares = below.transmittances(np.array([k]), q)
    for amplitudes, share, factor in zip(np.sum(each, axis=0), shares, (1, k**2), strict=True):
        total += amplitudes.conj().T * np.repeat(factor * weights * share[0], count) @ amplitudes
    return total


def _converged_rule(
    below: Reflector, k: float, index: float, height: float
) -> tuple[Complexes, Reals]:
    """Return nodes and weights that resolve the films' fringes and leaky waves."""

    def powers(q: Complexes, steps: Reals) -> Reals:
        k_z = below.reflections(np.array([k]), q)[0][0]
        reach = np.abs(np.exp(1j * k_z * height) / k_z) ** 2
        return np.vstack(below.transmittances(np.array([k]), q)) @ (steps * q.real * reach)

    panels = 1
    while panels < _MOST_PANELS:
        rule, finer = (_rule(k, index, x) for x in (panels, 2 * panels))
        if np.allclose(powers(*rule), powers(*finer), rtol=_TOLERANCE, atol=0):
            return rule
        panels *= 2
    warn(
        "The films have a leaky wave that is too sharp to integrate, so the radiative rate and the "
        "quantum yield may be off. The total rate is not affected."
    )
    return finer


def _rule(k: float, index: float, panels: int) -> tuple[Complexes, Reals]:
    (inner, inner_weights), (outer, outer_weights) = (
        ((np.arange(panels)[:, None] + nodes).ravel() / panels, np.tile(weights, panels) / panels)
        for nodes, weights in map(unit_gauss, (_INSIDE, _BEYOND))
    )
    # Each rule crowds at its ends, where the normal wavenumbers have their branch points.
    first, span = min(index, 1), max(index - 1, 0)
    q = k * np.append(first * np.sin(np.pi / 2 * inner), 1 + span * np.sin(np.pi / 2 * outer) ** 2)
    steps = np.append(
        first * np.cos(np.pi / 2 * inner) * inner_weights,
        span * np.sin(np.pi * outer) * outer_weights,
    )
    return q[steps > 0] + 0j, np.pi / 2 * k * steps[steps > 0]
