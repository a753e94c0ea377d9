"""Tables of optical constants, as databases, other programs and spreadsheets write them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.tables.axes import TO_EV, axis_of
from qpcm_chem.tables.layouts import known_layout
from qpcm_chem.tables.quantities import IGNORED, PAIRS, complex_meanings, is_usable, meaning
from qpcm_chem.tables.sheets import Line, read_sheets
from qpcm_chem.tables.table import COMPLEX, Row, Table, cell, find_tables, number

# For each quantity of a pair: energies in eV, and its values there.
Series = dict[str, tuple[Reals, Reals]]
_Block = tuple[list[Row], list[str]]  # rows, and the meanings of their columns

_NAMES = (*TO_EV, *PAIRS[0], *PAIRS[1], IGNORED)
_ASK = (
    'Say what the columns are with the key `columns`, such as columns = ["energy_ev", "n", "k"] '
    'or, for plasmonX, ["energy_ev", "eps_re", "eps_im"]. The names are ' + ", ".join(_NAMES)
)


def read_optical_table(path: Path, columns: Sequence[str] | None) -> tuple[Series, str]:
    """Return the table's series, and a sentence on how it was understood."""
    given, sheets = None if columns is None else _checked(columns), read_sheets(path)
    if layout := known_layout(path, sheets[0].lines):
        blocks, origin = [(layout.rows, given or layout.meanings)], layout.origin
    else:
        blocks, origin = _headed_blocks([x.lines for x in sheets], given), "from the header"
    series: Series = {}
    for rows, meanings in blocks:
        found = to_series(rows, meanings)
        if series.keys() & found.keys():
            raise InputError(f"line {rows[0][0]}: a second table starts here. Keep one.")
        series |= found
        if given is None and max(energies.max() for energies, _ in found.values()) < 0.05:
            raise InputError(f"as headed, every row lies below 0.05 eV. {_ASK}.")
    # A column of numbers whose heading was not understood may well be k.
    is_doubtful = given is None and any(
        name == IGNORED and number(text) is not None
        for rows, meanings in blocks
        for name, text in zip(meanings, rows[0][1], strict=False)
    )
    read_as = " then ".join(", ".join(x) for _, x in blocks) + ", with no loss" * (len(series) == 1)
    whole = complete(series, may_be_clear=not is_doubtful)
    return whole, f"read as {read_as} ({origin if given is None else 'as given'})"


def to_series(rows: list[Row], meanings: list[str]) -> Series:
    if not rows:
        raise InputError("there are no rows of numbers in it.")
    wanted = [i for i, name in enumerate(meanings) if name != IGNORED]
    for n, row in rows:
        if not all(cell(row, x) for x in wanted) or any(map(number, row[len(meanings) :])):
            found = files.excerpt(" ".join(row))
            raise InputError(f"line {n}: expected {', '.join(meanings)}, but found {found}.")
    values = dict(zip(wanted, Table([], rows).numbers(wanted).T, strict=True))
    axes, series = [x for x in wanted if meanings[x] in TO_EV], {}
    for column in set(wanted) - set(axes):
        axis, name = axis_of(column, axes), meanings[column]
        if (bad := values[axis] < 1e-30).any():
            raise InputError(f"line {rows[bad.argmax()][0]}: {meanings[axis]} must be positive.")
        energies = TO_EV[meanings[axis]](values[axis])
        series[name.lstrip("-")] = energies, -values[column] if name[0] == "-" else values[column]
    return series


def complete(series: Series, *, may_be_clear: bool) -> Series:
    """Return one whole pair of quantities. If `may_be_clear`, n or Re ε alone has no loss."""
    for pair in PAIRS:
        if set(pair) <= series.keys():
            return {quantity: series[quantity] for quantity in pair}
    found = ", ".join(series) or "no table"
    lacking = f"it gives {found}, but n and k, or eps_re and eps_im, are both needed"
    for real, loss in PAIRS:
        if series.keys() != {real}:
            continue
        if not may_be_clear:
            raise InputError(f"{lacking}. Name its other columns with `columns`, or ignore them.")
        energies, values = series[real]
        values = values[np.argsort(energies)]
        # Without loss, the index is above 1 and rises with the energy.
        if values.min() < 1 or (values < 0.97 * np.maximum.accumulate(values)).any():
            raise InputError(f"{lacking}, since its values are those of a material that absorbs.")
        return {real: series[real], loss: (energies, 0 * values)}
    raise InputError(f"{lacking}.")


def _checked(columns: Sequence[str]) -> list[str]:
    if isinstance(columns, str) or not isinstance(columns, Sequence):
        raise InputError('columns must be a list, such as ["energy_ev", "n", "k"].')
    known = (*_NAMES, "-k", "-eps_re", "-eps_im")
    names = [checks.choice("An entry of columns", name, known) for name in columns]
    if not is_usable(names) or not {"n", "eps_re", "-eps_re"} & set(names):
        raise InputError(
            "columns must name an energy or wavelength, and n, k or eps_re, eps_im. A clear "
            "dielectric needs no k."
        )
    return names


def _headed_blocks(sheets: list[list[Line]], given: list[str] | None) -> list[_Block]:
    """Return one table, or one for n and one for k."""
    tables = [table for lines in sheets for table in find_tables(lines, 2)]
    while len(tables) > 1 and len(tables[0].rows) == 1 and not is_usable(_block(tables[0])[1]):
        tables.pop(0)  # a title that happens to hold numbers
    blocks = list(map(_block, tables)) or [([], [])]
    for table, (_, meanings) in list(zip(tables, blocks, strict=False))[1:]:
        if given is not None or not is_usable(meanings):
            n, line = table.above
            raise InputError(f"line {n}: expected a row of numbers, found {files.excerpt(line)}.")
    rows, headed = blocks[0]
    if given is None:
        if rows and not is_usable(headed):
            listed = tables[0].listed(tables[0].numeric)
            raise InputError(
                f"no header gives the meaning and unit of its columns {listed}. {_ASK}."
            )
        return blocks
    if ("eps_re", "-eps_re") in zip(given, headed, strict=False):  # the loss shows its own sign
        raise InputError(
            f"the heading of column {headed.index('-eps_re') + 1} has a minus sign. Write "
            '"-eps_re" in `columns`, or remove the sign from the file if it is wrong.'
        )
    return [(rows, given)]


def _block(table: Table) -> _Block:
    """Return a table's rows and meanings, with each complex column as two."""

    def parts(text: str) -> Sequence[str]:
        return found.groups() if (found := COMPLEX.fullmatch(text)) else [text]

    meanings = []
    for column, heading in enumerate(table.headings):
        is_complex = len(parts(cell(table.rows[0][1], column))) > 1
        meanings += complex_meanings(heading) if is_complex else [meaning(heading)]
    return [(n, [x for text in row for x in parts(text)]) for n, row in table.rows], meanings
