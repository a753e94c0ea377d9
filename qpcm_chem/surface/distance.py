"""How far points are from a mesh, and whether they are inside it."""

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.surface.mesh import Mesh, evaluate

_DIVISIONS = 8  # a curved triangle is measured as 8² flat ones


def distances(mesh: Mesh, points: Reals) -> tuple[Reals, Integers]:
    """Return each point's distance from the surface, and the triangle that is nearest to it."""
    to_centroid, closest = mesh.tree.query(points)
    bound = to_centroid + mesh.radii[closest]
    found = mesh.tree.query_ball_point(points, bound + mesh.radii.max())
    distance, nearest = np.empty(len(points)), np.empty(len(points), dtype=int)
    for i, point in enumerate(points):
        near = np.array(found[i])
        apart = _to_triangles(point, mesh.corners[near])
        if mesh.midpoints is not None:
            chords = (mesh.corners[near] + np.roll(mesh.corners[near], -1, axis=1)) / 2
            bulge = 2 * np.linalg.norm(mesh.midpoints[near] - chords, axis=2).max(axis=1)
            near = near[apart - bulge <= (apart + bulge).min()]
            facets = evaluate(mesh.patches[near], _FACET_CORNERS)[0].reshape(-1, 3, 3)
            apart = _to_triangles(point, facets).reshape(len(near), -1).min(axis=1)
        distance[i], nearest[i] = apart.min(), near[apart.argmin()]
    return distance, nearest


def least_distance(mesh: Mesh, points: Reals) -> float:
    """Return the least distance of any of the points from the surface.

    Only the points that could be the nearest are measured.
    """
    to_centroid = mesh.tree.query(points)[0]
    bound = distances(mesh, points[[to_centroid.argmin()]])[0][0]
    return float(distances(mesh, points[to_centroid - mesh.radii.max() <= bound])[0].min())


def narrowest_gap(mesh: Mesh) -> tuple[float, int]:
    """Return the least distance between two bodies, and a triangle that faces it."""
    gaps = []
    for body in range(mesh.bodies):
        own, others = mesh.part(mesh.body == body), np.flatnonzero(mesh.body != body)
        nodes = mesh.patches[others].reshape(-1, 3)
        closest = np.argsort(own.tree.query(nodes)[0])[:60]
        apart = distances(own, nodes[closest])[0]
        gaps.append((float(apart.min()), int(others[closest[apart.argmin()] // 6])))
    return min(gaps)


def lowest_point(mesh: Mesh, up: Reals) -> Reals:
    heights = (mesh.patches @ up).min(axis=1)
    near = heights <= heights.min() + 0.1 * mesh.radii
    points = evaluate(mesh.patches[near], np.unique(_facet_corners(32), axis=0))[0].reshape(-1, 3)
    return points[(points @ up).argmin()]


def inside(corners: Reals, points: Reals) -> Flags:
    """Flag the points that outward flat triangles wind around (Van Oosterom and Strackee)."""
    angle = np.zeros(len(points))
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    in_box = np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
    for block in (in_box[part] for part in blocks(len(in_box), 200_000 / len(corners))):
        a, b, c = (corners[:, k] - points[block, None] for k in range(3))
        la, lb, lc = (np.linalg.norm(x, axis=2) for x in (a, b, c))
        below = la * lb * lc + _dot(a, b) * lc + _dot(b, c) * la + _dot(c, a) * lb
        angle[block] = 2 * np.arctan2(_dot(a, np.cross(b, c)), below).sum(axis=1)
    return angle > 2 * np.pi


def _to_triangles(point: Reals, corners: Reals) -> Reals:
    offsets = point - corners
    edges = np.roll(corners, -1, axis=1) - corners
    along = np.clip(_dot(offsets, edges) / _dot(edges, edges), 0, 1)
    to_edges = np.linalg.norm(offsets - along[..., None] * edges, axis=2).min(axis=1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    over_face = (_dot(np.cross(edges, offsets), normals[:, None]) > 0).all(axis=1)
    to_plane = np.abs(_dot(offsets[:, 0], normals)) / np.linalg.norm(normals, axis=1)
    return np.where(over_face, to_plane, to_edges)


def _dot(a: Reals, b: Reals) -> Reals:
    return np.einsum("...x,...x->...", a, b)


def _facet_corners(n: int) -> Reals:
    up = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(n) for j in range(n - i)]
    down = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n - i - 1)]
    return np.array(up + down).reshape(-1, 2) / n


_FACET_CORNERS = _facet_corners(_DIVISIONS)
