"""A small read-only table that prints well in a terminal and in a notebook."""

import csv
import html
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.checks import Array, read_only
from qpcm_chem.files import PathLike, staged_file

_ROWS_SHOWN = 30


class Table:
    """Named columns of equal length, with the unit in each name.

    ``table["energy_ev"]`` is an array, ``len(table)`` counts rows, iterating gives each row as
    a dict, and ``pandas.DataFrame(table.columns)`` converts it.
    """

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        self._columns = {name: read_only(values) for name, values in columns.items()}

    @property
    def columns(self) -> dict[str, Array]:
        """The columns by name, in order; each has the shape (rows,)."""
        return dict(self._columns)

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise KeyError(f"No column {name!r}. The columns are {', '.join(self._columns)}.")
        return self._columns[name]

    def __len__(self) -> int:
        return min(map(len, self._columns.values()), default=0)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Rows of plain Python values; a missing number is None."""
        for values in zip(*(column.tolist() for column in self._columns.values()), strict=True):
            yield {
                name: None if isinstance(value, float) and math.isnan(value) else value
                for name, value in zip(self._columns, values, strict=True)
            }

    def write(self, path: PathLike) -> None:
        """Write a CSV file with one header row and every digit of each number."""
        with staged_file(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(self._columns)
            writer.writerows(zip(*map(_csv_cells, self._columns.values()), strict=True))

    def __repr__(self) -> str:
        lines = self._cells()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.rjust, line, widths)) for line in lines]
        return "\n".join([*text, self._rest()]).rstrip()

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in line] for line in self._cells())
        rows = ["<tr><th>" + "</th><th>".join(head) + "</th></tr>"]
        rows += ["<tr><td>" + "</td><td>".join(line) + "</td></tr>" for line in body]
        return f"<table>{''.join(rows)}</table>{self._rest()}"

    def _cells(self) -> list[list[str]]:
        shown = Table({name: column[:_ROWS_SHOWN] for name, column in self._columns.items()})
        return [list(self._columns), *([_cell(*item) for item in row.items()] for row in shown)]

    def _rest(self) -> str:
        return f"... {len(self) - _ROWS_SHOWN} more rows" if len(self) > _ROWS_SHOWN else ""


def from_rows(rows: Sequence[Mapping[str, Any]], names: Sequence[str] = ()) -> Table:
    names = names or (list(rows[0]) if rows else [])
    return Table({n: [np.nan if row[n] is None else row[n] for row in rows] for n in names})


def _cell(name: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    if abs(value) >= 1e6:
        return f"{value:.3e}"
    decimals = 2 if name.endswith("_mev") or abs(value) >= 1e3 else 4
    return f"{value:z.{decimals}f}"


def _csv_cells(column: Array) -> list[Any]:
    if column.dtype.kind != "U":
        return column.tolist()
    # Spreadsheets evaluate text that starts like a formula.
    return [f"'{x}" if x.startswith(tuple("=+-@\t\r")) else x for x in column.tolist()]
