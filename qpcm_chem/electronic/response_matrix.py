"""The matrices of linear response. With c = 2 for a restricted singlet, and 1 otherwise,

    A = (ε_a − ε_i) δ + c (ia|jb) − x (ij|ab) + (ia|f_xc|jb)
    B =                 c (ia|jb) − x (ib|ja) + (ia|f_xc|jb)

CIS and TDA leave B out. A vector lists x_ia for one spin, or for alpha and then beta.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import memory_bytes
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.electronic.exchange import (
    FactoredExchange,
    StoredExchange,
    crossed_from_factors,
    crossed_from_integrals,
)
from qpcm_chem.electronic.ground_state import FittedRepulsion, Reference, exchange_weights
from qpcm_chem.electronic.internals import stored_integrals
from qpcm_chem.electronic.wavefunction import Orbitals
from qpcm_chem.electronic.xc_terms import Kernel

STORED_SHARE = 0.25  # of the memory, that explicit integrals may take
_SINGLE_PRECISION_FROM = 2000  # configurations; its error is far below that of the fitting

Product = Callable[[Reals], Reals]


@dataclass(frozen=True, eq=False)
class ResponseMatrix:
    """The response matrices, as products that take rows of vectors to [A v] or [A v, B v]."""

    product: Product
    diagonal: Reals  # of A, roughly
    rough_product: Product | None = None  # a cheaper one to search with
    hessian: Product | None = None  # with A + B in vacuum, on any rough grid

    def with_kernel(self, kernel: Product) -> "ResponseMatrix":
        """Return the matrices with the same term added to A and to B."""

        def added(product: Product) -> Product:
            return lambda vectors: product(vectors) + kernel(vectors)

        rough = self.rough_product and added(self.rough_product)
        return replace(self, product=added(self.product), rough_product=rough)


class _Repulsion(NamedTuple):
    """The Coulomb and exchange terms of A and B.

    For each spin, an exchange term takes a block x[i, vector, a], and None is zero.
    """

    coulomb: Product
    coulomb_diagonal: Reals
    direct: list[Any]  # of A
    crossed: list[Product | None]  # of B


def response_matrix(
    calculation: Calculation, reference: Reference, spins: list[Orbitals]
) -> ResponseMatrix:
    mf = reference.mf
    if reference.repulsion is not None:
        return _fitted_matrix(reference, spins, calculation.tda)
    integrals = stored_integrals(mf)
    stored = 8.0 * (_gaps(spins).size ** 2 + _gaps(spins).size * mf.mol.nao**2 / 2)
    if not hasattr(mf, "xc") and integrals is not None and stored < STORED_SHARE * memory_bytes():
        return _assembled(spins, _exact(integrals, spins), None, calculation.tda)
    return _pyscfs(mf, calculation, _gaps(spins))


def orbital_hessian(reference: Reference, spins: list[Orbitals]) -> Product:
    """Return the product with A + B, for a reference with fitted integrals."""
    hessian = _fitted_matrix(reference, spins, tda=False).hessian
    assert hessian is not None
    return hessian


def _fitted_matrix(reference: Reference, spins: list[Orbitals], tda: bool) -> ResponseMatrix:
    mf, repulsion, xc = reference
    assert repulsion is not None
    terms = _fitted(mf, spins, repulsion)
    kernels: list[Kernel | None] = [None]
    if xc is not None:
        kernels = [xc.kernel(x, mf.make_rdm1(), spins) for x in dict.fromkeys((xc.fine, xc.rough))]
    fine, *rough = (_assembled(spins, terms, kernel, tda) for kernel in kernels)
    both = _assembled(spins, terms, kernels[-1], tda=False).product
    return replace(
        fine,
        rough_product=rough[0].product if rough else None,
        hessian=lambda x: both(x).sum(axis=0),
    )


def split_spins(vectors: Reals, spins: list[Orbitals]) -> list[Reals]:
    """Split rows of vectors into an array [vector, i, a] for each spin."""
    parts = np.hsplit(vectors, np.cumsum([spin.gaps.size for spin in spins])[:-1])
    return [x.reshape(len(vectors), *s.gaps.shape) for x, s in zip(parts, spins, strict=True)]


def _gaps(spins: list[Orbitals]) -> Reals:
    return np.concatenate([spin.gaps.ravel() for spin in spins])


def _pyscfs(mf: Any, calculation: Calculation, gaps: Reals) -> ResponseMatrix:
    from pyscf import tdscf

    module = tdscf.uhf if calculation.spin else tdscf.rhf
    solver = (module.TDA if calculation.tda else module.TDHF)(mf)
    theirs = solver.set(frozen=calculation.frozen or None).gen_vind(mf)[0]

    def product(vectors: Reals) -> Reals:
        if calculation.tda:
            return theirs(vectors)[None]
        upper, lower = np.hsplit(theirs(np.hstack([vectors, np.zeros_like(vectors)])), 2)
        return np.array([upper, -lower])

    return ResponseMatrix(product, gaps)


def _exact(integrals: Reals, spins: list[Orbitals]) -> _Repulsion:
    from qpcm_chem.electronic.exact_integrals import in_orbitals

    coulomb, exchanges = in_orbitals(integrals, spins)
    direct = [StoredExchange(x, *spin.gaps.shape) for x, spin in zip(exchanges, spins, strict=True)]
    own = (slice(spins[0].gaps.size), slice(spins[0].gaps.size, None))
    crossed: list[Product | None] = [crossed_from_integrals(coulomb[x, x]) for x in own]
    return _Repulsion(lambda x: x @ coulomb, coulomb.diagonal(), direct, crossed[: len(spins)])


def _fitted(mf: Any, spins: list[Orbitals], repulsion: FittedRepulsion) -> _Repulsion:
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
    build = StoredExchange.from_factors if fits else FactoredExchange
    direct: list[Any] = []
    crossed: list[Product | None] = []
    for spin, by_range in zip(spins, factors, strict=True):
        terms = [(float(weights[w]), *x) for w, x in by_range.items() if weights[w] and x[1].size]
        direct.append(
            build([(w, oo, vv) for w, oo, _, vv in terms], *spin.gaps.shape) if terms else None
        )
        crossed.append(crossed_from_factors([(w, x) for w, _, x, _ in terms]) if terms else None)
    diagonal = np.einsum("xp,xp->x", ov, ov)
    return _Repulsion(lambda x: x.astype(ov.dtype) @ ov @ ov.T, diagonal, direct, crossed)


def _assembled(
    spins: list[Orbitals], terms: _Repulsion, kernel: Kernel | None, tda: bool
) -> ResponseMatrix:
    gaps, weight = _gaps(spins), 2 / len(spins)

    def as_rows(parts: list[Reals]) -> Reals:
        return np.hstack([x.swapaxes(0, 1).reshape(x.shape[1], -1) for x in parts])

    def product(vectors: Reals) -> Reals:
        xs = [np.ascontiguousarray(x.swapaxes(0, 1)) for x in split_spins(vectors, spins)]

        def exchanged(exchanges: list[Any]) -> Reals:
            pairs = zip(exchanges, xs, strict=True)
            return as_rows([term(x) if term and x.size else 0 * x for term, x in pairs])

        shared = weight * terms.coulomb(vectors) + (as_rows(kernel(xs)) if kernel else 0)
        images = [gaps * vectors + shared - exchanged(terms.direct)]
        return np.array(images + ([] if tda else [shared - exchanged(terms.crossed)]))

    attraction = [
        np.zeros(spin.gaps.size) if exchange is None else exchange.diagonal.ravel()
        for spin, exchange in zip(spins, terms.direct, strict=True)
    ]
    diagonal = gaps + weight * terms.coulomb_diagonal - np.concatenate(attraction)
    return ResponseMatrix(product, diagonal)
