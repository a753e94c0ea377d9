"""Plots of spectra, comparisons, fits and scans."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, NM
from qpcm_chem.coupling.spectra import isotropic
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit
from qpcm_chem.plasmon.optics import free_optics
from qpcm_chem.report.canvas import BLUE, ENERGY, GREEN, GREY, ORANGE, literal, new_figure, tidy
from qpcm_chem.report.spectrum import AREAS, SpectrumRecord, areas_nm2, signals

_CLOSE_UPS = 3
_ALPHA = ("Im α", "a.u.")
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

# A label, a colour and a spectrum.
_Model = tuple[str, str, SpectrumRecord]


def spectrum_figure(spectrum: SpectrumRecord) -> Figure:
    x = spectrum.energies_ev
    (whole, bare), quantity = signals(spectrum), _quantity(spectrum)
    kinds = list(zip(areas_nm2(spectrum)[0].T, AREAS, (ORANGE, BLUE, "black"), strict=True))
    if not len(spectrum.lines_ev):
        figure = new_figure(7, 4)
        axes = tidy(figure.add_axes((0.11, 0.13, 0.86, 0.82)))
        if quantity == _ALPHA:
            curves = [
                (spectrum.particle[:, k, k].imag, "xyz"[k] * 2, c)
                for k, c in enumerate((ORANGE, BLUE, GREEN))
            ]
            _draw(axes, x, [*curves, (bare, "isotropic", "black")], quantity)
            axes.lines[2].set_linestyle("--")
        else:
            _draw(axes, x, kinds, ("Cross-section", "nm²"))
        axes.set_xlabel(ENERGY)
        axes.legend(frameon=False)
        return figure
    dark = spectrum.dark_states_per_ev
    if dark is not None and dark.max() < 1e-9:  # no state lies near
        dark = None
    figure, rows, zooms = _panels(2 + (quantity != _ALPHA) + (dark is not None), spectrum)
    if dark is not None:
        _draw(rows.pop(-2), x, [(dark, "", GREEN)], ("Dark states", "per eV"))
    top, *middle, bottom = rows
    curves = [(bare, "particle", GREY), (whole, "coupled", ORANGE)]
    _draw(top, x, [*curves, _magnified_molecule(spectrum)], quantity)
    top.legend(frameon=False, fontsize=9, ncols=3, loc="lower left", bbox_to_anchor=(0, 0.97))
    for axes in middle:
        whole, bare = (areas[:, 1] for areas in areas_nm2(spectrum))
        _draw(
            axes, x, [(bare, "particle", GREY), (whole, "coupled", ORANGE)], ("Scattering", "nm²")
        )
    _differences(bottom, zooms, [("", ORANGE, spectrum)])
    return figure


def comparison_figure(generic: SpectrumRecord, drude_lorentz: SpectrumRecord, name: str) -> Figure:
    """The paper's three panels."""
    models = [
        (f"generic ({literal(name)})", ORANGE, generic),
        ("Drude-Lorentz", BLUE, drude_lorentz),
    ]
    x, with_molecule = generic.energies_ev, bool(len(generic.lines_ev))
    figure, rows, zooms = _panels(3 if with_molecule else 1, generic)
    bare, quantity = [(signals(s)[1], label, c) for label, c, s in models], _quantity(generic)
    _draw(rows[0], x, bare + [_magnified_molecule(generic) for _ in range(with_molecule)], quantity)
    rows[0].legend(frameon=False, fontsize=9)
    if with_molecule:
        _draw(rows[1], x, [(signals(s)[0], label, c) for label, c, s in models], quantity)
        _differences(rows[2], zooms, models)
        for axes, title in zip(
            rows, ("a  Bare parts", "b  Coupled system", "c  Coupled less particle"), strict=True
        ):
            axes.set_title(title, loc="left", fontsize=10, y=1)
    return figure


def fit_figure(metal: Dielectric, fit: Fit) -> Figure:
    energies = np.linspace(*fit.poles.range_ev, 1000)
    data, fitted = metal.f(energies * EV), fit.poles.f(energies * EV)
    figure = new_figure(7, 6)
    layout = {"height_ratios": [2, 2, 1], "left": 0.11, "right": 0.97, "top": 0.92, "bottom": 0.09}
    real, imaginary, error = map(tidy, figure.subplots(3, sharex=True, gridspec_kw=layout))
    for axes, part, label in ((real, np.real, "Re f"), (imaginary, np.imag, "Im f")):
        axes.plot(energies, part(data), color=BLUE, lw=2.5, alpha=0.6, label="data")
        axes.plot(energies, part(fitted), color=ORANGE, ls="--", label="fit")
        axes.set_ylabel(label)
    real.legend(frameon=False)
    poles = fit.count
    real.set_title(f"{literal(metal.name)}: {poles} poles, rms error {fit.error:.2%}", loc="left")
    error.plot(energies, 100 * np.abs(fitted / data - 1), color=GREY, label="f")
    loss = np.abs((fitted - data).imag) / np.maximum(np.abs(data.imag), 1e-6)
    error.plot(energies, 100 * loss, color=GREEN, lw=1, label="Im f, which sets widths")
    error.set(xlabel=ENERGY, ylabel="Error (%)", ylim=(0, None))
    error.legend(frameon=False, fontsize=9, ncols=2)
    return figure


def scan_figure(
    key: str, labels: Sequence[object], spectra: Sequence[SpectrumRecord | None]
) -> Figure:
    """One row for each point, in the scan's order; a failed point is left blank."""
    found = [spectrum for spectrum in spectra if spectrum is not None]
    x = np.linspace(
        min(s.energies_ev[0] for s in found),
        max(s.energies_ev[-1] for s in found),
        max(len(s.energies_ev) for s in found),
    )
    name, base = max(map(_quantity, found), key=lambda quantity: quantity != _ALPHA)

    def parts(s: SpectrumRecord) -> list[Reals]:
        """Points that differ in their model are all shown by their extinction."""
        return list(signals(s)) if (name, base) == _ALPHA else [x[:, 2] for x in areas_nm2(s)]

    maps = [(name, "magma", lambda s: parts(s)[0])]
    if any(len(s.lines_ev) for s in found):
        maps.append((f"{name}, coupled less particle", "RdBu_r", lambda s: np.subtract(*parts(s))))
    figure = new_figure(8, 0.8 + 3 * len(maps))
    figure.set_layout_engine("constrained")
    for row, (title, colours, curve) in enumerate(maps):
        image = np.full((len(spectra), len(x)), np.nan)
        for line, s in zip(image, spectra, strict=True):
            if s is not None:
                line[:] = np.interp(x, s.energies_ev, curve(s), left=np.nan, right=np.nan)
        scale, unit = _scale(image[np.isfinite(image)], base)
        top = np.nanmax(np.abs(image)) / scale
        shown = x[[0, -1]] if not row else _window(x, image)
        axes = figure.add_subplot(len(maps), 1, row + 1, facecolor="0.8")
        drawn = axes.pcolormesh(
            x,
            np.arange(len(spectra)),
            image / scale,
            cmap=colours,
            vmin=-top if row else 0,
            vmax=top,
            shading="nearest",
            rasterized=True,
        )
        figure.colorbar(drawn, ax=axes, label=f"{title} ({unit})")
        ticks = np.unique(np.linspace(0, len(labels) - 1, min(len(labels), 8)).round().astype(int))
        axes.set_yticks(ticks, [literal(labels[i]) for i in ticks])
        axes.set(xlabel=ENERGY, ylabel=literal(key), xlim=shown)
    return figure


def _window(x: Reals, image: Reals) -> tuple[float, float]:
    """Where the molecule's signal is, with a margin."""
    signal = np.nan_to_num(np.abs(image)).max(axis=0)
    strong = x[signal >= 0.1 * signal.max()]
    margin = 0.2 * (strong[-1] - strong[0]) + 0.02
    return max(x[0], strong[0] - margin), min(x[-1], strong[-1] + margin)


def _absorption(tensors: Complexes) -> Reals:
    return isotropic(tensors).imag


def _quantity(spectrum: SpectrumRecord) -> tuple[str, str]:
    """The name and unit of its `signals`."""
    return _ALPHA if spectrum.cross_sections_nm2 is None else ("Extinction", "nm²")


def _scale(values: Reals, unit: str) -> tuple[float, str]:
    power = int(np.floor(np.log10(np.abs(values).max() or 1)))
    if 0 <= power < 3:
        return 1.0, unit
    return 10.0**power, f"10{str(power).translate(_SUPERSCRIPT)} {unit}"


def _draw(
    axes: Any, x: Reals, curves: Sequence[tuple[Reals, str, str]], quantity: tuple[str, str]
) -> None:
    scale, unit = _scale(np.concatenate([y for y, _, _ in curves]), quantity[1])
    for y, label, colour in curves:
        axes.plot(x, y / scale, color=colour, label=label, lw=1.2)
    axes.set_ylabel(f"{quantity[0]} ({unit})")


def _magnified_molecule(spectrum: SpectrumRecord) -> tuple[Reals, str, str]:
    y, name = (
        _absorption(spectrum.molecule),
        "molecule" + "s" * (spectrum.dark_states_per_ev is not None),
    )
    if _quantity(spectrum) != _ALPHA:
        omega, name = spectrum.energies_ev * EV, f"{name}, any orientation"
        y = free_optics(omega, spectrum.medium_epsilon, None).areas(spectrum.molecule)[:, 0] / NM**2
    ratio = signals(spectrum)[1].max() / y.max() if y.max() > 0 else 1
    factor = 10.0 ** np.clip(np.floor(np.log10(max(ratio, 1))), 0, 6)
    return y * factor, name + (f" × {factor:,.0f}" if factor > 1 else ""), GREEN


def _lines_to_show(spectrum: SpectrumRecord) -> list[float]:
    """The strongest distinct lines inside the spectrum."""
    order = np.argsort(spectrum.energies_ev)
    x, y = spectrum.energies_ev[order], _absorption(spectrum.molecule)[order]
    lines = spectrum.lines_ev[(spectrum.lines_ev > x[0]) & (spectrum.lines_ev < x[-1])]
    shown: list[float] = []
    for line in sorted(lines, key=lambda at: -np.interp(at, x, y)):
        distinct = all(abs(line - other) > 5 * spectrum.linewidth_ev for other in shown)
        if distinct and np.interp(line, x, y) > 1e-3 * y.max():
            shown.append(float(line))
    return sorted(shown[:_CLOSE_UPS])


def _panels(
    count: int, spectrum: SpectrumRecord
) -> tuple[Figure, list[Any], list[tuple[Any, float]]]:
    """Full-width rows, and below them a close-up for each line."""
    lines, span = _lines_to_show(spectrum), np.ptp(spectrum.energies_ev)
    if spectrum.dark_states_per_ev is not None and min(20 * spectrum.linewidth_ev, 1) > span:
        lines = []  # a close-up would show the same again
    rows = count + bool(lines)
    height = 0.8 + 2.2 * rows
    figure = new_figure(7.5, height)
    grid = figure.add_gridspec(
        rows, max(len(lines), 1), left=0.1, right=0.97, top=1 - 0.35 / height,
        bottom=0.55 / height, hspace=0.42, wspace=0.3,
    )  # fmt: skip
    wide = [tidy(figure.add_subplot(grid[row, :])) for row in range(count)]
    wide[-1].set_xlabel(ENERGY)
    return figure, wide, [(tidy(figure.add_subplot(grid[-1, i])), at) for i, at in enumerate(lines)]


def _difference(spectrum: SpectrumRecord) -> Reals:
    """Rounding errors, magnified, would look like a line."""
    whole, bare = signals(spectrum)
    return (whole - bare) * (np.abs(whole - bare).max() > 1e-10 * np.abs(bare).max())


def _differences(axes: Any, zooms: list[tuple[Any, float]], models: Sequence[_Model]) -> None:
    first = models[0][2]
    x = first.energies_ev
    curves = [(_difference(s), label, colour) for label, colour, s in models]
    name, unit = _quantity(first)
    _draw(axes, x, curves, (f"Δ {name}", unit))
    for zoom, line in zooms:
        # A strongly coupled line is far wider than the bare one.
        decay = 2e-3 * np.pi * first.spectral_density_mev[np.abs(x - line).argmin()].max(initial=0)
        if first.dark_states_per_ev is not None:  # and so is a band of many
            signal = np.abs(curves[0][0]) * (np.abs(x - line) < 0.4)
            decay = np.abs(x - line)[signal >= 0.15 * signal.max()].max() / 3 if signal.any() else 0
        reach = min(8 * first.linewidth_ev + 4 * max(decay, 0), 0.4)
        near = np.abs(x - line) <= max(reach, np.sort(np.abs(x - line))[:5].max())
        _draw(
            zoom,
            x[near],
            [(y[near], label, colour) for y, label, colour in curves],
            (f"Δ {name}", unit),
        )
        zoom.axhline(0, color=GREY, lw=0.5)
        zoom.axvline(line, color=GREEN, lw=0.6, ls=":")
        zoom.xaxis.set_major_locator(MaxNLocator(4))
        zoom.ticklabel_format(useOffset=False)
        zoom.set_xlabel(ENERGY)
