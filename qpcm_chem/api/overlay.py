"""A measured spectrum, laid over a computed one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from qpcm_chem.api.table import Table
from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import blaming
from qpcm_chem.molecule.readers.spectra import Curve, read_curve
from qpcm_chem.report.columns import Columns
from qpcm_chem.report.sample_text import difference_text
from qpcm_chem.report.spectrum import SpectrumRecord, is_free, spectrum_columns
from qpcm_chem.sample.overlay import QUANTITIES, over_raman, over_spectrum

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class Overlay(Table):
    """A table of a measured curve and a computed one, with the columns of measurement.csv."""

    def __init__(self, columns: Mapping[str, ArrayLike], _summary: Mapping[str, Any]) -> None:
        super().__init__(columns)
        self._summary = dict(_summary)

    @property
    def summary(self) -> dict[str, Any]:
        """The peaks, widths and misfit, with the fields of `measurement` in summary.json."""
        return dict(self._summary)

    def plot(self) -> "Figure":
        """Return the matplotlib figure of measurement.png."""
        from qpcm_chem.report.overlay_plots import overlay_figure

        return overlay_figure(self.columns, self._summary)

    def __repr__(self) -> str:
        return "\n".join(difference_text(self._summary))


def measured_curve(path: files.PathLike, quantity: str, column: str | int | None) -> Curve:
    """Return a file's curve of this quantity. Python's arguments and a job's keys share this."""
    checks.choice("quantity", quantity, QUANTITIES)
    if not isinstance(column, str | None):
        checks.integer("column", column, 1, 10_000)
    with blaming(found := files.locate(path)):
        return read_curve(found, quantity, column)


def file_over(
    ours: SpectrumRecord | Columns, path: files.PathLike, quantity: str, column: str | int | None
) -> Overlay:
    """Read a file's curve of this quantity, and lay it over a spectrum or a table's columns."""
    curve = measured_curve(path, quantity, column)
    return overlaid(curve, files.as_path(path).name, quantity, ours)


def overlaid(curve: Curve, name: str, quantity: str, ours: SpectrumRecord | Columns) -> Overlay:
    """Return the curve from the file of this name, over a spectrum or over a table's columns."""
    with blaming(name):
        if isinstance(ours, SpectrumRecord):
            found = over_spectrum(curve, quantity, spectrum_columns(ours), is_free=is_free(ours))
        elif quantity == "raman":
            found = over_raman(curve, ours)
        else:
            found = over_spectrum(curve, quantity, ours, is_free=False)
    return Overlay(found.columns, {"file": name} | found.summary)
