"""Panels of curves, and of single numbers against the keys of a scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.report.canvas import (
    ORANGE,
    lettered,
    literal,
    new_figure,
    power_text,
    scaled_unit,
    stacked_panels,
    wrapped,
)

_WIDE = 50  # ratio of largest to least, above which a scale is logarithmic
_NODE = 1e9  # and above which the least is a rounded zero
_FLAT = 2e-3  # the least span of an axis over its values, so that no rounding looks like a trend
_MOST_TICKS = 8
_LETTER = 0.032  # the room for one letter of a tick's label, as a share of the axis


def curves_figure(curves: Sequence[tuple[tuple[str, Reals], tuple[str, Reals]]]) -> Figure:
    """Draw a panel for each pair of an axis and a curve, each of which has a label."""
    figure, panels = stacked_panels(7, 0.8 + 2.4 * len(curves), [1] * len(curves))
    for axes, ((x_label, x), (y_label, y)) in zip(panels, curves, strict=True):
        axes.plot(x, y, color=ORANGE, lw=1.2)
        axes.set(xlabel=x_label, ylabel=wrapped(y_label, 30), yscale=suitable_scale(y))
    lettered(panels)
    return figure


def panels_figure(
    keys: Mapping[str, Sequence[Any]], panels: Mapping[str, Any], linear: Sequence[str] = ()
) -> Figure:
    """Draw a curve for one key that varies, a map for two, and more by point number.

    `keys` has each key's value at each point, and `panels` each title's values or None. Widely
    spread values get a logarithmic scale, unless their title is among the `linear` ones.
    """
    varied = {key: values for key, values in keys.items() if len(set(values)) > 1} or dict(
        [*keys.items()][:1]
    )
    if len(varied) > 2:
        varied = {"Point": range(1, len(next(iter(keys.values()))) + 1)}
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // across)
    # Three curves across fill a journal's page with their letters at nearly full size.
    is_narrow = across > 2 and len(varied) == 1
    width, height = (2.7, 2.6) if is_narrow else (3.2 + 0.5 * len(varied), 3.1)
    figure = new_figure(width * across, height * rows)
    figure.set_layout_engine("constrained")
    drawn = [figure.add_subplot(rows, across, n + 1) for n in range(len(panels))]
    for axes, (title, values) in zip(drawn, panels.items(), strict=True):
        y = np.array(values, dtype=float)
        scale = "linear" if title in linear else suitable_scale(y)
        if scale == "linear" and not 1e-3 <= (np.abs(np.nan_to_num(y)).max() or 1) < 1e5:
            factor, power = scaled_unit(np.nan_to_num(y), "")
            name, _, unit = (
                title.rpartition(" (")
                if title.endswith(")") and " (" in title
                else (title, "", ")")
            )
            y, title = y / factor, f"{name} ({power}{unit}".replace(" )", ")")
        places = [
            scanned_axis(axes, name, *x) for name, x in zip("xy", varied.items(), strict=False)
        ]
        if len(places) == 1:
            order = np.argsort(places[0], kind="stable")
            joined = "-" if _is_numeric(*varied.values()) else ""
            axes.plot(
                places[0][order], y[order], f"o{joined}", color=ORANGE, ms=4 if len(y) < 30 else 2
            )
            axes.spines[["top", "right"]].set_visible(False)
            axes.set(ylabel=wrapped(title, 20 if is_narrow else 32), yscale=scale)
            if scale == "linear":
                _widen(axes)
        elif np.isfinite(y).any():
            (along, columns), (up, lines) = (np.unique(x, return_inverse=True) for x in places)
            image = np.full((len(up), len(along)), np.nan)
            image[lines, columns] = y
            axes.set_facecolor("0.8")
            edges = _edges(along, axes.get_xscale()), _edges(up, axes.get_yscale())
            mesh = axes.pcolormesh(*edges, image, cmap="magma", norm=scale, rasterized=True)
            figure.colorbar(mesh, ax=axes, label=wrapped(title, 32))
    lettered(drawn)
    return figure


def scanned_axis(axes: Any, name: str, label: str, values: Sequence[Any]) -> Reals:
    """Label the axis "x" or "y", put its ticks on scanned values, and return each one's place."""
    axis = getattr(axes, f"{name}axis")
    # A narrow panel has room for fewer letters.
    inches = axes.figure.get_figwidth() / axes.get_gridspec().ncols
    crowding = max(1, 3.7 / inches) if name == "x" else 1
    axis.set_label_text(wrapped(label, int(36 / crowding)))
    if not _is_numeric(values):
        distinct = list(dict.fromkeys(values))
        ticks = range(0, len(distinct), -(-len(distinct) // _MOST_TICKS))
        slant = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if name == "x" else {}
        axis.set_ticks(ticks, [literal(distinct[tick]) for tick in ticks], fontsize=8, **slant)
        return np.array([distinct.index(value) for value in values], dtype=float)
    numbers = places = np.unique(values).astype(float)
    if (
        len(numbers) > 2
        and 0 < 8 * numbers[0] < numbers[-1]
        and _unevenness(np.log(numbers)) < _unevenness(numbers)
    ):
        getattr(axes, f"set_{name}scale")("log")
        if numbers[-1] < 1000 * numbers[0]:  # or else the ticks show it
            axis.set_label_text(wrapped(f"{label}, log scale", int(36 / crowding)))
        places = np.log(numbers)
    labels = tick_labels(numbers)
    room = _LETTER * (
        np.array([len(x) + 1.5 for x in labels]) if name == "x" else np.full(len(labels), 3)
    )
    shown = _apart((places - places[0]) / (np.ptp(places) or 1), crowding * room)
    axes.update_datalim(np.column_stack([numbers] * 2), name == "x", name == "y")
    axis.set_ticks(numbers[shown], [labels[n] for n in shown])
    axis.set_ticks([], minor=True)
    return np.array(values, dtype=float)


def tick_labels(numbers: Reals) -> list[str]:
    """Return each number with the fewest digits, from three, that tell them all apart."""
    for digits in range(3, 13):
        rounded = [float(f"{x:.{digits}g}") for x in numbers]
        if np.abs(rounded - numbers).max() <= 0.1 * np.diff(np.unique(numbers)).min(initial=np.inf):
            break
    has_powers = np.abs(numbers).max() >= 1e5 or (np.abs(numbers[numbers != 0]) < 1e-3).any()
    return [power_text(x) if has_powers else f"{x:.12g}".replace("-", "−") for x in rounded]


def _unevenness(places: Reals) -> float:
    return float(np.diff(places).std() / np.diff(places).mean())


def _apart(places: Reals, room: Reals) -> list[int]:
    """Return the first ticks from the left that leave each other's labels room."""
    if len(places) > 1 and _unevenness(places) < 0.01:
        return list(range(0, len(places), int(np.ceil(room.max() / places[1]))))
    shown = [0]
    for n in range(1, len(places)):
        if places[n] - places[shown[-1]] >= (room[n] + room[shown[-1]]) / 2:
            shown.append(n)
    return shown


def _edges(centres: Reals, scale: str) -> Reals:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[:1], middles, 2 * centres[-1:] - middles[-1:]])


def _widen(axes: Any) -> None:
    low, high = axes.get_ylim()
    margin = max(_FLAT * abs(high) - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False, useMathText=True)


def _is_numeric(values: Sequence[Any]) -> bool:
    return not any(isinstance(value, str | bool) for value in values)


def suitable_scale(values: Reals) -> str:
    """Return "log" for positive values that differ widely, and otherwise "linear"."""
    finite = values[np.isfinite(values)]
    is_wide = len(finite) and _WIDE * finite.min() < finite.max() < _NODE * finite.min()
    return "log" if is_wide else "linear"
