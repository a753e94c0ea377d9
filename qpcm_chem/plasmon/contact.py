"""Where a body that rests on its substrate has plasmons that no mesh resolves.

A metal that touches a dielectric has a continuum of them, which run into the contact, wherever its
ε lies between minus the dielectric's and minus the medium's. Enough loss ends them on the way.
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import NM
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.surface.assembly import THINNEST_NM

# A metal's ε must be this far from that range, over |ε|, for a mesh to resolve its contact.
# A sphere is 0.01 % off at a distance of 0.23, and over 10 % off at 0.07.
_LEAST_DISTANCE = 0.2


def doubt_contact(structure: Structure, omega: Reals) -> None:
    """Warn if a body touches the top face, and has such plasmons at these frequencies."""
    scene, around = structure.scene, structure.surroundings
    if around.substrate is None or not len(omega := omega[structure.materials.covers(omega)]):
        return
    epsilons = 1 + 1 / around.contrasts(structure.materials, omega).inverse
    below = epsilons[:, around.layers[0]]
    for surface in np.flatnonzero(scene.fills != scene.outsides):
        own = epsilons[:, scene.fills[surface]]
        if not any(
            (np.abs(a + (-a.real).clip(1, b.real)) < _LEAST_DISTANCE * np.abs(a))[b.real > 1].any()
            for a, b in ((own, below), (below, own))
        ):
            continue
        if replace(scene, plane=around.plane).comes_within(THINNEST_NM * NM, np.array([surface])):
            warn(
                "contact",
                "The particle touches a substrate with which it has plasmons that run into the "
                "contact, and no mesh resolves them. Errors run from 1 % to a factor of 2.6, and "
                "gold on ε = 15 is 20 % off. Add the oxide or the ligands between the two, or give "
                "gap_nm of 0.1 or more.",
            )
            return
