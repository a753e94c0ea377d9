"""The lowest eigenpairs of a large symmetric matrix, with care that none is missed.

A Davidson search never leaves the symmetries of its start vectors. Ours all carry some noise,
more roots are followed than were asked for, and negative roots are kept.
"""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.electronic.tda_matrix import TdaMatrix

MAX_STEPS = 60
WHOLE_UP_TO = 150  # configurations

_RESIDUAL = 1e-5
_SPARE_RESIDUAL = 2e-3
_NOISE = 0.03


def lowest_roots(matrix: TdaMatrix, count: int) -> tuple[Reals, Reals]:
    """Eigenvalues and rows of eigenvectors: `count` converged ones, then a few rougher ones."""
    size = len(matrix.diagonal)
    followed = min(size, count + 4 + count // 10)
    if size <= max(WHOLE_UP_TO, 6 * followed):
        values, vectors = np.linalg.eigh(matrix.product(np.eye(size)))
        return values[:followed], vectors.T[:followed]
    for effort in (1, 3):
        found = _search(matrix, count, followed, effort)
        if found is not None:
            return found
        log.info("The excited states have not converged; trying a larger space")
    raise CalculationError(
        "The excited states did not converge. Check the geometry, or ask for a few more states."
    )


def _search(
    matrix: TdaMatrix, count: int, followed: int, effort: int
) -> tuple[Reals, Reals] | None:
    diagonal = matrix.diagonal
    tolerance = np.where(np.arange(followed) < count, _RESIDUAL, _SPARE_RESIDUAL)
    lowest = np.argsort(diagonal, kind="stable")[: effort * (followed + count + 6)]
    new: Reals = np.random.default_rng(effort).standard_normal((len(lowest), len(diagonal)))
    new /= (diagonal - diagonal.min() + 0.1) ** 3
    new *= _NOISE / np.linalg.norm(new, axis=1, keepdims=True)
    new[np.arange(len(lowest)), lowest] += 1
    basis = images = np.empty((0, len(diagonal)))
    for _ in range(effort * MAX_STEPS):
        new = _orthonormal(new, basis)
        if not len(new):
            break
        basis, images = np.vstack([basis, new]), np.vstack([images, matrix.product(new)])
        projected = basis @ images.T
        values, rotation = np.linalg.eigh((projected + projected.T) / 2)
        vectors = rotation.T[:followed] @ basis
        residuals = rotation.T[:followed] @ images - values[:followed, None] * vectors
        norms = np.linalg.norm(residuals, axis=1)
        # A spare root that could still sink below the last wanted one must converge too.
        close = values[:followed] - norms < values[count - 1]
        open_roots = norms > np.where(close, _RESIDUAL, tolerance)
        log.debug("%d vectors, %d roots open", len(basis), open_roots.sum())
        if not open_roots.any():
            return values[:followed], vectors
        shifted = diagonal - values[:followed][open_roots, None]
        new = residuals[open_roots] / np.maximum(np.abs(shifted), 0.02)
        if len(basis) > 16 * followed * effort:
            basis, images = (rotation.T[: 3 * followed] @ rows for rows in (basis, images))
    return None


def _orthonormal(rows: Reals, basis: Reals) -> Reals:
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    for _ in range(2):
        rows = rows - (rows @ basis.T) @ basis
        squares, rotation = np.linalg.eigh(rows @ rows.T)
        kept = squares > 1e-12
        rows = (rotation[:, kept] / np.sqrt(squares[kept])).T @ rows
    return rows
