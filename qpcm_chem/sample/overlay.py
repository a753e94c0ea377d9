"""A measured curve over a computed one, and how far apart their main peaks and widths are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import ABSORPTIVITY, EV, EV_TIMES_NM, NM, PER_CM
from qpcm_chem.molecule.readers.spectra import Curve
from qpcm_chem.report.columns import Columns
from qpcm_chem.report.raman import broadened

# The columns of spectrum.csv that stand for each quantity, of which the first that exists is taken.
_COLUMNS = {
    "extinction": ["extinction_nm2"],
    "absorption": ["absorption_nm2"],
    "scattering": ["collected_nm2", "scattering_nm2"],
    "fluorescence": ["collected_fluorescence_per_ev", "fluorescence_per_ev"],
}
QUANTITIES = (*_COLUMNS, "raman")

_LEAST_MOLAR = 200  # L/(mol cm), under which a curve is an absorbance
_GRID = 2000
_FEWEST = 5  # measured points inside the computed range
_WINDOWS = (15, 7, 3)  # of a median, which takes out spikes of up to half as many points
_FLANK = 0.12  # of a spike's height, under which its neighbours stay
_NARROWER, _UNLIKE = 5, 0.6  # a ratio of widths and a misfit, from which a file is suspect


class Compared(NamedTuple):
    """The two curves at the measured points, and their figures as plain data."""

    columns: Columns
    summary: dict[str, Any]


@dataclass(frozen=True)
class _Peak:
    place: float
    height: float
    half_widths: Reals  # under it and over it, or NaN where the curve does not fall to half
    rivals: Reals  # the places of all the strong peaks


def over_spectrum(curve: Curve, quantity: str, table: Columns, *, is_free: bool) -> Compared:
    """Return a measured curve over this quantity in a table, which may be of a free molecule."""
    if (name := next((x for x in _COLUMNS[quantity] if x in table), None)) is None:
        raise InputError(
            "the result has no fluorescence spectrum. Take that of `emission(energies_ev)`, or of "
            "a job with [emission]."
        )
    order = np.argsort(table["energy_ev"])
    energies, ours = table["energy_ev"][order], table[name][order]
    unit = curve.area_unit
    # A colloid's moles may count particles or atoms, and many a file says "extinction" of any unit.
    if is_free and (molar := curve.molar_unit) and molar * curve.values.max() > _LEAST_MOLAR:
        unit = molar * ABSORPTIVITY / NM**2
    if quantity == "fluorescence":
        unit = None
        if curve.is_per_wavelength:
            name, ours = name.replace("per_ev", "per_nm"), ours * energies**2 / EV_TIMES_NM
    place_text = _in_nm if curve.is_per_wavelength else _in_ev
    inside = overlapping(x := curve.omega / EV, energies, "eV")
    x = x[inside]
    measured, computed, own, theirs, facts = _compared(
        x, curve.values[inside], energies, ours, unit, place_text
    )
    widths = _widths(own, theirs)
    if own and widths[0] and (np.abs(energies - own.place) < widths[0] / 2).sum() < 4:
        warn("The result has under four points across its peak, too few for its width. Use more.")
    places = [None if x is None else x.place for x in (own, theirs)]
    summary = {"quantity": quantity, "column": name} | facts
    summary |= _pair("peak", "ev", *places)
    summary |= _pair("peak", "nm", *(x and EV_TIMES_NM / x for x in places))
    summary |= _pair("width", "mev", *(x and 1e3 * x for x in widths))
    axis = {"wavelength_nm": EV_TIMES_NM / x} if curve.is_per_wavelength else {"energy_ev": x}
    return Compared(axis | {"measured": measured, "computed": computed}, summary)


def over_raman(curve: Curve, lines: Columns) -> Compared:
    """Return a measured Raman spectrum over the broadened Stokes lines."""
    name, shifts = (
        "collected_cm2" if "collected_cm2" in lines else "cross_section_cm2",
        curve.omega / PER_CM,
    )
    grid = np.arange(0, max(shifts.max(), 10) + 1)
    inside = overlapping(shifts, grid, "cm⁻¹")
    x, ours = shifts[inside], broadened(lines, name, grid)
    measured, computed, own, theirs, facts = _compared(
        x, curve.values[inside], grid, ours, None, "{:.0f} cm⁻¹".format, nearest=True
    )
    places = [None if x is None else x.place for x in (own, theirs)]
    summary = {"quantity": "raman", "column": name} | facts
    summary |= _pair("peak", "per_cm", *places)
    return Compared({"shift_per_cm": x, "measured": measured, "computed": computed}, summary)


def overlapping(measured: Reals, known: Reals, label: str) -> Flags:
    """Flag the measured points inside the rising `known` ones, and refuse too few."""
    inside = (known[0] * (1 - 1e-9) <= measured) & (measured <= known[-1] * (1 + 1e-9))
    if inside.sum() < _FEWEST:
        raise InputError(
            f"it runs from {measured.min():.4g} to {measured.max():.4g} {label}, and the result "
            f"from {known[0]:.4g} to {known[-1]:.4g} {label}. Make the two overlap."
        )
    return inside


def _in_nm(energy_ev: float) -> str:
    return f"{EV_TIMES_NM / energy_ev:.4g} nm"


def _in_ev(energy_ev: float) -> str:
    return f"{energy_ev:.4g} eV"


def _pair(name: str, unit: str, ours: float | None, theirs: float | None) -> dict[str, Any]:
    apart = None if ours is None or theirs is None else ours - theirs
    return {
        f"{name}_{unit}": ours,
        f"measured_{name}_{unit}": theirs,
        f"{name}_difference_{unit}": apart,
    }


def _compared(
    x: Reals,
    y: Reals,
    known: Reals,
    ours: Reals,
    unit: float | None,
    place_text: Callable[[float], str],
    *,
    nearest: bool = False,
) -> tuple[Reals, Reals, _Peak | None, _Peak | None, dict[str, Any]]:
    """Return the measured curve and ours at `x`, their main peaks, and how well they fit.

    With no `unit`, the measurement is scaled to our peak. Our peak is the highest one, or with
    `nearest` the strong one that is nearest to theirs.
    """
    grid, there = np.linspace(x[0], x[-1], _GRID * (1 + nearest)), _resampled(x, known, ours)
    clean = _without_spikes(x, y, there, place_text)
    computed, measured = _resampled(grid, known, ours), _resampled(grid, x, clean)
    if not np.isfinite(computed).all() or min(computed.max(), measured.max()) <= 0:
        raise InputError("it, or else the result, has no signal where the two overlap.")
    theirs = _main_peak(grid, measured)
    own = _main_peak(grid, computed, theirs.place if nearest and theirs else None)
    _check_peaks(x, own, theirs, place_text)
    heights = (own.height, theirs.height) if own and theirs else (computed.max(), measured.max())
    scale = float(unit or heights[0] / heights[1])
    if not 0.1 < (ratio := scale * heights[1] / heights[0]) < 10:
        warn(f"In its heading's unit, the measurement is {ratio:.2g} times as high as the result.")
    misfit = float(np.sqrt(np.mean((there / scale - clean) ** 2)) / heights[1])
    if misfit > _UNLIKE and not unit:
        warn(
            f"The measurement is unlike the result, from which it differs by {misfit:.0%} of its "
            "peak. Check that it is no transmittance, and that its background is subtracted."
        )
    facts = {"scaled": not unit, "scale": scale, "misfit": misfit}
    return scale * y, there, own, theirs, facts


def _check_peaks(
    x: Reals, own: _Peak | None, theirs: _Peak | None, place_text: Callable[[float], str]
) -> None:
    """Warn if a curve has no peak, or if the one among the measured `x` may be the wrong one."""
    if own is None or theirs is None:
        warn(
            f"The {'measurement' if theirs is None else 'result'} has no peak where the two "
            "overlap, so only their curves are compared. Widen the spectrum."
        )
        return
    if theirs.rivals[np.abs(theirs.rivals - own.place).argmin()] != theirs.place:
        warn(
            f"The measurement's highest peak, at {place_text(theirs.place)}, is compared with "
            f"ours at {place_text(own.place)}, though another of its peaks is nearer. To compare "
            "that one, narrow the spectrum."
        )
    ours, measured = _widths(own, theirs)
    if ours and measured:
        is_few_points = (np.abs(x - theirs.place) < measured / 2).sum() <= 3
        if ours > (2.5 if is_few_points else _NARROWER) * measured:
            warn(
                f"The measured peak at {place_text(theirs.place)} is {ours / measured:.1f} times "
                "narrower than ours. If it is a spike or a lamp's line, delete its rows."
            )


def _without_spikes(x: Reals, y: Reals, ours: Reals, place_text: Callable[[float], str]) -> Reals:
    """Return a measurement without its spikes, which are far sharper than any line of ours."""
    from scipy.ndimage import find_objects, label, median_filter

    def keeps_ours(window: int) -> bool:
        lost = ours - median_filter(ours, window, mode="nearest")
        return bool(lost.max() <= (0.15 if window == 3 else 0.05) * ours.max())

    level = median_filter(y, next(filter(keeps_ours, _WINDOWS), 1), mode="nearest")
    heights = np.abs(y - median_filter(y, _WINDOWS[0], mode="nearest"))
    spikes = np.abs(y - level) > 0.4 * level.max()
    for (part,) in find_objects(label(spikes)[0]):  # a true line has flanks
        flanks = np.take(heights, [part.start - 1, part.stop], mode="clip")
        spikes[part] = flanks.max() < _FLANK * heights[part].max()
    if level.max() <= 0 or not spikes.any():
        return y
    warn(
        f"The measurement has a spike at {place_text(x[(heights * spikes).argmax()])}. Its peak, "
        "its scale and the misfit are taken without spikes."
    )
    return np.where(spikes, level, y)


def _resampled(at: Reals, x: Reals, y: Reals) -> Reals:
    from scipy.interpolate import Akima1DInterpolator

    x, first = np.unique(x, return_index=True)
    if len(x) < _FEWEST or not np.isfinite(y).all():
        return np.interp(at, x, y[first])
    size = np.abs(y).max() or 1
    return size * Akima1DInterpolator(x, y[first] / size, method="makima")(np.clip(at, x[0], x[-1]))


def _main_peak(grid: Reals, y: Reals, near: float | None = None) -> _Peak | None:
    """Return the highest of the strong peaks, or the one that is nearest to a place.

    The curve is smoothed over a third of that peak's width, which takes out noise and spikes.
    """
    from scipy.signal import find_peaks, savgol_filter

    smooth, window = y, _GRID // 100
    for _ in range(3):
        smooth = savgol_filter(y, min(max(window, 5), len(y) // 3) | 1, 2)
        tops, found = find_peaks(smooth, prominence=0.02 * smooth.max(), width=0, height=0)
        if not len(tops):
            return None
        # A spike is high, but has no area.
        areas = found["prominences"] * np.minimum(found["widths"], len(y) / 100)
        is_strong = areas > (0.25 if near is None else 0.1) * areas.max()
        ranks = -smooth[tops] if near is None else np.abs(grid[tops] - near)
        best = int(np.where(is_strong, ranks, np.inf).argmin())
        window = int(found["widths"][best] / 3)
    top, halves = tops[best], np.full(2, np.nan)
    for n, side in enumerate((slice(top, None, -1), slice(top, None))):
        if under := int(np.argmax(smooth[side] < smooth[top] / 2)):
            pair = [under, under - 1]
            halves[n] = abs(
                np.interp(smooth[top] / 2, smooth[side][pair], grid[side][pair]) - grid[top]
            )
    return _Peak(float(grid[top]), float(smooth[top]), halves, grid[tops[is_strong]])


def _widths(ours: _Peak | None, theirs: _Peak | None) -> tuple[float | None, float | None]:
    """Return the full widths at half height, from the sides on which both curves fall that far."""
    if ours is None or theirs is None:
        return None, None
    if not (both := np.isfinite(ours.half_widths + theirs.half_widths)).any():
        return None, None
    return 2 * float(ours.half_widths[both].mean()), 2 * float(theirs.half_widths[both].mean())
