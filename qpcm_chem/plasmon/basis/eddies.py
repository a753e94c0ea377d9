"""Eddy currents: polarisations that circle inside a body, and so have no charges.

They start as the polynomial fields curl((1 − ρ²) w), which run along the body's own ellipsoid of
inertia, ρ = 1. The three of degree one have uniform curl, and make the magnetic dipole. Degree two
adds magnetic quadrupoles and the first correction to the electric dipole's inner field.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.bem.grid import Grid
from qpcm_chem.surface.mesh import Mesh

MOSTLY_GRADIENT = 0.05  # of an eddy's square: what is left of it would be the mesh's error


@dataclass(frozen=True, eq=False)
class Eddies:
    """Eddy fields u in rising degree, orthonormal as ∫ u·u' / 4π over the body."""

    carrier: Grid
    fields: Reals  # (nodes, 3, eddies)
    degrees: Integers


def polynomial_eddies(body: Mesh, grid: Grid, degree: int) -> Eddies:
    carrier = replace(grid, orders=(2 * degree + 1,) * 3)
    volumes = carrier.volumes(body)
    offsets = carrier.nodes - volumes @ carrier.nodes / volumes.sum()
    squares, axes = np.linalg.eigh(5 * offsets.T * volumes @ offsets / volumes.sum())
    rho = offsets @ axes / np.sqrt(squares)
    powers = np.array(
        sorted((p for p in product(range(degree), repeat=3) if sum(p) < degree), key=sum)
    )
    scalars = (1 - (rho**2).sum(axis=1))[:, None] * (rho[:, None] ** powers).prod(axis=2)
    fields = carrier.curl(np.einsum("ns,xa->nxsa", scalars, axes).reshape(len(carrier), 3, -1))
    gram = np.tensordot(fields * volumes[:, None, None], fields, ([0, 1], [0, 1])) / (4 * np.pi)
    sizes = np.sqrt(gram.diagonal())
    degrees = np.repeat(powers.sum(axis=1) + 1, 3)
    mixing, degrees = orthonormal(gram / np.outer(sizes, sizes), degrees, least=1e-8)
    return Eddies(carrier, fields / sizes @ mixing, degrees)


def orthonormal(gram: Reals, degrees: Integers, *, least: float) -> tuple[Reals, Integers]:
    """Return orthonormal sums that use no higher degree than their own, and their degrees.

    Directions whose squared length is under `least` are dropped.
    """
    mixing, found = np.empty((len(gram), 0)), np.empty(0, dtype=int)
    for degree in np.unique(degrees):
        new = np.eye(len(gram))[:, degrees == degree]
        new -= mixing @ (mixing.T @ gram @ new)
        squares, directions = np.linalg.eigh(new.T @ gram @ new)
        kept = squares > least
        mixing = np.hstack([mixing, new @ directions[:, kept] / np.sqrt(squares[kept])])
        found = np.append(found, np.full(kept.sum(), degree))
    return mixing, found
