"""How much retardation a structure needs, and how much of it a model leaves out."""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.errors import InputError, log, warn
from qpcm_chem.base.units import EV, NM
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.patterns import Effort, Patterns, grown_patterns
from qpcm_chem.plasmon.radiation import LONGEST_PHASE
from qpcm_chem.plasmon.retarded import Emitters, RetardedResponse
from qpcm_chem.plasmon.structure import ModalResponse
from qpcm_chem.plasmon.waves import Light, dipole_cross_sections, wavenumber
from qpcm_chem.surface.mesh import Mesh

WARNED = 0.05
MARGIN = 1.1  # of the highest energy asked for, up to which the response is good

_MOST_BODIES = 30
_ROUGH = Effort(nodes=216, eddy_degree=1, steps=0, most_grids=4)
_SAMPLES = 80  # energies that an error is estimated from


@dataclass(frozen=True, eq=False)
class Retarded:
    """A response, and patterns with one degree of eddies more or less, to check it by."""

    response: RetardedResponse
    check: Patterns
    top: float  # the highest frequency that it serves


def highest_frequency(mesh: Mesh, medium: float) -> float:
    return float(LONGEST_PHASE / np.linalg.norm(mesh.size) / wavenumber(np.ones(1), medium)[0])


def require_within_reach(mesh: Mesh, medium: float, omega: Reals) -> None:
    if mesh.bodies > _MOST_BODIES:
        raise InputError(
            f"Retardation takes up to {_MOST_BODIES} bodies, and this mesh has {mesh.bodies}."
        )
    if omega.max() > (highest := highest_frequency(mesh, medium)) * (1 + 1e-9):
        raise InputError(
            f"Retardation holds for structures up to about three wavelengths across. This one "
            f"spans {np.linalg.norm(mesh.size) / NM:.3g} nm, so keep the energies under "
            f"{np.floor(highest / EV * 100) / 100:g} eV, or check its size and unit."
        )


def retarded(static: ModalResponse, emitters: Emitters, omega: Reals, top: float) -> Retarded:
    """On the modes of a quasistatic response, which has converged at `omega`."""
    structure, mesh = static.structure, static.structure.mesh
    log.info("Retardation")
    f = contrast(static.metal.f(omega), structure.medium)
    k = wavenumber(np.append(omega, top), structure.medium)
    # Eddies have to follow the field through a body: its skin depth, or else the wavelength.
    inside = np.abs(np.sqrt((1 + f) / (1 - f)) * k[:-1])[omega <= top].max(initial=0)
    depths = max(inside, 1.5 * k[-1]) * max(body.volume for body in mesh.separate()) ** (1 / 3)
    wanted = 2 if depths < 1.5 else 3 if depths < 5 else 4
    built = min(wanted + 1, 4 if mesh.bodies <= 2 else 3 if mesh.bodies <= 8 else 2)
    effort = Effort(min(1000 * mesh.bodies, 2500), built, steps=8, most_grids=_MOST_BODIES)
    more = grown_patterns(structure.eigenproblem, static.modes, f, MARGIN * k[-1], effort)
    used, check = (more.up_to(built - 1), more)[:: 1 if wanted < built else -1]
    return Retarded(RetardedResponse(structure, static.metal, used, emitters), check, top)


def retarded_error(model: Retarded, omega: Reals, light: Light | None, extinction: Reals) -> float:
    """What one degree of eddies does to the structure's extinction, over its peak."""
    chosen = sampled(omega, extinction)
    other = replace(model.response, patterns=model.check).extinction(omega[chosen], light)
    error = _peak_error(extinction[chosen], other)
    if error > WARNED:
        warn(
            f"The structure is too large for this model of retardation, whose extinction may be "
            f"off by {error:.0%} of its peak, or more. Check it with a full Maxwell solver."
        )
    return error


def quasistatic_error(
    static: ModalResponse, omega: Reals, light: Light | None, alpha: Complexes, *, all_modes: bool
) -> float | None:
    """What retardation would do to the extinction of the polarizability `alpha`, over its peak.

    None if the structure is too large to say.
    """
    structure, mesh = static.structure, static.structure.mesh
    if omega.max() > highest_frequency(mesh, structure.medium):
        warn(
            f"At {omega.max() / EV:.3g} eV the structure is over three wavelengths across, where "
            "the quasistatic limit does not hold and retardation cannot be added. Check its size "
            "and unit, and the energies."
        )
        return None
    extinction = np.add(*dipole_cross_sections(omega, alpha, structure.medium, light))
    chosen, top = sampled(omega, extinction), wavenumber(omega, structure.medium).max()
    patterns = grown_patterns(structure.eigenproblem, static.modes, np.empty(0), top, _ROUGH)
    if not all_modes or mesh.bodies > _ROUGH.most_grids:
        patterns = patterns.up_to(0)
    rough = RetardedResponse(structure, static.metal, patterns, no_emitters(static))
    error = _peak_error(extinction[chosen], rough.extinction(omega[chosen], light))
    if error > WARNED:
        warn(
            f"Retardation would change this particle's extinction by about {error:.0%} of its "
            "peak, and the quasistatic limit leaves it out. Set retardation = true under [model], "
            "or retardation=True in `couple`."
        )
    return error


def no_emitters(static: ModalResponse) -> Emitters:
    structure = static.structure
    return Emitters(np.empty((structure.space.size, 0)), np.empty((0, 3)), structure.mesh.centre)


def sampled(omega: Reals, curve: Reals) -> Integers:
    """Evenly through the energies, and ever more closely towards the curve's highest point."""
    order = np.argsort(omega)
    steps = np.geomspace(1, len(omega), _SAMPLES // 4).astype(int) - 1
    near = curve[order].argmax() + np.append(steps, -steps)
    even = np.linspace(0, len(omega) - 1, _SAMPLES // 2).astype(int)
    return order[np.unique(np.append(even, near.clip(0, len(omega) - 1)))]


def _peak_error(values: Reals, better: Reals) -> float:
    return float(np.abs(values - better).max() / (np.abs(better).max() or 1))
