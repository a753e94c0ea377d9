"""A particle with no molecule: its polarizability by three routes."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import blocks, require_memory
from qpcm_chem.base.units import EV
from qpcm_chem.bem.operators import TreeOperators
from qpcm_chem.plasmon import retardation
from qpcm_chem.plasmon.build import AnyResponse, AnyStructure
from qpcm_chem.plasmon.fit_errors import note_fit_error, tensor_error
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.optics import point_optics
from qpcm_chem.plasmon.structure import Structure

METHODS = ("quantum", "classical", "direct")


def polarizability(structure: AnyStructure, omega: Reals, mode_set: str, method: str) -> Complexes:
    if method == "direct" and not isinstance(structure, Structure):
        raise InputError('A direct solve takes one metal alone in a medium. Use "classical".')
    structure.metal.check_range(omega)
    metal = structure.pole_metal if method == "quantum" else structure.metal
    metal.check_range(omega)
    probe = structure.probe(metal, None, np.empty((0, 3)), mode_set)
    response = probe.response(omega, with_lowest=False)

    def from_quanta(w: Reals) -> Complexes:
        instantaneous = response.oscillators.instantaneous
        return response.resonant(w) + response.resonant(-w).conj() - instantaneous

    if method == "direct" and isinstance(structure, Structure):
        alpha = _direct(structure, omega)
    else:
        route = from_quanta if method == "quantum" else response.require_stable()
        alpha = np.vstack([route(omega[block]) for block in blocks(len(omega), 500)])
    if method == "quantum":
        _check_fit(response, omega, 'method = "classical" takes the data as they are.')
    mesh, around = structure.mesh, structure.surroundings
    if len(mesh) and retardation.is_within_reach(mesh, structure.medium, omega):
        areas = point_optics(around, metal, omega, None, mesh.centre).areas(alpha)
        areas[:, :2] = np.nan  # α alone does not say what a substrate takes of them
        none = retardation.no_emitters(response)
        better = retardation.rough(response, none, omega.max(), all_modes=mode_set == "all")
        retardation.spectrum_error(better.response, omega, None, areas, retarded=False)
    return alpha


def check_modes(response: AnyResponse) -> None:
    """Warn if the fit, which the modes' quanta come from, moves the optical spectrum."""
    omega = np.linspace(*response.structure.pole_metal.optical_range_ev, 400) * EV
    _check_fit(response, omega, "The energies and widths of its quanta are as uncertain.")


def _check_fit(response: AnyResponse, omega: Reals, remedy: str) -> None:
    structure = response.structure
    if any(structure.fits) and len(omega := omega[structure.metal.covers(omega)]):
        omega = omega[:: 1 + len(omega) // 1000]
        fit, data = (response.of_metal(x)(omega) for x in (structure.pole_metal, structure.metal))
        note_fit_error(structure, "the bare spectrum", tensor_error(fit, data), remedy)


def _direct(structure: Structure, omega: Reals) -> Complexes:
    coordinates, operators = structure.space.coordinates, structure.eigenproblem.operators
    require_memory(80 * len(coordinates) ** 2, "A direct solve", "Use another method.")
    dense = operators.dense if isinstance(operators, TreeOperators) else operators
    contrasts = contrast(structure.metal.f(omega), structure.medium)
    dipoles = [-coordinates.T @ dense.direct_solve(1 / f, coordinates) for f in contrasts]
    return structure.medium * np.array(dipoles)
