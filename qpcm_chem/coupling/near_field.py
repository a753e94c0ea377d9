"""The total field at points, in one plane wave."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError, collect_warnings
from qpcm_chem.base.units import EV
from qpcm_chem.bem.fields import gradient_field
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.radiating import RadiatingInteraction
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon.exchange import exchange, lit_amplitudes
from qpcm_chem.plasmon.fit_errors import FROM_DATA, note_fit_error
from qpcm_chem.plasmon.retardation import note_error
from qpcm_chem.plasmon.substrate.sky import local_fields
from qpcm_chem.plasmon.waves import Light, retarded_dipole_field

_CHECKED = 30  # points at which a better model is asked


def near_field(system: System, points: Reals, omega: float, light: Light) -> Complexes:
    plane, at = system.structure.scene.plane, np.array([omega])
    if plane is not None and (below := plane.heights(points) < 0).any():
        raise InputError(
            f"Point {below.argmax() + 1} lies in the substrate. The field is known above it only."
        )
    if system.molecule is not None:
        cautions.check_field_points(system.molecule, points)
    if system.radiating is None:
        field = _quasistatic(system, points, at, light)
        _check_fit(system, points, at, light, field)
    else:
        field = _retarded(system, system.radiating_at(at), points, at, light)
    if (better := system.more_retarded(at)) is not None:
        ours = (np.abs(field) ** 2).sum(axis=1)
        chosen = np.argsort(-ours)[:: 1 + len(ours) // _CHECKED]
        with collect_warnings():  # which the field itself has raised
            other = (np.abs(_retarded(system, better, points[chosen], at, light)) ** 2).sum(axis=1)
        error = np.abs(ours[chosen] - other).max() / other.max()
        subject = f"the near field's intensity at {omega / EV:.3f} eV"
        note_error(subject, error, retarded=system.options.retardation)
    return field


def _check_fit(system: System, points: Reals, at: Reals, light: Light, field: Complexes) -> None:
    if not system.uses_fit:
        return
    ours = (np.abs(field) ** 2).sum(axis=1)
    chosen = np.argsort(-ours)[:: 1 + len(ours) // _CHECKED]
    with collect_warnings():  # which the field itself has raised
        other = (np.abs(_quasistatic(system.as_given(), points[chosen], at, light)) ** 2).sum(
            axis=1
        )
    error = np.abs(ours[chosen] - other).max() / other.max()
    subject = f"the near field's intensity at {at[0] / EV:.3f} eV"
    note_fit_error(system.structure, subject, error, FROM_DATA, of_peak=False)


def _quasistatic(system: System, points: Reals, at: Reals, light: Light) -> Complexes:
    parts, incident = system.interaction_at(at), system.optics(at, light).fields[0, :, 0]
    own = parts.amplitudes(at)[0] @ incident
    sources = np.append(incident, -own)
    mirror = system.structure.surroundings.contrasts(system.probe.metal, at).mirror[0]
    return incident + _of_charges(
        system,
        lambda x: parts.response.field(at[0], sources, x),
        own / system.structure.medium,
        mirror,
        points,
    )


def _retarded(
    system: System, parts: RadiatingInteraction, points: Reals, at: Reals, light: Light
) -> Complexes:
    response, root = parts.response, np.sqrt(system.structure.medium)
    flows, k, contrasts = (
        exchange(response, at, light),
        response.wavenumber(at),
        response.contrasts(at),
    )
    own = np.linalg.solve(parts.inverse(at, flows.response), flows.drive)[0, :, 0]
    amplitudes, dipole = lit_amplitudes(response, at[0], light, own), own @ response.dipoles
    field = _of_charges(
        system,
        lambda x: response.static_field(amplitudes, x),
        own / root,
        contrasts.mirror[0],
        points,
    )
    field += response.patterns.radiation.field_of(k[0], amplitudes, points)
    field += retarded_dipole_field(k[0], dipole, points - response.emitters.site)
    if (mirror := response.mirror) is None:
        return field + np.exp(1j * k * points @ light.direction)[:, None] * light.polarizations
    field += mirror.field(k[0], contrasts.substrate[0], amplitudes, dipole, points)
    return field + [
        local_fields(mirror.plane, light, k, contrasts.substrate, x)[0, 0] for x in points
    ]


def _of_charges(
    system: System,
    of_structure: Callable[[Reals], Complexes],
    own: Complexes,
    mirror: complex,
    points: Reals,
) -> Complexes:
    """The static field of the structure's and the molecule's charges, and of their images."""
    molecule, plane = system.molecule, system.structure.scene.plane

    def direct(at: Reals) -> Complexes:
        if molecule is None:
            return of_structure(at)
        return of_structure(at) + gradient_field(lambda x: molecule.potentials(x) @ own, at)

    if plane is None or not mirror:
        return direct(points)
    beyond = direct(plane.mirrored(points))
    return direct(points) - mirror * (beyond - 2 * np.outer(beyond @ plane.normal, plane.normal))
