"""The cores and memory this process may use."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from qpcm_chem.errors import InputError

Item = TypeVar("Item")
Output = TypeVar("Output")

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def memory_bytes() -> int:
    """The machine's memory, or its container's limit if that is lower."""
    total = psutil.virtual_memory().total
    for limit in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(limit).read_text()))
    return int(total)


def require_memory(needed_bytes: float, task: str, remedy: str) -> None:
    if needed_bytes > memory_bytes():
        raise InputError(
            f"{task} needs about {needed_bytes / 1e9:.0f} GB of memory, and this machine has "
            f"{memory_bytes() / 1e9:.0f} GB. {remedy}"
        )


def blocks(total: int, size: float) -> list[slice]:
    step = max(1, int(size))
    return [slice(start, min(start + step, total)) for start in range(0, total, step)]


class _Blas:
    """Finding the loaded BLAS libraries takes milliseconds, so it is done once."""

    controller: Any = None


def serial_blas() -> AbstractContextManager[object]:
    """Stop BLAS threading: for small matrices, or while other threads hold the cores."""
    if _Blas.controller is None:
        import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is found)

        _Blas.controller = ThreadpoolController().select(user_api="blas")
    return _Blas.controller.limit(limits=1)


def in_threads(work: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """Map over the cores, in order. `work` must release the GIL to gain from it."""
    with serial_blas(), ThreadPoolExecutor(cores()) as pool:
        yield from pool.map(work, items)
