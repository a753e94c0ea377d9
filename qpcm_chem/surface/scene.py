"""Closed surfaces, one within another or side by side, above a plane or alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.surface.mesh import Mesh

MEDIUM = -1  # in the place of a material's number


@dataclass(frozen=True, eq=False)
class Plane:
    """The top face of a substrate, which lies where normal·r < level."""

    normal: Reals
    level: float

    @cached_property
    def frame(self) -> Reals:
        """Two axes in the plane and the normal, as right-handed rows."""
        first = np.eye(3)[np.argmin(np.round(np.abs(self.normal), 9))]
        first = first - (first @ self.normal) * self.normal
        first /= np.linalg.norm(first)
        return np.array([first, np.cross(self.normal, first), self.normal])

    def heights(self, points: Reals) -> Reals:
        return points @ self.normal - self.level

    def lowered(self, depth: float) -> "Plane":
        return Plane(self.normal, self.level - depth) if depth else self

    def mirrored(self, points: Reals) -> Reals:
        return points - 2 * self.heights(points)[..., None] * self.normal


@dataclass(frozen=True, eq=False)
class Scene:
    """A structure's closed surfaces, with their materials, their nesting and any substrate.

    Each of the mesh's bodies is a closed surface, filled down to the next ones inside it.
    """

    mesh: Mesh
    fills: Integers  # the number of each surface's material
    parents: Integers  # the surface that each lies directly in, or −1
    names: tuple[str, ...]  # of the materials
    own: Integers  # the surfaces of the first particle, which a molecule is placed by
    plane: Plane | None = None
    substrate: int = MEDIUM  # the half-space's material
    films: tuple[tuple[float, int], ...] = ()  # on it: thickness and material, from the top down

    def __str__(self) -> str:
        text = str(self.mesh)
        return text.replace(" bodies", " surfaces") if (self.parents >= 0).any() else text

    @property
    def outsides(self) -> Integers:
        """The material around each surface."""
        return np.where(self.parents < 0, MEDIUM, self.fills[self.parents])

    @property
    def is_plain(self) -> bool:
        """Whether the scene is only bodies of one material, side by side."""
        return self.plane is None and bool((self.parents < 0).all()) and len(set(self.fills)) == 1

    @property
    def reflects(self) -> bool:
        """Whether anything under the plane differs from the medium."""
        return any(kind != MEDIUM for kind in (self.substrate, *(x for _, x in self.films)))

    def name(self, material: int) -> str:
        return "the medium" if material == MEDIUM else self.names[material]

    def region_name(self, surface: int) -> str:
        if self.fills[surface] == MEDIUM and self.parents[surface] >= 0:
            return "cavity"
        kind = (
            "shell" if surface in self.parents else "core" if self.parents[surface] >= 0 else "body"
        )
        return f"{kind} of {self.name(self.fills[surface])}"

    def depth(self, surface: int) -> int:
        return 0 if self.parents[surface] < 0 else 1 + self.depth(int(self.parents[surface]))


def plain_scene(mesh: Mesh, name: str) -> Scene:
    surfaces = np.arange(mesh.bodies)
    return Scene(mesh, 0 * surfaces, 0 * surfaces - 1, (name,), surfaces)
