"""Errors, warnings and progress messages."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe


class QpcmError(Exception):
    """Base of the errors this package raises. The message gives the cause and the remedy."""


class InputError(QpcmError, ValueError):
    """A file, key or argument cannot be used. The command line exits with status 2."""


class CalculationError(QpcmError, RuntimeError):
    """A calculation gave no result that can be trusted. The command line exits with status 1."""


class QpcmWarning(UserWarning):
    """An input was repaired, or a result is less certain than it looks."""


log = logging.getLogger("qpcm_chem")
log.addHandler(logging.NullHandler())

_MEASURED = r"[-+]?\d[\d.]*(e[-+]?\d+)?(?= ?(%|meV|eV|nm|µm|to ))|[-+]?\d+\.\d+"
_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)
_quiet = ContextVar("quiet_progress", default=False)
log.addFilter(lambda record: not _quiet.get())


def warn(message: str) -> None:
    """Add the message to the open collection, or else issue it as a Python warning."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, QpcmWarning, stacklevel=_levels_to_caller())
    elif message not in collected:
        collected.append(message)


def gist(message: str) -> str:
    """Return a warning without its measured numbers, so that its repeats can be told.

    Numbers that name something, as in "state 2" or "atom 7", stay.
    """
    return re.sub(_MEASURED, "#", message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, each once, and show none of them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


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


def _levels_to_caller() -> int:
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level, outermost = currentframe(), 0, 0
    while frame is not None:
        level += 1
        if frame.f_code.co_filename.startswith(package):
            outermost = level
        frame = frame.f_back
    return outermost
