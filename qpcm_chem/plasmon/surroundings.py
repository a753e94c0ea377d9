"""The medium and any substrate, and each material's contrast with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.surface.scene import MEDIUM, Plane, Scene

ABOVE = -1  # in the place of a layer's number: the medium


class ImageWeights(NamedTuple):
    """The weights of a stack's copies of some charges. The first axis is the frequency."""

    patterns: Complexes  # between the patterns
    outward: Complexes  # from the distributions to the patterns
    own: Complexes  # between the distributions


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each material's contrast with the medium, Δ = ε/ε_b − 1, at some frequencies."""

    inverse: Complexes  # 1/Δ, shape (frequencies, materials)
    mirror: Complexes  # f_s = (ε_s − ε_b)/(ε_s + ε_b) of the substrate; zero without one
    images: ImageWeights | None = None  # with films

    def __getitem__(self, which: slice | Integers) -> "Contrasts":
        images = self.images and ImageWeights(*(x[which] for x in self.images))
        return Contrasts(self.inverse[which], self.mirror[which], images)

    @property
    def f(self) -> Complexes:
        """Each material's (ε − ε_b)/(ε + ε_b)."""
        return 1 / (1 + 2 * self.inverse)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The medium, and the layers under it, of which no two neighbours are alike."""

    medium: float
    plane: Plane | None = None  # the top face
    layers: tuple[int, ...] = (MEDIUM,)  # the films' materials, and then the half-space's
    thicknesses: tuple[float, ...] = ()
    # The paper's limit has one half-space: of the first metal layer, or else of the top layer.
    substrate: int | None = None  # its material; None if nothing reflects
    image_layer: int = 0

    @property
    def face_depths(self) -> Reals:
        """The depth of each layer's top face."""
        return np.cumsum([0.0, *self.thicknesses])

    @property
    def image_depth(self) -> float:
        """The depth of the limit's half-space."""
        return sum(self.thicknesses[: self.image_layer])

    @property
    def image_plane(self) -> Plane | None:
        """The face of the limit's half-space, or None if nothing reflects."""
        if self.plane is None or self.substrate is None:
            return None
        return self.plane.lowered(self.image_depth)

    def layers_at(self, points: Reals) -> Integers:
        """Return the layer that each point lies in, or ABOVE."""
        if self.plane is None:
            return np.full(len(points), ABOVE)
        return np.searchsorted(self.face_depths, -self.plane.heights(points)) - 1

    def contrasts(self, materials: Dielectric, omega: Numbers) -> Contrasts:
        return self._of(np.column_stack([part.f(omega) for part in materials.parts]))

    def static_contrasts(self, materials: Dielectric) -> Contrasts:
        return self._of(np.array([[part.static_f for part in materials.parts]], dtype=complex))

    def _of(self, f: Complexes) -> Contrasts:
        f = contrast(f, self.medium)
        mirror = 0 * f[:, 0] if self.substrate is None else f[:, self.substrate]
        return Contrasts((1 - f) / (2 * np.where(f == 0, 1e-100, f)), mirror)


def surroundings_of(scene: Scene, materials: Sequence[Dielectric], medium: float) -> Surroundings:
    """Return what lies under a scene. A film that is like its neighbour becomes a part of that."""
    if scene.plane is None or not scene.reflects:
        return Surroundings(medium, scene.plane)
    given = [(0.0, MEDIUM), *scene.films, (np.inf, scene.substrate)]
    merged = [(sum(x for x, _ in own), kind) for kind, own in groupby(given, lambda x: x[1])]
    thicknesses, layers = zip(*merged[1:], strict=True)
    first = next((n for n, x in enumerate(layers) if x != MEDIUM and materials[x].is_conductor), 0)
    plane = scene.plane.lowered(merged[0][0])
    return Surroundings(medium, plane, layers, thicknesses[:-1], layers[first], first)
