"""The horizontal axis of a spectrum: the photon's energy, or its wavelength for a job in nm."""

from dataclasses import dataclass

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.results.record import SpectrumRecord


@dataclass(frozen=True)
class PhotonAxis:
    in_nm: bool

    @classmethod
    def of(cls, spectrum: SpectrumRecord) -> "PhotonAxis":
        return cls(spectrum.wavelengths_nm is not None)

    @property
    def label(self) -> str:
        return "Wavelength (nm)" if self.in_nm else "Energy (eV)"

    def __call__(self, energies_ev: Reals) -> Reals:
        """Return where these energies lie on the axis."""
        return EV_TIMES_NM / energies_ev if self.in_nm else energies_ev
