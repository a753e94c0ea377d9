"""Running the points of a scan, here or on Dask, so that none that finished is ever lost."""

import json
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.result import Result
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.api.table import Table
from qpcm_chem.base import files
from qpcm_chem.base.arrays import Column
from qpcm_chem.base.errors import CalculationError, InputError, blaming, log, quiet_progress
from qpcm_chem.base.notices import Notice, collect_warnings, notices_in, warn
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.molecule.computing import computed, content_key
from qpcm_chem.report.columns import Columns, from_rows, length, write_csv
from qpcm_chem.report.results import results_folder, write_json
from qpcm_chem.report.sample_text import measurement_text
from qpcm_chem.workflow.cluster import as_finished, connected, on_workers, submit
from qpcm_chem.workflow.compute import compute
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.job import Job, JobSource, load_job
from qpcm_chem.workflow.molecules import read_calculation
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.steps import Run
from qpcm_chem.workflow.sweep import Point, label, scan_points

Outcome = Result | Exception

_worker = threading.local()


def scan_job(
    job: JobSource, *, output: files.PathLike, scheduler: str | None = None, cache: bool = True
) -> Table:
    """Run a job's scan as `qpcm scan` does, and return the table in scan.csv.

    `job` and `cache` are as in `run_job`. Each point is saved in `output` as it finishes, and a
    repeated call goes on from there. `scheduler` is the address of a Dask scheduler whose workers
    see the same input files. If points fail, the rest are written first, and then CalculationError
    is raised.
    """
    points, folder = scan_points(load_job(job)), files.require_writable(output)
    outcomes: dict[int, Outcome] = {}
    paths: dict[int, Path] = {}
    for index, point in enumerate(points):
        try:
            paths[index] = folder / "points" / f"{point.fingerprint()}.h5"
        except InputError as error:
            outcomes[index] = error
            continue
        with suppress(InputError):
            outcomes[index] = Result.load(paths[index])
    todo = {index: point.job for index, point in enumerate(points) if index not in outcomes}
    log.info("Scan of %d points, %d still to do", len(points), len(todo))
    for index, outcome in (
        _locally(todo, cache) if scheduler is None else _on_dask(todo, cache, scheduler)
    ):
        outcomes[index] = outcome
        if isinstance(outcome, Result):
            outcome.save(paths[index])
        failed = "" if isinstance(outcome, Result) else f" failed: {outcome}"
        log.info("[%d/%d] %s%s", len(outcomes), len(points), points[index], failed)
    return _finish(points, [outcomes[index] for index in range(len(points))], paths, folder)


def _locally(jobs: dict[int, Job], cache: bool) -> Iterator[tuple[int, Outcome]]:
    shared = SharedParts(cache=cache)
    molecules: dict[str, ExcitedStates | Exception] = {}

    def states_of(calculation: Calculation) -> ExcitedStates | Exception:
        if (key := content_key(calculation)) not in molecules:
            molecules[key] = _states(calculation, cache)
        return molecules[key]

    for index, job in jobs.items():
        yield index, _point(job, states_of, shared)


def _on_dask(jobs: dict[int, Job], cache: bool, scheduler: str) -> Iterator[tuple[int, Outcome]]:
    with connected(scheduler) as client:
        from distributed import Future

        molecules: dict[str, Any] = {}
        futures = {}
        for index, job in jobs.items():
            try:
                with collect_warnings(), blaming(f"{job.name}: [molecule]"):
                    calculation = read_calculation(job)
            except InputError as error:
                yield index, error
                continue
            key = "" if calculation is None else content_key(calculation)
            if calculation is not None and key not in molecules:
                molecules[key] = _states_on_dask(client, calculation, cache)
            task, states = partial(_point_on_worker, job, client.id, cache), molecules.get(key)
            if isinstance(states, Future):
                futures[submit(client, task, states)] = index
            else:
                futures[submit(client, partial(task, states))] = index
        for future, outcome in as_finished(client, futures):
            yield futures[future], outcome


def _states_on_dask(client: Any, calculation: Calculation, cache: bool) -> Any:
    """Return a future of the states, or the states themselves if their parts are spread."""
    if calculation.raman and calculation.derivatives is None:
        return _states(calculation, cache, partial(on_workers, client))
    return submit(client, partial(_states, calculation, cache))


def _states(
    calculation: Calculation, cache: bool, runner: Runner = in_turn
) -> ExcitedStates | Exception:
    try:
        with collect_warnings():
            return ExcitedStates(computed(calculation, cache=cache, runner=runner))
    except CancelledError:  # the scheduler is lost, and so is every other point
        raise
    except Exception as error:
        return error


def _point_on_worker(
    job: Job, scan: str, cache: bool, states: ExcitedStates | Exception | None
) -> Outcome:
    """Run one point on a Dask worker.

    A worker keeps its surfaces for one scan only, since files may change between scans.
    """
    if getattr(_worker, "scan", None) != scan:
        _worker.scan, _worker.shared = scan, SharedParts(cache=cache)
    return _point(job, lambda _: states, _worker.shared)


def _point(
    job: Job,
    states_of: Callable[[Calculation], ExcitedStates | Exception | None],
    shared: SharedParts,
) -> Outcome:
    """Run one point. Its inputs are checked before `states_of` is asked for its states."""
    reading = Run()
    try:
        with collect_warnings(), quiet_progress(), reading.step("inputs"):
            inputs = read_inputs(job, shared)
        states = states_of(inputs.calculation) if inputs.calculation else None
        if isinstance(states, Exception):
            return states
        earlier = unwrap(states).states.facts["warnings"] if states else []
        run = Run(list(dict.fromkeys(earlier + reading.warnings)), reading.timings)
        with collect_warnings(), quiet_progress():
            return compute(inputs, states or inputs.given, run)[1]
    except Exception as error:
        return error


def _finish(
    points: list[Point], outcomes: list[Outcome], paths: dict[int, Path], folder: Path
) -> Table:
    from qpcm_chem.report.canvas import write_png
    from qpcm_chem.report.emission_plots import emission_scan_figure, fluorescence_scan_figure
    from qpcm_chem.report.raman_plots import raman_scan_figure
    from qpcm_chem.report.scan_plots import scan_figure

    results = {i: outcome for i, outcome in enumerate(outcomes) if isinstance(outcome, Result)}
    if not results:
        kind = InputError if isinstance(outcomes[0], InputError) else CalculationError
        raise kind(f"Every point failed. At {points[0]}: {outcomes[0]}")
    spectra_tables = [x.spectrum.table().columns for x in results.values()]
    table = Table(_stacked(points, list(results), spectra_tables))
    records = [
        _record(i, point, outcome, paths.get(i))
        for i, (point, outcome) in enumerate(zip(points, outcomes, strict=True))
    ]
    with results_folder(folder) as scratch:
        table.write(scratch / "scan.csv")
        best = _write_measurements(points, results, scratch)
        write_json(
            {"format_version": 1, "best_point": best, "points": records}, scratch / "scan.json"
        )
        labels = [list(map(label, point.values.values())) for point in points]
        spectra = [results[i].spectrum if i in results else None for i in range(len(points))]
        write_png(scan_figure(", ".join(points[0].values), labels, spectra), scratch / "scan.png")
        axes = _shown({key: [point.values[key] for point in points] for key in points[0].values})
        if ramans := {i: x for i, result in results.items() if (x := result.summary.get("raman"))}:
            lines = [from_rows(x["lines"]) for x in ramans.values()]
            write_csv(_stacked(points, list(ramans), lines), scratch / "raman.csv")
            figure = raman_scan_figure(axes, [ramans.get(i) for i in range(len(points))])
            write_png(figure, scratch / "raman.png")
        if emitted := {i: x for i, result in results.items() if (x := result.summary["emission"])}:
            rows = from_rows(list(emitted.values()))
            columns = _point_columns(points, list(emitted), 1) | dict(rows)
            write_csv(columns, scratch / "emission.csv")
            figure = emission_scan_figure(axes, [emitted.get(i) for i in range(len(points))])
            write_png(figure, scratch / "emission.png")
        if banded := [i for i in emitted if results[i].spectrum.band_error is not None]:
            named = {", ".join(labels[i]): results[i].spectrum for i in banded}
            figure = fluorescence_scan_figure(", ".join(points[0].values), named)
            write_png(figure, scratch / "fluorescence.png")
    _pass_on_warnings(results)
    if failed := [i for i in range(len(points)) if i not in results]:
        raise CalculationError(
            f"{len(failed)} of {len(points)} points failed; the others are in {folder}, and "
            f"scan.json has each cause. At {points[failed[0]]}: {outcomes[failed[0]]}"
        )
    return table


def _write_measurements(
    points: list[Point], results: dict[int, Result], folder: Path
) -> int | None:
    """Write how each point fits its measurement, and return the number of the best one."""
    from qpcm_chem.report.canvas import literal, write_png
    from qpcm_chem.report.overlay_plots import overlay_figure

    overlays = {i: x.measurement for i, x in results.items() if x.measurement is not None}
    if not overlays:
        return None
    rows = [
        from_rows([{k: v for k, v in x.summary.items() if k not in ("read_as", "range_per_cm")}])
        for x in overlays.values()
    ]
    write_csv(_stacked(points, list(overlays), rows), folder / "measurement.csv")
    # A curve with no peak is scaled by its end, so its misfit says little.
    facts = {i: x.summary for i, x in overlays.items()}
    best = min(
        facts, key=lambda i: (facts[i].get("peak_difference_ev", 0) is None, facts[i]["misfit"])
    )
    if len(facts) > 1 and np.ptp([x["misfit"] for x in facts.values()]) < 1e-3:
        warn(
            "flat_misfit",
            "All the points fit the measurement alike, so it cannot choose among them.",
        )
    name = f"point {best + 1}, which fits best:\n{literal(points[best])}"
    write_png(
        overlay_figure(overlays[best].columns, overlays[best].summary, name),
        folder / "measurement.png",
    )
    return best + 1


def best_fit_text(folder: Path) -> str:
    """Return the lines that name a finished scan's best point, or nothing with no measurement."""
    found = json.loads((folder / "scan.json").read_text(encoding="utf-8"))
    if found["best_point"] is None:
        return ""
    best = found["points"][found["best_point"] - 1]
    values = ", ".join(f"{key} = {label(value)}" for key, value in best["values"].items())
    lines = [f"Point {best['point']} fits best: {values}", *measurement_text(best["measurement"])]
    return "\n".join([*lines, "", ""])


def _stacked(points: list[Point], chosen: list[int], tables: Sequence[Columns]) -> Columns:
    """Return the tables of the chosen points under each other, after those points' values."""
    columns = _point_columns(points, chosen, list(map(length, tables)))
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [x[name] if name in x else np.full(length(x), np.nan) for x in tables]
        columns[name] = np.concatenate(parts)
    return columns


def _point_columns(
    points: list[Point], chosen: list[int], repeats: list[int] | int
) -> dict[str, Column]:
    values = {key: [points[index].values[key] for index in chosen] for key in points[0].values}
    columns = {"point": [index + 1 for index in chosen]} | _shown(values)
    return {name: np.repeat(column, repeats) for name, column in columns.items()}


def _shown(axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Return each key's values as they are if they are numbers, and else as text."""
    return {
        key: values if all(isinstance(x, int | float) for x in values) else list(map(label, values))
        for key, values in axes.items()
    }


def _record(index: int, point: Point, outcome: Outcome, path: Path | None) -> dict[str, Any]:
    record = {"point": index + 1, "values": point.values}
    if not isinstance(outcome, Result) or path is None:
        return record | {"error": str(outcome) or type(outcome).__name__}
    names = ("main_coupling", "shifts", "retardation_error", "band_error", "emission", "warnings")
    kept = {name: outcome.summary.get(name) for name in names}
    kept |= {x: own for x in ("distribution", "measurement") if (own := outcome.summary.get(x))}
    if raman := outcome.summary.get("raman"):
        kept["raman"] = {name: x for name, x in raman.items() if name != "lines"}
    if ensemble := outcome.summary.get("ensemble"):
        kept |= {"ensemble": ensemble, "plexcitons": outcome.summary["plexcitons"]}
    else:
        kept["plexcitons"] = [x for x in outcome.summary["plexcitons"] if x["state"]]
    kept["ground_energy_hartree"] = outcome.summary["molecule"].get("ground_energy_hartree")
    return record | {"error": None, "file": f"points/{path.name}"} | kept


def _pass_on_warnings(results: dict[int, Result], most: int = 8) -> None:
    """Give each kind of warning once, in the words of the first point that has it."""
    first: dict[object, Notice] = {}
    where: dict[object, set[int]] = {}
    for index, result in results.items():
        for message in notices_in(result.summary):
            first.setdefault(message.kind, message)
            where.setdefault(message.kind, set()).add(index + 1)
    for kind, numbers in list(where.items())[:most]:
        others = f", and {len(numbers) - 1} more alike" * (len(numbers) > 1)
        first[kind].about(f"Point {min(numbers)}{others}").issue()
    if len(where) > most:
        warn("more_warnings", f"{len(where) - most} more warnings are in scan.json.")
