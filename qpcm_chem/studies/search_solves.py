"""The jobs that a search solves, and what became of them."""

import re

from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError, InputError, blaming, log
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.results.summary import Row, number_at, numbers_in
from qpcm_chem.search.goal import Goal
from qpcm_chem.studies.points import Outcome, Points
from qpcm_chem.workflow.sweep import Point
from qpcm_chem.workflow.varied import Problem


class SearchSolves:
    def __init__(self, problem: Problem, points: Points) -> None:
        self._problem, self._points = problem, points
        self._solved: list[tuple[Point, Outcome]] = []

    def solve(self, nodes: Reals) -> list[ResultRecord | None]:
        new = dict(enumerate(map(self._problem.node, nodes), len(self._solved)))
        stored = self._points.stored({index: x.job for index, x in new.items()})
        outcomes = {index: self._with_goal(x) for index, x in stored.items()}
        todo = {index: x.job for index, x in new.items() if index not in outcomes}
        for index, outcome in self._points.solved(todo):
            outcomes[index] = outcome = self._with_goal(outcome)
            failed = "" if isinstance(outcome, ResultRecord) else f" failed: {outcome}"
            log.info("[%d] %s%s", len(self._solved) + len(outcomes), new[index], failed)
        ended = [outcomes[index] for index in new]
        self._solved += zip(new.values(), ended, strict=True)
        return [x if isinstance(x, ResultRecord) else None for x in ended]

    def first_failure(self) -> str | None:
        failed = (f"At {x}: {y}" for x, y in self._solved if isinstance(y, Exception))
        return next(failed, None)

    def failure(self) -> Exception:
        errors = [x for _, x in self._solved if isinstance(x, Exception)]
        kind = InputError if all(isinstance(x, InputError) for x in errors) else CalculationError
        cause = self.first_failure() or "Nearly all its sizes make no such shape."
        return kind(
            f"{self._problem.job.name}: too few jobs inside the bounds gave a result. {cause}"
        )

    def rows(self) -> list[Row]:
        rows = [{"solve": n} | point.values for n, (point, _) in enumerate(self._solved, 1)]
        for row, (_, outcome) in zip(rows, self._solved, strict=True):
            row["failed"] = not isinstance(outcome, ResultRecord)
            if goal := self._problem.goal:
                row[goal.number] = (
                    number_at(outcome.summary, goal.number)
                    if isinstance(outcome, ResultRecord)
                    else None
                )
        return rows

    def _with_goal(self, outcome: Outcome) -> Outcome:
        """Return a result that lacks the goal's number as a failure, and refuse a misspelt one."""
        goal = self._problem.goal
        if goal is None or isinstance(outcome, Exception):
            return outcome
        if number_at(outcome.summary, goal.number) is not None:
            return outcome
        with blaming(f"{self._problem.job.name}: [goal]"):
            _require_known(goal, outcome)
        hint = " Its peak may lie outside [spectrum]." if "peak_" in goal.number else ""
        return CalculationError(f"the result has no {goal.number}.{hint}")


def _require_known(goal: Goal, result: ResultRecord) -> None:
    """Refuse a name unless it, or a part that would hold it, is null or a shorter list here."""
    section = goal.number.partition(".")[0]
    names = numbers_in(result.summary.get(section), f"{section}.")
    is_null = any(f"{goal.number}.".startswith(f"{x}.") and names[x] is None for x in names)
    general = {re.sub(r"\.\d+", ".1", x) for x in names}
    if names and not is_null and re.sub(r"\.\d+", ".1", goal.number) not in general:
        hint = (
            checks.suggestion(goal.number, general) or f" It has {', '.join(sorted(general)[:12])}."
        )
        raise InputError(f"{goal.number!r} is no number of summary.json.{hint}")
