"""From a scene and its materials to the simplest structure that answers for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.errors import InputError
from qpcm_chem.bem.cautions import mesh_cautions, plane_cautions
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit
from qpcm_chem.plasmon.composite.layers import Layers
from qpcm_chem.plasmon.composite.response import CompositeResponse
from qpcm_chem.plasmon.composite.structure import Composite, CompositeProbe
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.modes import Eigenproblem
from qpcm_chem.plasmon.structure import ModalResponse, Probe, Structure
from qpcm_chem.surface.scene import MEDIUM, Scene

AnyStructure = Structure | Composite
AnyProbe = Probe | CompositeProbe
AnyResponse = ModalResponse | CompositeResponse


@dataclass(frozen=True, eq=False)
class Filling:
    """A material, and how its poles are found: alone in the medium, and beside others."""

    material: Dielectric
    find_fit: Callable[[], Fit | None]
    find_simplest_fit: Callable[[], Fit | None]


def structure_of(scene: Scene, fillings: Sequence[Filling], medium: float) -> AnyStructure:
    """A surface with one material on both sides has no part in it."""
    parting = np.flatnonzero(scene.fills != scene.outsides)
    parents, mesh = scene.parents.copy(), scene.mesh.of_bodies(parting)
    while (idle := (parents >= 0) & ~np.isin(parents, parting)).any():
        parents[idle] = scene.parents[parents[idle]]
    parents = np.where(parents < 0, -1, np.searchsorted(parting, parents))[parting]
    insides, outsides = scene.fills[parting], scene.outsides[parting]
    if len(set(insides)) == 1 and (parents < 0).all() and scene.substrate == MEDIUM:
        filling = fillings[insides[0]]
        if not filling.material.is_constant:
            filling.material.doubt_metal()
            return Structure(Eigenproblem(mesh), filling.material, medium, filling.find_fit, scene)
    plane = None if scene.substrate == MEDIUM else scene.plane
    layers, materials = (
        Layers(mesh, insides, outsides, parents, plane),
        [x.material for x in fillings],
    )
    layers.require_affordable()
    _require_common_range(materials)
    cautions = mesh_cautions(mesh.of_bodies(np.flatnonzero(parents < 0)), None) if len(mesh) else []
    if mesh.midpoints is None and (parents >= 0).any():
        cautions.append(
            "These layers have flat triangles, which can leave errors of 10 % near the peaks. Use "
            'a second-order mesh, or surface = "curved".'
        )
    if plane is not None and len(mesh):
        conducts = np.array([material.is_metal for material in materials] + [False])
        metal = conducts[insides] & conducts[scene.substrate]
        cautions += plane_cautions(mesh, plane, metal, weakness(materials[scene.substrate], medium))
    fits = tuple(filling.find_simplest_fit for filling in fillings)
    return Composite(scene, layers, tuple(materials), medium, fits, tuple(cautions))


def weakness(substrate: Dielectric, medium: float) -> float:
    """1 for a metal, and up to 4 for a substrate with a faint image."""
    return 1 / max(min(float(np.abs(contrast(substrate.optical_f(), medium)).max()), 1), 0.5) ** 2


def _require_common_range(materials: list[Dielectric]) -> None:
    upper, lower = (
        max(materials, key=lambda x: x.range_ev[0]),
        min(materials, key=lambda x: x.range_ev[1]),
    )
    if upper.range_ev[0] >= lower.range_ev[1]:
        raise InputError(
            f"{upper.name} holds from {upper.range_ev[0]:.4g} eV, and {lower.name} up to "
            f"{lower.range_ev[1]:.4g} eV. Choose materials with a range in common."
        )
