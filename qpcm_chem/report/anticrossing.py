"""The plot of two polariton branches against the detuning."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.report.canvas import BLUE, GREEN, GREY, ORANGE, lettered, literal, new_figure, tidy
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.summary import Row

_MOST_PANELS = 6


def anticrossing_figure(each: Sequence[tuple[Mapping[str, str], Columns, Row]]) -> Figure:
    """Draw a panel for each of the other keys' values, its table, and its least distances."""
    shown = [each[n] for n in np.unique(np.linspace(0, len(each) - 1, _MOST_PANELS).astype(int))]
    across = min(len(shown), 2)
    rows = -(-len(shown) // across)
    figure = new_figure(2 + 4.4 * across, 4 * rows)
    figure.set_layout_engine("constrained")
    panels = [tidy(figure.add_subplot(rows, across, n + 1)) for n in range(len(shown))]
    for axes, (held, columns, facts) in zip(panels, shown, strict=True):
        _draw(axes, columns, facts)
        axes.set_title(
            "; ".join(f"{literal(k)}: {literal(x)}" for k, x in held.items()), loc="left"
        )
    lettered(panels)
    entries = {x.get_label(): x for axes in panels for x in axes.get_legend_handles_labels()[0]}
    figure.legend(entries.values(), entries, loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _draw(axes: Any, columns: Columns, facts: Row) -> None:
    x = columns["detuning_mev"]
    axes.plot(x, columns["plasmon_ev"], "--", color=GREY, lw=0.9, label="bare plasmon")
    axes.plot(x, columns["exciton_ev"], ":", color=GREY, lw=1.1, label="bare exciton")
    for side, colour in (("upper", BLUE), ("lower", ORANGE)):
        energies, half = columns[f"{side}_ev"], columns[f"{side}_width_mev"] / 2e3
        axes.plot(x, energies, "o-", color=colour, ms=4, lw=1.2, label=f"{side} branch")
        axes.fill_between(x, energies - half, energies + half, color=colour, alpha=0.12, lw=0)
    if np.isfinite(columns["dye_mode_ev"]).any():
        axes.plot(x, columns["dye_mode_ev"], "s", color=GREEN, ms=3, label="the dye's own mode")
    for name, marker in (("extinction", "+"), ("scattering", "x")):
        peaks = np.append(columns[f"{name}_lower_ev"], columns[f"{name}_upper_ev"])
        if np.isfinite(peaks).any():
            axes.plot(np.tile(x, 2), peaks, marker, color="k", ms=4, mew=0.7, label=f"{name} peaks")
    known, place = np.isfinite(columns["splitting_mev"]), facts["detuning_mev"]
    middle = np.interp(place, x[known], (columns["lower_ev"] + columns["upper_ev"])[known] / 2)
    ends = middle + np.array([-0.5e-3, 0.5e-3]) * facts["rabi_splitting_mev"]
    arrow = {"arrowstyle": "<->", "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (place, ends[0]), (place, ends[1]), arrowprops=arrow)
    is_left = place < x.mean()
    axes.annotate(
        f"{'' if facts['is_minimum'] else '≤ '}{facts['rabi_splitting_mev']:.0f} meV",
        (place, middle), (5 if is_left else -5, 0), textcoords="offset points", fontsize=9,
        ha="left" if is_left else "right", va="center", bbox={"fc": "w", "ec": "none", "pad": 1},
    )  # fmt: skip
    axes.margins(x=0.04)
    axes.locator_params(axis="y", nbins=6)
    axes.set(xlabel="Bare detuning, exciton − plasmon (meV)", ylabel="Energy (eV)")
