"""What the points of a scan, or the two runs of a comparison, need not make again."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from qpcm_chem.base.notices import Notice, collect_warnings

Made = TypeVar("Made")

# Of every other kind, which may hold large operators, one is kept.
_KEPT = {"material": 16, "surface": 2, "states": 4, "spectra": 4}


class SharedParts:
    """The last few of each kind. `cache` says whether fits and states may come from the disk."""

    def __init__(self, *, cache: bool = True) -> None:
        self.cache = cache
        self._items: dict[str, OrderedDict[str, tuple[Any, list[Notice]]]] = defaultdict(
            OrderedDict
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Reach another process empty."""
        return partial(SharedParts, cache=self.cache), ()

    def get(self, kind: str, key: object, make: Callable[[], Made]) -> Made:
        items, name = self._items[kind], repr(key)
        if name not in items:
            while len(items) >= _KEPT.get(kind, 1):
                items.popitem(last=False)
            with collect_warnings() as raised:
                items[name] = make(), raised
        items.move_to_end(name)
        item, raised = items[name]
        for notice in raised:
            notice.issue()
        return item
