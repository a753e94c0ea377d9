"""A search for poles in a process of its own, so that a job's other steps go on meanwhile."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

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
        self._folder = tempfile.TemporaryDirectory()
        try:
            Path(self._folder.name, "search").write_bytes(pickle.dumps(search))
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._folder.name],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        except OSError:
            self._folder.cleanup()
            raise

    def poles(self) -> Poles | None:
        """Wait for the poles. If the search failed, return None, so that it is repeated in view."""
        if self._process.wait():
            return None
        return Poles(*np.load(Path(self._folder.name, "poles.npy")))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._folder.cleanup()


if __name__ == "__main__":
    found = pickle.loads(Path(sys.argv[1], "search").read_bytes()).run()
    np.save(Path(sys.argv[1], "poles.npy"), [found.omega, found.gamma, found.amplitude])
