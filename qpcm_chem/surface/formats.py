"""Mesh files, by their endings."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.checks import MAX_MESH_BYTES
from qpcm_chem.base.errors import InputError, QpcmError
from qpcm_chem.base.units import NM
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.readers import lists, msh, scans, vtk
from qpcm_chem.surface.readers.support import Cells, quiet

# Each takes the file's bytes, and a path at which it may put a copy for a library to read.
_READERS = {
    ".msh": msh.read_msh,
    ".stl": scans.read_stl,
    ".obj": lambda data, _: lists.read_obj(data),
    ".ply": scans.read_ply,
    ".off": lambda data, _: lists.read_off(data),
    ".vtk": vtk.read_vtk,
    ".vtu": vtk.read_vtu,
    ".inp": lambda data, _: lists.read_tdplas(data),
}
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


def read_cells(path: Path) -> Cells:
    data, suffix = files.read_bytes(path, MAX_MESH_BYTES), path.suffix.lower()
    if suffix not in _READERS:
        raise InputError(
            f"the ending {suffix!r} names no known mesh format. "
            f"Use {', '.join(_FORMATS)}, .geo, .step, .brep, or .inp for TDPlas."
        )
    if data.startswith(b"version https://git-lfs"):
        raise InputError("this is Git LFS's pointer to the mesh. Fetch it with `git lfs pull`.")
    with tempfile.TemporaryDirectory() as folder, quiet():
        try:
            nodes, blocks = _READERS[suffix](data, Path(folder, "mesh" + suffix))
            nodes = np.asarray(nodes, dtype=float)
        except QpcmError:
            raise
        except (Exception, SystemExit):  # the libraries' readers fail in every way there is
            raise InputError(
                f"this is not a whole, valid {suffix} mesh: it is cut short, or its counts do not "
                "match its content. Export it again."
            ) from None
    if nodes.ndim != 2 or nodes.shape[1] < 3:
        raise InputError("the file holds no nodes in three dimensions.")
    return nodes[:, :3], blocks


def write_mesh(
    path: files.PathLike,
    mesh: Mesh,
    *,
    cell_data: Mapping[str, Reals] | None = None,
) -> None:
    """Write a mesh in nm, at second order if it is curved and the format can hold that."""
    import meshio

    suffix = writable_suffix(path, with_data=bool(cell_data))
    nodes, kind, cells = mesh.vertices, "triangle", mesh.triangles
    if mesh.midpoints is not None and suffix in _SECOND_ORDER:
        kind, (nodes, cells) = "triangle6", mesh.numbered_nodes()
    data = {name: [values] for name, values in (cell_data or {}).items()}
    options = {}
    if suffix == ".msh":
        data = {"gmsh:physical": [np.ones_like(mesh.body)], "gmsh:geometrical": [mesh.body + 1]}
        options = {"binary": False}
    content = meshio.Mesh(nodes / NM, [(kind, cells.astype(np.int32))], cell_data=data)
    with files.staged_file(path) as scratch, quiet():
        meshio.write(scratch, content, file_format=_FORMATS[suffix], **options)


def writable_suffix(path: files.PathLike, *, with_data: bool = False) -> str:
    suffix = files.as_path(path).suffix.lower()
    allowed = (".vtu",) if with_data else tuple(_FORMATS)
    if suffix not in allowed:
        raise InputError(f"Cannot write {path}: the name must end in {', '.join(allowed)}.")
    return suffix


def loses_curvature(path: files.PathLike) -> bool:
    return writable_suffix(path) not in _SECOND_ORDER
