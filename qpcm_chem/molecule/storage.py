"""Excited states on disk: the file format, and the cache that is keyed by content."""

import json
import os
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from qpcm_chem.base.archive import digest, read_archive, write_archive
from qpcm_chem.base.arrays import Column
from qpcm_chem.base.errors import InputError, log, warn
from qpcm_chem.base.files import PathLike, cache_folder
from qpcm_chem.base.version import __version__
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.electronic.relaxation import relaxed
from qpcm_chem.electronic.solver import solve
from qpcm_chem.electronic.wavefunction import Basis, TransitionMatrices, Wavefunction
from qpcm_chem.molecule.bands import Band, band_arrays, band_from_arrays
from qpcm_chem.molecule.charges import Distributions, PointDipoles, SiteCharges
from qpcm_chem.molecule.multipoles import FarField
from qpcm_chem.molecule.states import Model, Molecule, States, announced

# Each version only adds: 1 has wavefunctions and point dipoles, 2 imported states, 3 a solvent,
# and 4 bands.
FORMAT_VERSION = 4
_KIND = "states"
_OF_STATES_ALONE = {"states": 1, "tda": True, "frozen_core": False, "vibrations": False}


def save_molecule(path: PathLike, molecule: Molecule) -> None:
    states = molecule.states
    arrays = _to_arrays(states.model) | {
        "numbers": states.nuclei.numbers,
        "positions": states.nuclei.positions,
        "energies": molecule.energies,
        "rotation": molecule.rotation,
        "shift": molecule.shift,
    }
    if isinstance(states.transitions, Distributions) and (far := states.transitions.far_field):
        arrays |= {f"far_field/{name}": np.asarray(value) for name, value in vars(far).items()}
    for state, band in states.bands.items():
        arrays |= {f"band/{state}/{name}": x for name, x in band_arrays(band).items()}
    write_archive(path, _KIND, FORMAT_VERSION, states.facts, arrays)


def load_molecule(path: PathLike) -> Molecule:
    facts, arrays = read_archive(path, _KIND, FORMAT_VERSION)
    model = _from_arrays(arrays)
    # A point dipole's site has the number 0, and so have ghost atoms in some stored states.
    sites = (arrays["numbers"] > 0) | isinstance(model, PointDipoles)
    nuclei = Nuclei(arrays["numbers"][sites], arrays["positions"][sites])
    far = None
    if "far_field/radius" in arrays:
        centre, radius, series = (
            arrays[f"far_field/{x}"] for x in ("centre", "radius", "coefficients")
        )
        far = FarField(centre, float(radius), series)
    states = States(nuclei, arrays["energies"], model, facts, far, _bands(arrays))
    return Molecule(states, arrays["rotation"], arrays["shift"])


def _bands(arrays: dict[str, Column]) -> dict[int, Band]:
    groups: dict[int, dict[str, Column]] = {}
    for name, values in arrays.items():
        if name.startswith("band/"):
            _, state, own = name.split("/", 2)
            groups.setdefault(int(state), {})[own] = values
    return {state: band_from_arrays(groups[state]) for state in sorted(groups)}


def _to_arrays(model: Model) -> dict[str, Column]:
    if isinstance(model, Wavefunction):
        return model.to_arrays()
    if isinstance(model, TransitionMatrices):
        return model.basis.to_arrays() | {"transition_densities": model.matrices}
    return dict(vars(model))


def _from_arrays(arrays: dict[str, Column]) -> Model:
    if "dipoles" in arrays:
        return PointDipoles(arrays["dipoles"])
    if "sites" in arrays:
        return SiteCharges(*(arrays[name] for name in ("sites", "widths", "charges", "removed")))
    if "transition_densities" in arrays:
        return TransitionMatrices(Basis.from_arrays(arrays), arrays["transition_densities"])
    return Wavefunction.from_arrays(arrays)


def content_key(calculation: Calculation, changes: dict[str, object] | None = None) -> str:
    versions = {"qpcm_chem": __version__, "pyscf": version("pyscf")}
    nuclei = {
        "numbers": calculation.nuclei.numbers,
        "positions": calculation.nuclei.positions + 0.0,
    }
    settings = calculation.settings | (changes or {}) | versions
    return digest(json.dumps(settings, sort_keys=True), nuclei)


def cache_entry(calculation: Calculation) -> Path:
    return cache_folder() / f"states-{content_key(calculation)[:32]}.h5"


def computed(calculation: Calculation, *, cache: bool) -> Molecule:
    return announced(_cached(calculation) if cache else _solved(calculation, cache=False))


def _solved(calculation: Calculation, *, cache: bool) -> Molecule:
    if calculation.optimize:
        nuclei = _cached_minimum(calculation) if cache else relaxed(calculation)
        calculation = replace(calculation, nuclei=nuclei)
    return Molecule(States.of(solve(calculation)))


def _cached_minimum(calculation: Calculation) -> Nuclei:
    """Return the relaxed geometry, which calculations of other states of it share."""
    key = content_key(calculation, _OF_STATES_ALONE | {"from": calculation.nuclei.file_format})
    entry = cache_folder() / f"geometry-{key[:32]}.h5"
    with suppress(InputError):
        positions = read_archive(entry, "geometry", 1)[1]["positions"]
        log.info("The relaxed geometry is taken from the cache")
        return replace(calculation.nuclei, positions=positions)
    nuclei = relaxed(calculation)
    with suppress(InputError):  # the states' own entry warns of that
        write_archive(entry, "geometry", 1, {}, {"positions": nuclei.positions})
    return nuclei


def _cached(calculation: Calculation) -> Molecule:
    """Return the molecule from the cache, or else compute and store it.

    Entries appear by an atomic rename, so processes that race each leave a whole file.
    """
    entry = cache_entry(calculation)
    if os.path.exists(entry):
        with suppress(InputError):
            molecule = load_molecule(entry)
            log.info("%s: taken from the cache", calculation)
            return molecule
        log.info("The cached states are damaged, and are computed again")
    molecule = _solved(calculation, cache=True)
    try:
        save_molecule(entry, molecule)
    except InputError as error:
        warn(f"The states were not cached. {error} Set QPCM_CACHE_DIR to a writable folder.")
    return molecule
