"""The middle of a scene's gap, where a molecule may go."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import NM
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.quadrature import collapsed_gauss
from qpcm_chem.surface.scene import ONLY_CLEAR, Plane, Scene

_FLOOR = 0.3  # of the narrowest gap: how much wider it may be where it still counts
_NARROWEST = 0.21 * NM  # that can hold a point, with a margin for the mesh
_SAMPLES = collapsed_gauss(10)


def gap_middle(scene: Scene, beside: Reals | None = None) -> tuple[Reals, Reals]:
    """Return the middle of the first particle's narrowest gap, and the direction across it.

    The gap is to another body, or else to the substrate. A point `beside` one of the gaps chooses
    that one. Under a particle that rests on a clear film, or all but does, the gap is that film.
    """
    outer, candidates = np.flatnonzero(scene.parents < 0), []
    if scene.plane is not None and len(outer) == 1 and scene.comes_within(_NARROWEST, outer):
        return _in_top_film(scene, scene.plane)
    for surface in np.intersect1d(outer, scene.own):
        own = scene.mesh.part(scene.mesh.body == surface)
        if scene.plane is not None and len(outer) == 1:
            points, areas = _facing(own, scene.plane.heights(own.centroids))
            candidates.append((points, areas, (scene.plane.mirrored(points) + points) / 2))
        for other in (scene.mesh.part(scene.mesh.body == x) for x in outer[outer != surface]):
            points, areas = _facing(own, other.tree.query(own.centroids)[0])
            beyond = _facing(other, own.tree.query(other.centroids)[0])[0]
            candidates.append((points, areas, beyond[KDTree(beyond).query(points)[1]]))
    if not candidates:
        raise InputError("in_gap needs a particle over a substrate, or two bodies. Give gap_nm.")
    widths = [np.linalg.norm(near - far, axis=1) for near, _, far in candidates]
    least = np.array([width.min() for width in widths])
    index = int(np.argmax(least < 1.05 * least.min()))  # the first of equal ones
    if beside is not None:
        index = int(
            np.argmin(
                [np.linalg.norm((a + b) / 2 - beside, axis=1).min() for a, _, b in candidates]
            )
        )
    (near, areas, far), width = candidates[index], widths[index]
    # A smooth weight finds the middle of a flat face as well as the tip of a round one.
    weights = areas * np.maximum(1 - (width / width.min() - 1) / _FLOOR, 0) ** 3
    across = weights @ (near - far)
    across /= np.linalg.norm(across)
    middle, closest = weights @ (near + far) / (2 * weights.sum()), width.argmin()
    middle += ((near[closest] + far[closest]) / 2 - middle) @ across * across
    # Meshes leave a little noise, which should not tilt a molecule or move it off an axis.
    across = np.where(np.abs(across) < 5e-3, 0, across) * np.sign(across[np.abs(across).argmax()])
    if scene.plane is not None and abs(across @ scene.plane.normal) > 0.999:
        across = scene.plane.normal
    return np.where(np.abs(middle) < 0.02 * width.min(), 0, middle), across / np.linalg.norm(across)


def _in_top_film(scene: Scene, plane: Plane) -> tuple[Reals, Reals]:
    if scene.films and not scene.is_clear(scene.layers[0]):
        raise InputError(
            f"in_gap would go into the film of {scene.name(scene.layers[0])}. {ONLY_CLEAR}"
        )
    if not scene.films:
        raise InputError(
            "in_gap has no gap to go in, since the particle rests on the substrate, or all but "
            "does. Widen its gap_nm, or put a clear film under it."
        )
    middle = gap_middle(replace(scene, plane=plane.lowered(NM)))[0]
    return middle - (plane.heights(middle) + scene.films[0][0] / 2) * plane.normal, plane.normal


def _facing(mesh: Mesh, distances: Reals) -> tuple[Reals, Reals]:
    """Return points and areas on the triangles that may be nearest, by centroid `distances`."""
    near = distances - 2 * mesh.radii < (1 + _FLOOR) * distances.min()
    points, _, areas = mesh.sample(_SAMPLES, np.flatnonzero(near))
    return points.reshape(-1, 3), areas.ravel()
