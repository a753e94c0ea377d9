"""The plot of a measured curve over a computed one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from qpcm_chem.base.arrays import Reals
from qpcm_chem.report.canvas import GREY, ORANGE, legend_above, scaled_unit, stacked_panels
from qpcm_chem.results.columns import Columns

AXES = {
    "wavelength_nm": "Wavelength (nm)",
    "energy_ev": "Energy (eV)",
    "shift_per_cm": "Raman shift (cm⁻¹)",
}
_UNITS = {"_nm2": "nm²", "_cm2": "cm² per cm⁻¹", "_ev": "photons per eV", "_nm": "photons per nm"}


def overlay_figure(columns: Columns, summary: Mapping[str, Any], pieces: Sequence[Reals]) -> Figure:
    """Draw the measured points, and our curve from the places and values of its `pieces`."""
    axis, name = next(iter(columns)), summary["column"]
    unit = next(x for ending, x in _UNITS.items() if name.endswith(ending))
    scale, unit = scaled_unit(np.append(columns["measured"], columns["computed"]), unit)
    figure, (axes,) = stacked_panels(7, 4.2)
    style: dict[str, Any] = {"marker": "o", "ms": 4} if len(columns[axis]) < 60 else {}
    x, theirs = parted_at_laser(columns[axis], columns["measured"])
    label = "measured, scaled" if summary["scaled"] else "measured"
    axes.plot(x, theirs / scale, color=GREY, lw=0.7, label=label, clip_on=False, **style)
    x, ours = np.hstack([np.column_stack([piece, [np.nan] * 2]) for piece in pieces])
    axes.plot(x, ours / scale, color=ORANGE, lw=1.4, label="computed")
    quantity = ("collected " if name.startswith("collected") else "") + summary["quantity"]
    quantity = quantity.replace("raman", "Raman cross-section")
    axes.set(xlabel=AXES[axis], ylabel=f"{quantity[0].upper()}{quantity[1:]} ({unit})")
    axes.set_ylim(min(axes.get_ylim()[0], 0), None)
    legend_above(axes)
    return figure


def parted_at_laser(axis: ArrayLike, *curves: ArrayLike) -> list[Reals]:
    """Return an axis and its curves with a gap between any anti-Stokes and Stokes side."""
    gaps = np.flatnonzero(np.diff(np.sign(axis))) + 1
    return [np.insert(x, gaps, np.nan) for x in (axis, *curves)]
