"""The plot of a measured curve over a computed one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.report.canvas import GREY, ORANGE, literal, new_figure, scaled_unit, tidy
from qpcm_chem.report.sample_text import difference_text
from qpcm_chem.results.columns import Columns

_AXES = {
    "wavelength_nm": "Wavelength (nm)",
    "energy_ev": "Energy (eV)",
    "shift_per_cm": "Raman shift (cm⁻¹)",
}
_UNITS = {"_nm2": "nm²", "_cm2": "cm² per cm⁻¹", "_ev": "photons per eV", "_nm": "photons per nm"}


def overlay_figure(columns: Columns, summary: Mapping[str, Any], label: str = "computed") -> Figure:
    axis, name = next(iter(columns)), summary["column"]
    unit = next(x for ending, x in _UNITS.items() if name.endswith(ending))
    scale, unit = scaled_unit(np.append(columns["measured"], columns["computed"]), unit)
    figure = new_figure(7, 4.2)
    axes = tidy(figure.add_axes((0.11, 0.12, 0.86, 0.74)))
    measured = f"{literal(summary['file'])}{', scaled' * summary['scaled']}"
    style: dict[str, Any] = {"marker": "o", "ms": 3} if len(columns[axis]) < 60 else {}
    # No line crosses the laser, between the anti-Stokes and the Stokes side.
    gaps = np.flatnonzero(np.diff(np.sign(columns[axis]))) + 1
    x, theirs, ours = (np.insert(columns[n], gaps, np.nan) for n in (axis, "measured", "computed"))
    lines = axes.plot(x, theirs / scale, color=GREY, lw=0.9, **style)
    lines += axes.plot(x, ours / scale, color=ORANGE, lw=1.4, **style)
    quantity = ("Collected " if name.startswith("collected") else "") + summary["quantity"]
    axes.set(xlabel=_AXES[axis], ylabel=f"{quantity.capitalize()} ({unit})")
    axes.set_ylim(min(axes.get_ylim()[0], 0), None)
    axes.legend(lines, [measured, label], frameon=False, fontsize=9)
    axes.set_title("\n".join(difference_text(summary)), fontsize=9, loc="left", wrap=True)
    return figure
