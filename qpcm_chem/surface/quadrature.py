"""Quadrature on the triangle u, v ≥ 0, u + v ≤ 1. Weights sum to its area, 1/2."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals, read_only


class Rule(NamedTuple):
    uv: Reals
    weights: Reals

    @property
    def barycentric(self) -> Reals:
        return np.column_stack([1 - self.uv.sum(axis=1), self.uv])


def _symmetric(*orbits: tuple[float, float]) -> Rule:
    uv = [point for a, _ in orbits for point in ((a, a), (1 - 2 * a, a), (a, 1 - 2 * a))]
    return Rule(np.array(uv), np.repeat([weight / 2 for _, weight in orbits], 3))


CENTROID = Rule(np.array([[1 / 3, 1 / 3]]), np.array([0.5]))
DEGREE_2 = _symmetric((1 / 6, 1 / 3))
# Dunavant, Int. J. Numer. Methods Eng. 21, 1129 (1985).
DEGREE_4 = _symmetric(
    (0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322)
)


@cache
def unit_gauss(order: int) -> tuple[Reals, Reals]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return read_only((nodes + 1) / 2), read_only(weights / 2)


def collapsed_gauss(order: int) -> Rule:
    """Return the square's order × order Gauss rule, with one side shrunk to a corner."""
    nodes, weights = unit_gauss(order)
    s, t = (axis.ravel() for axis in np.meshgrid(nodes, nodes, indexing="ij"))
    return Rule(np.column_stack([s * (1 - t), s * t]), np.outer(weights, weights).ravel() * s)
