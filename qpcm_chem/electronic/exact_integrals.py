"""PySCF's stored four-centre integrals, brought into the orbital basis with NumPy."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.electronic.fitted_integrals import lower_triangle, packed_place
from qpcm_chem.electronic.wavefunction import Orbitals

_ROWS = 16


def in_orbitals(packed: Reals, spins: list[Orbitals]) -> tuple[Reals, list[Reals]]:
    """Return (ia|jb) over all spins, and for each spin (ij|ab) as [i ≥ j, a ≥ b].

    `packed` is the lower triangle of the matrix (μν|λσ), μ ≥ ν and λ ≥ σ.
    """
    place = packed_place(len(spins[0].occupied))
    pairs = int(place.max()) + 1
    starts = np.arange(pairs) * (np.arange(pairs) + 1) // 2
    lower = [tuple(lower_triangle(n) for n in spin.gaps.shape) for spin in spins]

    def transformed(rows: Reals) -> tuple[Reals, list[Reals]]:
        squares = rows.take(place, axis=1, mode="clip")
        halves = [spin.occupied.T @ squares for spin in spins]
        ov = [(h @ s.virtual).reshape(len(rows), -1) for h, s in zip(halves, spins, strict=True)]
        oo = [(h @ s.occupied).reshape(len(rows), -1) for h, s in zip(halves, spins, strict=True)]
        return np.hstack(ov), [
            x.take(index, axis=1) for x, (index, _) in zip(oo, lower, strict=True)
        ]

    half_ov = np.empty((sum(spin.gaps.size for spin in spins), pairs))
    half_oo = [np.empty((len(index), pairs)) for index, _ in lower]

    def first_half(block: slice) -> None:
        own = np.arange(block.start, block.stop)
        rows = np.empty((len(own), pairs))
        rows[:, block.stop :] = packed[starts[block.stop :, None] + own].T
        rows[:, block] = packed[starts[np.maximum.outer(own, own)] + np.minimum.outer(own, own)]
        for row, index in zip(rows, own, strict=True):
            row[: block.start] = packed[starts[index] :][: block.start]
        ov, oo = transformed(rows)
        half_ov[:, block] = ov.T
        for half, part in zip(half_oo, oo, strict=True):
            half[:, block] = part.T

    list(in_threads(first_half, blocks(pairs, _ROWS)))
    coulomb = np.empty((len(half_ov),) * 2)

    def second_half(block: slice) -> None:
        coulomb[block] = transformed(half_ov[block])[0]

    list(in_threads(second_half, blocks(len(half_ov), _ROWS)))
    exchanges: list[Reals] = []
    for spin, half, (_, index) in zip(spins, half_oo, lower, strict=True):
        exchange = np.empty((len(half), len(index)))
        for block in blocks(len(half), _ROWS):
            squares = spin.virtual.T @ half[block].take(place, axis=1) @ spin.virtual
            exchange[block] = squares.reshape(len(squares), -1).take(index, axis=1)
        exchanges.append(exchange)
    return coulomb, exchanges
