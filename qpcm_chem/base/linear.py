"""Linear algebra that several layers share."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals


def main_directions(columns: Reals, least: float, most: int = 96) -> Reals:
    """Orthonormal ones, in which the columns' squares add up to `least` or more."""
    columns = columns[:, (columns**2).sum(axis=0) > least / 8]
    squares, mixing = np.linalg.eigh((columns.T @ columns).astype(float))
    kept = np.flatnonzero(squares > max(least, 1e-5 * squares.max(initial=0)))[-most:]
    return (columns @ (mixing[:, kept] / np.sqrt(squares[kept])).astype(columns.dtype)).astype(
        float
    )


def single_product(reals: Reals, complexes: Numbers) -> Complexes:
    """In single precision, and without making the first factor complex."""
    pairs = np.ascontiguousarray(complexes, np.complex64).view(np.float32)
    return (reals @ pairs).view(np.complex64)
