"""Plots of an emitter's rates: against energy, and against the keys of a scan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.observables.spectrum.columns import is_free
from qpcm_chem.report.canvas import BLUE, GREEN, GREY, ORANGE, literal, new_figure, tidy
from qpcm_chem.report.panels import suitable_scale
from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.results.record import SpectrumRecord

_MOST_TICKS = 8
_PHOTONS = "Fluorescence (photons per eV)"


def rates_figure(spectrum: SpectrumRecord, line_ev: float) -> Figure:
    assert spectrum.rates is not None
    axis, emitted = PhotonAxis.of(spectrum), spectrum.fluorescence_per_ev
    if spectrum.band_error is None or emitted is None or is_free(spectrum):
        figure = new_figure(7, 4)
        axes = tidy(figure.add_axes((0.11, 0.13, 0.86, 0.82)))
        if emitted is not None and is_free(spectrum):  # whose rates are all 1
            axes.plot(axis(spectrum.energies_ev), emitted[:, 1], color=ORANGE, lw=1.2)
            axes.set(xlabel=axis.label, ylabel=_PHOTONS, ylim=(0, None))
            return figure
    else:
        figure = new_figure(7, 6.5)
        axes = tidy(figure.add_axes((0.11, 0.08, 0.86, 0.4)))
        _draw_fluorescence(
            tidy(figure.add_axes((0.11, 0.56, 0.86, 0.4))), axis(spectrum.energies_ev), emitted
        )
    labels = ("total rate", "radiative rate", "excitation")
    for y, label, colour in zip(spectrum.rates.T, labels, (ORANGE, BLUE, GREEN), strict=True):
        if np.isfinite(y).any():
            axes.plot(
                axis(spectrum.energies_ev),
                y,
                color=colour,
                label=label,
                lw=1.2,
                ls="--" if colour == GREEN else "-",
            )
    if spectrum.energies_ev.min() <= line_ev <= spectrum.energies_ev.max():
        axes.axvline(
            axis(np.array(line_ev)), color=GREY, lw=0.6, ls=":", label="the state's energy"
        )
    axes.set(
        xlabel=axis.label, ylabel="Over the free molecule", yscale=suitable_scale(spectrum.rates)
    )
    axes.legend(frameon=False)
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
    axes.legend(frameon=False)


def fluorescence_scan_figure(key: str, spectra: Mapping[str, SpectrumRecord]) -> Figure:
    """Draw each point's fluorescence over its own peak, beside the first free molecule's."""
    from matplotlib import colormaps

    first, figure = next(iter(spectra.values())), new_figure(7.5, 4.2)
    axis, axes = PhotonAxis.of(first), tidy(figure.add_axes((0.09, 0.13, 0.88, 0.82)))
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
            legend.append((drawn[0], literal(label)))
    axes.set(xlabel=axis.label, ylabel="Photons per eV, over their peak", ylim=(0, None))
    # Labels are passed by hand, since matplotlib would hide one that starts with _.
    title = "\n".join(map(literal, key.split(", ")))
    axes.legend(
        *zip(*legend, strict=True), frameon=False, title=title, fontsize=9, title_fontsize=9
    )
    return figure
