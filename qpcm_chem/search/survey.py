"""A landscape's distinct optima, and the one trial that stands for them."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Reals
from qpcm_chem.search.landscape import Landscape
from qpcm_chem.search.region import Region, is_at_bound
from qpcm_chem.search.space import cloud

_STARTS, _MOST_OPTIMA = 8, 4
_KNOWN = 30  # of the best trials, from which a region is explored
_APART, _BARRIER = 0.03, 0.25  # of two distinct optima: in the cube, and in allowances
_PRESSED = 0.25  # of the bounds: an interval at one of them that is narrower is cut off by it
_PULLS = (0.5, 1, 2, 3, 5, 8)  # the roots of the allowances that a key's whole range would cost


class Survey:
    """`region` has the intervals. `strict` is the same, without the model's known errors."""

    def __init__(self, landscape: Landscape, hints: Sequence[Reals]) -> None:
        self.landscape, self.keys = landscape, len(landscape.solves.space.variables)
        trials = np.array([x for x in (*hints, *cloud(self.keys)) if landscape.solves.can_try(x)])
        costs = np.array([landscape.cost(x) for x in trials])
        self.trials, costs = trials[np.argsort(costs)], np.sort(costs)
        count = min(2 * self.keys + 2, len(trials))
        nearest = KDTree(self.trials).query(self.trials, range(1, count + 1))[1]
        starts = self.trials[costs <= costs[nearest].min(axis=1)][:_STARTS]
        unit = landscape.allowance(starts[0])
        minima = sorted((landscape.descend(x, unit) for x in starts), key=landscape.cost)
        self.best = minima[0]
        self.least, self.allowance = landscape.cost(self.best), landscape.allowance(self.best)
        known = [*minima, *self.trials[:_KNOWN]]
        self.strict = self.region = Region(landscape, self.least, self.allowance, known)
        self.optima = [self.best]
        for trial in minima[1:]:
            is_near = landscape.is_worth_naming(landscape.cost(trial), self.least, self.allowance)
            if is_near and all(self._are_distinct(x, trial) for x in self.optima):
                self.optima.append(trial)
        del self.optima[_MOST_OPTIMA:]
        if (loose := landscape.with_known_errors(self.best)) is not None:
            self.region = self.loosened(loose, known)

    def loosened(self, loose: Landscape, known: Sequence[Reals] = ()) -> Region:
        """Return the region of a landscape with known errors, from trials that have none."""
        starts = [np.append(x, [0.5, 0.5]) for x in (*self.optima, *known)]
        starts += [loose.descend(x, self.allowance) for x in starts[1 : len(self.optima)]]
        return Region(loose, self.least, self.allowance, starts)

    @property
    def pressed_keys(self) -> list[int]:
        """The keys whose cost falls steeply up to a bound."""
        is_narrow = np.ptp(self.strict.intervals, axis=1) < _PRESSED
        return np.flatnonzero(is_at_bound(self.best) & is_narrow).tolist()

    @cached_property
    def chosen(self) -> Reals:
        """The best trial, with its open keys drawn towards the middle of their intervals.

        Along a valley that the data do not close, the model's error alone sets the least cost.
        So the cost may rise by as much as that error is seen to be.
        """
        share = self.landscape.bias(self.best) / self.allowance
        keys = [x for x in self.strict.open_keys if x not in self.pressed_keys]
        middle, trial = self.strict.intervals[keys].mean(axis=1), self.best

        def pull(weight: float, trial: Reals) -> Reals:
            return weight * (trial[keys] - middle)

        for weight in _PULLS if keys and share else ():
            further = self.landscape.descend(trial, self.allowance, partial(pull, weight))
            if self.strict.excess(further) > share:
                break
            trial = further
        return trial

    def _are_distinct(self, better: Reals, worse: Reals) -> bool:
        """Tell whether a ridge parts two minima, even where the other keys follow its valleys."""
        if np.abs(better - worse).max() < _APART:
            return False
        direction = (worse - better) / np.linalg.norm(worse - better)
        for share in (0.5, 0.75, 0.25, 0.9):
            if not self.landscape.solves.can_try(between := better + share * (worse - better)):
                return True
            relaxed = self.strict.held(
                lambda x: float(x @ direction), float(between @ direction), between
            )
            if self.strict.excess(relaxed) > self.strict.excess(worse) + _BARRIER:
                return True
        return False
