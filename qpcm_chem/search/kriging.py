"""Interpolation between scattered solves by a Gaussian process, which knows its own error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Reals

_CONSTANT, _SLOPE = 10.0, 3.0  # their variances, beside those of the power series
_POWERS = [1 / math.factorial(n) for n in range(6, -1, -1)]
_LENGTH, _LENGTHS = 0.8, (0.04, 20.0)  # of a correlation, in the unit cube: the usual one, and all
# The ranges of the variances: of the meshes' noise, of the roughest solve, and of the local part.
_VARIANCES = [(1e-10, 1.0), (1e-9, 10.0), (1e-7, 100.0)]
_SAME = 5e-3  # the distance within which a further solve adds nothing
_MOST_TARGETS = 1200


@dataclass(frozen=True, eq=False)
class Kriging:
    """Its kernel is a power series, for trends, plus a local part that mixes many lengths."""

    nodes: Reals  # (solves, keys), in the order in which they were solved
    noises: Reals  # the variance of each
    local: float
    lengths: Reals

    @classmethod
    def unsolved(cls, keys: int) -> "Kriging":
        return cls(np.empty((0, keys)), np.empty(0), 10.0, np.full(keys, _LENGTH / 2))

    @classmethod
    def fitted(cls, nodes: Reals, values: Reals, roughness: Reals | None = None) -> "Kriging":
        """Return the one under which these values, as (solves, any number), are most likely.

        A solve of greater `roughness` is taken to say less about its neighbours.
        """
        centred, keys = values - values.mean(axis=0), nodes.shape[1]
        rough = np.zeros(len(nodes)) if roughness is None else roughness / (roughness.max() or 1)

        def of(logs: Reals) -> Kriging:
            noise, roughest, local = np.exp(logs[:3]).tolist()
            return cls(nodes, noise + roughest * rough, local, np.exp(logs[3:]))

        def unlikelihood(logs: Reals) -> float:
            whitening = of(logs).whitening
            variance = np.sum((whitening @ centred) ** 2) + 1e-300
            unusual = np.sum((logs[3:] - np.log(_LENGTH)) ** 2) / 4
            likely = np.log(whitening.diagonal()).sum()
            return float((len(nodes) - 1) / 2 * np.log(variance) - likely + unusual)

        bounds = np.log([*_VARIANCES, *[_LENGTHS] * keys])
        starts = (
            [1e-6, 1e-2, 1e-3, *[0.4] * keys],
            [1e-5, 1e-4, 1, *[1] * keys],
            [1e-3, 1e-4, 10, *[0.2] * keys],
        )
        fits = [
            minimize(unlikelihood, np.log(x), bounds=bounds, options={"eps": 1e-3}) for x in starts
        ]
        return of(min(fits, key=lambda fit: fit.fun).x)

    def with_nodes(self, more: Sequence[Reals]) -> "Kriging":
        """Return it as it will be with these solves too, for the choice of further ones."""
        noises = np.append(self.noises, [self._least_noise] * len(more))
        return replace(self, nodes=np.vstack([self.nodes, *more]), noises=noises)

    @property
    def _least_noise(self) -> float:
        return float(self.noises.min()) if len(self.noises) else _VARIANCES[0][0]

    @cached_property
    def whitening(self) -> Reals:
        """The matrix from the solves' values to their surprises, each given all before it."""
        root = np.linalg.cholesky(self._kernel(self.nodes, self.nodes) + np.diag(self.noises))
        return np.asarray(solve_triangular(root, np.eye(len(root)), lower=True))

    def at(self, places: Reals) -> tuple[Reals, Reals]:
        """Return the matrix from the solves to these places, and their errors over a surprise."""
        known = self._kernel(places, self.nodes) @ self.whitening.T
        matrix = known @ self.whitening
        matrix += (1 - matrix.sum(axis=1, keepdims=True)) / len(self.nodes)
        prior = _series(((places - 0.5) ** 2).sum(axis=1)) + self.local
        return matrix, np.sqrt(np.maximum(prior - (known**2).sum(axis=1), 0))

    def further(
        self, targets: Reals, weights: Reals, count: int, is_possible: Callable[[Reals], bool]
    ) -> list[Reals]:
        """Return up to `count` of the targets, each of which cuts their weighted variance most."""
        if len(targets) > _MOST_TARGETS:
            drawn = np.random.default_rng(0).multinomial(_MOST_TARGETS, weights / weights.sum())
            targets, weights = targets[drawn > 0], drawn[drawn > 0].astype(float)
        covariance = self._kernel(targets, targets)
        if len(self.nodes):
            known = self._kernel(targets, self.nodes) @ self.whitening.T
            covariance -= known @ known.T
        chosen, left = list[Reals](), cdist(targets, self.nodes).min(axis=1, initial=1) > _SAME
        while len(chosen) < count and left.any():
            variances = np.abs(covariance.diagonal()) + self._least_noise
            order = np.argsort(-(weights @ covariance**2) / variances)
            for n in order[left[order]]:
                left[n] = False
                if is_possible(targets[n]):
                    chosen.append(targets[n])
                    left &= np.linalg.norm(targets - targets[n], axis=1) > _SAME
                    covariance -= np.outer(covariance[n], covariance[n]) / variances[n]
                    break
        return chosen

    def _kernel(self, first: Reals, second: Reals) -> Reals:
        squares = cdist(first / self.lengths, second / self.lengths, "sqeuclidean")
        return _series((first - 0.5) @ (second - 0.5).T) + self.local / (1 + squares / 4) ** 2


def _series(products: Reals) -> Reals:
    """Return an exponential's first terms. All of them would overflow in a distribution's tails."""
    return _CONSTANT + _SLOPE * products + np.polyval(_POWERS, products)
