"""A measured spectrum, as spectrometers, PhotochemCAD and FPbase export it."""

import re
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, PER_CM
from qpcm_chem.material import cells, headers
from qpcm_chem.material.cells import Line, Row
from qpcm_chem.material.tabulated import TO_EV

_FEWEST = 12  # rows
_AXIS = r"wave|lambda|λ|energy|\bnm\b|\bev\b|cm.{0,2}1|^x$"
# The headings of each kind of curve, from the surest to the least.
_KINDS = {
    "absorption": [
        r"\bab\b|\babs|absor|extinct|epsilon|ε|molar|\bo\.?d\b",
        r"\bex\b|\bexc\b|excitation",
    ],
    "fluorescence": [r"\bems?\b|emiss", r"fluorescence|\bpl\b|luminescence"],
    "scattering": [r"scatt|\bsca\b|dark.?field"],
    "raman": [r"raman|\bsers\b"],
}
# A particle's file may tell apart what a dye's does not.
_SUREST = {"extinction": r"\bext(\b|inct)", "absorption": r"\babs(\b|orpt)"}
_SQUARED = r"\W{0,2}[2²]\W*$"
_AREAS_NM2 = {"nm": 1, "um": 1e6, "cm": 1e14, "m": 1e18}
_MOLAR = r"molar|extinct|epsilon|ε|absorptivity|\babs e\b|\be$|\bm\W{0,3}1|/\W?m\b(?!\W?2)|\bmol\b"
_MOLAR_UNITS = {
    r"\bcm\W?[2²]\W{0,3}mmol": 1,
    r"\bcm\W?[2²]\W{0,3}mol": 1e-3,
    r"\bm\W?[2²]\W{0,3}mol": 10,
    r"\bmm(ol)?\b\W{0,3}1|/\W?mm(ol)?\b": 1e3,
    r"\b[µμu]m(ol)?\b\W{0,3}1|/\W?[µμu]m(ol)?\b": 1e6,
    _MOLAR: 1,
}
_FACTOR = r"10(\W?[\^*({]+[-+−]?\d|[-−⁻¹²³⁴⁵⁶⁷⁸⁹]|00)|\b1e[-+]?\d|(\bx|[×*/]) ?\d"
_TRANSMITTED = r"% ?[tr]\b|\b[tr]\W{0,3}%|transmi|% ?trans|\btrans\.$|reflectance|^t$"
_THOUSANDS = r"-?\d{1,3}([.,'\s]\d{3}){1,4}([.,]\d{1,20})?"
_SHIFT = r"shift|verschiebung"
_WAVELENGTH = r"\bnm\b|wavelength|wellenl|lambda|λ"
_UNITS = {
    "wavelength_nm": r"\bnm\b|nanomet",
    "wavenumber_per_cm": r"cm.{0,2}1|1 ?/ ?cm|wavenumber",
    "energy_ev": r"\bev\b",
    "wavelength_um": r"[µμu]m\b|micro",
    "wavelength_angstrom": r"å|angstr",
}
_RANGES = {"energy_ev": (1.0, 8), "wavelength_nm": (150, 1800), "wavenumber_per_cm": (9001, 6e4)}


class Curve(NamedTuple):
    """A measured curve, in rising energy."""

    omega: Reals
    values: Reals
    is_per_wavelength: bool  # whether its axis was a wavelength, and not an energy
    molar_unit: float | None  # in L/(mol cm), if its heading says that it is a molar absorptivity
    area_unit: float | None = None  # in nm², if its heading says that it is a cross-section


def read_curve(path: Path, kind: str, named: str | int | None = None) -> Curve:
    """Return the file's curve of this `kind`, or the one that is `named` by a heading or a number.

    The kind is "extinction" or one of `_KINDS`. A Raman spectrum's `omega` is its shift.
    """
    text = files.read_text(path).split("\n")
    lines = [(n, line) for n, line in enumerate(text, 1) if line.strip(' \t,;|"')]
    delimiter = cells.likeliest_delimiter([line for _, line in lines] or [""])
    rows = _longest_table(lines, delimiter)
    cells.require_one_decimal_mark(rows)
    width = max(len(own) for _, own in rows)
    table = np.array([[_value(x) for x in own + [""] * (width - len(own))] for _, own in rows])
    above = [line for n, line in lines if n < rows[0][0]]
    headings = _headings(above, delimiter, width)
    axis, column = _columns(table, headings, kind, named)
    for n, own in rows:
        for cell in (own[x] for x in (axis, column) if x < len(own)):
            if cell and cells.number(cell) is None:
                raise InputError(f"line {n} has {files.excerpt(cell)} in the place of a number.")
    _require_no_thousands([own[column] for _, own in rows if column < len(own)])
    # JASCO and JCAMP name the units in lines of their own.
    keyed = dict(re.findall(r"(?i)\b([xy])units\W+(.+)", "\n".join(above).lower()))
    heading = f"{headings[column]} {keyed.get('y', '')}".strip()
    if re.search(_TRANSMITTED, heading):
        raise InputError(
            "it holds a transmittance or a reflectance. Export the absorbance instead."
        )
    x, y = table[np.isfinite(table[:, [axis, column]]).all(axis=1)][:, [axis, column]].T
    if len(x) < _FEWEST or (x.min() <= 0 and kind != "raman"):
        raise InputError(f"it needs {_FEWEST} rows or more, each with a positive wavelength.")
    if (np.diff(x) > 0).any() and (np.diff(x) < 0).any():
        raise InputError("its wavelengths turn back, as if it held several scans. Keep one.")
    of_axis, order = f"{headings[axis]} {keyed.get('x', '')}", np.argsort(x)
    if kind == "raman":
        _require_shifts(of_axis, x)
        return Curve(x[order] * PER_CM, y[order], False, None)
    unit = _unit(of_axis, x)
    omega = TO_EV[unit](x) * EV
    if omega.max() < 0.4 * EV or omega.min() > 10 * EV:
        raise InputError(
            f"read as {unit}, it lies far outside the optical range. Check its heading."
        )
    order = np.argsort(omega)
    return Curve(
        omega[order], y[order], "length" in unit, _molar_unit(heading), _area_unit(heading)
    )


def _require_shifts(heading: str, values: Reals) -> None:
    is_other = re.search(rf"{_WAVELENGTH}|\bm?ev\b|pixel", heading) and "cm" not in heading
    if is_other or not 50 < np.abs(values).max() < 6000:
        raise InputError("its axis must be the Raman shift, in cm⁻¹.")
    # Up to a laser of 1064 nm, the Stokes lines' wavelengths span less than this.
    if values.max() < min(1.8 * values.min(), 1900) and not re.search("cm|shift|number", heading):
        raise InputError('its axis looks like a wavelength. If it is the shift, head it "cm-1".')


def _molar_unit(heading: str) -> float | None:
    """Return the molar absorptivity's unit that a heading names, unless it has a factor too."""
    if re.search(_FACTOR, heading):
        return None
    return next((x for pattern, x in _MOLAR_UNITS.items() if re.search(pattern, heading)), None)


def _area_unit(heading: str) -> float | None:
    """Return the area in nm² that a heading ends in, with any power of ten before it."""
    plain = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", heading)
    plain = plain.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−µμ", "0123456789--uu"))
    found = re.search(
        r"(?:(?:1e|10[\^*({]+|10(?=-))([+-]?\d+)[)} *]*|\b)([nuc]?m)[\^*{]*2\W*$", plain
    )
    if found is None or re.search(rf"(/|\bper|\dx?)\W*$|{_FACTOR}", plain[: found.start()]):
        return None  # per area, or with a factor that is not understood
    return _AREAS_NM2[found[2]] * 10.0 ** np.clip(int(found[1] or 0), -30, 30)


def _value(cell: str) -> float:
    return np.nan if (found := cells.number(cell)) is None else found


def _require_no_thousands(column: list[str]) -> None:
    """Refuse 22,951 beside 951, which would be read as 22.951."""
    marked = [x for x in column if re.search("[.,]", x)]
    large = [x for x in column if re.fullmatch(r"\d{3}", x)]
    if marked and large and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", x) for x in marked):
        raise InputError(
            f"it has {marked[0]} beside {large[0]}, so its mark seems to part thousands. Save it "
            "with no thousands separator."
        )


def _longest_table(lines: list[Line], delimiter: str) -> list[Row]:
    """Return the one long run of rows that start with a number. Instruments add text around it."""
    split = [(n, cells.written_cells(x, delimiter)) for n, x in lines if not cells.is_comment(x)]

    def is_row(row: Row) -> bool:
        own = [cell for cell in row[1] if cell]
        return bool(own) and cells.number(own[0]) is not None

    runs = [list(run) for is_data, run in groupby(split, is_row) if is_data]
    if not (long := [run for run in runs if len(run) >= _FEWEST]):
        raise InputError(f"there is no table in it with {_FEWEST} rows of numbers or more.")
    if len(long) > 1:
        between = next(x for x in lines if x[0] > long[0][-1][0])
        raise InputError(
            f"line {between[0]}, {files.excerpt(between[1])}, parts it into two tables. Keep one, "
            "or mend that line."
        )
    # Lines such as "601 points" may stand right above the table.
    rows = long[0]
    while len(rows) > _FEWEST and any(x and cells.number(x) is None for x in rows[0][1][:2]):
        rows = rows[1:]
    start = split.index(rows[0])
    for n, own in split[max(start - 1, 0) : start + len(rows) + 1]:
        for cell in own:
            if cells.number(cell) is None and re.fullmatch(_THOUSANDS, cell):
                raise InputError(f"line {n} has {cell}. Save it with no thousands separator.")
    return rows


def _headings(above: list[str], delimiter: str, width: int) -> list[str]:
    """Return each column's heading in lower case, from the two lines above the table."""
    headings = [""] * width
    for line in above[-2:]:
        line = line.lstrip(cells.COMMENT + " ")
        own = cells.written_cells(line, delimiter)
        if delimiter == cells.SPACE:
            splits = (re.split(r"\s{2,}|\t", line), headers.split_spaced(line))
            own = next((x for x in splits if len(x) == width), [])
        if len(own) > 1 and abs(len(own) - width) < 2:
            for column, cell in enumerate(own[:width]):
                headings[column] = f"{headings[column]} {cell.lower().replace('_', ' ')}".strip()
    return headings


def _columns(
    table: Reals, headings: list[str], kind: str, named: str | int | None
) -> tuple[int, int]:
    """Return the column of the axis and that of the curve."""
    filled = np.flatnonzero(np.isfinite(table).sum(axis=0) >= _FEWEST).tolist()
    if len(filled) > 2 and np.array_equal(np.diff(table[:, filled[0]]), np.ones(len(table) - 1)):
        filled = filled[table[0, filled[0]] in (0, 1) :]  # without the rows' own numbers
    if len(filled) < 2:
        raise InputError("it needs two columns of numbers: the wavelength, and then the signal.")
    # A molar absorptivity's unit has cm⁻¹ too.
    is_axis = [
        bool(re.search(_AXIS, x) and not re.search(f"{_MOLAR}|m{_SQUARED}", x)) for x in headings
    ]
    if [is_axis[n] for n in filled] == [False, True]:
        return filled[1], filled[0]
    axes = [filled[0], *(n for n in filled[2:] if is_axis[n])]
    if len(filled) > 2 and is_axis[filled[1]]:
        axes.append(filled[1])
    shifts = [n for n in filled[:-1] if kind == "raman" and re.search(_SHIFT, headings[n])]
    curves = [n for n in filled if n not in axes + shifts] or filled[1:]
    found = (
        _headed(curves, headings, kind)
        if named is None
        else [_named_column(curves, headings, named)]
    )
    if len(found) != 1:
        listed = ", ".join(files.excerpt(headings[n]) for n in (found or curves)[:4] if headings[n])
        if not found:
            raise InputError(f"it has no {kind}, but only {listed}. Are files or keys swapped?")
        raise InputError(
            f"{len(found)} of its columns may be the {kind}{f': {listed}' * bool(listed)}. Keep "
            f'one, or head one "{kind}". A measurement may also name its `column`.'
        )
    before = [[n for n in own if n < found[0]] for own in (shifts, axes)]
    return max(before[0] or before[1]), found[0]


def _headed(curves: list[int], headings: list[str], kind: str) -> list[int]:
    """Return the curves whose headings most surely say this kind, or else say no other."""
    family = "absorption" if kind == "extinction" else kind
    of_particle = kind == "extinction" or any(
        re.search(_KINDS["scattering"][0], x) for x in headings
    )
    patterns = [_SUREST[kind]] if of_particle and kind in _SUREST else []
    headed = ([n for n in curves if re.search(x, headings[n])] for x in patterns + _KINDS[family])
    others = "|".join(x for name, own in _KINDS.items() if name != family for x in own)
    return next(filter(None, headed), [n for n in curves if not re.search(others, headings[n])])


def _named_column(curves: list[int], headings: list[str], name: str | int) -> int:
    wanted = str(name).lower().replace("_", " ").strip()
    found = [
        n for n in curves if (n + 1 == name if isinstance(name, int) else headings[n] == wanted)
    ]
    if isinstance(name, str) and not found:  # a Cary writes a sample's name over its axis
        over_axis = rf"{re.escape(wanted)} wave(length|number)\b"
        found = [n for n in curves if re.match(over_axis, headings[n - 1])]
    if len(found) != 1:
        listed = ", ".join(f"{n + 1} {files.excerpt(headings[n])}" for n in curves[:12])
        raise InputError(f"column = {name!r} is not one of its curves, which are {listed}.")
    return found[0]


def _unit(heading: str, values: Reals) -> str:
    stated = (name for name, pattern in _UNITS.items() if re.search(pattern, heading))
    middle = np.median(values)
    guessed = (name for name, (low, high) in _RANGES.items() if low < middle < high)
    if (unit := next(stated, None) or next(guessed, None)) is None:
        raise InputError('its first column has no known unit. Head it "nm", "eV" or "cm-1".')
    return unit
