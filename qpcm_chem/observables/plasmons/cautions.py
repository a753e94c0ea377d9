"""Warnings about the tables of couplings and shifts."""

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.plasmon import LIGHT, Plasmons

_THIRD_WEIGHT = 0.2  # of the plasmon


def check_reach(plasmons: Plasmons) -> None:
    """Warn if a molecule lies too far from the brightest plasmon to have a coupling to it."""
    dipoles = np.linalg.norm(plasmons.charges[:, :LIGHT], axis=1)
    if plasmons.out_of_reach is None or not len(dipoles):
        return
    brightest = (dipoles**2 * plasmons.in_range / np.maximum(-plasmons.energy.imag, MEV)).argmax()
    if plasmons.out_of_reach[brightest].any():
        warn(
            "coupling_undefined",
            "The plasmon at {energy_ev:.3f} eV decays while its light travels to the molecule, so "
            "their coupling is not defined, and is left out. The spectrum, shifts and rates hold "
            "at any distance.",
            energy_ev=plasmons.energy[brightest].real / EV,
        )


def check_weak_coupling(strong: Flags, subject: str) -> None:
    if strong.any():
        warn(
            "strong_coupling",
            "{subject} {number} is strongly coupled, so its second-order shift and decay rate do "
            "not describe it. Read the spectrum and the plexcitons instead.",
            subject=subject,
            number=strong.argmax() + 1,
        )


def check_two_branches(weights: Reals) -> None:
    """Warn if a shell's own modes hold more of the plasmon than one of these branches does."""
    if len(weights) and 1 - weights.sum() > max(weights.min(), _THIRD_WEIGHT):
        warn(
            "three_modes",
            "The shell's own modes hold {share:.0%} of the plasmon, more than one of the branches "
            "does. So two oscillators do not describe it, and a spectrum may show one of those "
            "modes in that branch's place. The splitting is that of the outer two modes.",
            share=1 - weights.sum(),
        )
