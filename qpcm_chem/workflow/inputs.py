"""From a job's keys to checked objects. Nothing here takes long."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qpcm_chem.api.distribution import Distribution
from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.material import MAX_POLES, Material, PoleFit, fit_settings
from qpcm_chem.api.options import (
    LINEWIDTHS_EV,
    USUAL_COUPLING,
    checked_aperture,
    checked_emission,
    checked_light,
    checked_options,
    checked_raman,
)
from qpcm_chem.api.particle import Particle, drafted, outline, with_fitter
from qpcm_chem.api.plan import takes_constant
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.machine import require_memory
from qpcm_chem.base.notices import collect_warnings, warn
from qpcm_chem.base.units import EV, NM
from qpcm_chem.coupling.build import options_for, require_options
from qpcm_chem.coupling.emission import EmissionOptions, require_all_modes
from qpcm_chem.coupling.fluorescence import NO_FLUORESCENCE
from qpcm_chem.coupling.optics import require_optics
from qpcm_chem.coupling.raman.lines import require_raman
from qpcm_chem.coupling.raman.scatterers import RamanOptions, raman_modes
from qpcm_chem.coupling.system import NO_SHIFT_IN_SOLVENT, CouplingOptions, require_own_densities
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.material.dielectric import Dielectric, constant, several
from qpcm_chem.material.fits import searching_ahead
from qpcm_chem.molecule.ensemble import Ensemble, mesh_guides
from qpcm_chem.molecule.measured import MeasuredState
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon import Aperture, Light, Structure, embedded, require_known
from qpcm_chem.report.photon_text import span_text
from qpcm_chem.sample.overlay import Measurement
from qpcm_chem.workflow.estimates import particle_cost
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.molecule_keys import MoleculeKeys
from qpcm_chem.workflow.molecules import (
    in_its_solvent,
    read_band,
    read_calculation,
    read_given_states,
    with_bands,
    with_charge_and_spin,
)
from qpcm_chem.workflow.placing import placed, placed_nuclei
from qpcm_chem.workflow.sample import (
    read_distribution,
    read_measurement,
    require_overlap,
    require_room,
)
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.structures import JobMaterial, read_materials, read_particle

_STRUCTURE = {"particle", "material", "shell", "body", "substrate"}


@dataclass(frozen=True, eq=False)
class CheckedJob:
    """A job's inputs, read and checked."""

    job: Job
    shared: SharedParts
    calculation: Calculation | None
    materials: list[JobMaterial]
    particle: Particle
    draft: Structure  # of that particle, before it is meshed for its gaps and the molecule
    options: CouplingOptions
    energies_ev: Reals
    given: ExcitedStates | None  # states that need no calculation, with their bands
    measured: MeasuredState | None
    light: Light | None
    aperture: Aperture | None
    emission: EmissionOptions | None
    raman: RamanOptions | None
    distribution: Distribution | None
    measurement: Measurement | None

    def takes_constant(self, material: Material) -> bool:
        """Tell whether this material's mean over the spectrum serves for quanta."""
        low, high = self.energies_ev[[0, -1]]
        return not self.draft.is_one_metal and takes_constant(unwrap(material), (low, high))

    def fit(self, material: Material) -> PoleFit | None:
        """Return a table's or a formula's poles, and raise that fit's warnings."""
        if (keys := self._fit_keys(material)) is None:
            return None
        with blaming(self._table_of(material)):
            return material.fit(**keys, cache=self.shared.cache)

    def fits_needed(self) -> dict[Dielectric, tuple[tuple[float, float], float, int]]:
        """Check the keys of every pole fit, and return each one's range, aim and most poles."""
        needed = {}
        for material in dict.fromkeys(x.material for x in self.materials):
            if (keys := self._fit_keys(material)) is not None:
                with blaming(self._table_of(material)), collect_warnings():  # `fit` raises them
                    needed[unwrap(material)] = fit_settings(unwrap(material), **keys)
        return needed

    @contextmanager
    def fitting_ahead(self) -> Iterator[None]:
        """Search for the poles of every fit on other cores, beside the steps in the block."""
        with ExitStack() as searches:
            for data, settings in self.fits_needed().items():
                searches.enter_context(searching_ahead(data, *settings, cache=self.shared.cache))
            yield

    def _fit_keys(self, material: Material) -> dict[str, Any] | None:
        """Return the arguments of a fit over the spectrum and the optical range, if it has one."""
        data, (low, high) = unwrap(material), self.energies_ev[[0, -1]]
        if material.poles is not None or data.is_constant or self.takes_constant(material):
            return None
        keys = next(x.keys for x in self.materials if x.material is material)
        usual = data.optical_range_ev
        return {
            "range_ev": keys.range_ev or (min(low, usual[0]), max(high, usual[1])),
            "tolerance": keys.fit_tolerance,
            "max_poles": MAX_POLES if keys.max_poles is None else keys.max_poles,
        }

    def _table_of(self, material: Material) -> str:
        table = next(x.table for x in self.materials if x.material is material)
        return f"{self.job.name}: [{table}]"

    def finished(self, computed: ExcitedStates | None) -> ExcitedStates | None:
        """Return the job's states with their bands: the `computed` ones, or else those it gives."""
        if self.calculation is None or computed is None or (keys := self.job.keys.molecule) is None:
            return self.given
        with blaming(f"{self.job.name}: [molecule]"):
            return with_bands(keys, computed, self.measured)

    def placed(self, states: ExcitedStates | None) -> list[Molecule]:
        """Return the molecules placed in the draft; before their states exist, as nuclei alone."""
        job, scene, calculation = self.job, self.draft.scene, self.calculation
        if job.keys.ensemble is not None:
            scene = outline(self.particle)
        if states is not None:
            return placed(job, unwrap(states), scene)
        if calculation is None:
            return []
        keys = job.keys.model_dump(include=_STRUCTURE | {"placement", "ensemble"})
        identity = (
            job.folder,
            keys,
            calculation.nuclei.numbers.tolist(),
            calculation.nuclei.positions.tolist(),
        )
        return self.shared.get(
            "nuclei", identity, lambda: placed_nuclei(job, calculation.nuclei, scene)
        )

    def arranged(self, states: ExcitedStates | None) -> tuple[list[ExcitedStates], Particle]:
        """Return the placed molecules, and the particle, meshed again around them if it can be."""
        molecules = self.placed(states)
        near = mesh_guides(Ensemble(tuple(molecules)), self.draft.scene) / NM if molecules else None
        window = (float(self.energies_ev[0]), float(self.energies_ev[-1]))

        def make() -> Particle:
            particle = self.particle
            if near is not None and self.job.keys.is_plain:
                particle = read_particle(self.job, self.shared, self.materials, near)
            elif near is not None:
                particle = particle.refined_near(near)
            return with_fitter(particle, self.fit, window)

        keys = self.job.keys.model_dump(include=_STRUCTURE | {"model"})
        identity = self.job.folder, keys, window, None if near is None else near.tolist()
        particle = self.shared.get("structure", identity, make)
        with blaming(self.job.name):
            scene = unwrap(particle).scene
        if states is not None and scene.mesh is not self.draft.scene.mesh:
            molecules = placed(self.job, unwrap(states), scene, molecules)
        return list(map(ExcitedStates, molecules)), particle


def read_inputs(job: Job, shared: SharedParts | None = None) -> CheckedJob:
    """Read and check everything that can be checked before the first long step."""
    shared, keys = shared or SharedParts(), job.keys
    materials = read_materials(job, shared)
    together = several(
        tuple(dict.fromkeys(unwrap(x.material) for x in materials)) or (constant(1),)
    )
    job, distribution = read_distribution(job)
    job, measurement = read_measurement(job, together)
    with blaming(f"{job.name}: [spectrum]"):
        job, energies = _energies(job, together)
    require_overlap(job, measurement, energies)
    molecule = keys.molecule or MoleculeKeys(xyz="")
    with blaming(f"{job.name}: [molecule]"):
        calculation = read_calculation(job)
        job, given = with_charge_and_spin(job, calculation), read_given_states(job, shared)
        job = in_its_solvent(job, given)
        checks.number("linewidth_ev", molecule.linewidth_ev, *LINEWIDTHS_EV)
        measured = read_band(job, shared)
        if keys.molecule is not None and calculation is None:
            given = with_bands(keys.molecule, given, measured)
    with blaming(f"{job.name}: [model]"):
        model = keys.model
        options = checked_options(
            model.modes,
            model.coupling if "coupling" in model.model_fields_set else USUAL_COUPLING,
            molecule.linewidth_ev,
            model.image_shift,
            model.retardation,
            model.hydrodynamic,
            model.surface_damping,
        )
        if given is not None and options.image_shift:
            require_own_densities(unwrap(given))
        if calculation is not None and calculation.solvent and options.image_shift:
            raise InputError(NO_SHIFT_IN_SOLVENT)
        if keys.has_several_molecules:
            require_options(options)
    with blaming(f"{job.name}: [collection]"):
        aperture = checked_aperture(**keys.collection.model_dump()) if keys.collection else None
    with blaming(f"{job.name}: [emission]"):
        count = calculation.states if calculation else len(given or ())
        emission = _emission(job, together, count, aperture)
        if emission is not None:
            require_all_modes(options)
            if measured is not None and measured.band.fluorescence is None and not emission.state:
                raise InputError(NO_FLUORESCENCE)
    particle = read_particle(job, shared, materials)
    with blaming(f"{job.name}: [particle]"):
        draft = drafted(particle)
        require_memory(particle_cost(draft, calculation).bytes, "This mesh", "Use fewer tesserae.")
        asked = np.append(energies * EV, (emission and emission.excitation) or 0)
        require_known(draft, replace(options.physics, mode_set="all"), asked)
    with blaming(f"{job.name}: [model]"):
        draft.require_mode_set(options.mode_set)
        options = options_for(draft, options)
        if not options.rwa:
            full = job.keys.model.model_copy(update={"coupling": "full"})
            job = replace(job, keys=job.keys.model_copy(update={"model": full}))
    with blaming(f"{job.name}: [light]"):
        light = None
        if keys.light is not None:
            light = checked_light(**keys.light.model_dump(), plane=draft.scene.plane, one_wave=True)
            require_optics(draft, energies * EV, light, None)
    with blaming(f"{job.name}: [collection]"):
        require_optics(draft, energies * EV, None, aperture)
    with blaming(f"{job.name}: [raman]"):
        raman = (
            None
            if keys.raman is None
            else checked_raman(**keys.raman.model_dump(), aperture=aperture)
        )
        if raman is not None:
            require_raman(draft, options, raman)
            if given is not None:
                raman_modes(unwrap(given).states)
    inputs = CheckedJob(
        job,
        shared,
        calculation,
        materials,
        particle,
        draft,
        options,
        energies,
        given,
        measured,
        light,
        aperture,
        emission,
        raman,
        distribution,
        measurement,
    )
    inputs.fits_needed()
    if keys.molecule is not None:
        molecules = inputs.placed(given)
        with blaming(f"{job.name}: [placement]"):
            embedded(draft, Ensemble(tuple(molecules)), options.physics)
    elif keys.placement is not None:
        warn("ignored_key", "[placement] is ignored, since the job has no [molecule].")
    if keys.material is not None and not keys.needs_material:
        warn("ignored_key", "[material] is ignored, since every part has a material of its own.")
    if distribution is not None:
        require_room(job, distribution.sizes, lambda sized: read_inputs(sized, shared))
    return inputs


def _emission(
    job: Job, material: Dielectric, states: int, aperture: Aperture | None
) -> EmissionOptions | None:
    if job.keys.emission is None:
        return None
    options = checked_emission(**job.keys.emission.model_dump(), states=states, aperture=aperture)
    if options.excitation is not None:
        material.check_range(np.array([options.excitation]))
    return options


def _energies(job: Job, material: Dielectric) -> tuple[Job, Reals]:
    """Return the job and its energies, with any end that it leaves open inside the data."""
    in_nm = job.in_nm or bool(job.keys.spectrum.given("start_nm", "stop_nm"))
    keys, (low, high) = job.keys.spectrum.in_ev(), material.range_ev
    ends = {"start_ev": max(keys.start_ev, low), "stop_ev": min(keys.stop_ev, high)}
    ends = {
        k: v
        for k, v in ends.items()
        if k not in keys.model_fields_set and abs(v - getattr(keys, k)) > 1e-9
    }
    clipped = keys.model_copy(update=ends)
    if ends and clipped.start_ev < clipped.stop_ev:
        if any(abs(end - getattr(keys, key)) > 0.005 for key, end in ends.items()):
            warn(
                "spectrum_narrowed",
                f"The spectrum runs from {span_text(clipped.start_ev, clipped.stop_ev, in_nm)}, "
                f"to stay within {material.name}.",
            )
        keys = clipped
    energies = np.linspace(keys.start_ev, keys.stop_ev, keys.points).round(12)
    material.check_range(energies * EV, in_nm=in_nm)
    return replace(job, keys=job.keys.model_copy(update={"spectrum": keys}), in_nm=in_nm), energies
