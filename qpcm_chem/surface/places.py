"""Which part of a scene a point lies in, and how far it is from that part's faces.

A place is the number of the surface that a point lies directly inside, or OUTSIDE. The layers under
the plane follow the surfaces, so that the top one has the number of surfaces as its place.
"""

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.surface.distance import inside
from qpcm_chem.surface.scene import MEDIUM, Scene
from qpcm_chem.surface.skin import Skin

OUTSIDE = -1

_FEW = 300  # points, up to which each surface is tested exactly


def places(scene: Scene, points: Reals) -> Integers:
    """Return each point's place, by how the surfaces wind around it."""
    found, mesh = np.full(len(points), OUTSIDE), scene.mesh
    if len(mesh):
        solid = mesh if mesh.midpoints is None else mesh.quartered()
        for surface in sorted(range(mesh.bodies), key=scene.depth):
            found[inside(solid.corners[solid.body == surface], points)] = surface
    return _with_layers(scene, points, found)


def surveyed(scene: Scene, points: Reals) -> tuple[Integers, Reals, Reals]:
    """Return many points' places, their distances from the mesh, and the directions away from it.

    These come from the nearest of many samples, so a point on a surface may have the wrong place.
    """
    skin = Skin(scene, surfaces=np.arange(scene.mesh.bodies))
    heights, normals, surfaces = skin.nearest(points)
    found = np.where(heights < 0, surfaces, scene.parents[surfaces])
    return _with_layers(scene, points, found), np.abs(heights), np.sign(heights)[:, None] * normals


def fills(scene: Scene) -> Integers:
    """Return the material of each place. The last, which OUTSIDE indexes, is the medium."""
    return np.array([*scene.fills, *scene.layers, MEDIUM])


def materials_at(scene: Scene, points: Reals) -> Integers:
    """Return the material at points that are known to lie in no metal."""
    if not scene.clear:
        return np.full(len(points), MEDIUM)
    many = len(points) > _FEW and len(scene.mesh)
    return fills(scene)[surveyed(scene, points)[0] if many else places(scene, points)]


def place_name(scene: Scene, place: int) -> str:
    """Name a place, as in "the film of SiO2"."""
    if place == OUTSIDE:
        return "the medium"
    if (layer := place - len(scene.fills)) < 0:
        return (
            "the metal" if scene.is_plain and not scene.clear else f"the {scene.region_name(place)}"
        )
    kind = "film" if layer < len(scene.films) else "substrate"
    return f"the {kind} of {scene.name(scene.layers[layer])}"


def face_distances(scene: Scene, points: Reals) -> Reals:
    """Return each point's distance from the nearest face of a film or the substrate."""
    if scene.plane is None:
        return np.full(len(points), np.inf)
    return np.abs(scene.plane.heights(points)[:, None] + scene.face_depths).min(axis=1)


def _with_layers(scene: Scene, points: Reals, found: Integers) -> Integers:
    if scene.plane is None:
        return found
    layers = np.searchsorted(scene.face_depths, -scene.plane.heights(points)) - 1
    return np.where(layers < 0, found, len(scene.fills) + layers)
