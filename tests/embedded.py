"""Dipoles inside a film or a shell, from series and integrals. Lengths are in nm, energies in eV.

Results are Σ/g, over the free dipole's damping g in its own material, unless they say otherwise.
"""

import numpy as np
from mie import WATER, coefficients, wavenumber
from scipy.integrate import quad_vec
from scipy.special import gammaln, spherical_jn, spherical_yn
from stratified import stack_coefficients, static_reflection

from qpcm_chem.base.units import NM


def _both_ways(epsilons, thicknesses, layer, depth, energies, s):
    """The coefficients of all above a layer and of all under it, with the phases from `depth`."""
    host = epsilons[layer].real
    k, faces = wavenumber(energies, host), np.cumsum([0, *thicknesses, np.inf])
    phases = [np.exp(1j * k * np.sqrt(1 - s**2 + 0j) * (depth - faces[layer]))]
    above = [x / host for x in (*epsilons[:layer][::-1], 1 + 0j)]
    found = [stack_coefficients(above, thicknesses[:layer][::-1], k, s)]
    if layer == len(thicknesses):
        return [*found, (0, 0, 1, 1)], [*phases, 1]
    under = [x / host for x in epsilons[layer + 1 :]]
    found.append(stack_coefficients(under, thicknesses[layer + 1 :], k, s))
    return found, [*phases, np.exp(1j * k * np.sqrt(1 - s**2 + 0j) * (faces[layer + 1] - depth))]


def in_stack(epsilons, thicknesses, layer, depth, energies):
    """A vertical and a horizontal dipole at a depth under vacuum (Chance, Prock and Silbey, Adv.
    Chem. Phys. 37, 1)."""

    def integrand(x):
        s, slope = x - 0.01j * np.tanh(x), 1 - 0.01j / np.cosh(min(x, 50)) ** 2
        found, phases = _both_ways(epsilons, thicknesses, layer, depth, energies, s)
        p, t = ([own[n] * x**2 for own, x in zip(found, phases, strict=True)] for n in (0, 1))

        def echoes(a, b):
            return (a + b + 2 * a * b) / (1 - a * b)

        along = echoes(*t) + (1 - s**2) * echoes(-p[0], -p[1])
        return (
            1j * slope * s / np.sqrt(1 - s**2) * np.array([1.5 * s**2 * echoes(*p), 0.75 * along])
        )

    nearest = np.abs(np.cumsum([0, *thicknesses]) - depth).min()
    ends = [0, 5, 5 + 25 / (wavenumber(energies, 1).min() * nearest)]
    return sum(quad_vec(integrand, *ends[n : n + 2], epsrel=1e-8)[0] for n in (0, 1))


def escaping(epsilons, thicknesses, layer, depth, energies, side):
    """What those dipoles send into the vacuum (side 0) or the half-space (side 1). The layer and
    that side must have constant permittivities."""
    outer = ((1, epsilons[-1][0].real)[side]) / epsilons[layer][0].real

    def integrand(s):
        found, phases = _both_ways(epsilons, thicknesses, layer, depth, energies, s)
        near, far = (found[n] for n in (side, 1 - side))
        there, back = phases[side], phases[1 - side] ** 2

        def sent(n, sign):
            echoes = 1 - near[n] * far[n] * there**2 * back
            return np.abs(near[2 + n] * there * (1 + sign * far[n] * back) / echoes) ** 2

        square = abs(1 - s**2)
        along = sent(1, 1) + square * sent(0, -1) / outer
        flux = s * np.sqrt(outer - s**2) / square
        return flux * np.array([0.75 * s**2 * sent(0, 1) / outer, 0.375 * along])

    bends = [x for x in (1, epsilons[layer][0].real ** -0.5) if x < outer**0.5]
    return quad_vec(integrand, 0, outer**0.5, points=bends, epsrel=1e-6)[0]


def in_shell(core, shell, inner, outer, distance, energies, radial, medium=WATER, orders=60):
    """A dipole in a constant shell, and its radiative rate (Chew, Phys. Rev. A 38, 3410)."""
    n, *of_core = coefficients(core, 2 * inner, energies, orders, shell)
    k, index = wavenumber(energies, shell), (shell / medium) ** 0.5

    def waves(z):
        j, dj = spherical_jn(n, z), spherical_jn(n, z, True)
        h, dh = j + 1j * spherical_yn(n, z), dj + 1j * spherical_yn(n, z, True)
        return j, j / z + dj, h, h / z + dh

    j, dj, h, dh = waves(k * outer)
    beyond, slope = waves(k * outer / index)[2:]
    at = waves(k * distance)
    terms = [(1.5 * n * (n + 1) * (2 * n + 1) / (k * distance) ** 2, 0, at[0], at[2])]
    if not radial:
        terms = [(0.75 * (2 * n + 1), kind, at[1 - kind], at[3 - kind]) for kind in (0, 1)]
    sigma = radiated = 0
    for weight, kind, regular, outgoing in terms:
        load = slope / beyond * (1 / index if kind else index)
        a, b = -of_core[kind], -(dh - load * h) / (dj - load * j)
        echoes = a * outgoing * outgoing + b * regular * regular + 2 * a * b * regular * outgoing
        sigma = sigma + 1j * weight * echoes / (1 - a * b)
        passed = (h + b * j) / beyond * (regular + a * outgoing) / (1 - a * b)
        radiated = radiated + weight * np.abs(passed) ** 2 * (index if kind else index**3)
    return sigma.sum(axis=0), radiated.sum(axis=0)


def under_sphere(sphere, film, substrate, radius, thickness, depth, orders=150):
    """The static Σ in hartree of a vertical dipole of 1 a.u., in a film under a sphere that rests
    on it in vacuum. The sphere's multipoles meet the film's potential as Hankel transforms."""
    q = np.geomspace(1e-5, 60 / min(depth, thickness - depth), 3000)
    steps, n = q * np.log(q[1] / q[0]), np.arange(1, orders + 1)[:, None]
    up, down = (film - 1) / (film + 1), ((film - substrate) / (film + substrate))[:, None]
    a, b = np.exp(-q * depth), np.exp(-q * (thickness - depth))
    echoes = 1 / (film * (1 - up * down * (a * b) ** 2))
    own = q**2 * echoes * (up * a**2 + down * b**2 - 2 * up * down * (a * b) ** 2) @ steps
    shapes = np.exp(n * np.log(q * radius) - q * radius - gammaln(n + 1)) * np.sqrt(radius)
    felt = (1 + up) * q * echoes * a * (1 - down * b**2) * steps @ shapes.T
    images = static_reflection([film, substrate[:, None]], [thickness], q) * steps
    responses = (n * (sphere - 1) / (n * sphere + n + 1)).T
    matrix = np.eye(orders) - responses[..., None] * (shapes * images[:, None] @ shapes.T)
    induced = np.linalg.solve(matrix, (responses * felt)[..., None])[..., 0]
    return ((felt * induced).sum(axis=1) - own) / NM**3
