"""The position, height and width of a peak in a smooth curve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals


class Peak(NamedTuple):
    position: float
    height: float
    width: float
    full_width: float  # from both sides, if both fall to half


def _tops(y: Reals) -> Integers:
    return 1 + np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:]) & (y[1:-1] > 0))


def highest_peak(x: Reals, y: Reals) -> float | None:
    """Return the x of the highest local maximum, or None. An end of the range is no peak."""
    x, y = np.sort(x), y[np.argsort(x)]
    tops = _tops(y)
    return float(x[tops[y[tops].argmax()]]) if len(tops) else None


def find_peak(
    curve: Callable[[Reals], Reals], low: float, high: float, near: float | None = None
) -> Peak | None:
    """Return the highest local maximum inside the window, or the one closest to `near`.

    The width is twice the shorter half width at half maximum, so that a shoulder on one side,
    such as gold's interband absorption, does not count. It is NaN if neither side falls to half.
    """
    x = np.linspace(low, high, 2001)
    y = curve(x)
    tops = _tops(y)
    if not len(tops):
        return None
    top = tops[y[tops].argmax() if near is None else np.abs(x[tops] - near).argmin()]
    left, middle, right = y[top - 1 : top + 2]
    offset = (left - right) / (2 * (left - 2 * middle + right))
    position, height = x[top] + offset * (x[1] - x[0]), middle - (left - right) * offset / 4
    half_widths = []
    for side in (slice(top, None), slice(top, None, -1)):
        below = int(np.argmax(y[side] < height / 2))
        if below:
            bracket = [below, below - 1]
            crossing = np.interp(height / 2, y[side][bracket], x[side][bracket])
            half_widths.append(abs(crossing - position))
    halves = np.array(half_widths or [np.nan])
    return Peak(float(position), float(height), 2 * float(halves.min()), 2 * float(halves.mean()))
