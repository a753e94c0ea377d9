"""Coulomb sums over many points in linear time, for several sets of charges at once.

The points are split into a binary tree of boxes. Well separated boxes interact through
Chebyshev grids that interpolate 1/r (Wilson, Vaughn and Krasny, Comput. Phys. Commun. 265,
108017), so nearly all the work is in dense matrix products.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.kernels import NO_NORMALS, coulomb

_LEAF = 200
_SEPARATION = 0.67  # boxes are far apart if the sum of their radii is under this × the distance
_ACCURACY = 2e-4  # sets the grid along each side of a box
_BLOCK_ENTRIES = 200_000  # of the kernel at a time, to stay in the cache


@dataclass(eq=False)
class _Box:
    """Points `span`, in a box along their principal axes, with a grid at the rows `grid`."""

    span: slice
    centre: Reals
    axes: Reals
    half_sides: Reals
    radius: float
    orders: list[int]
    grid: slice = field(init=False)
    downward: list[tuple[slice, Reals]] = field(init=False)  # to each child's grid, or the points
    children: list["_Box"] = field(default_factory=list)
    near: list[slice] = field(default_factory=list)
    far: list[slice] = field(default_factory=list)

    def grid_points(self) -> Reals:
        mesh = np.meshgrid(*(chebyshev.chebpts1(order) for order in self.orders), indexing="ij")
        return self.centre + (np.stack(mesh, axis=-1).reshape(-1, 3) * self.half_sides) @ self.axes

    def interpolation(self, points: Reals, directions: Reals | None = None) -> Reals:
        """From values on the grid to values at the points, or to slopes along `directions`."""
        to_local = self.axes.T / self.half_sides
        local = (points - self.centre) @ to_local
        powers = [
            np.vander(x, n, increasing=True) for x, n in zip(local.T, self.orders, strict=True)
        ]
        x, y, z = (p @ _LAGRANGE[n] for p, n in zip(powers, self.orders, strict=True))
        if directions is None:
            return _outer(_outer(x, y), z)
        dx, dy, dz = (
            rate[:, None] * (p[:, :-1] * np.arange(1, n)) @ _LAGRANGE[n][1:]
            for rate, p, n in zip((directions @ to_local).T, powers, self.orders, strict=True)
        )
        return _outer(_outer(dx, y) + _outer(x, dy), z) + _outer(_outer(x, y), dz)


_LAGRANGE = {
    n: np.linalg.inv(np.vander(chebyshev.chebpts1(n), increasing=True)) for n in range(2, 13)
}


def _outer(a: Reals, b: Reals) -> Reals:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


class CoulombTree:
    def __init__(self, points: Reals) -> None:
        self._order = np.arange(len(points))
        self._boxes: list[_Box] = []
        root = self._split(points, slice(0, len(points)))
        rows = len(points)
        for box in self._boxes:
            box.grid = slice(rows, rows := rows + int(np.prod(box.orders)))
        self._sites = np.vstack([points[self._order], *(b.grid_points() for b in self._boxes)])
        self._coordinates = np.ascontiguousarray(self._sites.T)
        for box in self._boxes:
            below = [child.grid for child in box.children] or [box.span]
            box.downward = [
                (r, box.interpolation(self._sites[r]).astype(np.float32)) for r in below
            ]
        self._pair(root, root)
        self._leaves = [box for box in self._boxes if not box.children]

    def __call__(self, charges: Reals, directions: Reals) -> tuple[Reals, Reals]:
        """The potential at each point from all the others, and its slope along `directions`."""
        count, sets = charges.shape
        directions = directions[self._order]
        sources = np.zeros((len(self._sites), sets))
        sources[:count] = charges[self._order]
        field = np.zeros_like(sources)
        slope = np.empty((count, sets))

        def receive_far(box: _Box) -> None:
            field[box.grid] = self._sum(sources, box.far, box.grid, NO_NORMALS)

        def finish(box: _Box) -> None:
            points, along = self._sites[box.span], directions[box.span]
            value, rate = np.split(self._sum(sources, box.near, box.span, along.T), 2)
            field[box.span] += value
            slope[box.span] = rate + box.interpolation(points, along) @ field[box.grid]

        for box in reversed(self._boxes):
            sources[box.grid] = sum(matrix.T @ sources[rows] for rows, matrix in box.downward)
        list(in_threads(receive_far, self._boxes))
        for box in self._boxes:
            for rows, matrix in box.downward:
                field[rows] += matrix @ field[box.grid]
        list(in_threads(finish, self._leaves))
        back = np.argsort(self._order)
        return field[back], slope[back]

    def _sum(self, sources: Reals, spans: list[slice], at: slice, normals: Reals) -> Reals:
        """Single precision about the targets' own origin is good to 1e-6, and twice as fast."""
        total = np.zeros((at.stop - at.start + normals.shape[1], sources.shape[1]))
        if spans:
            origin = self._coordinates[:, at.start, None]
            points = np.hstack([self._coordinates[:, span] for span in spans]) - origin
            points, targets, normals = (
                x.astype(np.float32, order="C")
                for x in (points, self._coordinates[:, at] - origin, normals)
            )
            charges = np.vstack([sources[span] for span in spans], dtype=np.float32)
            for part in blocks(len(charges), _BLOCK_ENTRIES / len(total)):
                total += (charges[part].T @ coulomb(points[:, part], targets, normals)).T
        return total

    def _split(self, points: Reals, span: slice) -> _Box:
        own = points[self._order[span]]
        axes = np.linalg.eigh(np.cov(own.T))[1].T[::-1]
        local = own @ axes.T
        low, high = local.min(axis=0), local.max(axis=0)
        radius = float(np.linalg.norm(local - (low + high) / 2, axis=1).max())
        half_sides = np.maximum((high - low) / 2, radius / 20)
        # Chebyshev interpolation converges by the ellipse that reaches the nearest far source.
        reach = (2 / _SEPARATION - 1) * radius / half_sides
        orders = np.ceil(np.log(1 / _ACCURACY) / np.arcsinh(reach)).astype(int).clip(3, 12)
        box = _Box(span, (low + high) / 2 @ axes, axes, half_sides, radius, orders.tolist())
        self._boxes.append(box)
        if len(own) > _LEAF:
            self._order[span] = self._order[span][np.argsort(local[:, 0], kind="stable")]
            middle = (span.start + span.stop) // 2
            halves = slice(span.start, middle), slice(middle, span.stop)
            box.children = [self._split(points, half) for half in halves]
        return box

    def _pair(self, a: _Box, b: _Box) -> None:
        """List the interactions of a with b, both ways alike, so that the sum is symmetric."""
        if a is b:
            for i, child in enumerate(a.children):
                for other in a.children[i:]:
                    self._pair(child, other)
            if not a.children:
                a.near.append(a.span)
            return
        small, big = sorted((a, b), key=lambda box: box.radius)
        # The larger box sets the scale: its grid must hold for the nearest point of the other.
        if (2 / _SEPARATION - 1) * big.radius + small.radius < np.linalg.norm(a.centre - b.centre):
            a.far.append(b.grid)
            b.far.append(a.grid)
        elif big.children or small.children:
            split, whole = (big, small) if big.children else (small, big)
            for child in split.children:
                self._pair(child, whole)
        else:
            a.near.append(b.span)
            b.near.append(a.span)
