"""What a search minimises, as it is interpolated between the solves so far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.search.kriging import Kriging
from qpcm_chem.search.space import Space

Penalty = Callable[[Reals], Reals]  # of a trial: numbers whose squares add to its cost

_LONE = 0.03  # of the unit cube


@dataclass(frozen=True, eq=False)
class Solves:
    space: Space
    nodes: Reals
    results: list[ResultRecord]
    failed: Reals  # the nodes that gave no result

    def can_solve(self, node: Reals) -> bool:
        """Tell whether a node has a shape, and is not among failures.

        A lone failure may be one mesh's accident, and so rules out little.
        """
        if len(self.failed):
            good, bad = (np.linalg.norm(x - node, axis=1) for x in (self.nodes, self.failed))
            nearer = bad[bad < good.min(initial=np.inf)]
            if len(nearer) > 1 or (nearer < _LONE).any():
                return False
        return self.space.has_shape(node)

    def can_try(self, trial: Reals) -> bool:
        return self.can_solve(self.space.typical(trial[: len(self.space.variables)]))


class Landscape(Protocol):
    solves: Solves
    kriging: Kriging

    def cost(self, trial: Reals) -> float: ...

    def shown(self, cost: float) -> float:
        """Return a cost as users know it: the misfit, or the goal's number."""

    def cost_of(self, result: ResultRecord) -> float:
        """Return the cost of a job that was run."""

    def doubt(self, trial: Reals) -> float:
        """Return the likely error of the interpolated cost."""

    def allowance(self, best: Reals) -> float:
        """Return by how much the errors of the model and of the data may move the least cost."""

    def bias(self, best: Reals) -> float:
        """Return the part of that allowance which the best trial is seen to be wrong by."""

    def with_known_errors(self, best: Reals) -> "Landscape | None":
        """Return any landscape whose trials have two more coordinates, for errors of the model."""

    def is_worth_naming(self, cost: float, least: float, allowance: float) -> bool:
        """Tell whether a further optimum is near enough to the best one to be reported."""

    def descend(self, start: Reals, unit: float, penalty: Penalty | None = None) -> Reals:
        """Return the nearest minimum of the cost over this `unit`, plus the penalty."""
