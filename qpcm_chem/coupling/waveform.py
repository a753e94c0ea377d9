"""A user's field, from a function of the time to values on any grid, jumps and kicks included."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.interpolate import make_interp_spline

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import FS

_SPACING = 0.002 * FS
_MOST_SAMPLES = 2_000_000  # unless the states need more
_JUMP = 0.02  # of the peak, between two samples
_CELLS = 16  # in a step
_REACH = 5  # steps that the smoothing looks to either side


class Waveform:
    """A user's field, sampled. It is zero before the first time, and is called only within them."""

    def __init__(self, field: Callable[[Reals], Reals], times: Reals, step: float) -> None:
        self.start, self.end = float(times[0]), float(times[-1])
        duration = self.end - self.start
        count = int(max(min(duration / _SPACING, _MOST_SAMPLES), 8 * duration / step, 200))
        # Just inside, since a change of units may round an end outwards.
        inside = self.start + 1e-12 * duration, self.end - 1e-12 * duration
        self._even = np.linspace(*inside, count)
        self._times, self._values = _refined(field, np.union1d(self._even, times[1:-1]))
        self._area = make_interp_spline(self._times, self._values, k=1).antiderivative()
        self.peak = float(np.abs(self._values).max())

    def smoothed(self, step: float, blur: int = 1) -> tuple[Reals, Reals]:
        """Return half steps around the whole run, and the field without what they would miss.

        Up to 1.2 radians in `blur` steps pass to 1e-4, so a kick keeps its area and its time.
        """
        reach = _REACH * blur
        steps, first = int((self.end - self.start) / step) + 5 * reach, self.start - reach * step
        cells = np.arange(-reach * _CELLS, (steps + reach) * _CELLS + 2) - 0.5
        edges = np.clip(first + step / _CELLS * cells, self.start, self.end + 2 * reach * step)
        # Past the end the field is turned about its last point, which keeps its slope.
        over = np.maximum(edges - self.end, 0)
        areas = self._area(np.maximum(edges - 2 * over, self.start)) + 2 * self._values[-1] * over
        offsets = np.linspace(-_REACH, _REACH, 2 * reach * _CELLS + 1)
        kernel = np.sinc(offsets) * np.kaiser(len(offsets), 9)
        field = np.convolve(np.diff(areas) * _CELLS / step, kernel / kernel.sum(), "valid")
        return first + step / 2 * np.arange(2 * steps + 1), field[:: _CELLS // 2]

    def is_smooth_at(self, step: float) -> bool:
        grid, field = self.smoothed(step)
        change = field - np.interp(grid, self._times, self._values, left=0)
        return bool(np.abs(change[grid < self.end - _REACH * step]).max() <= 1e-3 * self.peak)

    @cached_property
    def spectrum(self) -> tuple[Reals, Reals]:
        """The frequencies and their power, tapered so that a cut-off field keeps its frequency."""
        areas = np.diff(self._area(self._even))
        ramp = np.minimum(np.arange(len(areas)), np.arange(len(areas))[::-1]) / (len(areas) / 8)
        omega = 2 * np.pi * rfftfreq(len(areas), self._even[1] - self._even[0])
        return omega, np.abs(rfft(areas * np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2)) ** 2


def _refined(field: Callable[[Reals], Reals], times: Reals) -> tuple[Reals, Reals]:
    """Return samples of the field, with the intervals halved wherever it jumps."""
    values, most = field(times), 4 * len(times)
    for _ in range(16):
        rough = np.flatnonzero(np.abs(np.diff(values)) > _JUMP * np.abs(values).max())
        middles = (times[rough] + times[rough + 1]) / 2
        new = (times[rough] < middles) & (middles < times[rough + 1])
        if not new.any() or len(times) > most:
            break
        values = np.insert(values, rough[new] + 1, field(middles[new]))
        times = np.insert(times, rough[new] + 1, middles[new])
    return times, values
