"""A table of particles' sizes, as ImageJ or a spreadsheet saves it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.material import cells
from qpcm_chem.material.cells import Line, Row
from qpcm_chem.sample.table_statistics import (
    are_bins,
    as_numbers,
    is_numbering,
    statistic_lines,
    without_labelled,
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
    headings, written = _table(lines)
    if not (rows := without_labelled(written)):
        raise InputError("it holds only statistics. Give a row for each particle.")
    named = (
        _by_usual_headings(headings, count, is_long)
        if columns is None
        else [_named(headings, x) for x in columns]
    )
    chosen = _guessed(headings, rows, count) if named is None else named
    if len(set(chosen)) != count:
        raise InputError(f"columns must name {count} of its columns, one for each size in size_nm.")
    filled = {n: [row[x] for x in chosen] for n, row in written if any(row[x] for x in chosen)}
    statistics = statistic_lines(filled)
    if not (rows := [(n, row) for n, row in rows if n in filled and n not in statistics]):
        raise InputError("those columns have no sizes in them.")
    own = [(n, filled[n]) for n, _ in rows]
    cells.require_one_decimal_mark(own)
    _require_single_particles(headings, rows, chosen, are_named=named is not None)
    for n, row in own:
        for cell in row:
            if not 0 < (cells.number(cell) or 0) < np.inf:
                raise InputError(f"line {n} has {files.excerpt(cell)} in the place of a size.")
    if skipped := sorted(filled.keys() - dict(own)):
        listed = ", ".join(map(str, skipped[:8])) + ", …" * (len(skipped) > 8)
        warn(f"These lines of {path.name} are taken as statistics, and left out: {listed}.")
    sizes = as_numbers(row for _, row in own) * [_unit(headings[x]) for x in chosen]
    return SizeTable(sizes, [n for n, _ in own], [headings[x] or str(x + 1) for x in chosen])


def _table(lines: list[Line]) -> tuple[list[str], list[Row]]:
    """Return the headings and the rows of numbers, all of one width."""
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
    first = _after_notes([row for _, row in split[:last]], first)
    rows = []
    for (n, line), (_, row) in zip(lines[first:last], split[first:last], strict=True):
        if cells.is_comment(line) or row == split[first - 1][1] * bool(first):
            continue
        if any(row[width:]):
            raise InputError(f"line {n} has more cells than the other rows. Check its delimiters.")
        rows.append((n, (row + [""] * width)[:width]))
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


def _after_notes(rows: list[list[str]], first: int) -> int:
    """Return where the table starts, if its headings stand under notes such as "Voltage, 80"."""
    start = next((n for n, row in enumerate(rows) if _has_number(row[:1])), first)
    if start <= first or len(rows) - start <= start - first:
        return first
    above = rows[start - 1]
    return start if sum(map(bool, above)) > 1 and not _has_number(above) else first


def _require_single_particles(
    headings: list[str], rows: list[Row], chosen: list[int], *, are_named: bool
) -> None:
    """Refuse a histogram, and one column whose decimal commas look like two columns."""
    values = as_numbers(row for _, row in rows)
    first = values[np.isfinite(values[:, chosen[0]]), chosen[0]]
    is_binned = are_bins(first)
    for n, heading in enumerate(headings):
        column = values[np.isfinite(values[:, n]), n]
        if len(set(column)) < 2 or is_numbering([row[n] for _, row in rows]):
            continue
        if n in chosen:  # a made-up series of sizes rises or falls, where counts do both
            turns = (np.diff(column) > 0).any() and (np.diff(column) < 0).any()
            is_weight = not are_named and turns and is_binned
        else:
            is_beside_bins = is_binned and 2 * len(column) > len(first)
            is_weight = is_beside_bins or bool(re.fullmatch(_WEIGHT, heading.lower()))
        if is_weight:
            name = files.excerpt(heading) if heading else n + 1
            remedy = "name it in `columns`" if n in chosen else "delete it"
            raise InputError(
                f"its column {name} makes it a histogram. Give a table with a row for each "
                f"particle, or else relative_spread. If that column counts nothing, {remedy}."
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


def _by_usual_headings(headings: list[str], count: int, is_long: bool) -> list[int] | None:
    plain = list(map(_plain, headings))
    for names in _OF_A_ROD * is_long + (("diameter",),) * (count == 1):
        # Beside a height, ImageJ's width is that of a bounding box.
        if all(plain.count(x) == 1 for x in names) and not ("width" in names and "height" in plain):
            return list(map(plain.index, names))
    return None


def _guessed(headings: list[str], rows: list[Row], count: int) -> list[int]:
    """Return the columns of numbers, if there are just as many as there are sizes."""
    values = as_numbers(row for _, row in rows)
    filled = np.flatnonzero(np.isfinite(values).mean(axis=0) > 0.5).tolist()
    if len(filled) > count and is_numbering([row[filled[0]] for _, row in rows]):
        filled = filled[1:]  # without the rows' own numbers
    if len(filled) != count or any(
        re.match("area|angle|radius|perim|count|aspect", _plain(headings[x])) for x in filled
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
