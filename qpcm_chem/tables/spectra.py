"""A measured spectrum, as spectrometers, PhotochemCAD and FPbase export it."""

import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, PER_CM
from qpcm_chem.tables import axes
from qpcm_chem.tables.headings import Heading, Unit, unit_of
from qpcm_chem.tables.sheets import Line, read_sheets
from qpcm_chem.tables.signals import curve_of_kind, signal
from qpcm_chem.tables.table import Table, as_numbers, cell, find_tables

_FEWEST = 12  # rows
_SHIFT = "shifts?|ramanshift|(raman)?verschiebung"
# The values that an axis with no unit may have, and the words that rule out the other axes.
_BY_VALUES = {
    "energy_ev": (1, 8, axes.ENERGY),
    "wavelength_nm": (150, 1800, axes.WAVELENGTH),
    "wavenumber_per_cm": (9001, 6e4, axes.WAVENUMBER),
}


class Curve(NamedTuple):
    """A measured curve, in rising energy. A Raman spectrum's `omega` is its shift."""

    omega: Reals
    values: Reals
    is_per_wavelength: bool  # whether its axis was a wavelength, and not an energy
    unit: Unit | None  # of its values, if its heading names one
    read_as: str

    def size_in(self, dimension: str) -> float | None:
        """Return its unit's size, if that is an "area" or a "molar" absorptivity."""
        return self.unit.size if self.unit and self.unit.dimension == dimension else None


def read_curve(path: Path, kind: str, column: str | int | None, key: str = "column") -> Curve:
    """Return the file's curve of this `kind`, or its `column`, which the user gives as `key`."""
    table = _one_table(path)
    values = {x: as_numbers([[cell(row, x) for _, row in table.rows]])[0] for x in table.numeric}
    if len(values) > 2:  # without the rows' own numbers
        values = {x: y for x, y in values.items() if not _is_index(table.headings[x], y)} or values
    axis_columns = _axis_columns(table.headings, values)
    curves = [x for x in values if x not in axis_columns]
    if column is None:
        chosen = curve_of_kind(table, curves, kind, key)
    elif (chosen := table.named(column, key, curves)) == axis_columns[0]:
        raise InputError(f"{key} names its axis, and not a curve: {table.listed(curves)}.")
    axis_columns = [x for x in axis_columns if x != chosen]
    shifts = [x for x in axis_columns if kind == "raman" and _is_shift(table.headings[x])]
    axis = axes.axis_of(chosen, shifts or axis_columns)
    x, y = _points(table, axis, chosen)
    y, unit = signal(table.headings[chosen], y)
    name, omega = (_shifts if kind == "raman" else _photons)(table.headings[axis], x)
    in_unit = f"in {unit.name}" if unit else "with no unit"
    read_as = f"column {table.listed([chosen])} {in_unit}, against column {axis + 1} as {name}"
    order = np.argsort(omega)
    return Curve(omega[order], y[order], name.startswith("wavelength"), unit, read_as)


def _one_table(path: Path) -> Table:
    """Return the long table of each sheet, side by side, and titled by the sheets' names."""
    found = [(x.name, table) for x in read_sheets(path) if (table := _long_table(x.lines))]
    if not found:
        raise InputError(f"there is no table in it with {_FEWEST} rows of two numbers or more.")
    headings, numeric, rows = list[Heading](), list[int](), dict[int, list[str]]()
    for name, table in found:
        for n, row in table.rows:
            rows[n] = [cell(rows.get(n, []), x) for x in range(len(headings))] + row
        numeric += [len(headings) + x for x in table.numeric]
        headings += [replace(x, title=name) if found[1:] else x for x in table.headings]
    return Table(headings, sorted(rows.items()), numeric)


def _long_table(lines: list[Line]) -> Table | None:
    tables = find_tables(lines, 2)
    for table in (x for x in tables if len(x.numeric) >= _FEWEST):
        wide = [row for _, row in table.rows if sum(map(bool, row)) >= _FEWEST]
        values = as_numbers([[cell(row, x) for x in table.numeric] for row in wide])
        if (
            wide
            and _is_monotone(values[0])
            and (len(wide) < _FEWEST or not _is_monotone(values[:, 0]))
        ):
            # A plate reader writes each spectrum along a row.
            columns = zip_longest(*wide, fillvalue="")
            tables += find_tables(list(enumerate(map("\t".join, columns), 1)), 2)
            tables.remove(table)
            break
    if len(long := [x for x in tables if len(x.rows) >= _FEWEST]) > 1:
        n, line = long[1].above
        raise InputError(
            f"line {n}, {files.excerpt(line)}, parts it into two tables. Keep one, or mend it."
        )
    return long[0] if long else None


def _is_monotone(values: Reals) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _is_index(heading: Heading, values: Reals) -> bool:
    is_named = heading.unit == unit_of("px") or heading.has("index")
    return bool((is_named or values[0] <= 1) and (np.diff(values) == 1).all())


def _is_shift(heading: Heading) -> bool:
    return heading.has(_SHIFT) and axes.stated_axis(heading) in (None, "wavenumber_per_cm")


def _axis_columns(headings: list[Heading], values: dict[int, Reals]) -> list[int]:
    """Return the columns that are headed as axes and go one way, and else the first column."""
    columns, words = list(values), f"{axes.AXIS}|{_SHIFT}|^x$"
    headed = [x for x in columns if headings[x].has(words) or axes.stated_axis(headings[x])]
    found = [x for x in headed if _is_monotone(values[x])]
    if not found or (found[0] not in columns[:2] and _is_monotone(values[columns[0]])):
        found.insert(0, columns[0])
    # An axis may stand before each curve with no such heading.
    low, high = np.nanmin(values[found[0]]), np.nanmax(values[found[0]])
    again = [x for x in columns[2:-1:2] if low < np.nanmedian(values[x]) < high]
    return sorted({*found, *(x for x in again if _is_monotone(values[x]))})


def _points(table: Table, axis: int, column: int) -> Reals:
    points = table.numbers([axis, column])
    points = points[np.isfinite(points).all(axis=1)].T
    if len(points[0]) < _FEWEST:
        raise InputError(f"its column {column + 1} needs {_FEWEST} rows of numbers or more.")
    if not _is_monotone(points[0]):
        raise InputError("its wavelengths turn back, as if it held several scans. Keep one.")
    texts = [cell(row, column) for _, row in table.rows]
    marked, large = ([x for x in texts if re.fullmatch(form, x)] for form in (".*[.,].*", r"\d{3}"))
    if marked and large and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", x) for x in marked):
        raise InputError(
            f"it has {marked[0]} beside {large[0]}, so its mark seems to part thousands. Save it "
            "with no thousands separator."
        )
    return points


def _shifts(heading: Heading, values: Reals) -> tuple[str, Reals]:
    unit = heading.unit and heading.unit.name
    is_stated = unit is not None or heading.has(f"{_SHIFT}|{axes.WAVENUMBER}|cm")
    is_other = unit not in (None, "cm⁻¹", "cm") or (not is_stated and heading.has(axes.WAVELENGTH))
    if is_other or not 50 < np.abs(values).max() < 6000:
        raise InputError("its axis must be the Raman shift, in cm⁻¹.")
    # Up to a laser of 1064 nm, the Stokes lines' wavelengths span less than this.
    if 0 < values.max() < min(1.8 * values.min(), 1900) and not is_stated:
        raise InputError('its axis looks like a wavelength. If it is the shift, head it "cm-1".')
    return "shift_per_cm", values * PER_CM


def _photons(heading: Heading, values: Reals) -> tuple[str, Reals]:
    name = axes.stated_axis(heading)
    if values.min() <= 0:
        raise InputError("each of its rows needs a positive wavelength.")
    if name is None and heading.unit is None:
        fits = [x for x, (low, high, _) in _BY_VALUES.items() if low < np.median(values) < high]
        named = [x for x, (*_, words) in _BY_VALUES.items() if heading.has(words)]
        name = next((x for x in fits if x in named or not named), None)
    if name is None:
        raise InputError(
            'its axis has no known unit. Give it in "nm", "eV" or "cm-1", under that heading.'
        )
    omega = axes.TO_EV[name](values) * EV
    if omega.max() < 0.4 * EV or omega.min() > 10 * EV:
        raise InputError(
            f"read as {name}, it lies far outside the optical range. Check its heading."
        )
    return name, omega
