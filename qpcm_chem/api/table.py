"""A small read-only table that prints well in a terminal and in a notebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.base.arrays import Column, read_only
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.files import PathLike
from qpcm_chem.results.columns import as_html, as_text, length, rows, write_csv

if TYPE_CHECKING:
    import pandas


class Table:
    """A table of named columns of equal length, with the unit in each name.

    ``table["energy_ev"]`` is an array, and ``table[0]`` is a row as a dict. A mask, a slice or a
    list of rows or of names gives a smaller table, as in ``table[table["state"] == 1]``.
    ``len(table)`` counts the rows, and iterating gives each one.
    """

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        self._columns = {name: read_only(np.asarray(values)) for name, values in columns.items()}

    @property
    def columns(self) -> dict[str, Column]:
        """The columns by name, in order; each has the shape (rows,)."""
        return dict(self._columns)

    @overload
    def __getitem__(self, key: str) -> Column: ...
    @overload
    def __getitem__(self, key: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, key: slice | Column | list[Any]) -> Table: ...

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self._columns:
                raise KeyError(f"No column {key!r}. The columns are {', '.join(self._columns)}.")
            return self._columns[key]
        if isinstance(key, list | tuple) and key and all(isinstance(x, str) for x in key):
            return Table({name: self[name] for name in key})
        chosen = np.arange(len(self))[key]
        part = Table({name: x[np.ravel(chosen)] for name, x in self._columns.items()})
        return part if np.ndim(chosen) else next(iter(part))

    def __len__(self) -> int:
        return length(self._columns)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dict of plain Python values, with None for a missing number."""
        return rows(self._columns)

    def to_pandas(self) -> pandas.DataFrame:
        """Return a copy as a DataFrame. Needs pandas."""
        try:
            import pandas
        except ImportError:
            raise InputError(
                "to_pandas needs pandas. Install it with `pip install pandas`."
            ) from None
        return pandas.DataFrame(self._columns, copy=True)

    def write(self, path: PathLike) -> None:
        """Write a CSV file at `path`, with one header row and every digit of each number."""
        write_csv(self._columns, path)

    def __repr__(self) -> str:
        return as_text(self._columns)

    def _repr_html_(self) -> str:
        return as_html(self._columns)
