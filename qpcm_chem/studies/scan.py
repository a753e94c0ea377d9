"""Running the points of a scan, here or on Dask, so that none that finished is ever lost."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from typing import Any

from qpcm_chem.api.table import Table
from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError, blaming, log, quiet_progress
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.progress import with_progress
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.molecule.computing import computed, content_key
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.studies.cluster import as_finished, connected, on_workers, submit
from qpcm_chem.studies.compute import compute
from qpcm_chem.studies.job_copy import JobCopy
from qpcm_chem.studies.resuming import KeptResult
from qpcm_chem.studies.scan_files import Outcome, finished_scan
from qpcm_chem.studies.steps import Run
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.job import Job, JobSource, load_job
from qpcm_chem.workflow.molecules import read_calculation
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.sweep import scan_points

_worker = threading.local()


def scan_job(
    job: JobSource, *, output: files.PathLike, scheduler: str | None = None, cache: bool = True
) -> Table:
    """Run a job's scan as `qpcm scan` does, and return the table in scan.csv.

    `job` and `cache` are as in `run_job`. Each point is saved in `output` as it finishes, and a
    repeated call goes on from there. `scheduler` is the address of a Dask scheduler whose workers
    see the same input files. If points fail, the rest are written first, and then CalculationError
    is raised.
    """
    points, folder = scan_points(loaded := load_job(job)), files.require_writable(output)
    copy, shared = JobCopy(loaded, "scan"), SharedParts(cache=cache)
    outcomes: dict[int, Outcome] = {}
    kept: dict[int, KeptResult] = {}
    for index, point in enumerate(points):
        try:
            kept[index] = KeptResult(point.job, folder / "points")
        except InputError as error:
            outcomes[index] = error
            continue
        if result := kept[index].load():
            outcomes[index] = result
    todo = {index: point.job for index, point in enumerate(points) if index not in outcomes}
    log.info("Scan of %d points, %d still to do", len(points), len(todo))
    ending = (
        _locally(todo, shared, folder) if scheduler is None else _on_dask(todo, cache, scheduler)
    )
    for index, outcome in with_progress(ending, len(todo), "point"):
        outcomes[index] = outcome
        if isinstance(outcome, ResultRecord):
            kept[index].save(outcome)
        failed = "" if isinstance(outcome, ResultRecord) else f" failed: {outcome}"
        log.info("[%d/%d] %s%s", len(outcomes), len(points), points[index], failed)
    paths = {index: x.path for index, x in kept.items() if x.path}
    return finished_scan(
        points, [outcomes[index] for index in range(len(points))], paths, folder, copy, shared
    )


def _locally(
    jobs: dict[int, Job], shared: SharedParts, folder: Path
) -> Iterator[tuple[int, Outcome]]:
    molecules: dict[str, Molecule | Exception] = {}

    def states_of(calculation: Calculation) -> Molecule | Exception:
        if (key := content_key(calculation)) not in molecules:
            molecules[key] = _states(calculation, shared.cache)
        return molecules[key]

    for index, job in jobs.items():
        yield index, _point(job, states_of, shared, folder)


def _on_dask(jobs: dict[int, Job], cache: bool, scheduler: str) -> Iterator[tuple[int, Outcome]]:
    with connected(scheduler) as client:
        from distributed import Future

        molecules: dict[str, Any] = {}
        futures = {}
        for index, job in jobs.items():
            try:
                with collect_warnings(), blaming(f"{job.name}: [molecule]"):
                    calculation = read_calculation(job)
            except InputError as error:
                yield index, error
                continue
            key = "" if calculation is None else content_key(calculation)
            if calculation is not None and key not in molecules:
                molecules[key] = _states_on_dask(client, calculation, cache)
            task, states = partial(_point_on_worker, job, client.id, cache), molecules.get(key)
            if isinstance(states, Future):
                futures[submit(client, task, states)] = index
            else:
                futures[submit(client, partial(task, states))] = index
        for future, outcome in as_finished(client, futures):
            yield futures[future], outcome


def _states_on_dask(client: Any, calculation: Calculation, cache: bool) -> Any:
    """Return a future of the states, or the states themselves if their parts are spread."""
    if calculation.raman and calculation.derivatives is None:
        return _states(calculation, cache, partial(on_workers, client))
    return submit(client, partial(_states, calculation, cache))


def _states(
    calculation: Calculation, cache: bool, runner: Runner = in_turn
) -> Molecule | Exception:
    try:
        with collect_warnings():
            return computed(calculation, cache=cache, runner=runner)
    except CancelledError:  # the scheduler is lost, and so is every other point
        raise
    except Exception as error:
        return error


def _point_on_worker(
    job: Job, scan: str, cache: bool, states: Molecule | Exception | None
) -> Outcome:
    """Run one point on a Dask worker.

    A worker keeps its surfaces for one scan only, since files may change between scans.
    """
    if getattr(_worker, "scan", None) != scan:
        _worker.scan, _worker.shared = scan, SharedParts(cache=cache)
    return _point(job, lambda _: states, _worker.shared)


def _point(
    job: Job,
    states_of: Callable[[Calculation], Molecule | Exception | None],
    shared: SharedParts,
    folder: Path | None = None,
) -> Outcome:
    """Run one point. Its inputs are checked before `states_of` is asked for its states."""
    reading = Run()
    try:
        with collect_warnings(), quiet_progress(), reading.step("inputs"):
            inputs = read_inputs(job, shared)
        states = states_of(inputs.calculation) if inputs.calculation else None
        if isinstance(states, Exception):
            return states
        earlier = states.states.facts["warnings"] if states else []
        run = Run(list(dict.fromkeys(earlier + reading.warnings)), reading.timings)
        with collect_warnings(), quiet_progress():
            return compute(inputs, states, run, folder=folder)[1]
    except Exception as error:
        return error
