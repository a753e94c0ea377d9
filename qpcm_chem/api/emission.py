"""A table of how one state emits."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from qpcm_chem.api.overlay import Overlay, checked_measurement, overlaid
from qpcm_chem.api.table import Table
from qpcm_chem.base import files
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.dataset import SPECTRUM


class EmissionTable(Table):
    """A table of one state's rates, yield and lifetime, as `CoupledSystem.emission` returns it."""

    def __init__(
        self, columns: Mapping[str, ArrayLike], _further: Mapping[str, Columns] | None = None
    ) -> None:
        super().__init__(columns)
        self._further = _further or {}

    @property
    def tables(self) -> dict[str, Table]:
        """The further tables that a job writes for a coat or a few molecules, by their names."""
        return {name: Table(x) for name, x in self._further.items() if name != SPECTRUM}

    def against(
        self,
        file: files.PathLike,
        *,
        column: str | int | None = None,
        range_nm: ArrayLike | None = None,
        range_ev: ArrayLike | None = None,
        range_per_cm: ArrayLike | None = None,
        baseline: bool = False,
    ) -> Overlay:
        """Return the measured fluorescence in a `file`, laid over the computed one.

        The table must have been made with `energies_ev`. `column`, `range_nm`, `range_ev`,
        `range_per_cm` and `baseline` are as in `Spectrum.against`.
        """
        ranges = {"range_nm": range_nm, "range_ev": range_ev, "range_per_cm": range_per_cm}
        return overlaid(
            checked_measurement(file, "fluorescence", column, baseline, None, **ranges),
            self.columns,
        )
