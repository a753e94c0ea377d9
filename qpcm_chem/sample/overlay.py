"""A measured curve over a computed one, and how far apart their main peaks and widths are."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, EV_TIMES_NM
from qpcm_chem.results.columns import Columns
from qpcm_chem.sample import artefacts
from qpcm_chem.sample.measurement import (
    BROAD_LINE,
    Measurement,
    baseline_width,
    computed_curve,
    overlapping,
    raman_columns,
    raman_curve,
    raman_sides,
    stated_unit,
    warn_of_edge,
)
from qpcm_chem.sample.peaks import FEWEST, GRID, Peak, full_widths, main_peak, resampled
from qpcm_chem.tables.saturation import warn_if_clipped

_NARROWER, _UNLIKE = 5, 0.6  # a ratio of widths and a misfit, from which a file is suspect


class Compared(NamedTuple):
    """The two curves at the measured points, and their figures as plain data."""

    columns: Columns
    summary: dict[str, Any]


class _Match(NamedTuple):
    """The main peaks of two curves, and the factor that makes them equally high."""

    ours: Peak | None
    theirs: Peak | None
    scale: float
    misfit: float


def over_spectrum(measurement: Measurement, table: Columns, *, is_free: bool) -> Compared:
    """Return a measured curve over its quantity in a table, which may be of a free molecule."""
    curve, unit = measurement.curve, stated_unit(measurement, is_free=is_free)
    name, energies, ours = computed_curve(measurement, table)
    place_text = _in_nm if curve.is_per_wavelength else _in_ev
    inside = overlapping(x := curve.omega / EV, energies, "eV")
    x, y = x[inside], curve.values[inside]
    passed = artefacts.passed_by_filter(x, y, resampled(x, energies, ours))
    if FEWEST <= passed.sum() < len(x):
        warn_of_edge(place_text(x[np.diff(passed).argmax()]))
        x, y = x[passed], y[passed]
    width = baseline_width(measurement, x, there := resampled(x, energies, ours))
    y, clean = _cleaned(measurement.file, x, y, there, width, place_text)
    match = _matched(x, clean, energies, ours, unit, place_text, by_area=bool(measurement.path_cm))
    widths = full_widths(our_peak := match.ours, match.theirs)
    if our_peak and widths[0] and (np.abs(energies - our_peak.place) < widths[0] / 2).sum() < 4:
        warn(
            "coarse_spectrum",
            "The result has under four points across its peak, too few for its width. Use more.",
        )
    if width and our_peak and match.theirs and widths[1]:
        _check_baseline(width, widths[1], abs(our_peak.place - match.theirs.place))
    places = [None if x is None else x.place for x in (our_peak, match.theirs)]
    summary = _facts(measurement, name, match, is_scaled=not unit)
    summary |= _pair("peak", "ev", *places)
    summary |= _pair("peak", "nm", *(x and EV_TIMES_NM / x for x in places))
    summary |= _pair("width", "mev", *(x and 1e3 * x for x in widths))
    axis = {"wavelength_nm": EV_TIMES_NM / x} if curve.is_per_wavelength else {"energy_ev": x}
    return Compared(axis | {"measured": match.scale * y, "computed": there}, summary)


def over_raman(measurement: Measurement, lines: Columns) -> Compared:
    """Return a measured Raman spectrum over the broadened lines that lie inside its range.

    The peaks, the scale and the misfit are those of the Stokes side, if that was measured.
    """
    sides: list[Reals] = []
    match = None
    for (sign, shifts, y), name in zip(raman_sides(measurement), raman_columns(lines), strict=True):
        if len(shifts) < FEWEST:
            continue
        grid, ours = raman_curve(lines, name, shifts)
        there = resampled(shifts, grid, ours)
        width = baseline_width(measurement, shifts, there)
        place_text = ("{:.0f} cm⁻¹" if sign > 0 else "-{:.0f} cm⁻¹").format
        y, clean = _cleaned(measurement.file, shifts, y, there, width, place_text)
        if match is None:
            match = _matched(shifts, clean, grid, ours, None, place_text, nearest=True)
            places = [None if x is None else sign * x.place for x in (match.ours, match.theirs)]
            summary = _facts(measurement, name, match, is_scaled=True)
            summary |= _pair("peak", "per_cm", *places)
            summary["range_per_cm"] = sorted((sign * shifts[[0, -1]]).tolist())
        sides.insert(0, np.array([sign * shifts, match.scale * y, there])[:, ::sign])
    columns = zip(("shift_per_cm", "measured", "computed"), np.hstack(sides), strict=True)
    return Compared(dict(columns), summary)


def _check_baseline(our_width: float, measured_width: float, peaks_apart: float) -> None:
    """Warn where the background is known to take a part of the band with it."""
    if measured_width > 2 * our_width or peaks_apart > 2.5 * our_width:
        warn(
            "baseline",
            "The measured band is far wider than ours, or far from it, so the baseline removes its "
            "wings too. Its width may be 10 to 25 % too small.",
        )


def _in_nm(energy_ev: float) -> str:
    return f"{EV_TIMES_NM / energy_ev:.4g} nm"


def _in_ev(energy_ev: float) -> str:
    return f"{energy_ev:.4g} eV"


def _facts(
    measurement: Measurement, name: str, match: _Match, *, is_scaled: bool
) -> dict[str, Any]:
    return {
        "file": measurement.file,
        "read_as": measurement.curve.read_as
        + (", without its background" if measurement.baseline else ""),
        "quantity": measurement.quantity,
        "column": name,
        "scaled": is_scaled,
        "scale": match.scale,
        "misfit": match.misfit,
    }


def _pair(name: str, unit: str, ours: float | None, theirs: float | None) -> dict[str, Any]:
    apart = None if ours is None or theirs is None else ours - theirs
    return {
        f"{name}_{unit}": ours,
        f"measured_{name}_{unit}": theirs,
        f"{name}_difference_{unit}": apart,
    }


def _cleaned(
    file: str,
    x: Reals,
    y: Reals,
    ours: Reals,
    width: float | None,
    place_text: Callable[[float], str],
) -> tuple[Reals, Reals]:
    """Return a curve with and without its spikes. Given our lines' `width`, remove a baseline."""
    warn_if_clipped(y, int(y.argmax()), file)
    clean = artefacts.without_spikes(x, y, ours, place_text)
    background = 0 if width is None else clean - artefacts.without_background(x, clean, ours, width)
    return y - background, clean - background


def _matched(
    x: Reals,
    y: Reals,
    known: Reals,
    ours: Reals,
    unit: float | None,
    place_text: Callable[[float], str],
    *,
    nearest: bool = False,
    by_area: bool = False,
) -> _Match:
    """Compare the measured `y` with our curve, which is `known` on its own axis.

    With no `unit`, the measurement is scaled to our peak, or `by_area` to our area. Our peak is the
    highest one, or with `nearest` the strong one that is nearest to theirs.
    """
    grid = np.linspace(x[0], x[-1], GRID * (1 + nearest))
    computed, measured = resampled(grid, known, ours), resampled(grid, x, y)
    if not np.isfinite(computed).all() or min(computed.max(), measured.max()) <= 0:
        raise InputError("it, or else the result, has no signal where the two overlap.")
    theirs = main_peak(grid, measured)
    our_peak = main_peak(grid, computed, theirs.place if nearest and theirs else None)
    _check_peaks(x, our_peak, theirs, place_text)
    heights = (
        (our_peak.height, theirs.height)
        if our_peak and theirs
        else (computed.max(), measured.max())
    )
    scale = float(unit or heights[0] / heights[1])
    if not 0.1 < (ratio := scale * heights[1] / heights[0]) < 10:
        warn(
            "measured_scale",
            "In its heading's unit, the measurement is {ratio:.2g} times as high as the result.",
            ratio=ratio,
        )
    if by_area:
        if measured.sum() <= 0:
            raise InputError("its mean absorbance is not positive. Correct its baseline.")
        scale = float(computed.sum() / measured.sum())
    misfit = float(np.sqrt(np.mean((resampled(x, known, ours) / scale - y) ** 2)) / heights[1])
    if misfit > _UNLIKE and not unit:
        warn(
            "misfit",
            "The measurement is unlike the result, from which it differs by {misfit:.0%} of its "
            "peak. Check that it is no transmittance. baseline = true removes a background.",
            misfit=misfit,
        )
    elif nearest and theirs and not theirs.half_widths.sum() < 2 * BROAD_LINE:
        warn(
            "background",
            f"The measured peak at {place_text(theirs.place)} is too broad for a Raman line, or "
            "stands on a background that sets the scale. Give baseline = true, or a range.",
        )
    return _Match(our_peak, theirs, scale, misfit)


def _check_peaks(
    x: Reals, our_peak: Peak | None, theirs: Peak | None, place_text: Callable[[float], str]
) -> None:
    """Warn if a curve has no peak, or if the one among the measured `x` may be the wrong one."""
    if our_peak is None or theirs is None:
        warn(
            "no_peak",
            f"The {'measurement' if theirs is None else 'result'} has no peak where the two "
            "overlap, so only their curves are compared. Widen the spectrum.",
        )
        return
    if theirs.rivals[np.abs(theirs.rivals - our_peak.place).argmin()] != theirs.place:
        warn(
            "rival_peak",
            "The measurement's highest peak, at {_measured}, is compared with ours at "
            "{_computed}, though another of its peaks is nearer. To compare that one, give the "
            "measurement a range.",
            _measured=place_text(theirs.place),
            _computed=place_text(our_peak.place),
        )
    ours, measured = full_widths(our_peak, theirs)
    if ours and measured:
        is_few_points = (np.abs(x - theirs.place) < measured / 2).sum() <= 3
        if ours > (2.5 if is_few_points else _NARROWER) * measured:
            warn(
                "narrow_peak",
                "The measured peak at {_place} is {ratio:.1f} times narrower than ours. If it is "
                "a spike or a lamp's line, delete its rows.",
                _place=place_text(theirs.place),
                ratio=ours / measured,
            )
