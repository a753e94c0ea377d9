"""From rows of cells, and the meaning of their columns, to series."""

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.material.cells import Row, number
from qpcm_chem.material.headers import IGNORED
from qpcm_chem.material.tabulated import PAIRS, TO_EV, Series


def to_series(rows: list[Row], meanings: list[str]) -> Series:
    wanted = [i for i, name in enumerate(meanings) if name != IGNORED]
    values = np.empty((len(rows), len(meanings)))
    for row, (n, cells) in zip(values, rows, strict=True):
        numbers = [number(cells[i]) if i < len(cells) else None for i in wanted]
        if None in numbers or any(number(cell) is not None for cell in cells[len(meanings) :]):
            found = files.excerpt(" ".join(cells))
            raise InputError(f"line {n}: expected {', '.join(meanings)}, but found {found}.")
        row[wanted] = numbers
    axes = [i for i in wanted if meanings[i] in TO_EV]
    # Of neighbouring axes the first serves; one after a quantity starts a table of its own.
    leading = [i for i in axes if i - 1 not in axes]
    series: dict[str, tuple[Reals, Reals]] = {}
    for column in set(wanted) - set(axes):
        axis = max((i for i in leading if i < column), default=leading[0])
        if (bad := values[:, axis] < 1e-30).any():
            raise InputError(f"line {rows[bad.argmax()][0]}: {meanings[axis]} must be positive.")
        name, sign = meanings[column].lstrip("-"), -1 if meanings[column][0] == "-" else 1
        series[name] = TO_EV[meanings[axis]](values[:, axis]), sign * values[:, column]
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
