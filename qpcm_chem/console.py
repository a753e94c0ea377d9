"""What the command line shows on standard error, and the status it exits with."""

import errno
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from qpcm_chem.base.errors import CalculationError, InputError, QpcmWarning, log

_PATIENCE_S = 10


class _Progress(logging.Handler):
    """The handler that shows each step, and a step's details once it has been silent a while."""

    def __init__(self) -> None:
        super().__init__()
        self._start = self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        if record.levelno >= logging.INFO or now - self._last > _PATIENCE_S:
            self._last = now
            _tell(f"[{now - self._start:6.1f} s] {record.getMessage()}")


def printable(text: str) -> str:
    """Return text without the control characters by which a file could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _tell(text: str) -> None:
    # A progress bar has to make way for the line.
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    write(printable(text), file=sys.stderr)


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress and warnings, and turn an error into one message and an exit status."""
    progress, level = _Progress(), log.level
    log.addHandler(progress)
    log.setLevel(logging.DEBUG)
    told: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            _tell(f"Warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", QpcmWarning)
            warnings.showwarning = show
            yield
    except (InputError, CalculationError) as error:
        _tell(f"Error: {error}")
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        place = error.filename or "a file or a temporary one"
        _tell(f"Error: cannot write {place}: {error.strerror}. Free some space, or set TMPDIR.")
        raise SystemExit(1) from None
    except MemoryError:
        _tell("Error: the machine ran out of memory. Use a smaller basis or fewer tesserae.")
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        _tell("Interrupted. Earlier results are untouched.")
        raise SystemExit(130) from None
    finally:
        log.removeHandler(progress)
        log.setLevel(level)
