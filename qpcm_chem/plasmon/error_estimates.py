"""How much of retardation a response leaves out, measured against one that has more of it."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.plasmon.light.lighting import bare_areas, radiates
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.waves.free_space import Light
from qpcm_chem.plasmon.waves.reach import highest_frequency

_WARNED = 0.05
_SAMPLES = 80  # energies that an error is estimated from


@dataclass(frozen=True, eq=False)
class Estimate:
    """A better response, by which another's errors are judged."""

    better: Response
    judges_waves: bool  # whether the response that is judged has retardation itself

    def spectrum_error(self, omega: Reals, light: Light | None, areas: Reals) -> float:
        """Return the error of a bare extinction over its peak, and warn of the worst of `areas`."""
        chosen = probe_indices(omega, areas[:, 2])
        other = bare_areas(self.better, omega[chosen], light)
        # A part that is under a thousandth of the whole is measured by that thousandth.
        peaks = np.maximum(np.abs(other).max(axis=0), 1e-3 * np.abs(other).max() + 1e-300)
        errors = np.nan_to_num(np.abs(areas[chosen] - other).max(axis=0) / peaks)
        worst = 2 if errors[2] > _WARNED else errors.argmax()
        name = ("absorption", "scattering", "extinction")[worst]
        self.note(f"this particle's {name}", errors[worst], " of its peak")
        return float(errors[2])

    def comparable(self, sigma: Complexes, absorbed: Reals) -> Complexes:
        """Return the better Σ, but without its radiation if the judged Σ has none."""
        return sigma if self.judges_waves else sigma.real + 1j * absorbed

    def note(self, subject: str, error: float, measure: str = "") -> None:
        """Warn of an error in `subject` if it is over 5 %."""
        if error > _WARNED and self.judges_waves:
            warn(
                "too_large",
                "The structure is too large for this model of retardation: {subject} may be off "
                "by {error:.0%}{_measure}, or more. Check it with a full Maxwell solver.",
                subject=subject,
                error=error,
                _measure=measure,
            )
        elif error > _WARNED:
            warn(
                "retardation",
                "Retardation would change {subject} by about {error:.0%}{_measure}, and the "
                "quasistatic limit leaves it out. Set retardation = true under [model], or "
                "retardation=True in `couple`.",
                subject=subject,
                error=error,
                _measure=measure,
            )


def estimate(response: Response, omega: Reals) -> Estimate | None:
    """Return an estimate for these frequencies, or warn that the structure is too large for one."""
    structure, problem = response.structure, response.problem
    if radiates(response):
        return Estimate(Response(problem.checked, response.materials, response.limit), True)
    if omega.max() > highest_frequency(structure.mesh, structure.medium):
        warn(
            "too_large",
            "At {energy_ev:.3g} eV the structure is over three wavelengths across, where the "
            "quasistatic limit does not hold and retardation cannot be added. Check its size and "
            "unit, and the energies.",
            energy_ev=omega.max() / EV,
        )
        return None
    rough = problem.with_rough_waves(omega.max())
    return Estimate(Response(rough, response.materials, response.limit), False)


def probe_indices(omega: Reals, curve: Reals) -> Integers:
    """Choose frequencies evenly, and ever more closely towards the curve's highest point."""
    order = np.argsort(omega)
    steps = np.geomspace(1, len(omega), _SAMPLES // 4).astype(int) - 1
    near = curve[order].argmax() + np.append(steps, -steps)
    even = np.linspace(0, len(omega) - 1, _SAMPLES // 2).astype(int)
    return order[np.unique(np.append(even, near.clip(0, len(omega) - 1)))]
