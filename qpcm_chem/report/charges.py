"""The modes' surface charges, for pictures and for ParaView."""

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.files import PathLike
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon.build import AnyResponse
from qpcm_chem.plasmon.modes import LISTED
from qpcm_chem.surface.formats import write_mesh
from qpcm_chem.surface.quadrature import CENTROID


def face_densities(response: AnyResponse, modes: Integers) -> Reals:
    """These modes' charge densities at the centroids, shape (tesserae, modes)."""
    return response.structure.space.basis(CENTROID) @ response.densities(modes)


def modes_that_matter(system: System) -> tuple[AnyResponse, Integers]:
    """The eigenmodes that light or the molecule drives most."""
    response, listed = system.response, system.response.listed
    if not listed.any():
        lowest = system.structure.lowest(3)
        return lowest, np.flatnonzero(lowest.listed)[:3]
    felt = np.zeros(len(listed))
    if system.molecule is not None:
        felt = np.abs(np.nan_to_num(system.self_energies_by_mode[:, :-1])).sum(axis=0)
    importance = np.maximum(*(x * listed / (x.max() or 1) for x in (response.brightness, felt)))
    # Of modes that nothing drives, the lowest go first.
    ranks = np.argsort(-np.where(importance > 1e-3, importance, 0) - listed, kind="stable")
    return response, np.intersect1d(np.flatnonzero(listed), ranks[:LISTED])


def write_vtu(path: PathLike, response: AnyResponse, molecule: Molecule | None) -> None:
    mesh, modes = response.structure.mesh, np.flatnonzero(response.listed)
    if not len(mesh):
        raise InputError("There is no particle here, and so no surface to write.")
    names = (f"mode_{index + 1}" for index in modes)
    fields = dict(zip(names, face_densities(response, modes).T, strict=True))
    if molecule is not None:
        potentials = molecule.potentials(mesh.sample(CENTROID)[0][:, 0])
        fields |= {f"potential_{e + 1}": values for e, values in enumerate(potentials.T)}
    write_mesh(path, mesh, cell_data=fields)
