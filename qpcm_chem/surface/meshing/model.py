"""Meshing a user's model, from a script or a CAD file: the surfaces that Gmsh would save, with
its edge lengths where they are shorter than ours."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block, Region
from qpcm_chem.surface.meshing import sizes
from qpcm_chem.surface.meshing.extraction import nodes_by_tag, regions_of_entity, triangles
from qpcm_chem.surface.meshing.gap_sizes import size_field
from qpcm_chem.surface.meshing.process import Request
from qpcm_chem.surface.regions import matching
from qpcm_chem.surface.repair import closed_mesh
from qpcm_chem.surface.solidity import require_solid

Entity = tuple[int, int]
# For an entity, a point on it, and the length that the model asks for there.
EdgeLength = Callable[[Entity, Reals, float], float]

TOO_SMALL = (
    "OpenCASCADE sees no detail under 1e-7, so it cannot build a nanoparticle in metres. Draw it "
    "in nm."
)

# Gmsh applies its limits after a size callback, so they are read and then applied in ours.
_NEUTRAL = {
    "MeshSizeMin": 0, "MeshSizeMax": 1e22, "MeshSizeFactor": 1, "MeshSizeFromCurvature": 0,
    "RecombineAll": 0, "SubdivisionAlgorithm": 0, "ElementOrder": 1, "SecondOrderLinear": 0,
    "HighOrderOptimize": 0, "NbPartitions": 0, "MeshOnlyVisible": 1,
}  # fmt: skip
_ALGORITHMS = (6, 1, 5)  # frontal, then the slower MeshAdapt, which copes with stretched surfaces
_SHARPEST = 1 / 50  # of the longest edge: the apex of a cone has no radius


def mesh_model(gmsh: Any, request: Request, folder: Path) -> tuple[Reals, list[Block]]:
    model, option, refinement = gmsh.model, gmsh.option, request["refinement"]
    _open(gmsh, request["files"], folder)
    if (
        model.occ.getEntities()
        and np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0).max() < 1e-5
    ):
        raise InputError(TOO_SMALL)
    structured = _Samples({})
    if request["unstructured"]:
        # A structured mesh cannot be refined in one place, so only its curves' spacing is kept.
        structured = _curve_spacing(gmsh)
        _open(gmsh, request["unstructured"], folder)
    if not model.getEntities(2):
        raise InputError("it defines no surface.")
    surfaces = _saved_surfaces(gmsh, request["region"])
    model.setVisibility(model.getEntities(), 0)
    model.setVisibility([(2, tag) for tag in surfaces], 1, recursive=True)
    scaling = option.getNumber("Mesh.ScalingFactor")
    if scaling <= 0:
        raise InputError("Mesh.ScalingFactor must be positive.")
    own = {name: option.getNumber(f"Mesh.{name}") for name in _NEUTRAL}
    for name, value in _NEUTRAL.items():
        option.setNumber(f"Mesh.{name}", value)
    option.setNumber("Mesh.MinCircleNodes", max(option.getNumber("Mesh.MinCircleNodes"), 8))

    def asked_for(entity: Entity, point: Reals, asked: float) -> float:
        limited = min(max(asked, own["MeshSizeMin"]), own["MeshSizeMax"])
        limited *= min(own["MeshSizeFactor"], 1)
        return min(limited, structured(entity, point)) / 2 ** request["halvings"]

    largest = sizes.OF_SIZE * _middle_dimension(model, surfaces)
    per_circle = max(sizes.per_circle(refinement), own["MeshSizeFromCurvature"])
    curved, typical = _pilot(gmsh, surfaces, largest, per_circle, asked_for)
    sizes.require_within_limit(_area(model), min(largest, typical) / refinement)
    nearby = size_field(request, scaling)

    def edge_length(entity: Entity, point: Reals, asked: float) -> float:
        ours = min(largest, curved(entity, point), max(nearby(point), sizes.FINEST * largest))
        return min(asked_for(entity, point, asked), ours) / refinement

    _generate(gmsh, surfaces, edge_length, must_be_sound=True)
    blocks = [Block("triangle6", triangles(model, tag), surfaces[tag]) for tag in surfaces]
    return scaling * nodes_by_tag(model), blocks


def _open(gmsh: Any, copies: dict[str, tuple[str, str]], folder: Path) -> None:
    for name, (_, text) in copies.items():
        (folder / name).write_text(text, encoding="utf-8")
    gmsh.clear()
    gmsh.open(str(folder / next(iter(copies))))


def _saved_surfaces(gmsh: Any, asked: list[str]) -> dict[int, tuple[Region, ...]]:
    """Return the surfaces of the regions asked for, or else of all physical groups, or else all."""
    model = gmsh.model
    members: dict[Region, list[Entity]] = defaultdict(list)
    for entity in model.getEntities(2) + model.getEntities(3):
        for region in regions_of_entity(model, *entity):
            members[region].append(entity)

    def faces(regions: set[Region]) -> set[int]:
        entities = {entity for region in regions for entity in members[region]}
        skin: set[int] = set()
        for volume in (entity for entity in entities if entity[0] == 3):
            skin ^= {abs(tag) for _, tag in model.getBoundary([volume], oriented=False)}
        return skin | {tag for dimension, tag in entities if dimension == 2}

    if asked:
        return dict.fromkeys(sorted(faces(matching(asked, members))), ())
    bounded = {region: faces({region}) for region in members}
    saved = {tag for region, own in bounded.items() if region.kind != "part" for tag in own}
    if not saved or gmsh.option.getNumber("Mesh.SaveAll"):
        saved = {tag for _, tag in model.getEntities(2)}
    return {tag: tuple(r for r, own in bounded.items() if tag in own) for tag in sorted(saved)}


def _middle_dimension(model: Any, surfaces: dict[int, Any]) -> float:
    """Return the largest middle dimension of a solid, or of all surfaces if they bound none."""
    solids = [
        [abs(tag) for _, tag in model.getBoundary([volume], oriented=False)]
        for volume in model.getEntities(3)
    ]
    found = []
    for tags in [x for x in solids if x and set(x) <= set(surfaces)] or [list(surfaces)]:
        boxes = np.array([model.getBoundingBox(2, tag) for tag in tags])
        found.append(np.median(boxes[:, 3:].max(axis=0) - boxes[:, :3].min(axis=0)))
    return float(max(found))


class _Samples:
    """Edge lengths known at some points of some entities; the nearest on each one applies."""

    def __init__(self, known: dict[Entity, list[tuple[Reals, Reals]]]) -> None:
        self._known = {
            entity: [(KDTree(points), lengths) for points, lengths in own]
            for entity, own in known.items()
        }

    def __bool__(self) -> bool:
        return bool(self._known)

    def __call__(self, entity: Entity, point: Reals) -> float:
        found = (lengths[tree.query(point)[1]] for tree, lengths in self._known.get(entity, ()))
        return min(found, default=math.inf)


def _curve_spacing(gmsh: Any) -> _Samples:
    model = gmsh.model
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0)
    model.mesh.generate(1)
    nodes, known = nodes_by_tag(model), {}
    for curve in model.getEntities(1):
        ends = nodes[model.mesh.getElementsByType(1, curve[1])[1].reshape(-1, 2)]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        if len(ends) and lengths.min() > 0:
            known[curve] = [(ends.mean(axis=1), 1.001 * lengths)]
    return _Samples(known)


def _pilot(
    gmsh: Any, surfaces: dict[int, Any], largest: float, per_circle: float, asked_for: EdgeLength
) -> tuple[_Samples, float]:
    """Return the edge lengths that curvature needs, from coarse meshes, and the model's usual one.

    Gmsh's own curvature is infinite at the corners of the built-in kernel's patches, where it
    would refine for ever.
    """
    curved, typical = _Samples({}), []

    def edge_length(entity: Entity, point: Reals, asked: float) -> float:
        typical.append(asked_for(entity, point, asked))
        return min(largest, curved(entity, point))

    for _ in range(2):
        _generate(gmsh, surfaces, edge_length, must_be_sound=False)
        curved = _curvature_lengths(gmsh.model, surfaces, largest, per_circle)
        if not curved:
            break
    return curved, float(np.median(typical or largest))


def _curvature_lengths(
    model: Any, surfaces: dict[int, Any], largest: float, per_circle: float
) -> _Samples:
    nodes = nodes_by_tag(model)
    known: dict[Entity, list[tuple[Reals, Reals]]] = defaultdict(list)
    for tag in surfaces:
        corners, middles = np.split(nodes[triangles(model, tag)], 2, axis=1)
        chords = np.roll(corners, -1, axis=1) - corners
        normals = np.cross(chords[:, 0], chords[:, 1])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        sags = np.abs(np.einsum("tkx,tx->tk", middles - corners - chords / 2, normals))
        bends = (8 * sags / np.maximum((chords**2).sum(axis=2), 1e-300)).max(axis=1)
        lengths = np.maximum(
            2 * np.pi / per_circle / np.maximum(bends, 1e-300), _SHARPEST * largest
        )
        if lengths.min() < largest:
            curves = model.getBoundary([(2, tag)], combined=False, oriented=False)
            for entity in {(2, tag), *((1, abs(curve)) for _, curve in curves)}:
                known[entity].append((corners.mean(axis=1), lengths))
    return _Samples(known)


def _area(model: Any) -> float:
    a, b, c = nodes_by_tag(model)[triangles(model)[:, :3]].swapaxes(0, 1)
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)


def _generate(
    gmsh: Any, surfaces: dict[int, Any], edge_length: EdgeLength, *, must_be_sound: bool
) -> None:
    """Mesh the surfaces at second order, trying each algorithm until one succeeds.

    Gmsh only warns of a surface that it leaves bare, and another algorithm often succeeds.
    """
    model, first = gmsh.model, int(gmsh.option.getNumber("Mesh.Algorithm"))
    model.mesh.setSizeCallback(
        lambda dim, tag, x, y, z, asked: edge_length((dim, tag), np.array([x, y, z]), asked)
    )
    for algorithm in dict.fromkeys([first] * (first in _ALGORITHMS) + list(_ALGORITHMS)):
        gmsh.option.setNumber("Mesh.Algorithm", algorithm)
        model.mesh.clear()
        model.mesh.generate(2)
        model.mesh.setOrder(2)
        bare = [tag for tag in surfaces if not len(triangles(model, tag))]
        if not bare and not (must_be_sound and _is_tangled(model, surfaces)):
            return
    if bare and model.getType(2, bare[0]).startswith("Discrete"):
        raise InputError(
            f"surface {bare[0]} is a mesh, with no geometry to mesh again. Give that mesh file "
            "itself, or add ClassifySurfaces and CreateGeometry."
        )
    if bare:
        raise InputError(f"Gmsh makes no triangles on surface {bare[0]}. Build it another way.")


def _is_tangled(model: Any, surfaces: dict[int, Any]) -> bool:
    """Tell whether the mesh has a fault that may be the algorithm's, and not the geometry's."""
    cells = np.vstack([triangles(model, tag) for tag in surfaces])
    nodes = nodes_by_tag(model)
    try:
        require_solid(closed_mesh(nodes / np.abs(nodes).max(), cells)[0])
    except InputError as error:
        return any(fault in str(error) for fault in ("folds", "no area", "manifold"))
    return False
