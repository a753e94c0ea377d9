"""The lowest roots of A X + B Y = ω X, B X + A Y = −ω Y, with care that none is missed.

Without B that is a symmetric eigenproblem. With it, X and Y share one search space, as in
Stratmann, Scuseria and Frisch, J. Chem. Phys. 109, 8218.

A Davidson search never leaves the symmetries of its start vectors. Ours all carry some noise,
more roots are followed than were asked for, and negative roots are kept.
"""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.electronic.response_matrix import Product, ResponseMatrix

MAX_STEPS = 60
WHOLE_UP_TO = 150  # configurations

_RESIDUAL = 1e-5
_ROUGH_RESIDUAL = 1e-4
_CORRECTED_RESIDUAL = 4e-4  # about 0.01 meV, and 0.1 % of a bright dipole
_SPARE_RESIDUAL = 2e-3
_NOISE = 0.03

Roots = tuple[Reals, Reals]  # energies, and [X] or [X, Y] as rows, with X² − Y² = 1


def lowest_roots(matrix: ResponseMatrix, count: int) -> Roots:
    """Return the lowest `count` roots converged, and then a few rougher ones.

    A root ≤ 0 shows an unstable reference.
    """
    diagonal = matrix.diagonal
    followed = min(len(diagonal), count + 4 + count // 10)
    if len(diagonal) <= max(WHOLE_UP_TO, 6 * followed):
        return _dense_roots(matrix.product(np.eye(len(diagonal))), followed)
    stages = [(matrix.product, _RESIDUAL)]
    if matrix.rough_product is not None:
        stages = [(matrix.rough_product, _ROUGH_RESIDUAL), (matrix.product, _CORRECTED_RESIDUAL)]
    for effort in (1, 3):
        start = _guesses(diagonal, effort * (followed + count + 6), seed=effort)
        for product, residual in stages:
            tolerances = np.where(np.arange(followed) < count, residual, _SPARE_RESIDUAL)
            if (found := _search(product, diagonal, start, count, tolerances, effort)) is None:
                break
            start = np.vstack(list(found[1]))  # the spare roots too, which may yet overtake
        else:
            assert found is not None
            return found
        log.info("The excited states have not converged; trying a larger space")
    raise CalculationError(
        "The excited states did not converge. Check the geometry, or ask for a few more states."
    )


def _guesses(diagonal: Reals, count: int, seed: int) -> Reals:
    lowest = np.argsort(diagonal, kind="stable")[:count]
    rows: Reals = np.random.default_rng(seed).standard_normal((len(lowest), len(diagonal)))
    rows /= (diagonal - diagonal.min() + 0.1) ** 3
    rows *= _NOISE / np.linalg.norm(rows, axis=1, keepdims=True)
    rows[np.arange(len(lowest)), lowest] += 1
    return rows


def _search(
    product: Product, diagonal: Reals, new: Reals, count: int, tolerances: Reals, effort: int
) -> Roots | None:
    followed, basis, images = len(tolerances), np.empty((0, len(diagonal))), None
    for _ in range(effort * MAX_STEPS):
        if not len(new := _orthonormal(new, basis)):
            break
        basis = np.vstack([basis, new])
        images = product(new) if images is None else np.hstack([images, product(new)])
        values, rotation = _dense_roots(images @ basis.T, 3 * followed)
        values, lowest = values[:followed], rotation[:, :followed]
        vectors, signed = lowest @ basis, np.outer([1, -1][: len(images)], values)[..., None]
        residuals = lowest @ images[0] - signed * vectors
        if len(images) > 1:
            if values[0] <= 0:
                return values, vectors
            residuals += lowest[::-1] @ images[1]
        norms = np.sqrt((residuals**2).sum(axis=(0, 2)))
        # A spare root that could still sink below the last wanted one must converge too.
        close = values - norms < values[count - 1]
        open_roots = norms > np.where(close, tolerances[0], tolerances)
        log.debug("%d vectors, %d roots open", len(basis), open_roots.sum())
        if not open_roots.any():
            return values, vectors
        shifted = np.maximum(np.abs(diagonal - signed[:, open_roots]), 0.02)
        new = np.vstack(list(residuals[:, open_roots] / shifted))
        if len(basis) > 16 * followed * effort * len(images):
            kept = np.linalg.qr(np.vstack(list(rotation)).T)[0].T
            basis, images = kept @ basis, kept @ images
    return None


def _dense_roots(matrices: Reals, count: int) -> Roots:
    """Return the lowest roots of dense [A] or [A, B], an imaginary one as a negative one."""
    matrices = (matrices + matrices.swapaxes(1, 2)) / 2
    if len(matrices) == 1:
        values, vectors = np.linalg.eigh(matrices[0])
        return values[:count], vectors.T[None, :count]
    total, (differences, rotation) = matrices.sum(axis=0), np.linalg.eigh(matrices[0] - matrices[1])
    if differences[0] <= 0:
        return differences[:count], np.array([rotation.T[:count]] * 2)
    root = rotation * np.sqrt(differences)
    squares, vectors = np.linalg.eigh(root.T @ total @ root)
    sizes = np.sqrt(np.abs(squares[:count]) + 1e-30)
    plus = (root @ vectors[:, :count] / np.sqrt(sizes)).T
    minus = plus @ total / sizes[:, None]
    return np.sign(squares[:count]) * sizes, np.array([plus + minus, plus - minus]) / 2


def _orthonormal(rows: Reals, basis: Reals) -> Reals:
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    for _ in range(2):
        rows = rows - (rows @ basis.T) @ basis
        squares, rotation = np.linalg.eigh(rows @ rows.T)
        kept = squares > 1e-12
        rows = (rotation[:, kept] / np.sqrt(squares[kept])).T @ rows
    return rows
