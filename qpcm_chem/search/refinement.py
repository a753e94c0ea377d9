"""Solving where the interpolation is in doubt, until the optima and their intervals settle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.search.kriging import Kriging
from qpcm_chem.search.landscape import Landscape, Solves
from qpcm_chem.search.space import Space, cloud
from qpcm_chem.search.survey import Survey

_DOUBT = 0.3  # allowances, by which a trial that is as good as the best may be in doubt
_STILL = 0.01  # the excess of the last round's best trial
_STEADY, _STEADY_ROUNDS = 0.05, 4  # of an interval, by which its ends may move in so many rounds
_FAR = 3.0  # allowances
_NEARBY = 0.07  # rms, in the unit cube
_CONTENDERS = 100  # of the cloud's best trials, whose doubt is found
_GRID = 1000  # steps of a node along each key, so that rounding leads a resumed search nowhere else


class Search(NamedTuple):
    survey: Survey
    is_settled: bool


def most_solves(keys: int) -> int:
    return 10 + 10 * keys + 2 * keys**2


def search(
    space: Space,
    solve: Callable[[Reals], list[ResultRecord | None]],
    landscape_of: Callable[[Solves, Reals | None], Landscape],
) -> Search:
    """Survey the landscape after each round of solves, given the best trial of the one before."""
    keys = len(space.solved_variables)
    solves = Solves(space, np.empty((0, keys)), [], np.empty((0, keys)))
    everywhere, first = cloud(keys), 4 + 3 * keys
    while len(solves.nodes) < first and _spent(solves) < most_solves(keys):
        tried = Kriging.unsolved(keys).with_nodes([*solves.nodes, *solves.failed])
        count = min(first - len(solves.nodes), most_solves(keys) - _spent(solves))
        nodes = tried.further(everywhere, np.ones(len(everywhere)), count, space.has_shape)
        if (more := _with_nodes(solves, nodes, solve)) is None:
            break
        solves = more
    if len(solves.nodes) < keys + 2:
        raise TooFewSolves
    hints: list[Reals] = []
    intervals: list[Reals] = []  # of each round
    while True:
        with serial_blas():
            survey = Survey(landscape_of(solves, hints[0] if hints else None), hints)
            trials, needs = _needs(survey)
            has_moved = not hints or survey.strict.excess(hints[0]) > _STILL
            is_settled = needs.max() <= 1 and not has_moved
            log.info(
                "The best of %d solves so far gives %.4g",
                _spent(solves),
                survey.landscape.shown(survey.least),
            )
            room = most_solves(keys) - _spent(solves)
            intervals.append(survey.region.intervals)
            if is_settled or room <= 0:
                break
            nodes = _next_nodes(survey, trials, needs, min(max(keys, 2), room))
        hints = [*survey.optima, *np.concatenate(survey.region.ends)[:, : survey.keys]]
        if (more := _with_nodes(solves, nodes, solve)) is None:
            is_settled = bool(needs.max() <= 1)
            break
        solves = more
    return Search(survey, is_settled or _is_steady(survey, intervals, trials[needs > 1]))


class TooFewSolves(Exception):
    """Nearly all the jobs between the bounds have failed."""


def _spent(solves: Solves) -> int:
    return len(solves.nodes) + len(solves.failed)


def _is_steady(survey: Survey, intervals: list[Reals], in_doubt: Reals) -> bool:
    """Tell whether the last rounds have left the intervals alone, with no doubt far from them.

    The meshes' own noise leaves a doubt that no further solve removes.
    """
    moves = np.ptp(intervals[-_STEADY_ROUNDS:], axis=0).max(axis=1)
    return (
        len(intervals) >= _STEADY_ROUNDS
        and bool((moves <= _STEADY * np.ptp(intervals[-1], axis=1)).all())
        and all(survey.strict.excess(x) < _FAR for x in in_doubt)
    )


def _needs(survey: Survey) -> tuple[Reals, Reals]:
    """Return the trials that matter, and each one's doubt over what it may have.

    A poor trial may be in doubt by half of what parts it from the good ones. That doubt is only
    an estimate, so each optimum and each end of an interval also needs a solve nearby.
    """
    region, solves = survey.region, survey.landscape.solves
    named = [*survey.optima, *np.concatenate(region.ends)]
    trials = [*named, *survey.trials[:_CONTENDERS]]
    excesses = np.array([region.excess(x) for x in trials])
    allowed = np.maximum(_DOUBT, (excesses - 1) / 2)
    allowed[: len(survey.optima)] = np.maximum(_DOUBT, excesses[: len(survey.optima)] / 10)
    doubts = np.array([region.landscape.doubt(x) for x in trials]) / survey.allowance
    needs = np.nan_to_num(doubts / allowed, nan=1e3, posinf=1e3)
    places = np.array([x[: survey.keys] for x in trials])
    for n, trial in enumerate(places[: len(named)]):
        needs[n] = max(needs[n], _distance(solves.nodes, solves.space.typical(trial)) / _NEARBY)
    return places, needs


def _next_nodes(survey: Survey, trials: Reals, needs: Reals, count: int) -> list[Reals]:
    """Return the best trial's own node and those of lonely ones, or else what cuts doubts most."""
    solves, kriging = survey.landscape.solves, survey.landscape.kriging
    targets, weights = [], []
    for trial, need in zip(trials, needs, strict=True):
        nodes, shares = solves.space.members(trial)
        targets.append(nodes)
        weights.append(shares * min(need, 30) ** 2 / (shares @ kriging.at(nodes)[1] ** 2 + 1e-30))
    chosen: list[Reals] = []
    in_doubt = trials[np.argsort(-needs)][: (needs > 1).sum()]
    for trial, nearby in ((survey.best, _NEARBY / 10), *((x, _NEARBY) for x in in_doubt)):
        node = solves.space.typical(trial)
        if len(chosen) < count and _distance(np.vstack([solves.nodes, *chosen]), node) > nearby:
            chosen.append(node)
    places, weight = np.vstack(targets), np.concatenate(weights) + 1e-300
    return chosen + kriging.with_nodes(chosen).further(
        places, weight, count - len(chosen), solves.can_solve
    )


def _distance(nodes: Reals, node: Reals) -> float:
    return float(np.sqrt(((nodes - node) ** 2).mean(axis=1)).min())


def _with_nodes(
    solves: Solves, wanted: list[Reals], solve: Callable[[Reals], list[ResultRecord | None]]
) -> Solves | None:
    """Return the solves with these nodes too, or None if none is new."""
    known = {tuple(x) for x in (*solves.nodes, *solves.failed)}
    rounded = dict.fromkeys(tuple(np.round(x * _GRID) / _GRID) for x in wanted)
    if not len(nodes := np.array([x for x in rounded if x not in known])):
        return None
    results = solve(nodes)
    has_one = np.array([x is not None for x in results])
    return Solves(
        solves.space,
        np.vstack([solves.nodes, nodes[has_one]]),
        solves.results + [x for x in results if x is not None],
        np.vstack([solves.failed, nodes[~has_one]]),
    )
