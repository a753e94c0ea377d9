"""Panels of curves, and of single numbers against the keys of a scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.report.canvas import ORANGE, literal, new_figure, tidy

_WIDE = 50  # ratio of largest to least, above which a scale is logarithmic
_NODE = 1e9  # and above which the least is a rounded zero
_FLAT = 2e-3  # the least span of an axis over its values, so that no rounding looks like a trend
_MOST_TICKS = 8


def curves_figure(curves: Sequence[tuple[tuple[str, Reals], tuple[str, Reals]]]) -> Figure:
    """Draw a panel for each pair of an axis and a curve, each of which has a label."""
    figure = new_figure(7, 0.8 + 2.4 * len(curves))
    figure.set_layout_engine("constrained")
    for place, ((x_label, x), (y_label, y)) in enumerate(curves, 1):
        axes = tidy(figure.add_subplot(len(curves), 1, place))
        axes.plot(x, y, color=ORANGE, lw=1.2)
        axes.set(xlabel=x_label, ylabel=y_label, yscale=suitable_scale(y))
    return figure


def panels_figure(
    keys: Mapping[str, Sequence[Any]], panels: Mapping[str, Any], linear: Sequence[str] = ()
) -> Figure:
    """Draw a curve for one key that varies, a map for two, and more by point number.

    `keys` has each key's value at each point, and `panels` each title's values or None. Widely
    spread values get a logarithmic scale, unless their title is among the `linear` ones.
    """
    varied = {key: values for key, values in keys.items() if len(set(values)) > 1}
    if len(varied) != 2:
        varied = (
            varied if len(varied) == 1 else {"point": range(1, len(next(iter(keys.values()))) + 1)}
        )
    across = min(len(panels), 3 if len(panels) < 7 else 4)
    rows = -(-len(panels) // across)
    figure = new_figure(3.83 * across, 3.25 * rows)
    figure.set_layout_engine("constrained")
    for place, (title, values) in enumerate(panels.items(), 1):
        y = np.array(values, dtype=float)
        scale = "linear" if title in linear else suitable_scale(y)
        axes = figure.add_subplot(rows, across, place)
        places = [
            _axis(axis, *item)
            for axis, item in zip((axes.xaxis, axes.yaxis), varied.items(), strict=False)
        ]
        axes.set_title(title, fontsize=10, loc="left")
        if len(places) == 1:
            order = np.argsort(places[0], kind="stable")
            joined = "-" if _is_numeric(*varied.values()) else ""
            axes.plot(places[0][order], y[order], f"o{joined}", color=ORANGE, ms=4)
            axes.spines[["top", "right"]].set_visible(False)
            axes.set_yscale(scale)
            if scale == "linear":
                _widen(axes)
            if joined and len(order) > 2 and np.median(places[0]) < 0.1 * places[0].max():
                axes.set_xscale(suitable_scale(places[0]))
        elif np.isfinite(y).any():
            (along, columns), (up, lines) = (np.unique(x, return_inverse=True) for x in places)
            image = np.full((len(up), len(along)), np.nan)
            image[lines, columns] = y
            axes.set_facecolor("0.8")
            drawn = axes.pcolormesh(along, up, image, cmap="magma", norm=scale, shading="nearest")
            figure.colorbar(drawn, ax=axes)
    return figure


def _widen(axes: Any) -> None:
    low, high = axes.get_ylim()
    margin = max(_FLAT * abs(high) - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False)


def _axis(axis: Any, key: str, values: Sequence[Any]) -> Reals:
    """Label an axis, and return each value's place on it."""
    axis.set_label_text(literal(key))
    if _is_numeric(values):
        return np.array(values, dtype=float)
    distinct = list(dict.fromkeys(values))
    ticks = range(0, len(distinct), -(-len(distinct) // _MOST_TICKS))
    axis.set_ticks(ticks, [literal(distinct[tick]) for tick in ticks], fontsize=8, rotation=20)
    return np.array([distinct.index(value) for value in values], dtype=float)


def _is_numeric(values: Sequence[Any]) -> bool:
    return not any(isinstance(value, str | bool) for value in values)


def suitable_scale(values: Reals) -> str:
    """Return "log" for positive values that differ widely, and otherwise "linear"."""
    finite = values[np.isfinite(values)]
    is_wide = len(finite) and _WIDE * finite.min() < finite.max() < _NODE * finite.min()
    return "log" if is_wide else "linear"
