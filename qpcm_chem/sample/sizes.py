"""The sizes of a sample's particles, and the few of them that stand for all.

Values are interpolated between the solved sizes as a Gaussian process of the sizes' logarithms. Its
kernel is a power series, so it acts as a polynomial would, but takes any number of sizes anywhere.
A rate also resonates with the plasmons, so its kernel has further features that resonate alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals

_SAMPLES = 1024  # of a stated spread
_WIDEST_STEP = 3.4  # standard deviations, which those reach
_LATTICES = {1: (48, 1), 2: (233, 1, 89), 3: (701, 1, 215, 660)}  # the points, and a generator
_CANDIDATES = 1500
_REACH = 3.0  # of the series, in standard deviations
_ROUGH_SHARE = 1e-5  # of what no series has, such as the noise of the meshes
_NOISE = 1e-6  # that noise's variance, without which a near twin of a solved size looks useful


@dataclass(frozen=True, eq=False)
class Sizes:
    """Distinct sizes in nm, with the typical one first, and each one's share of the particles."""

    values: Reals  # (sizes, lengths)
    shares: Reals
    features: Reals | None = None  # (sizes, any number)

    @classmethod
    def of(cls, rows: Reals, typical: Reals | None = None) -> "Sizes":
        """Return the sizes of these particles. The typical one is by default the most central."""
        values, counts = np.unique(rows, axis=0, return_counts=True)
        if typical is None:
            logs, everyone = np.log(values), np.log(rows)
            apart = (logs - np.median(everyone, axis=0)) / (everyone.std(axis=0) + 1e-9)
            typical = values[np.linalg.norm(apart, axis=1).argmin()]
        same = (values == typical).all(axis=1)
        shares = np.append(counts[same].sum(), counts[~same]) / len(rows)
        return cls(np.vstack([typical, values[~same]]), shares)

    @cached_property
    def places(self) -> Reals:
        """The sizes' logarithms, along their independent directions, over the widest spread."""
        logs = np.log(self.values)
        logs = logs - self.shares @ logs
        squares, axes = np.linalg.eigh(logs.T * self.shares @ logs)
        places = logs @ axes[:, squares > 1e-12] / np.sqrt(squares.max() + 1e-12)
        # A far outlier would make the series overflow.
        return places / max(1, np.abs(places).max(initial=0) / (3 * _REACH))

    def further(self, solved: list[int], count: int) -> list[int]:
        """Return up to `count` more sizes, each of which does most for the interpolation."""
        order = np.random.default_rng(0).permutation(len(self.values))[:_CANDIDATES]
        candidates = np.union1d(order, solved)
        doubt, left = self._kernel(candidates, candidates), np.ones(len(candidates), dtype=bool)
        added: list[int] = []
        for step in range(min(len(solved) + count, len(candidates))):
            if step < len(solved):
                n = int(np.searchsorted(candidates, solved[step]))
            else:
                gains = self.shares[candidates] @ doubt**2 / (np.abs(doubt.diagonal()) + _NOISE)
                added.append(int(candidates[n := int(np.where(left, gains, -1).argmax())]))
            left[n] = False
            doubt = doubt - np.outer(doubt[n], doubt[n]) / (abs(doubt[n, n]) + _NOISE)
        return added

    def interpolation(self, solved: list[int]) -> Reals:
        """Return the matrix from values at the `solved` sizes to values at all of them."""
        among = self._kernel(solved, solved) + 1e-12 * np.eye(len(solved))
        matrix = np.linalg.solve(among, self._kernel(solved, slice(None))).T
        matrix += (1 - matrix.sum(axis=1, keepdims=True)) / len(solved)
        matrix[solved] = np.eye(len(solved))
        return matrix

    def _kernel(self, rows: Any, columns: Any) -> Reals:
        first, second = self.places[rows], self.places[columns]
        near = np.sqrt(5) * np.linalg.norm(first[:, None] - second, axis=2)
        rough = (1 + near + near**2 / 3) * np.exp(-near)
        smooth = np.exp(first @ second.T / _REACH**2)
        if self.features is not None:
            smooth *= 1 + self._scaled_features[rows] @ self._scaled_features[columns].T
        return 10 + smooth + _ROUGH_SHARE * rough

    @cached_property
    def _scaled_features(self) -> Reals:
        assert self.features is not None
        centred = self.features - self.shares @ self.features
        # Features that hardly vary stay small, since they are then mostly the meshes' noise.
        return centred / np.sqrt(self.shares @ (centred**2).sum(axis=1) + 1)


def spread_rows(size: Reals, spreads: Reals) -> Reals:
    """Return an even sample of normal sizes, each of which varies by itself by its `spreads`."""
    from scipy.stats import norm, qmc

    steps = norm.ppf(qmc.Sobol(len(size), scramble=False).random(_SAMPLES) + 0.5 / _SAMPLES)
    return size * (1 + spreads * steps / steps.std(axis=0))


def normal_steps(varies: Flags) -> tuple[Reals, Reals]:
    """Return far fewer points of the same normal sample, in standard deviations, and their shares.

    They lie on a lattice, whose points are evenly spaced along any direction.
    """
    count, *generator = _LATTICES[int(varies.sum())]
    along = _WIDEST_STEP * (2 * (np.outer(np.arange(count) + 0.5, generator) / count % 1) - 1)
    along = along[np.linalg.norm(along, axis=1) < _WIDEST_STEP]
    steps, shares = np.zeros((len(along), len(varies))), np.exp(-(along**2).sum(axis=1) / 2)
    shares /= shares.sum()
    along -= shares @ along
    steps[:, varies] = along / np.sqrt(shares @ along**2)
    return steps, shares
