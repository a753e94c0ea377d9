"""f(ω) = (ε − 1)/(ε + 1) as a sum of signed Drude-Lorentz poles, A / (ω_p² − ω² − iγω)."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.units import EV

_FROM_EV = np.array([EV, EV, EV**2])

# Romanelli, Gil and Corni, tables S1 and S2: ω_p (eV), γ_p (eV), A_p (eV²).
SILVER_EV = [[3.64, 0.219, 2.79], [4.85, 0.763, 3.33], [5.18, 0.0861, 1.51], [9.89, 0.0, 58.1]]
GOLD_EV = [
    [2.51, 0.573, 0.674],
    [2.59, 1.76, -5.19],
    [2.85, 2.34, 7.90],
    [5.24, 9.06, -15.4],  # printed as +15.4, which gives f(0) = 2.12 where a metal has 1
    [8.39, 7.52, 63.1],
    [42.4, 0.0, 643.0],
]


@dataclass(frozen=True, eq=False)
class Poles:
    """A set of Drude-Lorentz poles, in atomic units; `gamma` is a full width."""

    omega: Reals
    gamma: Reals
    amplitude: Reals

    @classmethod
    def from_ev(cls, rows: Reals) -> "Poles":
        return cls(*(rows * _FROM_EV).T)

    def to_ev(self) -> Reals:
        return np.column_stack([self.omega, self.gamma, self.amplitude]) / _FROM_EV

    def lineshapes(self, omega: Numbers) -> Complexes:
        w = omega[:, None]
        denominator = self.omega**2 - w**2 - 1j * self.gamma * w
        # Exactly on an undamped pole, f is merely huge, which gives the right limit in K.
        return 1 / np.where(denominator == 0, 1e-100, denominator).astype(complex, copy=False)

    def __call__(self, omega: Numbers) -> Complexes:
        return self.lineshapes(omega) @ self.amplitude

    def probe_frequencies(self) -> Reals:
        """Return a grid from far below to far above the poles, resolving even the narrowest."""
        scales = np.concatenate([self.omega, self.gamma[self.gamma > 0]])
        offsets = np.sinh(np.linspace(-6, 6, 601)) / 2
        around = (self.omega[:, None] + self.gamma[:, None] * offsets).ravel()
        wide = np.geomspace(1e-4 * scales.min(), 1e4 * scales.max(), 3000)
        return np.unique(np.concatenate([wide, around[around > 0]]))
