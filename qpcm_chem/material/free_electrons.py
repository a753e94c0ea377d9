"""A metal's conduction electrons, and the permittivity that they give a surface charge.

A surface charge that varies with the wavenumber n, on a surface of mean curvature h, feels

    1/ε(n) = 1/ε + (1/ε_core − 1/ε) n / (√((n + h)² + κ²) − h)
    ε_core = ε + ω_p²/ω(ω + iγ),     κ² = (ω_p²/ε_core − ω(ω + iγ))/β²,     β² = 3v_F²/5

in the hydrodynamic model. That is exact on a flat face. On a sphere n = l/R, and it is close to
exact. Surface damping replaces γ by γ + A v_F n, which is Kreibig's rule for a sphere's dipole.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.units import EV, METRES_PER_SECOND


@dataclass(frozen=True)
class FreeElectrons:
    """The Drude part of a metal's permittivity, and its electrons' Fermi velocity."""

    plasma: float
    damping: float
    velocity: float

    def drude(self, omega: Numbers, on_axis: Complexes) -> Complexes:
        """Return ε_core − ε, given ε at the real parts of the frequencies.

        The core is a difference of data. It is kept from gain, and from Re ε_core < 1 where the
        material is a metal, since that would be a resonance which the data do not have.
        """
        core = on_axis + self._drude(omega.real)
        excess = np.minimum(core.real - 1, 0) * (on_axis.real < 0) + 1j * np.minimum(core.imag, 0)
        return self._drude(omega) - excess

    def inverse_permittivity(
        self,
        epsilon: Numbers,
        drude: Complexes,
        omega: Numbers,
        wavenumbers: Numbers,
        curvatures: Reals | None,
        damping_factor: float,
    ) -> Complexes:
        """Return 1/ε(n), shape (frequencies, wavenumbers). With no `curvatures`, it is local."""
        core, extra = (epsilon + drude)[:, None], damping_factor * self.velocity * wavenumbers
        inertia = self.plasma**2 / drude[:, None] + 1j * omega[:, None] * extra  # ω(ω + iγ)
        local = 1 / (core - self.plasma**2 / inertia)
        if curvatures is None:
            return local
        squares = (self.plasma**2 / core - inertia) / (0.6 * self.velocity**2)
        # The root's cut points up, away from the bulk plasmons and from the poles beneath them.
        root = np.sqrt(1j * ((wavenumbers + curvatures) ** 2 + squares)) * np.exp(-0.25j * np.pi)
        return local + (1 / core - local) * wavenumbers / (root - curvatures)

    def _drude(self, omega: Numbers) -> Complexes:
        inertia: Complexes = omega * (omega + 1j * self.damping)
        return self.plasma**2 / inertia


def free_electrons(plasma_ev: float, damping_ev: float, velocity_m_per_s: float) -> FreeElectrons:
    return FreeElectrons(plasma_ev * EV, damping_ev * EV, velocity_m_per_s * METRES_PER_SECOND)


# The plasma energies and dampings are from Rakić et al., Appl. Opt. 37, 5271 (1998). Copper's
# plasma energy has the optical mass 1.42 of Ehrenreich and Philipp, Phys. Rev. 128, 1622 (1962).
# The Fermi velocities are from Ashcroft and Mermin, Solid State Physics, table 2.1.
KNOWN_METALS = {
    "Ag": free_electrons(9.01, 0.048, 1.39e6),
    "Au": free_electrons(9.03, 0.053, 1.40e6),
    "Cu": free_electrons(10.83 / 1.42**0.5, 0.030, 1.57e6),
    "Al": free_electrons(14.98, 0.047, 2.03e6),
}
