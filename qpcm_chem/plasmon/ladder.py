"""A function of the wavenumber q along a plane, as a sum of images at fixed depths.

    f(q) ≈ Σ_j c_j exp(−2 q z_j)

The depths z_j are geometric, and the weights c_j are a least-squares fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Numbers, Reals

_RATIO = 1.7  # between the depths of two images
_RIDGE = 1e-5  # against large weights that cancel, and so raise the mesh's errors


@dataclass(frozen=True, eq=False)
class Ladder:
    """The depths of some images, and the fit of their weights."""

    depths: Reals  # rising, from 0
    reach: float  # the longest length that the fit must serve
    highest: float = np.inf  # the wavenumber above which the function does not matter

    @cached_property
    def samples(self) -> tuple[Reals, Reals]:
        """The wavenumbers at which the images are fitted, and each one's weight."""
        if len(self.depths) == 1:  # which stands for a constant
            return np.array([1 / self.reach]), np.ones(1)
        top = min(8 / min(self.depths[1], self.reach), self.highest)
        q = np.geomspace(0.1 / self.reach, top, 160)
        return q, 1 / (1 + (4 / (q * self.reach)) ** 2)

    @cached_property
    def fitting(self) -> Reals:
        """The matrix that takes the function at the samples to the weights c_j."""
        if len(self.depths) == 1:
            return np.ones((1, 1))
        left, values, right = np.linalg.svd(self.weighted_decays, full_matrices=False)
        damped = values / (values**2 + (_RIDGE * values[0]) ** 2)
        return self.samples[1][:, None] * left * damped @ right

    @property
    def weighted_decays(self) -> Reals:
        """The images at the samples, times the samples' weights."""
        q, weights = self.samples
        return weights[:, None] * self.decays(q).real

    def decays(self, q: Numbers) -> Numbers:
        """Return exp(−2 q z_j), shape (wavenumbers, images)."""
        return np.exp(-2 * np.outer(q, self.depths))


def rungs(first: float, reach: float, required: float) -> Reals:
    """Return depths from 0, then from `first` to `reach`, which include the `required` one."""
    count = np.ceil(np.log(reach / first) / np.log(_RATIO)) + 1
    depths = np.append(0, first * _RATIO ** np.arange(max(count, 0)))
    return np.union1d(depths[np.abs(depths - required) > 0.1 * required], [required])
