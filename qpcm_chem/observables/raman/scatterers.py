"""Alike molecules as Raman scatterers: their lines, and those lines' cross-sections in any fields.

A vibration turns the local field E into the dipole p = α E at the frequency ω′, with

    α = √(quanta/2ω_k) ∂α/∂Q,     σ = (8π/3) ω ω′³ p†Rp / c⁴

The quanta are n + 1 for a Stokes line, and n for an anti-Stokes one. σ counts photons.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, EV_TIMES_NM, LIGHT_SPEED, PER_CM
from qpcm_chem.coupling.bands.propagators import SelfEnergy
from qpcm_chem.molecule.raman import RamanModes, cavity_factor, modes_of_bands
from qpcm_chem.molecule.states import States
from qpcm_chem.observables.raman.resonance import ResonantState, ResonantTerms

NO_MODES = (
    "These states have no Raman tensors. A job computes them from xyz or smiles, and Python with "
    "excited_states(..., raman=True). Only a model emitter with a list of vibrations does without."
)


@dataclass(frozen=True)
class RamanOptions:
    """The keys of [raman], and the arguments of `CoupledSystem.raman`."""

    laser_nm: float
    frequency_scale: float = 1.0

    @property
    def laser(self) -> float:
        return EV_TIMES_NM * EV / self.laser_nm


def raman_modes(states: States) -> RamanModes:
    """Return the states' own modes and tensors, or else those that their bands give."""
    if states.raman is not None:
        return states.raman
    dipoles = states.transitions.dipoles / np.sqrt(cavity_factor(states.solvent_epsilon))
    if (modes := modes_of_bands(states.bands, states.energies, dipoles)) is None:
        raise InputError(NO_MODES)
    return modes


@dataclass(frozen=True, eq=False)
class Scatterers:
    """The molecules of an ensemble that share their states.

    Their lines are each vibration's Stokes line, and then each one's anti-Stokes line.
    """

    states: States
    members: Integers
    options: RamanOptions
    linewidth: float

    @cached_property
    def modes(self) -> RamanModes:
        return raman_modes(self.states)

    @cached_property
    def shifts(self) -> Reals:
        """The vibrations' frequencies, with any scale factor."""
        shifts = self.options.frequency_scale * self.modes.frequencies
        if not len(shifts):
            raise InputError("The molecule has no stable vibration. Relax its geometry.")
        if shifts.max() >= 0.9 * self.options.laser:
            raise InputError(
                f"The laser's photon is too small for a vibration of {shifts.max() / PER_CM:.0f} "
                "cm⁻¹. Use a shorter laser_nm."
            )
        return shifts

    @property
    def scattered(self) -> Reals:
        """The frequency of each line."""
        return self.options.laser + np.append(-self.shifts, self.shifts)

    @cached_property
    def resonant(self) -> list[int]:
        """The states that have a band and a gradient, and so a resonant term."""
        return [n for n in sorted(self.modes.resonances) if n in self.states.bands]

    def terms(
        self, detunings: Reals, dressed: Callable[[int], tuple[float, SelfEnergy]] | None = None
    ) -> ResonantTerms:
        """Return the resonant terms. `dressed` gives a state's energy and Σ beside a structure."""
        states = []
        for n in self.resonant:
            energy, self_energy = (self.states.energies[n], None) if dressed is None else dressed(n)
            slopes = np.tile(self.modes.resonances[n].slopes, 2)
            states.append(ResonantState(energy, self.states.bands[n], slopes, self_energy))
        return ResonantTerms(states, self.linewidth, self.options.laser, self.scattered, detunings)

    def cross_sections(self, exciting: Numbers, emitting: Numbers, products: Complexes) -> Reals:
        """Return each molecule's cross-sections, shape (molecules, lines).

        `exciting` is the mean of E E† as [molecule, 3, 3], and `emitting` is R as
        [molecule, line, 3, 3]. Both are in the frame of the states.
        """
        static, dipoles = self._static, self.states.transitions.dipoles[self.resonant]
        driven = static @ exciting[:, None]
        total = np.einsum("mlab,mlba->ml", static @ emitting, driven)
        total = total.real * products[..., 0, 0].real
        if len(dipoles):
            sent, felt = emitting @ dipoles.T, dipoles @ exciting @ dipoles.T
            crossed = np.einsum("mlae,mlab,be->mle", sent, driven.conj(), dipoles.T, optimize=True)
            total += 2 * (products[..., 0, 1:] * crossed).sum(axis=2).real
            among = (dipoles @ sent) * felt.swapaxes(1, 2)[:, None]
            total += (products[..., 1:, 1:] * among).sum(axis=(2, 3)).real
        return np.maximum(total, 0) * self._factors

    @cached_property
    def _static(self) -> Reals:
        """Each line's static tensor, without the parts that the resonant terms replace."""
        parts = (np.multiply.outer(*self.modes.resonances[n]) for n in self.resonant)
        tensors = sum(parts, self.modes.tensors) * cavity_factor(self.states.solvent_epsilon)
        return np.tile(tensors, (2, 1, 1))

    @cached_property
    def _factors(self) -> Reals:
        ratios = self.shifts / max(self.modes.temperature, 1e-30)
        thermal = np.exp(-ratios) / -np.expm1(-ratios)
        amplitudes = np.append(thermal + 1, thermal) / np.tile(2 * self.shifts, 2)
        return 8 * np.pi / 3 * self.options.laser * self.scattered**3 / LIGHT_SPEED**4 * amplitudes
