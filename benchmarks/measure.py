"""Timing and reporting, shared by the stages."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

import qpcm_chem

Value = TypeVar("Value")

DEMO_JOB = (Path(qpcm_chem.__file__).parent / "workflow" / "demo.toml").read_text()


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[float, Value]:
    """The median wall time, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), value


def qpcm(*arguments: object, cache: Path | None = None) -> None:
    """Run the command in a new process, as a user would."""
    environment = os.environ | ({"QPCM_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-m", "qpcm_chem", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=environment)


def peak_gb(who: int = resource.RUSAGE_SELF) -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(who).ru_maxrss * unit / 1e9


def peak_error(computed: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(computed - exact).max() / np.abs(exact).max())


def report(
    stage: str, ours: float, baseline: str, theirs: float, difference: float, limit: float
) -> None:
    print(
        f"{stage}: {ours:.3g} s, {baseline}: {theirs:.3g} s, ratio {theirs / ours:.3g}, "
        f"difference {difference:.1e}",
        flush=True,
    )
    if not difference <= limit:
        sys.exit(f"The answers differ by more than {limit:g}.")
