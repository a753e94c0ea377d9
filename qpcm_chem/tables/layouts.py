"""Tables in the layouts of other programs, which say in their own way what the columns are."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.tables.axes import TO_EV
from qpcm_chem.tables.headings import Heading
from qpcm_chem.tables.quantities import IGNORED, is_usable, meaning
from qpcm_chem.tables.sheets import Line
from qpcm_chem.tables.table import Row, number, split_spaced

_SOPRA_AXES = {
    "1": "energy_ev",
    "2": "wavelength_um",
    "3": "wavenumber_per_cm",
    "4": "wavelength_nm",
}
_WOOLLAM_PAIRS = {"nk": ["n", "k"], "e1e2": ["eps_re", "eps_im"]}


class Layout(NamedTuple):
    rows: list[Row]
    meanings: list[str]
    origin: str


def known_layout(path: Path, lines: list[Line]) -> Layout | None:
    """Read a table in another program's layout, or return None if it has none that is known.

    `lines` are the file's lines that are not blank.
    """
    readers = [_ddscat, _woollam, _sopra, _sopra_on_a_grid]
    readers += [_tdplas] * (path.suffix.lower() == ".inp")
    return next(filter(None, (reader(lines) for reader in readers)), None)


def _rows(lines: list[Line]) -> list[Row]:
    """Split lines into cells. A comma parts cells only beside a decimal point or a space."""
    plain = ((n, line.replace('"', "")) for n, line in lines)
    return [(n, re.sub("," if "." in line else r",\s", " ", line).split()) for n, line in plain]


def _ddscat(lines: list[Line]) -> Layout | None:
    """Read DDSCAT's layout, or return None.

    It has a label; the columns of the wavelength, n, k, ε1 and ε2, with 0 for none; and headings.
    """
    for at, (n, line) in enumerate(lines[:2]):
        if not (found := re.match(r"\s*((?:\d[ \t,]+){4}\d)[ \t,0]*=", line.replace('"', ""))):
            continue
        places = [int(digit) for digit in re.findall(r"\d", found[1])]
        rows = _rows(lines[at + 1 :])
        headings = []
        if rows and number(rows[0][1][0]) is None:
            headings = [meaning(Heading(x)) for x in split_spaced(lines[at + 1][1])]
            rows.pop(0)
        headed = dict(enumerate(headings, 1))
        axis = headed[places[0]] if headed.get(places[0]) in TO_EV else "wavelength_um"
        meanings = [IGNORED] * max(places + [len(cells) for _, cells in rows[:1]])
        for place, name in zip(places, [axis, "n", "k", "eps_re", "eps_im"], strict=True):
            if place:
                meanings[place - 1] = f"-{name}" if headed.get(place) == f"-{name}" else name
        if not rows or not is_usable(meanings):
            raise InputError(f"line {n}: these columns name no wavelength with n and k, or with ε.")
        return Layout(rows, meanings, "DDSCAT's layout")
    return None


def _woollam(lines: list[Line]) -> Layout | None:
    """Read Woollam's layout, or return None. It has a comment, the unit, and then NK or E1E2."""
    for at, (_, line) in enumerate(lines[1:3], 1):
        if not (pair := _WOOLLAM_PAIRS.get(line.strip().lower())):
            continue
        n, unit = lines[at - 1]
        if (axis := meaning(Heading(unit))) not in TO_EV:
            raise InputError(
                f"line {n}: a Woollam table has its unit here, such as eV, nm or ANGSTROMS, and "
                f"not {files.excerpt(unit)}."
            )
        return Layout(_rows(lines[at + 1 :]), [axis, *pair], "Woollam's layout")
    return None


def _sopra(lines: list[Line]) -> Layout | None:
    """Read SOPRA's layout with keys, or return None.

    It has lines of KEY*value*, among them DATA1*number*nm*n*k*.
    """
    fields = [(n, line.strip().rstrip("*").split("*")) for n, line in lines]
    if not (rows := [(n, cells[2:]) for n, cells in fields if cells[0] == "DATA1"]):
        return None
    for n, (key, *value) in fields:
        if key == "FORMAT" and value != ["1"]:
            raise InputError(f"line {n}: of SOPRA's formats only 1, with nm, n and k, is read.")
        if key == "POINTS":
            _require_count(n, "".join(value), len(rows))
    return Layout(rows, ["wavelength_nm", "n", "k"], "SOPRA's layout")


def _sopra_on_a_grid(lines: list[Line]) -> Layout | None:
    """Read SOPRA's layout on an even grid, or return None.

    It has the unit's code, the two ends and the number of steps or rows; then n and k alone.
    """
    (n, head), *rows = _rows(lines) or [(0, [])]
    if len(head) != 4 or head[0] not in _SOPRA_AXES or not head[3].isdecimal():
        return None
    first, last = number(head[1]), number(head[2])
    if first is None or last is None or {len(cells) for _, cells in rows} != {2}:
        return None
    if head[3] != str(len(rows) - 1):
        _require_count(n, head[3], len(rows))
    grid = np.linspace(first, last, len(rows)).tolist()
    rows = [(m, [repr(x), *cells]) for x, (m, cells) in zip(grid, rows, strict=True)]
    return Layout(rows, [_SOPRA_AXES[head[0]], "n", "k"], "SOPRA's layout")


def _tdplas(lines: list[Line]) -> Layout | None:
    """Read TDPlas's eps.inp, or return None. It has a count, then hartree, Re ε and Im ε."""
    lines = [(n, line) for n, line in lines if line.lstrip()[0] not in "#!"]
    if len(lines) < 2 or not lines[0][1].strip().isdecimal():
        return None
    rows = _rows(lines[1:])
    if len(rows[0][1]) < 3 or number(rows[0][1][0]) is None:
        return None
    _require_count(lines[0][0], lines[0][1].strip(), len(rows))
    return Layout(rows, ["energy_hartree", "eps_re", "eps_im"], "TDPlas's eps.inp")


def _require_count(line: int, announced: str, rows: int) -> None:
    if announced != str(rows):
        raise InputError(f"line {line} announces {announced[:20]} rows, but {rows} follow.")
