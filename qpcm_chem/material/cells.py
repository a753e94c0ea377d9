"""Splitting the lines of a table into cells, as people and spreadsheets write them."""

import csv
import re

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError

Line = tuple[int, str]
Row = tuple[int, list[str]]  # with its line number

COMMENT = "#%!/"
SPACE = " "
_DELIMITERS = (";", ",", "\t", "|", SPACE)
_SIZE = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
COMPLEX = re.compile(rf"\(?([-+−]?{_SIZE})\+?([-+−]{_SIZE})\*?(?:im|[ijI])\)?")
SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) *([-+−]) *({_SIZE}) ?(\*?(?:im|[ijI]))\b")


def number(cell: str) -> float | None:
    return files.parse_number(cell.replace(",", "."))


def written_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACE:
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter))]
    except csv.Error:
        return [line]


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, with a complex one such as 1+2i as two."""
    cells: list[str] = []
    for cell in written_cells(line, delimiter):
        found = COMPLEX.fullmatch(cell)
        cells += found.groups() if found else [cell]
    return cells


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment. A spreadsheet's #DIV/0! is a damaged value, and not one."""
    line = line.lstrip(' \t"')
    return line[:1] in COMMENT and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def numbers_in(line: str, delimiter: str) -> int:
    """Return how many numbers a data row has, or 0 for any other line."""
    if is_comment(line):
        return 0
    cells = [cell for cell in split_cells(line, delimiter) if cell]
    count = sum(number(cell) is not None for cell in cells)
    return count if count >= 2 and 2 * count >= len(cells) else 0


def likeliest_delimiter(lines: list[str]) -> str:
    sample = lines[:: max(1, len(lines) // 200)]

    def score(delimiter: str) -> tuple[int, int]:
        counts = [(numbers_in(line, delimiter), line) for line in sample]
        clean = sum(n == len([c for c in split_cells(line, delimiter) if c]) for n, line in counts)
        return clean, sum(n > 0 for n, _ in counts)

    return max(_DELIMITERS, key=score)


def require_one_decimal_mark(rows: list[Row]) -> None:
    first: dict[str, tuple[int, str]] = {}
    for n, cells in rows:
        for cell in cells:
            for mark in ",.":
                if mark in cell and number(cell) is not None:
                    first.setdefault(mark, (n, cell))
    if len(first) > 1:
        (n, one), (m, other) = first.values()
        raise InputError(
            f"line {n} has {one} and line {m} has {other}. Use one decimal mark, and no "
            "thousands separator."
        )
