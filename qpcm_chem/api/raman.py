"""A table of Raman lines."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from qpcm_chem.api.overlay import Overlay, checked_measurement, overlaid
from qpcm_chem.api.table import Table
from qpcm_chem.base import files

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class RamanSpectrum(Table):
    """A table of Raman lines, with a row for each vibration and the columns of raman.csv.

    Cross-sections count the photons that are scattered in all directions, by all the molecules.
    """

    def against(
        self,
        file: files.PathLike,
        *,
        column: str | int | None = None,
        range_per_cm: ArrayLike | None = None,
        baseline: bool = False,
    ) -> Overlay:
        """Return the measured Raman spectrum in a `file`, laid over these lines.

        `range_per_cm` has the two ends of the shifts that are compared, by default all from 150
        cm⁻¹ on either side. `column` and `baseline` are as in `Spectrum.against`.
        """
        measured = checked_measurement(
            file, "raman", column, baseline, None, range_per_cm=range_per_cm
        )
        return overlaid(measured, self.columns)

    def plot(self) -> Figure:
        """Return the matplotlib figure of raman.png."""
        from qpcm_chem.observables.raman.figures import raman_figure

        return raman_figure(self.columns)
