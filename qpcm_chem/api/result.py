"""A finished run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qpcm_chem.api.overlay import Overlay
from qpcm_chem.api.raman import RamanSpectrum
from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.api.table import Table
from qpcm_chem.base.files import PathLike
from qpcm_chem.observables.registry import along_spectrum, csv_tables, datasets_in, printed_lines
from qpcm_chem.results.columns import from_rows
from qpcm_chem.results.dataset import MEASUREMENT, SPECTRUM
from qpcm_chem.results.record import ResultRecord, dataset_of
from qpcm_chem.results.storage import load_result, save_result
from qpcm_chem.results.summary import section

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultRecord):
    """What `run_job` returns: the `spectrum`, and a `summary` with the fields of summary.json."""

    spectrum: Spectrum

    @classmethod
    def load(cls, path: PathLike) -> Result:
        """Return the result in the file at `path`: a result.h5, or one written by `save`."""
        return public_result(load_result(path))

    def save(self, path: PathLike) -> None:
        """Write the full tensors and the summary to a versioned HDF5 file at `path`."""
        save_result(path, self)

    @property
    def raman(self) -> RamanSpectrum | None:
        """The table in raman.csv, or None if the job has no [raman]."""
        raman = section(self.summary, "raman")
        return RamanSpectrum(from_rows(raman["lines"])) if raman else None

    @property
    def measurement(self) -> Overlay | None:
        """The table in measurement.csv, or None if the job has no [measurement]."""
        data = dataset_of(self, MEASUREMENT)
        if data is None or not data.tables:
            return None
        tables = csv_tables(self)
        ours = tables.get(data.numbers["quantity"], tables[SPECTRUM])
        return Overlay(data.tables[MEASUREMENT], data.numbers, ours)

    @property
    def tables(self) -> dict[str, Table]:
        """Every table that the run writes as CSV, by the name of its file without the ending."""
        return {name: Table(columns) for name, columns in csv_tables(self).items()}

    def plot(self) -> Figure:
        """Return the matplotlib figure of spectrum.png."""
        return self.spectrum.plot()

    def figures(self) -> dict[str, Figure]:
        """Return the run's matplotlib figures, by the names of their files without the ending."""
        figures = {SPECTRUM: self.plot()}
        for kind, data in datasets_in(self).items():
            figures |= kind.figures(data, self.spectrum)
        if (overlay := self.measurement) is not None:
            figures[MEASUREMENT] = overlay.plot()
        return figures

    def __repr__(self) -> str:
        return "\n".join(printed_lines(self))


def public_result(record: ResultRecord) -> Result:
    given: dict[str, Any] = vars(record.spectrum) | {"_further": along_spectrum(record._tables)}
    return Result(Spectrum(**given), record.summary, record._tables)
