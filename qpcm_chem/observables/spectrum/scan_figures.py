"""The spectra of a scan: as maps with a row for each point, and as their peaks and widths."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Reals
from qpcm_chem.observables.spectrum.columns import ALPHA, areas_nm2, signal_quantity, signals
from qpcm_chem.observables.spectrum.peaks import main_peak
from qpcm_chem.report.canvas import lettered, literal, new_figure, scaled_unit, wrapped
from qpcm_chem.report.panels import panels_figure
from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.results.record import Scanned, SpectrumRecord

_MOST_LABELS = 150
_ROW_INCHES = 0.15
_FAINT = 0.3  # of the highest row, under which every row gets a scale of its own


def spectra_figures(scan: Scanned) -> dict[str, Figure]:
    spectra = [x.spectrum if x else None for x in scan.results]
    figures = {"scan": scan_figure("; ".join(scan.values), scan.labels, spectra)}
    peaks, first = [main_peak(x) if x else {} for x in spectra], next(filter(None, spectra))
    name, unit = ("peak_nm", "nm") if PhotonAxis.of(first).in_nm else ("peak_ev", "eV")
    panels = {
        f"Peak position ({unit})": [x.get(name) for x in peaks],
        "Peak width, FWHM (meV)": [x.get("width_mev") for x in peaks],
    }
    if panels := {title: values for title, values in panels.items() if any(values)}:
        figures["peaks"] = panels_figure(scan.values, panels)
    return figures


def scan_figure(
    key: str, labels: Sequence[Sequence[str]], spectra: Sequence[SpectrumRecord | None]
) -> Figure:
    """Draw one row for each point, labelled with its values. A failed point is left blank."""
    finished = [spectrum for spectrum in spectra if spectrum is not None]
    axis = PhotonAxis.of(finished[0])
    energies = np.linspace(
        min(s.energies_ev[0] for s in finished),
        max(s.energies_ev[-1] for s in finished),
        max(len(s.energies_ev) for s in finished),
    )
    name, unit = quantity = max(map(signal_quantity, finished), key=lambda x: x != ALPHA)

    def pairs(s: SpectrumRecord) -> Reals:
        # Points that differ in their model are all shown by their extinction.
        return np.column_stack(signals(s) if quantity == ALPHA else [x[:, 2] for x in areas_nm2(s)])

    whole, bare = _images(spectra, energies, pairs)
    maps = [(name, unit, whole, False)]
    if any(s.collected_nm2 is not None for s in finished):
        collected = _images(spectra, energies, lambda s: s.collected_nm2)[0]
        maps.append(("Collected scattering", "nm²", collected, False))
    if any(len(s.lines_ev) for s in finished) and np.nan_to_num(bare).any():
        difference = whole - bare
        difference[_peaks(difference) < 1e-10 * _peaks(bare)] *= 0  # rounding is no line
        maps.append((f"Δ {name}", unit, difference, True))
    ticks = np.arange(0, len(labels), -(-len(labels) // _MOST_LABELS))
    figure = new_figure(7.5, 0.8 + max(3, 0.6 + _ROW_INCHES * len(ticks)) * len(maps))
    figure.set_layout_engine("constrained")
    panels = []
    for place, (title, unit, image, signed) in enumerate(maps, 1):
        axes = figure.add_subplot(len(maps), 1, place, facecolor="0.8")
        _draw_map(axes, axis(energies), image, ticks, title, unit, signed=signed)
        axes.set_yticks(
            ticks, [", ".join(map(literal, labels[i])) for i in ticks.tolist()], fontsize=8
        )
        ends = _window(energies, image) if signed else energies[[0, -1]]
        axes.set(xlabel=axis.label, ylabel=wrapped(key, 40), xlim=np.sort(axis(ends)))
        panels.append(axes)
    lettered(panels)
    return figure


def _images(
    spectra: Sequence[SpectrumRecord | None],
    energies: Reals,
    pairs: Callable[[SpectrumRecord], Reals | None],
) -> Reals:
    """Return the maps of the whole and of the particle, from each spectrum's two columns."""
    images = np.full((2, len(spectra), len(energies)), np.nan)
    for row, s in enumerate(spectra):
        if s is not None and (curves := pairs(s)) is not None:
            images[:, row] = [
                np.interp(energies, s.energies_ev, y, left=np.nan, right=np.nan) for y in curves.T
            ]
    return images


def _draw_map(
    axes: Any, x: Reals, image: Reals, ticks: Any, title: str, unit: str, *, signed: bool
) -> None:
    peaks = _peaks(image)
    top = peaks.max() or 1
    if peaks[peaks > 0].min(initial=top) < _FAINT * top:
        image, limit = image / np.where(peaks > 0, peaks, 1)[:, None], 1.0
        label, (scale, unit) = f"{title} (normalised)", scaled_unit(peaks, unit)
        beside, shown = axes.secondary_yaxis("right"), peaks[ticks] / scale
        beside.set_yticks(ticks, [f"{x:.3g}" if x else "" for x in shown], fontsize=8)
        beside.set_ylabel(f"Maximum of each row ({unit})")
    else:
        scale, unit = scaled_unit(peaks, unit)
        image, limit, label = image / scale, top / scale, f"{title} ({unit})"
    drawn = axes.pcolormesh(
        x,
        np.arange(len(image)),
        image,
        cmap="RdBu_r" if signed else "magma",
        vmin=-limit * signed,
        vmax=limit,
        shading="nearest",
        rasterized=True,
    )
    axes.figure.colorbar(drawn, ax=axes, label=wrapped(label, 30), pad=0.02)


def _peaks(image: Reals) -> Reals:
    peaks: Reals = np.nan_to_num(np.abs(image)).max(axis=1)
    return peaks


def _window(energies: Reals, image: Reals) -> Reals:
    """Return the ends of the range that holds every row's signal, with a margin."""
    shown = np.nan_to_num(np.abs(image)) > 0.1 * _peaks(image)[:, None]
    strong = energies[shown.any(axis=0)] if shown.any() else energies
    margin = 0.2 * (strong[-1] - strong[0]) + 0.02
    return np.clip([strong[0] - margin, strong[-1] + margin], energies[0], energies[-1])
