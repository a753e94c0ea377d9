"""A table of particles' sizes, as ImageJ or a spreadsheet saves it."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.material import cells
from qpcm_chem.material.cells import Line, Row

_STATISTIC = re.compile(
    r"(?i)(mean|average|avg|median|mode|s\.?d|sem|cv|n|std|st(d|andard)?\W*(dev\w*(\.[sp])?|error)"
    r"|(sample )?variance|min(imum)?|max(imum)?|range|sum|total|count)\W*([nµμu]m\W*)?"
)
_WEIGHT = r"(counts?|freq\w*|number|n|percent\w*|fraction|weight)\W*|(intensity|volume)\W*%\W*"
# What stands where a size was meant, and so is neither a heading nor a note.
_DAMAGED = re.compile(
    r"(?i)#?[a-z]{3,5}(/0)?[!?]|#?n/?a|nan|[+-]?(inf(inity)?|∞)|\?+"
    r"|(ca\.?|about|approx\.?|[~<>≈])?\s*\d[\d\W]*(nm)?"
)
_IN_NM = {r"[µμu]m\b|micro": 1e3, r"å|angstr": 0.1, r"\bmm\b": 1e6, r"\(m\)|\[m\]": 1e9}
_OF_A_ROD = (("major", "minor"), ("length", "width"), ("length", "diameter"))


class SizeTable(NamedTuple):
    """The sizes in nm, with a row for each particle."""

    sizes: Reals
    lines: list[int]  # of the file
    columns: list[str]  # the headings that were taken, or their numbers


def read_size_table(
    path: Path, count: int, columns: Sequence[str | int] | None, *, is_long: bool
) -> SizeTable:
    """Return `count` sizes of each particle. One that `is_long` has a length, and then a width."""
    text = enumerate(files.read_text(path).split("\n"), 1)
    lines = [(n, line.rstrip("\r")) for n, line in text if line.strip(' \t\r,;|"')]
    headings, rows = _table(lines)
    chosen = (
        _guessed(headings, rows, count, is_long)
        if columns is None
        else [_named(headings, x) for x in columns]
    )
    if len(set(chosen)) != count:
        raise InputError(f"columns must name {count} of its columns, one for each size in size_nm.")
    own = [(n, [row[x] for x in chosen]) for n, row in rows if any(row[x] for x in chosen)]
    cells.require_one_decimal_mark(own)
    _require_single_particles(headings, rows, chosen)
    for n, row in own:
        for cell in row:
            if not 0 < (cells.number(cell) or 0) < np.inf:
                raise InputError(f"line {n} has {files.excerpt(cell)} in the place of a size.")
    sizes = np.array([[cells.number(cell) for cell in row] for _, row in own], dtype=float)
    if not len(sizes):
        raise InputError("those columns have no sizes in them.")
    sizes *= [_unit(headings[x]) for x in chosen]
    return SizeTable(sizes, [n for n, _ in own], [headings[x] or str(x + 1) for x in chosen])


def _table(lines: list[Line]) -> tuple[list[str], list[Row]]:
    """Return the headings and the particles' rows, all of one width, without any statistics."""
    delimiter = _delimiter([x for x in lines if not cells.is_comment(x[1])])
    split = [(n, cells.written_cells(x.lstrip(cells.COMMENT), delimiter)) for n, x in lines]
    is_data = [
        not cells.is_comment(x) and (_has_number(row) or all(map(_DAMAGED.fullmatch, row)))
        for (_, x), (_, row) in zip(lines, split, strict=True)
    ]
    if not any(is_data):
        raise InputError("there are no rows of sizes in it.")
    last = len(split) - is_data[::-1].index(True)
    width = int(np.median([len(row) for (_, row), x in zip(split, is_data, strict=True) if x]))
    # Notes such as "Scale, 2.5" may stand above the table.
    first = next(n for n, (_, row) in enumerate(split) if is_data[n] and len(row) >= width)
    rows = []
    for (n, line), (_, row) in zip(lines[first:last], split[first:last], strict=True):
        if (
            cells.is_comment(line)
            or any(map(_STATISTIC.fullmatch, row))
            or row == split[first - 1][1] * bool(first)
        ):
            continue
        if any(row[width:]):
            raise InputError(f"line {n} has more cells than the other rows. Check its delimiters.")
        rows.append((n, (row + [""] * width)[:width]))
    # Under numbered rows, those with a word for a number are statistics in some language.
    numbered = list(takewhile(lambda x: x[1][0].isdecimal(), rows))
    is_rest = not any(cells.number(row[0]) for _, row in rows[len(numbered) :])
    if width > 1 and len(numbered) > 1 and is_rest and _is_numbering([x[0] for _, x in numbered]):
        rows = numbered
    above = [row for _, row in split[max(first - 2, 0) : first] if not _has_number(row)]
    # With spaces between the cells, a column of row numbers has no heading.
    above = [[""] * (width - len(x) == 1 and delimiter == cells.SPACE) + x for x in above]
    above = [
        x
        for x in above
        if len(x) >= width and (width == 1 or sum(map(bool, x)) > 1 or x is above[-1])
    ]
    if width == 1 and len(above) == 2 and not re.fullmatch(r"\W*\w{1,2}\W*", above[1][0]):
        above = above[1:]  # a title, and no heading over a unit
    # A dash under a heading says that the column has no unit.
    return [" ".join(x[n] for x in above if x[n] != "-").strip() for n in range(width)], rows


def _is_numbering(column: list[str]) -> bool:
    values = np.array([cells.number(x) for x in column], dtype=float)
    return bool(values[0] in (0, 1) and (np.diff(values) >= 1).all())


def _require_single_particles(headings: list[str], rows: list[Row], chosen: list[int]) -> None:
    """Refuse a histogram, and one column whose decimal commas look like two columns."""
    for n, heading in enumerate(headings):
        column = [row[n] for _, row in rows]
        varies = len(set(map(cells.number, column)) - {None}) > 1
        if n in chosen or not varies or _is_numbering(column):
            continue
        if re.fullmatch(_WEIGHT, heading.lower()):
            raise InputError(
                f"its column {files.excerpt(heading)} makes it a histogram. Give a table with a "
                "row for each particle, or else relative_spread."
            )
    if headings == ["", ""] and chosen == [0] and all("".join(x).isdecimal() for _, x in rows):
        raise InputError("its commas may be decimal marks. Give each column a heading.")


def _has_number(row: list[str]) -> bool:
    return any(cells.number(x) is not None for x in row)


def _delimiter(lines: list[Line]) -> str:
    """Return the delimiter. Under a heading of one word, a comma is a decimal mark."""
    texts = [x for _, x in lines]
    delimiter = cells.likeliest_delimiter(texts or [""])
    rows = [cells.written_cells(x, delimiter) for x in texts]
    if not any(len(x) > 1 and _has_number(x) for x in rows[len(rows) // 2 :]):
        return next((x for x in ",;\t" if texts and x in texts[-1]), ";")
    words = [x for x in rows if not _has_number(x)]
    return (
        ";"
        if delimiter == ","
        and words
        and all(len(x) == 1 for x in words)
        and max(map(len, rows)) == 2
        else delimiter
    )


def _plain(heading: str) -> str:
    """Return a heading in lower case, without its unit."""
    return re.sub(
        r"[\W_]*\b(in )?(nm|[µμu]m|å|px|pixels?)\b\W*$", "", heading.lower().replace("_", " ")
    )


def _named(headings: list[str], name: str | int) -> int:
    if isinstance(name, int):
        if not 1 <= name <= len(headings):
            raise InputError(f"it has {len(headings)} columns, and so no column {name}.")
        return name - 1
    found = [n for n, x in enumerate(headings) if x == name]
    found = found or [n for n, x in enumerate(headings) if _plain(x) == _plain(name)]
    if len(found) != 1:
        raise InputError(f"it has {len(found) or 'no'} columns named {name!r}. {_listed(headings)}")
    return found[0]


def _guessed(headings: list[str], rows: list[Row], count: int, is_long: bool) -> list[int]:
    plain = list(map(_plain, headings))
    for names in _OF_A_ROD * is_long + (("diameter",),) * (count == 1):
        # Beside a height, ImageJ's width is that of a bounding box.
        if all(plain.count(x) == 1 for x in names) and not ("width" in names and "height" in plain):
            return list(map(plain.index, names))
    values = np.array([[cells.number(x) for x in row] for _, row in rows], dtype=float)
    filled = np.flatnonzero(np.isfinite(values).mean(axis=0) > 0.5).tolist()
    if len(filled) > count and _is_numbering([row[filled[0]] for _, row in rows]):
        filled = filled[1:]  # without the rows' own numbers
    if len(filled) != count or any(
        re.match("area|angle|radius|perim|count|aspect", plain[x]) for x in filled
    ):
        raise InputError(
            f"it is not clear which of its columns hold the {count} size{'s' * (count > 1)} of "
            f"size_nm. Name them with `columns`. {_listed(headings)}"
        )
    return filled


def _listed(headings: list[str]) -> str:
    names = ", ".join(files.excerpt(x) for x in headings[:20] if x)
    return f"Its columns are {names}." if names else "It has no headings, so give numbers from 1."


def _unit(heading: str) -> float:
    words = heading.lower().replace("_", " ")
    if re.search(r"\b(px|pixels?)\b", words):
        raise InputError(f"{files.excerpt(heading)} is in pixels. Set the image's scale first.")
    return next((x for pattern, x in _IN_NM.items() if re.search(pattern, words)), 1.0)
