"""Closed forms for a two-level state, free or beside a structure. Energies are in eV, and ħ = 1."""

import numpy as np

HBAR = 0.6582119569  # eV fs
HARTREE = 27.211386245988


def einstein_a(energy_ev, dipole_au, epsilon=1.0):
    """In eV, from 2.1420e10 (E/hartree)³ μ² per second (NIST's atomic spectroscopy compendium)."""
    return 2.1420e-5 * HBAR * (energy_ev / HARTREE) ** 3 * dipole_au**2 * epsilon**0.5


def intensity(rabi_ev, dipole_au, epsilon=1.0):
    """In W/cm², since a peak field of one atomic unit carries 3.50945e16 in vacuum (CODATA)."""
    return 3.50945e16 * epsilon**0.5 * (rabi_ev / HARTREE / dipole_au) ** 2


def bloch_population(rabi, detuning, decay, linewidth):
    """Allen and Eberly, Optical Resonance and Two-Level Atoms, chapter 6."""
    saturation = rabi**2 * (linewidth / 2) / decay / (detuning**2 + linewidth**2 / 4)
    return saturation / (2 + 2 * saturation)


def resonant_g2(rabi, decay, linewidth, delays):
    """Carmichael and Walls, J. Phys. B 9, 1199 (1976), with any dephasing in the linewidth."""
    mean, root = (
        (decay + linewidth / 2) / 2,
        np.sqrt(rabi**2 - (decay - linewidth / 2) ** 2 / 4 + 0j),
    )
    waves = (np.exp((x * 1j * root - mean) * delays) * (1 - x * 1j * mean / root) for x in (1, -1))
    return 1 - sum(waves).real / 2


def mollow(rabi, decay, offsets):
    """Photons per time and energy on resonance: Mollow, Phys. Rev. 188, 1969 (1969), eq. 4.21."""
    population, square = rabi**2 / (decay**2 + 2 * rabi**2), offsets**2
    below = (square + decay**2 / 4) * (
        (rabi**2 + decay**2 / 2 - square) ** 2 + 2.25 * decay**2 * square
    )
    return decay**2 * population * rabi**2 * (square + rabi**2 / 2 + decay**2) / below / (2 * np.pi)


def weak_g2(energies, green, dressed, alpha, laser, delays):
    """g²(τ) in a weak field, where the state is a boson with an infinite repulsion.

    Two photons then scatter in closed form (Shi and Sun, Phys. Rev. B 79, 205111), from the state's
    propagator G, its dressed dipole μ̃ and the structure's α, all on a wide grid of `energies`.
    """

    def at(curve, where):
        return np.interp(where, energies, curve, left=0, right=0)

    partner, beta = 2 * laser - energies, dressed * green
    loop = np.trapezoid(green.imag * at(green, partner), energies)
    phases = np.exp(-1j * np.outer(delays, energies - laser))
    pair = np.trapezoid(beta.imag * at(beta, partner) * phases, energies)
    whole = at(alpha + dressed * beta, laser)
    return np.abs(1 - at(beta, laser) ** 2 * pair / (whole**2 * loop)) ** 2
