"""VTK's legacy files, as POLYDATA or an unstructured grid, in text or binary.

meshio reads no POLYDATA, and fails on grids with normals or with binary cell data. Gmsh reads only
the layout from before version 5.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError

_NUMBERS = {"float": ">f4", "double": ">f8", "int": ">i4", "long": ">i8", "short": ">i2"}
_NUMBERS |= {"char": "i1", "idtype": ">i4", "int8": "i1", "int16": ">i2", "int32": ">i4"}
_NUMBERS |= {"int64": ">i8"}
_STRIP, _POLYGON = 6, 7
_POLYDATA = {b"VERTICES": 1, b"LINES": 3, b"POLYGONS": _POLYGON, b"TRIANGLE_STRIPS": _STRIP}
_KINDS = {1: "vertex", 2: "vertex", 3: "line", 4: "line", 21: "line", 5: "triangle", 9: "quad"}
_KINDS |= {_POLYGON: "polygon", 10: "tetra", 12: "hexahedron", 13: "wedge", 14: "pyramid"}
_KINDS |= {22: "triangle6", 23: "quad8", 28: "quad9", 24: "tetra10"}


def legacy_cells(data: bytes) -> tuple[Reals, list[tuple[str, Integers, dict[str, Reals]]]]:
    """Return a legacy file's nodes, and blocks of a kind, its cells and their scalars by name."""
    file = _Sections(data)
    points = file.heading(rb"POINTS (\d+) (\w+)")
    nodes = file.array(points, 3 * int(points[1]), points[2]).reshape(-1, 3)
    if types := file.heading(rb"CELL_TYPES (\d+)"):
        rows, numbers = file.cells(b"CELLS"), file.array(types, int(types[1]), b"int").tolist()
    else:
        sections = {number: file.cells(name) for name, number in _POLYDATA.items()}
        rows = [row for section in sections.values() for row in section]
        numbers = [number for number, section in sections.items() for _ in section]
    alike: dict[tuple[str, int], list[tuple[int, Integers]]] = defaultdict(list)
    for index, (number, row) in enumerate(zip(numbers, rows, strict=True)):
        if number == _STRIP:
            alike["triangle", 3] += [(index, row[i : i + 3]) for i in range(len(row) - 2)]
        elif number in _KINDS:
            alike[_KINDS[number], len(row)].append((index, row))
        else:
            raise InputError(f"cells of VTK's type {number:g} are not supported. Triangulate it.")
    scalars, blocks = file.cell_scalars(len(rows)), []
    for (kind, _), members in alike.items():
        indices = [index for index, _ in members]
        own = {name: values[indices] for name, values in scalars.items()}
        blocks.append((kind, np.array([row for _, row in members]), own))
    return nodes, blocks


class _Sections:
    def __init__(self, data: bytes) -> None:
        self._data = data[data.upper().index(b"\nDATASET") :]
        self._binary = re.search(rb"(?im)^BINARY\s*$", data[:1000]) is not None

    def heading(self, pattern: bytes, start: int = 0) -> Any:
        return re.compile(pattern + rb" *\r?\n", re.IGNORECASE).search(self._data, start)

    def array(self, heading: re.Match[bytes], count: int, kind: bytes) -> Reals:
        if self._binary:
            name = re.sub("unsigned_|vtk(type)?u?", "", kind.decode().lower())
            return np.frombuffer(self._data, _NUMBERS[name], count, heading.end())
        words = self._data[heading.end() :].split(maxsplit=count)[:count]
        return np.array(words, dtype=float).reshape(count)

    def cells(self, section: bytes) -> list[Integers]:
        if not (found := self.heading(section + rb" (\d+) (\d+)")):
            return []
        count, size = int(found[1]), int(found[2])
        if self._data[found.end() : found.end() + 7].upper() == b"OFFSETS":
            starts = self.heading(rb"OFFSETS (\w+)", found.end())
            links = self.heading(rb"CONNECTIVITY (\w+)", found.end())
            ends = self.array(starts, count, starts[1]).astype(int)[1:]
            return np.split(self.array(links, size, links[1]).astype(int), ends)[:-1]
        flat, rows, at = self.array(found, size, b"int").astype(int), [], 0
        for _ in range(count):
            rows.append(flat[at + 1 : (at := at + 1 + max(flat[at], 0))])
        return rows

    def cell_scalars(self, cells: int) -> dict[str, Reals]:
        if not (start := self.heading(rb"CELL_DATA \d+")):
            return {}
        end = self.heading(rb"POINT_DATA \d+", start.end())
        stop = end.start() if end else len(self._data)
        arrays = re.compile(
            rb"(?:SCALARS (\S+) (\w+)(?: 1)? *\r?\nLOOKUP_TABLE \S+"
            rb"|([!-~]+) 1 %d ([a-z]\w+)) *\r?\n" % cells
        )
        return {
            (x[1] or x[3]).decode(errors="replace"): self.array(x, cells, x[2] or x[4])
            for x in arrays.finditer(self._data, start.end(), stop)
            if (x[2] or x[4]) not in (b"string", b"bit")
        }
