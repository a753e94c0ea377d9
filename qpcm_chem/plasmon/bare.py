"""A particle with no molecule: its polarizability by three routes."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.machine import blocks, require_memory
from qpcm_chem.bem.operators import TreeOperators
from qpcm_chem.plasmon import retardation
from qpcm_chem.plasmon.kernel import contrast, sandwich
from qpcm_chem.plasmon.structure import Probe, Structure
from qpcm_chem.plasmon.waves import dipole_areas

METHODS = ("quantum", "classical", "direct")


def polarizability(structure: Structure, omega: Reals, mode_set: str, method: str) -> Complexes:
    structure.metal.check_range(omega)
    metal = structure.pole_metal if method == "quantum" else structure.metal
    metal.check_range(omega)
    response = Probe(structure, metal, None, mode_set).response(omega, with_lowest=False)
    if method == "direct":
        alpha = _direct(structure, omega)
    else:
        kernel = response.quanta.kernel if method == "quantum" else response.require_stable().kernel
        parts = (sandwich(kernel(omega[b]), response.dipoles) for b in blocks(len(omega), 2000))
        alpha = np.vstack(list(parts))
    if retardation.is_within_reach(structure.mesh, structure.medium, omega):
        none, areas = (
            retardation.no_emitters(response),
            dipole_areas(omega, alpha, structure.medium, None),
        )
        better = retardation.rough(response, none, omega.max(), all_modes=mode_set == "all")
        retardation.spectrum_error(better.response, omega, None, areas, retarded=False)
    return alpha


def _direct(structure: Structure, omega: Reals) -> Complexes:
    coordinates, operators = structure.space.coordinates, structure.eigenproblem.operators
    require_memory(80 * len(coordinates) ** 2, "A direct solve", "Use another method.")
    dense = operators.dense if isinstance(operators, TreeOperators) else operators
    contrasts = contrast(structure.metal.f(omega), structure.medium)
    dipoles = [-coordinates.T @ dense.direct_solve(1 / f, coordinates) for f in contrasts]
    return structure.medium * np.array(dipoles)
