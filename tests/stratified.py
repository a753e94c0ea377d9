"""Closed forms and series for shells and substrates. Lengths are in nm, and energies in eV."""

import numpy as np
from mie import WATER, wavenumber
from scipy.integrate import quad_vec
from scipy.special import comb, gammaln, jv, spherical_jn, spherical_yn

from qpcm_chem.base.units import MEV, NM


def coated_polarizability(core, shell, inner, outer, medium=WATER):
    """Bohren and Huffman, eq. 5.36, in atomic units."""
    filled = (inner / outer) ** 3
    above = (shell - medium) * (core + 2 * shell) + filled * (core - shell) * (medium + 2 * shell)
    below = (shell + 2 * medium) * (core + 2 * shell) + 2 * filled * (shell - medium) * (
        core - shell
    )
    return medium * (outer * NM) ** 3 * above / below


def layered_coefficients(epsilons, radii, energies, medium=WATER, orders=8):
    """n, a_n and b_n, carrying each multipole's ψ′/ψ out through the layers."""
    n, k = np.arange(1, orders + 1)[:, None], wavenumber(energies, medium)
    indices = [np.sqrt(epsilon / medium + 0j) for epsilon in epsilons] + [np.ones(len(k))]

    def riccati(z):
        return [(z * f(n, z), f(n, z) + z * f(n, z, True)) for f in (spherical_jn, spherical_yn)]

    found = []
    for electric in (True, False):
        mixed = 0
        for inside, outside, radius in zip(indices, indices[1:], radii, strict=False):
            (psi, dpsi), (chi, dchi) = riccati(inside * k * radius)
            ratio = outside / inside if electric else inside / outside
            slope = ratio * (dpsi + mixed * dchi) / (psi + mixed * chi)
            (psi, dpsi), (chi, dchi) = riccati(outside * k * radius)
            mixed = -(dpsi - slope * psi) / (dchi - slope * chi)
        found.append(mixed / (mixed - 1j))
    return n, *found


def layered_cross_sections(epsilons, radii, energies, medium=WATER, orders=8):
    """Extinction and scattering in nm²."""
    n, *found = layered_coefficients(epsilons, radii, energies, medium, orders)
    weights = 2 * np.pi * (2 * n + 1) / wavenumber(energies, medium) ** 2
    return (weights * sum(found).real).sum(axis=0), (weights * sum(np.abs(found) ** 2)).sum(axis=0)


def _fresnel(e, s):
    up, down = np.sqrt(1 - s**2 + 0j), np.sqrt(e - s**2 + 0j)
    return up, (e * up - down) / (e * up + down), (up - down) / (up + down)


def _along_the_path(integrand, end):
    """From 0 past the branch points, below the real axis, and then along it."""
    dip = quad_vec(
        lambda t: (
            integrand(4 - 4 * np.cos(t) - 0.3j * np.sin(t)) * (4 * np.sin(t) - 0.3j * np.cos(t))
        ),
        0,
        np.pi,
        epsrel=1e-9,
    )[0]
    return dip + quad_vec(integrand, 8, 8 + end, epsrel=1e-9)[0]


def sommerfeld(epsilon, height, energies, medium=1.0):
    """Σ/g of a vertical and a horizontal dipole over a half-space, whose imaginary part is the
    total rate less 1 (Novotny and Hecht, Principles of Nano-Optics, section 10.2)."""
    x, e = 2 * wavenumber(energies, medium) * height, epsilon / medium

    def integrand(s):
        up, r_p, r_s = _fresnel(e, s)
        return 1j * s / up * np.exp(1j * x * up) * [1.5 * s**2 * r_p, 0.75 * (r_s - up**2 * r_p)]

    return _along_the_path(integrand, 50 / x.min())


def upward_rates(epsilon, height, energies, medium=1.0):
    """What those two dipoles send into the upper half-space, over their free rate."""
    x, e = 2 * wavenumber(energies, medium) * height, epsilon / medium

    def integrand(cosine):
        _, r_p, r_s = _fresnel(e, np.sqrt(1 - cosine**2))
        phase = np.exp(1j * x * cosine)
        tangential = np.abs(1 + r_s * phase) ** 2 + cosine**2 * np.abs(1 - r_p * phase) ** 2
        return np.array([0.75 * (1 - cosine**2) * np.abs(1 + r_p * phase) ** 2, 0.375 * tangential])

    return quad_vec(integrand, 0, 1, epsrel=1e-9)[0]


def stack_coefficients(epsilons, thicknesses, k, s):
    """r_p, r_s, t_p and t_s of films on a half-space, from their characteristic matrices (Born and
    Wolf, section 1.6). The permittivities are over the medium's, and s = q/k."""
    normals = [1j * np.sqrt(s**2 - e - 1e-30j) for e in (1, *epsilons)]
    normals = [np.where(x.imag < 0, -x, x) for x in normals]
    found = []
    for weights in ((1, *epsilons), (1,) * len(normals)):
        ys = [x / e for x, e in zip(normals, weights, strict=True)]
        field, slope, scale = 1, ys[-1], np.ones_like(ys[-1])
        for y, normal, thickness in list(zip(ys[1:], normals[1:], thicknesses, strict=False))[::-1]:
            tangent, scale = (
                np.tan(k * normal * thickness),
                scale * np.exp(1j * k * normal * thickness),
            )
            scale = scale * 2 / (1 + np.exp(2j * k * normal * thickness))  # 1/cos
            field, slope = field - 1j * tangent * slope / y, slope - 1j * tangent * y * field
        found.append(np.array([ys[0] * field - slope, 2 * ys[0] * scale]) / (ys[0] * field + slope))
    return found[0][0], found[1][0], found[0][1], found[1][1]


def over_stack(epsilons, thicknesses, height, energies):
    """Σ/g of a vertical and a horizontal dipole in vacuum over films, as in `sommerfeld`. The path
    stays close to the real axis, since a stack has poles below it."""
    k = wavenumber(energies, 1)

    def integrand(x):
        s, slope = x - 0.01j * np.tanh(x), 1 - 0.01j / np.cosh(min(x, 50)) ** 2
        (r_p, r_s, _, _), up = stack_coefficients(epsilons, thicknesses, k, s), np.sqrt(1 - s**2)
        waves = 1j * slope * s / up * np.exp(2j * k * height * up)
        return waves * [1.5 * s**2 * r_p, 0.75 * (r_s - up**2 * r_p)]

    ends = [0, 5, 5 + 25 / (k.min() * height)]
    return sum(quad_vec(integrand, *ends[n : n + 2], epsrel=1e-8)[0] for n in (0, 1))


def escaping_rates(epsilons, thicknesses, height, energies):
    """What those two dipoles send up, and into a clear half-space, over their free rate."""
    k, bottom = wavenumber(energies, 1), epsilons[-1][0].real

    def upward(cosine):
        r_p, r_s = stack_coefficients(epsilons, thicknesses, k, np.sqrt(1 - cosine**2))[:2]
        phase = np.exp(2j * k * height * cosine)
        tangential = np.abs(1 + r_s * phase) ** 2 + cosine**2 * np.abs(1 - r_p * phase) ** 2
        return np.array([0.75 * (1 - cosine**2) * np.abs(1 + r_p * phase) ** 2, 0.375 * tangential])

    def downward(s):
        t_p, t_s = stack_coefficients(epsilons, thicknesses, k, s)[2:]
        up = np.sqrt(1 - s**2 + 0j)
        flux = s * np.sqrt(bottom - s**2) * np.abs(np.exp(1j * k * height * up) / up) ** 2
        p = np.abs(t_p) ** 2 / bottom
        return flux * [0.75 * s**2 * p, 0.375 * (np.abs(t_s) ** 2 + abs(up) ** 2 * p)]

    down = quad_vec(downward, 0, np.sqrt(bottom), points=[1], epsrel=1e-7)[0]
    return quad_vec(upward, 0, 1, epsrel=1e-8)[0] + down


def static_reflection(epsilons, thicknesses, q):
    """r_p with no retardation, from the permittivity that each film and all under it stand for."""
    below = epsilons[-1]
    for own, thickness in list(zip(epsilons, thicknesses, strict=False))[::-1]:
        below = (
            own * (below + own * np.tanh(q * thickness)) / (own + below * np.tanh(q * thickness))
        )
    return (below - 1) / (below + 1)


def sphere_over_stack(responses, reflection, radius, gap, orders=120):
    """α across the plane in atomic units, in vacuum. `responses` is the sphere's α_l/R^(2l+1),
    shape (orders, energies), and `reflection` gives the static r_p at q in 1/nm."""
    n, height = np.arange(1, orders + 1), radius + gap
    x = np.geomspace(1e-4, 6 * orders, 4000)  # 2 q height
    values = np.array([reflection(q) for q in x / (2 * height)]).T
    m = np.arange(2 * orders + 1)[:, None]
    moments = values @ (np.exp((m + 1) * np.log(x) - x - gammaln(m + 1)) * np.log(x[1] / x[0])).T
    images = comb(n[:, None] + n, n) * (radius / (2 * height)) ** (n[:, None] + n + 1.0)
    matrix = np.eye(orders) - responses.T[..., None] * images * moments[:, n[:, None] + n]
    return (radius * NM) ** 3 * np.linalg.solve(matrix, (responses.T * (n == 1))[..., None])[
        :, 0, 0
    ]


def reflected_field(epsilon, height, energy, point, medium=1.0):
    """The z component, in nm⁻³, that it adds to a unit vertical dipole on the z axis."""
    k = wavenumber(energy, medium)

    def integrand(s):
        up, r_p, _ = _fresnel(epsilon / medium, s)
        waves = jv(0, k * s * np.hypot(*point[:2])) * np.exp(1j * k * up * (height + point[2]))
        return 1j * k**3 * s**3 / up * r_p * waves

    return _along_the_path(integrand, 40 / (k * (height + point[2])))


def sphere_over_plane(epsilon, substrate, radius, gap, medium=1.0, orders=80):
    """α across and along the plane in atomic units, from the sphere's multipoles and their images
    (Wind, Vlieger and Bedeaux, Physica A 141, 33)."""
    n, ratio = np.arange(1, orders + 1), radius / (2 * (radius + gap))
    own = n * (epsilon - medium)[:, None] / (n * epsilon[:, None] + (n + 1) * medium)
    mirror = ((substrate - medium) / (substrate + medium))[:, None, None]
    found = []
    for m in (0, 1):
        images = comb(n[:, None] + n, n[:, None] + m) * ratio ** (n[:, None] + n + 1)
        matrix = np.eye(orders) - own[..., None] * mirror * images
        found.append(np.linalg.solve(matrix, (own * (n == 1))[..., None])[:, 0, 0])
    return medium * (radius * NM) ** 3 * np.array(found)


def coated_self_energy(core, shell, inner, outer, distance, medium=WATER, orders=60):
    """Σ in meV of a radial dipole of 1 a.u., from the coated sphere's static multipoles."""
    n = np.arange(1, orders + 1)[:, None]
    seen = n * (core - shell) / (n * core + (n + 1) * shell) * (inner / outer) ** (2 * n + 1)
    effective = shell * (n + (n + 1) * seen) / (n * (1 - seen))
    own = n * (effective - medium) / (n * effective + (n + 1) * medium)
    terms = (n + 1) ** 2 * own * (outer / distance) ** (2 * n + 1)
    return terms.sum(axis=0) / (medium * (distance * NM) ** 3 * MEV)
