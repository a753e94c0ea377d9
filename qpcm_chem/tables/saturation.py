"""Telling a band that a spectrometer has clipped."""

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.errors import warn

_FLAT = 0.72  # the width at 95 % of the height over that at 75 %, where a Gaussian has 0.42


def warn_if_clipped(y: Reals, peak: int, name: str) -> None:
    """Warn if the top at this index is flat, exactly or within a saturated detector's noise."""
    if len(y) < 10 or not (height := y[peak] - y.min()):
        return
    shares = (y - y.min()) / height

    def around(is_kept: Flags) -> Integers:
        runs = np.cumsum(~is_kept)
        return np.flatnonzero(is_kept & (runs == runs[peak]))

    top, level, flanks = around(shares == 1), around(shares > 0.88), around(shares > 0.75)
    # Rounding makes a plateau too, but the curve leaves that in its smallest steps.
    beside = np.take(shares, [top[0] - len(top) // 2, top[-1] + len(top) // 2], mode="clip")
    is_exact = len(top) > 2 and 1 - beside.min() > 12 * np.diff(np.unique(shares)).min()
    high = level[np.abs(shares[level] - 1) < 0.05]
    is_whole = flanks[0] > 0 and flanks[-1] < len(y) - 1
    if is_exact or (is_whole and len(high) > 6 and np.ptp(high) > _FLAT * np.ptp(flanks)):
        warn(
            f"The band in {name} is clipped flat at {np.median(y[high]):.3g}, as by a saturated "
            "detector, so its peak, width and area are wrong. Measure a weaker sample."
        )
