"""A closed triangle mesh in bohr, flat or second order, and its geometry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.units import NM
from qpcm_chem.surface.quadrature import DEGREE_4, Rule

# From a patch's six nodes to the coefficients of 1, u, v, u², uv, v².
TO_MONOMIALS = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [-3, -1, 0, 4, 0, 0],
        [-3, 0, -1, 0, 0, 4],
        [2, 2, 0, -4, 0, 0],
        [4, 0, 0, -4, 4, -4],
        [2, 0, 2, 0, 0, -4],
    ],
    dtype=float,
)
NODES_UV = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]])
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]


@dataclass(frozen=True, eq=False)
class Mesh:
    """A closed triangle mesh of one or more bodies, flat or curved.

    `midpoints[t, k]` lies on the edge from corner k to corner k + 1; None means flat.
    """

    vertices: Reals
    triangles: Integers
    body: Integers
    midpoints: Reals | None = None
    notes: tuple[str, ...] = ()  # on how it was read and repaired

    def __len__(self) -> int:
        return len(self.triangles)

    def __str__(self) -> str:
        bodies = f" in {self.bodies} bodies" if self.bodies > 1 else ""
        size = " x ".join(f"{length:.3g}" for length in self.size / NM)
        return (
            f"{len(self)} {self.order} tesserae{bodies}, {size} nm" if len(self) else "no particle"
        )

    @property
    def order(self) -> str:
        return "flat" if self.midpoints is None else "curved"

    @property
    def bodies(self) -> int:
        return int(self.body.max(initial=-1)) + 1

    @cached_property
    def corners(self) -> Reals:
        return self.vertices[self.triangles]

    @cached_property
    def patches(self) -> Reals:
        """The six nodes of each triangle: corners, then midpoints."""
        straight = (self.corners + np.roll(self.corners, -1, axis=1)) / 2
        return np.hstack([self.corners, straight if self.midpoints is None else self.midpoints])

    @cached_property
    def centroids(self) -> Reals:
        return self.corners.mean(axis=1)

    @cached_property
    def radii(self) -> Reals:
        """The radius of the ball about each centroid that holds the triangle."""
        return np.linalg.norm(self.patches - self.centroids[:, None], axis=2).max(axis=1)

    @cached_property
    def longest_edges(self) -> Reals:
        return np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=1), axis=2).max(axis=1)

    @cached_property
    def area_vectors(self) -> Reals:
        """The normal times the area of each flat triangle."""
        a, b, c = self.corners.transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def normals(self) -> Reals:
        return self.area_vectors / np.linalg.norm(self.area_vectors, axis=1, keepdims=True)

    @cached_property
    def edges(self) -> Integers:
        """The number of each triangle's three edges; neighbours share one."""
        return edge_numbers(self.triangles)

    @cached_property
    def neighbours(self) -> Integers:
        """The two half-edges, numbered 3·triangle + k, that form each edge."""
        return np.argsort(self.edges.ravel(), kind="stable").reshape(-1, 2)

    @cached_property
    def centre(self) -> Reals:
        """The centre of the enclosed volume."""
        if not len(self):
            return np.zeros(3)
        origin = self.vertices.mean(axis=0)
        points, normals, weights = self.sample(DEGREE_4)
        cones = weights * ((points - origin) * normals).sum(axis=2)
        return origin + 0.75 * np.einsum("tq,tqx->x", cones, points - origin) / cones.sum()

    @cached_property
    def volume(self) -> float:
        points, normals, weights = self.sample(DEGREE_4)
        return float((weights * ((points - self.centre) * normals).sum(axis=2)).sum() / 3)

    @cached_property
    def size(self) -> Reals:
        return np.ptp(self.patches.reshape(-1, 3), axis=0) if len(self) else np.zeros(3)

    @cached_property
    def middle(self) -> Reals:
        """The middle of the mesh's extent."""
        return self.patches.min(axis=(0, 1)) + self.size / 2

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.centroids)

    def sample(
        self, rule: Rule, which: Integers | slice = slice(None)
    ) -> tuple[Reals, Reals, Reals]:
        """Return a rule's points (t, q, 3), unit normals (t, q, 3) and area weights (t, q)."""
        points, jacobians = evaluate(self.patches[which], rule.uv)
        stretch = np.linalg.norm(jacobians, axis=2)
        return points, jacobians / stretch[..., None], stretch * rule.weights

    def numbered_nodes(self) -> tuple[Reals, Integers]:
        """Return the vertices then midpoints, each once, and every triangle's six node numbers."""
        on_edges = self.patches[:, 3:].reshape(-1, 3)[self.neighbours[:, 0]]
        cells = np.hstack([self.triangles, len(self.vertices) + self.edges])
        return np.vstack([self.vertices, on_edges]), cells

    def part(self, which: Flags) -> "Mesh":
        midpoints = None if self.midpoints is None else self.midpoints[which]
        return Mesh(self.vertices, self.triangles[which], self.body[which], midpoints)

    def separate(self) -> list["Mesh"]:
        """Return a mesh for each body. Each keeps the whole's vertices and their numbers."""
        return (
            [self] if self.bodies == 1 else [self.part(self.body == n) for n in range(self.bodies)]
        )

    def of_bodies(self, bodies: Integers) -> "Mesh":
        """Return a mesh of these bodies alone, numbered in this order, with only their vertices."""
        if np.array_equal(bodies, np.arange(self.bodies)):
            return self
        part, numbers = self.part(np.isin(self.body, bodies)), np.zeros(self.bodies, dtype=int)
        numbers[bodies] = np.arange(len(bodies))
        used, triangles = np.unique(part.triangles, return_inverse=True)
        cells = triangles.reshape(-1, 3)
        return Mesh(self.vertices[used], cells, numbers[part.body], part.midpoints, self.notes)

    def moved(self, rotation: Reals, shift: Reals) -> "Mesh":
        if not shift.any() and np.array_equal(rotation, np.eye(3)):
            return self
        midpoints = None if self.midpoints is None else self.midpoints @ rotation.T + shift
        return replace(self, vertices=self.vertices @ rotation.T + shift, midpoints=midpoints)

    def turned_over(self, which: Flags) -> "Mesh":
        """Return the mesh with the flagged triangles facing the other way."""
        triangles = np.where(which[:, None], self.triangles[:, [0, 2, 1]], self.triangles)
        midpoints = self.midpoints
        if midpoints is not None:
            midpoints = np.where(which[:, None, None], midpoints[:, ::-1], midpoints)
        return replace(self, triangles=triangles, midpoints=midpoints)

    def quartered(self) -> "Mesh":
        """Return the flat mesh through all six nodes of each triangle."""
        nodes, cells = self.numbered_nodes()
        return Mesh(nodes, cells[:, _QUARTERS].reshape(-1, 3), np.repeat(self.body, 4))

    def close_pairs(self, reach: float, mirrored: Reals | None = None) -> Iterator[Integers]:
        """Yield blocks of the pairs of distinct triangles within `reach` × the sum of their radii.

        Each pair comes once. With the `mirrored` centroids, the first of a pair is mirrored, and a
        triangle may pair with its own image.
        """
        firsts = self.centroids if mirrored is None else mirrored
        for block in blocks(len(self), 2048):
            found = self.tree.query_ball_point(firsts[block], 2 * reach * self.radii[block])
            big = np.repeat(np.arange(block.start, block.stop), [len(near) for near in found])
            small = np.fromiter(chain.from_iterable(found), dtype=int, count=len(big))
            r_big, r_small = self.radii[big], self.radii[small]
            distance = np.linalg.norm(firsts[big] - self.centroids[small], axis=1)
            once = (r_big > r_small) | ((r_big == r_small) & (big > small - (mirrored is not None)))
            yield np.column_stack([big, small])[once & (distance < reach * (r_big + r_small))]


def joined(meshes: list[Mesh]) -> Mesh:
    """Join meshes into one, which is curved if any of them is.

    No meshes give one with no triangles.
    """
    meshes = [mesh for mesh in meshes if len(mesh)]
    if not meshes:
        return Mesh(np.empty((0, 3)), np.empty((0, 3), dtype=int), np.empty(0, dtype=int))
    if len(meshes) == 1:
        return meshes[0]
    vertices, bodies = np.cumsum([(0, 0)] + [(len(x.vertices), x.bodies) for x in meshes], axis=0).T
    curved = any(mesh.midpoints is not None for mesh in meshes)
    return Mesh(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.vstack([mesh.triangles + vertices[index] for index, mesh in enumerate(meshes)]),
        np.concatenate([mesh.body + bodies[index] for index, mesh in enumerate(meshes)]),
        np.vstack([mesh.patches[:, 3:] for mesh in meshes]) if curved else None,
        tuple(dict.fromkeys(note for mesh in meshes for note in mesh.notes)),
    )


def evaluate(patches: Reals, uv: Reals) -> tuple[Reals, Reals]:
    """Return points on the patches, and ∂x/∂u × ∂x/∂v there."""
    value, along_u, along_v = tangents(patches, uv)
    return value, np.cross(along_u, along_v)


def tangents(patches: Reals, uv: Reals) -> tuple[Reals, Reals, Reals]:
    """Return points on the patches, and ∂x/∂u and ∂x/∂v there."""
    u, v = uv.T
    zero, one = np.zeros_like(u), np.ones_like(u)
    value, along_u, along_v = (
        np.column_stack(monomials) @ TO_MONOMIALS @ patches
        for monomials in (
            (one, u, v, u * u, u * v, v * v),
            (zero, one, zero, 2 * u, v, zero),
            (zero, zero, one, zero, u, 2 * v),
        )
    )
    return value, along_u, along_v


def edge_numbers(triangles: Integers) -> Integers:
    start, end = triangles.astype(np.int64), np.roll(triangles, -1, axis=1)
    keys = np.minimum(start, end) * (start.max() + 1) + np.maximum(start, end)
    return np.unique(keys, return_inverse=True)[1].reshape(-1, 3)


def where(point: Reals) -> str:
    return "({:z.4g}, {:z.4g}, {:z.4g}) nm".format(*np.round(point / NM, 9))
