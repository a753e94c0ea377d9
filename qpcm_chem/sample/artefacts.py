"""What an instrument adds to a spectrum: spikes, a filter's edge, and a background."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.errors import warn

_WINDOWS = (15, 7, 3)  # of a median, which takes out spikes of up to half as many points
_FLANK = 0.12  # of a spike's height, under which its neighbours stay
_RAMAN_STEP, _FARTHEST_EDGE = 20, 700  # cm⁻¹


def raman_edge(shifts: Reals, y: Reals) -> float:
    """Return the shift from which a filter passes all, or 0 if these rising shifts show no edge.

    A line falls about as steeply as it rises. An edge is a first rise that does not.
    """
    from scipy.ndimage import median_filter

    y = median_filter(y, 3, mode="nearest")
    steps = np.interp(shifts + _RAMAN_STEP, shifts, y) - y
    rises = steps > max(0.05 * float(np.ptp(y)), 10 * _noise(y))
    start = int(rises.argmax())
    end = start + int(rises[start:].argmin())
    if end <= start or shifts[start] > _FARTHEST_EDGE or y[: start + 1].min() > np.median(y):
        return 0.0
    later = steps[end:][(np.cumsum(rises[end:]) == 0) & (shifts[end:] < shifts[end] + 100)]
    is_edge = steps[start:end].max() > -2 * later.min(initial=0)
    return float(shifts[end] + _RAMAN_STEP / 2) if is_edge else 0.0


def passed_by_filter(x: Reals, y: Reals, ours: Reals) -> Flags:
    """Flag a band's points without any end that a filter blocks, behind a step that ours lacks."""
    from scipy.ndimage import median_filter

    passed, y = np.ones(len(x), dtype=bool), median_filter(y, 3, mode="nearest")
    if not np.ptp(y) or not np.ptp(ours):
        return passed
    y, ours = ((curve - curve.min()) / np.ptp(curve) for curve in (y, ours))
    reach = max(np.ptp(x[y > 0.5]) / 10, np.median(np.diff(x)))
    for side in (1, -1):
        steps, own = (np.interp(x + side * reach, x, curve) - curve for curve in (y, ours))
        foot = x[steps.argmax()]
        is_step = steps.max() > max(0.3, -4 * steps.min(), 4 * np.abs(own).max())
        if is_step and y[side * (x - foot) < -2 * reach].max(initial=0) < 0.1:
            passed &= side * (x - foot) > 2 * reach
    return passed


def without_background(x: Reals, y: Reals, ours: Reals, width: float) -> Reals:
    """Return a measurement without what is smooth on the scale of six times our lines' `width`.

    Our own curve has such a part too, such as a metal's interband absorption, and that is kept.
    """
    pieces = int(np.ptp(x) / (6 * width))
    above = y - _lower_envelope(x, y, pieces, _noise(y))
    smooth = _lower_envelope(x, ours, pieces, 0)
    return above + smooth * above.max() / ((ours - smooth).max() or np.inf)


def _lower_envelope(x: Reals, y: Reals, pieces: int, noise: float) -> Reals:
    """Fit a spline of so many pieces, or else a line, to the points that no peak has raised."""
    from scipy.interpolate import BSpline

    degree = 2 if pieces else 1
    knots = np.pad(np.linspace(x[0], x[-1], max(pieces, 1) + 1), degree, mode="edge")
    basis, weights = BSpline.design_matrix(x, knots, degree).toarray(), np.ones(len(x))
    for _ in range(30):
        fitted: Reals = basis @ np.linalg.lstsq(basis * weights[:, None], y * weights)[0]
        weights = np.where(y - fitted > 2 * noise, 0.03, 1)
    return fitted


def _noise(y: Reals) -> float:
    """Return the standard deviation of the noise. Third differences are blind to smooth curves."""
    return float(np.median(np.abs(np.diff(y, 3))) / 3)


def without_spikes(x: Reals, y: Reals, ours: Reals, place_text: Callable[[float], str]) -> Reals:
    """Return a measurement without its spikes, which are far sharper than any line of ours."""
    from scipy.ndimage import find_objects, label, median_filter

    def keeps_ours(window: int) -> bool:
        lost = ours - median_filter(ours, window, mode="nearest")
        return bool(lost.max() <= (0.15 if window == 3 else 0.05) * ours.max())

    level = median_filter(y, next(filter(keeps_ours, _WINDOWS), 1), mode="nearest")
    heights = np.abs(y - median_filter(y, _WINDOWS[0], mode="nearest"))
    spikes = np.abs(y - level) > 0.4 * level.max()
    for (part,) in find_objects(label(spikes)[0]):  # a true line has flanks
        flanks = np.take(heights, [part.start - 1, part.stop], mode="clip")
        spikes[part] = flanks.max() < _FLANK * heights[part].max()
    if level.max() <= 0 or not spikes.any():
        return y
    warn(
        f"The measurement has a spike at {place_text(x[(heights * spikes).argmax()])}. Its peak, "
        "its scale and the misfit are taken without spikes."
    )
    return np.where(spikes, level, y)
