"""The files in a folder of results."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from qpcm_chem.api.result import Result
from qpcm_chem.base.files import PathLike, as_path, staged_folder
from qpcm_chem.base.notices import warn
from qpcm_chem.electronic.nuclei import OWN_COMMENT
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.observables.registry import OBSERVABLES, csv_tables, datasets_in
from qpcm_chem.results.columns import write_csv
from qpcm_chem.results.dataset import MEASUREMENT, SPECTRUM
from qpcm_chem.results.summary import MoleculeSummary, Row, kinds_of
from qpcm_chem.surface.scene import Scene

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


GEOMETRY = "relaxed.xyz"
# What a run, a scan or a comparison may write, beside what they all write.
_OUTPUTS = [
    *["spectrum.csv", "spectrum.png", "summary.json", "result.h5"],
    *(
        x
        for kind in OBSERVABLES
        for x in (f"{kind.name}.csv", f"{kind.name}.png", *kind.further_files)
    ),
    *[
        "measurement.csv",
        "measurement.png",
        "modes.png",
        "surface.vtu",
        "scan.csv",
        "scan.json",
        "scan.png",
    ],
    *["anticrossing.csv", "anticrossing.png", "optimum.json", "optimum.png"],
    *["fitted.csv", "fitted.png", "profiles.csv", "solves.csv"],
    *f"peaks.png curves.csv curves.png comparison.json comparison.png {GEOMETRY}".split(),
]


@contextmanager
def results_folder(path: PathLike) -> Iterator[Path]:
    """Yield a staged folder, and then warn of results in it that this run has not replaced."""
    with staged_folder(path) as scratch:
        yield scratch
        folders = [x.relative_to(scratch) for x in (scratch, *scratch.iterdir()) if x.is_dir()]
        unwritten = [x / y for x in folders for y in _OUTPUTS if not (scratch / x / y).exists()]
    if stale := [str(x) for x in unwritten if (as_path(path) / x).exists()]:
        verb = "are" if stale[1:] else "is"
        warn("stale_files", f"{', '.join(stale)} in {path} {verb} from an earlier run.")


def write_result(result: Result, folder: Path) -> None:
    """Write all of one run's files."""
    folder.mkdir(exist_ok=True)
    for name, columns in csv_tables(result).items():
        write_csv(columns, folder / f"{name}.csv")
    write_json(result.summary, folder / "summary.json")
    result.save(folder / "result.h5")
    write_figures(result.figures(), folder)
    for number, (keys, molecule) in enumerate(kinds := kinds_of(result.summary), 1):
        if keys.get("optimize") or "smiles" in keys:
            name = f"relaxed-{number}.xyz" if kinds[1:] else GEOMETRY
            (folder / name).write_text(_xyz(keys, molecule), encoding="utf-8")


def main_picture(result: Result) -> str:
    """Return the name of the figure that a user will want to see first."""
    main = next((kind.name for kind in datasets_in(result) if kind.is_main_result), SPECTRUM)
    return f"{main if result.measurement is None else MEASUREMENT}.png"


def write_figures(figures: Mapping[str, "Figure"], folder: Path) -> None:
    from qpcm_chem.report.canvas import write_figure

    for name, figure in figures.items():
        write_figure(figure, folder / f"{name}.png")


def write_geometry(scene: Scene, molecules: Sequence[Molecule], folder: Path) -> None:
    from qpcm_chem.report.geometry import geometry_figure

    write_figures({"geometry": geometry_figure(scene, molecules)}, folder)


def write_json(content: object, path: Path) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def _xyz(keys: Row, molecule: MoleculeSummary) -> str:
    """Return a molecule's geometry where it was placed, as an XYZ file in angstrom."""
    atoms = [
        f"{symbol:2}" + "".join(f"{10 * x:z15.8f}" for x in position)
        for symbol, position in zip(molecule["symbols"], molecule["positions_nm"], strict=True)
    ]
    comment = f"{molecule['formula']} charge={keys['charge']} multiplicity={keys['spin'] + 1}"
    return "\n".join([str(len(atoms)), f"{comment} {OWN_COMMENT}", *atoms, ""])
