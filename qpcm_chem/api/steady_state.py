"""A system in a continuous laser."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qpcm_chem.api.table import Table
from qpcm_chem.base.arrays import Reals
from qpcm_chem.observables.drive import Drive
from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.results.dataset import SPECTRUM, Dataset

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class SteadyState:
    """What `CoupledSystem.steady_state` returns: the results of a job's continuous [drive]."""

    def __init__(self, _data: Dataset, _energies_ev: Reals) -> None:
        self._data, self._energies_ev = _data, _energies_ev

    @property
    def summary(self) -> dict[str, Any]:
        """The section `drive` of summary.json, with `population` and `g2_zero`."""
        return dict(Drive.summary(self._data))

    @property
    def luminescence(self) -> Table:
        """The spectrum of the photons that leave at other energies than the laser's."""
        return Table({"energy_ev": self._energies_ev, **self._data.tables[SPECTRUM]})

    @property
    def correlation(self) -> Table:
        """g²(τ), with the columns of correlation.csv."""
        return Table(self._data.tables["correlation"])

    def plot(self) -> Figure:
        """Return the matplotlib figure of drive.png."""
        from qpcm_chem.observables.drive.figures import drive_figure

        return drive_figure({"": self._data}, [self._energies_ev], PhotonAxis(False))

    def __repr__(self) -> str:
        return "\n".join(Drive.text(self._data, {})).strip()
