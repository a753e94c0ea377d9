"""Density-fitted electron repulsion, (μν|λσ) ≈ Σ_P B_Pμν B_Pλσ.

PySCF supplies the integrals. NumPy contracts them, since its BLAS is the faster one.
"""

import io
import warnings
from contextlib import redirect_stderr
from typing import Any

import numpy as np
from scipy.linalg import blas, cholesky, lapack

from qpcm_chem.checks import Array
from qpcm_chem.machine import blocks, cores, in_threads

_NEGLIGIBLE = 1e-9  # overlap below which a pair of shells is dropped
_BLOCK_BYTES = 2e6


class FittedIntegrals:
    """B for the pairs μ ≥ ν that overlap. `omega` > 0 selects the long-range erf(ωr)/r."""

    def __init__(self, mol: Any, omega: float = 0.0) -> None:
        from pyscf import df

        self.size = mol.nao
        with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            auxmol = df.addons.make_auxmol(mol, df.make_auxbasis(mol))
        rows, columns = np.tril_indices(self.size)
        kept = np.flatnonzero(_overlapping(mol)[rows, columns])
        self._rows, self._columns = rows[kept], columns[kept]
        # Dropped pairs point at a last column of zeros.
        self._place = np.full((self.size, self.size), len(kept))
        self._place[self._rows, self._columns] = np.arange(len(kept))
        self._place[self._columns, self._rows] = np.arange(len(kept))
        with mol.with_range_coulomb(omega), auxmol.with_range_coulomb(omega):
            self._factors = _whitened(_three_centre(mol, auxmol, kept), auxmol.intor("int2c2e"))

    def coulomb_exchange(self, density: Array, orbitals: Array | None, with_k: bool) -> Array:
        """J and K of a symmetric density, which is orbitals @ orbitalsᵀ if those are given."""
        packed = np.append((2 * density - np.diag(density.diagonal()))[self._rows, self._columns], 0)
        signs = None
        if with_k and orbitals is None:
            values, vectors = np.linalg.eigh(density)
            kept = np.abs(values) > 1e-12
            orbitals, signs = vectors[:, kept] * np.sqrt(np.abs(values[kept])), np.sign(values[kept])

        def contract(share: list[slice]) -> Array:
            coulomb, exchange = np.zeros_like(packed), np.zeros_like(density)
            for block in share:
                coulomb += (self._factors[block] @ packed) @ self._factors[block]
                if with_k and orbitals is not None:
                    half = orbitals.T @ self._square(block)
                    signed = half if signs is None else half * signs[:, None]
                    exchange += half.reshape(-1, self.size).T @ signed.reshape(-1, self.size)
            return np.array([coulomb[self._place], exchange])

        parts = self._blocks()
        return np.sum(list(in_threads(contract, [parts[i :: cores()] for i in range(cores())])), axis=0)

    def in_orbitals(self, occupied: Array, virtual: Array, dtype: type) -> tuple[Array, Array, Array]:
        """B_Pij for i ≥ j, B_Pia, and B_Pab for a ≥ b, each with one row for each P."""
        count, o, v = len(self._factors), occupied.shape[1], virtual.shape[1]
        oo, ov, vv = (np.empty((count, n), dtype) for n in (o * (o + 1) // 2, o * v, v * (v + 1) // 2))
        occupied, virtual = occupied.astype(dtype), virtual.astype(dtype)
        lower_o, lower_v = lower_triangle(o), lower_triangle(v)

        def transform(block: slice) -> None:
            square = self._square(block, dtype)
            half, rows = occupied.T @ square, len(square)
            oo[block] = (half @ occupied).reshape(rows, -1).take(lower_o, axis=1)
            ov[block] = (half @ virtual).reshape(rows, -1)
            vv[block] = (virtual.T @ square @ virtual).reshape(rows, -1).take(lower_v, axis=1)

        list(in_threads(transform, self._blocks()))
        return oo, ov, vv

    def _blocks(self) -> list[slice]:
        return blocks(len(self._factors), max(4, _BLOCK_BYTES / (8 * self.size**2)))

    def _square(self, block: slice, dtype: type = np.float64) -> Array:
        return self._factors[block].astype(dtype, copy=False).take(self._place, axis=1, mode="clip")


def lower_triangle(size: int) -> Array:
    """Where a flattened square matrix has the elements of its packed form."""
    return np.flatnonzero(np.tri(size, dtype=bool))


def packed_place(size: int) -> Array:
    """Where the packed form has each element of a symmetric matrix."""
    high, low = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
    return high * (high + 1) // 2 + low


def _overlapping(mol: Any) -> Array:
    """By the overlap of the shells' most diffuse Gaussians, which no symmetry makes vanish."""
    exponents = np.array([mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    centres = np.array([mol.bas_coord(shell) for shell in range(mol.nbas)])
    squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
    close = squares / (1 / exponents[:, None] + 1 / exponents) < -np.log(_NEGLIGIBLE)
    shell_of = np.repeat(np.arange(mol.nbas), np.diff(mol.ao_loc_nr()))
    return close[np.ix_(shell_of, shell_of)]


def _three_centre(mol: Any, auxmol: Any, kept: Array) -> Array:
    from pyscf import df, gto

    starts, pairs = auxmol.ao_loc_nr(), mol.nao * (mol.nao + 1) // 2
    integrals = np.zeros((auxmol.nao, len(kept) + 1))
    both = gto.conc_mol(mol, auxmol)
    screening = gto.moleintor.make_cintopt(both._atm, mol._bas, both._env, "int3c2e")
    parts = blocks(auxmol.nbas, max(4, 1e7 / (3 * 8 * pairs)))
    scratch = np.empty(pairs * max(starts[part.stop] - starts[part.start] for part in parts))
    for part in parts:
        shells = (0, mol.nbas, 0, mol.nbas, part.start, part.stop)
        block = df.incore.aux_e2(
            mol, auxmol, aosym="s2ij", shls_slice=shells, cintopt=screening, out=scratch
        )
        integrals[starts[part.start] : starts[part.stop], :-1] = block.T.take(kept, axis=1)
    return integrals


def _whitened(integrals: Array, metric: Array) -> Array:
    """metric^(-1/2) @ integrals, in place. A long-range metric is singular, and loses rows."""
    try:
        inverse = lapack.dtrtri(cholesky(metric, lower=True), lower=True)[0]
        if np.abs(inverse).max() < 1e5:
            return blas.dtrmm(1.0, inverse, integrals.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(metric)
    rotation = (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])).T
    for block in blocks(integrals.shape[1], 4096):
        integrals[: len(rotation), block] = rotation @ integrals[:, block]
    return integrals[: len(rotation)]
