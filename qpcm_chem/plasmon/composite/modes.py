"""A composite's modes and quanta, from its basis.

The quanta are those of `causal`, in which each metal is its poles and each transparent material a
constant. With one metal they belong to geometric modes, as in the paper. With several, each quantum
belongs to the whole structure, and counts as a mode of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.composite.basis import Basis
from qpcm_chem.plasmon.composite.joint_quanta import joint_quanta
from qpcm_chem.plasmon.composite.network import Reduced, network, reduced
from qpcm_chem.plasmon.kernel import split_medium
from qpcm_chem.plasmon.quantisation import quantise
from qpcm_chem.plasmon.response import LIGHT

if TYPE_CHECKING:
    from qpcm_chem.plasmon.composite.structure import Composite

# The square of what the basis lacks of an eigenmode's field, with one metal and with several.
_RESOLVED = {True: 1e-4, False: 3e-3}
_ON_PARTICLE = 1e-2  # of a mode, under which it is the substrate's own
_MOST_QUANTA = 60  # that are listed of several metals


@dataclass(frozen=True, eq=False)
class CompositeQuanta:
    mode: Integers
    number: Integers
    energy: Complexes
    weight: Reals
    charges: Complexes  # (quanta, sources)
    instantaneous: Reals
    shapes: Numbers  # (all rows, modes)
    ell: Reals  # of each mode; NaN with several metals


@dataclass(frozen=True, eq=False)
class CompositeModes:
    structure: "Composite"
    metal: Dielectric
    basis: Basis
    own_images: Reals  # (sources, sources)

    @cached_property
    def causal(self) -> "CompositeModes":
        poles = self.structure.pole_metal
        return self if self.metal is poles else replace(self, metal=poles)

    @cached_property
    def reduced(self) -> Reduced:
        around = self.structure.surroundings
        inverse = around.static_contrasts(self.metal).inverse[0].real
        fixed = {kind: inverse[kind] for kind, x in enumerate(self.metal.parts) if x.is_constant}
        return reduced(network(self.basis, around.substrate, self.own_images), fixed)

    @cached_property
    def quanta(self) -> CompositeQuanta:
        if self.causal is not self:
            return self.causal.quanta
        modes, medium, parts = self.reduced, self.structure.medium, self.metal.parts
        ell, projections = 2 * modes.levels - 1, modes.sources / np.sqrt(modes.levels)[:, None]
        prompt, strength, shifted = split_medium(ell, medium)
        instantaneous = modes.instantaneous + projections.T * prompt @ projections
        metals = [poles for kind in modes.kinds if (poles := parts[kind].poles) is not None]
        if metals and modes.has_modes:
            own = quantise(ell, metals[0], medium)
            charges = own.amplitude[:, None] * projections[own.mode]
            return CompositeQuanta(
                own.mode,
                own.number,
                own.energy,
                own.weight,
                charges,
                instantaneous,
                modes.dressed,
                ell,
            )
        none = np.empty(0, dtype=complex), np.empty((0, 0), dtype=complex)
        coulomb = modes.vectors * shifted @ modes.vectors.T
        energy, on_rows = joint_quanta(coulomb, metals) if metals else none
        on_modes, count = on_rows @ modes.vectors * np.sqrt(strength), np.arange(len(energy))
        shapes = modes.dressed @ (on_modes / np.sqrt(modes.levels)).T
        ones, charges = np.ones(len(energy)), (on_modes @ projections).astype(complex)
        return CompositeQuanta(
            count, 0 * count + 1, energy, ones, charges, instantaneous, shapes, np.nan * ones
        )

    @cached_property
    def listed(self) -> Flags:
        """Which modes are true eigenmodes."""
        quanta, geometric = self.quanta, self.causal.reduced.has_modes
        if not self.basis.lacks:
            return np.zeros(len(quanta.ell), dtype=bool)
        if geometric:
            mirrors = self._mirrors((1 + quanta.ell) / 2)
        else:
            mirrors = self.structure.surroundings.contrasts(self.causal.metal, quanta.energy).mirror
        potentials, on_particle = self._potentials(quanta.shapes, mirrors)
        lacking = self.basis.errors(dict.fromkeys(self.basis.lacks, potentials))
        listed = (lacking < _RESOLVED[geometric]) & on_particle
        if geometric:
            return listed
        return (
            listed
            & self.causal.metal.covers(quanta.energy.real)
            & _driven(quanta.charges * listed[:, None], _MOST_QUANTA)
        )

    def wanted(self, main: int, lowest: int) -> Complexes:
        """The total potentials of the `main` most driven modes and of the `lowest`.

        Several metals have no geometric modes, and are left with the quanta that converge anyway.
        """
        modes = self.causal.reduced
        if not modes.has_modes:
            return np.empty((2 * (len(self.own_images) + len(self.basis.kinds)), 0), dtype=complex)
        potentials, on_particle = self._potentials(modes.dressed, self._mirrors(modes.levels))
        driven = np.flatnonzero(_driven(modes.sources * on_particle[:, None], main))
        return potentials[:, np.union1d(driven, np.flatnonzero(on_particle)[:lowest])]

    def _mirrors(self, levels: Reals) -> Complexes:
        """f_s at the resonance of each geometric mode."""
        around, metal = self.structure.surroundings, self.causal.metal
        if around.substrate is None or metal.parts[around.substrate].is_constant:
            return np.repeat(around.static_contrasts(metal).mirror, len(levels))
        return 1 / (1 - 2 * levels + 1e-12j)

    def _potentials(self, shapes: Numbers, mirrors: Complexes) -> tuple[Complexes, Flags]:
        """Of modes with unit amplitude on the patterns, and whether they have any."""
        on_patterns = shapes[: len(self.basis.kinds)]
        squares = (np.abs(on_patterns) ** 2).sum(axis=0)
        on_particle = squares > _ON_PARTICLE * (np.abs(shapes) ** 2).sum(axis=0)
        unit = on_patterns * on_particle / np.sqrt(np.maximum(squares, 1e-300))
        sources = np.zeros((len(self.own_images), len(mirrors)))
        return self.basis.potentials(mirrors, sources, unit), on_particle


def _driven(charges: Numbers, most: int) -> Flags:
    """The modes with the greatest shares in a source's response, and those of light first."""
    squares = np.abs(charges) ** 2
    shares = np.column_stack([squares[:, :LIGHT].sum(axis=1), squares[:, LIGHT:]])
    shares /= np.maximum(shares.max(axis=0, initial=0), 1e-300)
    shares[:, 1:] /= 10
    importance = shares.max(axis=1)
    return (importance > 3e-3) & (np.argsort(np.argsort(-importance)) < most)
