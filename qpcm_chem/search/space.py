"""The values that a search tries, and the particles that it solves for them.

A *trial* has a value of each varied key, and a *node* is a job that is solved. Both are points in a
unit cube. They are the same unless the trials are distributions that share their solved sizes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from qpcm_chem.base.arrays import Reals

STEP = 1e-4  # of the unit cube, to which values are written


class Variable(NamedTuple):
    key: str
    low: float
    high: float
    is_logarithmic: bool

    def value(self, place: float) -> float:
        if self.is_logarithmic:
            return float(self.low * (self.high / self.low) ** place)
        return float(self.low + (self.high - self.low) * place)

    def places(self, values: Reals) -> Reals:
        if self.is_logarithmic:
            return np.asarray(np.log(values / self.low) / np.log(self.high / self.low))
        return (values - self.low) / (self.high - self.low)

    def written(self, place: float) -> float:
        """Return the value with no more digits than a search can tell apart."""
        value = self.value(place)
        step = abs(self.value(place + STEP) - value)
        rounded = round(value, -int(np.floor(np.log10(step)))) + 0.0
        return min(max(rounded, self.low), self.high) if 0 <= place <= 1 else rounded


def written(variables: Sequence[Variable], places: Reals) -> dict[str, float]:
    return {x.key: x.written(place) for x, place in zip(variables, places.tolist(), strict=True)}


@dataclass(frozen=True)
class Space:
    variables: Sequence[Variable]
    solved_variables: Sequence[Variable]
    members: Callable[[Reals], tuple[Reals, Reals]]  # a trial's nodes, and their shares
    typical: Callable[[Reals], Reals]  # the node of a trial's typical particle
    has_shape: Callable[[Reals], bool]  # whether a node's sizes make its shape


def cloud(keys: int) -> Reals:
    """Return points that cover the unit cube evenly."""
    return np.asarray(qmc.Sobol(keys, rng=0).random(min(32 << keys + 1, 1024)))
