"""One job, from its inputs to its files."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from threading import Thread

from qpcm_chem.api.result import Result
from qpcm_chem.base import files
from qpcm_chem.base.errors import log
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.computing import computed
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.observables.plasmons.charges import modes_that_matter, write_vtu
from qpcm_chem.observables.registry import printed_lines
from qpcm_chem.studies.cluster import runner_at
from qpcm_chem.studies.compute import compute
from qpcm_chem.studies.folder import results_folder, write_figures, write_geometry, write_result
from qpcm_chem.studies.job_copy import JobCopy
from qpcm_chem.studies.publishing import publish, warnings_of
from qpcm_chem.studies.steps import Run
from qpcm_chem.workflow.inputs import CheckedJob, read_inputs
from qpcm_chem.workflow.job import Job, JobSource, load_job
from qpcm_chem.workflow.shared import SharedParts


def run_job(
    job: JobSource,
    *,
    output: files.PathLike | None = None,
    cache: bool = True,
    pictures: bool = False,
    scheduler: str | None = None,
) -> Result:
    """Run a job as `qpcm run` does, and return its `Result`.

    `job` is a job file, or a dict with the same tables. Files are written only if `output` names a
    folder, where a distribution also keeps its sizes, so that a repeated call goes on from there.
    `pictures` adds modes.png and surface.vtu. `cache` reuses excited states
    and pole fits from earlier runs. `scheduler` is the address of a Dask scheduler, whose workers
    then compute the molecule, the parts of its Raman tensors, and the sizes of a distribution.
    """
    run = Run()
    given, inputs = checked_inputs(job, output, run, cache=cache)
    copy = None if output is None else JobCopy(given, "run")
    with runner_at(scheduler) as runner, inputs.fitting_ahead():
        states = molecular_states(inputs, run, runner)
        if output is not None:
            preload_plotting()
        system, result = compute(inputs, states, run, runner, folder_of(output))
    if output is not None and copy is not None:
        with results_folder(output) as folder:
            if pictures and len(system.structure.mesh):
                _write_modes(system, folder)
            write_run(system, result, copy, folder, files.as_path(output))
    return result


def write_run(system: System, result: Result, copy: JobCopy, scratch: Path, folder: Path) -> None:
    """Write a run's files into `scratch`, from which they will move into `folder`."""
    write_result(result, scratch)
    write_geometry(system.structure.scene, system.ensemble.molecules, scratch)
    publish(copy, scratch, folder, result, printed_lines(result), warnings_of(result))


def checked_inputs(
    job: JobSource, output: files.PathLike | None, run: Run, *, cache: bool
) -> tuple[Job, CheckedJob]:
    """Return the job as it was given, and with its inputs read."""
    with run.step("inputs"):
        loaded = load_job(job)
        if output is not None:
            files.require_writable(output)
        return loaded, read_inputs(loaded, SharedParts(cache=cache))


def folder_of(output: files.PathLike | None) -> Path | None:
    return None if output is None else files.as_path(output)


def molecular_states(inputs: CheckedJob, run: Run, runner: Runner = in_turn) -> list[Molecule]:
    """Return the states that a job computes."""
    with run.step("molecule"):
        return [computed(x, cache=inputs.shared.cache, runner=runner) for x in inputs.calculations]


def preload_plotting() -> None:
    """Import matplotlib while the particle's linear algebra leaves the interpreter idle."""
    Thread(target=import_module, args=["qpcm_chem.report.canvas"]).start()


def _write_modes(system: System, folder: Path) -> None:
    from qpcm_chem.observables.plasmons.figures import modes_figure

    log.info("Drawing the modes")
    modes, chosen = modes_that_matter(system)
    if len(chosen):
        write_figures({"modes": modes_figure(modes, chosen)}, folder)
    write_vtu(folder / "surface.vtu", system.response.modes, system.molecule)
