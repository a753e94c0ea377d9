"""The mean result over a distribution of sizes. Sizes are solved until it stops changing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.notices import warn
from qpcm_chem.observables.registry import datasets_in, with_datasets
from qpcm_chem.observables.spectrum.mean import InterpolatedSpectra, spectrum_change
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.sample.sizes import Sizes

_SETTLED, _DOUBTFUL = 0.015, 0.02  # of a curve's peak, or of a number
_MOST_SOLVED = 36
_LARGEST_STEP = 2.0  # by which an interpolated logarithm may pass all the solved ones


class SizeMean(NamedTuple):
    result: ResultRecord  # with the typical particle's summary, but for the observables
    solved: int
    error: float  # as estimated


def mean_over_sizes(
    sizes: Sizes, typical: ResultRecord, solve: Callable[[Reals], list[ResultRecord]]
) -> SizeMean:
    """Return the mean over the sizes, given the first one's result and a way to solve others."""
    solved, results, directions = [0], [typical], sizes.places.shape[1]
    mean, error, count = None, np.inf, (0, 2, 5, 7)[min(directions, 3)]
    moves, resonant_sizes = [0.0], sizes
    while error > _SETTLED and len(solved) < _MOST_SOLVED:
        more = resonant_sizes.further(solved, min(count, _MOST_SOLVED - len(solved)))
        results += solve(sizes.values[more])
        solved += more
        spectra = InterpolatedSpectra(
            sizes.shares, sizes.interpolation(solved), [x.spectrum for x in results]
        )
        if datasets_in(typical):
            resonant_sizes = replace(sizes, features=spectra.resonance_features())
        average = _Average(sizes.shares, resonant_sizes.interpolation(solved))
        datasets = {
            kind: kind.mean([datasets_in(x)[kind] for x in results], average)
            for kind in datasets_in(typical)
        }
        earlier, mean = mean, with_datasets(replace(typical, spectrum=spectra.mean()), datasets)
        if len(solved) == len(sizes.values):
            error = 0.0
        elif earlier is not None:
            moves.append(_change(earlier, mean))
            error = moves[-1] + moves[-2] / 2  # after a large move, a small one may be luck
            log.info("%d sizes move the mean by %.1f %%", len(solved), 100 * moves[-1])
        count = max(directions + 1, len(solved) // 4)
    assert mean is not None
    if error > _DOUBTFUL:
        warn(
            "mean_error",
            "The mean over the sizes may be off by {error:.0%} of a peak, after {sizes} sizes. Its "
            "lines are too sharp for this spread, or a coat's random places disturb it.",
            error=error,
            sizes=len(solved),
        )
    return SizeMean(mean, len(solved), error)


@dataclass(frozen=True, eq=False)
class _Average:
    """The `Average` over all sizes. What is positive is interpolated as a logarithm."""

    shares: Reals
    matrix: Reals  # from the solved sizes to all

    def __call__(self, values: Reals) -> Reals:
        columns = values.reshape(len(values), -1)
        means, positive = (
            self.shares @ self.matrix @ columns,
            np.flatnonzero((columns > 0).all(axis=0)),
        )
        for block in (positive[x] for x in blocks(len(positive), 1e6 / len(self.shares))):
            means[block] = self.shares @ self.members(columns[:, block])
        return means.reshape(values.shape[1:])

    def members(self, values: Reals) -> Reals:
        if values.min() <= 0:
            return self.matrix @ values
        logs = np.log(values)
        bounds = logs.min(axis=0) - _LARGEST_STEP, logs.max(axis=0) + _LARGEST_STEP
        return np.exp(np.clip(self.matrix @ logs, *bounds))


def _change(old: ResultRecord, new: ResultRecord) -> float:
    """Return the largest change of any result, over its own peak."""
    changes = [spectrum_change(old.spectrum, new.spectrum)]
    for (kind, before), after in zip(
        datasets_in(old).items(), datasets_in(new).values(), strict=True
    ):
        for (name, was), (_, now) in zip(before.arrays(), after.arrays(), strict=False):
            if name in kind.quantities and not kind.quantities[name].must_settle:
                continue
            moved, peak = (np.abs(np.nan_to_num(x)).max(initial=0) for x in (now - was, now))
            changes.append(moved / (peak or 1))
    return float(max(changes))
