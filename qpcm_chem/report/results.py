"""The files that hold a finished run."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from qpcm_chem.base.archive import read_archive, write_archive
from qpcm_chem.base.files import PathLike, as_path, staged_folder
from qpcm_chem.base.notices import warn
from qpcm_chem.electronic.nuclei import OWN_COMMENT
from qpcm_chem.report.columns import Columns, from_rows, write_csv
from qpcm_chem.report.spectrum import SpectrumRecord, into_substrate, spectrum_columns
from qpcm_chem.report.summary import Summary

FORMAT_VERSION = 6
GEOMETRY = "relaxed.xyz"

_KIND, _OVERLAY = "result", "measurement/"
# What a run, a scan or a comparison may write, without the geometry.png that `qpcm check` draws.
_OUTPUTS = (
    "spectrum.csv spectrum.png summary.json result.h5 emission.csv emission.png fluorescence.png "
    "raman.csv raman.png measurement.csv measurement.png modes.png surface.vtu scan.csv scan.json "
    f"scan.png comparison.json comparison.png {GEOMETRY}"
).split()


@contextmanager
def results_folder(path: PathLike) -> Iterator[Path]:
    """Yield a staged folder, and then warn of results in it that this run has not replaced."""
    with staged_folder(path) as scratch:
        yield scratch
        folders = [x.relative_to(scratch) for x in (scratch, *scratch.iterdir()) if x.is_dir()]
        unwritten = [x / y for x in folders for y in _OUTPUTS if not (scratch / x / y).exists()]
    if stale := [str(x) for x in unwritten if (as_path(path) / x).exists()]:
        warn(
            "stale_files",
            f"{', '.join(stale)} in {path} {'are' if stale[1:] else 'is'} from an earlier run.",
        )


def load_result(path: PathLike) -> tuple[dict[str, Any], Summary, Columns]:
    """Return a stored result's spectrum, as its fields, its summary, and any measured curve."""
    summary, arrays = read_archive(path, _KIND, FORMAT_VERSION)
    names = sorted(x for x in arrays if x.startswith(_OVERLAY))
    overlay = {name.split("/")[2]: arrays.pop(name) for name in names}
    # Versions before 4 lack this field, and otherwise only fields that may be None.
    areas = [arrays.get(f"{name}cross_sections_nm2") for name in ("", "particle_")]
    if summary.get("substrate") and areas[0] is not None and areas[1] is not None:
        arrays.setdefault("into_substrate_nm2", into_substrate(areas[0], areas[1]))
    return arrays, summary, overlay


def save_result(
    path: PathLike, spectrum: SpectrumRecord, summary: Summary, overlay: Columns
) -> None:
    arrays = {field.name: getattr(spectrum, field.name) for field in fields(SpectrumRecord)}
    arrays = {name: value for name, value in arrays.items() if value is not None}
    arrays |= {f"{_OVERLAY}{n}/{name}": x for n, (name, x) in enumerate(overlay.items())}
    write_archive(path, _KIND, FORMAT_VERSION, summary, arrays)


def write_run(spectrum: SpectrumRecord, summary: Summary, overlay: Columns, folder: Path) -> None:
    from qpcm_chem.report.canvas import write_png
    from qpcm_chem.report.curves import spectrum_figure
    from qpcm_chem.report.emission_plots import rates_figure
    from qpcm_chem.report.overlay_plots import overlay_figure
    from qpcm_chem.report.raman_plots import raman_figure

    folder.mkdir(exist_ok=True)
    write_csv(spectrum_columns(spectrum), folder / "spectrum.csv")
    write_json(summary, folder / "summary.json")
    save_result(folder / "result.h5", spectrum, summary, overlay)
    write_png(spectrum_figure(spectrum), folder / "spectrum.png")
    if spectrum.rates is not None:
        write_png(rates_figure(spectrum, summary["emission"]["energy_ev"]), folder / "emission.png")
    if raman := summary.get("raman"):
        write_csv(lines := from_rows(raman["lines"]), folder / "raman.csv")
        write_png(raman_figure(lines), folder / "raman.png")
    if overlay:
        write_csv(overlay, folder / "measurement.csv")
        write_png(overlay_figure(overlay, summary["measurement"]), folder / "measurement.png")
    if has_own_geometry(summary):
        (folder / GEOMETRY).write_text(_xyz(summary), encoding="utf-8")


def has_own_geometry(summary: Summary) -> bool:
    """Tell whether the run built or relaxed its molecule's geometry."""
    keys = summary["job"].get("molecule", {})
    return bool(keys.get("optimize") or "smiles" in keys)


def _xyz(summary: Summary) -> str:
    """Return the first molecule's geometry where it was placed, as an XYZ file in angstrom."""
    molecule, keys = summary["molecule"], summary["job"]["molecule"]
    atoms = [
        f"{symbol:2}" + "".join(f"{10 * x:z15.8f}" for x in position)
        for symbol, position in zip(molecule["symbols"], molecule["positions_nm"], strict=True)
    ]
    comment = f"{molecule['formula']} charge={keys['charge']} multiplicity={keys['spin'] + 1}"
    return "\n".join([str(len(atoms)), f"{comment} {OWN_COMMENT}", *atoms, ""])


def write_json(content: object, path: Path) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")
