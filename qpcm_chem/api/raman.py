"""A table of Raman lines."""

from typing import TYPE_CHECKING

from qpcm_chem.api.overlay import Overlay, file_over
from qpcm_chem.api.table import Table
from qpcm_chem.base import files

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class RamanSpectrum(Table):
    """A table of Raman lines, with a row for each vibration and the columns of raman.csv.

    Cross-sections count the photons that are scattered in all directions, by all the molecules.
    """

    def against(self, file: files.PathLike, *, column: str | int | None = None) -> Overlay:
        """Return the measured Raman spectrum in a `file`, laid over these lines.

        `column` is the heading of the file's curve or its number from 1, if there are several.
        """
        return file_over(self.columns, file, "raman", column)

    def plot(self) -> "Figure":
        """Return the matplotlib figure of raman.png."""
        from qpcm_chem.report.raman_plots import raman_figure

        return raman_figure(self.columns)
