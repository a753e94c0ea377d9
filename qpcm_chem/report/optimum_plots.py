"""The plots of a search: its goal along each key, and a fit with its residual."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from qpcm_chem.report import canvas
from qpcm_chem.report.canvas import BLUE, GREY, ORANGE, lettered, tidy, wrapped
from qpcm_chem.report.overlay_plots import AXES, parted_at_laser
from qpcm_chem.results.summary import Row

_WIDE = 3  # ratio of an axis's ends, above which it is logarithmic


def profiles_figure(facts: Row) -> Figure:
    count = len(facts["profiles"])
    across = 2 if count == 4 else min(count, 3)
    rows = -(-count // across)
    figure = canvas.new_figure(max(0.6 + 2.9 * across, 5.5), 0.4 + 2.9 * rows)
    figure.set_layout_engine("constrained")
    panels: list[Any] = []
    for number, key in enumerate(facts["profiles"], 1):
        panels.append(
            tidy(figure.add_subplot(rows, across, number, sharey=panels[0] if panels else None))
        )
        _draw_profile(panels[-1], facts, key)
    for axes in panels[::across]:
        axes.set_ylabel(wrapped(facts["goal_label"] or "Least misfit (% of the peak)", 32))
    if facts["goal"] is None:
        low, high = panels[0].get_ylim()
        if high > _WIDE * facts["least_misfit"]["best"] * 100:
            _logarithmic(panels[0], "y", high / max(low, 100 * facts["least_misfit"]["best"]))
    lettered(panels)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside upper center",
        ncols=6 if across > 2 else 4 if facts["goal"] else 3,
        frameon=False,
        fontsize=9,
    )
    return figure


def fitted_figure(columns: Mapping[str, list[float]], measurement: Row) -> Figure:
    axis = next(iter(columns))
    figure, (top, bottom) = canvas.stacked_panels(7, 5, [3, 1], sharex=True)
    x, measured, fitted, residual = parted_at_laser(*columns.values())
    style: dict[str, Any] = {"marker": "o", "ms": 3} if len(x) < 60 else {}
    top.plot(x, measured, color=GREY, lw=0.7, label="measured", **style)
    top.plot(x, fitted, color=ORANGE, lw=1.4, label="fitted")
    quantity = "absorbance" if "particles_per_ml" in measurement else measurement["quantity"]
    unit = "" if quantity == "absorbance" else " (the file's unit)"
    top.set_ylabel(quantity.capitalize() + unit)
    bottom.axhline(0, color=ORANGE, lw=0.8)
    bottom.plot(x, residual, color=GREY, lw=0.7, **style)
    bottom.set(xlabel=AXES[axis], ylabel="Residual")
    canvas.legend_above(top, "right")
    lettered([top, bottom])
    return figure


def _draw_profile(axes: Any, facts: Row, key: str) -> None:
    profile, factor = facts["profiles"][key], 1 if facts["goal"] else 100
    axes.plot(
        profile["value"],
        factor * np.array(profile["best"], dtype=float),
        color=ORANGE,
        lw=1.4,
        label="best possible" if facts["goal"] else "the model as it is",
    )
    if loose := profile["with_known_errors"]:
        misfits = factor * np.array(loose["best"], dtype=float)
        axes.plot(loose["value"], misfits, color=BLUE, lw=1, label="with its known errors")
    axes.axvspan(*facts["intervals"][key], color=BLUE, alpha=0.13, lw=0, label="interval")
    axes.axhline(factor * facts["limit"], color=GREY, lw=0.8, ls="--", label="as good")
    axes.plot(
        facts["values"][key],
        factor * facts["best"],
        "o",
        color="k",
        ms=5,
        label="best job",
        clip_on=False,
    )
    if others := facts["other_optima"]:
        places = [x["values"][key] for x in others], [factor * x["best"] for x in others]
        axes.plot(*places, "o", color="k", mfc="w", ms=5, label="other optima", clip_on=False)
    low, high = facts["bounds"][key]
    if profile["is_logarithmic"] and high > _WIDE * low:
        _logarithmic(axes, "x", high / low)
    axes.set(xlabel=wrapped(facts["labels"][key], 32), xlim=(low, high))


def _logarithmic(axes: Any, name: str, ratio: float) -> None:
    """Give an axis a logarithmic scale, with plain numbers at enough ticks."""
    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    steps = (1, 2, 3, 4, 6) if ratio < 8 else (1, 2, 5) if ratio < 200 else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
