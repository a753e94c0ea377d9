"""A placed molecule and a structure, with a response that has converged for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.base.errors import InputError, log
from qpcm_chem.base.units import EV
from qpcm_chem.coupling import cautions, hamiltonian
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.radiating import RadiatingInteraction
from qpcm_chem.material.dielectric import Dielectric, several
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon import retardation
from qpcm_chem.plasmon.build import AnyProbe, AnyResponse, AnyStructure
from qpcm_chem.plasmon.composite.structure import CompositeProbe
from qpcm_chem.plasmon.optics import PointOptics, point_optics
from qpcm_chem.plasmon.response import LIGHT, Plasmons, by_mode
from qpcm_chem.plasmon.retarded import Emitters
from qpcm_chem.plasmon.structure import ModalResponse
from qpcm_chem.plasmon.waves import Light

COUPLINGS = ("rwa", "full")

_STRONG = 0.25  # |dΣ/dω|
_USUAL_TOP = 6.5 * EV


@dataclass(frozen=True)
class CouplingOptions:
    mode_set: str
    rwa: bool
    linewidth: float
    image_shift: bool
    retardation: bool = False


@dataclass(frozen=True, eq=False)
class System:
    """`response` is the one in `interaction`, with its modes in view for tables and pictures.

    Both are quasistatic. With retardation, `radiating` is built on them and takes their place.
    """

    molecule: Molecule | None
    options: CouplingOptions
    probe: AnyProbe
    response: AnyResponse
    interaction: Interaction
    gap: float | None
    image_shifts: Reals | None
    radiating: RadiatingInteraction | None = None

    @property
    def structure(self) -> AnyStructure:
        return self.probe.structure

    @property
    def bare_energies(self) -> Reals:
        return np.empty(0) if self.molecule is None else self.molecule.energies

    @property
    def bare_dipoles(self) -> Reals:
        return self.interaction.mu

    @property
    def lines(self) -> Reals:
        """The energies that a spectrum marks."""
        return self.bare_energies

    @property
    def felt_energies(self) -> Reals:
        """Those at which the states' own self-energies are wanted."""
        return self.interaction.energies

    @property
    def site(self) -> Reals:
        """Of the molecule, or else of the structure."""
        molecule = self.molecule
        return self.structure.mesh.centre if molecule is None else molecule.positions.mean(axis=0)

    @property
    def emitters(self) -> Emitters:
        if not len(self.interaction.mu):
            return retardation.no_emitters(self.response)
        emitters, probe = (
            Emitters(self.probe.integrals[:, LIGHT:], self.interaction.mu, self.site),
            self.probe,
        )
        if not isinstance(probe, CompositeProbe):
            return emitters
        images = probe.own_images[LIGHT:, LIGHT:]
        return replace(emitters, mirrored=probe.mirrored[:, LIGHT:], own_images=images)

    @property
    def uses_fit(self) -> bool:
        """Whether its spectrum comes from fitted poles or constants, and not from the data."""
        return self.probe.metal is not self.structure.metal

    @property
    def rwa_advice(self) -> str:
        return cautions.rwa_remedy([part.name for part in self.structure.metal.parts])

    @cached_property
    def plexcitons(self) -> hamiltonian.Plexcitons:
        return hamiltonian.diagonalise(*hamiltonian.single_excitation(self.interaction))

    @cached_property
    def plasmons(self) -> Plasmons:
        if self.radiating is None:
            return self.response.plasmons
        from qpcm_chem.plasmon.resonances import retarded_plasmons

        causal, top = self.radiating.causal().response, self.radiating.model.top
        static = self.response.plasmons
        shapes = self.response.shapes(static.mode)
        return retarded_plasmons(causal, static, shapes, retardation.MARGIN * top, self.state_gaps)

    @property
    def state_gaps(self) -> Reals:
        """Each state's distance from the particles."""
        return np.full(len(self.interaction.energies), self.gap_to(self.site[None])[0])

    def gap_to(self, sites: Reals) -> Reals:
        """Return each site's distance from the particles, or 0 over a bare substrate."""
        vertices = self.structure.mesh.vertices
        return KDTree(vertices).query(sites)[0] if len(vertices) else np.zeros(len(sites))

    @property
    def known_states(self) -> Flags:
        """Those at whose energy the structure's response is known."""
        energies = self.interaction.energies
        top = np.inf if self.radiating is None else self.radiating.model.top
        return self.probe.metal.covers(energies) & (energies <= top)

    def spectral_densities(self, parts: Interaction, omega: Reals) -> Reals:
        """Each state's J(ω)."""
        return parts.own_self_energies(omega).imag / np.pi

    def at(self, omega: Reals) -> Self:
        """One that can serve at these frequencies."""
        return self

    def as_given(self) -> "System":
        """With the metal's own data in the place of their fit."""
        metal = self.structure.metal
        response = self.response.of_metal(metal)
        interaction, probe = (
            replace(self.interaction, response=response),
            replace(self.probe, metal=metal),
        )
        return replace(self, probe=probe, response=response, interaction=interaction)

    def radiating_at(self, omega: Reals) -> RadiatingInteraction:
        """The one found at the start, or a new one if that does not serve here."""
        assert self.radiating is not None
        retardation.require_within_reach(self.structure.mesh, self.structure.medium, omega)
        self.structure.metal.check_range(omega)
        within = omega.max() <= retardation.MARGIN * self.radiating.model.top
        if within and self.probe.serves(self.response, _thinned(omega)):
            return self.radiating
        wanted = _with_optical_range(self.structure.metal, omega)
        return _radiating(self, self._grown(wanted), omega)

    def more_retarded(
        self, omega: Reals, static: AnyResponse | None = None
    ) -> RadiatingInteraction | None:
        """With more of retardation than this model has, to estimate its errors by; None if the
        structure is too large. `static` is the response in use, if that is not the system's own."""
        if self.radiating is not None:
            parts = self.radiating_at(omega)
            return replace(parts, model=parts.model.checked())
        if not retardation.is_within_reach(self.structure.mesh, self.structure.medium, omega):
            return None
        static = static or self.response
        if static.modes is self.response.modes and omega.max() <= _USUAL_TOP:
            model = replace(self._rough, response=replace(self._rough.response, metal=static.metal))
        else:
            model = _rough(self, static, omega.max())
        return RadiatingInteraction(
            self.interaction.energies, self.options.linewidth, model, self.interaction.direct
        )

    @cached_property
    def _rough(self) -> retardation.Retarded:
        highest = retardation.highest_frequency(self.structure.mesh, self.structure.medium)
        return _rough(self, self.response, min(_USUAL_TOP, highest))

    def self_energy(self, omega: Reals) -> Complexes:
        """Σ in this system's coupling, shape (frequencies, states, states)."""
        if self.radiating is not None:
            return self.radiating_at(omega).self_energy(omega)
        return self.interaction_at(omega).self_energy(omega, rwa=self.options.rwa)

    def strongly_coupled(self, states: Integers | int, omega: Reals) -> Flags:
        """For each state at its frequency: a shift and a rate need a flat Σ, |dΣ/dω| ≪ 1.

        Retardation moves and broadens the plasmons, so its own Σ is the one to ask.
        """
        step, rows = 1e-6, np.arange(len(omega))
        if not len(omega):
            return np.empty(0, dtype=bool)
        if self.radiating is None:
            own = self.interaction.own_self_energies
        else:
            own = self.radiating_at(omega).own_self_energies
        above, below = (own(omega + x)[rows, states] for x in (step, -step))
        return np.abs(above - below) > _STRONG * 2 * step

    def interaction_at(self, omega: Reals) -> Interaction:
        """With the response found at the start, or a new one if that has not converged here."""
        self.structure.metal.check_range(omega)
        self.probe.metal.check_range(omega)
        if self.probe.serves(self.response, _thinned(omega)):
            return self.interaction
        response = self._grown(omega)
        return replace(self.interaction, response=response)

    def self_energies(self, *, rwa: bool) -> Complexes:
        """Each state's quasistatic Σ at its own energy; NaN outside the metal's range."""
        energies = self.interaction.energies
        known = self.probe.metal.covers(energies)
        if rwa:
            known &= self.structure.pole_metal.covers(energies)
        sigma = np.full(len(energies), complex(np.nan, np.nan))
        if known.any():
            sigma[known] = self.response.felt(energies[known], np.flatnonzero(known), rwa=rwa)
        return sigma

    @cached_property
    def self_energies_by_mode(self) -> Complexes:
        """The parts of each state's full Σ, as [state, mode], with a last column for what no mode
        has; NaN where it is not known."""
        states, count = np.flatnonzero(self.known_states), len(self.response.listed)
        omega = self.interaction.energies[states]
        sigma = np.full((len(self.known_states), count + 1), complex(np.nan, np.nan))
        if not len(states):
            return sigma
        if self.radiating is None:
            parts = self.response.by_mode(omega, states)
            whole = self.with_dielectrics_as_given.felt(omega, states, rwa=False)
        else:
            whole = self.radiating.own_self_energies(omega)[np.arange(len(states)), states]
            if isinstance(self.response, ModalResponse):  # whose modes are the first patterns
                each = map(self.radiating.response.by_pattern, states.tolist(), omega)
                parts = np.array([x[:count] for x in each])
            else:
                parts = by_mode(self.plasmons, count, omega, states)
        sigma[states] = np.column_stack([parts, whole - parts.sum(axis=1)])
        return sigma

    def optics(self, omega: Reals, light: Light | None) -> PointOptics:
        """Of the quasistatic limit, at the structure's centre or else the molecule's."""
        site = self.structure.mesh.centre if len(self.structure.mesh) else self.site
        return point_optics(self.structure.surroundings, self.probe.metal, omega, light, site)

    @cached_property
    def with_dielectrics_as_given(self) -> AnyResponse:
        """The response with the data of every material beside the metals.

        The full response needs no constant, and a fit serves a dielectric's phonons poorly.
        """
        pairs = zip(self.structure.metal.parts, self.probe.metal.parts, strict=True)
        parts = tuple(used if given.is_metal else given for given, used in pairs)
        if parts == self.probe.metal.parts or isinstance(self.response, ModalResponse):
            return self.response
        return self.response.of_metal(several(parts))

    def _grown(self, omega: Reals) -> AnyResponse:
        interaction = self.interaction
        return converged_response(self.probe, interaction.energies, omega, interaction.direct)


AnySystem = TypeVar("AnySystem", bound=System)


def coupled_system(
    molecule: Molecule | None,
    structure: AnyStructure,
    options: CouplingOptions,
    omega: Reals | None = None,
    *,
    may_be_empty: bool = False,
) -> System:
    """`omega` is where the response will be wanted; by default, the optical range."""
    if molecule is None and not len(structure.scene.mesh) and not may_be_empty:
        raise InputError("A bare substrate needs a molecule over it.")
    if options.retardation:
        asked = np.zeros(1) if omega is None else omega
        retardation.require_within_reach(structure.mesh, structure.medium, asked)
    # The RWA needs poles. Its comparison with the full response uses the same ones.
    # With no molecule there is nothing for it to approximate, and the data serve as they are.
    needs_poles = options.rwa and (molecule is not None or may_be_empty)
    metal = structure.pole_metal if needs_poles else structure.metal
    potentials = None if molecule is None else molecule.potentials
    nuclei = np.empty((0, 3)) if molecule is None else molecule.positions
    probe = structure.probe(metal, potentials, nuclei, options.mode_set)
    energies: Reals = np.empty(0)
    dipoles: Reals = np.empty((0, 3))
    gap, shifts = None, None
    if molecule is not None:
        gap = float(clearances(structure.scene, nuclei).min())
        cautions.check_gap(structure, nuclei, galerkin=structure.space.galerkin)
        if len(structure.mesh):
            log.info("Transition potentials on %d points", len(structure.space.fine.points))
        shifts = _image_shifts(molecule, probe) if options.image_shift else None
        energies, dipoles = molecule.energies + (0 if shifts is None else shifts), molecule.dipoles
    response = converged_response(probe, energies, wanted_frequencies(metal, options, omega))
    interaction = Interaction(energies, options.linewidth, dipoles, response)
    system = System(molecule, options, probe, response, interaction, gap, shifts)
    full, own = (system.self_energies(rwa=x) for x in (False, options.rwa))
    cautions.check_gain(energies, full, own, system.rwa_advice)
    return with_radiation(system, omega)


def wanted_frequencies(metal: Dielectric, options: CouplingOptions, omega: Reals | None) -> Reals:
    """Retardation brings plasmons in from above the energies that are asked for."""
    return _with_optical_range(metal, omega) if options.retardation or omega is None else omega


def with_radiation(system: AnySystem, omega: Reals | None) -> AnySystem:
    if not system.options.retardation:
        return system
    if omega is None:
        highest = retardation.highest_frequency(system.structure.mesh, system.structure.medium)
        omega = np.minimum(_with_optical_range(system.probe.metal, None), highest)
    return replace(system, radiating=_radiating(system, system.response, omega))


def _radiating(system: System, static: AnyResponse, omega: Reals) -> RadiatingInteraction:
    """For these frequencies, and for the states' own where they are within reach."""
    structure, energies, emitters = system.structure, system.felt_energies, system.emitters
    highest = retardation.highest_frequency(structure.mesh, structure.medium)
    top = energies[structure.metal.covers(energies) & (energies <= highest)].max(
        initial=omega.max()
    )
    model = retardation.retarded(static, emitters, _with_optical_range(structure.metal, omega), top)
    parts = system.interaction
    return RadiatingInteraction(parts.energies, parts.linewidth, model, parts.direct)


def _rough(system: System, static: AnyResponse, top: float) -> retardation.Retarded:
    all_modes = system.options.mode_set == "all"
    return retardation.rough(static, system.emitters, top, all_modes=all_modes)


def _with_optical_range(metal: Dielectric, omega: Reals | None) -> Reals:
    usual = np.linspace(*metal.optical_range_ev, 300) * EV
    return usual if omega is None else np.append(_thinned(omega), usual)


def converged_response(
    probe: AnyProbe, energies: Reals, omega: Reals, direct: Reals | None = None
) -> AnyResponse:
    """Converged at these frequencies and at the molecule's own."""
    wanted = np.concatenate([_thinned(omega), energies[probe.metal.covers(energies)]])
    response = probe.response(wanted, with_lowest=True)
    if len(energies):
        static = response.static()[LIGHT:, LIGHT:]
        cautions.check_static_stability(energies, static if direct is None else static - direct)
    return response.require_stable()


def require_own_densities(molecule: Molecule) -> None:
    if molecule.states.has_transitions_only:
        raise InputError(
            "image_shift needs each state's own charge density, and these states come with their "
            "transitions alone. Leave it out."
        )


def _image_shifts(molecule: Molecule, probe: AnyProbe) -> Reals:
    """δω_e = −½ (Σ_ee,ee(0) − Σ_gg,gg(0)), from a response grown for these potentials."""
    require_own_densities(molecule)
    potentials = molecule.permanent_potentials([(e, e) for e in range(len(molecule.energies))])
    static = replace(probe, potentials=potentials).static_response().static()[LIGHT:, LIGHT:]
    return -(static[0, 1:] + static.diagonal()[1:] / 2)


def _thinned(omega: Reals) -> Reals:
    return omega[:: 1 + len(omega) // 300]
