"""Closed surfaces, one within another or side by side, above a plane or alone."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals, Scalars
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.distance import lowest_point
from qpcm_chem.surface.mesh import Mesh

MEDIUM = -1  # in the place of a material's number
ONLY_CLEAR = (
    "Only a material with no loss from 1.2 to 5 eV, such as a constant epsilon, can hold a "
    "molecule."
)


@dataclass(frozen=True, eq=False)
class Move:
    """A mirroring or a shift along a normal, which takes each height z to sign × z + offset."""

    normal: Reals
    sign: int
    offset: float

    def __call__(self, points: Reals) -> Reals:
        return self.turned(points) + self.offset * self.normal

    def turned(self, vectors: Scalars) -> Scalars:
        along = (vectors @ self.normal)[..., None] * self.normal
        return cast(Scalars, vectors + (self.sign - 1) * along)

    def undone(self, points: Reals) -> Reals:
        return self.turned(points - self.offset * self.normal)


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
    clear: tuple[int, ...] = ()  # the materials that may hold a molecule

    def __str__(self) -> str:
        text = "no particle" if self.is_empty else str(self.mesh)
        return text.replace(" bodies", " surfaces") if (self.parents >= 0).any() else text

    @property
    def outsides(self) -> Integers:
        """The material around each surface."""
        return np.where(self.parents < 0, MEDIUM, self.fills[self.parents])

    @property
    def is_empty(self) -> bool:
        """Whether the scene has no particle and no substrate."""
        return self.plane is None and not len(self.mesh)

    @cached_property
    def checksum(self) -> int:
        """A number that scenes of the same mesh and the same substrate share."""
        below = self.plane and (self.plane.normal.tolist(), self.plane.level, self.films)
        return zlib.crc32(self.mesh.vertices.tobytes() + repr(below).encode())

    @property
    def is_plain(self) -> bool:
        """Whether the scene is only bodies of one material, side by side."""
        return self.plane is None and bool((self.parents < 0).all()) and len(set(self.fills)) == 1

    @property
    def reflects(self) -> bool:
        """Whether anything under the plane differs from the medium."""
        return any(kind != MEDIUM for kind in self.layers)

    @property
    def layers(self) -> list[int]:
        """The materials under the plane: the films', and then the half-space's."""
        return [*(kind for _, kind in self.films), self.substrate]

    @property
    def face_depths(self) -> Reals:
        """The depth of each layer's top face."""
        return np.cumsum([0.0, *(thickness for thickness, _ in self.films)])

    def comes_within(self, gap: float, surfaces: Integers) -> bool:
        """Tell whether any of these surfaces is clearly nearer than `gap` to the plane."""
        if self.plane is None or not len(surfaces):
            return False
        lowest = lowest_point(self.mesh.of_bodies(surfaces), self.plane.normal)
        return bool(self.plane.heights(lowest) < 0.999 * gap)

    def is_clear(self, material: int) -> bool:
        return material == MEDIUM or material in self.clear

    def name(self, material: int) -> str:
        return "the medium" if material == MEDIUM else self.names[material]

    def region_name(self, surface: int) -> str:
        if self.fills[surface] == MEDIUM and self.parents[surface] >= 0:
            return "cavity"
        kind = (
            "shell" if surface in self.parents else "core" if self.parents[surface] >= 0 else "body"
        )
        return f"{kind} of {self.name(self.fills[surface])}"

    def shell_faces(self, number: int) -> tuple[Integers, Integers]:
        """Return the inner and outer surfaces of the first particle's shell, counted from 1."""
        numbers = np.zeros(len(self.parents), dtype=int)
        for surface in sorted(self.own[self.parents[self.own] >= 0], key=self.depth, reverse=True):
            parent = self.parents[surface]
            numbers[parent] = max(numbers[parent], numbers[surface] + 1)
        if not len(outer := self.own[numbers[self.own] == number]):
            count = numbers[self.own].max(initial=0)
            raise InputError(
                f"in_shell is {number}, but the first particle's shells number {count}."
            )
        if opaque := [x for x in self.fills[outer] if not self.is_clear(x)]:
            raise InputError(f"Shell {number} is of {self.name(opaque[0])}. {ONLY_CLEAR}")
        return np.flatnonzero(np.isin(self.parents, outer)), outer

    def depth(self, surface: int) -> int:
        return 0 if self.parents[surface] < 0 else 1 + self.depth(int(self.parents[surface]))


def plain_scene(mesh: Mesh, name: str) -> Scene:
    surfaces = np.arange(mesh.bodies)
    return Scene(mesh, 0 * surfaces, 0 * surfaces - 1, (name,), surfaces)
