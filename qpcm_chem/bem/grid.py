"""A Chebyshev grid in a box about one body, on which smooth kernels are summed.

Whatever the mesh, a source on the body becomes a weight on each node, with the same moments.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev

from qpcm_chem.base.arrays import Complexes, Reals, Scalars
from qpcm_chem.base.machine import blocks
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.quadrature import DEGREE_4

_LEAST_ORDER = 5
_MOST_SAMPLES = 400  # along one side, in `distances`


@dataclass(frozen=True, eq=False)
class Grid:
    centre: Reals
    axes: Reals  # rows
    half_sides: Reals
    orders: tuple[int, ...]

    def __len__(self) -> int:
        return int(np.prod(self.orders))

    @cached_property
    def nodes(self) -> Reals:
        local = np.meshgrid(*map(chebyshev.chebpts1, self.orders), indexing="ij")
        return self.centre + (np.stack(local, axis=-1).reshape(-1, 3) * self.half_sides) @ self.axes

    def local(self, points: Reals) -> Reals:
        return (points - self.centre) @ self.axes.T / self.half_sides

    def lagrange(self, points: Reals) -> Reals:
        """Return the matrix (points, nodes) from values on the nodes to values at the points."""
        x, y, z = map(_lagrange, self.local(points).T, self.orders)
        return _outer(x, _outer(y, z))

    def plane_waves(self, wavevectors: Complexes) -> Complexes:
        """Return exp(iK·r), shape (wavevectors, nodes).

        No factor in the product is larger than the greatest value.
        """
        along = 1j * wavevectors @ self.axes.T * self.half_sides
        x, y, z = (
            np.exp(rate[:, None] * chebyshev.chebpts1(order) - np.abs(rate.real)[:, None])
            for rate, order in zip(along.T, self.orders, strict=True)
        )
        greatest = np.exp(1j * wavevectors @ self.centre + np.abs(along.real).sum(axis=1))
        return _outer(greatest[:, None] * x, _outer(y, z))

    def interpolate(self, values: Reals, points: Reals) -> Reals:
        parts = blocks(len(points), 2e6 / len(self))
        return np.concatenate([np.tensordot(self.lagrange(points[b]), values, 1) for b in parts])

    def volumes(self, body: Mesh) -> Reals:
        """Return the nodes' weights for integrals over the body, by the divergence theorem."""
        points, normals, areas = body.sample(DEGREE_4)
        x, y, z = self.local(points.reshape(-1, 3)).T
        order = self.orders[0]
        primitives = chebyshev.chebvander(x, order) @ chebyshev.chebint(_coefficients(order))
        flux = (areas * (normals @ self.axes[0])).reshape(-1, 1) * self.half_sides[0]
        across = _outer(_lagrange(y, self.orders[1]), _lagrange(z, self.orders[2]))
        return ((flux * primitives).T @ across).ravel()

    def curl(self, fields: Reals) -> Reals:
        """Return the curls of polynomial fields on the nodes, shape (nodes, 3, fields)."""
        boxed = fields.reshape(*self.orders, *fields.shape[1:])
        total = np.zeros_like(boxed)
        for side, order in enumerate(self.orders):
            slopes = chebyshev.chebvander(chebyshev.chebpts1(order), order - 2)
            slopes = slopes @ chebyshev.chebder(_coefficients(order)) / self.half_sides[side]
            along = np.moveaxis(np.tensordot(slopes, boxed, (1, side)), 0, side)
            total += np.cross(self.axes[side], along, axisb=3, axisc=3)
        return total.reshape(fields.shape)

    def distances(self) -> Reals:
        """Return |r − r'| between the nodes, projected on the grid's polynomials, plus a constant.

        Its kink would alias, badly so in a thin body. As a sum of Gaussians it separates, and
        each side is then sampled finely: R = ∫ (1 − exp(−sR²)) s^(−3/2) ds / 2√π.
        """
        step, longest, shortest = 0.8, self.half_sides.max(), self.half_sides.min()
        rates = np.exp(np.arange(-26 - 2 * np.log(longest), 10 - 2 * np.log(shortest), step))
        sides = []
        for order, half in zip(self.orders, self.half_sides, strict=True):
            x = chebyshev.chebpts1(min(max(4 * order, int(12 * half / shortest)), _MOST_SAMPLES))
            fit, squares = np.linalg.pinv(_lagrange(x, order)), (half * (x[:, None] - x)) ** 2
            sides.append(np.array([fit @ np.exp(-rate * squares) @ fit.T for rate in rates]))
        weights = -step / (2 * np.sqrt(np.pi * rates))
        pairs = np.einsum("s,sad,sbe->sadbe", weights, sides[0], sides[1])
        whole = np.tensordot(pairs, sides[2], (0, 0)).transpose(0, 2, 4, 1, 3, 5)
        return whole.reshape(len(self), len(self)) - weights.sum()


def enclosing_grid(body: Mesh, nodes: int) -> Grid:
    """Return an evenly dense grid of about `nodes` nodes in a box about the body.

    The box lies along the coordinate axes, unless the principal axes fit better.
    """
    points, areas = body.patches.reshape(-1, 3), np.linalg.norm(body.area_vectors, axis=1)
    principal = np.linalg.eigh(np.cov(body.centroids.T, aweights=areas))[1].T
    tighter = np.ptp(points @ principal.T, axis=0).prod() < 0.9 * body.size.prod()
    axes = principal if tighter else np.eye(3)
    low, high = (points @ axes.T).min(axis=0), (points @ axes.T).max(axis=0)
    sides, free = high - low, np.ones(3, dtype=bool)
    for _ in range(3):
        density = (nodes / _LEAST_ORDER ** (~free).sum() / sides[free].prod()) ** (1 / free.sum())
        free &= (density * sides > _LEAST_ORDER) | (sides == sides.max())
    orders = np.maximum(np.round(density * sides), _LEAST_ORDER).astype(int)
    return Grid((low + high) / 2 @ axes, axes, sides / 2, tuple(orders.tolist()))


def _coefficients(order: int) -> Reals:
    """Return the matrix from values on the nodes to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(order), order - 1))


def _lagrange(x: Reals, order: int) -> Reals:
    return chebyshev.chebvander(x, order - 1) @ _coefficients(order)


def _outer(a: Scalars, b: Scalars) -> Scalars:
    return cast(Scalars, (a[:, :, None] * b[:, None, :]).reshape(len(a), -1))
