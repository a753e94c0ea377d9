"""A table of how one state emits."""

from qpcm_chem.api.overlay import Overlay, measured_curve, overlaid
from qpcm_chem.api.table import Table
from qpcm_chem.base import files


class EmissionTable(Table):
    """A table of one state's rates, yield and lifetime, as `CoupledSystem.emission` returns it."""

    def against(self, file: files.PathLike, *, column: str | int | None = None) -> Overlay:
        """Return the measured fluorescence in a `file`, laid over this table's.

        The table must have been made with `energies_ev`. `column` is the heading of the file's
        curve or its number from 1, if there are several.
        """
        curve = measured_curve(file, "fluorescence", column)
        return overlaid(curve, files.as_path(file).name, "fluorescence", self.columns)
