"""The timed steps of one run, and their warnings."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from qpcm_chem.base.notices import Notice, collect_warnings


class Run:
    """The warnings and timings of one run, which go into its summary."""

    def __init__(
        self, warnings: list[Notice] | None = None, timings: dict[str, float] | None = None
    ) -> None:
        self.warnings, self.timings = list(warnings or []), dict(timings or {})
        self._told = {x.kind for x in self.warnings}  # which branches share

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Time a step. Its new warnings are passed on when it ends, even if it fails."""
        start = time.perf_counter()
        raised: list[Notice] = []
        try:
            with collect_warnings() as raised:
                yield
        finally:
            self.timings[name] = round(time.perf_counter() - start, 3)
            for message in raised:
                if message not in self.warnings:
                    self.warnings.append(message)
                if message.kind not in self._told:
                    self._told.add(message.kind)
                    message.issue()

    def branch(self) -> "Run":
        """Return a run that goes on from this one, and passes on no warning that this one has."""
        other = copy(self)
        other.warnings, other.timings = list(self.warnings), dict(self.timings)
        return other
