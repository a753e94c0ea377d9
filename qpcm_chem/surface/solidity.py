"""Refuse closed meshes that bound no solid: degenerate, intersecting or nested ones."""

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import blocks
from qpcm_chem.surface.distance import inside
from qpcm_chem.surface.mesh import NODES_UV, Mesh, evaluate, where


class FoldedSurfaceError(InputError):
    """A fault of the triangles, which another mesh of the same geometry may not have."""


def require_solid(mesh: Mesh, *, hollow: bool = False) -> None:
    """Refuse a mesh that bounds no solid. A `hollow` one may have cavities."""
    _require_proper_faces(mesh)
    require_no_crossing(mesh)
    if not hollow and (nested := nesting(mesh) >= 0).any():
        spot = where(mesh.corners[np.argmax(mesh.body == nested.argmax()), 0])
        raise InputError(
            f"one surface is nested inside another, at {spot}. For a shell or a cavity, tag its "
            "regions and give each a material, with the key `materials`."
        )


def _require_proper_faces(mesh: Mesh) -> None:
    thin = np.linalg.norm(mesh.area_vectors, axis=1) < 1e-7 * mesh.longest_edges**2
    if thin.any():
        spot = where(mesh.centroids[thin.argmax()])
        raise InputError(f"{thin.sum()} faces have no area, the first at {spot}. Mesh again.")
    first, second = mesh.neighbours.T // 3
    folded = np.zeros(len(mesh), dtype=bool)
    folded[first[(mesh.normals[first] * mesh.normals[second]).sum(axis=1) < -1 + 1e-9]] = True
    if mesh.midpoints is not None:
        jacobians = evaluate(mesh.patches, NODES_UV)[1]
        folded |= (np.einsum("tqx,tx->tq", jacobians, mesh.normals) <= 0).any(axis=1)
    if folded.any():
        spot = where(mesh.centroids[folded.argmax()])
        raise FoldedSurfaceError(
            f"the surface folds back on itself at {spot}. Mesh it more finely there."
        )


def require_no_crossing(mesh: Mesh) -> None:
    if (crossing := first_crossing(mesh)) is not None:
        raise InputError(
            f"the surface intersects itself, or two bodies do, at {where(crossing)}. "
            "Part the bodies, or fuse them into one, and mesh again."
        )


def first_crossing(mesh: Mesh) -> Reals | None:
    """Return the first point found where two of the mesh's triangles cross, or None."""
    if mesh.midpoints is not None and mesh.bodies > 1:
        mesh = mesh.quartered()  # the bulge of curved triangles may be what closes a gap
    low, high = mesh.corners.min(axis=1), mesh.corners.max(axis=1)
    for found in mesh.close_pairs(1.0):
        s, t = found.T
        overlapping = found[((low[s] <= high[t]) & (low[t] <= high[s])).all(axis=1)]
        for block in blocks(len(overlapping), 100_000):
            pairs = overlapping[block]
            crossings = _crossings(mesh, *np.vstack([pairs, pairs[:, ::-1]]).T)
            if len(crossings):
                return crossings[0]
    return None


def _crossings(mesh: Mesh, piercing: Integers, pierced: Integers) -> Reals:
    """Return the points where one triangle's edges pass through the other, shared corners aside."""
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


def nesting(mesh: Mesh) -> Integers:
    """Return the closed surface that each surface lies directly in, or −1."""
    if mesh.bodies < 2:
        return np.full(mesh.bodies, -1)
    solid = mesh if mesh.midpoints is None else mesh.quartered()
    probes = mesh.corners[np.unique(mesh.body, return_index=True)[1], 0]
    holds = np.array([inside(solid.corners[solid.body == n], probes) for n in range(mesh.bodies)])
    np.fill_diagonal(holds, False)
    depths = holds.sum(axis=0)
    return np.where(depths > 0, (holds * (1 + depths[:, None])).argmax(axis=0), -1)
