"""Mie theory for a sphere. Lengths in nm and energies in eV, which may be complex."""

import miepython
import numpy as np
from scipy.special import spherical_jn, spherical_yn

from qpcm_chem.base.units import EV_TIMES_NM

WATER = 1.777


def wavenumber(energies, medium=WATER):
    return 2 * np.pi * np.sqrt(medium) * np.asarray(energies) / EV_TIMES_NM


def cross_sections(epsilon, diameter, energies, medium=WATER):
    """Extinction and scattering in nm², from miepython, whose index is n − ik."""
    x = wavenumber(energies, medium) * diameter / 2
    efficiencies = miepython.efficiencies_mx(np.sqrt(epsilon / medium).conj(), x)
    return np.array(efficiencies[:2]) * np.pi * diameter**2 / 4


def coefficients(epsilon, diameter, energies, orders, medium=WATER):
    """n, a_n and b_n (Bohren and Huffman, eq. 4.88), shape (orders, energies)."""
    x, m = wavenumber(energies, medium) * diameter / 2, np.sqrt(epsilon / medium)
    slopes = [np.zeros_like(m)]
    for n in range(orders + 60, 1, -1):
        slopes.append(n / (m * x) - 1 / (slopes[-1] + n / (m * x)))
    n, slopes = np.arange(1, orders + 1)[:, None], np.array(slopes[::-1][:orders])

    def ratio(factor):
        inner = factor * slopes + n / x
        regular = inner * spherical_jn(n, x) - spherical_jn(n - 1, x)
        return regular / (regular + 1j * (inner * spherical_yn(n, x) - spherical_yn(n - 1, x)))

    return n, ratio(1 / m), ratio(m)


def dipole_rates(
    epsilon, diameter, distance, energies, radial, orders=70, square=lambda z: abs(z) ** 2
):
    """Σ/g, whose imaginary part is the total rate less 1, and the radiative rate, for a dipole at
    a distance from the centre, in water (Ruppin, J. Chem. Phys. 76, 1681; Chew, ibid. 87, 1355)."""
    n, a, b = coefficients(epsilon, diameter, energies, orders)
    y = wavenumber(energies) * distance
    j, dj = spherical_jn(n, y), spherical_jn(n, y, True)
    h, dh = j + 1j * spherical_yn(n, y), dj + 1j * spherical_yn(n, y, True)
    if radial:
        terms = [(1.5 * n * (n + 1) * (2 * n + 1), a, j / y, h / y)]
    else:
        weight = 0.75 * (2 * n + 1)
        terms = [(weight, b, j, h), (weight, a, j / y + dj, h / y + dh)]
    sigma = sum(-1j * weight * c * outgoing * outgoing for weight, c, _, outgoing in terms)
    radiated = sum(weight * square(f - c * outgoing) for weight, c, f, outgoing in terms)
    return sigma.sum(axis=0), radiated.sum(axis=0)


def close_dipole_rates(epsilon, diameter, distance, energy, radial):
    """`dipole_rates` at one energy and any gap, with the orders past 40 taken as quasistatic."""
    sigma, radiated = dipole_rates(
        np.array([epsilon]), diameter, distance, np.array([energy]), radial, 40
    )
    n = np.arange(41, 6000)
    terms = (
        n
        * (epsilon - WATER)
        / (n * epsilon + (n + 1) * WATER)
        * (diameter / 2 / distance) ** (2 * n + 1)
    )
    weights = (n + 1) ** 2 if radial else n * (n + 1) / 2
    return sigma[0] + 1.5 * terms @ weights / (wavenumber(energy) * distance) ** 3, radiated[0]


def near_field(epsilon, diameter, energy, points, medium=WATER):
    """The total field of a wave along z with its field along x, from miepython."""
    from miepython.field import e_near_cartesian

    index, wavelength = np.sqrt(epsilon).conj(), EV_TIMES_NM / energy
    return e_near_cartesian(wavelength, diameter, index, medium**0.5, *points.T, n_pole=20).T
