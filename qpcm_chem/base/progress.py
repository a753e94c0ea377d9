"""A progress bar with the time left, on a terminal and in a notebook."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from qpcm_chem.base.errors import is_quiet

Item = TypeVar("Item")

_PATIENCE_S = 2


def with_progress(items: Iterable[Item], count: int, unit: str) -> Iterable[Item]:
    """Return the items, which are counted on standard error if somebody is watching."""
    if is_quiet() or not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        return items
    from tqdm import tqdm

    bar: Iterable[Item] = tqdm(items, total=count, unit=unit, leave=False, delay=_PATIENCE_S)
    return bar
