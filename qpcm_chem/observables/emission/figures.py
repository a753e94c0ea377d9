"""Plots of an emitter's rates: against energy, and against the keys of a scan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.observables.spectrum.columns import is_free
from qpcm_chem.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    legend_above,
    legend_beside,
    lettered,
    stacked_panels,
)
from qpcm_chem.report.panels import suitable_scale
from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.results.record import SpectrumRecord

_MOST_TICKS = 8
_PHOTONS = "Fluorescence (photons per eV)"


def rates_figure(spectrum: SpectrumRecord, line_ev: float) -> Figure:
    assert spectrum.rates is not None
    axis, emitted = PhotonAxis.of(spectrum), spectrum.fluorescence_per_ev
    x, has_band = (
        axis(spectrum.energies_ev),
        spectrum.band_error is not None and not is_free(spectrum),
    )
    figure, panels = stacked_panels(7, 6.5, (1, 1)) if has_band else stacked_panels(7, 4)
    axes = panels[-1]
    if emitted is not None and is_free(spectrum):  # whose rates are all 1
        axes.plot(x, emitted[:, 1], color=ORANGE, lw=1.2)
        axes.set(xlabel=axis.label, ylabel=_PHOTONS, ylim=(0, None))
        return figure
    if emitted is not None and has_band:
        _draw_fluorescence(panels[0], x, emitted)
    labels = ("total decay (Purcell factor)", "radiative decay", "excitation")
    for y, label, colour in zip(spectrum.rates.T, labels, (ORANGE, BLUE, GREEN), strict=True):
        if np.isfinite(y).any():
            axes.plot(x, y, color=colour, label=label, lw=1.2, ls="--" if colour == GREEN else "-")
    if spectrum.energies_ev.min() <= line_ev <= spectrum.energies_ev.max():
        axes.axvline(axis(np.array(line_ev)), color=GREY, lw=0.8, ls=":", label="transition")
    axes.set(xlabel=axis.label, ylabel="Rate enhancement", yscale=suitable_scale(spectrum.rates))
    legend_above(axes, "right")
    lettered(panels)
    return figure


def _draw_fluorescence(axes: Any, x: Reals, emitted: Reals) -> None:
    """Draw the photons for each one absorbed, and the free molecule's at the same height."""
    whole, free = emitted.T[:2]
    scale = float(f"{whole.max() / (free.max() or 1):.2g}")
    axes.plot(
        x,
        scale * free,
        color=GREY,
        lw=1.2,
        label="free molecule" + (f" × {scale:g}" if scale != 1 else ""),
    )
    axes.plot(x, whole, color=ORANGE, lw=1.2, label="with the structure")
    for collected in emitted.T[2:]:
        axes.plot(x, collected, color=BLUE, lw=1.2, label="into the objective")
    axes.set(ylabel=_PHOTONS, ylim=(0, None))
    legend_above(axes, "right")


def fluorescence_scan_figure(key: str, spectra: Mapping[str, SpectrumRecord]) -> Figure:
    """Draw each point's fluorescence over its own peak, beside the first free molecule's."""
    from matplotlib import colormaps

    first, (figure, (axes,)) = next(iter(spectra.values())), stacked_panels(7.5, 4.2)
    axis = PhotonAxis.of(first)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(spectra)))
    is_one_dye = all(np.array_equal(x.molecule, first.molecule) for x in spectra.values())
    curves = [("free molecule" + (", first point" if not is_one_dye else ""), first, 1, GREY)]
    curves += [(*point, 0, colour) for point, colour in zip(spectra.items(), colours, strict=True)]
    named, legend = np.linspace(0, len(spectra), _MOST_TICKS + 1).round(), []
    for index, (label, spectrum, column, colour) in enumerate(curves):
        assert spectrum.fluorescence_per_ev is not None
        y = spectrum.fluorescence_per_ev[:, column]
        style = {"color": colour, "lw": 1.2, "ls": "--" if column else "-"}
        drawn = axes.plot(axis(spectrum.energies_ev), y / (y.max() or 1), **style)
        if index in named:
            legend.append((drawn[0], label))
    axes.set(xlabel=axis.label, ylabel="Fluorescence (normalised)", ylim=(0, None))
    lines, labels = zip(*legend, strict=True)
    legend_beside(figure, lines, labels, key)
    return figure
