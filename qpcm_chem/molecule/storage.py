"""The file format of excited states."""

import numpy as np

from qpcm_chem.base.archive import read_archive, write_archive
from qpcm_chem.base.arrays import Column
from qpcm_chem.base.files import PathLike
from qpcm_chem.base.notices import notices_in
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.electronic.wavefunction import Basis, TransitionMatrices, Wavefunction
from qpcm_chem.molecule.bands import Band, band_arrays, band_from_arrays
from qpcm_chem.molecule.charges import Distributions, PointDipoles, SiteCharges
from qpcm_chem.molecule.multipoles import FarField
from qpcm_chem.molecule.raman import raman_arrays, raman_from_arrays
from qpcm_chem.molecule.states import Model, Molecule, States

# Each version only adds: 1 has wavefunctions and point dipoles, 2 imported states, 3 a solvent,
# 4 bands, and 5 Raman tensors.
FORMAT_VERSION = 5
_KIND = "states"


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
    if states.raman is not None:
        arrays |= {f"raman/{name}": x for name, x in raman_arrays(states.raman).items()}
    notices = [x.record for x in states.facts["warnings"]]
    write_archive(path, _KIND, FORMAT_VERSION, states.facts | {"notices": notices}, arrays)


def load_molecule(path: PathLike) -> Molecule:
    facts, arrays = read_archive(path, _KIND, FORMAT_VERSION)
    facts["warnings"] = notices_in(facts)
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
    of_raman = {k.removeprefix("raman/"): x for k, x in arrays.items() if k.startswith("raman/")}
    raman = raman_from_arrays(of_raman) if of_raman else None
    states = States(nuclei, arrays["energies"], model, facts, far, _bands(arrays), raman)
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
