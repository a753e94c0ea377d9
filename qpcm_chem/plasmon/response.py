"""All that a molecule may know of a structure: its response between sources.

The sources are uniform fields along x, y and z, and then some charge distributions. The response P
at one frequency has the polarizability in P[:3, :3], the self-energy Σ in P[3:, 3:], and in
P[3:, :3] what the structure takes from each distribution's dipole. Light and the distributions are
in the medium, whose screening P includes.

With retardation P stays, but light is more than three fields: see `retarded.py`.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals

LIGHT = 3  # sources that stand before the charge distributions


@dataclass(frozen=True, eq=False)
class Oscillators:
    """A response as quanta: P(ω) = instantaneous + Σ_n c_n c_nᵀ / (d_n − ω) + the same at −ω*."""

    energies: Complexes  # d, shape (quanta,)
    charges: Complexes  # c, shape (quanta, sources)
    instantaneous: Reals  # (sources, sources)


@dataclass(frozen=True, eq=False)
class Plasmons:
    """The poles of a structure's true eigenmodes, by mode and then by quantum."""

    mode: Integers
    number: Integers  # within the mode, from 1
    ell: Reals
    energy: Complexes
    charges: Complexes  # (plasmons, sources)
    weight: Reals  # share of the mode's strength
    in_range: Flags
    radiative: Reals | None = None  # share of the width, with retardation
    # (plasmons, distributions): too far from a leaky mode for a coupling, and so with the charge 0
    out_of_reach: Flags | None = None


def by_mode(plasmons: Plasmons, modes: int, omega: Reals, states: Integers) -> Complexes:
    """What these poles give each state's Σ at its frequency, shape (states, modes)."""
    squares, w = plasmons.charges[:, LIGHT + states].T ** 2, omega[:, None]
    parts = squares / (plasmons.energy - w) + (squares / (plasmons.energy + w)).conj()
    return parts @ (plasmons.mode[:, None] == np.arange(modes))


class Response(Protocol):
    """Matrices have the shape (frequencies, sources, sources)."""

    def __call__(self, omega: Numbers) -> Complexes:
        """P. If the response is `causal`, the frequencies may be complex."""

    def resonant(self, omega: Reals) -> Complexes:
        """The part of P that the rotating-wave approximation keeps."""

    def own(self, omega: Reals) -> Complexes:
        """The diagonal of Σ, shape (frequencies, distributions), at a fraction of P's cost."""

    def static(self) -> Reals:
        """P(0), shape (sources, sources)."""

    def field(self, omega: float, amplitudes: Complexes, points: Reals) -> Complexes:
        """The structure's field at points, when the sources have these amplitudes."""

    @property
    def oscillators(self) -> Oscillators: ...

    def causal(self) -> "Response":
        """The same structure with each metal as its poles."""

    def mixed(self, mixing: Reals) -> "Response":
        """For new distributions, which are the columns of `mixing` in terms of the present ones."""
