"""Tables of optical constants, as databases, other programs and spreadsheets write them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qpcm_chem import files
from qpcm_chem.errors import InputError
from qpcm_chem.material import headers
from qpcm_chem.material.tabulated import PAIRS, TO_EV, Series

_COMMENT = "#%!/"
_SPACE = " "
_DELIMITERS = (";", ",", "\t", "|", _SPACE)
_YAML_COLUMNS = {"tabulated nk": ["n", "k"], "tabulated n": ["n"], "tabulated k": ["k"]}


@dataclass
class _Block:
    """Rows of numbers with their line numbers, and the text lines above them."""

    above: list[tuple[int, str]]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_table(path: Path, columns: Sequence[str] | None) -> tuple[Series, str]:
    """The table's series, and a sentence on how it was understood."""
    text = files.read_text(path)
    if path.suffix.lower() in (".yml", ".yaml"):
        if columns is not None:
            raise InputError("a refractiveindex.info file names its own columns. Remove `columns`.")
        return _complete(_read_yaml(text)), "read as refractiveindex.info: wavelength_um, n, k"
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    delimiter = _delimiter([line for _, line in lines])
    blocks = _blocks(lines, delimiter)
    if not blocks:
        raise InputError("there are no rows of numbers in it.")
    _require_one_decimal_mark(blocks)
    named = [(block, _header(block, delimiter)) for block in blocks]
    while len(named) > 1 and named[0][1] is None and len(named[0][0].rows) == 1 and named[1][1]:
        named.pop(0)  # a title row that happens to hold numbers
    for block, meanings in named[1:]:
        if meanings is None or columns is not None:
            n, line = block.above[0]
            raise InputError(f"line {n}: expected a row of numbers, found {files.excerpt(line)}.")
    origin = "from the header"
    if columns is not None:
        origin, named = "as given", [(named[0][0], headers.checked(columns))]
    elif named[0][1] is None and _is_tdplas(path, blocks[0]):
        origin, named = "TDPlas's eps.inp", [(blocks[0], ["energy_hartree", "eps_re", "eps_im"])]
    series: Series = {}
    for block, meanings in named:
        if meanings is None:
            raise InputError(f"no header gives the columns and their unit. {headers.ASK}.")
        found = _series(block, meanings)
        if series.keys() & found.keys():
            raise InputError(f"line {block.rows[0][0]}: a second table starts here. Keep one.")
        series |= found
        if origin == "from the header" and max(e.max() for e, _ in found.values()) < 0.05:
            raise InputError(f"as headed, every row lies below 0.05 eV. {headers.ASK}.")
    read_as = " then ".join(", ".join(meanings or []) for _, meanings in named)
    return _complete(series), f"read as {read_as} ({origin})"


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACE:
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter))]
    except csv.Error:
        return [line]


def _number(cell: str) -> float | None:
    return files.parse_number(cell.replace(",", "."))


def _is_comment(line: str) -> bool:
    """A spreadsheet's #DIV/0! is a damaged value, not a comment."""
    line = line.lstrip(' \t"')
    return line[:1] in _COMMENT and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _numbers_in(line: str, delimiter: str) -> int:
    """How many numbers a data row has; 0 for any other line."""
    if _is_comment(line):
        return 0
    cells = [cell for cell in _cells(line, delimiter) if cell]
    count = sum(_number(cell) is not None for cell in cells)
    return count if count >= 2 and 2 * count >= len(cells) else 0


def _delimiter(lines: list[str]) -> str:
    sample = lines[:: max(1, len(lines) // 200)]

    def score(delimiter: str) -> tuple[int, int]:
        counts = [(_numbers_in(line, delimiter), line) for line in sample]
        clean = sum(n == len([c for c in _cells(line, delimiter) if c]) for n, line in counts)
        return clean, sum(n > 0 for n, _ in counts)

    return max(_DELIMITERS, key=score)


def _blocks(lines: list[tuple[int, str]], delimiter: str) -> list[_Block]:
    blocks: list[_Block] = []
    above: list[tuple[int, str]] = []
    for n, line in lines:
        if not _numbers_in(line, delimiter):
            if blocks and len(blocks[-1].rows) > 1 and re.match(r'\s*"?[-+]?[.,]?\d', line):
                raise InputError(f"line {n}: the row {files.excerpt(line)} is incomplete.")
            above.append((n, line))
            continue
        block = _Block(above, [(n, _cells(line, delimiter))])
        only_comments = all(_is_comment(text) for _, text in above)
        if blocks and only_comments and _header(block, delimiter) is None:
            blocks[-1].rows += block.rows
        else:
            blocks.append(block)
        above = []
    return blocks


def _header(block: _Block, delimiter: str) -> list[str] | None:
    """The meanings from the nearest line above that gives them, with or without a row of units."""
    row = block.rows[0][1]
    width = max(i + 1 for i, cell in enumerate(row) if _number(cell) is not None)
    texts = [text.lstrip(_COMMENT + " ") for _, text in block.above[-5:]][::-1]
    candidates = []
    for i, text in enumerate(texts):
        cells = _cells(text, delimiter)
        if delimiter != _SPACE:
            candidates.append(cells)
        splits = (headers.split_spaced(text), re.split(r"\s{2,}|\t", text), text.split(","))
        candidates += [split for split in splits if len(split) == len(row)]
        if i and delimiter != _SPACE:
            units = _cells(texts[i - 1], delimiter) + [""] * len(cells)
            candidates.append([name + unit for name, unit in zip(cells, units, strict=False)])
    for cells in candidates:
        meanings = [headers.meaning(cell) for cell in cells]
        if len(meanings) >= width and headers.usable(meanings):
            return meanings
    return None


def _require_one_decimal_mark(blocks: list[_Block]) -> None:
    first: dict[str, tuple[int, str]] = {}
    for n, cells in (row for block in blocks for row in block.rows):
        for cell in cells:
            for mark in ",.":
                if mark in cell and _number(cell) is not None:
                    first.setdefault(mark, (n, cell))
    if len(first) > 1:
        (n, one), (m, other) = first.values()
        raise InputError(
            f"line {n} has {one} and line {m} has {other}. Use one decimal mark, and no "
            "thousands separator."
        )


def _is_tdplas(path: Path, block: _Block) -> bool:
    if path.suffix.lower() != ".inp" or not block.above:
        return False
    n, count = block.above[-1]
    if not count.strip().isdecimal():
        return False
    if count.strip() != str(len(block.rows)):
        raise InputError(f"line {n} announces {count.strip()} rows, but {len(block.rows)} follow.")
    return True


def _series(block: _Block, meanings: list[str]) -> Series:
    wanted = [i for i, name in enumerate(meanings) if name != headers.IGNORED]
    values = np.empty((len(block.rows), len(meanings)))
    for row, (n, cells) in zip(values, block.rows, strict=True):
        numbers = [_number(cells[i]) if i < len(cells) else None for i in wanted]
        if None in numbers or any(_number(cell) is not None for cell in cells[len(meanings) :]):
            found = files.excerpt(" ".join(cells))
            raise InputError(f"line {n}: expected {', '.join(meanings)}, but found {found}.")
        row[wanted] = numbers
    axes = [i for i in wanted if meanings[i] in TO_EV]
    # Of neighbouring axes the first serves; one after a quantity starts a table of its own.
    leading = [i for i in axes if i - 1 not in axes]
    series = {}
    for column in set(wanted) - set(axes):
        axis = max((i for i in leading if i < column), default=leading[0])
        if (bad := values[:, axis] < 1e-30).any():
            line = block.rows[bad.argmax()][0]
            raise InputError(f"line {line}: {meanings[axis]} must be positive.")
        series[meanings[column]] = TO_EV[meanings[axis]](values[:, axis]), values[:, column]
    return series


def _complete(series: Series) -> Series:
    for pair in PAIRS:
        if set(pair) <= series.keys():
            return {quantity: series[quantity] for quantity in pair}
    found = ", ".join(series) or "no table"
    raise InputError(f"it gives {found}, but n and k, or eps_re and eps_im, are both needed.")


def _read_yaml(text: str) -> Series:
    import yaml

    series: Series = {}
    try:
        entries = [(entry["type"], entry.get("data")) for entry in yaml.safe_load(text)["DATA"]]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: this is not valid YAML ({error.problem}).") from None
    except (yaml.YAMLError, KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("it has no DATA list, as refractiveindex.info's files have.") from None
    for kind, data in entries:
        if not (isinstance(kind, str) and kind in _YAML_COLUMNS and isinstance(data, str)):
            raise InputError(
                "only tabulated data can be read from a file. For a formula, give the entry's "
                'name instead, such as name = "Au/Johnson".'
            )
        rows = [line.split() for line in data.split("\n") if line.strip()]
        if rows:
            before = text[: max(text.find(data.strip().split("\n")[0]), 0)]
            block = _Block([], list(enumerate(rows, before.count("\n") + 1)))
            series |= _series(block, ["wavelength_um", *_YAML_COLUMNS[kind]])
    return series
