"""The figures of saved results, drawn again with no computing."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qpcm_chem.api.optimum import Optimum
from qpcm_chem.api.result import Result
from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.observables.plasmons.anticrossing import anticrossings
from qpcm_chem.results.columns import from_rows
from qpcm_chem.studies.compare import comparison_figures
from qpcm_chem.studies.optimize import BEST
from qpcm_chem.studies.scan_files import CURVES, scan_figures, scanned

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure

FORMATS = ("png", "pdf", "svg")


def redraw(source: Path, output: Path | None, ending: str, dpi: int) -> list[Path]:
    """Write the figures of a folder of results, or of one stored result, and return their paths."""
    from qpcm_chem.report.canvas import write_figure

    ending = checks.choice("--format", ending.lower().lstrip("."), FORMATS)
    checks.integer("--dpi", dpi, 30, 1200)
    if source.is_dir():
        figures = _of_folder(source)
    else:
        prefix = "" if source.stem == "result" else f"{source.stem}-"
        figures = {prefix + name: x for name, x in Result.load(source).figures().items()}
    output = output or (source if source.is_dir() else source.parent)
    with files.staged_folder(output) as scratch:
        for name, figure in figures.items():
            (path := scratch / f"{name}.{ending}").parent.mkdir(exist_ok=True)
            write_figure(figure, path, dpi)
    return [output / f"{name}.{ending}" for name in figures]


def _of_folder(folder: Path) -> dict[str, "Figure"]:
    """Return the figures of the study that wrote into the folder last."""
    readers = {"result.h5": _of_run, "comparison.json": _of_comparison, "scan.json": _of_scan}
    readers["optimum.json"] = _of_optimum
    if not (present := [folder / x for x in readers if (folder / x).is_file()]):
        raise InputError(f"{folder} holds no results: it has none of {', '.join(readers)}.")
    newest = max(present, key=lambda x: x.stat().st_mtime)
    return readers[newest.name](newest)


def _of_run(path: Path) -> dict[str, "Figure"]:
    return Result.load(path).figures()


def _of_comparison(path: Path) -> dict[str, "Figure"]:
    runs = {x: Result.load(path.parent / x / "result.h5") for x in ("generic", "drude_lorentz")}
    each = {f"{x}/{name}": y for x, run in runs.items() for name, y in run.figures().items()}
    return comparison_figures(*runs.values()) | each


def _of_optimum(path: Path) -> dict[str, "Figure"]:
    best = Result.load(path.parent / BEST / "result.h5")
    with blaming(path):
        try:
            figures = Optimum(
                json.loads(files.read_bytes(path, checks.MAX_MESH_BYTES)), best
            ).figures()
        except (ValueError, KeyError, TypeError):
            raise InputError("it is damaged. Run the search again, which resumes.") from None
    return figures | {f"{BEST}/{name}": x for name, x in best.figures().items()}


def _of_scan(path: Path) -> dict[str, "Figure"]:
    with blaming(path):
        try:
            content = json.loads(files.read_bytes(path, checks.MAX_MESH_BYTES))
            values, stored = zip(
                *((x["values"], x.get("file")) for x in content["points"]), strict=True
            )
            best, curves = content.get("best_point"), content.get(CURVES)
            curves = curves and from_rows(
                [{k: np.nan if x is None else x for k, x in y.items()} for y in curves]
            )
        except (ValueError, KeyError, TypeError):
            raise InputError("it is damaged. Run the scan again, which resumes.") from None
    results = [Result.load(path.parent / x) if x else None for x in stored]
    scan = scanned(list(values), results)
    return scan_figures(scan, best and best - 1, curves, anticrossings(scan))
