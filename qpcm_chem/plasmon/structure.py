"""A scene with its materials, and the simplest boundary that answers for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Integers
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import Notice
from qpcm_chem.bem.cautions import mesh_cautions, plane_cautions
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.material.dielectric import Dielectric, several
from qpcm_chem.material.fits import Fit
from qpcm_chem.plasmon.basis.geometric_modes import Eigenproblem
from qpcm_chem.plasmon.basis.interface import Boundary
from qpcm_chem.plasmon.basis.layers import Layers
from qpcm_chem.plasmon.basis.one_metal import OneMetal
from qpcm_chem.plasmon.basis.several_materials import SeveralMaterials
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.stack import Stack, stack_of
from qpcm_chem.plasmon.surroundings import Surroundings, surroundings_of
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import Scene


@dataclass(frozen=True, eq=False)
class Filling:
    """A material, and what stands in for it where quanta are needed."""

    material: Dielectric
    find_poles: Callable[[], Fit | None]  # None if it needs no fit; this may take seconds
    find_constant: Callable[[], Fit | None]  # None unless it is clear enough for a constant


@dataclass(frozen=True, eq=False)
class Structure:
    """Bodies, shells and any substrate in a medium. The boundary's numbers count `fillings`."""

    scene: Scene  # which may have surfaces that part nothing, and a substrate of the medium
    boundary: Boundary
    fillings: tuple[Filling, ...]
    medium: float
    is_one_metal: bool  # alone in the medium, as in the paper
    _stacks: dict[Physics, Stack] = field(default_factory=dict, init=False, repr=False)

    @property
    def mesh(self) -> Mesh:
        return self.boundary.mesh

    @cached_property
    def space(self) -> Discretisation:
        """The boundary's basis functions. Its cautions are raised when these are first needed."""
        for caution in self.boundary.cautions():
            caution.issue()
        return self.boundary.space

    @cached_property
    def surroundings(self) -> Surroundings:
        return surroundings_of(self.scene, self.materials.parts, self.medium)

    def stack(self, physics: Physics) -> Stack:
        """Return the layers under the structure, with the surface terms that `physics` has."""
        if (physics := replace(physics, retardation=False)) not in self._stacks:
            size = float(self.mesh.size.max())
            self._stacks[physics] = stack_of(self.surroundings, self.materials, physics, size)
        return self._stacks[physics]

    @cached_property
    def materials(self) -> Dielectric:
        """The materials as they were given."""
        return several(tuple(x.material for x in self.fillings))

    @cached_property
    def metal_volume(self) -> float:
        """The volume of the conductors among the bodies and the shells."""
        scene, parts = self.scene, self.materials.parts
        conducts = np.array([x.is_conductor for x in parts] + [False], dtype=int)
        if self.is_one_metal:  # whose one filling is not numbered as the scene's are
            return self.mesh.volume * float(conducts[0])
        volumes = [x.volume for x in scene.mesh.separate()]
        return float((conducts[scene.fills] - conducts[scene.outsides]) @ volumes)

    @cached_property
    def fits(self) -> tuple[Fit | None, ...]:
        """Each material's constant or pole fit, or None where it serves as it is."""
        pairs = zip(self._constants, self.fillings, strict=True)
        return tuple(constant or filling.find_poles() for constant, filling in pairs)

    @cached_property
    def pole_materials(self) -> Dielectric:
        """The materials as poles and constants, which have quanta and hold at complex ω."""
        return self._replaced(self.fits)

    @cached_property
    def with_constants(self) -> Dielectric:
        """The materials with the constants of `pole_materials`, but with no pole fit."""
        return self._replaced(self._constants)

    def with_lossless(self, kinds: list[int]) -> "Structure":
        """Return the structure with these transparent materials rid of their traces of loss."""
        fillings = tuple(
            replace(x, material=x.material.without_loss()) if kind in kinds else x
            for kind, x in enumerate(self.fillings)
        )
        same = all(x.material is y.material for x, y in zip(fillings, self.fillings, strict=True))
        return self if same else replace(self, fillings=fillings)

    def require_mode_set(self, mode_set: str) -> None:
        if mode_set != "all" and not self.is_one_metal:
            raise InputError(
                f'modes = "{mode_set}" picks modes of one metal alone in a medium. With further '
                'materials or a substrate, use modes = "all".'
            )

    @cached_property
    def _constants(self) -> tuple[Fit | None, ...]:
        found = (None if self.is_one_metal else x.find_constant() for x in self.fillings)
        # A constant holds no further than its material does here.
        return tuple(
            fit and replace(fit, poles=replace(fit.poles, range_ev=x.material.range_ev))
            for fit, x in zip(found, self.fillings, strict=True)
        )

    def _replaced(self, fits: tuple[Fit | None, ...]) -> Dielectric:
        if not any(fits):
            return self.materials
        pairs = zip(self.materials.parts, fits, strict=True)
        return several(tuple(given if fit is None else fit.poles for given, fit in pairs))


def structure_of(
    scene: Scene, fillings: Sequence[Filling], medium: float, known: Eigenproblem | None = None
) -> Structure:
    """Return the scene's structure. One metal shares the `known` modes, if they are its mesh's."""
    parting = np.flatnonzero(scene.fills != scene.outsides)
    mesh, parents = scene.mesh.of_bodies(parting), _parents(scene, parting)
    insides, outsides = scene.fills[parting], scene.outsides[parting]
    if len(set(insides)) == 1 and (parents < 0).all() and not scene.reflects:
        filling = fillings[insides[0]]
        if not filling.material.is_constant:
            filling.material.doubt_metal()
            problem = known if known is not None and known.mesh is mesh else Eigenproblem(mesh)
            return Structure(scene, OneMetal(problem), (filling,), medium, is_one_metal=True)
    materials = [x.material for x in fillings]
    around = surroundings_of(scene, materials, medium)
    layers = Layers(mesh, insides, outsides, parents, around.image_plane)
    layers.require_affordable()
    _require_common_range(materials)
    boundary = SeveralMaterials(layers, _cautions(layers, materials, around))
    return Structure(scene, boundary, tuple(fillings), medium, is_one_metal=False)


def gap_scale(substrate: Dielectric, medium: float) -> float:
    """Return how faint a substrate's image is: 1 for a metal, and up to 4."""
    return 1 / max(min(float(np.abs(contrast(substrate.optical_f(), medium)).max()), 1), 0.5) ** 2


def _parents(scene: Scene, parting: Integers) -> Integers:
    """Return the parting surface that each parting surface lies in, or −1."""
    parents = scene.parents.copy()
    while (idle := (parents >= 0) & ~np.isin(parents, parting)).any():
        parents[idle] = scene.parents[parents[idle]]
    return np.where(parents < 0, -1, np.searchsorted(parting, parents))[parting]


def _cautions(
    layers: Layers, materials: list[Dielectric], around: Surroundings
) -> tuple[Notice, ...]:
    mesh, parents = layers.mesh, layers.parents
    cautions = mesh_cautions(mesh.of_bodies(np.flatnonzero(parents < 0)), None) if len(mesh) else []
    if mesh.midpoints is None and (parents >= 0).any():
        cautions.append(
            Notice(
                "flat_mesh",
                "These layers have flat triangles, which can leave errors of 10 % near the "
                'peaks. Use a second-order mesh, or surface = "curved".',
            )
        )
    if around.plane is not None and around.substrate is not None and len(mesh):
        conducts = np.array([material.is_metal for material in materials] + [False])
        metal = conducts[layers.insides] & conducts[around.substrate]
        faint = gap_scale(materials[around.layers[0]], around.medium)
        cautions += plane_cautions(mesh, around.plane, metal, faint, around.image_depth)
    return tuple(cautions)


def _require_common_range(materials: list[Dielectric]) -> None:
    upper = max(materials, key=lambda x: x.range_ev[0])
    lower = min(materials, key=lambda x: x.range_ev[1])
    if upper.range_ev[0] >= lower.range_ev[1]:
        raise InputError(
            f"{upper.name} holds from {upper.range_ev[0]:.4g} eV, and {lower.name} up to "
            f"{lower.range_ev[1]:.4g} eV. Choose materials with a range in common."
        )
