"""The modes' surface charges, for pictures and for ParaView."""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.files import PathLike
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon.modes import LISTED
from qpcm_chem.plasmon.structure import ModalResponse
from qpcm_chem.surface.formats import write_mesh
from qpcm_chem.surface.quadrature import CENTROID


def face_densities(response: ModalResponse) -> Reals:
    """The eigenmodes' charge densities at the centroids, shape (tesserae, eigenmodes)."""
    modes = response.modes
    return response.structure.space.basis(CENTROID) @ modes.densities[:, modes.eigenmode]


def mode_titles(response: ModalResponse) -> list[str]:
    metal = response.structure.metal
    omega = np.linspace(*metal.optical_range_ev, 1000) * EV
    peaks = replace(response, metal=metal).require_stable().kernel(omega).imag.argmax(axis=0)
    return [
        f"mode {i + 1}: ℓ = {response.modes.ell[i]:.3f}"
        + (f", peak {omega[peaks[i]] / EV:.2f} eV" if 0 < peaks[i] < len(omega) - 1 else "")
        for i in np.flatnonzero(response.modes.eigenmode)
    ]


def modes_that_matter(system: System) -> ModalResponse:
    """With only those flagged as eigenmodes that light or the molecule drives most."""
    response, modes = system.response, system.response.modes
    if not modes.eigenmode.any():
        return system.structure.lowest(3)
    felt = np.abs(np.nan_to_num(system.self_energies_by_mode(rwa=False))).sum(axis=0)
    shares = [x * modes.eigenmode / (x.max() or 1) for x in (response.brightness, felt)]
    importance = np.maximum(*shares)
    # Of modes that nothing drives, the lowest go first.
    ranks = np.argsort(-np.where(importance > 1e-3, importance, 0) - modes.eigenmode, kind="stable")
    shown = modes.eigenmode & np.isin(np.arange(len(ranks)), ranks[:LISTED])
    return replace(response, modes=replace(modes, eigenmode=shown))


def write_vtu(path: PathLike, response: ModalResponse, molecule: Molecule | None) -> None:
    mesh = response.structure.mesh
    names = (f"mode_{index + 1}" for index in np.flatnonzero(response.modes.eigenmode))
    fields = dict(zip(names, face_densities(response).T, strict=True))
    if molecule is not None:
        potentials = molecule.potentials(mesh.sample(CENTROID)[0][:, 0])
        fields |= {f"potential_{e + 1}": values for e, values in enumerate(potentials.T)}
    write_mesh(path, mesh, cell_data=fields)
