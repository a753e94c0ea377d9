"""The cores and memory this process may use."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from qpcm_chem.base.errors import InputError

Item = TypeVar("Item")
Output = TypeVar("Output")

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def cores() -> int:
    return _count("OMP_NUM_THREADS") or allotted_cores()


def allotted_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    visible = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(visible, _count("SLURM_CPUS_PER_TASK") or visible)


def use_cores(count: int) -> None:
    """Set the threads of the libraries that are loaded, and of those that will be."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(count)
    ThreadpoolController().limit(limits=count)


def _count(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def memory_bytes() -> int:
    """Return the machine's memory, or the limit of its container or batch job if that is lower."""
    total = psutil.virtual_memory().total
    for limit in _cgroup_limits():
        with suppress(OSError, ValueError):
            total = min(total, int(limit.read_text()))
    return int(total)


def _cgroup_limits() -> Iterator[Path]:
    """Yield the files with the memory limits of this process's cgroup and of each above it.

    SLURM limits the job and not its step.
    """
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            if not controllers:
                yield _CGROUP_ROOT / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUP_ROOT / "memory" / level / "memory.limit_in_bytes"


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
    """The controller of the loaded BLAS libraries, kept since finding them takes milliseconds."""

    controller: Any = None


def serial_blas() -> AbstractContextManager[object]:
    """Stop BLAS threading: for small matrices, or while other threads hold the cores."""
    if _Blas.controller is None:
        import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that it is found)

        _Blas.controller = ThreadpoolController().select(user_api="blas")
    return _Blas.controller.limit(limits=1)


def in_threads(work: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """Map `work` over the items on all cores, in order. It must release the GIL to gain."""
    with serial_blas(), ThreadPoolExecutor(cores()) as pool:
        yield from pool.map(work, items)
