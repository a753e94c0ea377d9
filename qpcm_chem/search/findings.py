"""What a search has found, as the plain data of optimum.json, and what it doubts."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.results.columns import plain
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.results.summary import Row, number_at
from qpcm_chem.search.goal import Goal
from qpcm_chem.search.misfit import SHIFT_ERROR_EV, WIDTH_ERROR, Misfit
from qpcm_chem.search.refinement import Search
from qpcm_chem.search.region import Region, is_at_bound
from qpcm_chem.search.space import STEP, written
from qpcm_chem.search.survey import Survey

FORMAT_VERSION = 1

_WIDEST_LOG = 3.0  # over which a derived number may range, as a key does over its bounds
_POOR = 0.15  # misfit


def findings(
    search: Search,
    goal: Goal | None,
    derived: Mapping[str, Callable[[Reals], float]],
    best: ResultRecord,
    failure: str | None,
) -> Row:
    """Return the facts, given the run of the survey's chosen trial and the cause of any failure."""
    survey, landscape = search.survey, search.survey.landscape
    variables, chosen = landscape.solves.space.variables, survey.chosen
    keys, cost = [x.key for x in variables], landscape.cost_of(best)
    values = written(variables, chosen)
    region, ends = survey.region, survey.region.intervals
    trades = region.trades()
    # An interval may end only because a key that it trades with has reached its bound.
    held = {
        a for x in trades for a, b in (x[:2], x[1::-1]) if is_at_bound(region.ends[a, :, b]).any()
    }
    ends = np.column_stack([np.minimum(ends[:, 0], chosen), np.maximum(ends[:, 1], chosen)])
    ends = np.clip(ends + np.array([-STEP, STEP]) / 2, 0, 1)  # so that rounding narrows none
    facts: Row = {
        "format_version": FORMAT_VERSION,
        "values": values,
        "intervals": {x.key: list(map(x.written, y)) for x, y in zip(variables, ends, strict=True)},
        "undetermined": [keys[n] for n in region.open_keys],
        "bounded_by_others": [keys[n] for n in sorted(held.difference(region.open_keys))],
        "trades": [{"keys": [keys[a], keys[b]], "correlation": x} for a, b, x in trades],
        "goal": goal and goal.number,
        "maximize": bool(goal and goal.maximize),
        "best": number_at(best.summary, goal.number) if goal else landscape.shown(cost),
        "limit": landscape.shown(survey.least + survey.allowance),
        "other_optima": [_optimum(survey, x) for x in survey.optima[1:]],
    }
    facts |= _derived(survey, derived, best)
    facts |= {"solves": len(landscape.solves.nodes), "failed": len(landscape.solves.failed)}
    facts["bounds"] = {x.key: [x.low, x.high] for x in variables}
    facts["known_errors"] = None
    if isinstance(region.landscape, Misfit) and (share := region.landscape.known_errors):
        facts["known_errors"] = {
            "shift_mev": 1e3 * share * SHIFT_ERROR_EV,
            "width": share * WIDTH_ERROR,
        }
    facts["real_sample_intervals"] = _real_sample_intervals(survey)
    facts["profiles"] = {x.key: _profile(survey, n) for n, x in enumerate(variables)}
    if isinstance(landscape, Misfit):
        facts["least_misfit"] = _optimum(survey, survey.best)
        facts["fitted"] = {name: x.tolist() for name, x in landscape.fitted(best).items()}
    _check(search, facts, abs(cost - landscape.cost(chosen)) / survey.allowance, failure)
    return facts


def _optimum(survey: Survey, trial: Reals) -> Row:
    return {
        "values": written(survey.landscape.solves.space.variables, trial),
        "best": survey.landscape.shown(survey.landscape.cost(trial)),
        "is_as_good": survey.strict.excess(trial) <= 1,
    }


def _real_sample_intervals(survey: Survey) -> Row | None:
    """Return the intervals with the plasmons' full errors, if the fit's own allow for less.

    A size can absorb a slightly wrong medium so well that only noise is left to see.
    """
    misfit = survey.region.landscape
    if not isinstance(misfit, Misfit) or misfit.known_errors == 1:
        return None
    if (loose := misfit.as_of_real_sample()) is None:
        return None
    pairs = zip(misfit.solves.space.variables, survey.loosened(loose).intervals, strict=True)
    return {x.key: list(map(x.written, ends)) for x, ends in pairs}


def _derived(
    survey: Survey, numbers: Mapping[str, Callable[[Reals], float]], best: ResultRecord
) -> Row:
    """Return the numbers that follow from the keys, and their intervals."""
    facts: Row = {"aspect_ratio": None, "particles_per_ml": None, "volume_fraction": None}
    facts |= {name: number_at(best.summary, f"measurement.{name}") for name in facts}
    intervals, landscape = {}, survey.region.landscape
    scaled = landscape.derived if isinstance(landscape, Misfit) else {}
    for name, number in {**numbers, **scaled}.items():
        value = facts[name] = facts[name] or number(survey.chosen)
        ends = survey.region.extremes(partial(_measure, number))
        logs = np.clip(np.log([number(x) / value for x in ends]), [-np.inf, 0], [0, np.inf])
        if isinstance(landscape, Misfit) and name in scaled:
            logs = np.hypot(logs, landscape.scale_error(survey.allowance)) * [-1, 1]
        intervals[name] = (value * np.exp(logs)).tolist()
    return facts | {"derived_intervals": intervals}


def _measure(number: Callable[[Reals], float], trial: Reals) -> float:
    return float(np.log(number(trial)) / _WIDEST_LOG)


def _profile(survey: Survey, key: int) -> Row:
    variable = survey.landscape.solves.space.variables[key]

    def of(region: Region) -> Row:
        places, costs = region.profile(key)
        shown = [plain(survey.landscape.shown(x)) for x in costs]
        return {"value": list(map(variable.value, places)), "best": shown}

    loose = None if survey.region is survey.strict else of(survey.region)
    return of(survey.strict) | {
        "with_known_errors": loose,
        "is_logarithmic": variable.is_logarithmic,
    }


def _check(search: Search, facts: Row, surprise: float, failure: str | None) -> None:
    """`surprise` is how far the best job's run is from its interpolation, in allowances."""
    survey, is_fit = search.survey, facts["goal"] is None
    if not search.is_settled or surprise > 1:
        warn(
            "search_unsettled",
            "After {solves} solves the interpolation between them is still rough, so the intervals "
            "are too, and a better optimum may be missed. Narrow the bounds, or vary fewer keys.",
            solves=facts["solves"],
        )
    if failure:
        warn(
            "search_failures",
            "{failed} solves failed, and the values around them are left out. {_cause}",
            failed=facts["failed"],
            _cause=failure,
        )
    for key in survey.pressed_keys:
        variable = survey.landscape.solves.space.variables[key]
        warn(
            "at_bound",
            "The optimum presses against the bound {key} = {bound:g}, so a better one lies beyond "
            "it, and the intervals may miss it. Widen that bound if you can.",
            key=variable.key,
            bound=variable.value(round(survey.best[key])),
        )
    if is_fit and facts["best"] > _POOR:
        warn(
            "poor_fit",
            "The best fit still differs from the measurement by {misfit:.0%} of its peak, so the "
            "job lacks something that the sample has, and its values may mean little.",
            misfit=facts["best"],
        )
    if any(x["is_as_good"] for x in facts["other_optima"]):
        warn(
            "second_optimum",
            "A second, distinct optimum is as good as the first. The intervals span both, and the "
            "values between them may be poor.",
        )
