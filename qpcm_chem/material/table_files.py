"""Tables of optical constants, as databases, other programs and spreadsheets write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.material import headers
from qpcm_chem.material.cells import (
    COMMENT,
    COMPLEX,
    SPACE,
    SPACED_COMPLEX,
    Line,
    Row,
    is_comment,
    likeliest_delimiter,
    number,
    numbers_in,
    require_one_decimal_mark,
    split_cells,
    written_cells,
)
from qpcm_chem.material.database import read_yaml
from qpcm_chem.material.layouts import known_layout
from qpcm_chem.material.rows import complete, to_series
from qpcm_chem.material.tabulated import Series


@dataclass
class _Block:
    """Rows of numbers with their line numbers, and the text lines above them."""

    above: list[Line]
    rows: list[Row]
    complex_columns: list[int]  # as they were written, before each became two cells


def read_table(path: Path, columns: Sequence[str] | None) -> tuple[Series, str]:
    """Return the table's series, and a sentence on how it was understood."""
    text = files.read_text(path)
    if path.suffix.lower() in (".yml", ".yaml"):
        if columns is not None:
            raise InputError("a refractiveindex.info file names its own columns. Remove `columns`.")
        return read_yaml(text), "read as refractiveindex.info: wavelength_um, n, k"
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    if layout := known_layout(path, lines):
        origin = layout.origin
        tables = [(layout.rows, layout.meanings if columns is None else headers.checked(columns))]
    else:
        tables, origin = _headed_tables(lines, columns), "from the header"
    if not all(rows for rows, _ in tables):
        raise InputError("there are no rows of numbers in it.")
    require_one_decimal_mark([row for rows, _ in tables for row in rows])
    series: Series = {}
    for rows, meanings in tables:
        found = to_series(rows, meanings)
        if series.keys() & found.keys():
            raise InputError(f"line {rows[0][0]}: a second table starts here. Keep one.")
        series |= found
        if columns is None and max(energies.max() for energies, _ in found.values()) < 0.05:
            raise InputError(f"as headed, every row lies below 0.05 eV. {headers.ASK}.")
    read_as = " then ".join(", ".join(meanings) for _, meanings in tables)
    # A column of numbers whose heading was not understood may well be k.
    doubtful = columns is None and any(
        name == headers.IGNORED and number(cell) is not None
        for rows, meanings in tables
        for name, cell in zip(meanings, rows[0][1], strict=False)
    )
    whole = complete(series, may_be_clear=not doubtful)
    read_as += ", with no loss" * (len(series) == 1)
    return whole, f"read as {read_as} ({origin if columns is None else 'as given'})"


def _headed_tables(
    lines: list[Line], columns: Sequence[str] | None
) -> list[tuple[list[Row], list[str]]]:
    """Return one table, or one for n and one for k, each with the meanings of its columns."""
    lines = [(n, SPACED_COMPLEX.sub(r"\1\2\3", line)) for n, line in lines]
    delimiter = likeliest_delimiter([line for _, line in lines])
    named = [(block, _header(block, delimiter)) for block in _blocks(lines, delimiter)]
    if not named:
        raise InputError("there are no rows of numbers in it.")
    while len(named) > 1 and named[0][1] is None and len(named[0][0].rows) == 1 and named[1][1]:
        named.pop(0)  # a title row that happens to hold numbers
    for block, meanings in named[1:]:
        if meanings is None or columns is not None:
            n, line = block.above[0]
            raise InputError(f"line {n}: expected a row of numbers, found {files.excerpt(line)}.")
    block, meanings = named[0]
    if columns is not None:
        given = headers.checked(columns)
        headers.require_same_signs(given, _headings(block, delimiter))
        return [(block.rows, given)]
    if meanings is None:
        raise InputError(f"no header gives the columns and their unit. {headers.ASK}.")
    return [(block.rows, meanings or []) for block, meanings in named]


def _blocks(lines: list[Line], delimiter: str) -> list[_Block]:
    blocks: list[_Block] = []
    above: list[Line] = []
    for n, line in lines:
        if not numbers_in(line, delimiter):
            if blocks and len(blocks[-1].rows) > 1 and re.match(r'\s*"?[-+]?[.,]?\d', line):
                raise InputError(f"line {n}: the row {files.excerpt(line)} is incomplete.")
            above.append((n, line))
            continue
        written = enumerate(written_cells(line, delimiter))
        complex_columns = [i for i, cell in written if COMPLEX.fullmatch(cell)]
        block = _Block(above, [(n, split_cells(line, delimiter))], complex_columns)
        only_comments = all(is_comment(text) for _, text in above)
        if blocks and only_comments and _header(block, delimiter) is None:
            blocks[-1].rows += block.rows
        else:
            blocks.append(block)
        above = []
    return blocks


def _header(block: _Block, delimiter: str) -> list[str] | None:
    return next(filter(headers.usable, _headings(block, delimiter)), None)


def _headings(block: _Block, delimiter: str) -> Iterator[list[str]]:
    """Yield the meanings that each line above a block may give to its columns, nearest first.

    Each line is tried with and without a row of units.
    """
    row = block.rows[0][1]
    width = max(i + 1 for i, cell in enumerate(row) if number(cell) is not None)
    written = len(row) - len(block.complex_columns)
    texts = [text.lstrip(COMMENT + " ") for _, text in block.above[-5:]][::-1]
    candidates = []
    for i, text in enumerate(texts):
        cells = written_cells(text, delimiter)
        if delimiter != SPACE:
            candidates.append(cells)
        splits = (headers.split_spaced(text), re.split(r"\s{2,}|\t", text), text.split(","))
        candidates += [split for split in splits if len(split) == written]
        if i and delimiter != SPACE:
            units = written_cells(texts[i - 1], delimiter) + [""] * len(cells)
            candidates.append([name + unit for name, unit in zip(cells, units, strict=False)])
    for cells in candidates:
        meanings = []
        for i, cell in enumerate(cells):
            two = i in block.complex_columns
            meanings += headers.complex_meanings(cell) if two else [headers.meaning(cell)]
        if len(meanings) >= width:
            yield meanings
