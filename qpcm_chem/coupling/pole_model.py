"""Poles of states with a structure, from a Hamiltonian that depends on the frequency.

The states and some of the structure's poles make a Hamiltonian as in the RWA. All that this leaves
out of χ⁻¹ + C − Σ goes on the states' block, at the frequency ω. An eigenvalue that equals its ω is
then an exact pole of the whole.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers
from qpcm_chem.base.units import MEV
from qpcm_chem.plasmon import LIGHT

_SETTLED = 1e-4 * MEV


class Pole(NamedTuple):
    """One pole, with its vector on the model's rows."""

    energy: complex
    vector: Complexes
    dipole: float
    amplitudes: Complexes  # of all the states


@dataclass(frozen=True, eq=False)
class PoleModel:
    """The states' equations, with some of the structure's poles as rows of their own."""

    equations: Callable[[Complexes], tuple[Complexes, Complexes]]  # χ⁻¹ + C − Σ, and μ̃
    poles: Complexes
    charges: Complexes  # (poles, sources)
    states: Integers  # those with a row; the others only polarise
    top: float  # the highest frequency at which the equations hold

    def at(self, omega: complex) -> tuple[Complexes, Complexes, Complexes]:
        """Return the Hamiltonian, each row's dipole, and the map from rows to all the states."""
        (inverse,), (dressed,) = self.equations(np.array([omega]))
        others = np.setdiff1d(np.arange(len(inverse)), self.states)
        spread = np.eye(len(inverse), dtype=complex)[:, self.states]
        spread[others] = -np.linalg.solve(inverse[others][:, others], inverse[others] @ spread)
        dipoles, g = np.hsplit(self.charges, [LIGHT])
        g = g[:, self.states]
        resonant = g.T / (self.poles - omega)
        block = spread.T @ inverse @ spread + omega * np.eye(len(self.states)) + resonant @ g
        hamiltonian = np.block([[block, g.T], [g, np.diag(self.poles)]])
        return hamiltonian, np.vstack([spread.T @ dressed + resonant @ dipoles, dipoles]), spread

    def pole(self, omega: complex, start: Complexes, likeness: float = 0.7) -> Pole | None:
        """Find a pole by Newton's method, or return None if it strays or becomes unlike `start`."""
        vector, step = start, 1e-6 * abs(omega)
        for _ in range(12):
            hamiltonian, dipoles, spread = self.at(omega)
            for _ in range(2):
                value = vector @ hamiltonian @ vector / (vector @ vector)
                vector = np.linalg.solve(
                    hamiltonian - (value + 1e-13) * np.eye(len(vector)), vector
                )
                vector /= np.linalg.norm(vector)
            norm = (
                vector @ vector - vector @ (self.at(omega + step)[0] - hamiltonian) @ vector / step
            )
            shift = (vector @ hamiltonian @ vector - omega * vector @ vector) / norm
            if (
                not abs(omega + shift) < 1.3 * self.top
                or not abs(shift) < 0.1 * abs(omega)
                or abs(np.vdot(start, vector)) < likeness
            ):
                return None
            omega += complex(shift)
            if abs(shift) < _SETTLED:
                dipole = float(np.sqrt(abs(((vector @ dipoles) ** 2).sum() / norm)))
                return Pole(omega, vector, dipole, spread @ vector[: len(self.states)])
        return None
