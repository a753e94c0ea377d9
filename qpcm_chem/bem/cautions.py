"""Signs, in the mesh alone, that its answer will be off."""

import numpy as np

from qpcm_chem.base.arrays import Flags
from qpcm_chem.base.notices import Notice
from qpcm_chem.base.units import NM
from qpcm_chem.bem.discretisation import self_terms
from qpcm_chem.surface.assembly import THINNEST_NM
from qpcm_chem.surface.curvature import CREASE_DEG, turning_deg
from qpcm_chem.surface.distance import lowest_point, narrowest_gap
from qpcm_chem.surface.mesh import Mesh, where
from qpcm_chem.surface.scene import Plane

CLASSICAL_GAP_NM = 0.3
REFINE = "Use a finer mesh there; for a shape, raise refinement."

_COARSE_TURN_DEG = 13.0
_SLIVER = 15.0  # length over height
_CROWDED = 0.7  # S_ij / sqrt(S_ii S_jj): equilateral neighbours have 0.3, and at 1 S is singular


def centroid_rule_fault(mesh: Mesh) -> str | None:
    """Return what keeps point charges at the centroids from describing a flat mesh, or None."""
    if mesh.midpoints is not None:
        return None
    areas = np.linalg.norm(mesh.area_vectors, axis=1)
    if (thin := mesh.longest_edges**2 > 2 * _SLIVER * areas).any():
        return f"slivers near {where(mesh.centroids[thin.argmax()])}"
    diagonal = self_terms(areas)
    for pairs in mesh.close_pairs(1.0):
        s, t = pairs.T
        distance = np.linalg.norm(mesh.centroids[s] - mesh.centroids[t], axis=1)
        opposed = (mesh.normals[s] * mesh.normals[t]).sum(axis=1) < -0.5
        faults = {
            "a gap or wall narrower than its tesserae": opposed | (mesh.body[s] != mesh.body[t]),
            "slivers": distance * np.sqrt(diagonal[s] * diagonal[t]) < 1 / _CROWDED,
        }
        for fault, found in faults.items():
            if found.any():
                return f"{fault} near {where(mesh.centroids[s[found.argmax()]])}"
    return None


def mesh_cautions(mesh: Mesh, fault: str | None) -> list[Notice]:
    cautions = []
    if fault:
        cautions.append(
            Notice(
                "centroid_rule",
                f"The centroid rule breaks down on this flat mesh: it has {fault}. Accurate "
                "(Galerkin) integrals over the same triangles were used instead.",
            )
        )
    turns = turning_deg(mesh)
    if mesh.midpoints is None and turns.max() > CREASE_DEG:
        cautions.append(
            Notice(
                "sharp_edges",
                "The mesh has sharp edges or corners, where the response depends on the size of "
                "the tesserae and does not converge. Round them, or mesh curved parts more "
                "finely.",
            )
        )
    elif mesh.midpoints is None and np.sqrt(np.mean(turns**2)) > _COARSE_TURN_DEG:
        cautions.append(
            Notice(
                "flat_mesh",
                "The flat mesh is coarse, so expect errors of 10 % or more near the peaks. Use "
                'more tesserae, or surface = "curved".',
            )
        )
    return cautions + (_gap_cautions(mesh) if mesh.bodies > 1 else [])


def plane_cautions(
    mesh: Mesh, plane: Plane, tunnels: Flags, gap_scale: float, metal_depth: float
) -> list[Notice]:
    """Return warnings about the gap to the substrate: tunnelling, and tesserae too large for it.

    `tunnels` flags the surfaces that are of metal over a metal, which lies `metal_depth` under
    the plane. A weak image needs a mesh as for `gap_scale` times the gap.
    """

    def height(part: Mesh) -> float:
        return float(plane.heights(lowest_point(part, plane.normal))) if len(part) else np.inf

    cautions = []
    if (gap := height(mesh.part(tunnels[mesh.body])) + metal_depth) < 0.99 * CLASSICAL_GAP_NM * NM:
        cautions.append(
            Notice(
                "tunnelling",
                "Metal lies {gap_nm:.2f} nm from the metal substrate. Under about {least_nm} nm "
                "electrons tunnel, which this model leaves out. Widen the gap.",
                gap_nm=gap / NM,
                least_nm=CLASSICAL_GAP_NM,
            )
        )
    lowest, gap = int(plane.heights(mesh.patches).min(axis=1).argmin()), height(mesh)
    felt = gap_scale * max(gap, THINNEST_NM * NM)
    felt = min(felt, gap + metal_depth) if metal_depth else felt
    if (edge := mesh.longest_edges[lowest]) > _longest_in_gap(mesh, lowest, 2 * felt):
        cautions.append(
            Notice(
                "coarse_gap",
                "Tesserae of {edge_nm:.2g} nm are too large for the {gap_nm:z.2g} nm gap to the "
                "substrate. {_remedy}",
                edge_nm=edge / NM,
                gap_nm=round(gap / NM, 3),
                _remedy=REFINE,
            )
        )
    return cautions


def _longest_in_gap(mesh: Mesh, triangle: int, gap: float) -> float:
    """Return the longest edge that resolves a gap mode, whose width is √(gap × body's radius)."""
    area = np.linalg.norm(mesh.area_vectors[mesh.body == mesh.body[triangle]], axis=1).sum()
    return 0.8 * np.sqrt(gap * np.sqrt(area / (4 * np.pi)))


def _gap_cautions(mesh: Mesh) -> list[Notice]:
    gap, triangle = narrowest_gap(mesh)
    edge = mesh.longest_edges[triangle]
    cautions = []
    if gap < 0.99 * CLASSICAL_GAP_NM * NM:
        cautions.append(
            Notice(
                "tunnelling",
                "Two bodies are {gap_nm:.2f} nm apart. Under about {least_nm} nm electrons "
                "tunnel, which this model leaves out. Widen the gap.",
                gap_nm=gap / NM,
                least_nm=CLASSICAL_GAP_NM,
            )
        )
    if edge > _longest_in_gap(mesh, triangle, gap):
        cautions.append(
            Notice(
                "coarse_gap",
                "Tesserae of {edge_nm:.2g} nm are too large for the {gap_nm:.2g} nm gap between "
                "the bodies. {_remedy}",
                edge_nm=edge / NM,
                gap_nm=gap / NM,
                _remedy=REFINE,
            )
        )
    return cautions
