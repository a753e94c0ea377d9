"""The photons that one state emits, spread over its band.

The vibrations relax before the state decays. The free molecule's photons then go as ω³ times the
fluorescence's profile, and a structure multiplies each by its radiative rate at that energy.
"""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, LIGHT_SPEED
from qpcm_chem.molecule.bands import Band, Profile

NO_FLUORESCENCE = (
    "Emission needs the dye's fluorescence, since absorption does not give its Stokes shift. Give "
    "that file too."
)

_LOWEST = 0.2 * EV  # of the photons that count
_SMOOTHING = 1 / 6  # of a Gaussian's width, that stays a Gaussian when the rest becomes lines


@dataclass(frozen=True, eq=False)
class Photons:
    """The free molecule's photons, as lines whose `shares` sum to 1."""

    omega: Reals
    shares: Reals
    spread: float  # of the Gaussian that each line still has
    linewidth: float

    @classmethod
    def of(cls, band: Band, energy: float, linewidth: float) -> "Photons":
        if (profile := band.fluorescence) is None:
            raise InputError(NO_FLUORESCENCE)
        lines = replace(profile, spread=profile.spread * np.sqrt(1 - _SMOOTHING**2)).as_lines()
        kept = energy + lines.offsets >= min(_LOWEST, energy)
        if lines.weights[kept].sum() < 0.9:
            raise InputError(
                f"The Stokes shift of {-profile.mean / EV:.2g} eV leaves the state nothing to "
                "emit. Check its vibrations, and broadening_ev, which adds σ²/kT to that shift."
            )
        omega = energy + lines.offsets[kept]
        shares = lines.weights[kept] * omega**3
        return cls(
            omega, shares / shares.sum(), _SMOOTHING * profile.spread, band.linewidth(linewidth)
        )

    @property
    def ends(self) -> Reals:
        """The energies between which all but a few in ten thousand of the photons lie."""
        return self.omega[np.searchsorted(np.cumsum(self.shares), [2e-4, 1 - 2e-4])]

    def free_rate(self, dipole: float, epsilon: float) -> float:
        """Return Γ₀ = 4nμ² / (3c³ ⟨ω⁻³⟩) in a medium of this permittivity."""
        mean = float(self.shares @ self.omega**-3.0)
        return 4 * epsilon**0.5 * dipole**2 / (3 * LIGHT_SPEED**3 * mean)

    def density(self, omega: Reals) -> Reals:
        """Return the photons per unit of energy, and warn if a whole spectrum misses a band."""
        low, high = self.ends
        if len(omega) > 20 and low < high and (omega.max() < low or omega.min() > high):
            warn(
                "outside_spectrum",
                "The fluorescence lies from {low_ev:.2f} to {high_ev:.2f} eV, outside the "
                "spectrum, which shows only its far tail.",
                low_ev=low / EV,
                high_ev=high / EV,
            )
        return Profile(self.omega, self.shares, self.spread).density(omega, self.linewidth)
