"""Our curve between the points of a measurement, for the plot of the two."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.results.columns import Columns
from qpcm_chem.sample.measurement import named_curve, raman_columns, raman_curve
from qpcm_chem.sample.peaks import resampled

_POINTS = 1500


def smooth_curve(compared: Columns, summary: Mapping[str, Any], ours: Columns) -> list[Reals]:
    """Return the places and the values of each piece: a Raman spectrum may have two sides."""
    axis, name = next(iter(compared)), summary["column"]
    measured = compared[axis]
    if axis == "shift_per_cm":
        sides = zip((1, -1), raman_columns(ours), strict=True)
        return [
            np.array(raman_curve(ours, column, shifts)) * [[sign], [1]]
            for sign, column in sides
            if len(shifts := sign * measured[sign * measured > 0])
        ]
    energies, values = named_curve(ours, name)
    places = np.linspace(measured.min(), measured.max(), max(_POINTS, len(energies)))
    at = EV_TIMES_NM / places if axis == "wavelength_nm" else places
    return [np.array([places, resampled(at, energies, values)])]
