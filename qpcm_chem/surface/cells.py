"""From the cells of any mesh file to the triangles of its surface."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError

# Faces of volume cells, in meshio's node order.
_FACES: dict[str, dict[str, list[list[int]]]] = {
    "tetra": {"triangle": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]]},
    "tetra10": {
        "triangle6": [
            [0, 2, 1, 6, 5, 4],
            [0, 1, 3, 4, 8, 7],
            [1, 2, 3, 5, 9, 8],
            [2, 0, 3, 6, 7, 9],
        ]
    },
    "hexahedron": {
        "quad": [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    },
    "wedge": {
        "triangle": [[0, 2, 1], [3, 4, 5]],
        "quad": [[0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    },
    "pyramid": {"triangle": [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]], "quad": [[0, 3, 2, 1]]},
}
_NODES = {"triangle": 3, "triangle6": 6, "quad": 4, "quad8": 8, "quad9": 9}
_NODES |= {"tetra": 4, "tetra10": 10, "hexahedron": 8, "wedge": 6, "pyramid": 5}
_NO_FACES = ("vertex", "line")
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[1, 2, 3, 5, 6, 8], [1, 3, 0, 8, 7, 4]]]
)


class Region(NamedTuple):
    """A region of a mesh file. A "part" is a piece of the geometry that nobody tagged."""

    name: str
    kind: Literal["named", "numbered", "part"]


class Block(NamedTuple):
    """Cells of one kind, by meshio's name for it, and the regions that they all belong to."""

    kind: str
    cells: Integers
    regions: tuple[Region, ...] = ()


def entity_regions(
    dimension: int, entity: int, groups: Iterable[int], names: Mapping[tuple[int, int], str]
) -> tuple[Region, ...]:
    """Return the regions of one of Gmsh's entities, which is in the physical `groups`."""
    if dimension < 2:
        return ()
    regions = [
        Region(names[dimension, tag], "named")
        if names.get((dimension, tag))
        else Region(f"{'volume' if dimension == 3 else 'surface'} {tag}", "numbered")
        for tag in groups
    ]
    return (*regions, Region(f"part {entity}", "part")) if dimension == 3 else tuple(regions)


def is_volume(kind: str) -> bool:
    return kind in _FACES


def outer_faces(blocks: list[Block], nodes: int) -> dict[str, Integers]:
    """Return by kind the faces that are given and those of volume cells, less the inner ones."""
    by_kind = _grouped(blocks, nodes)
    return _skin(by_kind) if any(map(is_volume, by_kind)) else by_kind


def surface_triangles(nodes: Reals, blocks: list[Block]) -> tuple[Reals, Integers, list[str]]:
    """Return nodes, triangles of 3 or 6 node numbers, and notes on what was done."""
    ignored = sum(len(block.cells) for block in blocks if block.kind.startswith(_NO_FACES))
    notes = [f"ignored {ignored} points and lines"] if ignored else []
    if volumes := sum(len(block.cells) for block in blocks if is_volume(block.kind)):
        notes.append(f"took the skin of {volumes} volume cells")
    triangles = []
    for kind, cells in outer_faces(blocks, len(nodes)).items():
        if kind.startswith("quad"):
            notes.append(f"split {len(cells)} quadrilaterals")
            nodes, cells = _split(nodes, cells)
        elif kind.startswith("polygon"):
            notes.append(f"split {len(cells)} polygons of {cells.shape[1]} sides")
            nodes, cells = _fanned(nodes, cells)
        triangles.append(cells)
    if not triangles:
        raise InputError("the file holds no triangles, quadrilaterals or volume cells.")
    if len({cells.shape[1] for cells in triangles}) > 1:
        raise InputError("first- and second-order faces are mixed. Mesh it at one order.")
    return nodes, np.vstack(triangles), notes


def _grouped(blocks: list[Block], nodes: int) -> dict[str, Integers]:
    parts: dict[str, list[Integers]] = {}
    for kind, cells, _ in blocks:
        if kind.startswith(_NO_FACES) or not cells.size:
            continue
        if kind not in _NODES and kind != "polygon":
            raise InputError(
                f"cells of type {kind} are not supported. Mesh it with triangles of order 1 or 2."
            )
        size = _NODES.get(kind, cells.shape[-1])
        if cells.shape[1:] != (size,) or cells.min() < 0 or cells.max() >= nodes:
            raise InputError("a cell is incomplete, or refers to a node that does not exist.")
        if kind == "polygon":
            kind = {3: "triangle", 4: "quad"}.get(cells.shape[1], f"polygon{size}")
        parts.setdefault(kind, []).append(cells.astype(np.int64))
    return {kind: np.vstack(part) for kind, part in parts.items()}


def _skin(by_kind: dict[str, Integers]) -> dict[str, Integers]:
    """Keep the faces that at most one volume cell has."""
    faces: dict[str, list[tuple[Integers, int]]] = {}
    for kind, cells in by_kind.items():
        if kind not in _FACES:
            faces.setdefault(kind, []).append((cells, 0))
            continue
        cells = cells[np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]]
        for face, local in _FACES[kind].items():
            faces.setdefault(face, []).append((cells[:, local].reshape(-1, _NODES[face]), 1))
    skin = {}
    for face, parts in faces.items():
        cells = np.vstack([part for part, _ in parts])
        of_volume = np.concatenate([np.full(len(part), flag) for part, flag in parts])
        _, first, same = np.unique(
            np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True
        )
        outer = first[np.bincount(same.ravel(), of_volume) < 2]
        if len(outer):
            skin[face] = cells[outer]
    return skin


def _split(nodes: Reals, quads: Integers) -> tuple[Reals, Integers]:
    """Cut each quadrilateral along its shorter diagonal."""
    if quads.shape[1] == 8:
        centres = nodes[quads[:, 4:]].sum(axis=1) / 2 - nodes[quads[:, :4]].sum(axis=1) / 4
        quads = np.column_stack([quads, len(nodes) + np.arange(len(quads))])
        nodes = np.vstack([nodes, centres])
    diagonals = np.linalg.norm(nodes[quads[:, :2]] - nodes[quads[:, 2:4]], axis=2)
    halves = _HALVES[(diagonals[:, 1] < diagonals[:, 0] * (1 - 1e-4)).astype(int)]
    halves = halves if quads.shape[1] == 9 else halves[..., :3]
    return nodes, quads[np.arange(len(quads))[:, None, None], halves].reshape(-1, halves.shape[2])


def _fanned(nodes: Reals, polygons: Integers) -> tuple[Reals, Integers]:
    """Join each side to the polygon's centre."""
    centres = nodes[polygons].mean(axis=1)
    spokes = nodes[polygons] - centres[:, None]
    areas = np.cross(spokes, np.roll(spokes, -1, axis=1))
    if not (np.einsum("pkx,px->pk", areas, areas.sum(axis=1)) > 0).all():
        raise InputError("a face is a concave polygon. Export the mesh with triangles alone.")
    hubs = np.broadcast_to(len(nodes) + np.arange(len(polygons))[:, None], polygons.shape)
    fans = np.stack([polygons, np.roll(polygons, -1, axis=1), hubs], axis=2)
    return np.vstack([nodes, centres]), fans.reshape(-1, 3)
