"""A connection to a Dask scheduler, and tasks that are run on its workers."""

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from qpcm_chem.base.errors import CalculationError, InputError
from qpcm_chem.base.notices import Notice, collect_warnings, warn
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.base.version import __version__
from qpcm_chem.studies.workers import claim_cores


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """Give a Dask client of the scheduler at this address, and say so if that is lost."""
    try:
        from distributed import Client
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r}: {error}") from None
    # The client logs a traceback for each attempt to reach a lost scheduler again.
    (client_log := logging.getLogger("distributed.client")).addFilter(_has_no_traceback)
    try:
        with client:
            if not client.nthreads():
                warn(
                    "no_workers",
                    f"The Dask scheduler at {scheduler} has no worker yet, so the run waits.",
                )
            yield client
    except (CancelledError, ClosedClientError, CommClosedError):
        raise CalculationError(
            f"The Dask scheduler at {scheduler} was lost, or cancelled the work. What was finished "
            "is kept. Start it again, and repeat the command."
        ) from None
    finally:
        client_log.removeFilter(_has_no_traceback)


def submit(client: Any, task: Callable[..., Any], *futures: Any) -> Any:
    """Return the future of a task that takes the `futures`' results, on a worker like this process.

    Computed states are cached under our versions, so a worker must have the same.
    """
    wanted = f"qpcm_chem {__version__} and PySCF {version('pyscf')}"

    # Dask sends a local function whole, so nothing of ours is loaded before the versions are known.
    def checked(pickled: bytes, *arguments: Any) -> Any:
        import importlib.metadata
        import pickle

        try:
            release = importlib.import_module("qpcm_chem").__version__
            installed = f"qpcm_chem {release} and PySCF {importlib.metadata.version('pyscf')}"
        except ImportError:
            installed = "no qpcm_chem"
        if installed != wanted:
            raise ImportError(
                f"A Dask worker has {installed}, and this command has {wanted}. Install the same "
                "for both, and restart the workers."
            )
        return pickle.loads(pickled)(*arguments)

    return client.submit(checked, pickle.dumps(partial(_with_cores, task)), *futures, pure=False)


def as_finished(client: Any, futures: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield each future as it ends, with its result or the error that it raised."""
    from distributed import KilledWorker, as_completed

    for future in as_completed(futures, loop=client.loop):
        try:
            yield future, future.result()
        except CancelledError:
            raise
        except KilledWorker:
            yield future, CalculationError("A task killed its Dask workers. Give them more memory.")
        except Exception as error:
            yield future, InputError(str(error)) if isinstance(error, ImportError) else error


def _with_cores(task: Callable[..., Any], *arguments: Any) -> Any:
    claim_cores()
    return task(*arguments)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


@contextmanager
def runner_at(scheduler: str | None) -> Iterator[Runner]:
    """Give a runner on the scheduler's workers, or with no scheduler in this process."""
    if scheduler is None:
        yield in_turn
        return
    with connected(scheduler) as client:
        yield partial(on_workers, client)


def on_workers(client: Any, tasks: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
    """Run the tasks on Dask. If one fails, the others' results come first, so none is lost."""
    futures = {submit(client, partial(_with_warnings, x)): name for name, x in tasks.items()}
    failures = []
    for future, outcome in as_finished(client, futures):
        if isinstance(outcome, Exception):
            failures.append(outcome)
            continue
        result, cautions = outcome
        for notice in cautions:
            notice.issue()
        yield futures[future], result
    if failures:
        raise failures[0]


def _with_warnings(task: Callable[[], Any]) -> tuple[Any, list[Notice]]:
    with collect_warnings() as raised:
        return task(), raised
