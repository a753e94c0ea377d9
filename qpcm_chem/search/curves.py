"""The curve that a measurement is compared with, at its points and between the solves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.units import EV
from qpcm_chem.observables.registry import csv_tables
from qpcm_chem.observables.spectrum.resonances import ALL, Resonances
from qpcm_chem.results.dataset import SPECTRUM
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.sample.measurement import (
    CROSS_SECTIONS,
    Measurement,
    computed_curve,
    overlapping,
    raman_columns,
    raman_curve,
    raman_sides,
)
from qpcm_chem.sample.peaks import FEWEST, resampled

_FAINT = 1e-3  # of a curve's peak, under which its logarithm levels off
_THINNING_ERROR = 2e-4  # rms, over the peak
_FEWEST_ENERGIES, _MOST_ENERGIES = 40, 500


class Curves(NamedTuple):
    """`mean` takes an interpolation from the solves to some particles, and their shares.

    It also takes a shift of the plasmons in eV and a share to widen them by, if it `is_resonant`.
    """

    mean: Callable[[Reals, Reals, Reals], Reals]
    smooth_parts: Reals  # (solves, any number): what the interpolation acts on
    roughness: Reals | None = None  # of each solve

    @property
    def is_resonant(self) -> bool:
        return self.roughness is not None


def measured_points(measurement: Measurement, result: ResultRecord) -> tuple[Reals, Reals]:
    """Return the rising energies in eV, or Raman shifts, that a result covers, and the values."""
    if measurement.quantity == "raman":
        sides = [x for x in raman_sides(measurement)[::-1] if len(x[1]) >= FEWEST]
        x, y = np.hstack([np.array([sign * shifts, y])[:, ::sign] for sign, shifts, y in sides])
        return x, y
    x = measurement.curve.omega / EV
    inside = overlapping(x, result.spectrum.energies_ev, "eV")
    return x[inside], measurement.curve.values[inside]


def computed_at(x: Reals, measurement: Measurement, result: ResultRecord) -> Reals:
    tables = csv_tables(result)
    if measurement.quantity != "raman":
        return resampled(x, *computed_curve(measurement, tables[SPECTRUM])[1:])
    ours, lines = np.zeros(len(x)), tables["raman"]
    for sign, name in zip((1, -1), raman_columns(lines), strict=True):
        if (side := sign * x > 0).any():
            ours[side] = resampled(sign * x[side], *raman_curve(lines, name, sign * x[side]))
    return ours


def curves_of(x: Reals, measurement: Measurement, results: Sequence[ResultRecord]) -> Curves:
    """Interpolate a particle's cross-section through its resonances, and any other by its log."""
    if measurement.quantity in CROSS_SECTIONS and results[0].spectrum.particle.any():
        return _resonant(x, measurement, results)
    known = np.maximum([computed_at(x, measurement, result) for result in results], 0)
    heights = known.max(axis=1, keepdims=True) + 1e-300
    shapes = np.log(known / heights + _FAINT)

    def mean(matrix: Reals, shares: Reals, errors: Reals) -> Reals:
        each = np.exp(matrix @ np.log(heights)) * (np.exp(np.minimum(matrix @ shapes, 2)) - _FAINT)
        return np.asarray(shares @ each)

    return Curves(mean, shapes * (known / heights).mean(axis=0))


def _resonant(x: Reals, measurement: Measurement, results: Sequence[ResultRecord]) -> Curves:
    energies = results[0].spectrum.energies_ev
    known = np.array([computed_curve(measurement, csv_tables(y)[SPECTRUM])[2] for y in results])
    kept = _thinned(energies, known, x)
    spectra = [
        replace(y, energies_ev=energies[kept], particle=y.particle[kept], coupled=y.coupled[kept])
        for y in (result.spectrum for result in results)
    ]
    model = Resonances(spectra)
    interpolated = model.curves(known[None, :, kept, None], ["coupled"])
    to_points = CubicSpline(energies[kept], np.eye(len(kept)))(x)

    def mean(matrix: Reals, shares: Reals, errors: Reals) -> Reals:
        each = interpolated(matrix, ALL, *errors)[:, :, 0, 0]
        return np.asarray(to_points @ (shares @ each))

    return Curves(mean, *model.smooth_parts("coupled"))


def _thinned(energies: Reals, known: Reals, x: Reals) -> Integers:
    """Return the indices of the fewest energies through which a spline follows the curves."""
    first = max(int(np.searchsorted(energies, x[0])) - 2, 0)
    last = min(int(np.searchsorted(energies, x[-1])) + 1, len(energies) - 1)
    span, count = slice(first, last + 1), _FEWEST_ENERGIES
    while True:
        kept = np.unique(np.linspace(first, last, count).round().astype(int))
        misses = (
            CubicSpline(energies[kept], known[:, kept], axis=1)(energies[span]) - known[:, span]
        )
        errors = np.sqrt(np.mean(misses**2, axis=1)) / (known[:, span].max(axis=1) + 1e-300)
        if np.median(errors) < _THINNING_ERROR or count > _MOST_ENERGIES:
            return kept
        count = round(1.3 * count)
