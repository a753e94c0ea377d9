"""The exchange terms of linear response, on blocks x[i, vector, a].

That of A is x_ia ↦ Σ_jb (ij|ab) x_jb. The crossed one, of B, has (ib|ja).
"""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks, cores, in_threads
from qpcm_chem.electronic.fitted_integrals import packed_place

_UNPACKED_BYTES = 5e8  # smaller integrals are unpacked once, not at every product

# A weight, B[ij, P] and B[ab, P], both packed.
Factors = tuple[float, Reals, Reals]


class StoredExchange:
    """A's exchange term from the explicit integrals, packed as [i ≥ j, a ≥ b]."""

    def __init__(self, integrals: Reals, occupied: int, virtual: int) -> None:
        self._integrals, self._place = integrals, packed_place(virtual)
        self.diagonal = integrals[np.ix_(packed_place(occupied).diagonal(), self._place.diagonal())]
        if integrals.nbytes < _UNPACKED_BYTES:
            self._integrals = self._squares(integrals)

    @classmethod
    def from_factors(cls, terms: list[Factors], occupied: int, virtual: int) -> "StoredExchange":
        _, first_oo, first_vv = terms[0]
        integrals = np.zeros((len(first_oo), len(first_vv)), first_vv.dtype)
        for weight, oo, vv in terms:
            for block in blocks(len(integrals), 512):
                integrals[block] += (weight * oo[block]) @ vv.T
        return cls(integrals, occupied, virtual)

    def __call__(self, x: Reals) -> Reals:
        x = x.astype(self._integrals.dtype)

        def rows(share: range) -> Reals:
            out = np.zeros_like(x)
            for i in share:
                of_i = self._integrals[i * (i + 1) // 2 :][: i + 1]
                for js in blocks(i + 1, 500_000 / self._place.size):
                    squares = self._squares(of_i[js])
                    out[js] += x[i] @ squares
                    below = min(js.stop, i) - js.start
                    out[i] += (x[js][:below] @ squares[:below]).sum(axis=0)
            return out

        shares = [range(first, len(x), cores()) for first in range(cores())]
        return np.sum(list(in_threads(rows, shares)), axis=0)

    def _squares(self, rows: Reals) -> Reals:
        return rows if rows.ndim == 3 else rows.take(self._place, axis=1, mode="clip")


class FactoredExchange:
    """A's exchange term straight from the fitted factors, for when (ij|ab) does not fit.

    It takes a block of P at a time.
    """

    def __init__(self, terms: list[Factors], occupied: int, virtual: int) -> None:
        self._terms = terms
        self._place_o, self._place_v = packed_place(occupied), packed_place(virtual)
        self.diagonal = sum(
            weight * oo[self._place_o.diagonal()] @ vv[self._place_v.diagonal()].T
            for weight, oo, vv in terms
        )

    def __call__(self, x: Reals) -> Reals:
        o, _, v = x.shape
        flat = x.reshape(-1, v).astype(self._terms[0][2].dtype)

        def product(first: int) -> Reals:
            out = np.zeros((o, x[0].size))
            for weight, oo, vv in self._terms:
                for block in blocks(oo.shape[1], 16)[first :: cores()]:
                    half = flat @ vv[:, block].T.take(self._place_v, axis=1, mode="clip")
                    squares = oo[:, block].T.take(self._place_o, axis=1, mode="clip")
                    out += weight * (squares.reshape(-1, o).T @ half.reshape(-1, x[0].size))
            return out

        return np.sum(list(in_threads(product, range(cores()))), axis=0).reshape(x.shape)


def crossed_from_integrals(coulomb: Reals) -> Callable[[Reals], Reals]:
    """Return B's crossed exchange term, from (ia|jb) as a square matrix."""

    def product(x: Reals) -> Reals:
        o, _, v = x.shape
        flat = x.transpose(1, 2, 0).reshape(-1, v * o)
        return np.array([flat @ coulomb[i * v :][:v].reshape(v * o, v) for i in range(o)])

    return product


def crossed_from_factors(terms: list[tuple[float, Reals]]) -> Callable[[Reals], Reals]:
    """Return B's crossed exchange term, from weights that each come with their B[ia, P]."""

    def of_one(x: Reals) -> Reals:
        out = np.zeros(x.shape)
        for weight, ov in terms:
            factors = ov.reshape(*x.shape, -1)
            half = x.astype(ov.dtype) @ factors  # [i, j, P]
            out += weight * (half.swapaxes(0, 1) @ factors.swapaxes(1, 2)).sum(axis=0)
        return out

    return lambda x: np.stack(list(in_threads(of_one, x.swapaxes(0, 1))), axis=1)
