"""A particle with no molecule: its polarizability by three routes, and whether it is too large."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import warn
from qpcm_chem.base.machine import blocks, require_memory
from qpcm_chem.base.units import EV, EV_TIMES_NM, NM
from qpcm_chem.bem.operators import TreeOperators
from qpcm_chem.material.peaks import highest_peak
from qpcm_chem.plasmon.kernel import contrast, sandwich
from qpcm_chem.plasmon.structure import Probe, Structure

METHODS = ("quantum", "classical", "direct")


def polarizability(structure: Structure, omega: Reals, mode_set: str, method: str) -> Complexes:
    structure.metal.check_range(omega)
    metal = structure.pole_metal if method == "quantum" else structure.metal
    metal.check_range(omega)
    if method == "direct":
        alpha = _direct(structure, omega)
    else:
        response = Probe(structure, metal, None, mode_set).response(omega, with_lowest=False)
        kernel = response.quanta.kernel if method == "quantum" else response.require_stable().kernel
        parts = (sandwich(kernel(omega[b]), response.dipoles) for b in blocks(len(omega), 2000))
        alpha = np.vstack(list(parts))
    check_size(structure, omega, alpha)
    return alpha


def check_size(structure: Structure, omega: Reals, alpha: Complexes) -> None:
    peak = highest_peak(omega, np.trace(alpha, axis1=1, axis2=2).imag)
    peak_ev = (omega.max() if peak is None else peak) / EV
    wavelength = EV_TIMES_NM / peak_ev / np.sqrt(structure.medium)
    if (size := structure.mesh.size.max() / NM) > wavelength / 10:
        warn(
            f"The particle is {size:.3g} nm across, over a tenth of the wavelength at "
            f"{peak_ev:.2f} eV ({wavelength:.0f} nm). The quasistatic limit misses the "
            "red shift and radiative damping of so large a particle: check it with a "
            "retarded solver."
        )


def _direct(structure: Structure, omega: Reals) -> Complexes:
    coordinates, operators = structure.space.coordinates, structure.eigenproblem.operators
    require_memory(80 * len(coordinates) ** 2, "A direct solve", "Use another method.")
    dense = operators.dense if isinstance(operators, TreeOperators) else operators
    contrasts = contrast(structure.metal.f(omega), structure.medium)
    dipoles = [-coordinates.T @ dense.direct_solve(1 / f, coordinates) for f in contrasts]
    return structure.medium * np.array(dipoles)
