"""Coulomb sums over many points in linear time, for several sets of charges at once.

The points are split into a binary tree of boxes. Well separated boxes interact through
Chebyshev grids that interpolate 1/r (Wilson, Vaughn and Krasny, Comput. Phys. Commun. 265,
108017), so nearly all the work is in dense matrix products.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.kernels import NO_NORMALS, coulomb

_LEAF = 200
_SEPARATION = 0.67  # boxes are far apart if the sum of their radii is under this × the distance
_ACCURACY = 2e-4  # sets the grid along each side of a box
_BLOCK_ENTRIES = 200_000  # of the kernel at a time, to stay in the cache


@dataclass(eq=False)
class _Box:
    """A box along the principal axes of the points `span`, with a grid at the rows `grid`."""

    span: slice
    centre: Reals
    axes: Reals
    half_sides: Reals
    radius: float
    orders: list[int]
    grid: slice = field(init=False)
    downward: list[tuple[slice, Reals]] = field(init=False)  # to each child's grid, or the points
    children: list["_Box"] = field(default_factory=list)

    def grid_points(self) -> Reals:
        mesh = np.meshgrid(*(chebyshev.chebpts1(order) for order in self.orders), indexing="ij")
        return self.centre + (np.stack(mesh, axis=-1).reshape(-1, 3) * self.half_sides) @ self.axes

    def interpolation(self, points: Reals, directions: Reals | None = None) -> Reals:
        """Return the matrix from values on the grid to values at the points.

        With `directions`, it gives the slopes along them instead.
        """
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


class Cloud:
    """Points sorted into a binary tree of boxes.

    The points of one group, which must be consecutive, share a leaf and do not act on each other.
    The rows of a field are the sorted points, and then every box's grid.
    """

    def __init__(self, points: Reals, groups: Integers | None = None) -> None:
        self.order, self._groups, self._anchors = np.arange(len(points)), groups, points
        if groups is not None:
            self._anchors = points[np.searchsorted(groups, groups)]
        self.boxes: list[_Box] = []
        self._split(points, slice(0, len(points)))
        self._levels = [self.boxes[:1]]
        while children := [child for box in self._levels[-1] for child in box.children]:
            self._levels.append(children)
        rows = len(points)
        for box in self.boxes:
            box.grid = slice(rows, rows := rows + int(np.prod(box.orders)))
        self.sites = np.vstack([points[self.order], *(b.grid_points() for b in self.boxes)])
        self.coordinates = np.ascontiguousarray(self.sites.T)
        for box in self.boxes:
            below = [child.grid for child in box.children] or [box.span]
            box.downward = [(r, box.interpolation(self.sites[r]).astype(np.float32)) for r in below]

    def gathered(self, charges: Reals) -> Reals:
        """Return the charges on the sorted points, and then the equivalent ones on the grids."""
        sources = np.zeros((len(self.sites), charges.shape[1]), np.float32)
        sources[: len(charges)] = charges[self.order]

        def gather(box: _Box) -> None:
            sources[box.grid] = sum(matrix.T @ sources[rows] for rows, matrix in box.downward)

        for level in reversed(self._levels):
            list(in_threads(gather, level))
        return sources

    def hand_down(self, field: Reals) -> None:
        """Add each grid's field to the rows below it."""

        def hand(box: _Box) -> None:
            for rows, matrix in box.downward:
                field[rows] += matrix @ field[box.grid]

        for level in self._levels:
            list(in_threads(hand, level))

    def strangers(self, leaf: slice) -> Flags | None:
        """Flag the pairs in a leaf that are of different groups; None if there are no groups."""
        if self._groups is None:
            return None
        own = self._groups[self.order[leaf]]
        return own[:, None] != own

    def _split(self, points: Reals, span: slice) -> _Box:
        own = points[self.order[span]]
        axes = np.linalg.eigh(np.cov(own.T, bias=True))[1].T[::-1]
        local = own @ axes.T
        low, high = local.min(axis=0), local.max(axis=0)
        radius = max(float(np.linalg.norm(local - (low + high) / 2, axis=1).max()), 1e-3)
        half_sides = np.maximum((high - low) / 2, radius / 20)
        # Chebyshev interpolation converges by the ellipse that reaches the nearest far source.
        reach = (2 / _SEPARATION - 1) * radius / half_sides
        orders = np.ceil(np.log(1 / _ACCURACY) / np.arcsinh(reach)).astype(int).clip(3, 12)
        box = _Box(span, (low + high) / 2 @ axes, axes, half_sides, radius, orders.tolist())
        self.boxes.append(box)
        if len(own) > _LEAF and (middle := span.start + self._halved(span, axes[0])) > span.start:
            halves = slice(span.start, middle), slice(middle, span.stop)
            box.children = [self._split(points, half) for half in halves]
        return box

    def _halved(self, span: slice, axis: Reals) -> int:
        """Sort the points along the axis, and return how many are in the first half."""
        own = self.order[span]
        along = (self._anchors[own] * axis).sum(axis=1)
        self.order[span] = own = own[np.argsort(along, kind="stable")]
        if self._groups is None:
            return len(own) // 2
        breaks = np.append(np.flatnonzero(np.diff(self._groups[own])) + 1, 0)
        return int(breaks[np.abs(breaks - len(own) / 2).argmin()])


class CoulombTree:
    """Coulomb sums from the points of one cloud to those of another, or to its own."""

    def __init__(self, sources: Cloud, targets: Cloud | None = None) -> None:
        self._sources, self._targets = sources, targets or sources
        self._near: dict[_Box, list[slice]] = defaultdict(list)
        self._far: dict[_Box, list[slice]] = defaultdict(list)
        self._pair(self._sources.boxes[0], self._targets.boxes[0])

    def __call__(self, charges: Reals, directions: Reals | None = None) -> tuple[Reals, Reals]:
        """Return the potential at each target, and its slope along `directions` if given."""
        cloud, sources = self._targets, self._sources.gathered(charges)
        field = np.zeros((len(cloud.sites), charges.shape[1]), np.float32)
        potential = np.empty((len(cloud.order), charges.shape[1]))
        slope = np.empty((0 if directions is None else len(cloud.order), charges.shape[1]))

        def receive_far(box: _Box) -> None:
            field[box.grid] = self._sum(sources, self._far[box], box.grid, NO_NORMALS)

        def finish(box: _Box) -> None:
            points, own = cloud.sites[box.span], cloud.order[box.span]
            along = NO_NORMALS if directions is None else directions[own].T
            near = self._near[box]
            strangers = cloud.strangers(box.span) if cloud is self._sources else None
            if strangers is not None:
                near, offsets = [x for x in near if x != box.span], (points - box.centre).T
                field[box.span] += (coulomb(offsets, offsets) * strangers) @ sources[box.span]
            summed = self._sum(sources, near, box.span, along)
            potential[own] = field[box.span] + summed[: len(own)]
            if directions is not None:
                slope[own] = (
                    summed[len(own) :] + box.interpolation(points, along.T) @ field[box.grid]
                )

        list(in_threads(receive_far, list(self._far)))
        cloud.hand_down(field)
        list(in_threads(finish, [box for box in cloud.boxes if not box.children]))
        return potential, slope

    def _sum(self, sources: Reals, spans: list[slice], at: slice, normals: Reals) -> Reals:
        """Sum the potentials of the rows `spans` at the rows `at`, then their normal slopes.

        Single precision about the targets' own origin is good to 1e-6, and twice as fast.
        """
        total = np.zeros((sources.shape[1], at.stop - at.start + normals.shape[1]), np.float32)
        if spans:
            here, there = self._targets.coordinates[:, at], self._sources.coordinates
            points = np.hstack([there[:, span] for span in spans]) - here[:, :1]
            points, targets, normals = (
                x.astype(np.float32, order="C") for x in (points, here - here[:, :1], normals)
            )
            charges = np.vstack([sources[span] for span in spans])
            for part in blocks(len(charges), _BLOCK_ENTRIES / total.shape[1]):
                total += charges[part].T @ coulomb(points[:, part], targets, normals)
        return total.T

    def _pair(self, source: _Box, target: _Box) -> None:
        """List two boxes as near or far, or else split one and pair its children.

        The order of the two decides nothing, so that the sum is symmetric.
        """
        small, big = sorted((source, target), key=lambda box: (box.radius, *box.centre))
        # The larger box sets the scale: its grid must hold for the nearest point of the other.
        reach = (2 / _SEPARATION - 1) * big.radius + small.radius
        if source is target and source.children:
            for first, second in product(source.children, repeat=2):
                self._pair(first, second)
        elif reach < math.dist(source.centre, target.centre):
            self._far[target].append(source.grid)
        elif big.children or small.children:
            split = big if big.children else small
            for child in split.children:
                self._pair(*((child, target) if split is source else (source, child)))
        else:
            self._near[target].append(source.span)
