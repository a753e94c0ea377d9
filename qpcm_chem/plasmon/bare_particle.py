"""A particle with no molecule: its quasistatic polarizability by three routes."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import require_memory
from qpcm_chem.base.units import EV
from qpcm_chem.plasmon.basis.one_metal import OneMetal
from qpcm_chem.plasmon.contact import doubt_contact
from qpcm_chem.plasmon.error_estimates import estimate
from qpcm_chem.plasmon.fit_errors import note_fit_error, tensor_error
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.light.point_optics import point_optics
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.probe import in_light_alone
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.terms import further_terms

METHODS = ("quantum", "classical", "direct")


def polarizability(structure: Structure, omega: Reals, mode_set: str, method: str) -> Complexes:
    """Return α from the quanta, from the sum of the terms, or from a solve on the mesh."""
    if method == "direct" and not structure.is_one_metal:
        raise InputError('A direct solve takes one metal alone in a medium. Use "classical".')
    if further := further_terms(structure, Physics(mode_set)):
        if method == "direct":
            raise InputError(f'A direct solve leaves out {further}. Use "classical".')
        method = "classical"  # since there are no quanta to sum
    structure.materials.check_range(omega)
    materials = structure.pole_materials if method == "quantum" else structure.materials
    materials.check_range(omega)
    doubt_contact(structure, omega)
    probe = in_light_alone(structure, materials, mode_set)
    response = probe.limit(omega)
    if method == "direct":
        alpha = _direct(structure, omega)
    elif method == "classical":
        response = probe.completed(response.require_stable(), omega, np.empty(0))
        alpha = response(omega)
    else:
        alpha = response.resonant(omega) + response.resonant(-omega).conj()
        alpha -= response.oscillators.instantaneous
        _check_fit(response, omega, 'method = "classical" takes the data as they are.')
    if len(structure.mesh) and (judge := estimate(response, omega)) is not None:
        optics = point_optics(response.setting.stack, materials, omega, None, structure.mesh.centre)
        areas = optics.areas(alpha)
        areas[:, :2] = np.nan  # α alone does not say what a substrate takes of them
        judge.spectrum_error(omega, None, areas)
    return alpha


def check_modes(response: Response) -> None:
    """Warn if the fit, which the modes' quanta come from, moves the optical spectrum."""
    omega = np.linspace(*response.structure.pole_materials.optical_range_ev, 400) * EV
    _check_fit(response, omega, "The energies and widths of its quanta are as uncertain.")


def _check_fit(response: Response, omega: Reals, remedy: str) -> None:
    structure = response.structure
    if any(structure.fits) and len(omega := omega[structure.materials.covers(omega)]):
        omega = omega[:: 1 + len(omega) // 1000]
        fit, data = response.causal()(omega), response.of_materials(structure.materials)(omega)
        note_fit_error(structure, "the bare spectrum", tensor_error(fit, data), remedy)


def _direct(structure: Structure, omega: Reals) -> Complexes:
    assert isinstance(structure.boundary, OneMetal)
    coordinates = structure.space.coordinates
    require_memory(80 * len(coordinates) ** 2, "A direct solve", "Use another method.")
    dense = structure.boundary.eigenproblem.operators.dense
    contrasts = contrast(structure.materials.parts[0].f(omega), structure.medium)
    dipoles = [-coordinates.T @ dense.direct_solve(1 / f, coordinates) for f in contrasts]
    return structure.medium * np.array(dipoles)
