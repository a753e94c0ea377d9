"""Finding the tables among a sheet's lines: their delimiter, their rows and their headings."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.tables.axes import AXIS, stated_axis
from qpcm_chem.tables.headings import Heading, unit_of
from qpcm_chem.tables.sheets import Line

Row = tuple[int, list[str]]  # with its line's number

_SIZE = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
COMPLEX = re.compile(rf"\(?([-+−]?{_SIZE})\+?([-+−]{_SIZE})\*?(?:im|[ijI])\)?")
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([-+−]) *({_SIZE}) ?(\*?(?:im|[ijI]))\b")
_COMMENT = re.compile(r'[ \t"]*(?!#N/A|#[A-Z/0]+[!?])[#%!/]+ *')
# What stands where a number was meant, and so is neither a heading nor a note.
_DAMAGED = re.compile(
    r"(?i)#?[a-z]{3,5}(/0)?[!?]|#?n/?a|nan|[+-]?(inf(inity)?|∞)|\?+"
    r"|(ca\.?|about|approx\.?|[~<>≈])?\s*\d[\d\W]*(nm)?"
)
_THOUSANDS = re.compile(r"-?\d{1,3}([.,'\s]\d{3}){1,4}([.,]\d{1,20})?")


@dataclass(frozen=True, eq=False)
class Table:
    """A run of rows with numbers, under one heading for each column."""

    headings: list[Heading]
    rows: list[Row]
    numeric: list[int] = field(default_factory=list)  # the columns that mostly hold numbers
    above: Line = (0, "")  # the line over the first row
    later: list[Row] = field(default_factory=list)  # down to the sheet's last row with a number

    def numbers(self, columns: Sequence[int]) -> Reals:
        """Return these columns, with NaN for an empty cell. Text in them is refused."""
        marks: dict[str, str] = {}
        rows = [(n, [cell(row, x) for x in columns]) for n, row in self.rows]
        for n, text in ((n, x) for n, row in rows for x in row if x):
            if number(text) is None and _THOUSANDS.fullmatch(text):
                raise InputError(f"line {n} has {text}. Save it with no thousands separator.")
            if number(text) is None:
                raise InputError(f"line {n} has {files.excerpt(text)} in the place of a number.")
            marks.setdefault(re.sub("[^.,]", "", text), f"line {n} has {text}")
        if {".", ","} <= marks.keys():
            raise InputError(
                f"{marks['.']} and {marks[',']}. Use one decimal mark, and no thousands separator."
            )
        return as_numbers([row for _, row in rows])

    def named(self, name: str | int, key: str, preferred: Sequence[int] = ()) -> int:
        """Return the column with this heading, or with this number from 1, as the `key` asks."""
        if not isinstance(name, str):
            return checks.integer(key, name, 1, len(self.headings)) - 1
        found = [x for x, heading in enumerate(self.headings) if heading.text == name]
        found = found or [x for x, heading in enumerate(self.headings) if heading.is_called(name)]
        if len(found := [x for x in found if x in preferred] or found) != 1:
            kind = "curves" if preferred else "columns"
            listed = self.listed(preferred or self.numeric)
            raise InputError(f"{key} has {name!r}, which is not one of its {kind}: {listed}.")
        return found[0]

    def listed(self, columns: Sequence[int]) -> str:
        """Return words such as "2 'Seeds', 3 'Rods'"."""
        names = (f"{x + 1} {files.excerpt(str(self.headings[x]))}" for x in columns[:20])
        return ", ".join(x.removesuffix(" ''") for x in names) + ", …" * (len(columns) > 20)


def number(text: str) -> float | None:
    return files.parse_number(text.replace(",", "."))


def cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def as_numbers(rows: Sequence[list[str]]) -> Reals:
    """Return rows of one width as an array, with NaN for each cell that holds no number."""
    return np.array([[number(x) for x in row] for row in rows], dtype=float)


def find_tables(lines: list[Line], fewest_columns: int) -> list[Table]:
    """Return each run of rows that has so many columns of numbers. Any text may lie around it."""
    lines = [(n, _SPACED_COMPLEX.sub(r"\1\2\3", x)) for n, x in lines]
    delimiter = _delimiter([x for _, x in lines if not _COMMENT.match(x)], fewest_columns)
    rows = [(n, [] if _COMMENT.match(x) else split(x, delimiter)) for n, x in lines]
    is_data = [
        any(map(_is_number, row)) or (len(row) == 1 and bool(_DAMAGED.fullmatch(row[0])))
        for _, row in rows
    ]
    # A comment parts two tables only if it heads an axis anew.
    counted = [i for i, (_, row) in enumerate(rows) if row or _heads_axis(lines[i][1], delimiter)]
    end, tables = max((i + 1 for i, x in enumerate(is_data) if x), default=0), []
    for run in (list(run) for found, run in groupby(counted, is_data.__getitem__) if found):
        counts = Counter(x for i in run for x, text in enumerate(rows[i][1]) if _is_number(text))
        numeric = sorted(x for x, count in counts.items() if count >= min(12, len(run) / 2))
        run = _without_notes(run, rows, numeric, delimiter)
        if len(numeric) >= fewest_columns and run:
            width = max(int(np.median([len(rows[i][1]) for i in run])), numeric[-1] + 1)
            headings = _headings([x for _, x in lines[: run[0]]], delimiter, width)
            later = [x for x in rows[run[-1] + 1 : end] if x[1]]
            above = lines[max(run[0] - 1, 0)]
            tables.append(Table(headings, [rows[i] for i in run], numeric, above, later))
    return tables


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        cells = (x.strip() for x in next(csv.reader([line.strip(" ")], delimiter=delimiter)))
        return ["" if x == "--" else x for x in cells]  # which is Origin's empty cell
    except csv.Error:
        return [line]


def split_spaced(line: str) -> list[str]:
    """Split headings at spaces, but keep "Energy (eV)", "E eV" and "Re eps" whole."""
    headings: list[str] = []
    for word in re.findall(r"(?:[(\[][^)\]]*[)\]]|\S)+", line):
        goes_on = headings and (
            word[0] in "(["
            or re.fullmatch(r"(?i)re|im|real|imag|photon|raman|.*[-−/]", headings[-1])
            or (Heading(headings[-1]).unit is None and (word in ("/", "in") or unit_of(word)))
        )
        headings.append(f"{headings.pop()} {word}" if goes_on else word)
    return headings


def _is_number(text: str) -> bool:
    """Tell whether a cell is meant as a number, even if in a form that is refused later."""
    return number(text) is not None or bool(COMPLEX.fullmatch(text) or _THOUSANDS.fullmatch(text))


def _delimiter(lines: list[str], fewest_columns: int) -> str:
    sample = lines[:: max(1, len(lines) // 200)]
    alone = [x for x in sample if number(x.strip(' "')) is not None]
    words = [x for x in sample if x not in alone]
    # Under a heading with no comma, the commas of one column are decimal marks.
    is_decimal = "," not in "".join(alone) or (words and "," not in words[0])
    if fewest_columns == 1 and len(alone) >= len(words) and is_decimal:
        return ";"

    def score(delimiter: str) -> list[int]:
        rows = [[_is_number(x) for x in split(line, delimiter) if x] for line in sample]
        whole = sum(len(x) > 1 and all(x) for x in rows)
        most = sum(sum(x) > 1 and 2 * sum(x) >= len(x) for x in rows)
        return [whole if 4 * whole > most else 0, most, sum(map(any, rows)) * (delimiter != " ")]

    return max(";,\t| ", key=score)


def _without_notes(
    run: list[int], rows: list[Row], numeric: list[int], delimiter: str
) -> list[int]:
    """Return a run without the lines at its ends that only look like rows, as "Slit,2" does."""

    def has_text(index: int, columns: list[int]) -> bool:
        texts = filter(None, (cell(rows[index][1], x) for x in columns))
        return not all(_is_number(x) or _DAMAGED.fullmatch(x) for x in texts)

    # "601 points" and a lone count may stand right over a table.
    leading = numeric[: 2 if delimiter == " " else 1]
    while run and (has_text(run[0], leading) or len(rows[run[0]][1]) == 1 < len(numeric)):
        run = run[1:]
    while run and has_text(run[-1], numeric[:1]):
        run = run[:-1]
    return run


def _without_mark(line: str) -> str:
    return line[comment.end() :] if (comment := _COMMENT.match(line)) else line


def _heads_axis(line: str, delimiter: str) -> bool:
    words = split_spaced(_without_mark(line).replace(delimiter, " "))
    first = Heading(cell(words, 0))
    return first.text == "wl" or bool(first.is_only(f"{AXIS}|e") and stated_axis(first))


def _headings(above: list[str], delimiter: str, width: int) -> list[Heading]:
    """Return the headings: a line of names, with any line of units under it, and any titles."""
    if keyed := dict(re.findall(r"(?im)^\W*([xy])units\W+(.*\w)", "\n".join(above).lower())):
        return [Heading(keyed.get("y" if x else "x", "")) for x in range(width)]  # JASCO's
    above = [x for x in above[-5:] if re.search(r"[^\W\d_]", x)]
    headed = [i + 1 for i, x in enumerate(above) if _heads_axis(x, delimiter)]
    if headed and all(map(_COMMENT.match, above[headed[-1] :])):  # remarks under the headings
        above = above[: headed[-1]]
    lines: list[list[str]] = []  # upwards
    for line in reversed(above):
        cells = _heading_cells(line, delimiter, width)
        is_note = any(map(_is_number, cells)) or ": " in line.replace(delimiter, " ") + " "
        if lines and (is_note or not cells):
            break
        if cells:
            lines.append(cells)
    lines += [[""] * width] * 3
    names, titles = lines[:2]
    for at, title_at in ((1, 0), (0, 2)):  # Origin has a line of comments under the units
        if _are_units(lines[at], lines[at + 1]):
            units = [re.sub(r"^-$|^([^(\[].*)", r"(\1)", x).replace("()", "") for x in lines[at]]
            names, titles = list(map("{} {}".format, lines[at + 1], units)), lines[title_at]
    # A title serves the columns up to the next, as a Cary's names of samples do.
    filled = [next(filter(None, titles[x::-1]), "") for x in range(width)]
    return [Heading(name.strip(), title) for name, title in zip(names, filled, strict=True)]


def _heading_cells(line: str, delimiter: str, width: int) -> list[str]:
    """Return a line's cell over each column, or none if it has too few or too many."""
    line = _without_mark(line)
    if delimiter != " " and len(written := split(line, delimiter)) >= min(width, 2):
        return [cell(written, x) for x in range(width)]
    spaced = split_spaced(line)
    # With spaces between the cells, a column of row numbers has no heading.
    numbered = ["", *spaced] if width > 2 else []
    for cells in (re.split(r"\s{2,}|\t", line.strip()), line.split(","), spaced, numbered):
        if len(cells) == width:
            return [x.strip(' "') for x in cells]
    return line.split() if len(line.split()) == width else []


def _are_units(cells: list[str], names: list[str]) -> bool:
    units = [x for x, text in enumerate(cells) if unit_of(text)]
    if not units or not any(names):
        return False
    is_bare = all(x in units or re.fullmatch(r"-?|[(\[].*", text) for x, text in enumerate(cells))
    return is_bare or Heading(names[units[0]]).has(AXIS)
