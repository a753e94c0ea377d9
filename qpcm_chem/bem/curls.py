"""The curl of polarisations that fill one body, as weights on the nodes of that body's grid.

A polarisation P that ends at the surface has a sheet of curl −n × P there, and its own curl
inside. Arrays have the shape (places, 3, polarisations).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Integers, Numbers, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.bem.grid import Grid
from qpcm_chem.surface.mesh import Mesh, tangents
from qpcm_chem.surface.quadrature import CENTROID, DEGREE_4, Rule, collapsed_gauss

# The most grid spacings that a triangle may span, for each rule.
_RULES = ((0.3, CENTROID), (2.5, DEGREE_4), (6.0, collapsed_gauss(5)), (np.inf, collapsed_gauss(9)))


@dataclass(frozen=True, eq=False)
class Polarisations:
    """Polarisations of one body, each ∇φ plus a sum of polynomial fields.

    The fields are given on a coarse grid of their own, `carrier`.
    """

    body: Mesh
    grid: Grid
    potentials: Numbers  # φ, shape (vertices, polarisations)
    carrier: Grid
    fields: Reals
    shares: Numbers  # (fields, polarisations)

    def mixed(self, mixing: Numbers) -> "Polarisations":
        return replace(self, potentials=self.potentials @ mixing, shares=self.shares @ mixing)

    def curls(self, dipoles: Reals) -> Reals:
        """Return the curls on the grid's nodes, mended to have exactly the total `dipoles`.

        `dipoles` has the shape (3, polarisations). The mesh gives a dipole by its charges and by
        its curl, and the two differ by its own error. With the former, a small particle has exactly
        the quasistatic answer.
        """
        grid = self.grid
        finer = replace(grid, orders=tuple(order + 2 for order in grid.orders))
        inside = self.carrier.interpolate(self.carrier.curl(self.fields), finer.nodes)
        inside = np.tensordot(grid.lagrange(finer.nodes).T * finer.volumes(self.body), inside, 1)
        curls = self._gathered + inside @ self.shares
        powers = np.column_stack([np.ones(len(grid)), grid.nodes - grid.centre])
        wanted = np.zeros((4, *curls.shape[1:]))
        wanted[1:] = np.cross(dipoles[None], np.eye(3)[:, :, None], axis=1)
        spread = powers * (1 - grid.local(grid.nodes) ** 2).prod(axis=1)[:, None]
        mend = spread @ np.linalg.inv(powers.T @ spread)
        return curls + np.tensordot(mend, wanted - np.tensordot(powers.T, curls, 1), 1)

    def missed(self, points: Reals) -> Numbers:
        """Return what the nodes miss of curl ∮ t R at these points, since R has a kink."""
        exact = sum(distance_curl(points, *part) for part in self._sheets())
        return np.subtract(exact, distance_curl(points, self.grid.nodes, self._gathered))

    @cached_property
    def _gathered(self) -> Numbers:
        parts = (np.tensordot(self.grid.lagrange(at).T, sheet, 1) for at, sheet in self._sheets())
        return np.asarray(sum(parts))

    def _sheets(self) -> Iterator[tuple[Reals, Numbers]]:
        """Yield blocks of quadrature sites on the surface, with the sheet of curl at each.

        On a patch, n × ∇φ dA = (x_v φ_u − x_u φ_v) du dv.
        """
        for rule, which in self._parts():
            sites, along_u, along_v = tangents(self.body.patches[which], rule.uv)
            sites, weights = sites.reshape(-1, 3), rule.weights[:, None]
            corners = self.potentials[self.body.triangles[which]]
            frames = np.stack([-along_v * weights, along_u * weights], axis=-1)
            gradients = frames @ (corners[:, None, 1:] - corners[:, None, :1])
            areas = (np.cross(along_u, along_v) * weights).reshape(-1, 3, 1)
            others = np.cross(self.carrier.interpolate(self.fields, sites), areas, axis=1)
            yield sites, gradients.reshape(len(sites), 3, -1) + np.tensordot(others, self.shares, 1)

    def _parts(self) -> Iterator[tuple[Rule, Integers]]:
        spans = np.ptp(self.grid.local(self.body.patches), axis=1) * self.grid.orders / np.pi
        kinds = np.searchsorted([most for most, _ in _RULES], spans.max(axis=1))
        for kind, (_, rule) in enumerate(_RULES):
            which = np.flatnonzero(kinds == kind)
            for block in blocks(len(which), 2000 / len(rule.weights)):
                yield rule, which[block]


def unit_offsets(points: Reals, sites: Reals) -> Reals:
    """Return the unit vectors from each site to each point, shape (points, sites, 3)."""
    offsets = points[:, None] - sites
    return offsets / np.sqrt(np.einsum("psx,psx->ps", offsets, offsets) + 1e-60)[..., None]


def distance_curl(points: Reals, sites: Reals, curls: Numbers) -> Numbers:
    """Return Σ R̂ × t at each point, summed over the sites, whose curls are t."""
    parts = []
    for block in blocks(len(points), 3e5 / len(sites)):
        outer = np.tensordot(unit_offsets(points[block], sites), curls, (1, 0))
        parts.append(outer[:, [1, 2, 0], [2, 0, 1]] - outer[:, [2, 0, 1], [1, 2, 0]])
    return np.concatenate(parts)
