"""A basis as one symmetric matrix with no frequency in it, from which its modes follow.

    P = bᵀ (1/Δ + L)⁻¹ b

A substrate is more rows. With the image energies of patterns and sources written as F Fᵀ, they have
the block L = ½, the coupling F/√2 to the patterns, and the sources F/√2. The rows of materials that
do not depend on the frequency are then eliminated, and leave an instantaneous term.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.plasmon.composite.basis import Basis

_FAINT = 1e-7  # image energy, beside a unit pattern's 1/Δ or a source's own


@dataclass(frozen=True, eq=False)
class Network:
    """The rows are the patterns, and then the substrate's."""

    kinds: Integers
    depolarisation: Reals
    sources: Reals


@dataclass(frozen=True, eq=False)
class Reduced:
    """The rows that are left, in their eigenvectors. With one metal those are geometric modes."""

    kinds: Integers  # of those rows
    levels: Reals  # eigenvalues L = (1 + ℓ)/2
    vectors: Reals  # (those rows, modes)
    sources: Reals  # (modes, sources)
    instantaneous: Reals  # (sources, sources)
    dressed: Reals  # (all rows, modes): what goes with a mode's amplitude
    prompt: Reals  # (all rows, sources): and with a source's

    @property
    def has_modes(self) -> bool:
        return len(set(self.kinds)) <= 1

    def amplitudes(self, inverse_contrasts: Complexes) -> Numbers:
        """Of the modes, shape (frequencies, modes, sources), from 1/Δ of each material."""
        on_rows = inverse_contrasts[:, self.kinds]
        if self.has_modes:
            return (on_rows + self.levels)[..., None] ** -1 * self.sources
        matrix = np.tile(
            (self.vectors * self.levels @ self.vectors.T).astype(complex), (len(on_rows), 1, 1)
        )
        diagonal = np.arange(len(self.kinds))
        matrix[:, diagonal, diagonal] += on_rows
        driven = np.broadcast_to(self.vectors @ self.sources, (len(on_rows), *self.sources.shape))
        return self.vectors.T @ np.linalg.solve(matrix, driven)


def network(basis: Basis, substrate: int | None, own_images: Reals) -> Network:
    """`own_images` has the energies between the sources and their images."""
    if substrate is None:
        return Network(basis.kinds, basis.coulomb, basis.sources)
    energies = np.block([[basis.image, basis.mirrored], [basis.mirrored.T, own_images]])
    sizes = np.append(np.ones(len(basis.kinds)), np.sqrt(np.maximum(own_images.diagonal(), 1e-300)))
    squares, vectors = np.linalg.eigh(energies / np.outer(sizes, sizes))
    factor = sizes[:, None] * vectors[:, squares > _FAINT] * np.sqrt(squares[squares > _FAINT] / 2)
    coupling, driven = np.split(factor, [len(basis.kinds)])
    own = np.eye(factor.shape[1]) / 2
    return Network(
        np.append(basis.kinds, np.full(len(own), substrate)),
        np.block([[basis.coulomb, coupling], [coupling.T, own]]),
        np.vstack([basis.sources, driven.T]),
    )


def reduced(whole: Network, constants: dict[int, float]) -> Reduced:
    """`constants` has 1/Δ of the materials that do not depend on the frequency."""
    fixed = np.isin(whole.kinds, list(constants))
    free, matrix = ~fixed, whole.depolarisation
    block = matrix[np.ix_(fixed, fixed)] + np.diag([constants[kind] for kind in whole.kinds[fixed]])
    follow, prompt = np.zeros((len(matrix), free.sum())), np.zeros_like(whole.sources)
    follow[free] = np.eye(free.sum())
    follow[fixed] = -np.linalg.solve(block, matrix[np.ix_(fixed, free)])
    prompt[fixed] = np.linalg.solve(block, whole.sources[fixed])
    levels, vectors = np.linalg.eigh(matrix[free] @ follow)
    dressed = follow @ vectors
    return Reduced(
        whole.kinds[free],
        levels.clip(1e-9, 1 - 1e-9),
        vectors,
        dressed.T @ whole.sources,
        whole.sources.T @ prompt,
        dressed,
        prompt,
    )
