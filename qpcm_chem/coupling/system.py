"""A molecule coupled to a particle's plasmons."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem import checks, files
from qpcm_chem.checks import Array
from qpcm_chem.coupling import cautions, hamiltonian, tables
from qpcm_chem.coupling.assembly import Assembly, Model, Sources, restricted
from qpcm_chem.coupling.near_field import gradient_field, surface_field
from qpcm_chem.coupling.quantum_model import QuantumModel
from qpcm_chem.coupling.spectrum import Spectrum, isotropic
from qpcm_chem.errors import CalculationError, InputError
from qpcm_chem.molecule.states import ExcitedStates
from qpcm_chem.plasmon.modes import LISTED, MODE_SETS
from qpcm_chem.plasmon.particle import Particle
from qpcm_chem.surface.formats import write_mesh
from qpcm_chem.table import Table
from qpcm_chem.units import EV, FS, MEV, NM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COUPLINGS = ("rwa", "full")


class CoupledSystem:
    """What `couple` returns. States, modes and quanta count from 1."""

    def __init__(self, _sources: Sources, _omega: Array | None = None) -> None:
        self._sources = _sources
        self._rwa_advice = cautions.rwa_remedy(_sources.particle.material.name)
        self._base = _sources.assemble(_sources.usual_frequencies() if _omega is None else _omega)
        full = self._by_mode("full").sum(axis=1)
        rwa = self._by_mode("rwa").sum(axis=1) if _sources.model.coupling == "rwa" else full
        cautions.check_gain(self._base.interaction.energies, full, rwa, self._rwa_advice)

    @property
    def states(self) -> ExcitedStates | None:
        """The molecule; None for a bare particle."""
        return self._sources.states

    @property
    def particle(self) -> Particle:
        """The particle."""
        return self._sources.particle

    @property
    def gap_nm(self) -> float | None:
        """The distance from the nearest nucleus to the surface."""
        return None if self._sources.gap is None else self._sources.gap / NM

    def spectrum(self, energies_ev: ArrayLike) -> Spectrum:
        """The polarizabilities of the whole and its parts, at photon energies of shape (n,)."""
        omega = checks.frequencies(energies_ev)
        assembly = self._serving(omega)
        parts = assembly.interaction
        coupled = full = parts.full(assembly.kernel, omega)
        if self._sources.model.coupling == "rwa" and self.states is not None:
            coupled = parts.rwa(assembly.quanta, omega)
        if not np.isfinite(coupled).all():
            raise CalculationError("An energy lies on an undamped resonance. Add some damping.")
        bare, w = self._sources.energies, omega[:, None] + 0.5j * parts.linewidth
        spectrum = Spectrum(
            energies_ev=checks.real_array("energies_ev", energies_ev, (-1,)),
            coupled=coupled,
            coupled_full=full,
            particle=full if self.states is None else parts.particle(assembly.kernel, omega),
            molecule=np.einsum("we,ea,eb->wab", 2 * bare / (bare**2 - w**2), parts.mu, parts.mu),
            spectral_density_mev=parts.own_self_energies(assembly.kernel, omega).imag / np.pi / MEV,
            lines_ev=bare / EV,
            linewidth_ev=parts.linewidth / EV,
            medium_epsilon=self.particle.medium_epsilon,
        )
        self.particle._check_size(omega, spectrum.particle)
        cautions.check_spectrum(spectrum, self._rwa_advice)
        return spectrum

    def self_energy_mev(self, energies_ev: ArrayLike) -> Array:
        """What the particle adds to the molecule's Hamiltonian, in this system's coupling.

        Complex, shape (energies, states, states). The diagonal is shift − i decay/2.
        """
        omega = checks.frequencies(energies_ev)
        assembly = self._serving(omega)
        rwa = self._sources.model.coupling == "rwa"
        return (
            -assembly.interaction.self_energy(
                assembly.quanta.resonant if rwa else assembly.kernel, omega
            )
            / MEV
        )

    def hamiltonian_ev(self) -> Array:
        """The complex symmetric RWA Hamiltonian: the states, then the quanta of each mode."""
        return hamiltonian.single_excitation(self._base.interaction, self._base.quanta)[0] / EV

    def plexcitons(self) -> Table:
        """The eigenstates of the RWA Hamiltonian, whichever coupling gives the spectrum.

        `width_mev` is a full width. The weights are squares of the right eigenvector. `state`
        is the largest molecular part, or 0 if none reaches 1 %. Rows that are not `resolved`
        only carry response: they lie outside the range of the material's poles, or belong to
        reduced modes that are no true eigenmodes.
        """
        found = self._plexcitons
        trusted = self.particle._pole_material._covers(found.energies.real)
        cautions.check_growth(found.energies[trusted], self._rwa_advice)
        on_eigenmode = self._base.modes.eigenmode[self._base.quanta.mode]
        return tables.plexciton_table(found, len(self._sources.energies), on_eigenmode, trusted)

    def modes(self) -> Table:
        """The true eigenmodes among the modes in use, in the columns of `Particle.modes`."""
        return self.particle._mode_table(self._base.modes)

    def couplings(self) -> Table:
        """|g| between each state and each quantum of those eigenmodes."""
        in_range = self.particle._pole_material._covers(self._base.quanta.energy.real)
        return tables.coupling_table(
            self._base.interaction, self._base.quanta, self._base.modes.eigenmode, in_range
        )

    def shifts(self) -> Table:
        """Each state's level shift and decay rate into the metal (a full width), to second order.

        The plain columns are from the full response, and `rwa_…` from the RWA. States outside
        the material's range have NaN.
        """
        full, rwa = (self._by_mode(coupling).sum(axis=1) for coupling in ("full", "rwa"))
        cautions.check_weak_coupling(self._base.interaction, self._base.kernel, np.isfinite(full))
        return tables.shift_table(self._sources.energies, full, rwa, self._sources.image_shifts)

    def shifts_by_mode(self) -> Table:
        """Which eigenmodes supply the full shift and decay. Mode 0 is the sum of all others."""
        return tables.source_table(self._by_mode("full"), self._base.modes.eigenmode)

    def near_field(
        self, points_nm: ArrayLike, *, energy_ev: float, polarization: ArrayLike = (1, 0, 0)
    ) -> Array:
        """The total field over the incident one at points (n, 3): complex, shape (n, 3).

        It is the full response, the molecule's own field included, and holds inside the metal.
        """
        points = checks.positions_nm("points_nm", points_nm) * NM
        omega = checks.frequencies([checks.number("energy_ev", energy_ev)], "energy_ev")
        incident = checks.unit_vector("polarization", polarization)
        assembly, states, medium = self._serving(omega), self.states, self.particle.medium_epsilon
        chi = assembly.interaction.susceptibility(omega)[0]
        of_states, of_modes = assembly.interaction.driven(assembly.kernel(omega)[0], chi, incident)
        density = assembly.modes.densities @ of_modes / np.sqrt(medium)
        field = incident + surface_field(self._sources.space, density, points)
        if states is not None:
            field += gradient_field(lambda at: states._potentials(at) @ of_states, points) / medium
        return field

    def drive(
        self,
        times_fs: ArrayLike,
        field_au: Callable[[float], float],
        *,
        polarization: ArrayLike = (1, 0, 0),
        states: Iterable[int] | None = None,
    ) -> Table:
        """Follow the system in a field of any strength, from its ground state at the first time.

        `field_au` gives the real incident field, carrier included, at a time in fs. `states`
        defaults to those inside the material's range. The columns are `time_fs`, `field_au`,
        `population_N` for each state, and the dipole induced in the whole, `dipole_x_au` to
        `dipole_z_au`. In a weak field that is the full response, with all the modes in use.
        """
        from qpcm_chem.coupling.dynamics import driven

        if self.states is None:
            raise InputError("drive needs a molecule.")
        times = checks.rising("times_fs", times_fs)
        field = checks.sampled("field_au", field_au)
        direction = checks.unit_vector("polarization", polarization)
        base, metal = self._base, self.particle._pole_material
        levels = np.flatnonzero(metal._covers(base.interaction.energies)).tolist()
        if states is not None:
            levels = checks.indices("states", states, len(self.states))
        elif not levels:
            raise InputError(f"No state lies inside the range of {metal.name}. Choose `states`.")
        metal._check_range(base.interaction.energies[levels])
        parts = restricted(base, levels, list(range(len(base.modes.ell))))
        kernel = self.particle._kernel(base.modes, metal, quantum=False)
        found = driven(parts, kernel, times * FS, lambda at: field(at / FS), direction)
        cautions.check_pulse(found.power[~metal._covers(found.omega)].sum(), found.power.sum())
        if self._sources.material is not metal:
            known = metal._covers(found.omega) & (found.power > 1e-2 * found.power.max())
            cautions.check_fit(parts, base.kernel, kernel, found.omega[known])
        return Table(
            {"time_fs": times, "field_au": field(times)}
            | {f"population_{e + 1}": x for e, x in zip(levels, found.populations.T, strict=True)}
            | {f"dipole_{axis}_au": x for axis, x in zip("xyz", found.dipole.T, strict=True)}
        )

    def to_qutip(
        self,
        *,
        states: Iterable[int] | None = None,
        modes: Iterable[int] | None = None,
        max_quanta: int = 3,
    ) -> QuantumModel:
        """Operators for driven dynamics, with at most `max_quanta` plasmon quanta in all.

        `states` defaults to all, and `modes` to the brightest one with its degenerate partners.
        Needs QuTiP.
        """
        if self.states is None:
            raise InputError("to_qutip needs a molecule.")
        base, count = self._base, len(self.states)
        levels = list(range(count)) if states is None else checks.indices("states", states, count)
        brightest = base.level_of(int(base.brightness.argmax())).tolist()
        kept = brightest if modes is None else checks.indices("modes", modes, len(base.modes.ell))
        levels.sort(key=lambda level: base.interaction.energies[level])
        poles = self.particle._pole_material._poles
        assert poles is not None
        return QuantumModel(
            restricted(base, levels, kept),
            self._sources.permanent(base.modes, levels)[kept],
            (base.interaction.energies - self._sources.energies)[levels],
            (base.modes.ell[kept], poles, self.particle.medium_epsilon),
            checks.integer("max_quanta", max_quanta, 1, 200),
        )

    def plot(self) -> "Figure":
        """Draw the particle with the molecule in place."""
        from qpcm_chem.report.scenes import geometry_figure

        return geometry_figure(self.particle.surface, self.states)

    def write_vtu(self, path: files.PathLike) -> None:
        """Save the surface with its eigenmodes' charge densities and the transition potentials."""
        fields, surface = self.particle._mode_fields(self._base.modes), self.particle.surface
        if self.states is not None:
            potentials = self.states.potentials_au(surface.centroids_nm)
            fields |= {f"potential_{e + 1}": values for e, values in enumerate(potentials.T)}
        write_mesh(path, surface._mesh, cell_data=fields)

    def __repr__(self) -> str:
        beside = (
            ""
            if self.states is None
            else f", and {len(self.states)} states {self.gap_nm:.3g} nm away"
        )
        model = f"{len(self._base.modes.ell)} modes, {self._sources.model.coupling}"
        return f"{self.particle}{beside}; {model}"

    def _plot_modes(self) -> "Figure":
        """The eigenmodes that light or the molecule drives most."""
        modes = self._base.modes
        if not modes.eigenmode.any():
            return self.particle._plot(self.particle._lowest(3))
        felt = np.abs(np.nan_to_num(self._by_mode("full"))).sum(axis=0)
        shares = [x * modes.eigenmode / (x.max() or 1) for x in (self._base.brightness, felt)]
        importance = np.maximum(*shares)
        # Of modes that nothing drives, the lowest go first.
        ranks = np.argsort(
            -np.where(importance > 1e-3, importance, 0) - modes.eigenmode, kind="stable"
        )
        shown = modes.eigenmode & np.isin(np.arange(len(ranks)), ranks[:LISTED])
        return self.particle._plot(replace(modes, eigenmode=shown))

    @cached_property
    def _plexcitons(self) -> hamiltonian.Plexcitons:
        return hamiltonian.diagonalise(
            *hamiltonian.single_excitation(self._base.interaction, self._base.quanta)
        )

    def _serving(self, omega: Array) -> Assembly:
        """The modes grown at the start, or new ones if those have not converged at `omega`."""
        self.particle.material._check_range(omega)
        self._sources.material._check_range(omega)
        return (
            self._base if self._sources.serves(self._base, omega) else self._sources.assemble(omega)
        )

    def _fit_cost(self, spectrum: Spectrum) -> float:
        """How far the full spectra from the fit and from the data part, over the highest value."""
        omega, base, particle = spectrum.energies_ev * EV, self._base, self.particle
        other = (
            particle.material if self._sources.model.coupling == "rwa" else particle._pole_material
        )
        alpha = base.interaction.full(particle._kernel(base.modes, other, quantum=False), omega)
        return float(
            np.abs(isotropic(alpha - spectrum.coupled_full)).max() / np.abs(isotropic(alpha)).max()
        )

    def _by_mode(self, coupling: str) -> Array:
        """Each mode's part of each state's Σ at that state's energy, as [state, mode]."""
        parts, rwa = self._base.interaction, coupling == "rwa"
        known = self._sources.material._covers(parts.energies)
        if rwa:
            known &= self.particle._pole_material._covers(parts.energies)
        kernel = self._base.quanta.resonant if rwa else self._base.kernel
        sigma = np.full(parts.v.T.shape, complex(np.nan, np.nan))
        sigma[known] = kernel(parts.energies[known]) * parts.v.T[known] ** 2
        return sigma


def couple(
    states: ExcitedStates | None,
    particle: Particle,
    *,
    modes: str = "all",
    coupling: str = "rwa",
    linewidth_ev: float = 0.0066,
    image_shift: bool = False,
) -> CoupledSystem:
    """Couple a molecule, where it stands, to a particle; with None, take the particle alone.

    `modes` is "all", "dipolar" or "longitudinal". `coupling` is "rwa", the paper's Hamiltonian,
    or "full", the linear response with counter-rotating terms. `linewidth_ev` is the full width
    of every molecular line. `image_shift` adds the static image energy of each state's charge
    distribution to its excitation energy.
    """
    if states is not None:
        checks.instance("states", states, ExcitedStates)
    checks.instance("particle", particle, Particle)
    return CoupledSystem(
        Sources(states, particle, checked_model(modes, coupling, linewidth_ev, image_shift))
    )


def checked_model(modes: str, coupling: str, linewidth_ev: float, image_shift: bool) -> Model:
    checks.instance("image_shift", image_shift, bool)
    return Model(
        checks.choice("modes", modes, MODE_SETS),
        checks.choice("coupling", coupling, COUPLINGS),
        checks.number("linewidth_ev", linewidth_ev, 1e-9, 10) * EV,
        image_shift,
    )
