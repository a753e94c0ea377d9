"""From a job's keys to its checked simulation. Nothing here takes long."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from qpcm_chem.api.distribution import Distribution
from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.particle import plan_of
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import blaming
from qpcm_chem.base.machine import require_memory
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.material.dielectric import Dielectric, constant, several
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.report.photon_text import span_text
from qpcm_chem.sample.measurement import Measurement
from qpcm_chem.simulation.model import USUAL_LINEWIDTH_EV, Model
from qpcm_chem.simulation.optics import Optics, checked_aperture, checked_light
from qpcm_chem.simulation.placement import Copies, Placement
from qpcm_chem.simulation.simulation import Simulation
from qpcm_chem.workflow.estimates import particle_cost
from qpcm_chem.workflow.fits import JobFits
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.molecules import Kind, read_kinds
from qpcm_chem.workflow.sample import (
    read_distribution,
    read_measurement,
    require_overlap,
    require_room,
)
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.structures import read_materials, read_particle

_STRUCTURE = {"particle", "material", "shell", "body", "substrate", "model"}
_SYSTEM = _STRUCTURE | {"molecule", "placement", "ensemble", "spectrum", "light", "collection"}


@dataclass(frozen=True, eq=False)
class CheckedJob:
    """A job's inputs, read and checked."""

    job: Job
    shared: SharedParts
    simulation: Simulation
    fits: JobFits
    kinds: list[Kind]
    distribution: Distribution | None
    measurement: Measurement | None

    @property
    def calculations(self) -> list[Calculation]:
        return [x.pending.calculation for x in self.kinds if x.pending]

    @property
    def system_identity(self) -> object:
        """What jobs share if they differ only in their observables' keys."""
        job, observables = self.job, [x.name for x in self.job.keys.observables]
        return job.folder, job.in_nm, job.keys.model_dump(include=_SYSTEM), observables

    def fitting_ahead(self) -> AbstractContextManager[None]:
        return self.fits.searching(self.simulation.plan.draft_structure)

    def with_states(self, computed: Sequence[Molecule | None]) -> Simulation:
        """Return the simulation with the states of its `calculations`, and with their bands."""
        found = {}
        for kind, molecule in zip((x for x in self.kinds if x.pending), computed, strict=True):
            if molecule is not None:
                with self.simulation.blaming(kind.table):
                    found[kind.molecule.states] = kind.with_bands(molecule)
        return self.simulation.with_states(found) if found else self.simulation


def read_inputs(job: Job, shared: SharedParts | None = None) -> CheckedJob:
    """Read and check everything that can be checked before the first long step."""
    shared = shared or SharedParts()
    materials = read_materials(job, shared)
    together = several(
        tuple(dict.fromkeys(unwrap(x.material) for x in materials)) or (constant(1),)
    )
    job, distribution = read_distribution(job)
    job, measurement = read_measurement(job, together)
    with blaming(f"{job.name}: [spectrum]"):
        job, energies = _energies(job, together)
    require_overlap(job, measurement, energies)
    job, kinds = read_kinds(job, shared)
    fits = JobFits(job.name, materials, (float(energies[0]), float(energies[-1])), shared.cache)
    simulation = _simulation(job, shared, fits, energies, kinds)
    _check(job, shared, simulation, fits)
    if not simulation.options.rwa:
        job = job.with_keys("model", coupling="full")
    if distribution is not None:
        require_room(job, distribution.sizes, lambda sized: read_inputs(sized, shared))
    return CheckedJob(job, shared, simulation, fits, kinds, distribution, measurement)


def _simulation(
    job: Job,
    shared: SharedParts,
    fits: JobFits,
    energies_ev: Reals,
    kinds: list[Kind],
) -> Simulation:
    keys, light, aperture, coating = job.keys, None, None, None
    with blaming(f"{job.name}: [model]"):
        model = Model(**keys.model.model_dump(exclude_unset=True, exclude={"surface"}))
    identity = job.folder, keys.model_dump(include=_STRUCTURE), fits.window_ev
    plan = shared.get(
        "plan", identity, lambda: fits.in_plan(plan_of(read_particle(job, shared, fits.materials)))
    )
    with blaming(f"{job.name}: [light]"):
        if keys.light is not None:
            light = checked_light(**keys.light.model_dump(), plane=plan.draft.plane, one_wave=True)
    with blaming(f"{job.name}: [collection]"):
        if keys.collection is not None:
            aperture = checked_aperture(**keys.collection.model_dump())
    placements = tuple(
        Placement(**x.model_dump(exclude_unset=True, exclude={"molecule"})) for x in keys.placements
    )
    with blaming(f"{job.name}: [ensemble]"):
        if keys.ensemble is not None:
            coating = Copies(**keys.ensemble.model_dump()).coating(placements[0])
    return Simulation(
        plan,
        tuple(kinds[x].molecule for x in keys.kinds),
        placements,
        coating,
        model,
        next(
            (x.linewidth_ev for x in keys.molecules if x.source != "measured"), USUAL_LINEWIDTH_EV
        ),
        Optics(energies_ev, light, aperture, job.in_nm),
        {x.molecule.states: x.pending for x in kinds if x.pending},
        job_name=job.name,
        cache=shared.cache,
    )


def _check(job: Job, shared: SharedParts, simulation: Simulation, fits: JobFits) -> None:
    keys, calculations = job.keys, [x.calculation for x in simulation.pending.values()]
    with simulation.blaming("particle"):
        structure = simulation.plan.draft_structure
        memory = particle_cost(structure, next(iter(calculations), None)).bytes
        require_memory(memory, "This mesh", "Use fewer tesserae.")
    simulation.check()
    for observable in keys.observables:
        with simulation.blaming(observable.name):
            observable.check(simulation)
    for first, second in combinations(keys.observables, 2):
        for key in set(first.shared_keys) & set(second.shared_keys):
            if (values := [getattr(x, key) for x in (first, second)])[0] != values[1]:
                warn(
                    "keys_differ",
                    f"{key} is {values[0]} in [{first.name}], but {values[1]} in [{second.name}]. "
                    "Each table takes its own, so give it in both.",
                )
    for material in fits.needed(structure):
        fits.settings(material)
    if calculations and len(keys.molecules) == 1:  # whose coat is slow to lay, and often the same
        nuclei = calculations[0].nuclei.numbers.tolist(), calculations[0].nuclei.positions.tolist()
        places = keys.model_dump(include=_STRUCTURE | {"placement", "ensemble"})
        shared.get("places", (job.folder, places, nuclei), simulation.check_places)
    elif keys.molecule is not None:
        simulation.check_places()
    elif keys.placement is not None:
        warn("ignored_key", "[placement] is ignored, since the job has no [molecule].")
    if keys.material is not None and not keys.needs_material:
        warn("ignored_key", "[material] is ignored, since every part has a material of its own.")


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
