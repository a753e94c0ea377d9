"""From placed molecules to their system: a few dozen states as they are, and more projected."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.many.projected import projected_system
from qpcm_chem.coupling.many.system import ManySystem, whole_system
from qpcm_chem.coupling.system import CouplingOptions
from qpcm_chem.molecule.ensemble import Ensemble, least_gap, mesh_guides, require_apart
from qpcm_chem.plasmon.build import AnyStructure
from qpcm_chem.plasmon.retardation import require_within_reach

WHOLE_UP_TO = 64  # states


def many_system(
    ensemble: Ensemble, structure: AnyStructure, options: CouplingOptions, omega: Reals | None
) -> ManySystem:
    """`omega` is where the response will be wanted; by default, the optical range."""
    require_options(options)
    require_apart(ensemble)
    gap = least_gap(ensemble, structure.scene)
    if options.retardation:
        asked = np.zeros(1) if omega is None else omega
        require_within_reach(structure.mesh, structure.medium, asked)
    cautions.check_mesh(
        structure, mesh_guides(ensemble, structure.scene), gap, galerkin=structure.space.galerkin
    )
    build = whole_system if len(ensemble.energies) <= WHOLE_UP_TO else projected_system
    return build(ensemble, structure, options, gap, omega)


def require_options(options: CouplingOptions) -> None:
    if options.image_shift:
        raise InputError(
            "image_shift is for one molecule. Among several, their permanent charges would shift "
            "each other as much. Leave it out."
        )
