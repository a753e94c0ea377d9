"""The tables, figures and scan.json of a scan whose points have ended."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qpcm_chem.api.result import public_result
from qpcm_chem.api.table import Table
from qpcm_chem.base.errors import CalculationError, InputError, quiet_progress
from qpcm_chem.base.notices import Notice, collect_warnings, notices_in, warn
from qpcm_chem.observables.plasmons.anticrossing import Anticrossing, anticrossings, check_branches
from qpcm_chem.observables.registry import OBSERVABLES, csv_tables, datasets_in, printed_lines
from qpcm_chem.observables.spectrum.peaks import main_peak
from qpcm_chem.report.sample_text import measurement_text
from qpcm_chem.report.splitting_text import anticrossing_text
from qpcm_chem.results.columns import Columns, as_text, from_rows, length, rows, stacked, write_csv
from qpcm_chem.results.dataset import MEASUREMENT, SPECTRUM
from qpcm_chem.results.record import ResultRecord, Scanned
from qpcm_chem.results.summary import OF_EVERY_POINT, Row
from qpcm_chem.studies.folder import results_folder, write_figures, write_geometry, write_json
from qpcm_chem.studies.job_copy import JobCopy
from qpcm_chem.studies.points import Outcome
from qpcm_chem.studies.publishing import publish
from qpcm_chem.workflow.check import arrangement
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.key_labels import key_labels
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.sweep import Point, label

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


CURVES, ANTICROSSING = "curves", "anticrossing"

_MOST_WARNINGS, _MOST_ROWS = 8, 300


def finished_scan(
    points: list[Point],
    outcomes: list[Outcome],
    curves: Columns | None,
    paths: dict[int, Path],
    folder: Path,
    copy: JobCopy,
    shared: SharedParts,
) -> Table:
    """Write a scan's files, and return the table in scan.csv."""
    results = {n: x for n, x in enumerate(outcomes) if isinstance(x, ResultRecord)}
    if not results:
        kind = InputError if isinstance(outcomes[0], InputError) else CalculationError
        raise kind(f"Every point failed. At {points[0]}: {outcomes[0]}")
    values, first = [point.values for point in points], min(results)
    scan = scanned(values, [results.get(index) for index in range(len(points))])
    tables, best, notices = _tables(values, results), _best_fit(scan), _warnings(results)
    tables |= {} if curves is None else {CURVES: curves}
    with collect_warnings() as of_scan:
        check_branches(crossings := anticrossings(scan))
    notices += of_scan
    tables |= {ANTICROSSING: stacked([x.columns for x in crossings])} if crossings else {}
    splittings = [
        {"held": x.held, "points": x.columns["point"].tolist()} | x.facts for x in crossings
    ]
    records = [
        {"point": index + 1, "values": point.values} | _record(outcome, paths.get(index))
        for index, (point, outcome) in enumerate(zip(points, outcomes, strict=True))
    ]
    with results_folder(folder) as scratch:
        for name, columns in tables.items():
            write_csv(columns, scratch / f"{'scan' if name == SPECTRUM else name}.csv")
        best_point = None if best is None else best + 1
        content: Row = {"format_version": 1, "best_point": best_point, "points": records}
        content |= {
            "job": points[first].job.filled_in(),
            "versions": results[first].summary["versions"],
            "anticrossings": splittings,
        }
        if curves is not None:  # from which its figure can be drawn again
            content[CURVES] = list(rows(curves))
        write_json(content, scratch / "scan.json")
        write_figures(scan_figures(scan, best, curves, crossings), scratch)
        with collect_warnings(), quiet_progress():  # which the point has raised
            simulation = arrangement(read_inputs(points[first].job, shared))
        write_geometry(simulation.plan.structure.scene, simulation.molecules, scratch)
        lines = [*_splitting_lines(splittings), "Each point"]
        lines += [as_text(_overview(records), _MOST_ROWS), ""]
        lines += [
            f"Point {first + 1}, which the structure's picture shows",
            *printed_lines(results[first]),
        ]
        doubts = [x.with_code for x in notices]
        doubts += [f"Point {x['point']} failed: {x['error']}" for x in records if x["error"]]
        of_study = (
            "The values in this paragraph are those of the first point of a scan of "
            f"{' and '.join(x[0].lower() + x[1:] for x in scan.values)}."
        )
        publish(copy, scratch, folder, results[first], lines, doubts, of_study)
    for notice in notices[:_MOST_WARNINGS]:
        notice.issue()
    if len(notices) > _MOST_WARNINGS:
        warn("more_warnings", f"{len(notices) - _MOST_WARNINGS} more warnings are in report.html.")
    if failed := [index for index in range(len(points)) if index not in results]:
        raise CalculationError(
            f"{len(failed)} of {len(points)} points failed; the others are in {folder}, and "
            f"scan.json has each cause. At {points[failed[0]]}: {outcomes[failed[0]]}"
        )
    return Table(tables[SPECTRUM])


def findings_text(folder: Path) -> str:
    """Return the lines with a finished scan's Rabi splittings and its best fit, if it has any."""
    scan = json.loads((folder / "scan.json").read_text(encoding="utf-8"))
    lines = _splitting_lines(scan["anticrossings"])
    if scan["best_point"] is not None:
        best = scan["points"][scan["best_point"] - 1]
        values = ", ".join(f"{key} = {label(value)}" for key, value in best["values"].items())
        lines += [f"Point {best['point']} fits best: {values}"]
        lines += [*measurement_text(best["measurement"]), ""]
    return "".join(f"{x}\n" for x in lines)


def _splitting_lines(splittings: list[Row]) -> list[str]:
    lines = [line for x in splittings for line in anticrossing_text(x["held"], x)]
    return ["Rabi splitting", *lines, ""] if lines else []


def scanned(values: list[Row], results: Sequence[ResultRecord | None]) -> Scanned:
    """Return the points for their figures, with each key under its label."""
    job = next(filter(None, results)).summary["job"]
    columns = [_shown([x[key] for x in values]) for key in values[0]]
    labels = [list(map(label, x.values())) for x in values]
    return Scanned(dict(zip(key_labels(values[0], job), columns, strict=True)), labels, results)


def _shown(values: list[Any]) -> list[Any]:
    """Return a key's values as they are if they are numbers, and else as text."""
    return values if all(isinstance(x, int | float) for x in values) else list(map(label, values))


def _tables(values: list[Row], results: dict[int, ResultRecord]) -> dict[str, Columns]:
    """Return the points' tables under each other, after the points' numbers and values.

    A section with no table of its name has a row of its numbers instead, as a measurement has.
    """
    parts: dict[str, list[Columns]] = {}
    shown = {key: _shown([x[key] for x in values]) for key in values[0]}
    for index, result in results.items():
        numbers = {kind.name: kind.brief(data) for kind, data in datasets_in(result).items()}
        tables = {name: from_rows([row]) for name, row in numbers.items() if row}
        tables |= csv_tables(result)
        if fit := result.summary.get("measurement"):
            row = {name: x for name, x in fit.items() if name not in ("read_as", "range_per_cm")}
            tables[MEASUREMENT] = from_rows([row])
        place = {"point": index + 1} | {key: x[index] for key, x in shown.items()}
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


def scan_figures(
    scan: Scanned, best: int | None, curves: Columns | None, crossings: list[Anticrossing]
) -> dict[str, "Figure"]:
    """Return the figures. Any measurement lies over the point with the index `best`."""
    from qpcm_chem.observables.spectrum.scan_figures import spectra_figures
    from qpcm_chem.report.anticrossing import anticrossing_figure
    from qpcm_chem.report.curves import curves_figure

    figures = spectra_figures(scan) | ({} if curves is None else {CURVES: curves_figure(curves)})
    if crossings:
        figures[ANTICROSSING] = anticrossing_figure(crossings)
    for kind in OBSERVABLES:
        if any(scan.datasets(kind.name)):
            figures |= kind.scan_figures(scan)
    result = None if best is None else scan.results[best]
    if result and (overlay := public_result(result).measurement) is not None:
        figures[MEASUREMENT] = overlay.plot()
    return figures


def _overview(records: list[Row]) -> Columns:
    """Return each point's values with its main numbers."""
    lines = []
    for record in records:
        line = {"point": record["point"]} | {key: label(x) for key, x in record["values"].items()}
        for kind in OBSERVABLES:
            line |= {
                name: x
                for name, x in (record.get(kind.name) or {}).items()
                if name in kind.quantities
            }
        line |= {x: record[x] for x in ("peak_ev", "peak_nm", "width_mev") if record.get(x)}
        lines.append(from_rows([line]))
    return stacked(lines)


def _record(outcome: Outcome, path: Path | None) -> Row:
    if not isinstance(outcome, ResultRecord) or path is None:
        return {"error": str(outcome) or type(outcome).__name__}
    summary, plexcitons = outcome.summary, outcome.summary["plexcitons"]
    record: Row = {"error": None, "file": f"points/{path.name}"} | main_peak(outcome.spectrum)
    record |= {name: summary.get(name) for name in (*OF_EVERY_POINT, "warnings", "notices")}
    record |= {
        x: part
        for x in ("distribution", "measurement", "ensemble", "polaritons")
        if (part := summary.get(x))
    }
    record |= {kind.name: kind.brief(data) for kind, data in datasets_in(outcome).items()}
    record["plexcitons"] = [x for x in plexcitons if x["state"] or "ensemble" in record]
    return record | {"ground_energy_hartree": summary["molecule"].get("ground_energy_hartree")}


def _warnings(results: dict[int, ResultRecord]) -> list[Notice]:
    """Return each kind of warning once, in the words of the first point that has it."""
    kinds: dict[object, dict[int, Notice]] = {}
    for index, result in results.items():
        for notice in notices_in(result.summary):
            kinds.setdefault(notice.kind, {}).setdefault(index + 1, notice)
    return [
        x[min(x)].about(
            f"Point {min(x)}" + (f", and {len(x) - 1} more alike" if len(x) > 1 else "")
        )
        for x in kinds.values()
    ]
