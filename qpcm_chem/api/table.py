"""A small read-only table that prints well in a terminal and in a notebook."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.base.arrays import Column, read_only
from qpcm_chem.base.files import PathLike
from qpcm_chem.results.columns import as_html, as_text, length, rows, write_csv


class Table:
    """A table of named columns of equal length, with the unit in each name.

    ``table["energy_ev"]`` is an array, ``len(table)`` counts rows, iterating gives each row as
    a dict, and ``pandas.DataFrame(table.columns)`` converts it.
    """

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        self._columns = {name: read_only(np.asarray(values)) for name, values in columns.items()}

    @property
    def columns(self) -> dict[str, Column]:
        """The columns by name, in order; each has the shape (rows,)."""
        return dict(self._columns)

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            raise KeyError(f"No column {name!r}. The columns are {', '.join(self._columns)}.")
        return self._columns[name]

    def __len__(self) -> int:
        return length(self._columns)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dict of plain Python values, with None for a missing number."""
        return rows(self._columns)

    def write(self, path: PathLike) -> None:
        """Write a CSV file at `path`, with one header row and every digit of each number."""
        write_csv(self._columns, path)

    def __repr__(self) -> str:
        return as_text(self._columns)

    def _repr_html_(self) -> str:
        return as_html(self._columns)
