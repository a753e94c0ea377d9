"""A placed molecule and a structure, with a response that has converged for them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.units import EV
from qpcm_chem.coupling import cautions, hamiltonian
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.structure import ModalResponse, Probe, Structure

COUPLINGS = ("rwa", "full")


@dataclass(frozen=True)
class CouplingOptions:
    mode_set: str
    rwa: bool
    linewidth: float
    image_shift: bool


@dataclass(frozen=True, eq=False)
class System:
    """`response` is the one in `interaction`, with its modes in view for tables and pictures."""

    molecule: Molecule | None
    options: CouplingOptions
    probe: Probe
    response: ModalResponse
    interaction: Interaction
    gap: float | None
    image_shifts: Reals | None

    @property
    def structure(self) -> Structure:
        return self.probe.structure

    @property
    def bare_energies(self) -> Reals:
        return np.empty(0) if self.molecule is None else self.molecule.energies

    @property
    def rwa_advice(self) -> str:
        return cautions.rwa_remedy(self.structure.metal.name)

    @cached_property
    def plexcitons(self) -> hamiltonian.Plexcitons:
        return hamiltonian.diagonalise(*hamiltonian.single_excitation(self.interaction))

    def interaction_at(self, omega: Reals) -> Interaction:
        """With the response found at the start, or a new one if that has not converged here."""
        self.structure.metal.check_range(omega)
        self.probe.metal.check_range(omega)
        if self.probe.serves(self.response, _thinned(omega)):
            return self.interaction
        response = _response(self.probe, self.interaction.energies, omega)
        return replace(self.interaction, response=response)

    def self_energies_by_mode(self, *, rwa: bool) -> Complexes:
        """Each mode's part of each state's Σ at that state's energy, as [state, mode]; NaN for a
        state outside the metal's range."""
        energies, overlaps = self.interaction.energies, self.response.overlaps.T
        known = self.probe.metal.covers(energies)
        if rwa:
            known &= self.structure.pole_metal.covers(energies)
        kernel = self.response.quanta.resonant if rwa else self.response.kernel
        sigma = np.full(overlaps.shape, complex(np.nan, np.nan))
        sigma[known] = kernel(energies[known]) * overlaps[known] ** 2
        return sigma


def coupled_system(
    molecule: Molecule | None,
    structure: Structure,
    options: CouplingOptions,
    omega: Reals | None = None,
) -> System:
    """`omega` is where the response will be wanted; by default, the optical range."""
    # The RWA needs poles. Its comparison with the full response uses the same ones.
    metal = structure.pole_metal if options.rwa else structure.metal
    potentials = None if molecule is None else molecule.potentials
    probe = Probe(structure, metal, potentials, options.mode_set)
    energies: Reals = np.empty(0)
    dipoles: Reals = np.empty((0, 3))
    gap, shifts = None, None
    if molecule is not None:
        gap = float(clearances(structure.mesh, molecule.positions).min())
        space = structure.space
        cautions.check_gap(space.mesh, molecule.positions, gap, galerkin=space.galerkin)
        log.info("Transition potentials on %d points", len(space.fine.points))
        shifts = _image_shifts(molecule, probe) if options.image_shift else None
        energies, dipoles = molecule.energies + (0 if shifts is None else shifts), molecule.dipoles
    omega = np.linspace(*metal.optical_range_ev, 300) * EV if omega is None else omega
    response = _response(probe, energies, omega)
    interaction = Interaction(energies, options.linewidth, dipoles, response)
    system = System(molecule, options, probe, response, interaction, gap, shifts)
    full, own = (system.self_energies_by_mode(rwa=x).sum(axis=1) for x in (False, options.rwa))
    cautions.check_gain(energies, full, own, system.rwa_advice)
    return system


def _response(probe: Probe, energies: Reals, omega: Reals) -> ModalResponse:
    """Converged at these frequencies and at the molecule's own."""
    wanted = np.concatenate([_thinned(omega), energies[probe.metal.covers(energies)]])
    response = probe.response(wanted, with_lowest=True)
    if len(energies):
        cautions.check_static_stability(energies, response.static()[LIGHT:, LIGHT:])
    return response.require_stable()


def _image_shifts(molecule: Molecule, probe: Probe) -> Reals:
    """δω_e = −½ (Σ_ee,ee(0) − Σ_gg,gg(0)), from a response grown for these potentials."""
    potentials = molecule.permanent_potentials([(e, e) for e in range(len(molecule.energies))])
    static = replace(probe, potentials=potentials).static_response().static()[LIGHT:, LIGHT:]
    return -(static[0, 1:] + static.diagonal()[1:] / 2)


def _thinned(omega: Reals) -> Reals:
    return omega[:: 1 + len(omega) // 300]
