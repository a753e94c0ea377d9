"""STL and PLY, as scanners and modelling programs write them."""

import io
import re
from pathlib import Path

from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.readers.support import (
    Cells,
    FiniteReader,
    from_meshio,
    plain,
    polygon_blocks,
)


def read_stl(data: bytes, scratch: Path) -> Cells:
    import meshio

    scratch.write_bytes(plain(data))
    return from_meshio(meshio.stl.read(str(scratch)))


def read_ply(data: bytes, scratch: Path) -> Cells:
    """Read a PLY file with trimesh, or else with meshio.

    trimesh takes any properties; meshio takes binary faces of unlike sizes.
    """
    import meshio

    data = plain(data)
    header = data[: max(data.find(b"end_header"), 0)]
    if b"element tristrips" in header:
        raise InputError("its faces are triangle strips. Export it with a list of triangles.")
    if header and not re.search(rb"element face\s+0*[1-9]", header):
        raise InputError("it is a cloud of points, with no faces. Mesh them first.")
    try:
        return _with_trimesh(data)
    except Exception:  # the type depends on where it fails
        scratch.write_bytes(
            re.sub(rb"vertex_index\b", b"vertex_indices", header) + data[len(header) :]
        )
    try:
        with FiniteReader(io.FileIO(scratch)) as file:
            return from_meshio(meshio.ply.read(file))
    except Exception:
        if b"binary" in header and header.partition(b"element face")[2].count(b"property") > 1:
            raise InputError(
                "it is cut short, or is binary with extra properties on faces of unlike sizes. "
                "Export it as text, or with triangles alone."
            ) from None
        raise


def _with_trimesh(data: bytes) -> Cells:
    from trimesh.exchange.ply import load_ply

    loaded = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
    # Its own faces are triangulated as fans, whatever their shape.
    element = loaded["metadata"]["_ply_raw"]["face"]
    name = next(x for x in ("vertex_indices", "vertex_index") if x in element["properties"])
    faces = element["data"][name]
    if faces.dtype.names:
        if (faces["f0"] != faces["f1"].shape[1]).any():
            raise ValueError("faces of unlike sizes")
        faces = faces["f1"]
    if len(faces) != element["length"]:
        raise EOFError
    return loaded["vertices"], polygon_blocks(faces)
