"""A job at each point of its [scan]."""

from qpcm_chem.api.table import Table
from qpcm_chem.base import files
from qpcm_chem.base.errors import log
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.studies.curves import potential_curves
from qpcm_chem.studies.job_copy import JobCopy
from qpcm_chem.studies.points import points_at
from qpcm_chem.studies.scan_files import finished_scan
from qpcm_chem.workflow.job import JobSource, load_job
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.sweep import scan_points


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
    job_copy, shared = JobCopy(loaded, "scan"), SharedParts(cache=cache)
    with points_at(scheduler, folder, shared) as solver:
        outcomes = solver.stored({index: x.job for index, x in enumerate(points)})
        todo = {index: x.job for index, x in enumerate(points) if index not in outcomes}
        log.info("Scan of %d points, %d still to do", len(points), len(todo))
        for index, outcome in solver.solved(todo):
            outcomes[index] = outcome
            failed = "" if isinstance(outcome, ResultRecord) else f" failed: {outcome}"
            log.info("[%d/%d] %s%s", len(outcomes), len(points), points[index], failed)
        ended = [outcomes[index] for index in range(len(points))]
        curves = potential_curves(points, ended, solver.states_of)
    paths = {index: x.path for index, x in solver.kept.items() if x.path}
    return finished_scan(points, ended, curves, paths, folder, job_copy, shared)
