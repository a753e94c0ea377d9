"""Telling a band that a spectrometer has clipped."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import warn

_FLAT = 0.6  # the width at 95 % of the height over that at half, where a Gaussian has 0.27


def warn_if_clipped(x: Reals, y: Reals, name: str) -> None:
    """Warn of a top that is exactly flat, or flat within the noise of a saturated detector."""
    if len(y) < 10 or not (height := np.ptp(y)):
        return
    shares, top = (y - y.min()) / height, np.flatnonzero(y == y.max())
    top = top[top - top[0] == np.arange(len(top))]
    # Rounding makes a plateau too, but the curve leaves that in its smallest steps.
    beside = np.take(shares, [top[0] - len(top) // 2, top[-1] + len(top) // 2], mode="clip")
    is_exact = len(top) > 2 and 1 - beside.min() > 12 * np.diff(np.unique(shares)).min()
    high, half = (np.flatnonzero(shares > level) for level in (0.95, 0.5))
    has_flanks = half[0] > 0 and half[-1] < len(y) - 1
    is_level = len(high) > 6 and shares[high[0] : high[-1]].min() > 0.88
    if is_exact or (has_flanks and is_level and np.ptp(x[high]) > _FLAT * np.ptp(x[half])):
        warn(
            f"The band in {name} is clipped flat at {y.max():.4g}, as by a saturated detector, so "
            "its peak, width and area are wrong. Measure a weaker sample."
        )
