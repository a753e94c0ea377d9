"""The tables, figures and scan.json of a scan whose points have ended."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qpcm_chem.api.table import Table
from qpcm_chem.base.errors import CalculationError, InputError
from qpcm_chem.base.notices import Notice, notices_in, warn
from qpcm_chem.observables.registry import OBSERVABLES, csv_tables, datasets_in
from qpcm_chem.observables.spectrum.peaks import main_peak
from qpcm_chem.report.sample_text import measurement_text
from qpcm_chem.results.columns import Columns, from_rows, length, stacked, write_csv
from qpcm_chem.results.dataset import MEASUREMENT, SPECTRUM
from qpcm_chem.results.record import ResultRecord, Scanned
from qpcm_chem.results.summary import OF_EVERY_POINT, Row
from qpcm_chem.studies.folder import results_folder, write_figures, write_json
from qpcm_chem.workflow.sweep import Point, label

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


Outcome = ResultRecord | Exception

_MOST_WARNINGS = 8


def finished_scan(
    points: list[Point], outcomes: list[Outcome], paths: dict[int, Path], folder: Path
) -> Table:
    """Write a scan's files, and return the table in scan.csv."""
    results = {n: x for n, x in enumerate(outcomes) if isinstance(x, ResultRecord)}
    if not results:
        kind = InputError if isinstance(outcomes[0], InputError) else CalculationError
        raise kind(f"Every point failed. At {points[0]}: {outcomes[0]}")
    scan = Scanned(
        {key: _shown([point.values[key] for point in points]) for key in points[0].values},
        [list(map(label, point.values.values())) for point in points],
        [results.get(index) for index in range(len(points))],
    )
    tables, best = _tables(scan, results), _best_fit(scan)
    records = [
        {"point": index + 1, "values": point.values} | _record(outcome, paths.get(index))
        for index, (point, outcome) in enumerate(zip(points, outcomes, strict=True))
    ]
    with results_folder(folder) as scratch:
        for name, columns in tables.items():
            write_csv(columns, scratch / f"{'scan' if name == SPECTRUM else name}.csv")
        best_point = None if best is None else best + 1
        content = {"format_version": 1, "best_point": best_point, "points": records}
        write_json(content, scratch / "scan.json")
        write_figures(_figures(scan, points, best), scratch)
    _pass_on_warnings(results)
    if failed := [index for index in range(len(points)) if index not in results]:
        raise CalculationError(
            f"{len(failed)} of {len(points)} points failed; the others are in {folder}, and "
            f"scan.json has each cause. At {points[failed[0]]}: {outcomes[failed[0]]}"
        )
    return Table(tables[SPECTRUM])


def best_fit_text(folder: Path) -> str:
    """Return the lines that name a finished scan's best point, or nothing with no measurement."""
    scan = json.loads((folder / "scan.json").read_text(encoding="utf-8"))
    if scan["best_point"] is None:
        return ""
    best = scan["points"][scan["best_point"] - 1]
    values = ", ".join(f"{key} = {label(value)}" for key, value in best["values"].items())
    lines = [f"Point {best['point']} fits best: {values}", *measurement_text(best["measurement"])]
    return "\n".join([*lines, "", ""])


def _shown(values: list[Any]) -> list[Any]:
    """Return a key's values as they are if they are numbers, and else as text."""
    return values if all(isinstance(x, int | float) for x in values) else list(map(label, values))


def _tables(scan: Scanned, results: dict[int, ResultRecord]) -> dict[str, Columns]:
    """Return the points' tables under each other, after the points' numbers and values.

    A section with no table of its name has a row of its numbers instead, as a measurement has.
    """
    parts: dict[str, list[Columns]] = {}
    for index, result in results.items():
        numbers = {kind.name: kind.brief(data) for kind, data in datasets_in(result).items()}
        tables = {name: from_rows([row]) for name, row in numbers.items() if row}
        tables |= csv_tables(result)
        if fit := result.summary.get("measurement"):
            row = {name: x for name, x in fit.items() if name not in ("read_as", "range_per_cm")}
            tables[MEASUREMENT] = from_rows([row])
        place = {"point": index + 1} | {key: x[index] for key, x in scan.values.items()}
        for name, table in tables.items():
            first = {key: np.full(length(table), x) for key, x in place.items()}
            parts.setdefault(name, []).append(first | dict(table))
    return {name: stacked(tables) for name, tables in parts.items()}


def _best_fit(scan: Scanned) -> int | None:
    """Return the index of the point that fits a measurement best."""
    fits = {n: x.numbers for n, x in enumerate(scan.datasets(MEASUREMENT)) if x}
    if len(fits) > 1 and np.ptp([x["misfit"] for x in fits.values()]) < 1e-3:
        warn(
            "flat_misfit",
            "All the points fit the measurement alike, so it cannot choose among them.",
        )

    def rank(index: int) -> tuple[bool, float]:
        # A curve with no peak is scaled by its end, so its misfit says little.
        return fits[index].get("peak_difference_ev", 0) is None, fits[index]["misfit"]

    return min(fits, key=rank, default=None)


def _figures(scan: Scanned, points: list[Point], best: int | None) -> dict[str, "Figure"]:
    from qpcm_chem.observables.spectrum.scan_figures import scan_figures
    from qpcm_chem.report.canvas import literal
    from qpcm_chem.report.overlay_plots import overlay_figure

    figures = scan_figures(scan)
    for kind in OBSERVABLES:
        if any(scan.datasets(kind.name)):
            figures |= kind.scan_figures(scan)
    if best is not None and (fit := scan.datasets(MEASUREMENT)[best]):
        name = f"point {best + 1}, which fits best:\n{literal(points[best])}"
        figures[MEASUREMENT] = overlay_figure(fit.tables[MEASUREMENT], fit.numbers, name)
    return figures


def _record(outcome: Outcome, path: Path | None) -> Row:
    if not isinstance(outcome, ResultRecord) or path is None:
        return {"error": str(outcome) or type(outcome).__name__}
    summary, plexcitons = outcome.summary, outcome.summary["plexcitons"]
    record: Row = {"error": None, "file": f"points/{path.name}"} | main_peak(outcome.spectrum)
    record |= {name: summary.get(name) for name in (*OF_EVERY_POINT, "warnings", "notices")}
    record |= {
        x: part for x in ("distribution", "measurement", "ensemble") if (part := summary.get(x))
    }
    record |= {kind.name: kind.brief(data) for kind, data in datasets_in(outcome).items()}
    record["plexcitons"] = [x for x in plexcitons if x["state"] or "ensemble" in record]
    return record | {"ground_energy_hartree": summary["molecule"].get("ground_energy_hartree")}


def _pass_on_warnings(results: dict[int, ResultRecord]) -> None:
    """Give each kind of warning once, in the words of the first point that has it."""
    kinds: dict[object, dict[int, Notice]] = {}
    for index, result in results.items():
        for notice in notices_in(result.summary):
            kinds.setdefault(notice.kind, {}).setdefault(index + 1, notice)
    for by_point in list(kinds.values())[:_MOST_WARNINGS]:
        others = f", and {len(by_point) - 1} more alike" if len(by_point) > 1 else ""
        by_point[first := min(by_point)].about(f"Point {first}{others}").issue()
    if len(kinds) > _MOST_WARNINGS:
        warn("more_warnings", f"{len(kinds) - _MOST_WARNINGS} more warnings are in scan.json.")
