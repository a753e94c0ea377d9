"""Plots of a spectrum, and of two side by side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.units import EV, NM
from qpcm_chem.observables.spectrum.columns import (
    ALPHA,
    areas_nm2,
    is_free,
    isotropic,
    signal_quantity,
    signals,
)
from qpcm_chem.plasmon import free_optics
from qpcm_chem.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    legend_above,
    lettered,
    literal,
    new_figure,
    power_text,
    scaled_unit,
    stacked_panels,
    tidy,
)
from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.results.record import SpectrumRecord

_CLOSE_UPS = 3
_WIDEST = 0.4  # of the spectrum, beyond which a close-up would show the same again
_AREA = ("Cross-section", "nm²")

_Curve = tuple[Reals, str, str]  # values, a label and a colour
_Model = tuple[str, str, SpectrumRecord]  # a label, a colour and a spectrum


class _CloseUp(NamedTuple):
    axes: Any
    line_ev: float
    shown: Flags  # of the energies


def spectrum_figure(spectrum: SpectrumRecord) -> Figure:
    if not len(spectrum.lines_ev):
        return _bare_figure(spectrum)
    if is_free(spectrum):
        return _free_figure(spectrum)
    axis = PhotonAxis.of(spectrum)
    x, (whole, bare), quantity = (
        axis(spectrum.energies_ev),
        signals(spectrum),
        signal_quantity(spectrum),
    )
    dark = spectrum.dark_states_per_ev
    if dark is not None and dark.max() < 1e-9:  # no state lies near
        dark = None
    over_substrate = spectrum.into_substrate_nm2 is not None
    count = (
        2
        + (quantity != ALPHA or spectrum.collected_nm2 is not None)
        + (dark is not None)
        + over_substrate
    )
    figure, rows, close_ups = _panels(count, spectrum)
    if dark is not None:
        _draw(rows.pop(-2), x, [(dark, "", GREEN)], ("Density of states", "eV⁻¹"))
    if over_substrate:
        _draw(parts := rows.pop(1), x, _parts(spectrum)[:-1], _AREA)
        legend_above(parts, "right")
    top, *middle, bottom = rows
    curves = ([(bare, "particle", GREY)] if bare.any() else []) + [(whole, "coupled", ORANGE)]
    _draw(top, x, [*curves, _magnified_molecule(spectrum)], quantity)
    legend_above(top, "right")
    for axes in middle:
        whole, bare = (areas[:, 1] for areas in areas_nm2(spectrum))
        collected, upward = _collected(spectrum), (", upward" if over_substrate else "")
        curves = [(bare, f"particle{upward}", GREY)] if bare.any() else []
        curves += [(whole, f"coupled{upward}", ORANGE), *collected]
        _draw(axes, x, curves, ("Scattering" + upward * (not collected), "nm²"))
        if collected:
            legend_above(axes, "right")
    _differences(bottom, close_ups, [("", ORANGE, spectrum)])
    lettered(figure.axes)
    return figure


def comparison_figure(generic: SpectrumRecord, drude_lorentz: SpectrumRecord, name: str) -> Figure:
    """Draw the paper's three panels."""
    models = [
        (f"generic ({literal(name)[:20]})", ORANGE, generic),
        ("Drude-Lorentz", BLUE, drude_lorentz),
    ]
    x, with_molecule = PhotonAxis.of(generic)(generic.energies_ev), bool(len(generic.lines_ev))
    figure, rows, close_ups = _panels(3 if with_molecule else 1, generic)
    bare, quantity = [(signals(s)[1], label, c) for label, c, s in models], signal_quantity(generic)
    _draw(rows[0], x, bare + [_magnified_molecule(generic) for _ in range(with_molecule)], quantity)
    legend_above(rows[0], "right")
    if with_molecule:
        _draw(rows[1], x, [(signals(s)[0], label, c) for label, c, s in models], quantity)
        _differences(rows[2], close_ups, models)
        for axes, title in zip(rows, ("Bare", "Coupled", "Coupled − bare"), strict=True):
            axes.set_title(title, loc="left")
    lettered(figure.axes)
    return figure


def _bare_figure(spectrum: SpectrumRecord) -> Figure:
    (figure, (axes,)), axis = stacked_panels(7.5, 4.2), PhotonAxis.of(spectrum)
    x = axis(spectrum.energies_ev)
    if signal_quantity(spectrum) == ALPHA and spectrum.collected_nm2 is None:
        curves = [
            (spectrum.particle[:, k, k].imag, "xyz"[k] * 2, colour)
            for k, colour in enumerate((ORANGE, BLUE, GREEN))
        ]
        _draw(axes, x, [*curves, (signals(spectrum)[1], "isotropic", "black")], ALPHA)
        axes.lines[2].set_linestyle("--")
    else:
        _draw(axes, x, _parts(spectrum) + _collected(spectrum), _AREA)
    axes.set_xlabel(axis.label)
    legend_above(axes)
    return figure


def _free_figure(spectrum: SpectrumRecord) -> Figure:
    """Draw a molecule alone: its molar absorptivity, and any fluorescence on an axis of its own."""
    assert spectrum.molecule_absorptivity is not None
    (figure, (axes,)), axis = stacked_panels(7, 4), PhotonAxis.of(spectrum)
    x = axis(spectrum.energies_ev)
    molar = ("Molar absorptivity", "L mol⁻¹ cm⁻¹")
    _draw(axes, x, [(spectrum.molecule_absorptivity, "absorption", BLUE)], molar)
    axes.set(xlabel=axis.label, ylim=(0, None))
    if (emitted := spectrum.fluorescence_per_ev) is not None:
        right = axes.twinx()
        _draw(
            right, x, [(emitted[:, 1], "fluorescence", ORANGE)], ("Fluorescence", "photons per eV")
        )
        right.set_ylim(0, None)
        right.spines["top"].set_visible(False)
        legend_above(axes, handles=[*axes.lines, *right.lines])
    return figure


def _parts(spectrum: SpectrumRecord) -> list[_Curve]:
    """Return each part of the whole's extinction, and then the extinction."""
    absorbed, scattered, extinction = areas_nm2(spectrum)[0].T
    if (below := spectrum.into_substrate_nm2) is None:
        leaving = [(scattered, "scattering", BLUE)]
    else:
        leaving = [
            (scattered, "scattering, upward", BLUE),
            (below[:, 0], "into the substrate", GREEN),
        ]
    return [(absorbed, "absorption", ORANGE), *leaving, (extinction, "extinction", "black")]


def _collected(spectrum: SpectrumRecord) -> list[_Curve]:
    collected = spectrum.collected_nm2
    return [] if collected is None else [(collected[:, 0], "into the objective", PURPLE)]


def _draw(axes: Any, x: Reals, curves: Sequence[_Curve], quantity: tuple[str, str]) -> None:
    scale, unit = scaled_unit(np.concatenate([y for y, _, _ in curves]), quantity[1])
    for y, label, colour in curves:
        axes.plot(x, y / scale, color=colour, label=label, lw=1.2)
    axes.set_ylabel(f"{quantity[0]} ({unit})")


def _magnified_molecule(spectrum: SpectrumRecord) -> _Curve:
    y, name = (
        isotropic(spectrum.molecule).imag,
        "molecule" + ("s" if spectrum.dark_states_per_ev is not None else ""),
    )
    if signal_quantity(spectrum) != ALPHA:
        omega, name = spectrum.energies_ev * EV, f"{name}, isotropic"
        y = free_optics(omega, spectrum.medium_epsilon, None).areas(spectrum.molecule)[:, 0] / NM**2
    ratio = signals(spectrum)[1].max() / y.max() if y.max() > 0 else 1
    factor = 10.0 ** np.clip(np.floor(np.log10(max(ratio, 1))), 0, 6)
    return (
        y * factor,
        name
        + (f" × {power_text(factor) if factor > 100 else round(factor)}" if factor > 1 else ""),
        GREEN,
    )


def _lines_to_show(spectrum: SpectrumRecord) -> list[float]:
    """Return the strongest distinct lines inside the spectrum."""
    order = np.argsort(spectrum.energies_ev)
    x, y = spectrum.energies_ev[order], isotropic(spectrum.molecule).imag[order]
    lines = spectrum.lines_ev[(spectrum.lines_ev > x[0]) & (spectrum.lines_ev < x[-1])]
    shown: list[float] = []
    for line in sorted(lines, key=lambda at: -np.interp(at, x, y)):
        distinct = all(abs(line - other) > 5 * spectrum.linewidth_ev for other in shown)
        if distinct and np.interp(line, x, y) > 1e-3 * y.max():
            shown.append(float(line))
    return sorted(shown[:_CLOSE_UPS])


def _around(spectrum: SpectrumRecord, line: float) -> Flags:
    """Flag the energies over which a line has its signal."""
    apart = np.abs(spectrum.energies_ev - line)
    # A strongly coupled line is far wider than the bare one.
    decay = 2e-3 * np.pi * spectrum.spectral_density_mev[apart.argmin()].max(initial=0)
    if spectrum.dark_states_per_ev is not None or spectrum.band_error is not None:  # so is a band
        signal = np.abs(_difference(spectrum)) * (apart < 0.4)
        decay = apart[signal >= 0.15 * signal.max()].max() / 3 if signal.any() else 0
    reach = min(8 * spectrum.linewidth_ev + 4 * max(decay, 0), 0.4)
    return apart <= max(reach, np.sort(apart)[:5].max())


def _worth_a_close_up(spectrum: SpectrumRecord) -> list[tuple[float, Flags]]:
    energies, kept = spectrum.energies_ev, list[tuple[float, Flags]]()
    for line in _lines_to_show(spectrum):
        shown = _around(spectrum, line)
        repeats = any((shown & other).sum() > 0.7 * shown.sum() for _, other in kept)
        if np.ptp(energies[shown]) < _WIDEST * np.ptp(energies) and not repeats:
            kept.append((line, shown))
    return sorted(kept, key=lambda x: x[0], reverse=PhotonAxis.of(spectrum).in_nm)


def _panels(count: int, spectrum: SpectrumRecord) -> tuple[Figure, list[Any], list[_CloseUp]]:
    """Return a figure with full-width rows, and below them a close-up of each narrow line."""
    lines = _worth_a_close_up(spectrum)
    rows = count + bool(lines)
    height = 0.8 + 2.2 * rows
    figure = new_figure(7.5, height)
    grid = figure.add_gridspec(
        rows, max(len(lines), 1), left=0.1, right=0.97, top=1 - 0.35 / height,
        bottom=0.55 / height, hspace=0.42, wspace=0.3,
    )  # fmt: skip
    wide = [tidy(figure.add_subplot(grid[row, :])) for row in range(count)]
    wide[-1].set_xlabel(PhotonAxis.of(spectrum).label)
    below = [tidy(figure.add_subplot(grid[-1, column])) for column in range(len(lines))]
    return figure, wide, [_CloseUp(axes, *line) for axes, line in zip(below, lines, strict=True)]


def _difference(spectrum: SpectrumRecord) -> Reals:
    """Return coupled less particle, or zero where magnified rounding would look like a line."""
    whole, bare = signals(spectrum)
    return (whole - bare) * (np.abs(whole - bare).max() > 1e-10 * np.abs(bare).max())


def _differences(axes: Any, close_ups: list[_CloseUp], models: Sequence[_Model]) -> None:
    first = models[0][2]
    axis, (name, unit) = PhotonAxis.of(first), signal_quantity(first)
    x, quantity = axis(first.energies_ev), (f"Δ {name}", unit)
    curves = [(_difference(s), label, colour) for label, colour, s in models]
    _draw(axes, x, curves, quantity)
    for zoom, line, shown in close_ups:
        _draw(zoom, x[shown], [(y[shown], label, colour) for y, label, colour in curves], quantity)
        zoom.axhline(0, color=GREY, lw=0.5)
        zoom.axvline(axis(np.array(line)), color=GREEN, lw=0.6, ls=":")
        zoom.xaxis.set_major_locator(MaxNLocator(4))
        zoom.ticklabel_format(useOffset=False)
        zoom.set_xlabel(axis.label)
