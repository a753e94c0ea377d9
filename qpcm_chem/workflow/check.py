"""How a job was understood, without computing anything long."""

import math
import os
from pathlib import Path

from scipy.spatial import KDTree

from qpcm_chem.api.handle import unwrap
from qpcm_chem.base import files
from qpcm_chem.base.errors import quiet_progress
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import NM, vector_text
from qpcm_chem.coupling.build import checked_gap
from qpcm_chem.electronic.calculation import TIGHT_BINDING, Calculation
from qpcm_chem.electronic.nuclei import SMILES
from qpcm_chem.molecule.computing import cache_entry, computed
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.molecule.measured import with_measured
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.observables.band_facts import band_facts
from qpcm_chem.observables.system_summary import molecule_facts
from qpcm_chem.plasmon import embedded
from qpcm_chem.report.bands import band_lines
from qpcm_chem.report.photon_text import span_text
from qpcm_chem.report.regions import region_lines
from qpcm_chem.report.sample_text import sizes_text
from qpcm_chem.report.summary_text import labelled, origin_lines, settings_lines
from qpcm_chem.simulation.plan import needs_fit
from qpcm_chem.simulation.simulation import Simulation
from qpcm_chem.workflow.estimates import (
    Cost,
    ensemble_cost,
    films_cost,
    molecule_cost,
    particle_cost,
    retardation_cost,
)
from qpcm_chem.workflow.inputs import CheckedJob, read_inputs
from qpcm_chem.workflow.job import Job, JobSource, load_job
from qpcm_chem.workflow.molecules import Kind
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.sweep import scan_points

_OVERHEAD = Cost(4.0, 4e8)
_USUAL_SIZES = 10  # that a distribution solves


def check_job(source: JobSource, output: Path) -> str:
    """Describe each input, and draw the geometry into the output folder."""
    from qpcm_chem.report.canvas import write_figure
    from qpcm_chem.report.geometry import geometry_figure

    job = load_job(source)
    files.require_writable(output)
    points = len(scan_points(job)) if job.keys.scan else 0
    inputs = read_inputs(job)
    search = _search_lines(job, inputs.shared) if job.keys.vary is not None else []
    keys, simulation = inputs.job.keys, arrangement(inputs)
    structure, options, molecules = (
        simulation.plan.structure,
        simulation.options,
        simulation.molecules,
    )
    mesh, scene, (cautions, galerkin) = (
        structure.mesh,
        structure.scene,
        structure.boundary.preview(),
    )
    for caution in cautions:
        caution.issue()
    lines = [
        *(
            [f"Particle   {scene}" + "".join(f"; {x}" for x in scene.mesh.notes)]
            if not keys.is_alone
            else []
        ),
        *labelled("Regions", [] if keys.is_plain else region_lines(scene)),
        *labelled(
            "Material",
            _material_lines(inputs),
        ),
        *settings_lines(inputs.job.filled_in(), alone=keys.is_alone),
        f"Spectrum   {keys.spectrum.points} points from "
        + span_text(keys.spectrum.start_ev, keys.spectrum.stop_ev, inputs.job.in_nm),
    ]
    costs = [particle_cost(structure, next(iter(inputs.calculations), None))]
    count = simulation.state_count
    if not structure.stack(options.physics).is_plain:
        costs.append(films_cost(mesh))
    if keys.model.retardation:
        costs.append(retardation_cost(mesh, count * len(molecules), keys.spectrum.points))
    ensemble = Ensemble(molecules)
    gap = checked_gap(ensemble, structure, galerkin=galerkin)
    embedding = embedded(structure, ensemble, options.physics)
    hosts = map(scene.name, embedding.kinds)
    epsilons = (
        structure.medium
        * embedding.epsilons(simulation.optics.omega[[0, -1]].mean(keepdims=True))[0]
    )
    notes = "".join(f", inside {name}" for name in hosts) + pending_tilt(inputs)
    if gap is not None and len(molecules) > 1:
        lines.append(_several_line(ensemble, gap) + notes)
        costs.append(ensemble_cost(mesh, len(molecules), count))
    elif keys.is_alone:
        lines.append("Placement  free, in the medium")
    elif gap is not None:
        nuclei, nearest = ensemble.positions, "metal" if scene.is_plain else "nearest surface"
        centre = vector_text(nuclei.mean(axis=0) / NM, ".2f")
        lines.append(f"Placement  {gap / NM:.3g} nm from the {nearest}, at {centre} nm" + notes)
    of_one_size = list(costs)
    for index, kind in enumerate(inputs.kinds):
        first = keys.kinds.index(index)
        lines[-1:-1] = _molecule_lines(kind, molecules[first], options.linewidth, epsilons[first])
    costs += [molecule_cost(x) for x in inputs.calculations if not _is_cached(x)]
    lines += [line for observable in keys.observables for line in observable.description()]
    if (measured := inputs.measurement) is not None:
        title = f"{measured.file}: {len(measured.curve.omega)} points of {measured.quantity}"
        lines += labelled("Measured", [title, measured.curve.read_as])
    if inputs.distribution is not None:
        lines[1:1] = labelled("Sizes", sizes_text(inputs.distribution.facts))
        costs += of_one_size * (_USUAL_SIZES - 1)
    seconds, memory = (
        _OVERHEAD.seconds + sum(c.seconds for c in costs),
        _OVERHEAD.bytes + max(c.bytes for c in costs),
    )
    duration = f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"
    lines.append(f"Estimate   roughly {duration} and {memory / 1e9:.1f} GB for one run")
    lines += [f"Scan       {points} points"] if points else []
    lines += search
    with files.staged_folder(output) as folder:
        write_figure(
            geometry_figure(scene, list(molecules)),
            folder / "geometry.png",
        )
    return "\n".join([*lines, f"Picture    {output / 'geometry.png'}"])


def _search_lines(job: Job, shared: SharedParts) -> list[str]:
    from qpcm_chem.search.refinement import most_solves
    from qpcm_chem.workflow.varied import read_problem

    with collect_warnings(), quiet_progress():  # which the job's own reading has raised
        problem = read_problem(job, shared)
    goal, most = problem.goal, most_solves(len(problem.space.solved_variables))
    aim = "fit the measurement"
    if goal is not None:
        aim = f"{'maximise' if goal.maximize else 'minimise'} {goal.number}"
        aim += ", whose name the first solve checks"
    keys = [f"{x.key} from {x.low:g} to {x.high:g}" for x in problem.space.variables]
    return labelled("Vary", [*keys, f"to {aim}, in at most {most} solves, and often half of that"])


def _molecule_lines(kind: Kind, placed: Molecule, linewidth: float, epsilon: float) -> list[str]:
    if kind.pending is None:
        facts = molecule_facts(kind.molecule, linewidth, epsilon)
        energies = ", ".join(f"{energy:.4g}" for energy in facts["energies_ev"])
        return [f"Molecule   {facts['level']} at {energies} eV", *origin_lines(facts)]
    calculation, keys = kind.pending.calculation, kind.keys
    origins = {"XYZ": f"in {keys.unit}", SMILES: "from the SMILES"}
    origin = origins.get(source := calculation.nuclei.file_format, f"from the {source} file")
    main = f"state {keys.main_state}" if keys.main_state else "the first bright one"
    molecule = placed if (is_cached := _is_cached(calculation)) else None
    if molecule is None and kind.measured is not None:
        molecule = with_measured(None, kind.measured)
    band = molecule and band_facts(molecule, linewidth, epsilon)
    return [
        f"Molecule   {calculation}: {len(calculation.nuclei.numbers)} atoms {origin}, charge "
        f"{calculation.charge}, spin {calculation.spin}",
        f"           {calculation.states} states from {calculation.mol.nao} basis functions"
        + (", with core potentials" if calculation.mol.has_ecp() else "")
        + (", in the cache" if is_cached else "")
        + (f"; {main} goes to {keys.bright_ev:g} eV" if keys.bright_ev else ""),
        *labelled("", _further_steps(calculation)),
        *labelled("Band", band_lines(band) if band else []),
    ]


def _further_steps(calculation: Calculation) -> list[str]:
    """Say what a calculation does beside its states."""
    level = "in GFN2-xTB" if calculation.optimize == TIGHT_BINDING else "at this level"
    steps = [f"the geometry is relaxed first, {level}"] if calculation.optimize else []
    if calculation.raman:
        given = calculation.derivatives
        steps += [f"the modes and Raman tensors are at {given.level if given else 'this level'}"]
    modes = "those modes" if calculation.raman else "GFN2-xTB's modes"
    steps += [f"the bright states get vibrations, on {modes}"] if calculation.vibrations else []
    return steps


def _is_cached(calculation: Calculation) -> bool:
    return os.path.exists(cache_entry(calculation))


def _several_line(ensemble: Ensemble, gap: float) -> str:
    centres = ensemble.centres
    apart = KDTree(centres).query(centres, 2)[0][:, 1].mean()
    away = f", from {gap / NM:.3g} nm away" if math.isfinite(gap) else ""
    return (
        f"Placement  {len(ensemble)} molecules{away}; neighbours are "
        f"{apart / NM:.3g} nm apart on average"
    )


def _material_lines(inputs: CheckedJob) -> list[str]:
    fitted, lines = inputs.fits.needed(inputs.simulation.plan.draft_structure), []
    for material in dict.fromkeys(x.material for x in inputs.fits.materials):
        fate = "poles will be fitted" if material in fitted else "its mean will serve for quanta"
        lines.append(f"{material}; {fate}" if needs_fit(unwrap(material)) else str(material))
    return lines


def arrangement(inputs: CheckedJob) -> Simulation:
    """Return the run's molecules and mesh, but without any tilt if its states are not cached."""
    each = [computed(x, cache=True) if _is_cached(x) else None for x in inputs.calculations]
    return inputs.with_states(each).arranged()


def pending_tilt(inputs: CheckedJob) -> str:
    """Return a note if `arrangement` has to leave the tilt out, and else nothing."""
    is_untilted = all(x.tilt_deg is None for x in inputs.job.keys.placements)
    if is_untilted or all(map(_is_cached, inputs.calculations)):
        return ""
    return "; the molecule is tilted only once a run has computed its states"
