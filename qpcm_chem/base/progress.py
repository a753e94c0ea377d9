"""A progress bar with the time left, on a terminal and in a notebook."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from qpcm_chem.base.errors import is_quiet

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], count: int, unit: str) -> Iterator[Item]:
    """Yield the items, which are counted on standard error if somebody is watching."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if is_quiet() or count < 2 or not is_watched:
        yield from items
        return
    from tqdm import tqdm

    with tqdm(total=count, unit=unit, leave=False, mininterval=0) as bar:
        for item in items:
            bar.update()
            yield item
