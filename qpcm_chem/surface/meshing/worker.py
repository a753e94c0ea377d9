"""The process that runs Gmsh: request.json in, mesh.npz or refusal.txt out."""

import json
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block
from qpcm_chem.surface.meshing import sizes, solids
from qpcm_chem.surface.meshing.extraction import all_cells, nodes_by_tag, triangles
from qpcm_chem.surface.meshing.gap_sizes import size_field
from qpcm_chem.surface.meshing.process import Request, save_cells


def main(folder: Path) -> None:
    request = json.loads((folder / "request.json").read_text())
    try:
        save_cells(folder, *_mesh(_import_gmsh(request["subject"]), request, folder))
    except InputError as error:
        (folder / "refusal.txt").write_text(str(error), encoding="utf-8")


def _import_gmsh(subject: str) -> Any:
    instead = "A job with a plain mesh file needs no Gmsh."
    try:
        import gmsh
    except ImportError:
        raise InputError(
            f"{subject} need Gmsh, which is not installed: `pip install gmsh`, or "
            f"`conda install -c conda-forge python-gmsh` where pip has no wheel. {instead}"
        ) from None
    except OSError as error:
        raise InputError(
            f"{subject} need Gmsh, which cannot load a system library ({error}). On Debian or "
            "Ubuntu: `apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1`. "
            "On Fedora or Red Hat: `dnf install mesa-libGLU libXcursor libXft libXinerama "
            f"libgomp`. {instead}"
        ) from None
    return gmsh


def _mesh(gmsh: Any, request: Request, folder: Path) -> tuple[Reals, list[Block]]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        if request["task"] == "shape":
            return _mesh_shape(gmsh, request)
        if request["task"] == "read":
            gmsh.open(request["path"])
            return nodes_by_tag(gmsh.model), all_cells(gmsh.model)
        from qpcm_chem.surface.meshing.model import TOO_SMALL, mesh_model

        return mesh_model(gmsh, request, folder)
    except Exception as error:
        if type(error) is not Exception:  # the only type that Gmsh raises
            raise
        if request["task"] == "read":
            raise InputError("Gmsh cannot read it, so it is damaged. Export it again.") from None
        cause = str(error).replace(f"{folder}{os.sep}", "")
        for name, (original, _) in request.get("files", {}).items():
            cause = cause.replace(name, original)
        if "OpenCASCADE" in cause and request.get("unit") == "m":
            cause += f". {TOO_SMALL}"
        raise InputError(f"Gmsh cannot mesh this geometry: {cause}") from None


def _mesh_shape(gmsh: Any, request: Request) -> tuple[Reals, list[Block]]:
    model, size, gap = gmsh.model, request["size"], request["dimer_gap"]
    stretch = solids.build(
        model.occ, request["shape"], size, request["rounding"], bump := request["protrusion"]
    )
    model.occ.synchronize()
    largest, refinement = sizes.OF_SIZE * sorted(size)[1], request["refinement"]
    area = sum(model.occ.getMass(*face) for face in model.occ.getEntities(2))
    sizes.require_within_limit(area, largest / refinement)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", sizes.per_circle(refinement))
    if (
        request["surroundings"]
        or len(request["near"]) > sizes.MANY
        or request["shape"] in solids.WITH_WIDE_FACES
    ):
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)  # each size costs a search
    if request.get("mesh_adapt"):
        gmsh.option.setNumber("Mesh.Algorithm", 1)
    if bump:  # whose short edges would otherwise fill the face around it
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    nearby, from_rims = size_field(request), _graded_faces(gmsh, request)
    # The second body of a dimer is the first one's mirror image in the plane x = 0.
    shift = np.array([0 if gap is None else -(size[0] + gap) / 2, 0, 0])
    apex = solids.bump_centre(request["shape"], size)
    if gap is not None and apex[0] > 0:  # the gap is between the bumps
        shift[0] -= bump
    mirrors = [np.ones(3)] if gap is None else [np.ones(3), np.array([-1.0, 1, 1])]
    end_radius = request["rounding"] or min(min(size[1:]) ** 2 / size[0], min(size)) / 2
    if request["shape"] == "rod":
        end_radius = size[1] / 2
    nodes, cells, count = [], [], 0
    for mirror in mirrors:

        def edge_length(dim: int, tag: int, *place: float, mirror: Reals = mirror) -> float:
            *local, asked = place
            point = mirror * (stretch @ local + shift)
            across, in_gap = 2 * abs(point[0]), math.inf
            if gap is not None and not request["surroundings"]:
                in_gap = sizes.OF_GAP * math.sqrt(across * max(end_radius, across))
            at_bump = sizes.OF_BUMP * max(math.dist(local, apex), bump) if bump else math.inf
            ours = min(largest, in_gap, nearby(point), from_rims(local), at_bump)
            ours = max(ours, sizes.FINEST * largest)
            return min(asked, ours) / refinement

        model.mesh.clear()
        model.mesh.setSizeCallback(edge_length)
        model.mesh.generate(2)
        model.mesh.setOrder(2)
        nodes.append(mirror * (nodes_by_tag(model) @ stretch.T + shift))
        cells.append(triangles(model) + count)
        count += len(nodes[-1])
    return np.vstack(nodes), [Block("triangle6", np.vstack(cells))]


def _graded_faces(gmsh: Any, request: Request) -> Callable[[list[float]], float]:
    """Return the edge length at a point, growing with its distance from a flat face's rim.

    Gmsh would fill a flat face with edges as short as its rim's.
    """
    if request["shape"] not in solids.WITH_WIDE_FACES:
        return lambda point: math.inf
    from scipy.spatial import KDTree

    model, rims = gmsh.model, []
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    for face in model.getEntities(2):
        if model.getType(*face) == "Plane":
            for _, curve in model.getBoundary([face], oriented=False):
                sides = model.getAdjacencies(1, abs(curve))[0]
                if any(model.getType(2, side) != "Plane" for side in sides):
                    (low,), (high,) = model.getParametrizationBounds(1, abs(curve))
                    rims.append(model.getValue(1, abs(curve), np.linspace(low, high, 200)))
    tree = KDTree(np.reshape(rims, (-1, 3)))
    at_rim = 2 * math.pi * request["rounding"] / sizes.per_circle(request["refinement"])
    return lambda point: at_rim + sizes.OF_RIM * tree.query(point)[0]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
