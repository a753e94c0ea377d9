"""A finished run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qpcm_chem.api.overlay import Overlay
from qpcm_chem.api.raman import RamanSpectrum
from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.api.table import Table
from qpcm_chem.base.files import PathLike
from qpcm_chem.observables.registry import along_spectrum, csv_tables, datasets_in
from qpcm_chem.report.summary_text import summary_text
from qpcm_chem.results.columns import from_rows
from qpcm_chem.results.dataset import MEASUREMENT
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
    def load(cls, path: PathLike) -> "Result":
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
        return Overlay(data.tables[MEASUREMENT], data.numbers) if data and data.tables else None

    @property
    def tables(self) -> dict[str, Table]:
        """Every table that the run writes as CSV, by the name of its file without the ending."""
        return {name: Table(columns) for name, columns in csv_tables(self).items()}

    def plot(self) -> "Figure":
        """Return the matplotlib figure of spectrum.png."""
        return self.spectrum.plot()

    def __repr__(self) -> str:
        texts = (kind.text(data, self.summary) for kind, data in datasets_in(self).items())
        return summary_text(self.summary, [line for text in texts for line in text])


def public_result(record: ResultRecord) -> Result:
    given: dict[str, Any] = vars(record.spectrum) | {"_further": along_spectrum(record._tables)}
    return Result(Spectrum(**given), record.summary, record._tables)
