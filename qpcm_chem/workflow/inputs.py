"""From a job's keys to checked objects. Nothing here takes long."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.material import MAX_POLES, Material, PoleFit
from qpcm_chem.api.options import (
    DOWNWARD,
    LINEWIDTHS_EV,
    checked_emission,
    checked_light,
    checked_options,
)
from qpcm_chem.api.particle import Particle
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.api.surface import Surface
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import blaming, collect_warnings, log, warn
from qpcm_chem.base.machine import require_memory
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.emission import EmissionOptions, require_all_modes
from qpcm_chem.coupling.system import CouplingOptions
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.molecule.states import model_emitter
from qpcm_chem.molecule.xyz import read_xyz
from qpcm_chem.plasmon.retardation import require_within_reach
from qpcm_chem.plasmon.waves import Light
from qpcm_chem.surface.scripts import is_model
from qpcm_chem.workflow.estimates import particle_cost
from qpcm_chem.workflow.job import MODEL_EMITTER_KEYS, Job, MoleculeKeys

Made = TypeVar("Made")

_FLAT_REFINEMENT = 2.5  # flat triangles need shorter edges for a usable answer


class SharedParts:
    """The last few surfaces and materials, which the points of a scan or comparison share.

    `cache` says whether fits and states may come from the cache on disk.
    """

    def __init__(self, *, cache: bool = True) -> None:
        self.cache = cache
        self._items: OrderedDict[str, tuple[Any, list[str]]] = OrderedDict()

    def get(self, key: object, make: Callable[[], Made], *, keep: int = 4) -> Made:
        name = repr(key)
        if name not in self._items:
            with collect_warnings() as raised:
                self._items[name] = make(), raised
        self._items.move_to_end(name)
        while len(self._items) > keep:
            self._items.popitem(last=False)
        item, raised = self._items[name]
        for message in raised:
            warn(message)
        return item


@dataclass(frozen=True, eq=False)
class CheckedJob:
    job: Job
    shared: SharedParts
    calculation: Calculation | None
    surface: Surface
    material: Material
    options: CouplingOptions
    energies_ev: Reals
    dipoles: ExcitedStates | None  # a model emitter, in the place of a calculation
    light: Light | None
    emission: EmissionOptions | None

    def particle(self, surface: Surface) -> Particle:
        medium = self.job.keys.particle.medium_epsilon
        return Particle(surface, self.material, medium_epsilon=medium, fit=self.fit())

    def fit(self) -> PoleFit | None:
        """A table or a formula is fitted over the spectrum and the optical range."""
        if self.material.poles is not None:
            return None
        keys, (low, high) = self.job.keys.material, self.energies_ev[[0, -1]]
        usual = unwrap(self.material).optical_range_ev
        with blaming(f"{self.job.name}: [material]"):
            return self.material.fit(
                range_ev=keys.range_ev or (min(low, usual[0]), max(high, usual[1])),
                tolerance=keys.fit_tolerance,
                max_poles=MAX_POLES if keys.max_poles is None else keys.max_poles,
                cache=self.shared.cache,
            )

    def arranged(
        self, states: ExcitedStates, *, tilt: bool = True
    ) -> tuple[ExcitedStates, Surface]:
        """The molecule in place, and the surface, meshed again around it if Gmsh made it."""
        placed, surface = self.placed(states, self.surface, tilt), self.surface
        keys = self.job.keys.particle
        if keys.mesh is None or is_model(keys.mesh):
            surface = read_surface(self.job, self.shared, placed.positions_nm)
            placed = self.placed(states, surface, tilt)
        return placed, surface

    def nuclei_only(self) -> ExcitedStates:
        """Stands in for the states before they exist. With a tilt about a fixed position the
        orientation is still unknown, so only the centre can be checked."""
        assert self.calculation is not None
        keys = self.job.keys.placement
        only_centre = keys and keys.position_nm and keys.tilt_deg is not None
        nuclei = None if only_centre else self.calculation.nuclei
        return ExcitedStates(model_emitter(np.ones(1), np.zeros((1, 3)), nuclei))

    def placed(self, states: ExcitedStates, surface: Surface, tilt: bool) -> ExcitedStates:
        keys = self.job.keys.placement
        with blaming(f"{self.job.name}: [placement]"):
            if keys is None:
                clearances(unwrap(surface), unwrap(states).positions)
                return states
            options = keys.model_dump(exclude=set() if tilt else {"tilt_deg", "roll_deg"})
            return states.placed(surface, **options)


def read_inputs(job: Job, shared: SharedParts | None = None) -> CheckedJob:
    """Read and check everything that can be checked before the first long step."""
    shared, keys = shared or SharedParts(), job.keys
    with blaming(f"{job.name}: [material]"):
        material = shared.get((job.folder, keys.material), lambda: _material(job))
    with blaming(f"{job.name}: [spectrum]"):
        job, energies = _energies(job, material)
    molecule = keys.molecule or MoleculeKeys(xyz="")
    with blaming(f"{job.name}: [molecule]"):
        calculation = read_calculation(job)
        dipoles = _dipoles(molecule)
        checks.number("linewidth_ev", molecule.linewidth_ev, *LINEWIDTHS_EV)
    with blaming(f"{job.name}: [model]"):
        model = keys.model
        options = checked_options(
            model.modes,
            model.coupling_in_use,
            molecule.linewidth_ev,
            model.image_shift,
            model.retardation,
        )
    with blaming(f"{job.name}: [light]"):
        light = None
        if keys.light is not None:
            light = checked_light(**keys.light.model_dump()) or checked_light(DOWNWARD, None)
    with blaming(f"{job.name}: [emission]"):
        emission = _emission(
            job, material, calculation.states if calculation else len(dipoles or ())
        )
        if emission is not None:
            require_all_modes(options)
    surface = read_surface(job, shared, None)
    with blaming(f"{job.name}: [particle]"):
        Particle(surface, material, medium_epsilon=keys.particle.medium_epsilon)
        require_memory(
            particle_cost(unwrap(surface), calculation).bytes, "This mesh", "Use fewer tesserae."
        )
        if options.retardation:
            asked = np.append(energies * EV, (emission and emission.excitation) or 0)
            require_within_reach(unwrap(surface), keys.particle.medium_epsilon, asked)
    inputs = CheckedJob(
        job, shared, calculation, surface, material, options, energies, dipoles, light, emission
    )
    if dipoles is not None:
        inputs.placed(dipoles, surface, tilt=True)
    elif calculation is not None:
        inputs.placed(inputs.nuclei_only(), surface, tilt=False)
    elif keys.placement is not None:
        warn("[placement] is ignored, since the job has no [molecule].")
    return inputs


def read_calculation(job: Job) -> Calculation | None:
    keys = job.keys.molecule
    if keys is None or keys.xyz is None:
        return None
    nuclei = read_xyz(files.locate(keys.xyz, "molecules", job.folder), keys.unit, keys.frame)
    unused = {"xyz", "unit", "frame"} | MODEL_EMITTER_KEYS
    return Calculation(nuclei, **keys.model_dump(exclude=unused))


def _dipoles(keys: MoleculeKeys) -> ExcitedStates | None:
    if keys.dipoles is None:
        return None
    return ExcitedStates.point_dipoles(
        energies_ev=[state.energy_ev for state in keys.dipoles],
        dipoles_au=[state.dipole_au for state in keys.dipoles],
    )


def _emission(job: Job, material: Material, states: int) -> EmissionOptions | None:
    if job.keys.emission is None:
        return None
    options = checked_emission(**job.keys.emission.model_dump(), states=states)
    if options.excitation is not None:
        unwrap(material).check_range(np.array([options.excitation]))
    return options


def _material(job: Job) -> Material:
    keys = job.keys.material
    if keys.file is not None:
        material = Material.read(files.locate(keys.file, folder=job.folder), columns=keys.columns)
    elif keys.poles is not None:
        material = Material.from_poles(keys.poles, range_ev=keys.range_ev)
    elif keys.drude_lorentz is not None:
        material = Material.drude_lorentz(**keys.drude_lorentz.model_dump())
    else:
        material = Material.named(str(keys.name))
    unused = keys.given("fit_tolerance", "max_poles") + (
        keys.given("range_ev") if keys.poles is None else []
    )
    if material.poles is not None and unused:
        warn(f"material.{unused[0]} is ignored: {material.name} has its own poles.")
    return material


def _energies(job: Job, material: Material) -> tuple[Job, Reals]:
    """An end of the spectrum that the job leaves open is kept inside the material's range."""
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
                f"The spectrum runs from {clipped.start_ev:.4g} to {clipped.stop_ev:.4g} eV, "
                f"to stay within {material.name}."
            )
        keys = clipped
    energies = np.linspace(keys.start_ev, keys.stop_ev, keys.points).round(12)
    unwrap(material).check_range(energies * EV)
    return replace(job, keys=job.keys.model_copy(update={"spectrum": keys})), energies


def read_surface(job: Job, shared: SharedParts, near_nm: Reals | None) -> Surface:
    keys, wanted = job.keys.particle, job.keys.model.surface

    def make() -> Surface:
        refinement = keys.refinement
        if keys.mesh is None or is_model(keys.mesh):
            log.info(
                "Meshing the %s%s",
                keys.shape or "model",
                "" if near_nm is None else " around the molecule",
            )
            refinement = checks.number(
                "refinement", 1.0 if refinement is None else refinement, 0.25, 50
            )
            refinement = min(50, refinement * _FLAT_REFINEMENT) if wanted == "flat" else refinement
        options: dict[str, Any] = {"refinement": refinement, "refine_near_nm": near_nm}
        if keys.mesh is not None:
            surface = Surface.read(
                files.locate(keys.mesh, "meshes", job.folder),
                unit=keys.unit,
                region=keys.region,
                **options,
            )
        else:
            sizes = keys.model_dump(include={"size_nm", "rounding_nm", "dimer_gap_nm"})
            surface = Surface.shape(str(keys.shape), **sizes, **options)
        return (
            surface if wanted is None else surface.flat() if wanted == "flat" else surface.curved()
        )

    identity = (
        job.folder,
        keys.model_dump(exclude={"medium_epsilon"}),
        wanted,
        None if near_nm is None else near_nm.tolist(),
    )
    with blaming(f"{job.name}: [particle]"):
        return shared.get(identity, make)
