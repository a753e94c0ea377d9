"""The process that runs Gmsh: request.json in, mesh.npz or refusal.txt out."""

import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError
from qpcm_chem.surface import solids

# Edge lengths at refinement 1. docs/validation.md has the accuracy they give.
_PER_CIRCLE = 10  # edges around a circle of curvature
_OF_SIZE = 0.22  # of a body's middle dimension
_OF_DISTANCE = 0.38  # of the distance to the nearest nucleus
_OF_GAP = 0.35  # of sqrt(gap × radius), the width of a gap mode

_TRIANGLE6 = 9  # Gmsh's number for the element type


def main(folder: Path) -> None:
    try:
        nodes, cells = _mesh(_import_gmsh(), folder)
    except InputError as error:
        (folder / "refusal.txt").write_text(str(error), encoding="utf-8")
    else:
        np.savez(folder / "mesh.npz", nodes=nodes, cells=cells)


def _import_gmsh() -> Any:
    instead = "A job with a mesh file needs no Gmsh."
    try:
        import gmsh
    except ImportError:
        raise InputError(
            "Shapes need Gmsh, which is not installed: `pip install gmsh`, or "
            f"`conda install -c conda-forge python-gmsh` where pip has no wheel. {instead}"
        ) from None
    except OSError as error:
        raise InputError(
            f"Gmsh cannot load a system library ({error}). On Debian or Ubuntu: `apt install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1`. On Fedora or Red Hat: "
            f"`dnf install mesa-libGLU libXcursor libXft libXinerama libgomp`. {instead}"
        ) from None
    return gmsh


def _mesh(gmsh: Any, folder: Path) -> tuple[Array, Array]:
    request = json.loads((folder / "request.json").read_text())
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _PER_CIRCLE)
    script = folder / "geometry.geo"
    try:
        if "script" in request:
            script.write_text(request["script"], encoding="utf-8")
            return _mesh_script(gmsh, script, request)
        return _mesh_shape(gmsh, request)
    except InputError:
        raise
    except Exception as error:  # the only type that Gmsh raises
        cause = str(error).replace(f"'{script}', ", "").replace(str(script), "the file")
        raise InputError(f"Gmsh cannot mesh this geometry: {cause}") from None


def _mesh_script(gmsh: Any, script: Path, request: dict[str, Any]) -> tuple[Array, Array]:
    gmsh.open(str(script))
    if not gmsh.model.getEntities(2):
        raise InputError("the script defines no surface.")
    gmsh.model.mesh.clear()
    gmsh.model.removePhysicalGroups()
    volumes = gmsh.model.getEntities(3)
    boxes = np.array([gmsh.model.getBoundingBox(*body) for body in volumes or [(-1, -1)]])
    largest = _OF_SIZE * np.median(boxes[:, 3:] - boxes[:, :3], axis=1).max()
    to_molecule = _distance_to(np.reshape(request["near"], (-1, 3)))
    return _generate(
        gmsh, request, lambda point: min(largest, _OF_DISTANCE * to_molecule(point)), largest
    )


def _mesh_shape(gmsh: Any, request: dict[str, Any]) -> tuple[Array, Array]:
    size, gap = request["size"], request["dimer_gap"]
    stretch = solids.build(gmsh.model.occ, request["shape"], size, request["rounding"])
    gmsh.model.occ.synchronize()
    largest = _OF_SIZE * sorted(size)[1]
    to_molecule = _distance_to(np.reshape(request["near"], (-1, 3)))
    # The second body of a dimer is the first one's mirror image in the plane x = 0.
    shift = np.array([0 if gap is None else -(size[0] + gap) / 2, 0, 0])
    mirrors = [np.ones(3)] if gap is None else [np.ones(3), np.array([-1.0, 1, 1])]
    end_radius = request["rounding"] or min(min(size[1:]) ** 2 / size[0], min(size)) / 2
    if request["shape"] == "rod":
        end_radius = size[1] / 2
    nodes, cells, count = [], [], 0
    for mirror in mirrors:

        def edge_length(local: Array, mirror: Array = mirror) -> float:
            point = mirror * (stretch @ local + shift)
            in_gap = math.inf
            if gap is not None:
                in_gap = _OF_GAP * math.sqrt(2 * abs(point[0]) * max(end_radius, 2 * abs(point[0])))
            return min(largest, in_gap, _OF_DISTANCE * to_molecule(point))

        gmsh.model.mesh.clear()
        body_nodes, body_cells = _generate(gmsh, request, edge_length, largest)
        nodes.append(mirror * (body_nodes @ stretch.T + shift))
        cells.append(body_cells + count)
        count += len(body_nodes)
    return np.vstack(nodes), np.vstack(cells)


def _distance_to(nuclei: Array) -> Callable[[Array], float]:
    if not len(nuclei):
        return lambda point: math.inf
    return lambda point: math.sqrt(((nuclei - point) ** 2).sum(axis=1).min())


def _generate(
    gmsh: Any, request: dict[str, Any], edge_length: Callable[[Array], float], largest: float
) -> tuple[Array, Array]:
    model, refinement = gmsh.model, request["refinement"]
    smallest = largest / 1000
    area = sum(model.occ.getMass(*face) for face in model.occ.getEntities(2))
    coarsest = min(largest, gmsh.option.getNumber("Mesh.MeshSizeMax")) / refinement
    if area / (0.433 * coarsest**2) > request["max_tesserae"]:
        raise InputError(
            f"The mesh would pass the limit of {request['max_tesserae']} tesserae. "
            "Lower refinement."
        )
    # Edges shorten with `refinement`, but never grow so long that curved patches fold.
    per_circle = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
    if per_circle and refinement < 0.8:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", max(per_circle, 8 / refinement))
    gmsh.option.setNumber("Mesh.RecombineAll", 0)
    model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, asked: (
            min(asked, max(edge_length(np.array([x, y, z])), smallest)) / refinement
        )
    )
    model.mesh.generate(2)
    model.mesh.setOrder(2)
    if set(model.mesh.getElementTypes(2)) != {_TRIANGLE6}:
        raise InputError("Gmsh made no triangles, or other elements too. Remove any Recombine.")
    tags, coordinates, _ = model.mesh.getNodes()
    nodes = np.zeros((int(tags.max()) + 1, 3))
    nodes[tags] = coordinates.reshape(-1, 3)
    return nodes, model.mesh.getElementsByType(_TRIANGLE6)[1].reshape(-1, 6).astype(int)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
