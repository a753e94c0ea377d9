"""The surfaces between several materials, and the operators that all their responses share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError, log
from qpcm_chem.base.machine import require_memory
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.images import image_matrix
from qpcm_chem.bem.interior import Interior
from qpcm_chem.bem.operators import DenseOperators
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import MEDIUM, Plane

MOST_VERTICES = 15_000


@dataclass(frozen=True, eq=False)
class Region:
    """One connected piece of one material."""

    kind: int
    body: Mesh  # its surfaces, facing out of it
    signs: Reals  # of each basis function: 1 on its outer surface, −1 on inner ones, else 0
    outermost: int  # the surface that holds it and all around it


class Layers:
    """A mesh whose surfaces each have a material inside and another outside, by their numbers."""

    def __init__(
        self,
        mesh: Mesh,
        insides: Integers,
        outsides: Integers,
        parents: Integers,
        plane: Plane | None,
    ) -> None:
        self.mesh, self.plane = mesh, plane
        self.insides, self.outsides, self.parents = insides, outsides, parents
        self._deep: dict[float, Reals] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle the geometry alone, since the operators are large."""
        return Layers, (self.mesh, self.insides, self.outsides, self.parents, self.plane)

    @property
    def bytes(self) -> float:
        return 48.0 * len(self.mesh.vertices) ** 2

    def require_affordable(self) -> None:
        remedy = "Lower refinement, widen the narrowest gap or gap_nm, or round the edges more."
        if len(self.mesh.vertices) > MOST_VERTICES:
            raise InputError(
                f"Several materials or a substrate take up to {2 * MOST_VERTICES} tesserae, and "
                f"this structure has {len(self.mesh)}. {remedy}"
            )
        require_memory(self.bytes, "This structure", remedy)

    @cached_property
    def space(self) -> Discretisation:
        return Discretisation(self.mesh, galerkin=True, layered=bool((self.parents >= 0).any()))

    @cached_property
    def operators(self) -> DenseOperators:
        self.require_affordable()
        log.info("Building the boundary operators on %d tesserae", len(self.mesh))
        return DenseOperators(self.space)

    @cached_property
    def image(self) -> Reals | None:
        return None if self.plane is None else image_matrix(self.space, self.plane)

    def imaged(self, planes: list[Plane], charges: Reals) -> Reals:
        """Return the potentials of the charges' images in each plane, against the basis."""
        if not len(charges) or self.plane is None or self.image is None:
            return np.zeros((len(planes), *charges.shape))
        new = [x for x in planes if x.level != self.plane.level and x.level not in self._deep]
        if new:
            extra = 4.0 * (len(new) + len(self._deep)) * len(self.mesh.vertices) ** 2
            require_memory(self.bytes + extra, "This structure", "Lower refinement.")
            log.info("Building %d further images of the surface", len(new))
        for plane in new:  # Single precision serves, and halves the memory.
            self._deep[plane.level] = image_matrix(self.space, plane).astype(np.float32)
        matrices = (self._deep.get(plane.level, self.image) for plane in planes)
        return np.array([x @ charges.astype(x.dtype, copy=False) for x in matrices], dtype=float)

    @cached_property
    def interiors(self) -> dict[int, Interior]:
        """The solver of gradients inside each material."""
        return {
            kind: Interior(self.operators, (self.insides == kind) * 1 - (self.outsides == kind))
            for kind in np.unique(self.insides[self.insides != MEDIUM]).tolist()
        }

    def regions(self) -> list[Region]:
        found = []
        for surface in np.flatnonzero(self.insides != MEDIUM):
            sides = (np.arange(len(self.parents)) == surface) * 1 - (self.parents == surface)
            of_triangles = sides[self.mesh.body]
            body = self.mesh.turned_over(of_triangles < 0).part(of_triangles != 0)
            outermost = surface
            while self.parents[outermost] >= 0:
                outermost = self.parents[outermost]
            signs = self.space.bodies @ sides
            found.append(Region(int(self.insides[surface]), body, signs, int(outermost)))
        return found


class ImageEnergies:
    """The energies of some charges with their images in a stack's planes, found when needed."""

    def __init__(self, layers: Layers, charges: Reals) -> None:
        self._layers, self._charges = layers, charges
        self._known: dict[tuple[float, ...], Reals] = {}

    def __call__(self, planes: list[Plane]) -> Reals:
        if (key := tuple(x.level for x in planes)) not in self._known:
            energies = self._charges.T @ self._layers.imaged(planes, self._charges)
            self._known[key] = (energies + energies.swapaxes(1, 2)) / 2
        return self._known[key]
