"""VTK's legacy and XML files. Cell data that sorts the cells into a few classes tags regions."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.checks import MAX_BODIES, Array
from qpcm_chem.errors import InputError
from qpcm_chem.surface.cells import Block, Region, is_volume
from qpcm_chem.surface.readers.support import Cells, plain, polygon_blocks

_TAG = re.compile(r"(?i)physical|entity|mat|region|domain|attribute|label|marker|tag|zone|group")
_NO_TAG = re.compile(
    r"(?i)geometrical|proc|partition|rank|ghost|valid|level|orig|^mode_|^potential_"
)
_TYPES = {b"float": ">f4", b"double": ">f8", b"int": ">i4", b"vtktypeint32": ">i4"}
_TYPES |= {b"vtktypeint64": ">i8", b"long": ">i8", b"vtkidtype": ">i4"}


def read_vtk(data: bytes, scratch: Path) -> Cells:
    import meshio

    data = plain(data, keep_blank=True)
    if re.search(rb"(?im)^DATASET\s+POLYDATA", data[:1000]):
        return _polydata(data)
    if re.search(rb"(?im)^DATASET\s+(STRUCTURED_POINTS|RECTILINEAR_GRID)", data[:1000]):
        raise InputError("it holds a field on a grid, and no surface. Export a contour of it.")
    scratch.write_bytes(data)
    return _tagged([meshio.vtk.read(str(scratch))])


def read_vtu(data: bytes, scratch: Path) -> Cells:
    """meshio keeps the cells of the last piece only, so each piece is put last in turn."""
    import meshio

    data = plain(data)
    if b"vtkLZ4DataCompressor" in data[:1000]:
        raise InputError("it is compressed with LZ4. Save it with zlib, or with no compression.")
    if (kind := re.search(rb'<VTKFile[^>]*\stype="(\w+)"', data[:1000])) and (
        kind[1] != b"UnstructuredGrid"
    ):
        raise InputError(f"it holds VTK's {kind[1].decode()}. Save it as an unstructured grid.")
    head, mark, appended = data.partition(b"<AppendedData")
    pieces = list(re.finditer(rb"(?s)<Piece\b[^>]*(?<!/)>.*?</Piece>", head))
    meshes = []
    for piece in pieces:
        if re.match(rb'<Piece[^>]*NumberOfCells="0"', piece[0]):
            continue
        # Raw data are found by walking through every array, so none may be left out.
        others = [x[0] for x in pieces if x is not piece and b'"raw"' in appended[:40]]
        before, after = head[: pieces[0].start()], head[pieces[-1].end() :]
        scratch.write_bytes(b"".join([before, *others, piece[0], after, mark, appended]))
        meshes.append(meshio.vtu.read(str(scratch)))
    if not meshes:
        raise EOFError
    return _tagged(meshes)


def _tagged(meshes: list[Any]) -> Cells:
    """Pieces are joined where their nodes coincide, so that volumes have no skin between them."""
    nodes = np.vstack([mesh.points for mesh in meshes])
    number = np.arange(len(nodes))
    if len(meshes) > 1:
        nodes, number = np.unique(nodes, axis=0, return_inverse=True)
    key, blocks, first = _tag_key(meshes), [], 0
    for mesh in meshes:
        own = number.ravel()[first : (first := first + len(mesh.points))]
        for index, block in enumerate(mesh.cells):
            if block.type.startswith("polyhedron"):
                raise InputError("its cells are polyhedra. Export its surface, or tetrahedra.")
            cells = own[block.data] if len(meshes) > 1 else block.data
            if key is None or block.dim < 2:
                blocks.append(Block(block.type, cells))
                continue
            tags, word = mesh.cell_data[key][index].ravel(), is_volume(block.type)
            for tag in np.unique(tags):
                region = Region(f"{'volume' if word else 'surface'} {tag:g}", "numbered")
                blocks.append(Block(block.type, cells[tags == tag], (region,)))
    return nodes, blocks


def _tag_key(meshes: list[Any]) -> str | None:
    cells = sum(len(block) for mesh in meshes for block in mesh.cells)
    for key in sorted(meshes[0].cell_data, key=lambda key: not _TAG.search(key)):
        values = np.concatenate([np.ravel(x) for mesh in meshes for x in mesh.cell_data[key]])
        whole = len(values) == cells and not (values % 1).any()
        few = 1 < len(np.unique(values)) <= min(MAX_BODIES, cells / 4)
        if whole and few and not _NO_TAG.search(key):
            return str(key)
    return None


def _polydata(data: bytes) -> Cells:
    """meshio does not read it, and Gmsh only in its older form."""
    binary = re.search(rb"(?im)^BINARY\s*$", data[:1000]) is not None

    def array(heading: re.Match[bytes], count: int, kind: bytes) -> Array:
        if binary:
            return np.frombuffer(data, _TYPES[kind.lower()], count, heading.end())
        words = data[heading.end() :].split(maxsplit=count)[:count]
        return np.array(words, dtype=float).reshape(count)

    def heading(pattern: bytes, start: int = 0) -> Any:
        return re.compile(pattern + rb" *\r?\n", re.IGNORECASE).search(data, start)

    def cells(section: bytes) -> list[Array]:
        if not (found := heading(section + rb" (\d+) (\d+)", points.end())):
            return []
        count, size = int(found[1]), int(found[2])
        if data[found.end() :][:7].upper() == b"OFFSETS":
            starts, links = (
                heading(x + rb" (\w+)", found.end()) for x in (b"OFFSETS", b"CONNECTIVITY")
            )
            ends = array(starts, count, starts[1]).astype(int)[1:-1]
            return np.split(array(links, size, links[1]).astype(int), ends)
        flat, rows, at = array(found, size, b"int").astype(int), [], 0
        for _ in range(min(count, size)):
            rows.append(flat[at + 1 : (at := at + 1 + max(flat[at], 0))])
        return rows

    points = heading(rb"POINTS (\d+) (\w+)", data.upper().find(b"DATASET"))
    nodes = array(points, 3 * int(points[1]), points[2]).reshape(-1, 3)
    strips = [row[i : i + 3] for row in cells(b"TRIANGLE_STRIPS") for i in range(len(row) - 2)]
    return nodes, polygon_blocks(row.tolist() for row in cells(b"POLYGONS") + strips)
