"""Plots of Raman lines: against the wavenumber, and against the keys of a scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.observables.raman.columns import FILTER_PER_CM, WIDTH_PER_CM, broadened
from qpcm_chem.report.canvas import BLUE, GREY, ORANGE, lettered, new_figure, scaled_unit, tidy
from qpcm_chem.report.panels import panels_figure, suitable_scale
from qpcm_chem.results.columns import Columns

_LABELS, _LABELS_APART = 8, 0.022  # of the axis
_MAPPED = 4  # lines


def raman_figure(lines: Columns) -> Figure:
    """Draw the Stokes lines with the structure and without, and then their enhancements."""
    gains, shifts = lines["enhancement"], np.arange(0, 1.05 * lines["shift_per_cm"].max() + 50)
    is_free = np.allclose(gains[np.isfinite(gains)], 1, rtol=1e-6)
    curves = [("cross_section_cm2", "With the structure", ORANGE)] if not is_free else []
    curves += [("free_cross_section_cm2", "Free molecule, in the same orientation", GREY)]
    figure = new_figure(7.5, 3.6 if is_free else 7.5)
    figure.set_layout_engine("constrained")
    heights = [3] * len(curves) + ([2] if not is_free else [])
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (name, title, colour) in zip(map(tidy, panels), curves, strict=False):
        curve = broadened(lines, name, shifts)
        scale, unit = scaled_unit(curve, "cm² per cm⁻¹")
        axes.plot(shifts, curve / scale, color=colour, lw=1)
        # A soft mode can dwarf all the lines that a filter lets through.
        passed = curve[shifts >= FILTER_PER_CM].max(initial=0)
        is_soft = (lines["shift_per_cm"] > FILTER_PER_CM).any() and curve.max() > 2 * passed
        top = (passed if is_soft else curve.max()) / scale
        axes.set(ylabel=f"Cross-section\n({unit})", ylim=(0, 1.15 * (top or 1)))
        if is_soft:
            note = f"{shifts[curve.argmax()]:.0f} is {curve.max() / passed:.2g} times as high"
            axes.annotate(
                note,
                (shifts[curve.argmax()], 1.1 * top),
                (4, 0),
                textcoords="offset points",
                size=7,
            )
        axes.set_title("Stokes cross-section" if is_free else title, fontsize=10, loc="left")
        _label_peaks(axes, shifts, curve / scale, FILTER_PER_CM if is_soft else 0)
        if (unknown := np.isnan(lines[name])).any():
            axes.axvspan(
                lines["shift_per_cm"][unknown].min() - WIDTH_PER_CM, shifts[-1], color="0.85"
            )
            axes.set_title("grey: outside the materials' range", fontsize=9, loc="right")
    if not is_free:
        axes = tidy(panels[-1])
        axes.plot(lines["shift_per_cm"], gains, "o", color=BLUE, ms=3)
        axes.set(ylabel="Enhancement factor", yscale=suitable_scale(gains))
        axes.margins(y=0.1)
    panels[-1].set_xlabel("Raman shift (cm⁻¹)")
    lettered(list(panels))
    return figure


def _label_peaks(axes: Any, shifts: Reals, curve: Reals, least: float) -> None:
    shifts, curve = shifts[shifts >= least], curve[shifts >= least]
    left = curve * np.pad((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]), 1)
    for _ in range(_LABELS):
        if left[top := left.argmax()] <= 0.03 * curve.max():
            return
        place = shifts[top], curve[top]
        axes.annotate(
            f"{place[0]:.0f}", place, (0, 3), textcoords="offset points", ha="center", size=7
        )
        left[np.abs(shifts - place[0]) < 2 * _LABELS_APART * shifts[-1]] = 0


def raman_scan_figure(
    keys: Mapping[str, Sequence[Any]], ramans: Sequence[Mapping[str, Any] | None]
) -> Figure:
    """Draw all the Stokes lines together and the strongest ones, as curves or as maps.

    `keys` has each key's value at each point. Lines are told apart if all points share them.
    """
    first = next(x["lines"] for x in ramans if x)

    def column(raman: Mapping[str, Any] | None, name: str) -> Reals:
        if raman is None:
            return np.full(len(first), np.nan)
        return np.array([row[name] for row in raman["lines"]], dtype=float)

    each = [column(x, "cross_section_cm2") for x in ramans]
    panels = {
        "All Stokes lines (cm²)": np.array([x.sum() for x in each]),
        "Enhancement factor": np.array([x and x["enhancement"] for x in ramans], dtype=float),
    }
    shifts = [column(x, "shift_per_cm") for x in ramans if x]
    if all(len(x) == len(first) and np.allclose(x, shifts[0], rtol=0, atol=0.5) for x in shifts):
        for line in np.sort(np.argsort(-np.nansum(each, axis=0))[:_MAPPED]):
            title = f"Mode {line + 1}, at {shifts[0][line]:.0f} cm⁻¹ (cm²)"
            panels[title] = np.array(each)[:, line]
    return panels_figure(keys, panels)
