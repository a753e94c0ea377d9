"""Cutting one band out of a measured curve, past its noise, its baseline and other bands."""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import EV, EV_TIMES_NM, MEV
from qpcm_chem.molecule.readers.spectra import Curve

STEP = 2 * MEV
_SPACING = 0.2 * EV  # the most between the peaks of one band
_CUT = 0.1  # of the peak, above which a band's end is cut off


class CutBand(NamedTuple):
    """One band on an even grid, without its baseline."""

    omega: Reals
    values: Reals
    noise: float  # that is left after smoothing


def absorption_band(
    curve: Curve, ends: Reals | None, emitted: CutBand | None, name: str
) -> CutBand:
    """Return the lowest band that is no lower than any fluorescence, or the one between `ends`."""
    whole, smooth = _resampled(curve)
    omega = whole.omega
    inside = np.ones(len(omega), dtype=bool)
    if ends is not None and (inside := (ends[0] <= omega) & (omega <= ends[1])).sum() < 20:
        raise InputError(
            f"range_nm lies outside its data, from {_nm(omega[-1])} to {_nm(omega[0])} nm."
        )
    if ends is None and emitted is not None:
        inside = omega > emitted.omega[emitted.values.argmax()] - 0.1 * EV
    peaks = [n for n, _ in _peaks(smooth, whole.noise, 0.02) if inside[n]]
    if not peaks:
        where = (
            " within range_nm" if ends is not None else " above the fluorescence" * bool(emitted)
        )
        raise InputError(f"it has no band{where}, with a peak inside its data.")
    low, flat = _foot(smooth[: peaks[0] + 1][::-1], whole.noise)
    low, high = peaks[0] - low, _valley(smooth, peaks[0], 1.25 * _SPACING, _SPACING)
    baseline = _baseline(omega, whole.values, slice(low * flat), high, smooth[high], whole.noise)
    if ends is not None:
        low, high = max(low, int(inside.argmax())), int(np.flatnonzero(inside)[-1])
    band = CutBand(omega[low : high + 1], (whole.values - baseline)[low : high + 1], whole.noise)
    _check_ends(
        band, name, "Its dipole is then too small or too large. Set range_nm, if the data allow."
    )
    return band


def fluorescence_band(curve: Curve, name: str) -> CutBand:
    """Return the band of the largest area, without the narrow lines of scattered light."""
    whole, smooth = _resampled(curve)
    if not (peaks := _peaks(smooth, whole.noise, 0.01)):
        raise InputError("it has no band, with a peak inside its data.")
    peak = max(peaks, key=lambda x: x[1])[0]
    last = len(smooth) - 1
    low = last - _valley(smooth[::-1], last - peak, 1.25 * _SPACING, _SPACING)
    foot, flat = _foot(smooth[peak:], whole.noise)
    high = min(peak + foot, _valley(smooth, peak, 0, _SPACING, under=0.15 * smooth[peak]))
    beyond = whole.values[peak + foot :] if flat else whole.values[:0]
    level = np.clip(np.median(beyond), None, smooth[[low, high]].min()) if len(beyond) > 10 else 0
    band = CutBand(whole.omega[low : high + 1], whole.values[low : high + 1] - level, whole.noise)
    _check_ends(band, name, "Means over the band then lack that part.")
    return band


def _resampled(curve: Curve) -> tuple[CutBand, Reals]:
    """Return the curve on an even grid, and smoothed."""
    from scipy.interpolate import PchipInterpolator
    from scipy.ndimage import gaussian_filter1d

    known, places = np.unique(curve.omega, return_inverse=True)
    given = np.bincount(places, curve.values) / np.bincount(places)
    edges = np.arange(max(known[0], 0.2 * EV), min(known[-1], 12 * EV), STEP)
    if len(edges) < 30:
        raise InputError("its data span too little to hold a band.")
    values = np.diff(PchipInterpolator(known, given).antiderivative()(edges)) / STEP
    smooth = gaussian_filter1d(values, 2, mode="nearest")
    # Third differences are blind to a smooth band. Noise is what a median of them leaves.
    noise = np.median(np.abs(np.diff(given, 3))) / 3 if len(given) > 3 else 0
    averaged = np.sqrt(np.maximum(1, 7 * STEP / np.median(np.diff(known))))
    return CutBand(edges[1:] - STEP / 2, values, float(noise / averaged)), smooth


def _peaks(smooth: Reals, noise: float, least: float) -> list[tuple[int, float]]:
    """Return the place and the rough area of each peak above the noise, and this share of all."""
    from scipy.signal import find_peaks

    prominence = max(least * np.ptp(smooth), 10 * noise, 1e-9 * np.abs(smooth).max(), 1e-300)
    places, found = find_peaks(smooth, prominence=prominence, width=3)
    return list(zip(places.tolist(), found["prominences"] * found["widths"], strict=True))


def _foot(falling: Reals, noise: float) -> tuple[int, bool]:
    """Return how far from its peak a band ends, and whether the curve is flat from there."""
    from scipy.ndimage import uniform_filter1d

    reach, height = int(50 * MEV / STEP), falling[0] - falling.min()
    calm = uniform_filter1d(falling, reach, mode="nearest")
    drops = calm[:-reach] - calm[reach:]
    lowest = calm[:-reach] - np.minimum.accumulate(calm[::-1])[::-1][:-reach]
    level = (drops < 0.004 * height + noise) & (lowest < 0.1 * height)
    if not level.any():
        return len(falling) - 1, False
    return min(int(level.argmax()) + reach, len(falling) - 1), True


def _valley(smooth: Reals, peak: int, after: float, reach: float, under: float = np.inf) -> int:
    """Return the first place beyond a peak that is the lowest within `reach`, or else the last."""
    from scipy.ndimage import minimum_filter1d

    lowest = minimum_filter1d(smooth[peak:], 2 * int(reach / STEP) + 1, mode="nearest")
    found = np.flatnonzero((smooth[peak:] <= lowest) & (smooth[peak:] < under))
    found = found[found >= after / STEP]
    return peak + int(found[0]) if len(found) else len(smooth) - 1


def _baseline(
    omega: Reals, values: Reals, flat: slice, end: int, there: float, noise: float
) -> Reals:
    """Return a line through the `flat` part below a band, which stays under the band's `end`."""
    x, y = omega[flat][-250:], values[flat][-250:]
    if len(x) < 10:
        return np.zeros(len(omega))
    slope = 0.0
    if np.ptp(x) > 0.1 * EV:
        most = max(there - np.median(y), 0) / (omega[end] - x.mean())
        slope = float(np.clip(np.polyfit(x, y, 1)[0], 0, most))
        if slope * np.ptp(x) < 3 * noise * np.sqrt(12 * 7 / len(x)):  # thrice its own error
            slope = 0.0
    return np.median(y - slope * x) + slope * omega


def _check_ends(band: CutBand, name: str, consequence: str) -> None:
    ends = np.array([band.values[:3].mean(), band.values[-3:].mean()]) / band.values.max()
    if ends.max() > _CUT:
        warn(
            f"The band in {name} still has {ends.max():.0%} of its height where it is cut, at "
            f"{_nm(band.omega[-int(ends.argmax())])} nm. {consequence}"
        )


def check_pair(absorbed: CutBand, emitted: CutBand, first: str, second: str) -> None:
    above, below = (x.omega @ x.values / x.values.sum() for x in (absorbed, emitted))
    if below > above:
        raise InputError(
            f"The fluorescence in {second}, around {_nm(below)} nm, lies above the absorption in "
            f"{first}, around {_nm(above)} nm. Are the two files swapped?"
        )
    if absorbed.omega[0] > emitted.omega[-1] + 0.2 * EV:
        warn(
            f"The fluorescence around {_nm(below)} nm lies far below the band that was taken, "
            f"around {_nm(above)} nm. Its lifetime is wrong if it is another's. Set range_nm."
        )


def _nm(omega: float) -> str:
    return f"{EV_TIMES_NM * EV / omega:.0f}"
