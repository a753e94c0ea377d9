"""The mean spectrum over a distribution of sizes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import vector_text
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.sample.size_mean import mean_over_sizes
from qpcm_chem.sample.sizes import Sizes, spread_rows
from qpcm_chem.tables.sizes import SizeTable, read_size_table

_WIDEST = 0.28  # at which a normal sample's smallest size is still positive
_UNLIKE = 1.5  # ratio of a table's median to the stated size

Size = float | list[float]


@dataclass(frozen=True, eq=False)
class Distribution:
    """A sample's sizes, and their `facts` as plain data for summaries."""

    sizes: Sizes
    facts: dict[str, Any]


def mean_spectrum(
    spectrum_of: Callable[[Any], Spectrum],
    *,
    size_nm: ArrayLike,
    relative_spread: ArrayLike | None = None,
    file: files.PathLike | None = None,
    columns: Sequence[str | int] | None = None,
) -> Spectrum:
    """Return the mean `Spectrum` of a sample's particles, which takes only a few of their sizes.

    `spectrum_of` returns the spectrum of a particle, given a size like `size_nm`: a number, or a
    list. Its energies must always be the same.

    `relative_spread` is each size's standard deviation over its mean: one number, or one for each.
    `file` has a row for each particle instead, and `columns` names its columns of sizes.
    """
    if not callable(spectrum_of):
        raise InputError("spectrum_of must be a function, from a size to its Spectrum.")
    sizes = checked_distribution(size_nm, relative_spread, file, columns).sizes
    spectra: list[Spectrum] = []

    def solve(rows: Reals) -> list[ResultRecord]:
        for row in rows:
            with blaming(f"At the size {vector_text(row, '.4g')} nm"):
                spectra.append(spectrum_of(as_size(row)))
            checks.instance("The result of spectrum_of", spectra[-1], Spectrum)
            if not np.array_equal(spectra[-1].energies_ev, spectra[0].energies_ev):
                raise InputError("spectrum_of must give every size the same energies.")
        return [ResultRecord(x, {}) for x in spectra[len(spectra) - len(rows) :]]

    mean = mean_over_sizes(sizes, solve(sizes.values[:1])[0], solve).result
    return cast(Spectrum, mean.spectrum)


def as_size(row: Reals) -> Size:
    """Return a row of sizes as a job writes `size_nm`."""
    return float(row[0]) if len(row) == 1 else row.tolist()


def checked_distribution(
    size_nm: ArrayLike,
    relative_spread: ArrayLike | None,
    file: files.PathLike | None,
    columns: Sequence[str | int] | None,
    check: Callable[[Size], object] = lambda _: None,
    *,
    is_long: bool | None = None,
) -> Distribution:
    """Return the sizes of a spread or of a file. `check` refuses a size that cannot be."""
    size = checks.real_array("size_nm", size_nm, (-1,))
    if (relative_spread is None) == (file is None):
        raise InputError("Give either file or relative_spread.")
    if not 1 <= len(size) <= 3 or size.min() <= 0:
        raise InputError("size_nm must be one, two or three positive lengths.")
    if file is None:
        if columns is not None:
            raise InputError("columns belongs to a file.")
        rows = _possible(spread_rows(size, _spreads(relative_spread, len(size))), check)
        return _described(Sizes.of(rows, size), None)
    if isinstance(columns, str):
        raise InputError('columns must be a list, such as ["Major", "Minor"].')
    with blaming(path := files.locate(file)):
        is_long = len(size) == 2 if is_long is None else is_long
        table = read_size_table(path, len(size), columns, is_long=is_long)
        ratios = np.median(table.sizes, axis=0) / size
        unlike = (
            f"its median size is {vector_text(ratios * size, '.3g')} nm, and size_nm is "
            f"{vector_text(size, '.3g')}. Check its unit, its columns and their order."
        )
        if np.abs(np.log(ratios)).max() > np.log(10):
            raise InputError(unlike)
        for line, row in zip(table.lines, table.sizes, strict=True):
            with blaming(f"line {line}, with {vector_text(row, '.4g')} nm"):
                check(as_size(row))
    if np.abs(np.log(ratios)).max() > np.log(_UNLIKE):
        warn("sizes_unlike", f"The sizes are those of {path.name}, but {unlike}")
    _check_outliers(table, path.name)
    return _described(Sizes.of(table.sizes), table)


def _check_outliers(table: SizeTable, name: str) -> None:
    """Warn of a few rows that are far from the rest, as a typing error or a total would be."""
    logs = np.log(table.sizes)
    apart = np.abs(logs - np.median(logs, axis=0))
    excess = (apart / np.maximum(np.log(2), 7 * np.median(apart, axis=0))).max(axis=1)
    if 0 < (count := int((excess > 1).sum())) <= max(3, 0.2 * len(logs)):
        n = int(np.where(excess > 1, logs.sum(axis=1), -np.inf).argmax())
        warn(
            "size_outliers",
            f"{name} has {count} row{'s' * (count > 1)} far from the rest, such as line "
            f"{table.lines[n]} with {vector_text(table.sizes[n], '.4g')} nm. Every row counts as a "
            "particle, and a large one can outshine all the others.",
        )


def _spreads(relative_spread: ArrayLike | None, count: int) -> Reals:
    spreads = checks.real_array("relative_spread", relative_spread, (-1,))  # type: ignore[arg-type]
    if len(spreads) not in (1, count):
        raise InputError(
            f"relative_spread must be one number, or one for each of the {count} sizes."
        )
    for spread in spreads.tolist():
        checks.number("relative_spread", spread, 0, _WIDEST)
    return spreads


def _possible(rows: Reals, check: Callable[[Size], object]) -> Reals:
    """Return the rows that pass the check, and warn if many do not."""
    kept, causes = [], []
    for row in rows:
        try:
            check(as_size(row))
            kept.append(row)
        except InputError as error:
            causes.append(error)
    if not kept:
        raise causes[0]
    if len(causes) > 0.01 * len(rows):
        warn(
            "impossible_sizes",
            "{share:.0%} of the spread is left out, since {_cause}",
            share=len(causes) / len(rows),
            _cause=causes[0],
        )
    return np.array(kept)


def _described(sizes: Sizes, table: SizeTable | None) -> Distribution:
    mean = sizes.shares @ sizes.values
    facts = {
        "count": table and len(table.sizes),
        "columns": table and table.columns,
        "units": table and table.units,
        "mean_size_nm": mean.tolist(),
        "deviation_nm": np.sqrt(sizes.shares @ (sizes.values - mean) ** 2).tolist(),
        "typical_size_nm": sizes.values[0].tolist(),
    }
    return Distribution(sizes, facts)
