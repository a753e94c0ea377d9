"""The total field at points, in one plane wave."""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import EV
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import (
    FROM_DATA,
    Excitation,
    Light,
    Lit,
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
        cautions.check_field_points(molecule, points)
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
    def total(_: slice, lit: Lit) -> Complexes:
        own = parts.amplitudes(at, lit)
        state = Excitation(lit.amplitudes(own)[0, :, 0].astype(complex), own[0, :, 0])
        return lit.incident(points)[0, :, 0] + parts.response.field(at[0], state, points)

    return in_light(parts.response, at, light, total)[0]
