"""Density-fitted electron repulsion, (μν|λσ) ≈ Σ_P B_Pμν B_Pλσ.

PySCF supplies the integrals. NumPy contracts them, since its BLAS is the faster one.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import blas, cholesky, lapack

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.machine import blocks, cores, in_threads
from qpcm_chem.electronic.internals import libcint_tables

_NEGLIGIBLE = 1e-9  # overlap below which a pair of shells is dropped
_NARROW = 10  # times ω²: dropping exponents above this moves a state by 0.01 meV
_BLOCK_BYTES = 2e7  # larger blocks take fresh pages from the system at each use
_SINGLE_FROM = 100  # basis functions, beyond which a gradient takes single precision
_COPIED_BYTES = 1e9  # smaller integrals are kept in single precision too


class ThreeCentreIntegrals:
    """The integrals B[μν, P] between the pairs μ ≥ ν that overlap and the functions of `others`."""

    def __init__(self, mol: Any, others: Any) -> None:
        overlapping = _overlapping(mol)
        self._pairs = np.nonzero(np.tril(overlapping))
        place = np.zeros(overlapping.shape, dtype=int)
        place[self._pairs] = place[self._pairs[::-1]] = np.arange(len(self._pairs[0]))
        # For each μ: the ν that it overlaps, and the rows of B that hold those pairs.
        self._partners = [
            (np.flatnonzero(near), row[near]) for near, row in zip(overlapping, place, strict=True)
        ]
        self._factors = self._single = _three_centre(
            mol, others, overlapping[np.tril_indices(mol.nao)]
        )

    def contracted(self, density: Reals) -> Reals:
        """Return Σ_μν density[μ, ν] B[μν, P]."""
        return (density + density.T - np.diag(density.diagonal()))[self._pairs] @ self._factors

    def spread(self, weights: Reals) -> Reals:
        """Return the matrix Σ_P B[μν, P] weights[P]."""
        matrix = np.zeros((len(self._partners),) * 2)
        matrix[self._pairs] = matrix[self._pairs[::-1]] = self._factors @ weights
        return matrix

    def mixed(self, occupied: Reals, virtual: Reals) -> Reals:
        """Return B[ia, P]."""
        parts = in_threads(
            lambda block: virtual.T @ self._half(occupied, block).swapaxes(0, 1),
            self._blocks(occupied),
        )
        return np.concatenate(list(parts), axis=2).reshape(-1, self._factors.shape[1])

    def _blocks(self, orbitals: Reals) -> list[slice]:
        count = self._factors.shape[1]
        width = max(96, _BLOCK_BYTES / max(orbitals.nbytes, 1))
        return blocks(count, np.ceil(count / (cores() * np.ceil(count / (cores() * width)))))

    def _half(self, orbitals: Reals, block: slice) -> Reals:
        """Return Σ_ν B[μν, P] orbitals[ν, i], as [μ, i, P]."""
        half = np.empty((*orbitals.shape, block.stop - block.start), orbitals.dtype)
        stored = self._single if orbitals.dtype == np.float32 else self._factors
        for out, (partners, rows) in zip(half, self._partners, strict=True):
            factors = stored[rows, block].astype(orbitals.dtype, copy=False)
            np.matmul(orbitals[partners].T, factors, out=out)
        return half


class FittedIntegrals(ThreeCentreIntegrals):
    """The fitted factors B[μν, P].

    `omega` > 0 selects the long-range erf(ωr)/r. B is the raw integrals times `whitening`.
    """

    def __init__(self, mol: Any, fitting_basis: dict[str, Any], omega: float = 0.0) -> None:
        from pyscf import df

        auxmol = df.addons.make_auxmol(
            mol, _smooth(fitting_basis, omega) if omega else fitting_basis
        )
        self.mol, self.auxmol, self.omega = mol, auxmol, omega
        with mol.with_range_coulomb(omega), auxmol.with_range_coulomb(omega):
            super().__init__(mol, auxmol)
            self._factors, self.whitening = _whitened(self._factors, auxmol.intor("int2c2e"))
        small = self._factors.nbytes < _COPIED_BYTES
        self._single = self._factors.astype(np.float32) if small else self._factors

    @property
    def gradient_precision(self) -> type:
        """The type of number in which the contractions of a gradient are made."""
        return np.float32 if self.mol.nao > _SINGLE_FROM else np.float64

    def coulomb(self, density: Reals) -> Reals:
        return self.spread(self.contracted(density))

    def fitted(self, density: Reals) -> Reals:
        """Return a density's coefficients on the fitting functions."""
        return self.whitening @ self.contracted(density)

    def fitted_pairs(self, pairs: Sequence[tuple[Reals, Reals]]) -> Reals:
        """Return the coefficients [P, i, j] of the products left_i right_j, summed over `pairs`."""
        dtype = self.gradient_precision

        def part(block: slice) -> Reals:
            halves = (self._half(right.astype(dtype), block) for _, right in pairs)
            each = zip(pairs, halves, strict=True)
            return np.sum([np.tensordot(x.astype(dtype), y, (0, 0)) for (x, _), y in each], axis=0)

        whole = np.concatenate(list(in_threads(part, self._blocks(pairs[0][0]))), axis=2)
        return np.tensordot(self.whitening, whole, (1, 2))

    def of_pairs(self, wanted: Flags) -> tuple[Reals, Integers]:
        """Return the rows of B for a symmetric mask on μν, and the index of each μν's row.

        A row of zeros comes last, and serves for every pair that is left out.
        """
        kept = wanted[self._pairs]
        first, second = (index[kept] for index in self._pairs)
        row = np.full(wanted.shape, len(first))
        row[first, second] = row[second, first] = np.arange(len(first))
        factors = self._factors[np.append(np.flatnonzero(kept), 0)]
        factors[-1] = 0
        return factors, row

    def exchange(self, left: Reals, right: Reals, dtype: type) -> Reals:
        """Return the exchange matrix K of the density left @ rightᵀ."""
        first: Reals = left.astype(dtype)

        def part(block: slice) -> Reals:
            one = self._half(first, block).reshape(len(left), -1)
            other = one if right is left else self._half(right.astype(dtype), block)
            return one @ other.reshape(len(left), -1).T

        return np.sum(list(in_threads(part, self._blocks(first))), axis=0, dtype=float)

    def in_orbitals(
        self, occupied: Reals, virtual: Reals, dtype: type
    ) -> tuple[Reals, Reals, Reals]:
        """Return B[ij, P] for i ≥ j, B[ia, P], and B[ab, P] for a ≥ b."""
        both: Reals = np.hstack([occupied, virtual]).astype(dtype)
        count, o, v = self._factors.shape[1], occupied.shape[1], virtual.shape[1]
        oo, vv = (np.empty((n * (n + 1) // 2, count), dtype) for n in (o, v))
        ov: Reals = np.empty((o, v, count), dtype)

        def transform(block: slice) -> None:
            half = self._half(both, block)
            for i in range(o):
                rows = both.T @ half[:, i]
                oo[i * (i + 1) // 2 :][: i + 1, block], ov[i, :, block] = rows[: i + 1], rows[o:]
            for a in range(v):
                vv[a * (a + 1) // 2 :][: a + 1, block] = both.T[o : o + a + 1] @ half[:, o + a]

        list(in_threads(transform, self._blocks(both)))
        return oo, ov.reshape(o * v, count), vv


def lower_triangle(size: int) -> Integers:
    """Return where a flattened square matrix has the elements of its packed form."""
    return np.flatnonzero(np.tri(size, dtype=bool))


def packed_place(size: int) -> Integers:
    """Return where the packed form has each element of a symmetric matrix."""
    high, low = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
    return high * (high + 1) // 2 + low


def _smooth(fitting_basis: dict[str, Any], omega: float) -> dict[str, Any]:
    """Return the fitting basis without the functions that are far narrower than 1/ω.

    They all look alike to the long-range operator.
    """
    smooth = {}
    for element, shells in fitting_basis.items():
        widest = np.array([min(primitive[0] for primitive in shell[1:]) for shell in shells])
        limit = max(_NARROW * omega**2, 3 * widest.min())
        smooth[element] = [
            x for x, exponent in zip(shells, widest, strict=True) if exponent < limit
        ]
    return smooth


def _overlapping(mol: Any) -> Flags:
    """Flag the pairs of basis functions that overlap.

    The test is on the shells' most diffuse Gaussians, whose overlap no symmetry makes vanish.
    """
    exponents = np.array([mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    centres = np.array([mol.bas_coord(shell) for shell in range(mol.nbas)])
    squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
    close = squares / (1 / exponents[:, None] + 1 / exponents) < -np.log(_NEGLIGIBLE)
    shell_of = np.repeat(np.arange(mol.nbas), np.diff(mol.ao_loc_nr()))
    return close[np.ix_(shell_of, shell_of)]


def pair_screening(mol: Any, auxmol: Any, integral: str) -> Any:
    """Return libcint's tables for the pairs of `mol`, which are slow to make for every block."""
    from pyscf import gto

    atm, _, env = libcint_tables(gto.conc_mol(mol, auxmol))
    return gto.moleintor.make_cintopt(atm, libcint_tables(mol)[1], env, integral)


def _three_centre(mol: Any, auxmol: Any, kept: Flags) -> Reals:
    from pyscf import df

    starts, rows = auxmol.ao_loc_nr(), np.flatnonzero(kept)
    integrals = np.empty((len(rows), auxmol.nao))
    screening = pair_screening(mol, auxmol, "int3c2e")
    parts = blocks(auxmol.nbas, max(16, 1e7 / (3 * 8 * len(kept))))
    scratch = np.empty(len(kept) * max(starts[part.stop] - starts[part.start] for part in parts))
    for part in parts:
        shells = (0, mol.nbas, 0, mol.nbas, part.start, part.stop)
        block = df.incore.aux_e2(
            mol, auxmol, aosym="s2ij", shls_slice=shells, cintopt=screening, out=scratch
        )
        integrals[:, starts[part.start] : starts[part.stop]] = block.T.take(rows, axis=1).T
    return integrals


def _whitened(integrals: Reals, metric: Reals) -> tuple[Reals, Reals]:
    """Return integrals @ metric^(-1/2), computed in place, and that root.

    A long-range metric is singular, and loses columns.
    """
    with suppress(np.linalg.LinAlgError):
        inverse = lapack.dtrtri(cholesky(metric, lower=True), lower=True)[0]
        if np.abs(inverse).max() < 1e5:
            return blas.dtrmm(1.0, inverse, integrals.T, lower=1, overwrite_b=1).T, inverse.T
    values, vectors = np.linalg.eigh(metric)
    rotation = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    for block in blocks(len(integrals), 4096):
        integrals[block, : rotation.shape[1]] = integrals[block] @ rotation
    return integrals[:, : rotation.shape[1]], rotation
