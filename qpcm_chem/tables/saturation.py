"""Telling a band that a spectrometer has clipped."""

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.notices import warn

# The width at 98 % of the height over that at 90 %, which is 0.45 for one band and 0.67 for two
# that just merge. Stray light rounds the top off at the absorbances where a spectrometer gives out.
_FLAT, _FLAT_IF_OPAQUE, _OPAQUE = 0.72, 0.58, (2.3, 6)


def warn_if_clipped(y: Reals, peak: int, name: str) -> None:
    """Warn if the top at this index is flat, exactly or within a saturated detector's noise."""
    from scipy.ndimage import uniform_filter1d

    if len(y) < 10 or not (height := y[peak] - y.min()):
        return
    shares = (y - y.min()) / height

    def around(is_kept: Flags) -> Integers:
        runs = np.cumsum(~is_kept)
        return np.flatnonzero(is_kept & (runs == runs[peak]))

    # Rounding makes a plateau too, but the curve leaves that in its smallest steps.
    top = around(shares == 1)
    beside = np.take(shares, [top[0] - len(top) // 2, top[-1] + len(top) // 2], mode="clip")
    is_exact = len(top) > 2 and 1 - beside.min() > 12 * np.diff(np.unique(shares)).min()
    smooth = uniform_filter1d(shares, 1 + len(upper := around(shares > 0.85)) // 8, mode="nearest")
    high, wider = (upper[smooth[upper] >= x * smooth[upper].max()] for x in (0.98, 0.9))
    flat = _FLAT_IF_OPAQUE if _OPAQUE[0] < y[peak] < _OPAQUE[1] else _FLAT
    is_whole = upper[0] > 0 and upper[-1] < len(y) - 1
    if is_exact or (is_whole and len(high) > max(6, flat * (len(wider) + 1))):
        warn(
            "saturation",
            f"The band in {name} is clipped flat at {np.median(y[high]):.3g}, as by a saturated "
            "detector, so its peak, width and area are wrong. Measure a weaker sample.",
        )
