"""A table of particles' sizes, as ImageJ or a spreadsheet saves it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.tables.headings import Heading, Unit, plain, unit_of
from qpcm_chem.tables.sheets import read_sheets
from qpcm_chem.tables.statistics import are_bins, is_numbering, statistic_lines, without_labelled
from qpcm_chem.tables.table import Table, as_numbers, cell, find_tables

_SIZE = "diam(eter)?|length|width|feret|major|minor|size|edge|side"
_NO_SIZE = {
    "area": "an area", "angle": "an angle", "radius|^r$": "a radius", "volume": "a volume",
    "perim(eter)?": "a perimeter", "aspect|ar": "a ratio", "counts?": "a count",
}  # fmt: skip
_WEIGHT = (
    r"(counts?|freq\w*|number|n|fraction|weight|percent\w*)(\W*percent)?\W*"
    r"|(intensity|volume)\W*percent\W*"
)
_OF_A_ROD = (("major", "minor"), ("length", "width"), ("length", "diameter"))


class SizeTable(NamedTuple):
    """The sizes in nm, with a row for each particle."""

    sizes: Reals
    lines: list[int]  # of the file
    columns: list[str]  # the headings that were taken, or their numbers
    units: list[str]  # that they were in


def read_size_table(
    path: Path, count: int, columns: Sequence[str | int] | None, *, is_long: bool
) -> SizeTable:
    """Return `count` sizes of each particle. One that `is_long` has a length, and then a width."""
    written = _whole_table(path)
    if not (table := replace(written, rows=without_labelled(written.rows))).rows:
        raise InputError("it holds only statistics. Give a row for each particle.")
    if columns is None:
        named = _by_usual_headings(table.headings, count, is_long)
    else:
        named = [table.named(x, "columns") for x in columns]
    chosen = _only_columns(table, count) if named is None else named
    if len(set(chosen)) != count:
        raise _unclear(table, count)
    filled = {n: [row[x] for x in chosen] for n, row in written.rows if any(row[x] for x in chosen)}
    particles = filled.keys() - statistic_lines(filled)
    if not (table := replace(table, rows=[x for x in table.rows if x[0] in particles])).rows:
        raise InputError("those columns have no sizes in them.")
    _require_single_particles(table, chosen, are_named=named is not None)
    sizes, lines = table.numbers(chosen), [n for n, _ in table.rows]
    if len(bad := np.argwhere(~(sizes > 0))):
        n, index = lines[bad[0, 0]], bad[0, 1]
        raise InputError(f"line {n} has {files.excerpt(filled[n][index])} in the place of a size.")
    if skipped := sorted(filled.keys() - set(lines)):
        listed = ", ".join(map(str, skipped[:8])) + ", …" * (len(skipped) > 8)
        warn(
            "statistics_rows",
            f"These lines of {path.name} are taken as statistics, and left out: {listed}.",
        )
    units = [_units(table, x) for x in chosen]
    return SizeTable(
        sizes * np.transpose([[unit.size for unit in x] for x in units]),
        lines,
        [table.headings[x].text or str(x + 1) for x in chosen],
        list(dict.fromkeys(unit.name for x in units for unit in x)),
    )


def _whole_table(path: Path) -> Table:
    """Return the table with all its batches and statistics, in rows of one width."""
    sheets = {x.name: tables for x in read_sheets(path) if (tables := find_tables(x.lines, 1))}
    if not sheets:
        raise InputError("it has no rows of plain numbers. A unit belongs in the heading.")
    if len(long := [name for name, x in sheets.items() if any(len(y.rows) > 4 for y in x)]) > 1:
        listed = " and ".join(map(files.excerpt, long[:2]))
        raise InputError(f"its sheets {listed} both hold a table. Save one as a file of its own.")
    tables = sheets[next(iter(long or sheets))]
    longest = max(tables, key=lambda x: len(x.rows))
    batches = [
        x for x in tables if x.numeric == longest.numeric or (len(x.rows) > 4 and not x.numeric[0])
    ]
    table = next(
        (x for x in batches if any(y.text for y in x.headings) or len(x.rows) > 4), batches[0]
    )
    width, repeated = len(table.headings), {plain(x.text) for x in table.headings}
    rows = [x for x in table.rows + table.later if set(map(plain, x[1])) | {""} != repeated | {""}]
    for n, row in rows:
        if any(row[width:]):
            raise InputError(f"line {n} has more cells than the other rows. Check its delimiters.")
    return replace(table, rows=[(n, [cell(row, x) for x in range(width)]) for n, row in rows])


def _by_usual_headings(headings: list[Heading], count: int, is_long: bool) -> list[int] | None:
    found = [x.name for x in headings]
    for names in _OF_A_ROD * is_long + (("diameter",),) * (count == 1):
        # Beside a height, ImageJ's width is that of a bounding box.
        if all(found.count(x) == 1 for x in names) and not ("width" in names and "height" in found):
            return list(map(found.index, names))
    return None


def _only_columns(table: Table, count: int) -> list[int]:
    """Return the columns of numbers, without one that numbers the rows."""
    first, *others = columns = table.numeric
    if len(columns) > count and _numbers_rows(table, first):
        columns = others
    if len(columns) != count or any(_no_size(table.headings[x]) for x in columns):
        raise _unclear(table, count)
    return columns


def _numbers_rows(table: Table, column: int) -> bool:
    """Tell whether a column counts the rows from 0 or 1, or is headed and filled as their IDs."""
    (values,) = as_numbers([texts := [row[column] for _, row in table.rows]])
    is_dense = len(set(values)) == len(values) > max(np.ptp(values) / 2, 4) and not any(values % 1)
    return is_numbering(texts) or (
        is_dense and table.headings[column].has("id|no?|nr|number|index")
    )


def _unclear(table: Table, count: int) -> InputError:
    for column in table.numeric if count == 2 and len(table.rows) % 2 == 0 else ():
        (values,) = as_numbers([[row[column] for _, row in table.rows]])
        is_longer = values[::2] > values[1::2]
        if table.headings[column].has(_SIZE) and len(values) > 9 and len(set(is_longer)) == 1:
            return InputError(
                f"the rows of its column {table.listed([column])} alternate between long and "
                "short, as if each particle had two. Give each one row, with two columns."
            )
    return InputError(
        "it is not clear which of its columns hold the sizes. `columns` must name "
        f"{count}, in the order of size_nm, from {table.listed(table.numeric)}."
    )


def _no_size(heading: Heading) -> str | None:
    """Say what a column holds, if that is no length of a particle."""
    if heading.unit is not None and heading.unit.dimension == "area":
        return "an area"
    found = (what for words, what in _NO_SIZE.items() if heading.has(words))
    return None if heading.has(_SIZE) else next(found, None)


def _require_single_particles(table: Table, chosen: list[int], *, are_named: bool) -> None:
    """Refuse a histogram, and one column whose decimal commas look like two columns."""
    values = as_numbers([row for _, row in table.rows])
    first = values[np.isfinite(values[:, chosen[0]]), chosen[0]]
    is_binned = are_bins(first)
    for n, heading in enumerate(table.headings):
        column = values[np.isfinite(values[:, n]), n]
        if len(set(column)) < 2 or (_numbers_rows(table, n) and not (is_binned and n)):
            continue
        if n in chosen:  # a made-up series of sizes rises or falls, where counts do both
            turns = (np.diff(column) > 0).any() and (np.diff(column) < 0).any()
            is_weight = not are_named and turns and is_binned
        else:
            is_headed = bool(re.fullmatch(_WEIGHT, plain(heading.text)))
            is_weight = (is_binned or is_headed) and 2 * len(column) > len(first)
        if is_weight:
            remedy = "name it in `columns`" if n in chosen else "delete it"
            raise InputError(
                f"its column {table.listed([n])} makes it a histogram. Give a table with a row for "
                f"each particle, or else relative_spread. If that column counts nothing, {remedy}."
            )
    is_bare = [x.text for x in table.headings] == ["", ""] and chosen == [0]
    if is_bare and all("".join(x).isdecimal() for _, x in table.rows):
        raise InputError("its commas may be decimal marks. Give each column a heading.")


def _units(table: Table, column: int) -> list[Unit]:
    """Return each row's unit: that of the heading, or of the next column of units, or else nm."""
    heading, named = table.headings[column], f"its column {table.listed([column])}"
    if what := _no_size(heading):
        raise InputError(
            f"{named} holds {what}, and size_nm needs a full length. Add a column with that, such "
            "as a sphere's diameter 2√(area/π), and name it in `columns`."
        )
    found = [heading.unit or unit_of("px" if heading.has("px|pixels?") else "nm")] * len(table.rows)
    of_units = [x for x, other in enumerate(table.headings) if other.has("units?|einheit")]
    if heading.unit is None and (of_units := [x for x in of_units if x not in table.numeric]):
        source = next((x for x in of_units if x > column), of_units[-1])
        stated = [row[source] for _, row in table.rows if row[source]]  # one may stand for all
        found = [unit_of(row[source] or cell(stated, 0) or "nm") for _, row in table.rows]
    if any(x and x.dimension == "pixel" for x in found):
        raise InputError(f"{named} is in pixels. Set the image's scale first.")
    if len(units := [x for x in found if x and x.dimension == "length"]) < len(found):
        raise InputError(f"the unit of {named} is no length. Give it in nm.")
    return units
