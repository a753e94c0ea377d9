"""What every way of finding poles returns."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.plasmon.sources import LIGHT


@dataclass(frozen=True, eq=False)
class Oscillators:
    """A response as quanta: P(ω) = instantaneous + Σ_n c_n c_nᵀ / (d_n − ω) + the same at −ω*."""

    mode: Integers
    energies: Complexes  # d, shape (quanta,)
    charges: Complexes  # c, shape (quanta, sources)
    instantaneous: Reals  # (sources, sources)


@dataclass(frozen=True, eq=False)
class Plasmons:
    """The poles of a structure's true eigenmodes, by mode and then by quantum."""

    mode: Integers
    number: Integers  # within the mode, from 1
    ell: Reals  # NaN with several metals
    energy: Complexes
    charges: Complexes  # (plasmons, sources)
    weight: Reals  # share of the mode's strength
    in_range: Flags
    radiative: Reals | None = None  # share of the width, if the structure radiates
    # (plasmons, distributions): too far from a leaky mode for a coupling, and so with the charge 0
    out_of_reach: Flags | None = None

    @property
    def radiative_shares(self) -> Reals:
        """The share of each width that is radiation, which is zero if nothing radiates."""
        return np.zeros(len(self.energy)) if self.radiative is None else self.radiative

    def by_mode(self, modes: int, omega: Reals, states: Integers) -> Complexes:
        """Return each mode's part of each state's Σ at its frequency, shape (states, modes)."""
        squares, w = self.charges[:, LIGHT + states].T ** 2, omega[:, None]
        parts = squares / (self.energy - w) + (squares / (self.energy + w)).conj()
        return parts @ (self.mode[:, None] == np.arange(modes))
