"""Refuse closed meshes that bound no solid: degenerate, intersecting or nested ones."""

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import blocks
from qpcm_chem.surface.distance import inside
from qpcm_chem.surface.mesh import Mesh, evaluate, where

_NODES_UV = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]])


def require_solid(mesh: Mesh) -> None:
    _require_proper_faces(mesh)
    # Between bodies, the bulge of curved triangles may be what closes the gap.
    _require_no_crossing(
        mesh.quartered() if mesh.midpoints is not None and mesh.bodies > 1 else mesh
    )
    _require_no_nesting(mesh)


def _require_proper_faces(mesh: Mesh) -> None:
    thin = np.linalg.norm(mesh.area_vectors, axis=1) < 1e-7 * mesh.longest_edges**2
    if thin.any():
        spot = where(mesh.centroids[thin.argmax()])
        raise InputError(f"{thin.sum()} faces have no area, the first at {spot}. Mesh again.")
    first, second = mesh.neighbours.T // 3
    folded = np.zeros(len(mesh), dtype=bool)
    folded[first[(mesh.normals[first] * mesh.normals[second]).sum(axis=1) < -1 + 1e-9]] = True
    if mesh.midpoints is not None:
        jacobians = evaluate(mesh.patches, _NODES_UV)[1]
        folded |= (np.einsum("tqx,tx->tq", jacobians, mesh.normals) <= 0).any(axis=1)
    if folded.any():
        spot = where(mesh.centroids[folded.argmax()])
        raise InputError(f"the surface folds back on itself at {spot}. Mesh it more finely there.")


def _require_no_crossing(mesh: Mesh) -> None:
    low, high = mesh.corners.min(axis=1), mesh.corners.max(axis=1)
    for found in mesh.close_pairs(1.0):
        s, t = found.T
        overlapping = found[((low[s] <= high[t]) & (low[t] <= high[s])).all(axis=1)]
        for block in blocks(len(overlapping), 100_000):
            pairs = overlapping[block]
            crossings = _crossings(mesh, *np.vstack([pairs, pairs[:, ::-1]]).T)
            if len(crossings):
                raise InputError(
                    f"the surface intersects itself, or two bodies do, at {where(crossings[0])}. "
                    "Part the bodies, or fuse them into one, and mesh again."
                )


def _crossings(mesh: Mesh, piercing: Integers, pierced: Integers) -> Reals:
    """Where edges of one triangle pass through the other, shared corners aside."""
    shared = (mesh.triangles[piercing, :, None] == mesh.triangles[pierced, None, :]).any(axis=2)
    offsets = mesh.corners[piercing] - mesh.corners[pierced, :1]
    height = np.einsum("pkx,px->pk", offsets, mesh.normals[pierced])
    following = np.roll(height, -1, axis=1)
    steep = np.abs(height - following) > 1e-6 * mesh.longest_edges[piercing, None]
    free = ~shared & ~np.roll(shared, -1, axis=1)
    pair, k = np.nonzero(free & steep & (height * following <= 0))
    start, end = mesh.corners[piercing[pair], k], mesh.corners[piercing[pair], (k + 1) % 3]
    points = start + (height[pair, k] / (height - following)[pair, k])[:, None] * (end - start)
    spokes = mesh.corners[pierced[pair]] - points[:, None]
    face = mesh.area_vectors[pierced[pair]]
    shares = np.einsum("pkx,px->pk", np.cross(spokes, np.roll(spokes, -1, axis=1)), face)
    return points[(shares >= -1e-9 * (face * face).sum(axis=1, keepdims=True)).all(axis=1)]


def _require_no_nesting(mesh: Mesh) -> None:
    probes = mesh.corners[np.unique(mesh.body, return_index=True)[1], 0]
    for body in range(mesh.bodies):
        others = np.delete(probes, body, axis=0)
        enclosed = others[inside(mesh.corners[mesh.body == body], others)]
        if len(enclosed):
            raise InputError(
                f"one surface is nested inside another, at {where(enclosed[0])}. Shells and "
                "cavities are not supported: keep the outer surface only."
            )
