"""Polarizabilities on a grid of energies."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from qpcm_chem.api.overlay import Overlay, checked_measurement, overlaid
from qpcm_chem.api.table import Table
from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.observables.spectrum.columns import rwa_share, signals, spectrum_columns
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.record import SpectrumRecord

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Spectrum(SpectrumRecord):
    """What `CoupledSystem.spectrum` returns.

    `coupled`, `particle` and `molecule` are the polarizability tensors of the whole and of each
    part alone: complex, in atomic units, shape (energies, 3, 3). `coupled_full` is `coupled`
    without the rotating-wave approximation. `spectral_density_mev` is each state's J(ω), shape
    (energies, states). `lines_ev` and `linewidth_ev` describe the bare molecule's lines.

    With retardation or a given light, `cross_sections_nm2` and `particle_cross_sections_nm2` hold
    absorption, scattering and extinction, shape (energies, 3); `table` has them in every case.
    `retardation_error` is the share of the particle's extinction peak that the model leaves out.
    `rates` has a job's total and radiative rates and excitation enhancement, shape (energies, 3).

    With several molecules, `dark_states_per_ev` is the density of all their excitations. Beyond 64
    states in all, `spectral_density_mev` has no columns, and `lines_ev` has each kind's lines once.

    Over a substrate, scattering is what goes back up, and `into_substrate_nm2` is the rest of the
    extinction, for the whole and for the particle: shape (energies, 2). `wavelengths_nm` is set if
    a job gave its spectrum in nm, and plots then use it.

    `molecule_absorptivity` is one free molecule's, in L/(mol cm). A job with [emission] has
    `fluorescence_per_ev`, with the structure and without: shape (energies, 2). With bands,
    `band_error` is the share of the molecules' signal that their approximate forms may get wrong.

    With an objective, `collected_nm2` is the scattering that enters it, for the whole and for the
    particle: shape (energies, 2). `fluorescence_per_ev` then has a third column, of what enters it.

    `metal_volume_nm3` is the volume of the particle's metal, or its mean over a distribution.
    """

    _further: Columns = field(default_factory=dict)  # of a job's observables

    @property
    def rwa_error(self) -> float:
        """The largest `|coupled − coupled_full|`, over the largest `|coupled_full − particle|`.

        All are isotropic. This is the share of the molecule's signal that the RWA gets wrong.
        """
        return rwa_share(self)

    def table(self) -> Table:
        """Return the columns of spectrum.csv, with α in atomic units and cross-sections in nm².

        `difference` is coupled less particle.
        """
        return Table({**spectrum_columns(self), **self._further})

    def plot(self) -> Figure:
        """Return a matplotlib figure of the whole, its parts, and their difference at the lines.

        It shows Im α, or the cross-sections if there is retardation or a given light.
        """
        from qpcm_chem.observables.spectrum.figures import spectrum_figure

        return spectrum_figure(self)

    def against(
        self,
        file: files.PathLike,
        *,
        quantity: str = "extinction",
        column: str | int | None = None,
        range_nm: ArrayLike | None = None,
        range_ev: ArrayLike | None = None,
        range_per_cm: ArrayLike | None = None,
        baseline: bool = False,
        path_cm: float | None = None,
    ) -> Overlay:
        """Return the measured spectrum in a `file`, laid over this one.

        `quantity` is "extinction", "absorption", "scattering" or "fluorescence". `column` is the
        heading of the file's curve or its number from 1, if there are several. One of `range_nm`,
        `range_ev` and `range_per_cm` gives the two ends of the part that is compared. `baseline`
        removes a smooth background from the measurement. With `path_cm`, the curve is a decadic
        absorbance over that path, and the summary has the concentration.
        """
        if quantity == "raman":
            raise InputError("A Raman spectrum goes over the lines of `CoupledSystem.raman`.")
        ranges = {"range_nm": range_nm, "range_ev": range_ev, "range_per_cm": range_per_cm}
        measured = checked_measurement(file, quantity, column, baseline, path_cm, **ranges)
        return overlaid(measured, self)

    def __repr__(self) -> str:
        energies = self.energies_ev
        peak = energies[signals(self)[0].argmax()]
        if (nm := self.wavelengths_nm) is not None:
            return (
                f"Spectrum of {len(nm)} points from {nm.min():.4g} to {nm.max():.4g} nm, highest "
                f"at {nm[energies == peak][0]:.4g} nm"
            )
        return (
            f"Spectrum of {len(energies)} points from {energies.min():.4g} to "
            f"{energies.max():.4g} eV, highest at {peak:.4g} eV"
        )

    def _repr_png_(self) -> bytes:
        from qpcm_chem.report.canvas import png

        return png(self.plot())
