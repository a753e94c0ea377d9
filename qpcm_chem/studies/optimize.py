"""The values of a job's [vary] that fit its measurement, or that reach its goal."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from qpcm_chem.api.optimum import Optimum
from qpcm_chem.api.result import Result
from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.observables.registry import OBSERVABLES, printed_lines
from qpcm_chem.report.optimum_text import optimum_lines, optimum_methods
from qpcm_chem.results.columns import from_rows, write_csv
from qpcm_chem.results.summary import Row
from qpcm_chem.search.findings import findings
from qpcm_chem.search.goal import Goal, GoalLandscape
from qpcm_chem.search.landscape import Landscape, Solves
from qpcm_chem.search.misfit import Misfit
from qpcm_chem.search.refinement import TooFewSolves, most_solves, search
from qpcm_chem.studies.compute import compute
from qpcm_chem.studies.folder import results_folder, write_figures, write_json
from qpcm_chem.studies.job_copy import JobCopy
from qpcm_chem.studies.points import Points, points_at
from qpcm_chem.studies.publishing import publish, warnings_of
from qpcm_chem.studies.run import write_run
from qpcm_chem.studies.search_solves import SearchSolves
from qpcm_chem.studies.steps import Run
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.job import Job, JobSource, load_job
from qpcm_chem.workflow.key_labels import key_labels
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.varied import Problem, read_problem

BEST = "best"  # the folder of the best job's own run


def optimize_job(
    job: JobSource,
    *,
    output: files.PathLike | None = None,
    scheduler: str | None = None,
    cache: bool = True,
) -> Optimum:
    """Search the bounds of a job's [vary] as `qpcm optimize` does, and return its `Optimum`.

    The search fits the [measurement], unless the job has a [goal]. `job` and `cache` are as in
    `run_job`. Files are written only if `output` names a folder, where each solve is kept as it
    ends, so that a repeated call goes on from there. `scheduler` is as in `scan_job`.
    """
    loaded, shared = load_job(job), SharedParts(cache=cache)
    folder = None if output is None else files.require_writable(output)
    with collect_warnings():  # those that hold for the best job are raised by its run
        problem = read_problem(loaded, shared)
    copy = None if folder is None else JobCopy(loaded, "optimize")
    with points_at(scheduler, folder, shared) as points:
        nodes = SearchSolves(problem, points)
        log.info(
            "The search takes at most %d solves", most_solves(len(problem.space.solved_variables))
        )
        try:
            found = search(problem.space, nodes.solve, partial(_landscape, problem))
        except TooFewSolves:
            raise nodes.failure() from None
        with serial_blas():
            best = problem.trial(found.survey.chosen)
        log.info("Running the best job: %s", best)
        best_job = replace(best.job, text=None)
        best_copy = None if folder is None else JobCopy(best_job, "run")
        system, result = _run(best_job, points, shared, folder)
    log.info("Finding the intervals")
    with collect_warnings() as raised, serial_blas():
        facts = findings(found, problem.goal, problem.derived, result, nodes.first_failure())
    labels = dict(
        zip(facts["values"], key_labels(facts["values"], result.summary["job"]), strict=True)
    )
    facts |= {"labels": labels, "goal_label": problem.goal and _label(problem.goal)}
    optimum = Optimum(facts | {"notices": [x.record for x in raised]}, result)
    if folder is not None and copy is not None and best_copy is not None:
        with results_folder(folder) as scratch:
            write_run(system, result, best_copy, scratch / BEST, folder / BEST)
            _write(optimum, nodes.rows(), scratch)
            lines = [*optimum_lines(optimum.summary), "", "The best job", *printed_lines(result)]
            doubts = [*(x.with_code for x in raised), *warnings_of(result)]
            publish(copy, scratch, folder, result, lines, doubts, optimum_methods(optimum.summary))
    for notice in raised:
        notice.issue()
    return optimum


def _label(goal: Goal) -> str:
    section, _, name = goal.number.partition(".")
    titles = (x.title(name) for x in OBSERVABLES if x.name == section and name in x.quantities)
    return next(titles, goal.number)


def _landscape(problem: Problem, solves: Solves, earlier: Reals | None) -> Landscape:
    if problem.goal is not None:
        return GoalLandscape(problem.goal, solves)
    assert problem.inputs.measurement is not None
    return Misfit(problem.inputs.measurement, solves, earlier)


def _run(
    job: Job, points: Points, shared: SharedParts, folder: Path | None
) -> tuple[System, Result]:
    run, states = Run(), list[Molecule]()
    with run.step("inputs"):
        inputs = read_inputs(job, shared)
    with run.step("molecule"):
        for found in map(points.states_of, inputs.calculations):
            if isinstance(found, Exception):
                raise found
            states.append(found)
            for notice in found.states.facts["warnings"]:
                notice.issue()
    return compute(inputs, states, run, points.runner, folder)


def _write(optimum: Optimum, solves: list[Row], scratch: Path) -> None:
    write_json(optimum.summary, scratch / "optimum.json")
    write_csv(from_rows(solves), scratch / "solves.csv")
    for name, table in optimum.tables.items():
        write_csv(table.columns, scratch / f"{name}.csv")
    write_figures(optimum.figures(), scratch)
