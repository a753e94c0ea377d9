"""Plots of a driven system, and of the modes that stand for its structure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.few_modes.model import FewModeModel
from qpcm_chem.observables.drive.continuous import LUMINESCENCE
from qpcm_chem.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    legend_above,
    legend_beside,
    lettered,
    stacked_panels,
)
from qpcm_chem.report.panels import suitable_scale
from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.results.dataset import SPECTRUM, Dataset

_COLOURS = (ORANGE, BLUE, GREEN, PURPLE, "#E69F00", "#56B4E9")
_TIME_UNITS = ((1e6, "ns"), (1e3, "ps"), (1, "fs"))


def drive_figure(
    runs: Mapping[str, Dataset], energies_ev: Sequence[Reals], axis: PhotonAxis, key: str = ""
) -> Figure:
    """Draw one run, or several under their labels: a pulse's dynamics, or luminescence and g²."""
    is_pulsed = "dynamics" in next(iter(runs.values())).tables
    colours = list(
        _COLOURS if len(runs) < 3 else colormaps["viridis"](np.linspace(0, 0.85, len(runs)))
    )
    if is_pulsed:
        figure, panels = stacked_panels(7.5, 5.2, (2, 1), sharex=True)
        _draw_dynamics(*panels, runs=list(runs.values()), colours=colours)
    else:
        figure, panels = stacked_panels(7.5, 8, (3, 2, 2))
        _draw_luminescence(panels[0], list(runs.values()), energies_ev, axis, colours)
        _draw_correlations(panels[1:], list(runs.values()), colours)
    if len(runs) > 1:
        legend_beside(figure, panels[0].get_lines()[: len(runs)], list(runs), key)
    lettered(panels)
    return figure


def _draw_dynamics(top: Any, bottom: Any, *, runs: list[Dataset], colours: list[Any]) -> None:
    for data, colour in zip(runs, colours, strict=False):
        table = data.tables["dynamics"]
        times, each = (
            table["time_fs"],
            {k[11:]: x for k, x in table.items() if k.startswith("population_")},
        )
        top.plot(times, sum(each.values()), color=colour, lw=1.4, label="all the states")
        bottom.plot(times, table["field_au"], color=GREY if len(runs) == 1 else colour, lw=0.4)
    if len(runs) == 1 and len(each) > 1:
        for (state, x), colour in zip(each.items(), [*_COLOURS[1:], GREY], strict=False):
            top.plot(times, x, color=colour, lw=1, label=f"state {state}")
        legend_above(top, "right")
    top.set(ylabel="Excited population", ylim=(0, None))
    bottom.set(xlabel="Time (fs)", ylabel="Incident field (a.u.)")


def _draw_luminescence(
    axes: Any,
    runs: list[Dataset],
    energies_ev: Sequence[Reals],
    axis: PhotonAxis,
    colours: list[Any],
) -> None:
    curves = [x.tables[SPECTRUM][LUMINESCENCE] for x in runs]
    peaks = np.array([x.max(initial=0) or 1 for x in curves])
    is_scaled, shown = peaks.max() > 20 * peaks.min(), []
    for energies, curve, peak, colour in zip(energies_ev, curves, peaks, colours, strict=False):
        axes.plot(axis(energies), curve / (peak if is_scaled else 1), color=colour, lw=1.2)
        shown.append(
            axis(energies[np.convolve(curve >= 4e-3 * peak, np.ones(3), "same")[: len(curve)] > 0])
        )
    if (
        len(runs) == 1
        and (collected := runs[0].tables[SPECTRUM].get(f"collected_{LUMINESCENCE}")) is not None
    ):
        axes.lines[0].set_label("in all directions")
        axes.plot(axis(energies_ev[0]), collected, color=BLUE, lw=1.2, label="into the objective")
        legend_above(axes, "right")
    if len(seen := np.concatenate(shown)) > 1 and np.ptp(seen):
        axes.set_xlim(seen.min(), seen.max())
    if len(lasers := {x.numbers["energy_ev"] for x in runs}) == 1:
        limits = axes.get_xlim()
        axes.axvline(axis(np.array(list(lasers)))[0], color=GREY, lw=0.8, ls=":", zorder=0)
        axes.set_xlim(limits)
    unit = "normalised" if is_scaled else "photons per eV and ns"
    axes.set(xlabel=axis.label, ylabel=f"Luminescence\n({unit})", ylim=(0, None))


def _draw_correlations(panels: list[Any], runs: list[Dataset], colours: list[Any]) -> None:
    tables = [x.tables["correlation"] for x in runs]
    longest = max(x["delay_fs"][-1] for x in tables)
    scale, unit = next(x for x in _TIME_UNITS if longest > 2 * x[0] or x[0] == 1)
    titles = {
        "molecule_g2": "Without the structure's own scattering",
        "g2": "All the scattered light",
    }
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        quickest = longest
        for table, colour in zip(tables, colours, strict=False):
            delays, curve = table["delay_fs"], table[name]
            axes.plot(
                np.append(delays, longest) / scale,
                np.append(curve, curve[-1]),
                color=colour,
                lw=1.2,
            )
            moved = np.abs(curve - curve[0]) > 0.3 * np.ptp(curve)
            quickest = min(quickest, delays[moved].min(initial=longest))
        if longest > 300 * quickest:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(quickest / scale)))
        axes.axhline(1, color=GREY, lw=0.8, ls=":", zorder=0)
        axes.set(xlabel=f"Delay τ ({unit})", ylabel="g²(τ)", xlim=(0, longest / scale))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_title(title, fontsize=10, loc="left")


def modes_figure(model: FewModeModel) -> Figure:
    """Draw each state's spectral density with that of the modes, and the error of the whole Σ."""
    (figure, (top, bottom)), target = stacked_panels(7, 5.2, (3, 1), sharex=True), model.target
    exact, fitted = (
        x.imag.diagonal(axis1=1, axis2=2) / np.pi / MEV
        for x in (target.sigma, model.modes.sigma(target.omega))
    )
    for n, (state, colour) in enumerate(zip(model.states, _COLOURS, strict=False)):
        top.plot(
            target.omega / EV,
            exact[:, n],
            color=colour,
            lw=2.5,
            alpha=0.5,
            label=f"state {state + 1}",
        )
        top.axvline(model.energies[n] / EV, color=colour, lw=0.8, ls=":")
    top.plot(target.omega / EV, fitted, "k--", lw=1)[0].set_label(f"{len(model.modes)} modes")
    top.set_ylabel("Spectral density J (meV)")
    top.set_yscale(suitable_scale(exact))
    legend_above(top)
    bottom.plot(
        target.omega / EV,
        100 * np.abs(target.misfit(model.modes)).max(axis=(1, 2)),
        color=GREY,
        lw=1,
    )
    bottom.axhline(100 * model.tolerance, color=GREY, lw=0.8, ls=":")
    bottom.set(xlabel="Energy (eV)", ylabel="Error of Σ (%)", ylim=(0, None))
    return figure
