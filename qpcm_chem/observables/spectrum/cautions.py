"""Warnings about a spectrum: gain, and lines that its energies miss or misdraw."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.electronic.wavefunction import visibility
from qpcm_chem.molecule.bands import FULL_WIDTH
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.molecule.states import Molecule

_GAIN = "The material has gain, so absorption is negative near {energy_ev:.3f} eV. Use other data."


def check_tensors(omega: Reals, coupled: Complexes, full: Complexes, rwa_advice: str) -> None:
    """Warn of negative absorption in an RWA system, and say whether the RWA is to blame."""
    for tensors, message in (
        (full, _GAIN),
        (coupled, "The RWA gives negative absorption near {energy_ev:.3f} eV. " + rwa_advice),
    ):
        least = np.linalg.eigvalsh(tensors.imag)[:, 0] / (np.abs(tensors).max() or 1)
        if least.min() < -1e-7:
            warn("negative_absorption", message, energy_ev=omega[least.argmin()] / EV)
            break


def check_absorption(omega: Reals, whole: Reals, bare: Reals) -> None:
    """Warn if the cross-sections of the whole or of the bare structure show gain."""
    for areas in (bare, whole):
        if areas[:, 0].min() < -1e-7 * np.abs(areas).max():
            warn("negative_absorption", _GAIN, energy_ev=omega[areas[:, 0].argmin()] / EV)
            return


def check_steps(omega: Reals, ensemble: Ensemble, linewidth: float) -> None:
    energies, widths = np.sort(omega), np.full(len(ensemble.energies), linewidth)
    for state, band in ensemble.bands.items():
        widths[state] = max(band.linewidth(linewidth), FULL_WIDTH * band.absorption.spread)
    after = np.searchsorted(energies, ensemble.energies)
    inside = (after > 0) & (after < len(energies))
    steps, widths = np.diff(energies)[after[inside] - 1], widths[inside]
    if len(energies) > 20 and (steps > widths * (1 + 1e-12)).any():
        worst = (steps / widths).argmax()
        warn(
            "coarse_spectrum",
            "Steps of {step_mev:.3g} meV can miss molecular lines that are {width_mev:.3g} meV "
            "wide. Use more points.",
            step_mev=steps[worst] / MEV,
            width_mev=widths[worst] / MEV,
        )


def check_window(omega: Reals, ensemble: Ensemble) -> None:
    """Warn if a spectrum of free molecules has none of their bright states in it."""
    ends = np.repeat(ensemble.energies[:, None], 2, axis=1)
    for state, band in ensemble.bands.items():
        ends[state] += band.absorption.ends
    low, high = ends[ensemble.dipoles.any(axis=1)].T
    if len(omega) > 20 and len(low) and not ((low < omega.max()) & (high > omega.min())).any():
        warn(
            "outside_spectrum",
            "The first state lies at {energy_ev:.3f} eV, and none lies inside the spectrum, which "
            "shows only their far tails. Move its ends.",
            energy_ev=ensemble.energies[0] / EV,
        )


def check_bare_lines(molecule: Molecule, omega: Reals) -> None:
    """Warn of a bright state in the spectrum that has no vibrations, beside states that have."""
    bands, energies = molecule.states.bands, molecule.energies
    has_them = np.zeros(len(energies), dtype=bool)
    has_them[[n for n, band in bands.items() if len(band.absorption.offsets) > 1]] = True
    bare = visibility(molecule.oscillator_strengths) & ~has_them
    if (
        has_them.any()
        and (bare := bare & (omega.min() < energies) & (energies < omega.max())).any()
    ):
        warn(
            "no_vibrations",
            "State {state}, at {energy_ev:.3f} eV, has no vibrations, so its line is too sharp "
            "and too high. A measured band goes to the first bright state, and computed ones to "
            "those that are computed below 5 eV.",
            state=bare.argmax() + 1,
            energy_ev=energies[bare][0] / EV,
        )
