"""The total field at points, in one plane wave."""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import collect_warnings, warn
from qpcm_chem.base.units import EV, NM
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon import (
    FROM_DATA,
    Excitation,
    IlluminatedResponse,
    Light,
    Response,
    estimate,
    in_light,
    note_fit_error,
)
from qpcm_chem.simulation.optics import require_optics

_CHECKED = 30  # points at which a better model is asked


def near_field(system: System, points: Reals, omega: float, light: Light) -> Complexes:
    """Return the total field over the incident one, shape (points, 3)."""
    plane, at = system.structure.scene.plane, np.array([omega])
    if plane is not None and (below := plane.heights(points) < 0).any():
        raise InputError(
            f"Point {below.argmax() + 1} lies in the substrate or its films. The field is known "
            "above them only."
        )
    require_optics(system.structure, at, light, None)
    for molecule in system.ensemble.molecules:
        _check_off_dipole(molecule, points)
    parts = system.valid_at(at).interaction
    field = _field(parts, points, at, light)
    ours = (np.abs(field) ** 2).sum(axis=1)
    chosen = np.argsort(-ours)[:: 1 + len(ours) // _CHECKED]

    def error_beside(response: Response) -> float:
        with collect_warnings():  # which the field itself has raised
            better = _field(replace(parts, response=response), points[chosen], at, light)
        other = (np.abs(better) ** 2).sum(axis=1)
        return float(np.abs(ours[chosen] - other).max() / other.max())

    subject = f"the near field's intensity at {omega / EV:.3f} eV"
    if system.uses_fit:
        error = error_beside(parts.response.of_materials(system.structure.materials))
        note_fit_error(system.structure, subject, error, FROM_DATA, of_peak=False)
    if (judge := estimate(parts.response, at)) is not None:
        judge.note(subject, error_beside(judge.better))
    return field


def _field(parts: Interaction, points: Reals, at: Reals, light: Light) -> Complexes:
    def total(_: slice, lit: IlluminatedResponse) -> Complexes:
        excited = parts.amplitudes(at, lit)
        state = Excitation(lit.amplitudes(excited)[0, :, 0].astype(complex), excited[0, :, 0])
        return lit.incident(points)[0, :, 0] + parts.response.field(at[0], state, points)

    return in_light(parts.response, at, light, total)[0]


def _check_off_dipole(molecule: Molecule, points: Reals) -> None:
    apart = np.linalg.norm(points - molecule.positions[0], axis=1)
    if not molecule.states.nuclei.numbers.any() and apart.min() < 0.05 * NM:
        warn("field_on_dipole", "A point lies on the point dipole, where its field is infinite.")
