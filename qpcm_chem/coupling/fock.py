"""Oscillators with a limit on the number of their quanta in all."""

import math
from itertools import combinations_with_replacement

from scipy.sparse import coo_array

from qpcm_chem.base.arrays import Sparse


def lowering_operators(oscillators: int, max_quanta: int) -> list[Sparse]:
    """Return each oscillator's lowering operator.

    A basis state is the sorted tuple of the oscillators that its quanta are in.
    """
    totals = range(max_quanta + 1)
    basis = [
        s for total in totals for s in combinations_with_replacement(range(oscillators), total)
    ]
    index = {state: i for i, state in enumerate(basis)}
    entries: list[list[tuple[float, int, int]]] = [[] for _ in range(oscillators)]
    for column, state in enumerate(basis):
        for k in set(state):
            at = state.index(k)
            entries[k].append(
                (math.sqrt(state.count(k)), index[state[:at] + state[at + 1 :]], column)
            )
    operators = []
    for found in entries:
        values, rows, columns = zip(*found, strict=True)
        operators.append(coo_array((values, (rows, columns)), shape=(len(basis),) * 2).tocsr())
    return operators
