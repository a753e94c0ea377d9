"""Our curve between the points of a measurement, for the plot of the two."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.observables.raman.columns import broadened
from qpcm_chem.results.columns import Columns
from qpcm_chem.sample.peaks import resampled

_POINTS = 1500


def smooth_curve(compared: Columns, summary: Mapping[str, Any], ours: Columns) -> list[Reals]:
    """Return the places and the values of each piece: a Raman spectrum may have two sides."""
    axis, name = next(iter(compared)), summary["column"]
    measured = compared[axis]
    if axis == "shift_per_cm":
        other = "collected_anti_stokes_cm2" if name.startswith("collected") else "anti_stokes_cm2"
        stokes = "collected_cm2" if name.startswith("collected") else "cross_section_cm2"
        sides = (
            (sign, sign * measured[sign * measured > 0], x)
            for sign, x in ((1, stokes), (-1, other))
        )
        return [_raman_side(ours, *side) for side in sides if len(side[1])]
    order = np.argsort(ours["energy_ev"])
    energies, values = ours["energy_ev"][order], ours[name.replace("per_nm", "per_ev")][order]
    if name.endswith("per_nm"):
        values = values * energies**2 / EV_TIMES_NM
    places = np.linspace(measured.min(), measured.max(), max(_POINTS, len(energies)))
    at = EV_TIMES_NM / places if axis == "wavelength_nm" else places
    return [np.array([places, resampled(at, energies, values)])]


def _raman_side(lines: Columns, sign: int, shifts: Reals, name: str) -> Reals:
    seen = (shifts.min() <= lines["shift_per_cm"]) & (lines["shift_per_cm"] <= shifts.max())
    grid = np.arange(shifts.min(), shifts.max() + 1)
    curve = broadened({x: lines[x][seen] for x in ("shift_per_cm", name)}, name, grid)
    return np.array([sign * grid, curve])
