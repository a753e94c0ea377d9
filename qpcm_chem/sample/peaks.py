"""The main peak of a curve, and its width."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Reals

FEWEST = 5  # points of a curve
GRID = 2000  # points on which peaks are sought


@dataclass(frozen=True)
class Peak:
    place: float
    height: float
    half_widths: Reals  # under it and over it, or NaN where the curve does not fall to half
    rivals: Reals  # the places of all the strong peaks


def resampled(at: Reals, x: Reals, y: Reals) -> Reals:
    from scipy.interpolate import Akima1DInterpolator

    x, first = np.unique(x, return_index=True)
    if len(x) < FEWEST or not np.isfinite(y).all():
        return np.interp(at, x, y[first])
    size = np.abs(y).max() or 1
    return size * Akima1DInterpolator(x, y[first] / size, method="makima")(np.clip(at, x[0], x[-1]))


def main_peak(grid: Reals, y: Reals, near: float | None = None) -> Peak | None:
    """Return the highest of the strong peaks, or the one that is nearest to a place.

    The curve is smoothed over a third of that peak's width, which takes out noise and spikes.
    """
    from scipy.signal import find_peaks, savgol_filter

    smooth, window = y, GRID // 100
    for _ in range(3):
        smooth = savgol_filter(y, min(max(window, 5), len(y) // 3) | 1, 2)
        tops, properties = find_peaks(smooth, prominence=0.02 * smooth.max(), width=0, height=0)
        if not len(tops):
            return None
        # A spike is high, but has no area.
        areas = properties["prominences"] * np.minimum(properties["widths"], len(y) / 100)
        is_strong = areas > (0.25 if near is None else 0.1) * areas.max()
        ranks = -smooth[tops] if near is None else np.abs(grid[tops] - near)
        best = int(np.where(is_strong, ranks, np.inf).argmin())
        window = int(properties["widths"][best] / 3)
    top, halves = tops[best], np.full(2, np.nan)
    for n, side in enumerate((slice(top, None, -1), slice(top, None))):
        if under := int(np.argmax(smooth[side] < smooth[top] / 2)):
            pair = [under, under - 1]
            halves[n] = abs(
                np.interp(smooth[top] / 2, smooth[side][pair], grid[side][pair]) - grid[top]
            )
    return Peak(float(grid[top]), float(smooth[top]), halves, grid[tops[is_strong]])


def full_widths(ours: Peak | None, theirs: Peak | None) -> tuple[float | None, float | None]:
    """Return the full widths at half height, from the sides on which both curves fall that far."""
    if ours is None or theirs is None:
        return None, None
    if not (both := np.isfinite(ours.half_widths + theirs.half_widths)).any():
        return None, None
    return 2 * float(ours.half_widths[both].mean()), 2 * float(theirs.half_widths[both].mean())
