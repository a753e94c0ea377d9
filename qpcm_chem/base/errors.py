"""The public errors and warning, and progress messages."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class QpcmError(Exception):
    """Base of the errors this package raises. The message gives the cause and the remedy."""


class InputError(QpcmError, ValueError):
    """A file, key or argument cannot be used. The command line exits with status 2."""


class CalculationError(QpcmError, RuntimeError):
    """A calculation gave no result that can be trusted. The command line exits with status 1."""


class QpcmWarning(UserWarning):
    """An input was repaired, or a result is less certain than it looks.

    `code` names the kind of warning, and ends its text in brackets. `values` has its numbers.
    """

    def __init__(
        self, message: object = "", code: str = "", values: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.code, self.values = code, dict(values or {})


log = logging.getLogger("qpcm_chem")
log.addHandler(logging.NullHandler())

_quiet = ContextVar("quiet_progress", default=False)
log.addFilter(lambda record: not _quiet.get())


def is_quiet() -> bool:
    return _quiet.get()


@contextmanager
def quiet_progress() -> Iterator[None]:
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def blaming(subject: object) -> Iterator[None]:
    """Put the name of a file or key in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
