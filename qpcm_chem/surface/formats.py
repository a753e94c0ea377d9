"""Mesh files, read and written through meshio, and TDPlas's surface_msh.inp."""

import io
import re
import struct
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem import files
from qpcm_chem.checks import MAX_MESH_BYTES, Array
from qpcm_chem.errors import InputError
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.units import NM

CellBlocks = list[tuple[str, Array]]

_FORMATS = {
    ".msh": "gmsh22",
    ".stl": "stl",
    ".obj": "obj",
    ".ply": "ply",
    ".off": "off",
    ".vtk": "vtk",
    ".vtu": "vtu",
}
_SECOND_ORDER = (".msh", ".vtk", ".vtu")
_streams = threading.Lock()


def read_cells(path: Path) -> tuple[Array, CellBlocks]:
    data = files.read_bytes(path, MAX_MESH_BYTES)
    suffix = path.suffix.lower()
    if suffix == ".inp":
        return _read_tdplas(files.decode(data))
    if suffix not in _FORMATS:
        raise InputError(
            f"the ending {suffix!r} names no known mesh format. "
            f"Use {', '.join(_FORMATS)}, .geo, or .inp for TDPlas."
        )
    with tempfile.TemporaryDirectory() as folder, _quiet():
        plain = Path(folder, "mesh" + suffix)
        plain.write_bytes(_plain(data, suffix))
        try:
            if suffix == ".msh":
                _require_modest_tags(plain.read_bytes())
            mesh = _meshio_read(plain)
            nodes = np.asarray(mesh.points, dtype=float)
            cells = [(block.type, np.asarray(block.data)) for block in mesh.cells]
        except (Exception, SystemExit) as error:  # meshio's readers fail in every way there is
            cause = files.excerpt(str(error)) if str(error) else type(error).__name__
            raise InputError(
                f"this is not a whole, valid {suffix} mesh ({cause}). Export it again."
            ) from None
    if nodes.ndim != 2 or nodes.shape[1] < 3:
        raise InputError("the file holds no nodes in three dimensions.")
    return nodes[:, :3], cells


def write_mesh(
    path: files.PathLike,
    mesh: Mesh,
    *,
    cell_data: Mapping[str, Array] | None = None,
) -> None:
    """Write in nm, at second order if the mesh is curved and the format can hold it."""
    import meshio

    suffix = writable_suffix(path, with_data=bool(cell_data))
    nodes, kind, cells = mesh.vertices, "triangle", mesh.triangles
    if mesh.midpoints is not None and suffix in _SECOND_ORDER:
        kind, (nodes, cells) = "triangle6", mesh.numbered_nodes()
    data = {name: [values] for name, values in (cell_data or {}).items()}
    options = {}
    if suffix == ".msh":
        data = {"gmsh:physical": [mesh.body + 1], "gmsh:geometrical": [mesh.body + 1]}
        options = {"binary": False}
    content = meshio.Mesh(nodes / NM, [(kind, cells.astype(np.int32))], cell_data=data)
    with files.staged_file(path) as scratch, _quiet():
        meshio.write(scratch, content, file_format=_FORMATS[suffix], **options)


def writable_suffix(path: files.PathLike, *, with_data: bool = False) -> str:
    suffix = files.as_path(path).suffix.lower()
    allowed = (".vtu",) if with_data else tuple(_FORMATS)
    if suffix not in allowed:
        raise InputError(f"Cannot write {path}: the name must end in {', '.join(allowed)}.")
    return suffix


def loses_curvature(path: files.PathLike) -> bool:
    return writable_suffix(path) not in _SECOND_ORDER


@contextmanager
def _quiet() -> Iterator[None]:
    sink = io.StringIO()
    with _streams, redirect_stdout(sink), redirect_stderr(sink), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class _FiniteReader(io.BufferedReader):
    """Some of meshio's readers would wait for ever at the end of a truncated file."""

    _ends_seen = 0

    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(size)
        self._ends_seen += not line
        if self._ends_seen > 10:
            raise EOFError("the file ends too early")
        return line


class _FiniteText:
    def __init__(self, file: _FiniteReader) -> None:
        self._file = file

    def readline(self) -> str:
        return self._file.readline().decode()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def _meshio_read(path: Path) -> Any:
    import meshio

    with _FiniteReader(io.FileIO(path)) as file:
        match path.suffix:
            case ".msh":
                return meshio.gmsh.main.read_buffer(file)
            case ".ply":
                return meshio.ply.read(file)
            case ".off":
                return meshio.off.read(_FiniteText(file))
    return getattr(meshio, _FORMATS[path.suffix]).read(str(path))


def _plain(data: bytes, suffix: str) -> bytes:
    """Rewrite the file without the valid features that meshio stumbles on."""
    encoding = files.marked_encoding(data)
    if encoding or (b"\0" not in data and b"binary" not in data[:300].lower()):
        lines = (" ".join(line.split()) for line in files.decode(data).split("\n"))
        if suffix == ".obj":  # normals and textures need not match the vertices in number
            lines = (line for line in lines if line.startswith(("v ", "f ")))
        keeps_blank_title = suffix == ".vtk"
        data = "".join(line + "\n" for line in lines if line or keeps_blank_title).encode()
    if suffix == ".msh":  # "save all elements" leaves entities outside every physical group
        data = re.sub(rb"(?s)\$(Entities|PhysicalNames)\n.*?\$End\1\n", b"", data, count=2)
    return data


def _require_modest_tags(data: bytes) -> None:
    """meshio fills an array as long as the largest node tag, which damage can make enormous."""
    start = data.find(b"$Nodes\n") + 7
    if re.match(rb"\s*\$MeshFormat\s+4\.1 1 8", data):
        (parts,), at, modest = struct.unpack_from("Q", data, start), start + 32, True
        for _ in range(parts):
            (count,) = struct.unpack_from("=Q", data, at + 12)
            modest &= np.frombuffer(data, np.uint64, count, at + 20).max(initial=0) < 1e8
            at += 20 + 32 * count
    else:
        modest = not re.search(rb"(?m)^\d{9,}\s", data[start : data.find(b"$EndNodes")])
    if not modest:
        raise ValueError("a node number is absurdly large")


def _read_tdplas(text: str) -> tuple[Array, CellBlocks]:
    """A count and the nodes, then a count and the triangles, numbered from 1."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    sections = []
    for what in ("nodes", "triangles"):
        count = lines[0][1].strip() if lines else ""
        if not (count.isdecimal() and len(count) < 9 and 0 < int(count) < len(lines)):
            spot = f"line {lines[0][0]}" if lines else "the end"
            raise InputError(
                f"{spot}: TDPlas's surface_msh.inp has the number of {what} here, "
                "and then as many lines."
            )
        rows = []
        for n, line in lines[1 : int(count) + 1]:
            row = [files.parse_number(word) for word in line.replace(",", " ").split()[:3]]
            if len(row) < 3 or None in row:
                raise InputError(f"line {n}: expected three numbers, found {files.excerpt(line)}.")
            rows.append(row)
        sections.append(np.array(rows, dtype=float))
        lines = lines[int(count) + 1 :]
    nodes, triangles = sections
    if lines or (triangles % 1).any() or np.abs(triangles).max() > len(nodes):
        raise InputError("the triangles do not agree with their count, or with the nodes.")
    return nodes, [("triangle", triangles.astype(int) - 1)]
