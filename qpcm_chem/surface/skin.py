"""The surfaces of a scene as a dense set of points, for placing thousands of molecules."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.machine import cores
from qpcm_chem.surface.quadrature import Rule
from qpcm_chem.surface.scene import Scene

_LEAST_POINTS = 60_000


class Skin:
    """Some `surfaces` as at least `points` points, with outward normals and areas.

    By default the surfaces are the outer ones.
    """

    def __init__(self, scene: Scene, points: int = 0, surfaces: Integers | None = None) -> None:
        surfaces = np.flatnonzero(scene.parents < 0) if surfaces is None else surfaces
        outer = scene.mesh.of_bodies(surfaces)
        areas = np.linalg.norm(outer.area_vectors, axis=1)
        # Triangles that are small already, as in a gap, are divided less.
        divisions = np.ceil(np.sqrt(max(points, _LEAST_POINTS) * areas / areas.sum())).astype(int)
        parts = [
            outer.sample(_centres(n), np.flatnonzero(divisions == n)) for n in np.unique(divisions)
        ]
        self.points, self.normals = (
            np.vstack([x[k].reshape(-1, 3) for x in parts]) for k in (0, 1)
        )
        self.areas = np.concatenate([x[2].ravel() for x in parts])
        self.surfaces = np.concatenate(
            [np.repeat(surfaces[outer.body[divisions == n]], n * n) for n in np.unique(divisions)]
        )
        self.plane = scene.plane

    def nearest(self, points: Reals) -> tuple[Reals, Reals, Integers]:
        """Return the points' heights over the nearest surface, the normals there, and its number.

        A height is negative inside.
        """
        nearest = self._tree.query(points, workers=cores())[1]
        normals, offsets = self.normals[nearest], points - self.points[nearest]
        heights = (offsets * normals).sum(axis=-1)
        # Beyond a sharp edge, the distance is not along any normal.
        apart = np.linalg.norm(offsets, axis=-1)
        beyond = apart**2 - heights**2 > 2 * self.areas[nearest] + 1e-4 * apart**2
        heights = np.where(beyond, np.sign(heights) * apart, heights)
        return heights, normals, self.surfaces[nearest]

    def heights(self, points: Reals) -> tuple[Reals, Reals]:
        """Return the heights and normals of `nearest`, or the substrate's where that is nearer."""
        heights, normals, _ = self.nearest(points)
        if self.plane is None:
            return heights, normals
        below = self.plane.heights(points) < heights
        normals = np.where(below[..., None], self.plane.normal, normals)
        return np.minimum(heights, self.plane.heights(points)), normals

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points, leafsize=32, balanced_tree=False)


def _centres(divisions: int) -> Rule:
    """Return the rule of the centres of the equal triangles that the unit one is divided into."""
    i, j = np.nonzero(np.add.outer(*[np.arange(divisions)] * 2) < divisions)
    corners, inner = np.column_stack([i, j]), i + j < divisions - 1
    uv = np.vstack([corners + 1 / 3, corners[inner] + 2 / 3]) / divisions
    return Rule(uv, np.full(len(uv), 0.5 / len(uv)))
