"""From a soup of triangles to closed, outward-facing bodies."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.checks import MAX_BODIES, MAX_LENGTH_NM, MAX_TESSERAE
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import NM
from qpcm_chem.surface.mesh import Mesh, edge_numbers, where

_WELD_TOLERANCE = 1e-6  # of the particle's size: the precision of a single-precision file
_REVERSED = [0, 2, 1, 5, 4, 3]


def closed_mesh(nodes: Reals, cells: Integers) -> tuple[Mesh, list[str]]:
    """Build a mesh from cells of 3 or 6 node numbers, and list what was repaired."""
    if len(cells) > MAX_TESSERAE:
        raise InputError(f"{len(cells)} triangles are more than the limit of {MAX_TESSERAE}.")
    if cells.min() < 0 or cells.max() >= len(nodes):
        raise InputError("a face refers to a node that does not exist.")
    if not (np.abs(nodes[cells]) < MAX_LENGTH_NM * NM).all():
        raise InputError(f"a coordinate is not a number, or is beyond {MAX_LENGTH_NM:g} nm.")
    cells, welded = _weld(nodes, cells)
    cells, collapsed, repeated = _distinct(cells)
    _require_closed(nodes, cells[:, :3])
    flip, body = _orientation(nodes, cells[:, :3])
    cells = np.where(flip[:, None], cells[:, _REVERSED[: cells.shape[1]]], cells)
    used, triangles = np.unique(cells[:, :3], return_inverse=True)
    midpoints = nodes[cells[:, 3:]] if cells.shape[1] == 6 else None
    mesh = Mesh(nodes[used], triangles.reshape(-1, 3), body, midpoints)
    _require_single_fans(mesh)
    repairs = (
        (welded, "welded {} repeated vertices"),
        (collapsed, "dropped {} collapsed faces"),
        (repeated, "dropped {} repeated faces"),
        (flip.sum(), f"turned {{}} of {len(flip)} faces outward"),
    )
    return mesh, [text.format(count) for count, text in repairs if count]


def _components(count: int, first: Integers, second: Integers) -> tuple[int, Integers]:
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)


def _weld(nodes: Reals, cells: Integers) -> tuple[Integers, int]:
    used, corners = np.unique(cells[:, :3], return_inverse=True)
    tolerance = max(_WELD_TOLERANCE * np.ptp(nodes[used], axis=0).max(), 1e-12)
    # Binning first bounds the number of pairs, however many vertices coincide.
    bins = np.floor((nodes[used] - nodes[used].min(axis=0)) / tolerance)
    distinct, bin_of = np.unique(bins, axis=0, return_inverse=True)
    touching = KDTree(distinct).query_pairs(1, p=np.inf, output_type="ndarray")
    count, group = _components(len(distinct), *touching.T)
    group = group[bin_of.ravel()]
    first = used[np.unique(group, return_index=True)[1]]
    return np.hstack([first[group][corners.reshape(-1, 3)], cells[:, 3:]]), len(used) - count


def _distinct(cells: Integers) -> tuple[Integers, int, int]:
    ordered = np.sort(cells[:, :3], axis=1)
    proper = np.diff(ordered, axis=1).all(axis=1)
    if not proper.any():
        raise InputError("no face has three distinct corners.")
    first = np.sort(np.unique(ordered[proper], axis=0, return_index=True)[1])
    return cells[proper][first], int((~proper).sum()), int(proper.sum()) - len(first)


def _require_closed(nodes: Reals, triangles: Integers) -> None:
    edges = edge_numbers(triangles)
    uses = np.bincount(edges.ravel())[edges]
    faults = (
        (uses > 2, "is not a manifold: {} edges join three or more faces", "Remove inner faces"),
        (uses < 2, "is open: {} edges have a face on one side only", "Close the holes"),
    )
    for bad, fault, remedy in faults:
        if bad.any():
            t, k = np.argwhere(bad)[0]
            middle = nodes[triangles[t, [k, (k + 1) % 3]]].mean(axis=0)
            raise InputError(
                f"the surface {fault.format(len(np.unique(edges[bad])))}, the first near "
                f"{where(middle)}. {remedy} and mesh again."
            )


def _orientation(nodes: Reals, triangles: Integers) -> tuple[Flags, Integers]:
    """Return which faces to flip, and each face's body, from the graph of the faces' two sides."""
    count = len(triangles)
    first, second = np.argsort(edge_numbers(triangles).ravel(), kind="stable").reshape(-1, 2).T
    clash = triangles.ravel()[first] == triangles.ravel()[second]
    _, side = _components(
        2 * count,
        np.concatenate([first // 3, first // 3 + count]),
        np.concatenate([second // 3 + count * clash, second // 3 + count * ~clash]),
    )
    front, back = side[:count], side[count:]
    if (front == back).any():
        spot = where(nodes[triangles[np.argmax(front == back), 0]])
        raise InputError(f"the surface through {spot} has no inside and outside. Mesh it again.")
    body = np.unique(np.minimum(front, back), return_inverse=True)[1]
    if body.max() >= MAX_BODIES:
        raise InputError(f"{body.max() + 1} bodies are more than the limit of {MAX_BODIES}.")
    corners = nodes[triangles]
    cones = np.linalg.det(corners - corners.mean(axis=(0, 1)))
    flip = front > back
    inside_out = np.bincount(body, np.where(flip, -cones, cones)) < 0
    return flip ^ inside_out[body], body


def _require_single_fans(mesh: Mesh) -> None:
    """Refuse sheets that meet at one vertex: its corners then form several fans."""
    first, second = mesh.neighbours.T
    after_first, after_second = (half - half % 3 + (half + 1) % 3 for half in (first, second))
    count, fan = _components(
        mesh.triangles.size,
        np.concatenate([first, after_first]),
        np.concatenate([after_second, second]),
    )
    if count > len(mesh.vertices):
        fans = np.bincount(mesh.triangles.ravel()[np.unique(fan, return_index=True)[1]])
        raise InputError(
            "the surface is not a manifold: two sheets meet at the vertex "
            f"{where(mesh.vertices[fans.argmax()])}. Part or fuse them and mesh again."
        )
