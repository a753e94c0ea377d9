"""Polarizabilities on a grid of energies, and the cross-sections that follow from them."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from qpcm_chem.checks import Array, read_only
from qpcm_chem.table import Table
from qpcm_chem.units import EV, EV_TIMES_NM, LIGHT_SPEED, NM

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def isotropic(tensors: Array) -> Array:
    return np.trace(tensors, axis1=1, axis2=2) / 3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Spectrum:
    """What `CoupledSystem.spectrum` returns.

    `coupled`, `particle` and `molecule` are the polarizability tensors of the whole and of each
    part alone: complex, in atomic units, shape (energies, 3, 3). `coupled_full` is `coupled`
    without the rotating-wave approximation. `spectral_density_mev` is each state's J(ω), shape
    (energies, states). `lines_ev` and `linewidth_ev` describe the bare molecule's lines.
    """

    energies_ev: Array
    coupled: Array
    coupled_full: Array
    particle: Array
    molecule: Array
    spectral_density_mev: Array
    lines_ev: Array
    linewidth_ev: float
    medium_epsilon: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            object.__setattr__(
                self, field.name, read_only(value) if np.ndim(value) else float(value)
            )

    @property
    def rwa_error(self) -> float:
        """The largest |coupled − coupled_full|, over the largest |coupled_full − particle|.

        All are isotropic. This is the share of the molecule's signal that the RWA gets wrong.
        """
        if not len(self.lines_ev):
            return 0.0
        signal = np.abs(isotropic(self.coupled_full - self.particle)).max()
        return float(np.abs(isotropic(self.coupled - self.coupled_full)).max() / (signal or 1))

    def table(self) -> Table:
        """The columns of spectrum.csv: isotropic α in atomic units, and cross-sections in nm².

        `difference` is coupled less particle. Cross-sections are averaged over orientations.
        """
        coupled, particle = isotropic(self.coupled), isotropic(self.particle)
        wavenumber = self.energies_ev * EV / LIGHT_SPEED
        absorption = 4 * np.pi * wavenumber / np.sqrt(self.medium_epsilon) * coupled.imag / NM**2
        scattering = (
            8 * np.pi / 9 * wavenumber**4 * (np.abs(self.coupled) ** 2).sum(axis=(1, 2)) / NM**2
        )
        return Table(
            {"energy_ev": self.energies_ev}
            | _parts("coupled", coupled)
            | _parts("particle", particle)
            | _parts("molecule", isotropic(self.molecule))
            | {"wavelength_nm": EV_TIMES_NM / self.energies_ev}
            | _parts("difference", coupled - particle)
            | {
                "absorption_nm2": absorption,
                "scattering_nm2": scattering,
                "extinction_nm2": absorption + scattering,
            }
            | _parts("coupled_full", isotropic(self.coupled_full))
            | {"spectral_density_mev": self.spectral_density_mev.sum(axis=1)}
        )

    def plot(self) -> "Figure":
        """Im α of the parts and the whole, and their difference with close-ups at the lines."""
        from qpcm_chem.report.curves import spectrum_figure

        return spectrum_figure(self)

    def __repr__(self) -> str:
        energies = self.energies_ev
        peak = energies[isotropic(self.coupled).imag.argmax()]
        return (
            f"Spectrum of {len(energies)} points from {energies.min():.4g} to "
            f"{energies.max():.4g} eV, highest at {peak:.4g} eV"
        )

    def _repr_png_(self) -> bytes:
        from qpcm_chem.report.canvas import png

        return png(self.plot())


def _parts(name: str, values: Array) -> dict[str, Array]:
    return {f"{name}_re": values.real, f"{name}_im": values.imag}
