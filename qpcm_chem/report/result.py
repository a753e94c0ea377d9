"""A finished run, and the files that hold it."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpcm_chem.archive import read_archive, write_archive
from qpcm_chem.coupling.spectrum import Spectrum
from qpcm_chem.files import PathLike
from qpcm_chem.report.summary import summary_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_KIND = "result"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `run_job` returns: the `spectrum`, and a `summary` with the fields of summary.json."""

    spectrum: Spectrum
    summary: dict[str, Any]

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Open a result.h5, or a file written by `save`."""
        summary, arrays = read_archive(path, _KIND, FORMAT_VERSION)
        values: dict[str, Any] = arrays
        return cls(Spectrum(**values), summary)

    def save(self, path: PathLike) -> None:
        """Write the full tensors and the summary to a versioned HDF5 file."""
        arrays = {field.name: getattr(self.spectrum, field.name) for field in fields(Spectrum)}
        write_archive(path, _KIND, FORMAT_VERSION, self.summary, arrays)

    def plot(self) -> "Figure":
        """The figure in spectrum.png."""
        return self.spectrum.plot()

    def __repr__(self) -> str:
        return summary_text(self.summary)


def write_result(result: Result, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    result.spectrum.table().write(folder / "spectrum.csv")
    write_json(result.summary, folder / "summary.json")
    result.save(folder / "result.h5")
    write_png(result.plot(), folder / "spectrum.png")


def write_json(content: object, path: Path) -> None:
    path.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def write_png(figure: "Figure", path: Path) -> None:
    from qpcm_chem.report.canvas import png

    path.write_bytes(png(figure))
