"""Creases of a flat mesh, and the smooth surface that it suggests between them."""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.surface.mesh import Mesh

CREASE_DEG = 50.0


def turning_deg(mesh: Mesh) -> Reals:
    """Return the angle between the normals on the two sides of each edge."""
    first, second = mesh.neighbours.T // 3
    cosines = (mesh.normals[first] * mesh.normals[second]).sum(axis=1)
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


def mean_curvatures(mesh: Mesh) -> Reals:
    """Return the mean curvature at each vertex, which is 1/R on a sphere.

    It is half the rate at which the area grows with the volume, as the vertex moves outward.
    """
    opposite = np.roll(mesh.corners, 1, axis=1) - np.roll(mesh.corners, -1, axis=1)
    of_area, of_volume = np.zeros((2, *mesh.vertices.shape))
    np.add.at(of_area, mesh.triangles, np.cross(mesh.normals[:, None], opposite) / 2)
    np.add.at(of_volume, mesh.triangles, mesh.area_vectors[:, None] / 3)
    return (of_area * of_volume).sum(axis=1) / (2 * (of_volume**2).sum(axis=1))


def with_estimated_midpoints(mesh: Mesh) -> Mesh:
    """Bend each edge to the normals at its ends. Edges that touch a crease stay straight."""
    forward = np.roll(mesh.corners, -1, axis=1) - mesh.corners
    backward = np.roll(mesh.corners, 1, axis=1) - mesh.corners
    # Max's weights (J. Graph. Tools 4(2), 1) give exact normals on a sphere.
    squares = (forward**2).sum(axis=2) * (backward**2).sum(axis=2)
    normals = np.zeros_like(mesh.vertices)
    np.add.at(normals, mesh.triangles, np.cross(forward, backward) / squares[..., None])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    creases = mesh.neighbours[turning_deg(mesh) > CREASE_DEG]
    on_crease = np.isin(mesh.triangles, mesh.triangles.ravel()[creases])
    start, end = normals[mesh.triangles], normals[np.roll(mesh.triangles, -1, axis=1)]
    sag = ((end - start) * forward).sum(axis=2) / 8
    sag[on_crease | np.roll(on_crease, -1, axis=1)] = 0
    mean = (start + end) / 2
    # The divisor makes the midpoint exact on a circular arc.
    cosine = np.maximum(np.linalg.norm(mean, axis=2), 0.5)
    lift = (2 * sag / (cosine * (1 + cosine)))[..., None] * mean
    return replace(mesh, midpoints=mesh.corners + forward / 2 + lift)
