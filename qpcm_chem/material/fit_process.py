"""A search for poles in a process of its own, so that a job's other steps go on meanwhile."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from threading import Thread
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.processes import start_module
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.poles import Poles


class Search(NamedTuple):
    """The arguments of one fit. Its frequencies are in hartree."""

    data: Dielectric
    low: float
    high: float
    aim: float
    max_poles: int

    def run(self) -> Poles:
        from qpcm_chem.material import fitting

        return fitting.fit_poles(self.data.f, self.low, self.high, self.aim, self.max_poles)


class SearchProcess:
    """A running search, which gives the same poles as `Search.run`."""

    def __init__(self, search: Search) -> None:
        with tempfile.TemporaryFile() as request:  # which has no name, so is never left behind
            pickle.dump(search, request)
            request.seek(0)
            self._process = start_module(
                __name__,
                str(os.getpid()),
                stdin=request,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )

    def poles(self) -> Poles | None:
        """Wait for the poles. If the search failed, return None, so that it is repeated in view."""
        printed = self._process.communicate()[0]
        return None if self._process.returncode else Poles(*np.array(json.loads(printed)))

    def close(self) -> None:
        with self._process:
            self._process.kill()


def _end_with(parent: int) -> None:
    """End this process once its job has gone, even if that was killed."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    found = pickle.load(sys.stdin.buffer).run()
    print(json.dumps(np.array([found.omega, found.gamma, found.amplitude]).tolist()))
