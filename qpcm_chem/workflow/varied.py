"""The tables [vary] and [goal]: from bounds to the jobs that a search solves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming, quiet_progress
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.observables.registry import OBSERVABLES
from qpcm_chem.results.summary import Summary
from qpcm_chem.sample.measurement import CROSS_SECTIONS
from qpcm_chem.search.goal import Goal
from qpcm_chem.search.space import Space, Variable, cloud, written
from qpcm_chem.workflow.inputs import CheckedJob, read_inputs
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.sweep import Point, dotted, point_of, require_free_sizes
from qpcm_chem.workflow.varied_sizes import SIZE, SPREAD, VariedSizes

_MOST_KEYS = 5
_FIXED_TABLES = ("spectrum", "measurement", "map")  # which say where to look, and not what is there
_LINEAR = ("_deg", "relative_spread", "position_nm")  # even between positive bounds
_NO_GOALS = ("job", "timings_s", "versions", "warnings", "notices", "format_version")


@dataclass(frozen=True, eq=False)
class Problem:
    """A job's search, read and checked. With no `goal`, it is a fit of the measurement."""

    job: Job
    goal: Goal | None
    space: Space
    inputs: CheckedJob  # of a trial near the middle
    sizes: VariedSizes

    @property
    def derived(self) -> dict[str, Callable[[Reals], float]]:
        return {"aspect_ratio": self.sizes.aspect_ratio} if self.sizes.has_aspect_ratio else {}

    def trial(self, places: Reals) -> Point:
        return point_of(self.job, written(self.space.variables, places))

    def node(self, places: Reals) -> Point:
        """Return a job to solve. That of a fit needs no measurement, but keeps its energies."""
        values = written(self.space.solved_variables, places)
        if self.goal is not None:
            return point_of(self.job, values)
        dropped = ["measurement"]
        if self.space.solved_variables is not self.space.variables:
            dropped.append("distribution")
        content = {key: x for key, x in self.job.written().items() if key not in dropped}
        ends = self.inputs.job.keys.spectrum.model_dump(include={"start_ev", "stop_ev", "points"})
        keys = type(self.job.keys).model_validate(content | {"spectrum": ends})
        return point_of(replace(self.job, keys=keys, in_nm=self.inputs.job.in_nm), values)


def read_problem(job: Job, shared: SharedParts) -> Problem:
    if job.keys.vary is None:
        raise InputError(
            f"{job.name}: the table [vary] is missing. Add it, with bounds such as "
            "particle.size_nm = [20, 80], or use `qpcm run` for one job."
        )
    with blaming(f"{job.name}: [goal]"):
        goal = _goal(job)
    with blaming(f"{job.name}: [vary]"):
        variables = [_variable(*x) for x in dotted(job.keys.vary)]
        if not 1 <= len(variables) <= _MOST_KEYS:
            raise InputError(
                f"it needs 1 to {_MOST_KEYS} keys with their bounds, such as "
                f"particle.size_nm = [20, 80], and has {len(variables)}."
            )
        require_free_sizes(job, [x.key for x in variables], "varied")
        middle = np.full(len(variables), 0.5)
        for variable in variables:
            _require_real(job, variable)
        sizes = VariedSizes(point_of(job, written(variables, middle)).job, variables)
        middle = _nearest_shape(middle, sizes)
    inputs = read_inputs(point_of(job, written(variables, middle)).job, shared)
    _check_bounds(job, variables, middle, sizes, shared)
    measured = inputs.measurement
    if goal is None and inputs.distribution and measured and measured.quantity in CROSS_SECTIONS:
        return Problem(job, goal, sizes.shared_space(inputs.distribution.sizes), inputs, sizes)
    space = Space(
        variables, variables, lambda x: (x[None], np.ones(1)), lambda x: x, sizes.has_shape
    )
    return Problem(job, goal, space, inputs, sizes)


def _goal(job: Job) -> Goal | None:
    if (keys := job.keys.goal) is None:
        if job.keys.measurement is None:
            raise InputError(
                "it is missing, and so is a [measurement] to fit. Add one, or a goal such as "
                'maximize = "emission.brightness".'
            )
        return None
    goal = Goal(keys.maximize or keys.minimize or "", keys.maximize is not None)
    section, *parts = goal.number.split(".")
    if "0" in parts:
        raise InputError(f"{goal.number!r} is no number of summary.json, whose lists count from 1.")
    tables = [*(x.name for x in OBSERVABLES), "measurement", "distribution"]
    known = [x for x in dict.fromkeys([*tables, *Summary.__annotations__]) if x not in _NO_GOALS]
    if section not in known:
        owners = [x.name for x in OBSERVABLES if section in x.quantities]
        hint = (
            f" Did you mean '{owners[0]}.{section}'?"
            if owners
            else checks.suggestion(section, known)
        )
        raise InputError(f"{goal.number!r} is no number of summary.json.{hint}")
    if section in tables and not job.keys.given(section):
        raise InputError(f"{goal.number} needs the table [{section}]. Add it.")
    return goal


def _variable(key: str, bounds: Any) -> Variable:
    if key.startswith(_FIXED_TABLES):
        raise InputError(f"{key} cannot be varied, since it is no part of the sample or its light.")
    is_pair = isinstance(bounds, list | tuple) and len(bounds) == 2
    if not is_pair or not all(
        isinstance(x, int | float) and not isinstance(x, bool) for x in bounds
    ):
        raise InputError(f"{key} needs its two bounds, as in [10, 40].")
    low, high = sorted(checks.real_array(key, bounds, (2,)).tolist())
    if high - low <= 1e-6 * max(abs(low), abs(high)):
        raise InputError(f"{key} has equal bounds. Give it its value in the job instead.")
    if low <= 0 and key.startswith(SIZE):
        raise InputError(f"{key} has the bound {low:g}, but a size must be positive.")
    if high >= 1 and key.startswith(SPREAD):
        raise InputError(f"{key} has the bound {high:g}, but is a share, such as 0.1 for 10 %.")
    return Variable(key, low, high, low > 0 and not any(x in key for x in _LINEAR))


def _require_real(job: Job, variable: Variable) -> None:
    try:
        point_of(job, {variable.key: variable.value(0.5)})
    except InputError as error:
        raise InputError(
            f"{error} Only a real number can be varied, such as one of a list, as in "
            "particle.size_nm.1. Scan any other key."
        ) from None


def _nearest_shape(middle: Reals, sizes: VariedSizes) -> Reals:
    trials = np.vstack([middle, cloud(len(middle))])
    for trial in trials[np.argsort(np.linalg.norm(trials - middle, axis=1))]:
        if sizes.has_shape(trial):
            return np.asarray(trial)
    return middle  # whose reading then names the cause


def _check_bounds(
    job: Job, variables: list[Variable], middle: Reals, sizes: VariedSizes, shared: SharedParts
) -> None:
    """Refuse a bound that no job can have. Sizes may overlap, as a length and a width do."""
    for number, variable in enumerate(variables):
        for end in (0, 1):
            trial = np.where(np.arange(len(middle)) == number, end, middle)
            if sizes.has_shape(trial):
                where = f"{job.name}: [vary]: at the bound {variable.key} = {variable.value(end):g}"
                with blaming(where), collect_warnings(), quiet_progress():
                    read_inputs(
                        replace(point_of(job, written(variables, trial)).job, name="job"), shared
                    )
