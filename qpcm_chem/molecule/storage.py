"""Excited states on disk: the file format, and the cache that is keyed by content."""

import json
import os
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from qpcm_chem.archive import digest, read_archive, write_archive
from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError, log, warn
from qpcm_chem.files import PathLike, cache_folder
from qpcm_chem.molecule.charges import Densities, PointDipoles
from qpcm_chem.molecule.geometry import Geometry
from qpcm_chem.molecule.multipoles import FarField
from qpcm_chem.molecule.setup import Setup
from qpcm_chem.molecule.solution import Solution, solve
from qpcm_chem.molecule.wavefunction import Wavefunction
from qpcm_chem.version import __version__

FORMAT_VERSION = 1
_KIND = "states"


def save_solution(path: PathLike, solution: Solution, rotation: Array, shift: Array) -> None:
    model = solution.model
    arrays = {"dipoles": model.dipoles} if isinstance(model, PointDipoles) else model.to_arrays()
    arrays |= {
        "numbers": solution.geometry.numbers,
        "positions": solution.geometry.positions,
        "energies": solution.energies,
        "rotation": rotation,
        "shift": shift,
    }
    if isinstance(solution.transitions, Densities) and (far := solution.transitions.far_field):
        arrays |= {f"far_field/{name}": np.asarray(value) for name, value in vars(far).items()}
    write_archive(path, _KIND, FORMAT_VERSION, solution.facts, arrays)


def load_solution(path: PathLike) -> tuple[Solution, Array, Array]:
    facts, arrays = read_archive(path, _KIND, FORMAT_VERSION)
    model = (
        PointDipoles(arrays["dipoles"]) if "dipoles" in arrays else Wavefunction.from_arrays(arrays)
    )
    # A point dipole's site has the number 0, and so have ghost atoms in some stored states.
    sites = (arrays["numbers"] > 0) | isinstance(model, PointDipoles)
    geometry = Geometry(arrays["numbers"][sites], arrays["positions"][sites])
    far = None
    if "far_field/radius" in arrays:
        centre, radius, series = (
            arrays[f"far_field/{x}"] for x in ("centre", "radius", "coefficients")
        )
        far = FarField(centre, float(radius), series)
    solution = Solution(geometry, arrays["energies"], model, facts, far)
    return solution, arrays["rotation"], arrays["shift"]


def content_key(setup: Setup) -> str:
    versions = {"qpcm_chem": __version__, "pyscf": version("pyscf")}
    geometry = {"numbers": setup.geometry.numbers, "positions": setup.geometry.positions + 0.0}
    return digest(json.dumps(setup.settings | versions, sort_keys=True), geometry)


def cache_entry(setup: Setup) -> Path:
    return cache_folder() / f"states-{content_key(setup)[:32]}.h5"


def solve_cached(setup: Setup) -> Solution:
    """Entries appear by an atomic rename, so processes that race each leave a whole file."""
    entry = cache_entry(setup)
    if os.path.exists(entry):
        with suppress(InputError):
            solution = load_solution(entry)[0]
            log.info("%s: taken from the cache", setup)
            return solution
        log.info("The cached states are damaged, and are computed again")
    solution = solve(setup)
    try:
        save_solution(entry, solution, np.eye(3), np.zeros(3))
    except InputError as error:
        warn(f"The states were not cached. {error} Set QPCM_CACHE_DIR to a writable folder.")
    return solution
