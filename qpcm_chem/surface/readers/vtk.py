"""VTK's files. Cell data that sorts the cells into a few classes tags regions."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.checks import MAX_BODIES
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block, Region, is_volume
from qpcm_chem.surface.readers.support import Cells, plain
from qpcm_chem.surface.readers.vtk_legacy import legacy_cells

# A kind, its cells, and their data by name.
_WithData = tuple[str, Integers, dict[str, Reals]]

_TAG = re.compile(r"(?i)physical|entity|mat|region|domain|attribute|label|marker|tag|zone|group")
_NO_TAG = re.compile(r"(?i)proc|partition|rank|ghost|^vtk(valid|orig)|level|^mode_|^potential_")
_GEOMETRY = "gmsh:geometrical"


def read_vtk(data: bytes, scratch: Path) -> Cells:
    import meshio

    data = plain(data, keep_blank=True)
    if re.search(rb"(?im)^DATASET\s+(STRUCTURED_POINTS|RECTILINEAR_GRID)", data[:1000]):
        raise InputError("it holds a field on a grid, and no surface. Export a contour of it.")
    if re.search(rb"(?im)^DATASET\s+STRUCTURED_GRID", data[:1000]):
        scratch.write_bytes(data)
        nodes, blocks = _joined([meshio.vtk.read(str(scratch))])
    else:
        nodes, blocks = legacy_cells(data)
    return nodes, _tagged(blocks)


def read_vtu(data: bytes, scratch: Path) -> Cells:
    """Read a VTU file, with all its pieces.

    meshio keeps the cells of the last piece only, so each piece is put last in turn.
    """
    import meshio

    data = plain(data)
    if b"vtkLZ4DataCompressor" in data[:1000]:
        raise InputError("it is compressed with LZ4. Save it with zlib, or with no compression.")
    kind = re.search(rb'<VTKFile[^>]*\stype="(\w+)"', data[:1000])
    if kind and kind[1] != b"UnstructuredGrid":
        raise InputError(f"it holds VTK's {kind[1].decode()}. Save it as an unstructured grid.")
    head, mark, appended = data.partition(b"<AppendedData")
    pieces = list(re.finditer(rb"(?s)<Piece\b[^>]*(?<!/)>.*?</Piece>", head))
    meshes = []
    for piece in pieces:
        if not (count := int(re.findall(rb"NumberOfCells=[\"']\s*(\d+)", piece[0])[0])):
            continue
        # Raw data are found by walking through every array, so none may be left out.
        others = [x[0] for x in pieces if x is not piece and b'"raw"' in appended[:40]]
        before, after = head[: pieces[0].start()], head[pieces[-1].end() :]
        scratch.write_bytes(b"".join([before, *others, piece[0], after, mark, appended]))
        meshes.append(meshio.vtu.read(str(scratch)))
        if sum(map(len, meshes[-1].cells)) != count:  # meshio passes over what it does not know
            raise InputError(
                "some of its cells are triangle strips, voxels or of another rare type. "
                "Triangulate it, or save it as .vtk."
            )
    nodes, blocks = _joined(meshes)
    return nodes, _tagged(blocks)


def _joined(meshes: list[Any]) -> tuple[Reals, list[_WithData]]:
    """Join a file's pieces where their nodes coincide, so no skin lies between their volumes."""
    nodes, number = np.vstack([mesh.points for mesh in meshes]), None
    if len(meshes) > 1:
        nodes, number = np.unique(nodes, axis=0, return_inverse=True)
    blocks, first = [], 0
    for mesh in meshes:
        for index, block in enumerate(mesh.cells):
            if block.type.startswith("polyhedron"):
                raise InputError("its cells are polyhedra. Export its surface, or tetrahedra.")
            cells = block.data if number is None else number.ravel()[first + block.data]
            data = {name: np.ravel(values[index]) for name, values in mesh.cell_data.items()}
            scalars = {name: values for name, values in data.items() if len(values) == len(cells)}
            blocks.append((block.type, cells, scalars))
        first += len(mesh.points)
    return nodes, blocks


def _tagged(blocks: list[_WithData]) -> list[Block]:
    volumes = [block for block in blocks if is_volume(block[0])]
    faces = [block for block in blocks if not block[0].startswith(("vertex", "line"))]
    key = _tag_key(volumes) or _tag_key(faces)
    tagged = []
    for kind, cells, data in blocks:
        untagged = kind.startswith(("vertex", "line")) or (key == _GEOMETRY and not is_volume(kind))
        if key not in data or untagged:
            tagged.append(Block(kind, cells))
            continue
        for tag in np.unique(data[key]):
            region = Region(f"{'volume' if is_volume(kind) else 'surface'} {tag:g}", "numbered")
            region = Region(f"part {tag:g}", "part") if key == _GEOMETRY else region
            tagged.append(Block(kind, cells[data[key] == tag], (region,)))
    return tagged


def _tag_key(blocks: list[_WithData]) -> str:
    keys = [key for key in blocks[0][2] if not _NO_TAG.search(key)] if blocks else []
    for key in sorted(keys, key=lambda key: (key == _GEOMETRY, not _TAG.search(key))):
        values = np.concatenate([data.get(key, [np.nan]) for _, _, data in blocks])
        few = 1 < len(np.unique(values)) <= min(MAX_BODIES, len(values) / 4)
        if few and np.isfinite(values).all():
            return key
    return ""
