"""A density on a fine grid as a few thousand charges with the same potential outside it."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.molecule.readers.cube import Cube

_SPACING = 1.0  # bohr
_WIDTH = 0.6  # bohr; it keeps a tessera in the density's tail from seeing single charges
_NODES = 6  # along each axis, that share a point's charge. Moments of lower order are kept.
_NEGLIGIBLE = 1e-8  # of all the charges' sizes


def coarsened(cube: Cube) -> tuple[Reals, Reals]:
    """Return the sites and charges that stand in for a cube's density.

    A site is a row of x, y, z and a Gaussian's width. The charges have the electron's sign.
    """
    charges, nodes = -cube.values * abs(np.linalg.det(cube.steps)), []
    for count, step in zip(cube.values.shape, np.linalg.norm(cube.steps, axis=1), strict=True):
        shares, places = _shares(count, max(1.0, _SPACING / step))
        charges = np.tensordot(charges, shares, (0, 0))
        nodes.append(places)
    sites = cube.origin + np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1) @ cube.steps
    kept = np.abs(charges) > _NEGLIGIBLE * np.abs(charges).sum()
    return np.column_stack([sites[kept], np.full(kept.sum(), _WIDTH)]), charges[kept]


def beyond_the_box(cube: Cube) -> float:
    """Return the size of the dipole that lies outside the cube's box.

    The density is taken to go on fading as it does at each face.
    """
    centre = np.linalg.solve(cube.steps.T, cube.nuclei.positions.mean(axis=0) - cube.origin)
    indices = np.ix_(*map(np.arange, cube.values.shape))
    missing = np.zeros(3)
    for axis in range(3):
        for outer, inner in ((0, 1), (-1, -2)):
            face, before = (cube.values.take([layer], axis) for layer in (outer, inner))
            fading = min(np.abs(face).sum() / (np.abs(before).sum() + 1e-300), 0.95)
            arms = [(x.take([outer], axis) - c) for x, c in zip(indices, centre, strict=True)]
            arms[axis] = arms[axis] + (outer - inner) / (1 - fading)
            missing += fading / (1 - fading) * np.array([(face * arm).sum() for arm in arms])
    return float(np.linalg.norm(missing @ cube.steps) * abs(np.linalg.det(cube.steps)))


def _shares(count: int, stride: float) -> tuple[Reals, Reals]:
    """Return Lagrange's weights from points 0, 1, … to nodes `stride` apart, and their places."""
    places = np.arange(count) / stride
    first, offsets = np.floor(places).astype(int), np.arange(_NODES) - (_NODES // 2 - 1)
    shares = np.zeros((count, first[-1] + _NODES))
    for index, own in enumerate(offsets):
        others = offsets[offsets != own]
        terms = ((places - first)[:, None] - others) / (own - others)
        shares[np.arange(count), first + index] = terms.prod(axis=1)
    return shares, (np.arange(shares.shape[1]) + offsets[0]) * stride
