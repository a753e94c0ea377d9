"""Edge lengths in the gaps between a surface and what lies near it.

Everything is known from a first mesh, as samples, in the frame and unit of the model.
"""

import math
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.surface.meshing import sizes


class _Samples:
    """Samples of a surface, for finding the distance from it.

    A row has a point, its normal, the spacing of samples and the radius of curvature there.
    """

    def __init__(self, rows: list[list[float]]) -> None:
        from scipy.spatial import KDTree  # slow to import, and most meshes have no use for it

        self._rows = np.array(rows)
        self._tree = KDTree(self._rows[:, :3])

    def nearest(self, point: Reals) -> tuple[float, Reals]:
        """Return a point's distance from the surface, and the nearest row."""
        apart, index = self._tree.query(point)
        row = self._rows[index]
        return max(abs((point - row[:3]) @ row[3:6]), apart - row[6]), row


class Surroundings:
    def __init__(self, given: dict[str, Any], nuclei: Reals) -> None:
        self._own = [_Samples(rows) for rows in given["own"]]
        self._others = [_Samples(rows) for rows in given["others"]]
        self._kept, self._plane = given["kept"], given["plane"]
        self._gap_scale, self._least_gap = given["gap_scale"], given["least_gap"]
        self._metal_depth = given["metal_depth"]
        *self._inner, self._coat = given["coats"]  # the heights of all the surfaces over the core
        self._thinnest = given["thinnest"]
        self._to_molecule = sizes.near_molecule(nuclei)

    def __call__(self, point: Reals) -> float:
        """Return the longest edge that the gaps, the shells and the molecule allow at a point.

        The shells are meshed with the core, so its edges serve the outermost one's gaps.
        """
        found = [own.nearest(point) for own in self._own]
        surface = min(range(len(found)), key=lambda index: found[index][0])
        if not self._kept[surface]:
            return math.inf
        normal, radius = found[surface][1][3:6], found[surface][1][7]
        outer = point + self._coat * normal
        gaps = [other.nearest(outer)[0] for other in self._others]
        for index, own in enumerate(self._own):
            if index != surface and self._kept[index]:
                gaps.append(own.nearest(outer)[0] - self._coat)
        if self._plane is not None:  # the gap that counts is the one to the mirror image
            height = max(outer @ self._plane[:3] - self._plane[3], self._least_gap)
            gaps.append(2 * min(self._gap_scale * height, height + self._metal_depth))
        gap = max(min(gaps, default=math.inf), 0)
        in_gap = sizes.OF_GAP * math.sqrt(gap * max(radius + self._coat, gap))
        in_layer = (
            sizes.OF_LAYER * math.sqrt(self._thinnest * radius) if self._thinnest else math.inf
        )
        inner = (self._to_molecule(point + x * normal) / (1 + x / radius) for x in self._inner)
        on_top = min(in_gap, self._to_molecule(outer)) / (1 + self._coat / radius)
        return min(on_top, in_layer, *inner)


def size_field(request: dict[str, Any], scaling: float = 1) -> Any:
    """Return the map from a model's point to the longest edge that the molecule and gaps allow."""
    nuclei, given = np.array(request["near"]), request.get("surroundings")
    field = sizes.near_molecule(nuclei) if given is None else Surroundings(given, nuclei)
    return lambda point: field(point * scaling) / scaling
