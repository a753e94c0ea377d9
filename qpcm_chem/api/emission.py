"""A table of how one state emits."""

from qpcm_chem.api.overlay import Overlay, file_over
from qpcm_chem.api.table import Table
from qpcm_chem.base import files


class EmissionTable(Table):
    """A table of one state's rates, yield and lifetime, as `CoupledSystem.emission` returns it."""

    def against(self, file: files.PathLike, *, column: str | int | None = None) -> Overlay:
        """Return the measured fluorescence in a `file`, laid over the computed one.

        The table must have been made with `energies_ev`. `column` is the heading of the file's
        curve or its number from 1, if there are several.
        """
        return file_over(self.columns, file, "fluorescence", column)
