"""Telling a table's particles from its statistics, and a table of particles from a histogram."""

import re
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.tables.table import Row, as_numbers, number

_LABEL = re.compile(
    r"(?i)(mean|average|avg|median|mode|s\.?d|sem|cv|std|st(d|andard)?\W*(dev\w*(\.[sp])?|error)"
    r"|(sample )?variance|min(imum)?|max(imum)?|range|sum|total|count)\W*([nµμu]m\W*)?"
    r"|(mean|average|s\.?d) .+|.+ (mean|average|s\.?d)"
)
# These are labels only in a column with other labels. Alone, N may be a flag or a sample's name.
_WEAK_LABEL = re.compile(r"(?i)n\W*|(25|50|75)%")
_FEWEST = 5  # particles in a batch with statistics, or bins in a histogram
_REACH = 6  # rows after a batch, in which its mean and its deviation are sought
_PRECISE = 0.03  # of a statistic, the most that its rounding may be


def without_labelled(rows: list[Row]) -> list[Row]:
    """Return these rows of one width, without those whose labels make them statistics."""
    labels = [[n for n, x in enumerate(row) if _LABEL.fullmatch(x)] for _, row in rows]
    for column in {n for own in labels for n in own}:
        for own, (_, row) in zip(labels, rows, strict=True):
            own += [column] * bool(_WEAK_LABEL.fullmatch(row[column]))
    plain = [row for own, (_, row) in zip(labels, rows, strict=True) if not own]
    is_sparse = [2 * sum(map(bool, column)) < len(plain) for column in zip(*plain, strict=True)]

    def is_beside(row: list[str], label: int) -> bool:
        """Tell whether a label is a note beside a particle, with no value among the sizes."""
        numbers = [n for n, x in enumerate(row) if number(x) is not None]
        after = [n for n in numbers if n > label]
        return bool(plain) and is_sparse[after[0]] if after else bool(numbers)

    kept = [
        (n, row)
        for own, (n, row) in zip(labels, rows, strict=True)
        if all(is_beside(row, x) for x in own)
    ]
    # Under numbered rows, those with a word for a number are statistics in some language.
    numbered = list(takewhile(lambda x: len(x[1]) > 1 and x[1][0].isdecimal(), kept))
    is_rest = not any(number(row[0]) for _, row in kept[len(numbered) :])
    if len(numbered) > 1 and is_rest and is_numbering([row[0] for _, row in numbered]):
        return numbered
    return kept


def statistic_lines(sizes: Mapping[int, list[str]]) -> set[int]:
    """Return the lines whose sizes are, by their values, statistics of the batch above them."""
    lines = [n for n, row in sizes.items() if all(number(x) is not None for x in row)]
    values = as_numbers([sizes[n] for n in lines])
    roundings = np.array([list(map(_rounding, sizes[n])) for n in lines])
    found, start = set[int](), 0
    while start < len(lines):
        rest = values[start:], roundings[start:]
        blocks = ((x, _statistics_after(*rest, x)) for x in _batch_ends(*rest).tolist())
        count, length = next((x for x in blocks if x[1]), (len(lines), 0))
        found.update(lines[start + count :][:length])
        start += count + length
    return found


def _batch_ends(values: Reals, roundings: Reals) -> Integers:
    """Return the numbers of rows after which a batch of particles may end in its statistics.

    The batch's sum must follow soon, or else its mean and its deviation. That deviation must be
    precise, and under all the batch's sizes, so that no particle has it by chance.
    """
    counts, sums = np.arange(1, len(values) + 1)[:, None], values.cumsum(axis=0)
    squares = np.maximum((values**2).cumsum(axis=0) - sums**2 / counts, 0)
    is_precise = roundings < _PRECISE * values

    def follows(statistic: Reals) -> Flags:
        found = np.zeros(len(values), dtype=bool)
        for n in range(1, min(_REACH + 1, len(values))):
            is_near = np.abs(values[n:] - statistic[:-n]) <= roundings[n:]
            found[:-n] |= (is_near & is_precise[n:]).all(axis=1)
        return found

    spreads = [np.sqrt(squares / np.maximum(counts - n, 1)) for n in (0, 1)]
    least = np.minimum.accumulate(values - roundings)
    has_spread = [follows(np.where(x < least, x, np.nan)) for x in spreads]
    ends = 1 + np.flatnonzero(follows(sums / counts) & np.any(has_spread, axis=0) | follows(sums))
    return ends[ends >= _FEWEST]


def _statistics_after(values: Reals, roundings: Reals, count: int) -> int:
    """Return how many rows after the first `count` are statistics of those."""
    above, below = values[:count], slice(count, count + 3 * _REACH)
    spreads = np.array([above.std(axis=0, ddof=n) for n in (0, 1)])
    usual = [find(above, axis=0) for find in (np.mean, np.median, np.min, np.max, np.ptp, np.sum)]
    known = [*usual, *spreads, *spreads**2, *spreads / np.sqrt(count), 0 * above[0] + count]
    apart = (np.abs(values[below, None] - known) / roundings[below, None]).max(axis=2).min(axis=1)
    is_tiny = (values[below] < above.min(axis=0) / 4).all(axis=1)  # as a skewness is
    length = int(np.append((apart <= 1) | is_tiny, False).argmin())
    block = values[below][:length]
    is_outside = ((block < above.min(axis=0)) | (block > above.max(axis=0))).any(axis=1)
    if not is_outside.any():
        return 0
    if count + length < len(values):  # the next batch may begin with a size near a statistic
        length -= int(is_outside[::-1].argmax())
    return length


def is_numbering(column: list[str]) -> bool:
    """Tell whether a column counts its rows from 0 or 1, with any gaps."""
    (values,) = as_numbers([column])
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
    return 0.75 * 10.0 ** (int(found[2] or 0) - len(found[1])) + 1e-6 * (number(cell) or 0)
