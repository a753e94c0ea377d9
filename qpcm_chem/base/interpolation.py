"""Interpolation of a costly, smooth function from a few of its values."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from qpcm_chem.base.arrays import Complexes, Reals

_NODES = 32
_ERROR = 1e-12


def interpolated(function: Callable[[Reals], Complexes], points: Reals) -> Complexes:
    """Return `function(points)`, by a series in log(points) wherever that is exact to rounding."""
    if len(points) < 4 * _NODES or not 0 < 1.001 * points.min() < points.max():
        return function(points)
    logs, nodes = np.log(points), chebyshev.chebpts1(_NODES)
    middle, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
    values = function(np.exp(middle + half * nodes))
    series = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)), values, 1)
    if not np.abs(series[-3:]).max() <= _ERROR * np.abs(values).max():
        return function(points)
    return np.tensordot(chebyshev.chebvander((logs - middle) / half, _NODES - 1), series, 1)
