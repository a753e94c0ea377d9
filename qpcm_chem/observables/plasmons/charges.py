"""The modes' surface charges, for pictures and for ParaView."""

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.files import PathLike
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon import LISTED, Eigenmodes, lowest_modes
from qpcm_chem.surface.formats import write_mesh
from qpcm_chem.surface.quadrature import CENTROID


def face_densities(modes: Eigenmodes, chosen: Integers) -> Reals:
    """Return the chosen modes' charge densities at the centroids, shape (tesserae, modes)."""
    return modes.structure.space.basis(CENTROID) @ modes.densities(chosen)


def modes_that_matter(system: System) -> tuple[Eigenmodes, Integers]:
    """Return a system's modes, and the eigenmodes that light or the molecule drives most."""
    modes, listed = system.response.modes, system.response.modes.listed
    if not listed.any():
        lowest = lowest_modes(system.structure, 3).modes
        return lowest, np.flatnonzero(lowest.listed)[:3]
    felt = np.zeros(len(listed))
    if system.molecule is not None:
        felt = np.abs(np.nan_to_num(system.self_energies_by_mode[:, :-1])).sum(axis=0)
    importance = np.maximum(*(x * listed / (x.max() or 1) for x in (modes.brightness, felt)))
    # Of modes that nothing drives, the lowest go first.
    ranks = np.argsort(-np.where(importance > 1e-3, importance, 0) - listed, kind="stable")
    return modes, np.intersect1d(np.flatnonzero(listed), ranks[:LISTED])


def write_vtu(path: PathLike, modes: Eigenmodes, molecule: Molecule | None) -> None:
    mesh, listed = modes.structure.mesh, np.flatnonzero(modes.listed)
    if not len(mesh):
        raise InputError("There is no particle here, and so no surface to write.")
    names = (f"mode_{index + 1}" for index in listed)
    fields = dict(zip(names, face_densities(modes, listed).T, strict=True))
    if molecule is not None:
        potentials = molecule.potentials(mesh.sample(CENTROID)[0][:, 0])
        fields |= {f"potential_{e + 1}": values for e, values in enumerate(potentials.T)}
    write_mesh(path, mesh, cell_data=fields)
