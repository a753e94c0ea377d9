"""The trials that are as good as the best one: how far they reach, and the cost along each key."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.optimize import brentq

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.search.landscape import Landscape

Measure = Callable[[Reals], float]  # of a trial, on a scale like that of the unit cube

_AT_BOUND = 2e-3
_HOLD = 5e-4  # the slack of a measure that is held at a value
_TRADING = 0.8  # correlation
_PROFILE_POINTS = 21
_BESIDE = np.array([0, 0.4, 0.7, 1, 1.4, 2, 3, 4.5, 7])  # further ones, in half intervals


def is_at_bound(places: Reals) -> Flags:
    return np.abs(places - 0.5) > 0.5 - _AT_BOUND


class Region:
    """A trial's *excess* is its cost over the `least`, in allowances. Up to 1, it is as good."""

    def __init__(
        self, landscape: Landscape, least: float, allowance: float, known: Sequence[Reals]
    ) -> None:
        """`known` are trials to start from, the best one first."""
        self.landscape, self._least, self._allowance = landscape, least, allowance
        self._keys, self._known = len(landscape.solves.space.variables), list(known)
        self._as_good = [known[0], *(x for x in known[1:] if self.excess(x) <= 1)]

    def excess(self, trial: Reals) -> float:
        return (self.landscape.cost(trial) - self._least) / self._allowance

    @cached_property
    def ends(self) -> Reals:
        """The trials at the two ends of each key's interval, as (keys, 2, coordinates)."""
        return np.array([self.extremes(_key(n)) for n in range(self._keys)])

    @property
    def intervals(self) -> Reals:
        places = np.array([x[:, n] for n, x in enumerate(self.ends)])
        return np.where(is_at_bound(places), places.round(), places)

    @property
    def open_keys(self) -> list[int]:
        """The keys whose interval reaches a bound."""
        return np.flatnonzero(is_at_bound(self.intervals).any(axis=1)).tolist()

    def trades(self) -> list[tuple[int, int, float]]:
        """Return the pairs of keys that move together along their intervals, and how closely."""
        moves = (self.ends[:, 1] - self.ends[:, 0])[:, : self._keys]
        shares = np.clip(moves / (moves.diagonal() + 1e-12), -1, 1).tolist()
        pairs = combinations(range(self._keys), 2)
        each = [(a, b, min(shares[a][b], shares[b][a], key=abs)) for a, b in pairs]
        return [x for x in each if abs(x[2]) > _TRADING]

    def extremes(self, measure: Measure) -> list[Reals]:
        """Return the trials that are as good as the best, with the least and greatest measure."""
        values = [measure(x) for x in self._as_good]
        starts = self._as_good[np.argmin(values)], self._as_good[np.argmax(values)]
        found = [self._end(measure, x, sign) for x, sign in zip(starts, (-1, 1), strict=True)]
        self._as_good += found
        return found

    def profile(self, key: int) -> tuple[Reals, Reals]:
        """Return places along one key, and at each the least cost over all else."""
        low, high = self.intervals[key]
        near = (low + high) / 2 + (high - low) / 2 * np.append(-_BESIDE, _BESIDE)
        even = np.linspace(0, 1, _PROFILE_POINTS * (1 if self._keys > 1 else 5))
        places = np.unique(np.append(even, near).clip(0, 1))
        known, costs = [*self._known, *self.ends[key]], np.full(len(places), np.nan)
        for n in np.argsort(np.abs(places - known[0][key])):
            starts = np.array(known)[np.argsort([abs(x[key] - places[n]) for x in known])[:8]]
            starts[:, key] = places[n]
            if possible := list(filter(self.landscape.solves.can_try, starts)):
                known.append(self.held(_key(key), places[n], min(possible, key=self.excess)))
                places[n], costs[n] = known[-1][key], self.landscape.cost(known[-1])
        return np.sort(places), costs[np.argsort(places)]

    def held(self, measure: Measure, value: float, start: Reals) -> Reals:
        """Return the best trial near the start that has this value of the measure."""
        if len(start) == 1 and abs(measure(start) - value) < 1e-12:
            return start
        return self.landscape.descend(
            start, self._allowance, lambda x: np.array([(measure(x) - value) / _HOLD])
        )

    def _end(self, measure: Measure, inside: Reals, sign: int) -> Reals:
        """Walk along the valley until the excess is 1, or a bound or a wall stops the measure."""
        # A start on the region's edge, such as another key's end, may lie far up the valley's side.
        inside = min(inside, self.held(measure, measure(inside), inside), key=self.excess)
        step = 0.02
        for _ in range(12):
            reached = measure(inside)
            trial = self.held(measure, reached + sign * step, inside)
            if self.excess(trial) > 1:
                return self._crossing(measure, inside, trial, sign * step)
            if sign * (measure(trial) - reached) < 1e-4:
                break
            inside, step = trial, min(2 * step, 0.2)
        return inside

    def _crossing(self, measure: Measure, inside: Reals, outside: Reals, step: float) -> Reals:
        """Return the trial of excess 1, on the `step` of the held measure that led outside."""
        found, first = {0.0: inside, 1.0: outside}, measure(inside)

        def beyond(share: float) -> float:
            if share not in found:
                start = inside + share * (outside - inside)
                found[share] = self.held(measure, first + share * step, start)
            return float(np.sqrt(max(self.excess(found[share]), 0)) - 1)

        with suppress(ValueError):  # if `inside` is on the edge already
            return found[brentq(beyond, 0, 1, xtol=1e-3, rtol=0.02)]
        return inside


def _key(number: int) -> Measure:
    return lambda trial: float(trial[number])
