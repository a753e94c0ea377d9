"""A molecule coupled to a particle's plasmons."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.api.emission import EmissionTable
from qpcm_chem.api.handle import Handle
from qpcm_chem.api.lit_spectrum import lit_spectrum
from qpcm_chem.api.options import (
    USUAL_COUPLING,
    USUAL_LINEWIDTH_EV,
    checked_aperture,
    checked_emission,
    checked_light,
    checked_options,
    checked_raman,
)
from qpcm_chem.api.particle import Particle
from qpcm_chem.api.quantum_model import QuantumModel
from qpcm_chem.api.raman import RamanSpectrum
from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.api.table import Table
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, FS, MEV, NM
from qpcm_chem.coupling import emission, fit_errors, hamiltonian
from qpcm_chem.coupling.build import coupled_system
from qpcm_chem.coupling.main_plasmon import check_listed
from qpcm_chem.coupling.near_field import near_field
from qpcm_chem.coupling.qutip_operators import fock_model
from qpcm_chem.coupling.raman.lines import raman_lines
from qpcm_chem.coupling.system import CouplingOptions, System
from qpcm_chem.molecule.bands import Measured
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import Light, across, follows_from_alpha, further_terms
from qpcm_chem.report import charges, ensemble_tables, tables
from qpcm_chem.report.raman import raman_columns
from qpcm_chem.report.spectrum import fluorescence_columns

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class CoupledSystem(Handle[System]):
    """Molecules coupled to a particle, as `couple` returns them.

    States, modes and quanta count from 1.
    """

    def __init__(
        self,
        _states: Sequence[ExcitedStates],
        _particle: Particle,
        _options: CouplingOptions,
        _omega: Reals | None = None,
    ) -> None:
        ensemble = Ensemble(tuple(x._data for x in _states))
        super().__init__(coupled_system(ensemble, _particle._data, _options, _omega))
        self._molecules, self._particle = tuple(_states), _particle

    @property
    def states(self) -> ExcitedStates | None:
        """The molecule, or the first of several; None for a bare particle."""
        return self._molecules[0] if self._molecules else None

    @property
    def particle(self) -> Particle:
        """The particle, with any shells, further bodies and substrate."""
        return self._particle

    @property
    def gap_nm(self) -> float | None:
        """The distance in nm from the nearest nucleus to the nearest surface."""
        gap = self._data.gap
        return None if gap is None or np.isinf(gap) else gap / NM

    def spectrum(
        self,
        energies_ev: ArrayLike,
        *,
        direction: ArrayLike | None = None,
        polarization: ArrayLike | None = None,
        numerical_aperture: float | None = None,
        side: str = "above",
    ) -> Spectrum:
        """Return the `Spectrum` of the whole and its parts, at the photon energies `energies_ev`.

        With `direction` or `polarization`, the cross-sections are for that plane wave, which by
        default travels along −z and is unpolarised. With neither, they are the mean over all.
        Over a substrate, light comes from above, unless `direction` points up from inside it.

        `numerical_aperture` adds the scattering that an objective collects, from the `side`
        "above" or "below".
        """
        light, aperture = (
            self._light(direction, polarization),
            checked_aperture(numerical_aperture, side),
        )
        return lit_spectrum(self._data, energies_ev, light, None, aperture)

    def emission(
        self,
        energies_ev: ArrayLike | None = None,
        *,
        state: int | None = None,
        quantum_yield: float = 1.0,
        excitation_ev: float | None = None,
        direction: ArrayLike | None = None,
        polarization: ArrayLike | None = None,
        numerical_aperture: float | None = None,
        side: str = "above",
    ) -> EmissionTable:
        """Return a table of how one state emits: at its own energy, or at each of `energies_ev`.

        `state` defaults to the first bright one, and `quantum_yield` is the free molecule's. The
        state is excited at `excitation_ev`, by default where it absorbs most, by light with the
        `direction` and `polarization` of `spectrum`. `numerical_aperture` and `side` describe an
        objective, as in `spectrum`, and add the share of the photons that it collects.

        `total_rate` and `radiative_rate` are over the free molecule's radiative rate in the
        material around it. Enhancements are over the free molecule in the same orientation and
        light. `brightness` is the fluorescence over that of a free molecule of random orientation.
        For a state with a band, the one row has the means over its fluorescence.

        With `energies_ev`, each row is for a line at that energy. `fluorescence_per_ev` and
        `molecule_fluorescence_per_ev` are then the photons that the state itself emits there for
        each one absorbed, with the particle and without. The table's `against` lays a measured
        spectrum over `fluorescence_per_ev`, or over its collected part.
        """
        self._require_one("emission")
        aperture, count = checked_aperture(numerical_aperture, side), len(self.states or ())
        options = checked_emission(state, quantum_yield, excitation_ev, count, aperture)
        light = self._light(direction, polarization)
        omega = None if energies_ev is None else checks.to_hartree(energies_ev)
        columns = tables.emission(found := emission.emission(self._data, options, light, omega))
        if omega is None:
            return EmissionTable(columns)
        spectra = emission.fluorescence_spectra(self._data, options, omega, found.rates) * EV
        return EmissionTable(dict(columns) | fluorescence_columns(spectra))

    def raman(
        self,
        *,
        laser_nm: float,
        frequency_scale: float = 1.0,
        direction: ArrayLike | None = None,
        polarization: ArrayLike | None = None,
        numerical_aperture: float | None = None,
        side: str = "above",
    ) -> RamanSpectrum:
        """Return the molecules' Raman lines for a laser of the vacuum wavelength `laser_nm`.

        The states need `excited_states(..., raman=True)`, or else a band with vibrations.
        `frequency_scale` multiplies the harmonic frequencies. `direction`, `polarization`,
        `numerical_aperture` and `side` are as in `spectrum`. With no given light, a free molecule
        gives its mean over orientations.
        """
        options = checked_raman(
            laser_nm, frequency_scale, checked_aperture(numerical_aperture, side)
        )
        found = raman_lines(self._data, options, self._light(direction, polarization))
        return RamanSpectrum(raman_columns(found))

    def self_energy_mev(self, energies_ev: ArrayLike) -> Complexes:
        """Return what the particle adds to the molecule's Hamiltonian at `energies_ev`, in meV.

        The array is complex, has the shape (energies, states, states), and is in this system's
        coupling. Its diagonal is shift − i decay/2. With several molecules it has the states of
        each in turn, up to 64 in all.
        """
        if not self._data.is_whole:
            raise InputError(
                "self_energy_mev is for up to 64 states in all. Use `select`, or `pairs`."
            )
        system = self._data.sharp.valid_at(omega := checks.to_hartree(energies_ev))
        sigma = system.interaction.self_energy(omega, rwa=system.options.rwa)
        fit_errors.check_self_energy(system, omega)
        return -sigma / MEV

    def hamiltonian_ev(self) -> Complexes:
        """Return the complex symmetric RWA Hamiltonian in eV: the states, and then the quanta.

        Several molecules' states come in turn. Beyond 64 in all, they are collective ones.
        """
        self._require_quanta("hamiltonian_ev")
        fit_errors.check_tables(self._data)
        return hamiltonian.single_excitation(self._data.interaction)[0] / EV

    def plexcitons(self) -> Table:
        """Return a table of the RWA Hamiltonian's eigenstates, whichever coupling is in use.

        `width_mev` is a full width. The weights are squares of the right eigenvector. `state`
        is the largest molecular part, or 0 if none reaches 1 %. Rows that are not `resolved`
        only carry response: they lie outside the range of the material's poles, or belong to
        reduced modes that are no true eigenmodes.

        With retardation they are the poles of the whole, and have a `radiative_width_mev`.

        With several molecules they are poles in the system's own coupling: the `bright` ones, and
        up to 64 states in all, the molecules' own too. `molecules` is how many share each.

        A band has no poles, so states with bands are refused.
        """
        self._require_lines("plexcitons")
        fit_errors.check_tables(self._data)
        if self._data.has_several:
            return Table(ensemble_tables.plexcitons_in_window(self._data))
        return Table(tables.plexcitons(self._data))

    def modes(self) -> Table:
        """Return a table of the true eigenmodes in use, in the columns of `Particle.modes`.

        With retardation, films or the metal's surface they are the poles of its response, and their
        `weight` is over the whole strength that the mode has without those. With retardation they
        have a `radiative_width_mev`.
        """
        if not self._data.response.has_quanta and not len(self._data.plasmons.energy):
            warn(
                "no_plasmon",
                "No plasmon is listed, since none lies under the top of the optical range.",
            )
        fit_errors.check_tables(self._data)
        check_listed(self._data)
        return Table(tables.modes(self._data.plasmons))

    def couplings(self) -> Table:
        """Return a table of `|g|` in meV, between each state and each quantum of the eigenmodes.

        With several molecules, `molecule` 0 has √Σg² over them, for each `state`. Up to 30 have
        rows of their own. Beyond 64 states in all, only bright modes are listed.
        """
        fit_errors.check_tables(self._data)
        if self._data.has_several:
            return Table(ensemble_tables.couplings(self._data))
        return Table(tables.couplings(self._data.plasmons))

    def shifts(self) -> Table:
        """Return a table of each state's second-order level shift and decay rate, in meV.

        The decay is into the metal, and is a full width.

        The plain columns are from the full response, and `rwa_…` from the RWA. States outside
        the material's range have NaN. With retardation the decay is all that the particle adds,
        radiation included, and there is no RWA. Up to 30 molecules have a row each, for the
        first bright state as if that molecule were alone.
        """
        if self._data.has_several:
            return Table(ensemble_tables.shifts(self._data))
        return Table(tables.shifts(self._data))

    def shifts_by_mode(self) -> Table:
        """Return a table of each eigenmode's part of the full shifts and decay rates, in meV.

        Mode 0 is the sum of all the others.
        """
        self._require_one("shifts_by_mode")
        fit_errors.check_shifts(self._data)
        return Table(tables.shifts_by_mode(self._data))

    def pairs(self) -> Table:
        """Return a table of how the first bright states of up to 30 molecules couple in pairs.

        Each pair is taken at its donor's energy.

        `coupling_mev` is direct and through the structure, with the sign that goes with their
        `dipoles_au`; `shared_decay_mev` is its lossy part. `rate_per_ps` is the golden rule's, with
        the free molecules' lines or bands. It fails where the pair is `coherent`. The `free_…`
        columns are without the structure.
        """
        if not self._data.has_several:
            raise InputError("pairs needs two molecules or more. Give `couple` a list.")
        return Table(ensemble_tables.pairs(self._data))

    def near_field(
        self,
        points_nm: ArrayLike,
        *,
        energy_ev: float,
        polarization: ArrayLike = (1, 0, 0),
        direction: ArrayLike | None = None,
    ) -> Complexes:
        """Return the total field over the incident one: complex, shape (n, 3).

        `points_nm` has the shape (n, 3). The light has the photon energy `energy_ev`, and its field
        lies along `polarization`. With retardation or a substrate it travels along `direction`, by
        default −z, and has the phase zero at the origin.

        The result is the full response, the molecule's own field included, and holds inside the
        metal.
        """
        self._require_one("near_field")
        points = checks.positions_nm("points_nm", points_nm) * NM
        (omega,) = checks.to_hartree([checks.number("energy_ev", energy_ev)], "energy_ev")
        if direction is None and follows_from_alpha(self._data.response, None):  # any will do
            direction = across(checks.unit_vector("polarization", polarization))[0]
        light = self._light(direction, checks.unit_vector("polarization", polarization))
        assert light is not None
        return near_field(self._data, points, omega, light)

    def drive(
        self,
        times_fs: ArrayLike,
        field_au: Callable[[float], float],
        *,
        polarization: ArrayLike = (1, 0, 0),
        states: Iterable[int] | None = None,
    ) -> Table:
        """Return a table of the system's motion in a field of any strength, at `times_fs`.

        The system starts in its ground state. `field_au` gives the real incident field in atomic
        units, carrier included, at a time in fs, and the field lies along `polarization`. `states`
        defaults to those inside the material's range.

        The columns are `time_fs`, `field_au`, `population_N` for each state, and the dipole induced
        in the whole, `dipole_x_au` to `dipole_z_au`. In a weak field that dipole is the full
        response, with all the modes in use.
        """
        from qpcm_chem.coupling.dynamics import driven

        if self.states is None:
            raise InputError("drive needs a molecule.")
        self._require_one("drive")
        self._require_quanta("drive")
        times = checks.rising("times_fs", times_fs)
        field = checks.sampled("field_au", field_au)
        direction = checks.unit_vector("polarization", polarization)
        chosen = None if states is None else checks.indices("states", states, len(self.states))
        found = driven(self._data, chosen, times * FS, lambda at: field(at / FS), direction)
        populations = zip(found.states, found.populations.T, strict=True)
        return Table(
            {"time_fs": times, "field_au": field(times)}
            | {f"population_{state + 1}": x for state, x in populations}
            | {f"dipole_{axis}_au": x for axis, x in zip("xyz", found.dipole.T, strict=True)}
        )

    def to_qutip(
        self,
        *,
        states: Iterable[int] | None = None,
        modes: Iterable[int] | None = None,
        max_quanta: int = 3,
    ) -> QuantumModel:
        """Return a `QuantumModel` of operators, with at most `max_quanta` plasmon quanta in all.

        `states` defaults to all. By default the model holds the brightest plasmon's mode with its
        degenerate partners, and all the other modes are folded into the states' shifts and decay
        rates. With `modes` given, it holds those and nothing else, as in the paper. Needs QuTiP.
        """
        if self.states is None:
            raise InputError("to_qutip needs a molecule.")
        self._require_one("to_qutip")
        self._require_quanta("to_qutip")
        count, mode_count = len(self.states), len(self._data.response.modes)
        levels = list(range(count)) if states is None else checks.indices("states", states, count)
        kept = None if modes is None else checks.indices("modes", modes, mode_count)
        max_quanta = checks.integer("max_quanta", max_quanta, 1, 200)
        fit_errors.check_tables(self._data)
        return QuantumModel(fock_model(self._data, levels, kept, max_quanta))

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the particle with the molecules in place."""
        from qpcm_chem.report.geometry import geometry_figure

        return geometry_figure(self._data.structure.scene, [x._data for x in self._molecules])

    def write_vtu(self, path: files.PathLike) -> None:
        """Save the surface at `path`, with its modes' charges and the transition potentials."""
        charges.write_vtu(path, self._data.response.modes, self._data.molecule)

    def __repr__(self) -> str:
        away = "" if self.gap_nm is None else f" {self.gap_nm:.3g} nm away"
        beside = "" if self.states is None else f", and {len(self.states)} states{away}"
        if len(self._molecules) > 1:
            beside = f", and {len(self._molecules)} molecules{' from' * bool(away)}{away}"
        coupling = "rwa" if self._data.options.rwa else "full"
        coupling += ", retarded" * self._data.options.retardation
        coupling += ", hydrodynamic" * self._data.options.hydrodynamic
        coupling += ", with surface damping" * bool(self._data.options.surface_damping)
        return f"{self.particle}{beside}; {len(self._data.response.modes)} modes, {coupling}"

    def _light(self, direction: ArrayLike | None, polarization: ArrayLike | None) -> Light | None:
        return checked_light(direction, polarization, self._data.structure.scene.plane)

    def _require_one(self, method: str) -> None:
        if len(self._molecules) > 1:
            raise InputError(f"{method} is for one molecule, and there are {len(self._molecules)}.")

    def _require_lines(self, method: str) -> None:
        if self._data.ensemble.bands:
            raise InputError(
                f"{method} needs sharp electronic levels, and these states have bands, from "
                "vibrations, broadening or a measurement. Read the spectrum, or couple the states "
                "without those."
            )

    def _require_quanta(self, method: str) -> None:
        self._require_lines(method)
        if further := further_terms(self._data.structure, self._data.options.physics):
            raise InputError(
                f"{method} needs the quanta of the quasistatic limit, and a response with "
                f"{further} has none. Couple without that."
            )


def couple(
    states: ExcitedStates | Iterable[ExcitedStates] | None,
    particle: Particle,
    *,
    modes: str = "all",
    coupling: str = USUAL_COUPLING,
    linewidth_ev: float = USUAL_LINEWIDTH_EV,
    image_shift: bool = False,
    retardation: bool = False,
    hydrodynamic: bool = False,
    surface_damping: float = 0.0,
) -> CoupledSystem:
    """Return a `CoupledSystem` of molecules, where they stand, and `particle`.

    `states` is one placed molecule, or None for the particle alone. A list of placed molecules,
    alike or not, couples them to each other too.

    `modes` is "all", "dipolar" or "longitudinal". `coupling` is "rwa", the paper's Hamiltonian, or
    "full", the linear response with counter-rotating terms. `linewidth_ev` is the full width of
    every molecular line. `image_shift` adds the static image energy of each state's charge
    distribution to its excitation energy.

    `retardation` goes beyond the quasistatic limit. `hydrodynamic` makes the metals nonlocal, and
    `surface_damping` is Kreibig's A. Each of these three makes the coupling "full".
    """
    several = isinstance(states, Iterable) and not isinstance(states, str)
    molecules: list[Any] = list(states) if several else [states] * (states is not None)  # type: ignore[arg-type]
    if several:
        checks.integer("The number of molecules", len(molecules), 1, checks.MAX_MOLECULES)
    for molecule in molecules:
        checks.instance("states", molecule, ExcitedStates)
    checks.instance("particle", particle, Particle)
    options = checked_options(
        modes, coupling, linewidth_ev, image_shift, retardation, hydrodynamic, surface_damping
    )
    kinds = {x._data.states for x in molecules}
    lines = (isinstance(x.bands.get(n), Measured) for x in kinds for n in range(len(x.energies)))
    if linewidth_ev != USUAL_LINEWIDTH_EV and kinds and all(lines):
        warn(
            "ignored_key",
            "linewidth_ev is ignored, since a measured band has all its width already.",
        )
    return CoupledSystem(molecules, particle, options)
