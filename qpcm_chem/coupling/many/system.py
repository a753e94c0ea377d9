"""Several molecules with a structure, as a `System` whose states are theirs, or sums of theirs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.many.coulomb import all_pairs
from qpcm_chem.coupling.system import (
    CouplingOptions,
    System,
    converged_response,
    wanted_frequencies,
    with_radiation,
)
from qpcm_chem.molecule.ensemble import FEW, Ensemble
from qpcm_chem.plasmon.build import AnyStructure
from qpcm_chem.plasmon.composite.structure import CompositeProbe
from qpcm_chem.plasmon.retardation import highest_frequency
from qpcm_chem.plasmon.retarded import Emitters


@dataclass(frozen=True, eq=False, kw_only=True)
class ManySystem(System):
    """`molecule` is None. `sums` has the molecules' states in each of the interaction's."""

    ensemble: Ensemble
    sums: Reals
    window: tuple[float, float]  # of the frequencies that it was made for

    @property
    def is_whole(self) -> bool:
        """Whether each of the interaction's states is one of a molecule's."""
        return True

    @property
    def bare_energies(self) -> Reals:
        return self.ensemble.energies

    @property
    def bare_dipoles(self) -> Reals:
        return self.ensemble.dipoles

    @property
    def site(self) -> Reals:
        return self.ensemble.centres.mean(axis=0)

    @property
    def state_gaps(self) -> Reals:
        gaps = self.gap_to(self.ensemble.centres)
        return (
            gaps[self.ensemble.owners] if self.is_whole else np.full(self.sums.shape[1], gaps.min())
        )

    @property
    def emitters(self) -> Emitters:
        return self._spread(super().emitters)

    def state_density(self, omega: Reals) -> Reals:
        """Of all the molecules' excitations, nearly all of which are dark; without retardation."""
        return self.interaction_at(omega).density(omega, self.sums, rwa=self.options.rwa)

    def bright_alone(self, purpose: str) -> tuple["ManySystem", Integers]:
        """With only each molecule's first bright state, and which molecules have one."""
        if len(self.ensemble) > FEW:
            raise InputError(
                f"{purpose} is for up to {FEW} molecules, and there are {len(self.ensemble)}. "
                "Couple those that matter by themselves."
            )
        if not len(self.ensemble.bright):
            raise InputError(f"{purpose} needs bright states, but all are dark. Ask for more.")
        return self._bright_alone, self.ensemble.owners[self.ensemble.bright]

    @cached_property
    def _bright_alone(self) -> "ManySystem":
        if self.is_whole and len(self.ensemble.bright) == len(self.ensemble.energies):
            return self
        assert self.gap is not None
        bright, omega = self.ensemble.bright_only(), np.linspace(*self.window, 100)
        return whole_system(bright, self.structure, self.options, self.gap, omega)

    def _spread(self, emitters: Emitters) -> Emitters:
        dipoles = self.ensemble.spread_dipoles(self.sums)
        return replace(emitters, sites=self.ensemble.centres, site_dipoles=dipoles)


def whole_system(
    ensemble: Ensemble,
    structure: AnyStructure,
    options: CouplingOptions,
    gap: float,
    omega: Reals | None,
) -> ManySystem:
    """With a row for every state."""
    metal = structure.pole_metal if options.rwa else structure.metal
    probe = structure.probe(metal, ensemble.potentials, ensemble.positions, options.mode_set)
    direct, images = all_pairs(ensemble, structure.scene.plane)
    if isinstance(probe, CompositeProbe):
        probe = replace(probe, known_images=images)
    energies, direct = ensemble.energies, direct / structure.medium
    response = converged_response(
        probe, energies, wanted_frequencies(metal, options, omega), direct
    )
    parts = Interaction(energies, options.linewidth, ensemble.dipoles, response, direct, direct)
    system = ManySystem(
        None, options, probe, response, parts, gap, None,
        ensemble=ensemble, sums=np.eye(len(energies)),
        window=window(ensemble, structure, options, omega),
    )  # fmt: skip
    return with_radiation(system, omega)


def window(
    ensemble: Ensemble, structure: AnyStructure, options: CouplingOptions, omega: Reals | None
) -> tuple[float, float]:
    """The ends of these frequencies, or else of the optical range, with room for infrared dyes."""
    if omega is None:
        metal = structure.pole_metal if options.rwa else structure.metal
        omega = np.array(metal.optical_range_ev) * EV
        lowest = ensemble.energies[ensemble.bright].min(initial=np.inf)
        omega[0] = np.clip(0.7 * lowest, metal.range_ev[0] * EV, omega[0])
        if options.retardation:
            omega = np.minimum(omega, highest_frequency(structure.mesh, structure.medium))
    return float(omega.min()), float(omega.max())
