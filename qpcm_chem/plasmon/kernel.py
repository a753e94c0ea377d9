"""The classical response of a geometric mode: q = −C K(ω) Cᵀ V, K = (1 + ℓ)/(1/f + ℓ)."""

from typing import cast

import numpy as np

from qpcm_chem.base.arrays import Numbers, Reals, Scalars


def contrast(f: Scalars, medium: float) -> Scalars:
    """Return (ε − ε_b)/(ε + ε_b), from the vacuum's f = (ε − 1)/(ε + 1)."""
    if medium == 1:
        return f
    return cast(Scalars, ((1 + f) - medium * (1 - f)) / ((1 + f) + medium * (1 - f)))


def classical_kernel(f: Scalars, ell: Reals) -> Scalars:
    """Return K, shape (frequencies, modes)."""
    return cast(Scalars, (1 + ell) * f[:, None] / (1 + ell * f[:, None]))


def split_medium(ell: Reals, medium: float) -> tuple[Reals, Reals, Reals]:
    """Return (K₀, c, ℓ') such that K in the medium is K₀ + c / (1/f + ℓ'), with the vacuum's f."""
    norm = (1 + ell) + (1 - ell) * medium
    shifted = ((1 + ell) - (1 - ell) * medium) / norm
    return (1 + ell) * (1 - medium) / norm, 2 * medium / norm * (1 + shifted), shifted


def sandwich(kernel: Scalars, projections: Reals) -> Scalars:
    """Return pᵀ K p at each frequency, shape (frequencies, sources, sources)."""
    if np.iscomplexobj(kernel) and projections.shape[1] > 30:  # half the work
        parts = (sandwich(x, projections) for x in (kernel.real, kernel.imag))
        return cast(Scalars, next(parts) + 1j * next(parts))
    weighted = kernel[:, None, :] * projections.T
    rows = weighted.reshape(len(kernel) * projections.shape[1], len(projections)) @ projections
    return cast(Scalars, rows.reshape(len(kernel), projections.shape[1], projections.shape[1]))


def diagonal_change(f: Numbers, new: tuple[Reals, Reals], old: tuple[Reals, Reals]) -> float:
    """Return how much the sources' own responses differ between two sets of (ℓ, projections).

    The first three sources are x, y, z, and count as one tensor, so that turning the system
    changes nothing. Each difference is relative to that source's largest response.
    """

    def responses(ell: Reals, projections: Reals) -> Numbers:
        dipoles = projections[:, :3]
        tensor = (dipoles[:, :, None] * dipoles[:, None, :]).reshape(-1, 9)
        return classical_kernel(f, ell) @ np.hstack([tensor, projections[:, 3:] ** 2])

    def sizes(values: Numbers) -> Reals:
        tensor = np.linalg.norm(values[:, :9], axis=1, keepdims=True)
        return np.hstack([tensor, np.abs(values[:, 9:])]).max(axis=0)

    current = responses(*new)
    return float((sizes(current - responses(*old)) / np.maximum(sizes(current), 1e-300)).max())
