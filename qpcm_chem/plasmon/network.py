"""The terms of the paper's limit as one symmetric matrix with no frequency in it, and its modes.

    P = bᵀ (1/Δ + L)⁻¹ b

Each row belongs to one material, whose 1/Δ it has. The rows of materials that do not depend on the
frequency are eliminated, and leave an instantaneous term. If the remaining rows are of one metal,
the eigenvectors of L are the paper's geometric modes, and Z is diagonal in them.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals


@dataclass(frozen=True, eq=False)
class Network:
    """The first rows are the patterns. A substrate adds rows of its own."""

    kinds: Integers  # each row's material
    depolarisation: Reals  # L
    sources: Reals  # b, shape (rows, sources)
    substrate: int | None = None  # the material of the further rows
    # For each material that holds distributions: what it adds to P, over its Δ/(1 + Δ).
    enclosed: dict[int, Reals] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Reduced:
    """A network's rows that depend on the frequency, in the eigenvectors of their L."""

    kinds: Integers  # of those rows
    levels: Reals  # eigenvalues L = (1 + ℓ)/2
    vectors: Reals  # (those rows, modes)
    sources: Reals  # (modes, sources)
    instantaneous: Reals  # (sources, sources)
    dressed: Reals  # (all rows, modes): the amplitudes that go with each mode's
    prompt: Reals  # (all rows, sources): the amplitudes that follow each source at once
    mirrors: Complexes  # the substrate's f_s at each mode's resonance
    enclosed: dict[int, Reals]  # as in `Network`, of the materials that are not constant

    @property
    def is_diagonal(self) -> bool:
        """Whether the rows are of one material, so that the modes do not mix."""
        return bool((self.kinds == self.kinds[:1]).all())

    @property
    def ell(self) -> Reals:
        """The paper's eigenvalues λ/2π."""
        return 2 * self.levels - 1

    @property
    def projections(self) -> Reals:
        """The sources on modes of unit Coulomb energy, as the paper has them."""
        return self.sources / np.sqrt(self.levels)[:, None]

    def mixed(self, mixing: Reals) -> "Reduced":
        """Return the network for the sums of sources that the columns of `mixing` give."""
        return replace(
            self,
            sources=self.sources @ mixing,
            instantaneous=mixing.T @ self.instantaneous @ mixing,
            prompt=self.prompt @ mixing,
            enclosed={kind: mixing.T @ x @ mixing for kind, x in self.enclosed.items()},
        )

    def direct(self, inverse_contrasts: Complexes) -> Numbers:
        """Return the part of P that passes through no mode."""
        shares = 1 / (1 + inverse_contrasts[..., None, None])
        return sum((shares[:, kind] * x for kind, x in self.enclosed.items()), self.instantaneous)

    def kernel(self, inverse_contrasts: Complexes) -> Complexes:
        """Return Z⁻¹ of a diagonal network, shape (frequencies, modes)."""
        return 1 / (inverse_contrasts[:, self.kinds[:1]] + self.levels)

    def solved(self, inverse_contrasts: Complexes, driven: Numbers) -> Numbers:
        """Return the modes' amplitudes Z⁻¹ `driven`, shape (frequencies, modes, columns)."""
        if self.is_diagonal:
            return self.kernel(inverse_contrasts)[..., None] * driven
        count, diagonal = len(inverse_contrasts), np.arange(len(self.kinds))
        fixed = (self.vectors * self.levels @ self.vectors.T).astype(complex)
        matrix = np.tile(fixed, (count, 1, 1))
        matrix[:, diagonal, diagonal] += inverse_contrasts[:, self.kinds]
        on_rows = np.broadcast_to(self.vectors @ driven, (count, *driven.shape[-2:]))
        return self.vectors.T @ np.linalg.solve(matrix, on_rows)


def reduced(whole: Network, constants: dict[int, float]) -> Reduced:
    """Eliminate the rows of the materials whose constant 1/Δ is given, and diagonalise the rest."""
    fixed = np.isin(whole.kinds, list(constants))
    free, matrix = ~fixed, whole.depolarisation
    prompt = np.zeros_like(whole.sources)
    if not fixed.any() and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        levels, vectors = matrix.diagonal(), np.eye(len(matrix))
        dressed, sources = vectors, whole.sources
    else:
        block = matrix[np.ix_(fixed, fixed)] + np.diag([constants[x] for x in whole.kinds[fixed]])
        follow = np.zeros((len(matrix), free.sum()))
        follow[free] = np.eye(free.sum())
        follow[fixed] = -np.linalg.solve(block, matrix[np.ix_(fixed, free)])
        prompt[fixed] = np.linalg.solve(block, whole.sources[fixed])
        levels, vectors = np.linalg.eigh(matrix[free] @ follow)
        dressed = follow @ vectors
        sources = dressed.T @ whole.sources
    levels = levels.clip(1e-9, 1 - 1e-9)
    mirrors = np.zeros(len(levels), dtype=complex)
    if whole.substrate is not None:  # 1/Δ = −L at a resonance of the substrate's own metal
        mirrors += 1 / (1 + 2 * constants.get(whole.substrate, 5e-13j - levels))
    instantaneous = whole.sources.T @ prompt
    enclosed = dict(whole.enclosed)
    for kind in enclosed.keys() & constants:
        instantaneous += enclosed.pop(kind) / (1 + constants[kind])
    kinds = whole.kinds[free]
    return Reduced(
        kinds, levels, vectors, sources, instantaneous, dressed, prompt, mirrors, enclosed
    )
