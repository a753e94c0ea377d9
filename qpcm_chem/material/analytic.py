"""Analytic dielectric functions of silver and gold. Frequencies are in hartree."""

import numpy as np
from scipy.special import wofz

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, EV_TIMES_NM

# Rakić et al., Appl. Opt. 37, 5271 (1998), in eV: (Ω, f_0, Γ_0), then (f, Γ, ω, σ) for each band.
_SILVER_DRUDE = (9.01, 0.821, 0.049)
_SILVER_BANDS = [
    (0.050, 0.189, 2.025, 1.894),
    (0.133, 0.067, 5.185, 0.665),
    (0.051, 0.019, 4.343, 0.189),
    (0.467, 0.117, 9.809, 1.170),
    (4.000, 0.052, 18.56, 0.516),
]
_GOLD_DRUDE = (9.03, 0.770, 0.050)
_GOLD_BANDS = [
    (0.054, 0.074, 0.218, 0.742),
    (0.050, 0.035, 2.885, 0.349),
    (0.312, 0.083, 4.069, 0.830),
    (0.719, 0.125, 6.137, 1.246),
    (1.648, 0.179, 27.97, 1.795),
]


def brendel_bormann_silver(omega: Reals) -> Complexes:
    return _brendel_bormann(omega / EV, _SILVER_DRUDE, _SILVER_BANDS)


def brendel_bormann_gold(omega: Reals) -> Complexes:
    return _brendel_bormann(omega / EV, _GOLD_DRUDE, _GOLD_BANDS)


def etchegoin_gold(omega: Reals) -> Complexes:
    """Return gold's ε by the model of Etchegoin, Le Ru and Meyer, whose parameters are in nm.

    The source is J. Chem. Phys. 125, 164705 (2006), with its erratum.
    """
    wavenumber = omega / EV / EV_TIMES_NM
    phase = np.exp(-1j * np.pi / 4)
    epsilon = 1.54 - 1 / (143**2 * (wavenumber**2 + 1j * wavenumber / 14500))
    for strength, centre, width in ((1.27, 470, 1900), (1.1, 325, 1060)):
        detuning = wavenumber + 1j / width
        bracket = phase / (1 / centre - detuning) + np.conj(phase) / (1 / centre + detuning)
        epsilon = epsilon + strength / centre * bracket
    return epsilon


def _brendel_bormann(
    energy: Reals, drude: tuple[float, float, float], bands: list[tuple[float, float, float, float]]
) -> Complexes:
    plasma, free_strength, free_damping = drude
    epsilon = 1 - free_strength * plasma**2 / (energy * (energy + 1j * free_damping))
    for strength, damping, centre, spread in bands:
        a = np.sqrt(energy**2 + 1j * energy * damping)
        width = np.sqrt(2) * spread
        profile = wofz((a - centre) / width) + wofz((a + centre) / width)
        epsilon = epsilon + 1j * np.sqrt(np.pi) * strength * plasma**2 / (2 * a * width) * profile
    return np.asarray(epsilon, complex)
