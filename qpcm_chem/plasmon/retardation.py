"""How much retardation a structure needs, and how much of it a model leaves out."""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError, log, warn
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.units import EV, NM
from qpcm_chem.plasmon.build import AnyResponse
from qpcm_chem.plasmon.composite.patterns import composite_patterns
from qpcm_chem.plasmon.composite.response import CompositeResponse
from qpcm_chem.plasmon.exchange import bare_areas
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.patterns import Effort, Patterns, grown_patterns
from qpcm_chem.plasmon.radiation import LONGEST_PHASE, NODES
from qpcm_chem.plasmon.retarded import Emitters, RetardedResponse
from qpcm_chem.plasmon.spread import SiteDipoles, SpreadResponse, spread
from qpcm_chem.plasmon.substrate.mirror import mirror
from qpcm_chem.plasmon.waves import Light, wavenumber
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import MEDIUM

WARNED = 0.05
MARGIN = 1.1  # of the highest energy asked for, up to which the response is good

_MOST_BODIES = 30
_MOST_NODES = 2500
_ROUGH = Effort(nodes=216, eddy_degree=1, steps=0, most_grids=4)
_SAMPLES = 80  # energies that an error is estimated from


@dataclass(frozen=True, eq=False)
class Retarded:
    """A response, and patterns with one degree of eddies more or less, to check it by."""

    response: RetardedResponse
    check: Patterns
    top: float  # the highest frequency that it serves

    def checked(self) -> "Retarded":
        return replace(self, response=replace(self.response, patterns=self.check))


def highest_frequency(mesh: Mesh, medium: float) -> float:
    size = max(float(np.linalg.norm(mesh.size)), 1e-9)
    return float(LONGEST_PHASE / size / wavenumber(np.ones(1), medium)[0])


def require_few_bodies(count: int) -> None:
    if count > _MOST_BODIES:
        raise InputError(
            f"Retardation takes up to {_MOST_BODIES} bodies and shells, and this structure has "
            f"{count}."
        )


def require_within_reach(mesh: Mesh, medium: float, omega: Reals) -> None:
    require_few_bodies(mesh.bodies)
    if omega.max() > (highest := highest_frequency(mesh, medium)) * (1 + 1e-9):
        raise InputError(
            f"Retardation holds for structures up to about three wavelengths across. This one "
            f"spans {np.linalg.norm(mesh.size) / NM:.3g} nm, so keep the energies under "
            f"{np.floor(highest / EV * 100) / 100:g} eV, or check its size and unit."
        )


def retarded(static: AnyResponse, emitters: Emitters, omega: Reals, top: float) -> Retarded:
    """On the modes of a quasistatic response, which has converged at `omega`."""
    structure, mesh = static.structure, static.structure.mesh
    log.info("Retardation")
    inverse = structure.surroundings.contrasts(static.metal, omega).inverse
    nodes = min(NODES * int((structure.parents < 0).sum()), _MOST_NODES)
    if isinstance(static, CompositeResponse):
        layers = static.structure.layers
        shells = layers.outsides[layers.outsides != MEDIUM]
        if (np.abs(inverse[:, shells]) < 0.5).any():  # a strong one has two close sheets of curl
            nodes = _MOST_NODES
        inverse = inverse[:, list(layers.interiors)]
    k = wavenumber(np.append(omega, top), structure.medium)
    # Eddies have to follow the field through a body: its skin depth, or else the wavelength.
    inside = np.abs(np.sqrt(1 + 1 / inverse) * k[:-1, None])[omega <= top].max(initial=0)
    volume = max((body.volume for body in mesh.separate()), default=0)
    depths = max(inside, 1.5 * k[-1]) * volume ** (1 / 3)
    wanted = 2 if depths < 1.5 else 3 if depths < 5 else 4
    built = min(wanted + 1, 4 if mesh.bodies <= 2 else 3 if mesh.bodies <= 8 else 2)
    effort = Effort(nodes, built, steps=8, most_grids=_MOST_BODIES)
    more = _patterns(static, omega, MARGIN * k[-1], effort)
    used, check = (more.up_to(built - 1), more)[:: 1 if wanted < built else -1]
    response = _response(static, more, emitters, MARGIN * k[-1])
    return Retarded(replace(response, patterns=used), check.doubted(), top)


def rough(static: AnyResponse, emitters: Emitters, top: float, *, all_modes: bool) -> Retarded:
    """A quasistatic response's own modes and the magnetic dipole, through a coarse T."""
    structure, k = static.structure, wavenumber(np.array([top]), static.structure.medium)[0]
    patterns = _patterns(static, np.empty(0), k, _ROUGH)
    if not all_modes or structure.mesh.bodies > _ROUGH.most_grids:
        patterns = patterns.up_to(0)
    return Retarded(_response(static, patterns, emitters, k), patterns, top)


def _patterns(static: AnyResponse, omega: Reals, k: float, effort: Effort) -> Patterns:
    # NumPy and SciPy each bring a BLAS, whose threads would fight over these small products.
    with serial_blas():
        if isinstance(static, CompositeResponse):
            return composite_patterns(static, omega, k, effort)
        f = contrast(static.metal.f(omega), static.structure.medium) if len(omega) else omega
        return grown_patterns(static.structure.eigenproblem, static.modes, f, k, effort)


def _response(
    static: AnyResponse, patterns: Patterns, emitters: Emitters, k: float
) -> RetardedResponse:
    structure, below = static.structure, None
    usual = np.linspace(*static.metal.optical_range_ev, 50) * EV
    e = structure.surroundings.contrasts(static.metal, usual).substrate
    if (plane := structure.scene.plane) is not None:
        emits = bool(len(emitters.dipoles)) and emitters.sites is None
        below = mirror(plane, patterns.radiation, emitters.site, k, e, emits=emits)
    parts = structure, static.metal, patterns, emitters, below
    if emitters.sites is None or emitters.site_dipoles is None:
        return RetardedResponse(*parts)
    source = SiteDipoles(emitters.sites, emitters.site_dipoles / np.sqrt(structure.medium))
    return SpreadResponse(*parts, spread(source, patterns.radiation, below, k, e))


def is_within_reach(mesh: Mesh, medium: float, omega: Reals) -> bool:
    """For a quasistatic run, which is told if it is not."""
    if omega.max() <= highest_frequency(mesh, medium):
        return True
    warn(
        f"At {omega.max() / EV:.3g} eV the structure is over three wavelengths across, where "
        "the quasistatic limit does not hold and retardation cannot be added. Check its size "
        "and unit, and the energies."
    )
    return False


def spectrum_error(
    better: RetardedResponse, omega: Reals, light: Light | None, areas: Reals, *, retarded: bool
) -> float:
    """How far the structure's extinction is from a better model's, over its peak.

    `areas` has absorption, scattering and extinction.
    """
    chosen = sampled(omega, areas[:, 2])
    other = bare_areas(better, omega[chosen], light)
    # A part that is under a thousandth of the whole is measured by that thousandth.
    peaks = np.maximum(np.abs(other).max(axis=0), 1e-3 * np.abs(other).max() + 1e-300)
    errors = np.nan_to_num(np.abs(areas[chosen] - other).max(axis=0) / peaks)
    worst = 2 if errors[2] > WARNED else errors.argmax()
    name = ("absorption", "scattering", "extinction")[worst]
    note_error(f"this particle's {name}", errors[worst], " of its peak", retarded=retarded)
    return float(errors[2])


def note_error(subject: str, error: float, measure: str = "", *, retarded: bool) -> None:
    if error > WARNED and retarded:
        warn(
            f"The structure is too large for this model of retardation: {subject} may be off by "
            f"{error:.0%}{measure}, or more. Check it with a full Maxwell solver."
        )
    elif error > WARNED:
        warn(
            f"Retardation would change {subject} by about {error:.0%}{measure}, and the "
            "quasistatic limit leaves it out. Set retardation = true under [model], or "
            "retardation=True in `couple`."
        )


def no_emitters(static: AnyResponse) -> Emitters:
    structure = static.structure
    return Emitters(np.empty((structure.space.size, 0)), np.empty((0, 3)), structure.mesh.centre)


def sampled(omega: Reals, curve: Reals) -> Integers:
    """Evenly through the energies, and ever more closely towards the curve's highest point."""
    order = np.argsort(omega)
    steps = np.geomspace(1, len(omega), _SAMPLES // 4).astype(int) - 1
    near = curve[order].argmax() + np.append(steps, -steps)
    even = np.linspace(0, len(omega) - 1, _SAMPLES // 2).astype(int)
    return order[np.unique(np.append(even, near.clip(0, len(omega) - 1)))]
