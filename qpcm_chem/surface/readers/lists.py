"""Plain lists of vertices and faces: OBJ, OFF and TDPlas's surface_msh.inp.

meshio's readers take triangles alone, and trimesh counts OBJ's relative indices from the end of
the file, not from where they stand.
"""

import re
from collections import defaultdict

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block, Region
from qpcm_chem.surface.readers.support import Cells, polygon_blocks, three_numbers


def read_obj(data: bytes) -> Cells:
    nodes: list[list[float]] = []
    faces: dict[tuple[Region, ...], list[list[int]]] = defaultdict(list)
    current: dict[str, Region] = {}
    for n, (key, *words) in _rows(files.decode(data).replace("\\\n", " ")):
        if key == "v":
            nodes.append(three_numbers(n, words))
        elif key == "f":
            corners = _integers(n, [word.partition("/")[0] for word in words])
            corners = [i + len(nodes) if i < 0 else i - 1 for i in corners]
            faces[tuple(current.values())].append(corners)
        elif key in ("o", "g", "usemtl") and words:
            current[key] = Region(" ".join(words), "numbered")
        elif key == "surf":
            raise InputError(
                f"line {n}: free-form surfaces are not read. Export polygons, or STEP."
            )
    return np.array(nodes), [b for tags, own in faces.items() for b in polygon_blocks(own, tags)]


def read_off(data: bytes) -> Cells:
    """Read an OFF file, with or without colours, normals and texture coordinates.

    These extras follow what is needed on each line.
    """
    if re.match(rb"\s*\w*OFF\s+BINARY", data):
        raise InputError("binary OFF is not read. Export it as text, or as PLY.")
    text = re.sub(r"\A((?:\s|#.*\n)*)(?:ST)?C?N?OFF", r"\1", files.decode(data))
    (n, head), *rows = _rows(text) or [(1, [])]
    if len(head) < 2 or not all(word.isdecimal() for word in head):
        raise InputError(f"line {n}: an OFF file has its numbers of vertices and faces here.")
    vertices, count = _integers(n, head[:2])
    if len(rows) < vertices + count:
        raise InputError(
            f"line {n} announces {vertices} vertices and {count} faces, "
            f"but {len(rows)} lines follow."
        )
    faces = []
    for m, words in rows[vertices : vertices + count]:
        (size,) = _integers(m, words[:1])
        if not 0 < size < len(words):
            raise InputError(f"line {m}: the face does not have the {size} corners it announces.")
        faces.append(_integers(m, words[1 : 1 + size]))
    return np.array([three_numbers(*row) for row in rows[:vertices]]), polygon_blocks(faces)


def read_tdplas(data: bytes) -> Cells:
    """Read TDPlas's surface_msh.inp.

    It has a count and the nodes, then a count and the triangles, numbered from 1.
    """
    rows = _rows(files.decode(data).replace(",", " "))
    sections = []
    for what in ("nodes", "triangles"):
        count = " ".join(rows[0][1]) if rows else ""
        if not (count.isdecimal() and len(count) < 9 and 0 < int(count) < len(rows)):
            spot = f"line {rows[0][0]}" if rows else "the end"
            raise InputError(
                f"{spot}: TDPlas's surface_msh.inp has the number of {what} here, "
                "and then as many lines."
            )
        sections.append(np.array([three_numbers(*row) for row in rows[1 : int(count) + 1]]))
        rows = rows[int(count) + 1 :]
    nodes, triangles = sections
    if rows or (triangles % 1).any() or np.abs(triangles).max() > len(nodes):
        raise InputError("the triangles do not agree with their count, or with the nodes.")
    return nodes, [Block("triangle", triangles.astype(int) - 1)]


def _rows(text: str) -> list[tuple[int, list[str]]]:
    lines = enumerate(text.split("\n"), 1)
    return [(n, words) for n, line in lines if (words := line.partition("#")[0].split())]


def _integers(line: int, words: list[str]) -> list[int]:
    if not all(re.fullmatch(r"-?[0-9]{1,12}", word) for word in words):
        found = files.excerpt(" ".join(words))
        raise InputError(f"line {line}: expected whole numbers, found {found}.")
    return [int(word) for word in words]
