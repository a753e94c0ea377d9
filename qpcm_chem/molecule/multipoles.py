"""Potentials far from a molecule, from solid harmonics fitted on a sphere around it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks, in_threads

TOLERANCE = 1e-5  # of each potential's largest value on the sphere

_MARGIN = 5.0  # bohr beyond the outermost nucleus, where the density has died away
_DEGREE = 23
_LEBEDEV_POINTS = 770  # integrates to degree 47
_CHECK_POINTS = 50


@dataclass(frozen=True, eq=False)
class FarField:
    """A series of solid harmonics for potentials, which holds from `radius` about `centre` on."""

    centre: Reals
    radius: float
    coefficients: Reals

    def __call__(self, points: Reals) -> Reals:
        offsets = (points - self.centre) / self.radius
        distances = np.linalg.norm(offsets, axis=1)
        order = np.argsort(distances)
        degrees = np.arange(math.isqrt(len(self.coefficients)))
        by_degree = np.sqrt(np.add.reduceat(self.coefficients**2, degrees**2))
        values = np.empty((len(points), self.coefficients.shape[1]))

        def evaluate(block: slice) -> None:
            these = order[block]
            # Degrees that have faded at this block's nearest point are left out.
            terms = by_degree * distances[these[0]] ** (-1.0 * degrees[:, None])
            needed = np.flatnonzero((terms > 1e-3 * TOLERANCE * terms.max(axis=0)).any(axis=1))
            harmonics = _irregular_harmonics(offsets[these], int(needed.max(initial=0)))
            values[these] = harmonics.T @ self.coefficients[: len(harmonics)]

        list(in_threads(evaluate, blocks(len(points), 8192)))
        return values


def fit_far_field(
    exact: Callable[[Reals], Reals], nuclei: Reals, charges: Reals, dipoles: Reals
) -> FarField | None:
    """Fit a far field to the `exact` potentials, or return None if no sphere will do.

    The sphere widens until the series meets the tolerance at points that it was not fitted to.
    `charges` and `dipoles`, the latter about the mean of the nuclei, are set exactly, since any
    error in them would outlast the rest.
    """
    from pyscf.dft.LebedevGrid import MakeAngularGrid

    centre = nuclei.mean(axis=0)
    reach = float(np.linalg.norm(nuclei - centre, axis=1).max())
    grid = MakeAngularGrid(_LEBEDEV_POINTS)
    projector = _irregular_harmonics(grid[:, :3], _DEGREE) * grid[:, 3]
    probes = np.random.default_rng(0).standard_normal((_CHECK_POINTS, 3))
    outermost = np.argsort(-np.linalg.norm(nuclei - centre, axis=1))[:20]
    probes = np.vstack([probes, nuclei[outermost] - centre + 1e-6])
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    # Each sphere costs as much as the last, and few molecules pass on a smaller one than this.
    radius = 1.3 * max(reach + _MARGIN, 1.6 * reach)
    for _ in range(4):
        on_sphere, wanted = np.split(
            exact(centre + radius * np.vstack([grid[:, :3], probes])), [len(grid)]
        )
        coefficients = projector @ on_sphere
        coefficients[0] = charges / radius
        coefficients[1:4] = dipoles[:, [2, 0, 1]].T / (np.sqrt(3) * radius**2)
        far = FarField(centre, radius, coefficients)
        error = np.abs(far(centre + radius * probes) - wanted).max(axis=0)
        if (error <= TOLERANCE / 2 * np.abs(on_sphere).max(axis=0) + 1e-13).all():
            return far
        radius *= 1.3
    return None


def _irregular_harmonics(points: Reals, degree: int) -> Reals:
    """Return the real Y_lm / r^(l+1), in rows by l and then m.

    Each has a mean square of 1 on the unit sphere.
    """
    inverse_square = 1 / (points**2).sum(axis=1)
    x, y, z = points.T * inverse_square
    out = np.empty(((degree + 1) ** 2, len(points)))
    out[0] = np.sqrt(inverse_square)
    for n in range(1, degree + 1):
        row, last, before = (
            out[n * n : (n + 1) ** 2],
            out[(n - 1) ** 2 : n * n],
            out[max(n - 2, 0) ** 2 : (n - 1) ** 2],
        )
        m = (np.arange(2 * n - 1) + 1) // 2  # 0, 1, 1, 2, 2, …: cosine, then sine
        rise = np.sqrt((4 * n * n - 1) / (n * n - m * m))[:, None]
        np.multiply(last, rise * z, out=row[:-2])
        if n > 1:
            fall = np.sqrt(((n - 1) ** 2 - m[:-2] ** 2) / (4 * (n - 1) ** 2 - 1))[:, None]
            row[:-4] -= (rise[:-2] * fall) * inverse_square * before
            cosine, sine = last[-2:] * np.sqrt((2 * n + 1) / (2 * n))
            row[-2], row[-1] = x * cosine - y * sine, x * sine + y * cosine
        else:
            row[1], row[2] = np.sqrt(3) * x * last[0], np.sqrt(3) * y * last[0]
    return out
