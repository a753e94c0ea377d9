"""A measurement, and the computed curve and the points that it is compared with."""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import ABSORPTIVITY, EV_TIMES_NM, NM, PER_CM
from qpcm_chem.observables.raman.columns import FILTER_PER_CM, broadened
from qpcm_chem.results.columns import Columns
from qpcm_chem.sample import artefacts
from qpcm_chem.sample.peaks import FEWEST
from qpcm_chem.tables.spectra import Curve

# The columns of spectrum.csv that stand for each quantity, of which the first that exists is taken.
_COLUMNS = {
    "extinction": ["extinction_nm2"],
    "absorption": ["absorption_nm2"],
    "scattering": ["collected_nm2", "scattering_nm2"],
    "fluorescence": ["collected_fluorescence_per_ev", "fluorescence_per_ev"],
}
CROSS_SECTIONS = ("extinction", "absorption", "scattering")
QUANTITIES = (*_COLUMNS, "raman")

_LEAST_MOLAR = 200  # L/(mol cm), under which a curve is an absorbance
BROAD_LINE = 40  # cm⁻¹


class Measurement(NamedTuple):
    """A file's curve, within any range that the user gave."""

    file: str
    quantity: str
    curve: Curve
    has_range: bool
    baseline: bool  # whether a smooth background is to be removed
    path_cm: float | None  # over which the curve is an absorbance


def computed_curve(measurement: Measurement, table: Columns) -> tuple[str, Reals, Reals]:
    """Return the name, the rising energies and the values of the column that was measured."""
    if (name := next((x for x in _COLUMNS[measurement.quantity] if x in table), None)) is None:
        raise InputError(
            "the result has no fluorescence spectrum. Take that of `emission(energies_ev)`, or of "
            "a job with [emission]."
        )
    if measurement.quantity == "fluorescence" and measurement.curve.is_per_wavelength:
        name = name.replace("per_ev", "per_nm")
    return name, *named_curve(table, name)


def named_curve(table: Columns, name: str) -> tuple[Reals, Reals]:
    """Return a column after its rising energies. One that is per nm is made from that per eV."""
    order = np.argsort(table["energy_ev"])
    energies, values = table["energy_ev"][order], table[name.replace("per_nm", "per_ev")][order]
    return energies, values * energies**2 / EV_TIMES_NM if name.endswith("per_nm") else values


def stated_unit(measurement: Measurement, *, is_free: bool) -> float | None:
    """Return the size in nm² of the curve's unit, if its heading gives a cross-section's."""
    if measurement.quantity not in CROSS_SECTIONS:
        return None
    curve = measurement.curve
    # A colloid's moles may count particles or atoms, and many a file says "extinction" of any unit.
    if is_free and (molar := curve.size_in("molar")) and molar * curve.values.max() > _LEAST_MOLAR:
        return molar * ABSORPTIVITY / NM**2
    return curve.size_in("area")


def raman_columns(lines: Columns) -> tuple[str, str]:
    """Return the names of the Stokes and the anti-Stokes lines that a measurement sees."""
    if "collected_cm2" in lines:
        return "collected_cm2", "collected_anti_stokes_cm2"
    return "cross_section_cm2", "anti_stokes_cm2"


def raman_curve(lines: Columns, name: str, shifts: Reals) -> tuple[Reals, Reals]:
    """Return a grid over these positive shifts, and on it the broadened lines inside them."""
    seen = (shifts.min() <= lines["shift_per_cm"]) & (lines["shift_per_cm"] <= shifts.max())
    grid = np.arange(shifts.min(), shifts.max() + 1)
    return grid, broadened({x: lines[x][seen] for x in ("shift_per_cm", name)}, name, grid)


def baseline_width(measurement: Measurement, x: Reals, ours: Reals) -> float | None:
    """Return the width of our lines, if a background is to be removed from under them."""
    if not measurement.baseline:
        return None
    if measurement.quantity == "raman":
        return BROAD_LINE
    return float(np.ptp(x[ours >= (ours.min() + ours.max()) / 2]) or np.ptp(x))


def raman_sides(measurement: Measurement) -> list[tuple[int, Reals, Reals]]:
    """Return the sign, the rising shifts and the values of the Stokes and the anti-Stokes side.

    They lack what lies under the laser's filter.
    """
    sides, curve = [], measurement.curve
    for sign in (1, -1):
        shifts, y = (sign * curve.omega / PER_CM).round(9)[::sign], curve.values[::sign]
        shifts, y = shifts[shifts > 0], y[shifts > 0]
        least = 0 if measurement.has_range else FILTER_PER_CM
        edge = artefacts.raman_edge(shifts, y) if len(shifts) > FEWEST else 0
        if edge > least + 20:
            warn_of_edge(f"{sign * edge:.0f} cm⁻¹")
        sides.append((sign, shifts[shifts >= max(least, edge)], y[shifts >= max(least, edge)]))
    if max(len(shifts) for _, shifts, _ in sides) < FEWEST:
        raise InputError(
            f"it lies under the laser's filter, which is taken to reach {FILTER_PER_CM} cm⁻¹ or "
            "to its visible edge. Give range_per_cm."
        )
    return sides


def overlapping(measured: Reals, known: Reals, label: str) -> Flags:
    """Flag the measured points inside the rising `known` ones, and refuse too few."""
    inside = (known[0] * (1 - 1e-9) <= measured) & (measured <= known[-1] * (1 + 1e-9))
    if inside.sum() < FEWEST:
        raise InputError(
            f"it runs from {measured.min():.4g} to {measured.max():.4g} {label}, and the result "
            f"from {known[0]:.4g} to {known[-1]:.4g} {label}. Make the two overlap."
        )
    return inside


def warn_of_edge(place: str) -> None:
    warn(
        "filter_edge",
        f"The measurement has a step at {place}, which is taken as a filter's edge. Only the "
        "side that the filter passes is compared.",
    )
