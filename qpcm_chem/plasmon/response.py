"""The classical response of a geometric mode: q = −C K(ω) Cᵀ V, K = (1 + ℓ)/(1/f + ℓ)."""

import numpy as np

from qpcm_chem.checks import Array


def contrast(f: Array, medium: float) -> Array:
    """(ε − ε_b)/(ε + ε_b), from the vacuum's f = (ε − 1)/(ε + 1)."""
    if medium == 1:
        return f
    return ((1 + f) - medium * (1 - f)) / ((1 + f) + medium * (1 - f))


def classical_kernel(f: Array, ell: Array) -> Array:
    """K, shape (frequencies, modes)."""
    return (1 + ell) * f[:, None] / (1 + ell * f[:, None])


def split_medium(ell: Array, medium: float) -> tuple[Array, Array, Array]:
    """(K₀, c, ℓ') such that K in the medium is K₀ + c / (1/f + ℓ'), with the vacuum's f."""
    norm = (1 + ell) + (1 - ell) * medium
    shifted = ((1 + ell) - (1 - ell) * medium) / norm
    return (1 + ell) * (1 - medium) / norm, 2 * medium / norm * (1 + shifted), shifted


def sandwich(kernel: Array, projections: Array) -> Array:
    """pᵀ K p at each frequency, shape (frequencies, sources, sources)."""
    weighted = kernel[:, None, :] * projections.T
    return (weighted.reshape(-1, len(projections)) @ projections).reshape(
        len(kernel), projections.shape[1], projections.shape[1]
    )


def diagonal_change(f: Array, new: tuple[Array, Array], old: tuple[Array, Array]) -> float:
    """How much each source's own response differs between two sets of (ℓ, projections).

    The first three sources are x, y, z, and count as one tensor, so that turning the system
    changes nothing. Each difference is relative to that source's largest response.
    """

    def responses(ell: Array, projections: Array) -> Array:
        dipoles = projections[:, :3]
        tensor = (dipoles[:, :, None] * dipoles[:, None, :]).reshape(-1, 9)
        return classical_kernel(f, ell) @ np.hstack([tensor, projections[:, 3:] ** 2])

    def sizes(values: Array) -> Array:
        tensor = np.linalg.norm(values[:, :9], axis=1, keepdims=True)
        return np.hstack([tensor, np.abs(values[:, 9:])]).max(axis=0)

    current = responses(*new)
    return float((sizes(current - responses(*old)) / np.maximum(sizes(current), 1e-300)).max())
