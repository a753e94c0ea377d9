"""Cutting one band out of a measured curve, past its noise, its baseline and other bands.

A band is a run of peaks that could be one vibrational progression. It ends in the valley before the
first peak that could not.
"""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, EV_TIMES_NM, MEV
from qpcm_chem.tables.spectra import Curve

STEP = 2 * MEV

_SPACING, _RISE = 0.28 * EV, 4  # the most by which a progression's next peak is apart, and higher
_CUT = 0.1  # of the peak, above which a band's end is cut off
_PLAIN, _FAINT = 0.02, 0.004  # of the tallest peak, for one that counts, and for one that may
_STRAY = 30 * MEV  # the widest line of scattered light


class CutBand(NamedTuple):
    """One band on an even grid, without its baseline."""

    omega: Reals
    values: Reals
    noise: float  # that is left after smoothing

    @property
    def smooth(self) -> Reals:
        from scipy.ndimage import gaussian_filter1d

        return gaussian_filter1d(self.values, 2, mode="nearest")

    def peaks(self, least: float) -> Integers:
        """Return the places of the peaks above the noise, and above this share of the tallest."""
        from scipy.signal import find_peaks

        smooth = self.smooth
        floor = max(least * np.ptp(smooth), 10 * self.noise, 1e-9 * np.abs(smooth).max(), 1e-300)
        return find_peaks(smooth, prominence=floor, width=3)[0]

    def between(self, low: int, high: int, baseline: Reals | float = 0) -> "CutBand":
        return CutBand(
            self.omega[low : high + 1], (self.values - baseline)[low : high + 1], self.noise
        )


def absorption_band(curve: Curve, ends: Reals | None, emitted: float | None, name: str) -> CutBand:
    """Return the band between `ends`, or else the lowest above where light is `emitted`."""
    whole = _resampled(curve)
    omega, smooth, peaks = whole.omega, whole.smooth, whole.peaks(_FAINT)
    if ends is None:
        first = _lowest_peak(whole, emitted, name)
        high = _band_end(smooth, peaks, first)
    else:
        if len(inside := np.flatnonzero((ends[0] <= omega) & (omega <= ends[1]))) < 20:
            raise InputError(
                f"range_nm lies outside its data, from {_nm(omega[-1])} to {_nm(omega[0])} nm."
            )
        if not len(own := whole.between(inside[0], high := inside[-1]).peaks(_FAINT)):
            raise InputError("it has no band within range_nm, with a peak inside its data.")
        first = inside[0] + own[0]
    # Only below the file's lowest band is there nothing but baseline.
    lowest = min(first, peaks.min(initial=first))
    foot, is_flat = _foot(smooth[: lowest + 1][::-1], whole.noise)
    low = lowest - foot
    baseline = _baseline(whole, low * is_flat, high, smooth[high])
    if ends is not None:
        low = max(low, inside[0])
    elif lowest < first:
        before = peaks[peaks < first].max()
        low = before + int(smooth[before:first].argmin())
    band = whole.between(low, high, baseline)
    _check_ends(band, name, "Its dipole is then off. Set range_nm, if the data allow.")
    return band


def fluorescence_curve(curve: Curve, name: str) -> tuple[CutBand, int]:
    """Return a fluorescence without the narrow lines of scattered light, and its peak's place."""
    from scipy.ndimage import median_filter
    from scipy.signal import find_peaks, peak_widths

    whole = _resampled(curve)
    smooth, values = whole.smooth, whole.values.copy()
    broad = whole._replace(
        values=median_filter(smooth, 2 * int(1.5 * _STRAY / STEP) + 1, mode="nearest")
    )
    if not len(peaks := broad.peaks(_PLAIN)) and not len(peaks := whole.peaks(_PLAIN)):
        raise InputError("it has no band, with a peak inside its data.")
    main = peaks[broad.smooth[peaks].argmax()]
    height = broad.smooth[main] - broad.smooth.min()
    width = (broad.smooth > broad.smooth[main] - height / 2).sum()
    floor, widest = max(0.05 * height, 10 * whole.noise), min(_STRAY / STEP, width / 4)
    lines = find_peaks(smooth, prominence=floor, wlen=int(4 * _STRAY / STEP))[0]
    sizes = peak_widths(smooth, lines, wlen=int(4 * _STRAY / STEP))[0]
    # Lines that hold most of the light are the dye's own.
    if smooth.sum() < 4 * broad.values.sum() and (sizes < widest).sum() <= 3:
        for line, size in zip(lines[sizes < widest], sizes[sizes < widest], strict=True):
            under = np.abs(np.arange(len(values)) - line) < 1.7 * size
            values[under] = np.interp(whole.omega[under], whole.omega[~under], smooth[~under])
            at = _nm(whole.omega[line])
            warn(
                "scattered_light",
                f"{name}: a narrow line at {at} nm is left out as scattered light.",
            )
    clean = whole._replace(values=values)
    near = np.flatnonzero(np.abs(whole.omega - whole.omega[main]) < 3 * _STRAY)
    return clean, int(near[clean.smooth[near].argmax()])


def fluorescence_band(whole: CutBand, main: int, absorbed: CutBand, name: str) -> CutBand:
    """Return the band around the `main` peak, which ends below the absorption's first peak."""
    smooth, peaks, last = whole.smooth, whole.peaks(_FAINT), len(whole.values) - 1
    start = absorbed.omega[next(iter(absorbed.peaks(_PLAIN)), absorbed.values.argmax())]
    high = _band_end(smooth, peaks, main, np.searchsorted(whole.omega, start + 50 * MEV))
    low = last - _band_end(smooth[::-1], last - peaks[::-1], last - main)
    # Fluorescence dies steeply above its band, so whatever is level there is a baseline.
    bluest = peaks[peaks < high].max(initial=main)
    foot, is_flat = _foot(smooth[bluest : high + 1], whole.noise)
    tail, level = whole.values[bluest + foot : high + 1] if is_flat else whole.values[:0], 0.0
    inner, outer = (
        whole.values[high - 19 : high - 9].mean(),
        whole.values[high - 9 : high + 1].mean(),
    )
    if len(tail) > 10 or (
        high - bluest > 40 and abs(inner - outer) < 0.2 * outer < 0.04 * smooth[main]
    ):
        level = float(np.median(tail) if len(tail) > 10 else outer)
        level = min(level, smooth[low] + 3 * whole.noise)
    band = whole.between(low, bluest + foot, level)
    _check_ends(band, name, "Means over the band then lack that part.")
    return band


def check_pair(absorbed: CutBand, emitted: CutBand, first: str, second: str) -> None:
    above, below = (x.omega @ x.values / x.values.sum() for x in (absorbed, emitted))
    if below > above - 10 * MEV:
        raise InputError(
            f"The fluorescence in {second}, around {_nm(below)} nm, does not lie below the "
            f"absorption in {first}, around {_nm(above)} nm. Are the two swapped, or the same?"
        )
    if absorbed.omega[0] > emitted.omega[-1] + 0.2 * EV:
        warn(
            "band_choice",
            f"The fluorescence around {_nm(below)} nm lies far below the band that was taken, "
            f"around {_nm(above)} nm. Its lifetime is wrong if it is another's. Set range_nm.",
        )


def _resampled(curve: Curve) -> CutBand:
    from scipy.interpolate import PchipInterpolator

    known, places = np.unique(curve.omega, return_inverse=True)
    given = np.bincount(places, curve.values) / np.bincount(places)
    edges = np.arange(max(known[0], 0.2 * EV), min(known[-1], 12 * EV), STEP)
    if len(edges) < 30:
        raise InputError("its data span too little to hold a band.")
    with np.errstate(over="ignore"):  # in slopes that are all but zero
        values = np.diff(PchipInterpolator(known, given).antiderivative()(edges)) / STEP
    # Third differences are blind to a smooth band. Noise is what a median of them leaves.
    noise = np.median(np.abs(np.diff(given, 3))) / 3 if len(given) > 3 else 0
    averaged = np.sqrt(np.maximum(1, 7 * STEP / np.median(np.diff(known))))
    return CutBand(edges[1:] - STEP / 2, values, float(noise / averaged))


def _lowest_peak(whole: CutBand, emitted: float | None, name: str) -> int:
    """Return the first peak of the dye's band. With no fluorescence, warn of other choices."""
    omega, faint, plain = whole.omega, whole.peaks(_FAINT), whole.peaks(_PLAIN)
    peaks = plain if emitted is None else faint[omega[faint] > emitted - 0.1 * EV]
    if not len(peaks):
        where = " above the fluorescence" * (emitted is not None)
        raise InputError(f"it has no band{where}, with a peak inside its data.")
    first, heights = peaks[0], whole.smooth - whole.smooth.min()
    end = _band_end(whole.smooth, faint, first)
    rivals = faint[(faint > end) & (omega[faint] < omega[first] + 0.8 * EV)]
    rivals = rivals[heights[rivals] > _RISE * heights[first:end].max()]
    if emitted is not None:
        rivals = rivals[omega[rivals] < emitted + 0.45 * EV]
    elif faint[0] < first and _band_end(whole.smooth, faint, faint[0]) < first:
        rivals = np.append(rivals, faint[0])
    if len(rivals):
        warn(
            "band_choice",
            f"{name}: the band that starts at {_nm(omega[first])} nm is taken, and not the one at "
            f"{_nm(omega[rivals[0]])} nm. Set range_nm to choose.",
        )
    return int(first)


def _band_end(smooth: Reals, peaks: Integers, start: int, limit: float = np.inf) -> int:
    """Return the valley after the progression that goes on from the peak at `start`."""
    heights, last, stop = smooth - smooth.min(), start, len(smooth)
    for peak in peaks[peaks > start]:
        top = heights[start : last + 1].max()
        # A progression that has begun to die away does not come back.
        most = _RISE * top if heights[last] > top / 3 else max(2 * heights[last], top / 5)
        if peak - last > _SPACING / STEP or heights[peak] > most or peak > limit:
            stop = peak
            break
        last = peak
    return int(last + smooth[last : min(stop, last + int(1.2 * EV / STEP))].argmin())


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


def _baseline(whole: CutBand, flat: int, end: int, at_end: float) -> Reals:
    """Return a line through the first `flat` points, which is under the curve at `end`."""
    x, y = whole.omega[:flat][-250:], whole.values[:flat][-250:]
    if len(x) < 10:
        return np.zeros(len(whole.omega))
    slope = 0.0
    if np.ptp(x) > 0.1 * EV:
        most = max(at_end - np.median(y), 0) / (whole.omega[end] - x.mean())
        slope = float(np.clip(np.polyfit(x, y, 1)[0], 0, most))
        if slope * np.ptp(x) < 3 * whole.noise * np.sqrt(12 * 7 / len(x)):  # thrice its own error
            slope = 0.0
    return np.median(y - slope * x) + slope * whole.omega


def _check_ends(band: CutBand, name: str, consequence: str) -> None:
    ends = np.array([band.values[:3].mean(), band.values[-3:].mean()]) / band.values.max()
    if ends.max() > _CUT:
        warn(
            "band_cut",
            f"The band in {name} still has {ends.max():.0%} of its height where it is cut, at "
            f"{_nm(band.omega[-int(ends.argmax())])} nm. {consequence}",
        )


def _nm(omega: float) -> str:
    return f"{EV_TIMES_NM * EV / omega:.0f}"
