"""The two polariton branches of a scan through resonance, and their least distance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.observables.spectrum.columns import AREAS, areas_nm2
from qpcm_chem.results.columns import Columns, from_rows, plain
from qpcm_chem.results.record import ResultRecord, Scanned, SpectrumRecord
from qpcm_chem.results.summary import Row, Summary

_SPECTRA = ("extinction", "scattering")  # whose peaks are followed too
_MIXED = 0.01  # the least weight of either partner in a branch
_LEAST_SWEEP = 0.25  # of the detuning, over the splitting
_REACH = 0.6  # of a branch's width, within which a peak is that branch's
_STEEPEST, _JITTER_EV = 1.3, 0.02  # a branch's step over the bare ones', and a coat's randomness
_NO_BRANCH = {"energy_ev": np.nan, "width_mev": np.nan}


class Anticrossing(NamedTuple):
    held: dict[str, str]  # the labels of the scan's other keys, and of their values
    columns: Columns  # of anticrossing.csv, by rising detuning
    facts: Row


def anticrossings(scan: Scanned) -> list[Anticrossing]:
    """Return one for each set of points that differ only in the key that detunes them most."""
    rows = {n: row for n, x in enumerate(scan.results) if x and (row := _row(n, x))}

    def groups(swept: int) -> dict[tuple[str, ...], list[Row]]:
        by_others: dict[tuple[str, ...], list[Row]] = {}
        for index, row in rows.items():
            others = tuple(x for n, x in enumerate(scan.labels[index]) if n != swept)
            by_others.setdefault(others, []).append(row)
        return by_others

    def sweep(key: int) -> float:
        return max(np.ptp([x["detuning_mev"] for x in y]) for y in groups(key).values())

    if not rows:
        return []
    swept = max(range(len(scan.values)), key=sweep)
    names, found = [x for n, x in enumerate(scan.values) if n != swept], []
    for others, group in groups(swept).items():
        columns = from_rows(sorted(group, key=lambda x: x["detuning_mev"]))
        if facts := _facts(columns):
            found.append(Anticrossing(dict(zip(names, others, strict=True)), columns, facts))
    return found


def check_branches(found: Sequence[Anticrossing]) -> None:
    if any(not x.facts["is_minimum"] for x in found):
        warn(
            "anticrossing_end",
            "The branches are nearest at an end of the scan, or next to a point that has only one. "
            "Their least distance may lie beyond it, so extend the scan to that side.",
        )
    if any(_jumps(x.columns) for x in found):
        warn(
            "branch_jumps",
            "A branch moves far more between two points than the plasmon or the exciton does. If "
            "it jumps to another mode there in anticrossing.png, the splitting is wrong.",
        )


def _jumps(columns: Columns) -> bool:
    known = np.isfinite(columns["splitting_mev"])
    bare, branches = (
        np.abs(np.diff([columns[x][known] for x in names])).max(axis=0)
        for names in (("exciton_ev", "plasmon_ev"), ("lower_ev", "upper_ev"))
    )
    return bool((branches > _STEEPEST * bare + _JITTER_EV).any())


def _row(index: int, result: ResultRecord) -> Row | None:
    if (oscillators := _oscillators(result.summary)) is None:
        return None
    exciton, plasmon, branches = oscillators
    lower, upper = branches or (_NO_BRANCH, _NO_BRANCH)
    row = {"point": index + 1, "detuning_mev": 1e3 * (exciton - plasmon)}
    row |= {"exciton_ev": exciton, "plasmon_ev": plasmon}
    row |= {"lower_ev": lower["energy_ev"], "upper_ev": upper["energy_ev"]}
    row |= {"lower_width_mev": lower["width_mev"], "upper_width_mev": upper["width_mev"]}
    row["splitting_mev"] = 1e3 * (upper["energy_ev"] - lower["energy_ev"])
    row["dye_mode_ev"] = (result.summary.get("polaritons") or {}).get("dye_mode_ev") or np.nan
    for name in _SPECTRA:
        peaks = _peaks_at(result.spectrum, name, branches, row["dye_mode_ev"])
        row |= {f"{name}_lower_ev": peaks[0], f"{name}_upper_ev": peaks[1]}
    return row


def _oscillators(summary: Summary) -> tuple[float, float, list[Row]] | None:
    """Return the bare exciton's and plasmon's energies, and the two branches or none."""
    if shell := summary.get("polaritons"):
        return shell["exciton_ev"], shell["plasmon_ev"], shell["branches"]
    if (main := summary["main_coupling"]) is None:
        return None
    bare = summary["molecule"]["energies_ev"][main["state"] - 1], main["plasmon_ev"]
    if ensemble := summary.get("ensemble"):
        return *bare, ensemble.get("branches", [])
    mixed = [
        x
        for x in summary["plexcitons"]
        if x["resolved"]
        and x["state"] == main["state"]
        and _MIXED < x["molecular_weight"] < 1 - _MIXED
    ]
    both = sorted(mixed, key=lambda x: x["dipole_au"])[-2:]
    return *bare, sorted(both, key=lambda x: x["energy_ev"]) if len(both) == 2 else []


def _peaks_at(
    spectrum: SpectrumRecord, name: str, branches: list[Row], dye_mode: float
) -> list[float]:
    """Return a cross-section's peak nearest to each branch, or NaN unless each has its own."""
    if not branches:
        return [np.nan, np.nan]
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(spectrum.energies_ev, areas_nm2(spectrum)[0][:, AREAS.index(name)])
    tops = spline.derivative().roots(extrapolate=False)
    tops, peaks = tops[spline(tops, 2) < 0], []
    nearest = np.minimum(*(np.abs(tops - x["energy_ev"]) for x in branches))
    tops = tops[~(np.abs(tops - dye_mode) < nearest)]
    for branch in branches:
        apart = np.abs(tops - branch["energy_ev"])
        if (1e3 * apart < _REACH * branch["width_mev"]).any():
            peaks.append(float(tops[apart.argmin()]))
    return peaks if len(set(peaks)) == 2 else [np.nan, np.nan]


def _facts(columns: Columns) -> Row | None:
    """Return the least distances, or None if the points do not pass through resonance."""
    detunings, splittings = columns["detuning_mev"], columns["splitting_mev"]
    known = np.isfinite(splittings)
    if len(set(detunings[known])) < 3 or np.ptp(detunings) < _LEAST_SWEEP * splittings[known].min():
        return None
    lower, upper = columns["lower_width_mev"], columns["upper_width_mev"]
    apart = splittings - 0.5j * (upper - lower)
    least, place, is_minimum = _least(detunings, apart)
    if not is_minimum and not detunings[0] <= 0 <= detunings[-1]:
        return None
    at_zero = np.nan
    if detunings[known][0] <= 0 <= detunings[known][-1]:
        at_zero = _between(detunings[known], apart[known], np.zeros(1))[0]
    facts = {
        "rabi_splitting_mev": least,
        "detuning_mev": place,
        "is_minimum": is_minimum,
        "mean_width_mev": np.interp(place, detunings[known], (lower + upper)[known] / 2),
        "at_zero_detuning_mev": at_zero,
        "dye_mode_ev": columns["dye_mode_ev"][np.nanargmin(splittings)],
    }
    for name in _SPECTRA:
        peaks = 1e3 * (columns[f"{name}_upper_ev"] - columns[f"{name}_lower_ev"])
        facts[f"{name}_splitting_mev"] = _least(detunings, peaks)[0]
    return {name: plain(x) for name, x in facts.items()}


def _least(detunings: Reals, apart: Complexes) -> tuple[float, float, bool]:
    """Return the least distance, its detuning, and whether it has a greater one on each side."""
    if not (known := np.isfinite(apart)).any():
        return np.nan, np.nan, False
    n = int(np.nanargmin(np.where(known, apart.real, np.nan)))
    around = slice(max(n - 1, 0), n + 2)
    if len(set(detunings[around][known[around]])) < 3:
        return float(apart[n].real), float(detunings[n]), False
    grid = np.linspace(detunings[n - 1], detunings[n + 1], 401)
    distances = _between(detunings[around], apart[around], grid)
    return float(distances.min()), float(grid[distances.argmin()]), True


def _between(detunings: Reals, apart: Complexes, at: Reals) -> Reals:
    """Interpolate the distance. For two oscillators, its complex square is a parabola."""
    from scipy.interpolate import CubicSpline

    places, first = np.unique(detunings, return_index=True)
    return np.asarray(np.sqrt(CubicSpline(places, apart[first] ** 2 + 0j)(at)).real)
