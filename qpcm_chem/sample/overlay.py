"""A measured curve over a computed one, and how far apart their main peaks and widths are."""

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
    x, measured, computed, own, theirs, facts = _compared(
        curve.omega / EV, curve.values, energies, ours, unit, "eV"
    )
    widths = _widths(own, theirs)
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
    x, measured, computed, own, theirs, facts = _compared(
        shifts, curve.values, grid, broadened(lines, name, grid), None, "cm⁻¹", nearest=True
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
    label: str,
    *,
    nearest: bool = False,
) -> tuple[Reals, Reals, Reals, _Peak | None, _Peak | None, dict[str, Any]]:
    """Compare over the common range. With no `unit`, the measurement is scaled to our peak.

    Our peak is the highest one, or with `nearest` the strong one that is nearest to theirs.
    """
    inside = overlapping(x, known, label)
    x, y = x[inside], y[inside]
    grid, there = np.linspace(x[0], x[-1], _GRID * (1 + nearest)), _resampled(x, known, ours)
    clean = y if nearest else _without_spikes(x, y, there, label)
    computed, measured = _resampled(grid, known, ours), _resampled(grid, x, clean)
    if not np.isfinite(computed).all() or min(computed.max(), measured.max()) <= 0:
        raise InputError("it, or else the result, has no signal where the two overlap.")
    theirs = _main_peak(grid, measured)
    own = _main_peak(grid, computed, theirs.place if nearest and theirs else None)
    if own is None or theirs is None:
        warn(
            f"The {'measurement' if theirs is None else 'result'} has no peak where the two "
            "overlap, so only their curves are compared. Widen the spectrum."
        )
    elif theirs.rivals[np.abs(theirs.rivals - own.place).argmin()] != theirs.place:
        warn(
            f"The measurement's highest peak, at {theirs.place:.4g} {label}, is compared with ours "
            f"at {own.place:.4g} {label}, though another of its peaks is nearer. To compare that "
            "one, narrow the spectrum."
        )
    heights = (own.height, theirs.height) if own and theirs else (computed.max(), measured.max())
    scale = float(unit or heights[0] / heights[1])
    if not 0.1 < (ratio := scale * heights[1] / heights[0]) < 10:
        warn(f"In its heading's unit, the measurement is {ratio:.2g} times as high as the result.")
    misfit = float(np.sqrt(np.mean((there / scale - clean) ** 2)) / heights[1])
    facts = {"scaled": not unit, "scale": scale, "misfit": misfit}
    return x, scale * y, there, own, theirs, facts


def _without_spikes(x: Reals, y: Reals, ours: Reals, label: str) -> Reals:
    """Return a measurement without spikes of up to three points, unless ours has lines as sharp."""
    from scipy.ndimage import median_filter

    level, own = (median_filter(curve, 7, mode="nearest") for curve in (y, ours))
    spikes = y - level > 0.4 * level.max()
    if not spikes.any() or (ours - own > 0.05 * own.max()).any() or level.max() <= 0:
        return y
    warn(
        f"The measurement has a spike at {x[(y - level).argmax()]:.4g} {label}. Its peak, its "
        "scale and the misfit are taken without spikes."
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
