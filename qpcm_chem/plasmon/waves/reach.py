"""The sizes and frequencies up to which retardation can be added."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, NM
from qpcm_chem.plasmon.waves.free_space import wavenumber
from qpcm_chem.plasmon.waves.moments import LONGEST_PHASE
from qpcm_chem.surface.mesh import Mesh

MOST_BODIES = 30


def highest_frequency(mesh: Mesh, medium: float) -> float:
    """Return the frequency at which the mesh is about three wavelengths across."""
    size = max(float(np.linalg.norm(mesh.size)), 1e-9)
    return float(LONGEST_PHASE / size / wavenumber(np.ones(1), medium)[0])


def require_few_bodies(count: int) -> None:
    if count > MOST_BODIES:
        raise InputError(
            f"Retardation takes up to {MOST_BODIES} bodies and shells, and this structure has "
            f"{count}."
        )


def require_within_reach(mesh: Mesh, medium: float, omega: Reals) -> None:
    require_few_bodies(mesh.bodies)
    if omega.max() > (highest := highest_frequency(mesh, medium)) * (1 + 1e-9):
        raise InputError(
            f"Retardation holds for structures up to about three wavelengths across. This one "
            f"spans {np.linalg.norm(mesh.size) / NM:.3g} nm, so keep the energies under "
            f"{np.floor(highest / EV * 100) / 100:g} eV, or check its size and unit."
        )
