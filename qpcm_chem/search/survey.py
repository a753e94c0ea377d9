"""A landscape's optima, and the trials that are as good as the best within its allowance."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Reals
from qpcm_chem.search.landscape import Landscape
from qpcm_chem.search.space import cloud

Measure = Callable[[Reals], float]  # of a trial, on a scale like that of the unit cube

AT_BOUND = 2e-3

_STARTS, _MOST_OPTIMA = 8, 4
_APART, _BARRIER = 0.03, 0.25  # of two distinct optima: in the cube, and in allowances
_HOLD = 2e-3  # the slack of a measure that is held at a value
_TRADING = 0.8  # correlation
_PROFILE_POINTS = 21


class Survey:
    """A trial's *excess* is its cost over the least one, in allowances. Up to 1, it is as good."""

    def __init__(self, landscape: Landscape, hints: Sequence[Reals]) -> None:
        self.landscape, self.keys = landscape, len(landscape.solves.space.variables)
        possible = [x for x in (*hints, *cloud(self.keys)) if landscape.solves.can_try(x)]
        self.trials = np.array(possible)
        self.costs = np.array([landscape.cost(x) for x in possible])
        count = min(2 * self.keys + 2, len(possible))
        nearest = KDTree(self.trials).query(self.trials, range(1, count + 1))[1]
        lowest = np.flatnonzero(self.costs <= self.costs[nearest].min(axis=1))
        starts = self.trials[lowest[np.argsort(self.costs[lowest])[:_STARTS]]]
        unit = landscape.allowance(starts[0])
        minima = sorted((landscape.descend(x, unit) for x in starts), key=landscape.cost)
        self.best = minima[0]
        self.least, self.allowance = landscape.cost(self.best), landscape.allowance(self.best)
        self.optima = [self.best]
        for trial in minima[1:]:
            is_near = landscape.is_worth_naming(landscape.cost(trial), self.least, self.allowance)
            if is_near and all(self._are_distinct(x, trial) for x in self.optima):
                self.optima.append(trial)
        del self.optima[_MOST_OPTIMA:]
        self._as_good = [x for x in minima if self.excess(x) <= 1]
        self._as_good += list(self.trials[self.costs <= self.least + self.allowance])

    def excess(self, trial: Reals) -> float:
        return (self.landscape.cost(trial) - self.least) / self.allowance

    @cached_property
    def ends(self) -> Reals:
        """The trials at the two ends of each key's interval, as (keys, 2, keys)."""
        return np.array([self.extremes(_key(n)) for n in range(self.keys)])

    @property
    def intervals(self) -> Reals:
        return np.array([x[:, n] for n, x in enumerate(self.ends)])

    @property
    def open_keys(self) -> list[int]:
        """The keys whose interval reaches a bound."""
        return np.flatnonzero((np.abs(self.intervals - 0.5) > 0.5 - AT_BOUND).any(axis=1)).tolist()

    @cached_property
    def chosen(self) -> Reals:
        """The best trial, with its open keys drawn to their middles as far as its bias allows.

        Along a valley that the data do not close, the model's error alone sets the least cost.
        """
        share = self.landscape.bias(self.best) / self.allowance
        if not (keys := self.open_keys) or not share:
            return self.best
        weight = np.sqrt(share / len(keys))
        return self.landscape.descend(
            self.best, self.allowance, lambda x: weight * (2 * x[keys] - 1)
        )

    def trades(self) -> list[tuple[int, int, float]]:
        """Return the pairs of keys that move together along their intervals, and how closely."""
        moves = self.ends[:, 1] - self.ends[:, 0]
        shares = moves / (moves.diagonal() + 1e-12)
        pairs = [
            (a, b, min(shares[a, b], shares[b, a], key=abs))
            for a, b in combinations(range(self.keys), 2)
        ]
        return [(a, b, float(np.clip(x, -1, 1))) for a, b, x in pairs if abs(x) > _TRADING]

    def extremes(self, measure: Measure) -> list[Reals]:
        """Return the trials that are as good as the best, with the least and greatest measure."""
        values = [measure(x) for x in self._as_good]
        starts = self._as_good[np.argmin(values)], self._as_good[np.argmax(values)]
        found = [self._end(measure, x, sign) for x, sign in zip(starts, (-1, 1), strict=True)]
        self._as_good += found
        return found

    def profile(self, key: int) -> tuple[Reals, Reals]:
        """Return places along one key, and at each the least cost over the other keys."""
        low, high = self.intervals[key]
        near = np.linspace(low - (high - low) / 2, high + (high - low) / 2, 13).clip(0, 1)
        points = _PROFILE_POINTS if self.keys > 1 else 5 * _PROFILE_POINTS
        places = np.unique([*np.linspace(0, 1, points), *near, *(x[key] for x in self.optima)])
        known = [*self.optima, *self.ends[key]]
        costs = np.full(len(places), np.nan)
        for n in np.argsort(np.abs(places - self.best[key])):
            starts = np.array([*known, *self.trials[np.argsort(self.costs)[:20]]])
            starts = starts[np.argsort(np.abs(starts[:, key] - places[n]))[:8]]
            starts[:, key] = places[n]
            if possible := list(filter(self.landscape.solves.can_try, starts)):
                known.append(self._held(_key(key), places[n], min(possible, key=self.excess)))
                places[n], costs[n] = known[-1][key], self.landscape.cost(known[-1])
        return np.sort(places), costs[np.argsort(places)]

    def _are_distinct(self, better: Reals, worse: Reals) -> bool:
        """Tell whether a ridge parts two minima, even where the other keys follow its valleys."""
        if np.abs(better - worse).max() < _APART:
            return False
        direction = (worse - better) / np.linalg.norm(worse - better)
        for share in (0.5, 0.75, 0.25, 0.9):
            if not self.landscape.solves.can_try(between := better + share * (worse - better)):
                return True
            relaxed = self._held(
                lambda x: float(x @ direction), float(between @ direction), between
            )
            if self.excess(relaxed) > self.excess(worse) + _BARRIER:
                return True
        return False

    def _held(self, measure: Measure, value: float, start: Reals) -> Reals:
        if self.keys == 1 and abs(measure(start) - value) < 1e-12:
            return start
        return self.landscape.descend(
            start, self.allowance, lambda x: np.array([(measure(x) - value) / _HOLD])
        )

    def _end(self, measure: Measure, inside: Reals, sign: int) -> Reals:
        """Walk along the valley until the excess is 1, or a bound or a wall stops the measure."""
        step = 0.02
        for _ in range(12):
            reached = measure(inside)
            trial = self._held(measure, reached + sign * step, inside)
            if self.excess(trial) > 1:
                return self._crossing(measure, inside, trial)
            if sign * (measure(trial) - reached) < 1e-4:
                break
            inside, step = trial, 2 * step
        return inside

    def _crossing(self, measure: Measure, inside: Reals, outside: Reals) -> Reals:
        found = {0.0: inside, 1.0: outside}

        def beyond(share: float) -> float:
            if share not in found:
                start = inside + share * (outside - inside)
                found[share] = self._held(measure, measure(start), start)
            return float(np.sqrt(max(self.excess(found[share]), 0)) - 1)

        with suppress(ValueError):  # if `inside` is on the edge already
            return found[brentq(beyond, 0, 1, xtol=1e-3, rtol=0.02)]
        return inside


def _key(number: int) -> Measure:
    return lambda trial: float(trial[number])
