"""A number of the summary, which is to be greatest or least."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from qpcm_chem.base.arrays import Reals
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.results.summary import number_at
from qpcm_chem.search.kriging import Kriging
from qpcm_chem.search.landscape import Penalty, Solves

_SOLVER_ERROR = 0.02  # of a rate or a coupling, on the default meshes

_FAINT = 1e-3  # of the greatest number, under which its logarithm levels off
_RIVAL = 2.0  # the factor by which a further optimum may be worse


class Goal(NamedTuple):
    number: str  # its dotted name
    maximize: bool


class GoalLandscape:
    """A number of one sign is interpolated as a logarithm, in which a resonance is gentle."""

    def __init__(self, goal: Goal, solves: Solves) -> None:
        self.solves, self._goal = solves, goal
        numbers = np.array([number_at(x.summary, goal.number) for x in solves.results])
        self._sign = 1 if numbers.min() > 0 else -1 if numbers.max() < 0 else 0
        is_outward = self._sign == (1 if goal.maximize else -1)
        self._offset = _FAINT * (np.abs(numbers).max() if is_outward else np.abs(numbers).min())
        self._size = np.abs(numbers).max() or 1
        self._costs = np.array([self.cost_of(x) for x in solves.results])
        self.kriging = Kriging.fitted(solves.nodes, self._costs[:, None])
        surprises = self.kriging.whitening @ (self._costs - self._costs.mean())
        self._surprise = float(np.sqrt(np.mean(surprises**2)))

    def cost_of(self, result: ResultRecord) -> float:
        number = number_at(result.summary, self._goal.number)
        if number is None or self._sign * number < 0:
            return np.inf
        level = (
            self._sign * np.log(abs(number) + self._offset) if self._sign else number / self._size
        )
        return float(-level if self._goal.maximize else level)

    def shown(self, cost: float) -> float:
        level = -cost if self._goal.maximize else cost
        if not self._sign:
            return float(level * self._size)
        return float(self._sign * (np.exp(self._sign * level) - self._offset))

    def cost(self, trial: Reals) -> float:
        return float(self.kriging.at(trial[None])[0][0] @ self._costs)

    def doubt(self, trial: Reals) -> float:
        return float(self.kriging.at(trial[None])[1][0] * self._surprise)

    def allowance(self, best: Reals) -> float:
        return _SOLVER_ERROR * (1 if self._sign else max(abs(self.cost(best)), 0.1))

    def bias(self, best: Reals) -> float:
        return 0.0

    def with_known_errors(self, best: Reals) -> None:
        return None

    def is_worth_naming(self, cost: float, least: float, allowance: float) -> bool:
        return cost - least < np.log(_RIVAL) * allowance / _SOLVER_ERROR

    def descend(self, start: Reals, unit: float, penalty: Penalty | None = None) -> Reals:
        first = self.cost(start)

        def total(trial: Reals) -> float:
            if is_outside := not self.solves.can_try(trial):
                trial = start
            added = 0 if penalty is None else np.sum(penalty(trial) ** 2)
            return float((self.cost(trial) - first) / unit + added + (10 if is_outside else 0))

        bounds, options = [(0, 1)] * len(start), {"eps": 1e-5, "ftol": 1e-7}
        found = minimize(total, start, method="L-BFGS-B", bounds=bounds, options=options).x
        return np.asarray(found if self.solves.can_try(found) else start)
