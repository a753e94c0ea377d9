"""Interpolation of a costly, smooth function from a few of its values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from qpcm_chem.base.arrays import Complexes, Reals

_NODES = 32
_ERROR = 1e-12
_SPLINE_ERROR = 2e-3  # before the last halving, which cuts it sixteenfold
_MOST_HALVINGS, _MOST_POINTS = 30, 50_000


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


def adaptive_spline(function: Callable[[Reals], Complexes], seeds: Reals, typical: float) -> Any:
    """Return a cubic spline of `function`, with points added between the `seeds` until it fits.

    Errors count against the value, or against `typical` where the value is smaller. An imaginary
    part is a loss, whose sign must hold, so it has a looser test against its own size too.
    """
    from scipy.interpolate import CubicSpline

    points, values = seeds, function(seeds)
    middles = (points[1:] + points[:-1]) / 2
    for _ in range(_MOST_HALVINGS):
        exact = function(middles)
        errors = CubicSpline(points, values)(middles) - exact
        wrong = np.abs(errors) > _SPLINE_ERROR * np.maximum(np.abs(exact), typical)
        wrong |= np.abs(errors.imag) > np.maximum(0.1 * np.abs(exact.imag), 1e-6 * typical)
        order = np.argsort(np.append(points, middles))
        points, values = np.append(points, middles)[order], np.concatenate([values, exact])[order]
        places = np.searchsorted(points, middles[wrong.reshape(len(middles), -1).any(axis=1)])
        if not len(places) or len(points) > _MOST_POINTS:
            break
        middles = (
            np.append(points[places - 1] + points[places], points[places] + points[places + 1]) / 2
        )
    return CubicSpline(points, values)
