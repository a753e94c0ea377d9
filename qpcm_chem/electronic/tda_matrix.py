"""The CIS or TDA matrix: A = (ε_a − ε_i) δ + c (ia|jb) − x (ij|ab) + (ia|f_xc|jb).

c is 2 for a restricted singlet. A vector lists x_ia for one spin, or for alpha and then beta.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import memory_bytes
from qpcm_chem.electronic.exchange import FactoredExchange, StoredExchange
from qpcm_chem.electronic.ground_state import FittedRepulsion
from qpcm_chem.electronic.internals import integrator, stored_integrals
from qpcm_chem.electronic.wavefunction import Orbitals
from qpcm_chem.electronic.xc_kernel import XcKernel

STORED_SHARE = 0.25  # of the memory, that explicit integrals may take
_SINGLE_PRECISION_FROM = 2000  # configurations; its error is far below that of the fitting

Product = Callable[[Reals], Reals]


@dataclass(frozen=True, eq=False)
class TdaMatrix:
    product: Product  # on rows of vectors
    diagonal: Reals  # approximate


def tda_matrix(
    mf: Any, spins: list[Orbitals], frozen: int, repulsion: FittedRepulsion | None
) -> TdaMatrix:
    if repulsion is not None:
        return _fitted(mf, spins, repulsion)
    integrals = stored_integrals(mf)
    stored = 8.0 * (_gaps(spins).size ** 2 + _gaps(spins).size * mf.mol.nao**2 / 2)
    if not hasattr(mf, "xc") and integrals is not None and stored < STORED_SHARE * memory_bytes():
        return _exact(integrals, spins)
    from pyscf import tdscf

    return TdaMatrix(*tdscf.TDA(mf).set(frozen=frozen or None).gen_vind(mf))


def split_spins(vectors: Reals, spins: list[Orbitals]) -> list[Reals]:
    """Rows of vectors as [vector, i, a] for each spin."""
    parts = np.hsplit(vectors, np.cumsum([spin.gaps.size for spin in spins])[:-1])
    return [x.reshape(len(vectors), *s.gaps.shape) for x, s in zip(parts, spins, strict=True)]


def exchange_weights(mf: Any) -> dict[float, float]:
    """The share of exact exchange with 1/r, under 0, and with erf(ωr)/r, under ω."""
    if not hasattr(mf, "xc"):
        return {0.0: 1.0}
    omega, long_range, short_range = integrator(mf).rsh_and_hybrid_coeff(mf.xc, mf.mol.spin)
    return {0.0: short_range} | ({omega: long_range - short_range} if omega else {})


def _gaps(spins: list[Orbitals]) -> Reals:
    return np.concatenate([spin.gaps.ravel() for spin in spins])


def _exact(integrals: Reals, spins: list[Orbitals]) -> TdaMatrix:
    from qpcm_chem.electronic.exact_integrals import in_orbitals

    coulomb, exchanges = in_orbitals(integrals, spins)
    stored = [StoredExchange(x, *spin.gaps.shape) for x, spin in zip(exchanges, spins, strict=True)]
    return _assembled(spins, lambda x: x @ coulomb, coulomb.diagonal(), stored, None)


def _fitted(mf: Any, spins: list[Orbitals], repulsion: FittedRepulsion) -> TdaMatrix:
    dtype = np.float32 if _gaps(spins).size >= _SINGLE_PRECISION_FROM else np.float64
    weights = exchange_weights(mf)
    factors = [
        {w: repulsion.integrals(w).in_orbitals(s.occupied, s.virtual, dtype) for w in weights}
        for s in spins
    ]
    repulsion.release()
    pairs = [by_range[0.0][1] for by_range in factors]
    ov = pairs[0] if len(pairs) == 1 else np.vstack(pairs)
    sizes = sum(s.gaps.size**2 / 4 for s in spins)
    fits = sizes * np.dtype(dtype).itemsize < STORED_SHARE * memory_bytes()
    exchanges: list[Any] = []
    for spin, by_range in zip(spins, factors, strict=True):
        terms = [(float(weights[w]), oo, vv) for w, (oo, _, vv) in by_range.items() if weights[w]]
        build = StoredExchange.from_factors if fits else FactoredExchange
        exchanges.append(build(terms, *spin.gaps.shape) if terms and spin.gaps.size else None)
    kernel = None
    if hasattr(mf, "xc") and integrator(mf).libxc.xc_type(mf.xc) != "HF":
        kernel = XcKernel(mf, [(s.occupied, s.virtual) for s in spins], dtype)
    diagonal = np.einsum("xp,xp->x", ov, ov)
    return _assembled(spins, lambda x: x.astype(ov.dtype) @ ov @ ov.T, diagonal, exchanges, kernel)


def _assembled(
    spins: list[Orbitals],
    coulomb: Product,
    coulomb_diagonal: Reals,
    exchanges: list[Any],
    kernel: XcKernel | None,
) -> TdaMatrix:
    gaps, weight = _gaps(spins), 2 / len(spins)

    def product(vectors: Reals) -> Reals:
        xs = [np.ascontiguousarray(x.swapaxes(0, 1)) for x in split_spins(vectors, spins)]
        terms = kernel(xs) if kernel else [np.zeros(x.shape) for x in xs]
        for term, exchange, x in zip(terms, exchanges, xs, strict=True):
            if exchange is not None and x.size:
                term -= exchange(x)
        rows = [term.swapaxes(0, 1).reshape(len(vectors), -1) for term in terms]
        return gaps * vectors + weight * coulomb(vectors) + np.hstack(rows)

    attraction = [
        np.zeros(spin.gaps.size) if exchange is None else exchange.diagonal.ravel()
        for spin, exchange in zip(spins, exchanges, strict=True)
    ]
    return TdaMatrix(product, gaps + weight * coulomb_diagonal - np.concatenate(attraction))
