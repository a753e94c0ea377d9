"""The modes of the paper's limit and their quanta, for tables, pictures and the RWA.

Each metal counts as its poles, and each clear material as a constant. With one metal the quanta
belong to geometric modes, as in the paper. With several, each quantum belongs to the whole
structure, and counts as a mode of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.plasmon.basis.geometric_modes import DEGENERATE
from qpcm_chem.plasmon.basis.interface import Basis
from qpcm_chem.plasmon.kernel import classical_kernel, contrast, sandwich, split_medium
from qpcm_chem.plasmon.network import Reduced
from qpcm_chem.plasmon.quanta.plasmons import Oscillators, Plasmons
from qpcm_chem.plasmon.quanta.quantisation import Quanta, quantise
from qpcm_chem.plasmon.quanta.several_metals import joint_quanta
from qpcm_chem.plasmon.sources import LIGHT, most_driven
from qpcm_chem.plasmon.structure import Structure

_MOST_QUANTA = 60  # that are listed of several metals


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The modes of a network. Only those that are `listed` are true eigenmodes of the structure."""

    structure: Structure
    basis: Basis
    network: Reduced  # with the constants of the structure's `pole_materials`

    def __len__(self) -> int:
        return len(self.ell)

    @cached_property
    def ell(self) -> Reals:
        """Each mode's geometric eigenvalue, or NaN with several metals."""
        return (
            self.network.ell if self.network.is_diagonal else np.full(len(self._joint[0]), np.nan)
        )

    @cached_property
    def listed(self) -> Flags:
        """Which modes are true eigenmodes."""
        if self.network.is_diagonal:
            return self.basis.resolved(self._shapes, self.network.mirrors, geometric=True)
        quanta, poles = self.oscillators, self.structure.pole_materials
        mirrors = self.structure.surroundings.contrasts(poles, quanta.energies).mirror
        resolved = self.basis.resolved(self._shapes, mirrors, geometric=False)
        resolved = resolved & poles.covers(quanta.energies.real)
        return resolved & most_driven(quanta.charges * resolved[:, None], _MOST_QUANTA)

    @cached_property
    def oscillators(self) -> Oscillators:
        """The quanta of all the modes, whether they are listed or not."""
        projections = self.network.projections
        prompt = split_medium(self.network.ell, self.structure.medium)[0]
        instantaneous = self.network.instantaneous + projections.T * prompt @ projections
        if (own := self._geometric) is not None:
            charges = own.amplitude[:, None] * projections[own.mode]
            return Oscillators(own.mode, own.energy, charges, instantaneous)
        energies, on_modes = self._joint
        return Oscillators(
            np.arange(len(energies)), energies, on_modes @ projections, instantaneous
        )

    @cached_property
    def brightness(self) -> Reals:
        """How strongly light drives each mode, up to a factor."""
        if self.structure.is_one_metal:
            return 2 * (self.network.sources[:, :LIGHT] ** 2).sum(axis=1)
        quanta = self.oscillators
        covered = self.structure.pole_materials.covers(quanta.energies.real)
        sharpness = covered / np.maximum(-quanta.energies.imag, MEV)
        squares = (np.abs(quanta.charges[:, :LIGHT]) ** 2).sum(axis=1)
        return np.bincount(quanta.mode, squares * sharpness, len(self)).astype(float)

    def plasmons(self, charges: Complexes) -> Plasmons:
        """Return the quanta of the listed modes, given the charges of all the oscillators."""
        mode, energies, own = self.oscillators.mode, self.oscillators.energies, self._geometric
        kept = self.listed[mode]
        return Plasmons(
            mode[kept],
            np.ones(kept.sum(), dtype=int) if own is None else own.number[kept],
            self.ell[mode[kept]],
            energies[kept],
            charges[kept],
            np.ones(kept.sum()) if own is None else own.weight[kept],
            self.structure.pole_materials.covers(energies[kept].real),
        )

    def resonant(self, omega: Reals, network: Reduced, quanta: Oscillators) -> Complexes:
        """Return the part of P that the RWA keeps, for the sources of this network and quanta."""
        if self._geometric is not None:
            kernel = self._geometric.resonant(omega)
            return sandwich(kernel, network.projections) + network.instantaneous
        parts = [
            quanta.charges.T / (quanta.energies - omega[part, None])[:, None] @ quanta.charges
            for part in blocks(len(omega), 3e5 / (1 + quanta.charges.size))
        ]
        return np.concatenate(parts) + quanta.instantaneous

    def shapes(self, modes: Integers) -> Numbers:
        """Return these modes' amplitudes on the patterns, shape (patterns, modes)."""
        return self._shapes[: len(self.basis.patterns), modes]

    def densities(self, modes: Integers) -> Reals:
        """Return these modes' surface charges, each with unit Coulomb energy."""
        shapes, patterns = self.shapes(modes), self.basis.patterns
        on_patterns = (shapes * np.exp(-0.5j * np.angle((shapes**2).sum(axis=0)))).real
        energies = (on_patterns * (patterns.coulomb @ on_patterns)).sum(axis=0)
        return patterns.charges @ on_patterns / np.sqrt(energies)

    def labels(self, modes: Integers) -> list[str]:
        """Return a caption for each of these modes."""
        if not self.network.is_diagonal or not len(modes):
            return [f"{x.real / EV:.2f} eV" for x in self.oscillators.energies[modes]]
        metal, medium = (
            self.structure.materials.parts[int(self.network.kinds[0])],
            self.structure.medium,
        )
        if metal.poles is not None:
            quantise(self.ell, metal.poles, medium)  # which refuses a growing quantum
        if self.structure.surroundings.thicknesses:  # whose peaks lie far from the limit's
            return [f"ℓ = {x:.3f}" for x in self.ell[modes]]
        omega, ell = np.linspace(*metal.optical_range_ev, 1000) * EV, self.ell[modes]
        peaks = classical_kernel(contrast(metal.f(omega), medium), ell).imag.argmax(axis=0)
        return [
            f"ℓ = {x:.3f}" + f", peak {omega[peak] / EV:.2f} eV" * bool(0 < peak < len(omega) - 1)
            for x, peak in zip(ell, peaks, strict=True)
        ]

    def level_of(self, mode: int) -> Integers:
        """Return the mode, and the bright modes that are degenerate with it."""
        if self.network.is_diagonal:
            alike = np.abs(self.ell - self.ell[mode]) < DEGENERATE
        else:
            alike = np.abs(self.oscillators.energies - self.oscillators.energies[mode]) < 2 * MEV
        return np.flatnonzero(alike & (self.brightness >= 0.1 * self.brightness[mode]))

    @cached_property
    def _geometric(self) -> Quanta | None:
        """The paper's quanta, if there is exactly one metal."""
        kinds = self.network.kinds
        if not self.network.is_diagonal or not len(kinds):
            return None
        poles = self.structure.pole_materials.parts[kinds[0]].poles
        assert poles is not None
        return quantise(self.network.ell, poles, self.structure.medium)

    @cached_property
    def _joint(self) -> tuple[Complexes, Complexes]:
        """The energies of several metals' quanta, and their charges on the network's modes."""
        network, parts = self.network, self.structure.pole_materials.parts
        metals = [poles for kind in network.kinds if (poles := parts[kind].poles) is not None]
        if not metals:
            return np.empty(0, dtype=complex), np.empty((0, 0), dtype=complex)
        _, strength, shifted = split_medium(network.ell, self.structure.medium)
        energies, on_rows = joint_quanta(network.vectors * shifted @ network.vectors.T, metals)
        return energies, on_rows @ network.vectors * np.sqrt(strength)

    @cached_property
    def _shapes(self) -> Numbers:
        network = self.network
        if network.is_diagonal:
            return network.dressed
        return network.dressed @ (self._joint[1] / np.sqrt(network.levels)).T
