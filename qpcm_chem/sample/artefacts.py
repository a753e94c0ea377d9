"""What an instrument adds to a spectrum: spikes, a filter's edge, and a background."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.notices import warn

_WINDOWS = (15, 7, 3)  # of a median, which takes out spikes of up to half as many points
_FLANK = 0.12  # of a spike's height, under which its neighbours stay
_LINE_REACH, _SLOWEST_EDGE, _FARTHEST_EDGE = 30, 60, 700  # cm⁻¹


def raman_edge(shifts: Reals, y: Reals) -> float:
    """Return the shift from which a filter passes all, or 0 if these rising shifts show no edge."""
    from scipy.ndimage import median_filter

    noise, y = _noise(y), median_filter(y, 3, mode="nearest")
    floors = np.minimum.accumulate(y)
    top = start = int((y - floors > max(0.08 * float(np.ptp(y)), 10 * noise)).argmax())
    while True:  # up the rise, but not along any background behind it
        ahead = top + int(y[top : np.searchsorted(shifts, shifts[top] + _LINE_REACH) + 1].argmax())
        gain, top = y[ahead] - y[top], ahead
        if gain <= 0.1 * (y[top] - floors[start]):
            break
    is_dark = floors[start] < np.percentile(y[top:], 10) + 3 * noise + 0.01 * np.ptp(y)
    if not start or not is_dark or shifts[top] > _FARTHEST_EDGE:
        return 0.0
    edge = _step(shifts, (y - floors[start]) / (y[top] - floors[start]), top)
    return edge[0] + edge[1] if edge and edge[1] < _SLOWEST_EDGE else 0.0


def passed_by_filter(x: Reals, y: Reals, ours: Reals) -> Flags:
    """Flag a band's points without any end that a filter blocks, behind a step that ours lacks."""
    from scipy.ndimage import median_filter

    passed, noise, y = np.ones(len(x), dtype=bool), _noise(y), median_filter(y, 3, mode="nearest")
    if np.ptp(y) <= 15 * noise or not np.ptp(ours):
        return passed
    y, ours = ((curve - curve.min()) / np.ptp(curve) for curve in (y, ours))
    for side in (1, -1):
        along, shares, top = side * x[::side], y[::side], int(y[::side].argmax())
        if (edge := _step(along, shares, top)) and shares[along < edge[0] - edge[1]].max(
            initial=0
        ) < 0.25:
            place, length = edge
            if np.abs(np.interp(x + length, x, ours) - ours).max() < 0.25:
                passed &= side * x > place + 2 * length
    return passed


def _step(x: Reals, shares: Reals, top: int) -> tuple[float, float] | None:
    """Return the end and the length of the rise to a `top` of height 1, if that is a filter's edge.

    A line falls about as steeply as it rises from 20 to 80 %. An edge falls under half as steeply.
    """
    if not len(dark := np.flatnonzero(shares[:top] < 0.2)):
        return None
    rising = np.maximum.accumulate(shares[dark[-1] : top + 1])
    foot, end = np.interp([0.2, 0.8], rising, x[dark[-1] : top + 1])
    after = (end <= x) & (x <= x[top] + 3 * (end - foot))
    falls = shares[after] - np.interp(x[after] + end - foot, x, shares)
    is_edge = falls.max(initial=0) < 0.3 and x[top] + (end - foot) < x[-1]
    return (float(end), float(end - foot)) if is_edge else None


def without_background(x: Reals, y: Reals, ours: Reals, width: float) -> Reals:
    """Return a measurement without a spline that is smooth over five times our lines' `width`.

    The spline follows what the measurement has beyond our own curve, away from the peaks of both.
    So a metal's interband absorption stays, and a peak that we misplace does not bend it.
    """
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    basis, ours = background_basis(x, width), ours / (ours.max() or 1)
    nearby = maximum_filter1d(ours, 1 + int(len(x) * width / np.ptp(x)))
    weights = away = 1 / np.hypot(1, nearby / 0.05)
    least, curves = 2 * _noise(y) + 1e-3 * np.ptp(y), np.column_stack([y, ours])
    for _ in range(20):
        smooth = basis @ np.linalg.lstsq(basis * weights[:, None], curves * weights[:, None])[0]
        theirs, computed_height = uniform_filter1d(curves - smooth, 3, axis=0)[nearby > 0.5].max(
            axis=0, initial=0
        )
        height = theirs / (computed_height or np.inf)
        background: Reals = smooth @ [1, -height]
        # Peaks that we lack lie above the background, so points there lose their weight sooner.
        misses = y - height * ours - background
        scale = max(least, np.median(np.abs(misses)))
        weights = away / np.hypot(1, np.where(misses > 0, 1, 0.5) * misses / scale)
    return y - background


def background_basis(x: Reals, width: float) -> Reals:
    """Return the splines at these rising places that are smooth over five times a `width`."""
    from scipy.interpolate import BSpline

    pieces = max(round(np.ptp(x) / (5 * width)), 1)
    knots = np.pad(np.linspace(x[0], x[-1], pieces + 1), 2, mode="edge")
    return np.asarray(BSpline.design_matrix(x, knots, 2).toarray())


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
    heights = np.abs(y - (broad := median_filter(y, _WINDOWS[0], mode="nearest")))
    least = 10 * _noise(y)
    spikes = np.abs(y - level) > max(0.4 * level.max(), least)
    for (part,) in find_objects(label(spikes)[0]):  # a true line has flanks
        flanks = np.take(heights, [part.start - 1, part.stop], mode="clip")
        spikes[part] = flanks.max() < _FLANK * heights[part].max()
    # However coarse the points, no true line has two of them at its top and none on its flanks.
    for (part,) in find_objects(
        label(heights > max(0.4 * heights.max(), 0.4 * broad.max(), least))[0]
    ):
        flanks = np.take(heights, [part.start - 1, part.stop], mode="clip")
        if part.stop - part.start > 1 and flanks.max() < _FLANK / 3 * heights[part].min():
            spikes[part], level[part] = True, y[max(part.start - 1, 0)]
    if level.max() <= 0 or not spikes.any():
        return y
    warn(
        "spike",
        f"The measurement has a spike at {place_text(x[(heights * spikes).argmax()])}. Its peak, "
        "its scale and the misfit are taken without spikes.",
    )
    return np.where(spikes, level, y)
