"""Telling a table's particles from its statistics, and a table of particles from a histogram."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.material import cells
from qpcm_chem.material.cells import Row

_LABEL = re.compile(
    r"(?i)(mean|average|avg|median|mode|s\.?d|sem|cv|std|st(d|andard)?\W*(dev\w*(\.[sp])?|error)"
    r"|(sample )?variance|min(imum)?|max(imum)?|range|sum|total|count)\W*([nµμu]m\W*)?"
)
# These are labels only in a column with other labels. Alone, N may be a flag or a sample's name.
_WEAK_LABEL = re.compile(r"(?i)n\W*|(25|50|75)%")
_FEWEST, _MOST = 5, 20  # particles that unlabelled statistics are of; rows of those statistics


def without_labelled(rows: list[Row]) -> list[Row]:
    """Return these rows of one width, without those whose labels make them statistics."""
    labels = [[n for n, x in enumerate(row) if _LABEL.fullmatch(x)] for _, row in rows]
    for column in {n for own in labels for n in own}:
        for own, (_, row) in zip(labels, rows, strict=True):
            own += [column] * bool(_WEAK_LABEL.fullmatch(row[column]))
    plain = [row for own, (_, row) in zip(labels, rows, strict=True) if not own]

    def is_beside(row: list[str], label: int) -> bool:
        """Tell whether a label's value stands in a column that the particles leave empty."""
        value = next((n for n in range(label + 1, len(row)) if row[n]), None)
        return value is not None and 2 * sum(bool(x[value]) for x in plain) < len(plain)

    kept = [
        (n, row)
        for own, (n, row) in zip(labels, rows, strict=True)
        if all(is_beside(row, x) for x in own)
    ]
    # Under numbered rows, those with a word for a number are statistics in some language.
    numbered = list(takewhile(lambda x: len(x[1]) > 1 and x[1][0].isdecimal(), kept))
    is_rest = not any(cells.number(row[0]) for _, row in kept[len(numbered) :])
    if len(numbered) > 1 and is_rest and is_numbering([row[0] for _, row in numbered]):
        return numbered
    return kept


def particle_count(rows: Sequence[Sequence[str]]) -> int:
    """Return how many rows of sizes precede those that are, by their values, statistics of them.

    Statistics count only with a sum or a deviation among them that no particle could have.
    """
    values = np.array([[cells.number(x) for x in row] for row in rows], dtype=float)
    roundings = np.array([list(map(_rounding, row)) for row in rows])
    misfits = {}
    for count in range(max(_FEWEST, len(rows) - _MOST), len(rows)):
        if not np.isfinite(above := values[:count]).all():
            break
        spreads = np.array([above.std(axis=0, ddof=n) for n in (0, 1)])
        telling = [*spreads, *spreads / np.sqrt(count), above.sum(axis=0)]
        usual = [find(above, axis=0) for find in (np.mean, np.median, np.min, np.max, np.ptp)]
        known = np.array([*telling, *usual, *spreads**2, np.full(above.shape[1], count)])
        below = values[count:]
        apart = (np.abs(below[:, None] - known) / roundings[count:, None]).max(axis=2)
        is_far = ((below < above.min(axis=0) / 2) | (below > 2 * above.max(axis=0))).any(axis=1)
        if (apart[0] <= 1).any() and (apart[is_far, : len(telling)] <= 1).any():
            misfits[count] = np.fmin(apart.min(axis=1), 3).mean()
    # The last particles may happen to equal a statistic, but the others then fit less well.
    return min(misfits, key=misfits.__getitem__, default=len(rows))


def is_numbering(column: list[str]) -> bool:
    """Tell whether a column counts its rows from 0 or 1, with any gaps."""
    values = np.array([cells.number(x) for x in column], dtype=float)
    return bool(values[0] in (0, 1) and (np.diff(values) >= 1).all())


def are_bins(sizes: Reals) -> bool:
    """Tell whether sizes go one way in nearly even steps, as a histogram's bins do."""
    steps = np.diff(sizes)
    if len(sizes) < _FEWEST or not ((steps > 0).all() or (steps < 0).all()):
        return False
    # Logarithmic bins widen slowly, and empty bins may be missing.
    return bool(np.mean(np.abs(np.log(steps[1:] / steps[:-1])) < 0.2) > 0.7)


def _rounding(cell: str) -> float:
    """Return how far a written statistic may lie from that of the sizes as they are written."""
    if (found := re.fullmatch(r"\d*[.,]?(\d*)(?:[eE]([-+]?\d\d?))?", cell)) is None:
        return np.nan
    return 0.5 * 10.0 ** (int(found[2] or 0) - len(found[1])) + 0.005 * (cells.number(cell) or 0)
