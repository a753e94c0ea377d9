"""One job, from its inputs to its files."""

from importlib import import_module
from pathlib import Path
from threading import Thread

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.result import Result
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.api.system import CoupledSystem
from qpcm_chem.base import files
from qpcm_chem.base.errors import log
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.molecule.computing import computed
from qpcm_chem.report.charges import modes_that_matter
from qpcm_chem.report.results import results_folder, write_run
from qpcm_chem.workflow.cluster import runner_at
from qpcm_chem.workflow.compute import compute
from qpcm_chem.workflow.inputs import CheckedJob, read_inputs
from qpcm_chem.workflow.job import JobSource, load_job
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.steps import Run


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
    folder. `pictures` adds geometry.png, modes.png and surface.vtu. `cache` reuses excited states
    and pole fits from earlier runs. `scheduler` is the address of a Dask scheduler, whose workers
    then compute the molecule, the parts of its Raman tensors, and the sizes of a distribution.
    """
    run = Run()
    inputs = checked_inputs(job, output, run, cache=cache)
    with runner_at(scheduler) as runner, inputs.fitting_ahead():
        states = molecular_states(inputs, run, runner)
        if output is not None:
            preload_plotting()
        system, result = compute(inputs, states, run, runner)
    if output is not None:
        with results_folder(output) as folder:
            write_result(result, folder)
            if pictures:
                _write_pictures(system, folder)
    return result


def checked_inputs(
    job: JobSource, output: files.PathLike | None, run: Run, *, cache: bool
) -> CheckedJob:
    with run.step("inputs"):
        loaded = load_job(job)
        if output is not None:
            files.require_writable(output)
        return read_inputs(loaded, SharedParts(cache=cache))


def molecular_states(
    inputs: CheckedJob, run: Run, runner: Runner = in_turn
) -> ExcitedStates | None:
    with run.step("molecule"):
        return (
            inputs.given
            if inputs.calculation is None
            else ExcitedStates(
                computed(inputs.calculation, cache=inputs.shared.cache, runner=runner)
            )
        )


def preload_plotting() -> None:
    """Import matplotlib while the particle's linear algebra leaves the interpreter idle."""
    Thread(target=import_module, args=["qpcm_chem.report.canvas"]).start()


def write_result(result: Result, folder: Path) -> None:
    """Write all of a result's files into a folder."""
    overlay = result.measurement
    write_run(result.spectrum, result.summary, {} if overlay is None else overlay.columns, folder)


def _write_pictures(system: CoupledSystem, folder: Path) -> None:
    from qpcm_chem.report.canvas import write_png
    from qpcm_chem.report.mode_plots import modes_figure

    log.info("Drawing the geometry and the modes")
    write_png(system.plot(), folder / "geometry.png")
    if len(unwrap(system).structure.mesh):
        modes, chosen = modes_that_matter(unwrap(system))
        if len(chosen):
            write_png(modes_figure(modes, chosen), folder / "modes.png")
        system.write_vtu(folder / "surface.vtu")
