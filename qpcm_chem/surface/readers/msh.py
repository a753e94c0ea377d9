"""Gmsh's MSH files, with their physical groups: by meshio, or by Gmsh where that falls short."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block, entity_regions, is_volume
from qpcm_chem.surface.meshing.process import run_gmsh
from qpcm_chem.surface.readers.support import Cells, FiniteReader, plain


def read_msh(data: bytes, scratch: Path) -> Cells:
    data = re.sub(rb"(?s)\A\s*\$Comments\n.*?\$EndComments\n", b"", plain(data))
    if data.lstrip().startswith(b"("):
        raise InputError("this is a Fluent mesh, not one of Gmsh's. Export it as .vtu or .stl.")
    # Gmsh would run any other text as a script.
    if not (header := re.match(rb"\$MeshFormat\n([\d.]+) ([01]) ([48])\n|\$NOD\n", data)):
        raise InputError("it does not start with $MeshFormat and a version, as Gmsh's files do.")
    if feature := _beyond_meshio(data, header[1] or b"1"):
        scratch.write_bytes(data)
        return run_gmsh({"task": "read", "path": str(scratch), "subject": feature})
    return _with_meshio(data, scratch, header)


def _beyond_meshio(data: bytes, version: bytes) -> str | None:
    if version in (b"1", b"3", b"4", b"4.0"):
        return f"MSH files of version {version.decode()}"
    if b"\n$PartitionedEntities\n" in data:
        return "Partitioned MSH files"
    if b"\n$ParametricNodes\n" in data or (version == b"4.1" and _scan_nodes(data)):
        return "MSH files with parametric nodes"
    return None


def _scan_nodes(data: bytes) -> bool:
    """Tell whether any nodes are parametric, and refuse an enormous node tag.

    meshio fills an array as long as the largest tag, which damage can make enormous.
    """
    start = data.find(b"$Nodes\n") + 7
    if re.match(rb"\$MeshFormat\n4\.1 1 8", data):
        (parts,), at = struct.unpack_from("Q", data, start), start + 32
        for _ in range(parts):
            _, _, parametric, count = struct.unpack_from("=iiiQ", data, at)
            if parametric == 1:
                return True
            if np.frombuffer(data, np.uint64, count, at + 20).max(initial=0) >= 1e8:
                raise OverflowError
            at += 20 + 32 * count
        return False
    nodes = data[start : data.find(b"$EndNodes")]
    if re.search(rb"(?m)^\d{9,}\s", nodes):
        raise OverflowError
    return re.search(rb"\n[0-3] \d+ 1 \d+\n", nodes) is not None


def _with_meshio(data: bytes, scratch: Path, header: re.Match[bytes]) -> Cells:
    import meshio

    if header[1] != b"4.1":
        _scan_nodes(data)
    names, groups = _names(data), _groups(data, scratch, header)
    # It stumbles on entities outside every group, which "save all elements" leaves.
    scratch.write_bytes(
        re.sub(rb"(?s)\$(Entities|PhysicalNames)\n.*?\$End\1\n", b"", data, count=2)
    )
    with FiniteReader(io.FileIO(scratch)) as file:
        mesh = meshio.gmsh.main.read_buffer(file)
    tagged = []
    for index, block in enumerate(mesh.cells):
        dimension = 3 if is_volume(block.type) else block.dim
        tags = np.column_stack(
            [
                mesh.cell_data[key][index] if key in mesh.cell_data else np.zeros(len(block), int)
                for key in ("gmsh:geometrical", "gmsh:physical")
            ]
        )
        for entity, group in tags[np.sort(np.unique(tags, axis=0, return_index=True)[1])].tolist():
            own = groups.get((dimension, entity), [group] if group else [])
            cells = block.data[(tags == (entity, group)).all(axis=1)]
            tagged.append(Block(block.type, cells, entity_regions(dimension, entity, own, names)))
    return mesh.points, tagged


def _names(data: bytes) -> dict[tuple[int, int], str]:
    section = re.search(rb"(?s)\$PhysicalNames\n.*?\$EndPhysicalNames", data)
    found = re.findall(r'(?m)^(\d) (\d+) "(.*)"', files.decode(section[0]) if section else "")
    return {(int(dimension), int(tag)): name for dimension, tag, name in found}


def _groups(data: bytes, scratch: Path, header: re.Match[bytes]) -> dict[tuple[int, int], Any]:
    """Return the physical groups of each entity; before version 4 the cells hold them."""
    from meshio.gmsh._gmsh41 import _read_entities

    if header[1] != b"4.1" or (start := data.find(b"\n$Entities\n")) < 0:
        return {}
    scratch.write_bytes(data[start + len(b"\n$Entities\n") : data.find(b"$EndEntities") + 13])
    with FiniteReader(io.FileIO(scratch)) as file:
        by_dimension = _read_entities(file, header[2] == b"0", int(header[3]))[0]
    return {
        (dimension, int(entity)): [abs(int(tag)) for tag in tags]
        for dimension, entities in enumerate(by_dimension)
        for entity, tags in entities.items()
    }
