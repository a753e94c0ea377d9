"""From the cells of any mesh file to the triangles of its surface."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError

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
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[1, 2, 3, 5, 6, 8], [1, 3, 0, 8, 7, 4]]]
)


def surface_triangles(
    nodes: Array, cell_blocks: Iterable[tuple[str, Array]]
) -> tuple[Array, Array, list[str]]:
    """Return nodes, triangles of 3 or 6 node numbers, and notes on what was done."""
    by_kind, ignored = _grouped(cell_blocks, len(nodes))
    notes = [f"ignored {ignored} points and lines"] if ignored else []
    if volumes := sum(len(cells) for kind, cells in by_kind.items() if kind in _FACES):
        by_kind = _skin(by_kind)
        notes.append(f"took the skin of {volumes} volume cells")
    triangles = []
    for kind, cells in by_kind.items():
        if kind.startswith("quad"):
            notes.append(f"split {len(cells)} quadrilaterals")
            nodes, cells = _split(nodes, cells)
        triangles.append(cells)
    if not triangles:
        raise InputError("the file holds no triangles, quadrilaterals or volume cells.")
    if len({cells.shape[1] for cells in triangles}) > 1:
        raise InputError("first- and second-order faces are mixed. Mesh it at one order.")
    return nodes, np.vstack(triangles), notes


def _grouped(cell_blocks: Iterable[tuple[str, Array]], nodes: int) -> tuple[dict[str, Array], int]:
    parts: dict[str, list[Array]] = {}
    ignored: Counter[str] = Counter()
    for kind, cells in cell_blocks:
        if kind.startswith(("vertex", "line")) or not len(cells):
            ignored[kind] += len(cells)
            continue
        if kind not in _NODES:
            raise InputError(
                f"cells of type {kind} are not supported. Mesh it with triangles of order 1 or 2."
            )
        if cells.shape[1:] != (_NODES[kind],) or cells.min() < 0 or cells.max() >= nodes:
            raise InputError("a cell is incomplete, or refers to a node that does not exist.")
        parts.setdefault(kind, []).append(cells.astype(np.int64))
    return {kind: np.vstack(part) for kind, part in parts.items()}, ignored.total()


def _skin(by_kind: dict[str, Array]) -> dict[str, Array]:
    """Keep the faces that at most one volume cell has."""
    faces: dict[str, list[tuple[Array, int]]] = {}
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


def _split(nodes: Array, quads: Array) -> tuple[Array, Array]:
    """Cut each quadrilateral along its shorter diagonal."""
    if quads.shape[1] == 8:
        centres = nodes[quads[:, 4:]].sum(axis=1) / 2 - nodes[quads[:, :4]].sum(axis=1) / 4
        quads = np.column_stack([quads, len(nodes) + np.arange(len(quads))])
        nodes = np.vstack([nodes, centres])
    diagonals = np.linalg.norm(nodes[quads[:, :2]] - nodes[quads[:, 2:4]], axis=2)
    halves = _HALVES[(diagonals[:, 1] < diagonals[:, 0] * (1 - 1e-4)).astype(int)]
    halves = halves if quads.shape[1] == 9 else halves[..., :3]
    return nodes, quads[np.arange(len(quads))[:, None, None], halves].reshape(-1, halves.shape[2])
