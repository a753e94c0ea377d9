"""A molecule's states and a structure's response P, and the linear response of the two together.

    χ_e = 1/(ω_e − ω − iγ/2) + 1/(ω_e + ω + iγ/2)
    Σ = P[3:, 3:],     μ̃ = μ − P[3:, :3],     α = P[:3, :3] + μ̃ᵀ (χ⁻¹ − Σ)⁻¹ μ̃

The rotating-wave approximation is the same algebra with the resonant halves of χ and P: it gives
G(ω) = μᵀ (H − ω)⁻¹ μ, and α = G(ω) + G(−ω)*.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import blocks, serial_blas
from qpcm_chem.plasmon.response import LIGHT, Response


def susceptibility(energies: Reals, linewidth: float, omega: Numbers) -> Complexes:
    w = omega[:, None].astype(complex) + 0.5j * linewidth
    return 1 / (energies - w) + 1 / (energies + w)


@dataclass(frozen=True, eq=False)
class Interaction:
    energies: Reals  # (states,)
    linewidth: float
    mu: Reals  # (states, 3)
    response: Response

    def mixed(self, mixing: Reals) -> "Interaction":
        """With the dipoles and potentials of the combinations in the columns of `mixing`."""
        return replace(self, mu=mixing.T @ self.mu, response=self.response.mixed(mixing))

    def of_states(self, states: list[int]) -> "Interaction":
        chosen = self.mixed(np.eye(len(self.mu))[:, states])
        return replace(chosen, energies=self.energies[states])

    def susceptibility(self, omega: Numbers) -> Complexes:
        return susceptibility(self.energies, self.linewidth, omega)

    def resonant_susceptibility(self, omega: Reals) -> Complexes:
        return 1 / (self.energies - omega[:, None] - 0.5j * self.linewidth)

    def particle(self, omega: Reals) -> Complexes:
        return self.of_states([]).whole_response(omega)

    def whole_response(self, omega: Reals) -> Complexes:
        return self._in_blocks(self.response, omega)

    def self_energy(self, omega: Numbers, *, rwa: bool = False) -> Complexes:
        """Σ, shape (frequencies, states, states)."""
        response = self.response.resonant if rwa else self.response
        return self._in_blocks(lambda w: response(w)[:, LIGHT:, LIGHT:], omega)

    def own_self_energies(self, omega: Reals) -> Complexes:
        """The diagonal of Σ, shape (frequencies, states)."""
        return self._in_blocks(self.response.own, omega)

    def full(self, omega: Reals) -> Complexes:
        return self._in_blocks(
            lambda w: self._alpha(self.response(w), self.susceptibility(w)), omega
        )

    def rwa(self, omega: Reals) -> Complexes:
        def green(w: Reals) -> Complexes:
            return self._alpha(self.response.resonant(w), self.resonant_susceptibility(w))

        # Each G holds the medium's instantaneous term, which belongs in α once.
        instantaneous = self.response.oscillators.instantaneous[:LIGHT, :LIGHT]
        return self._in_blocks(lambda w: green(w) + green(-w).conj() - instantaneous, omega)

    def amplitudes(self, omega: Reals) -> Complexes:
        """Of the states in a unit field along x, y and z, shape (frequencies, states, 3)."""
        return self._dressed(self.response(omega), self.susceptibility(omega))[1]

    def _alpha(self, response: Complexes, chi: Complexes) -> Complexes:
        dressed, amplitudes = self._dressed(response, chi)
        return response[:, :LIGHT, :LIGHT] + dressed.swapaxes(1, 2) @ amplitudes

    def _dressed(self, response: Complexes, chi: Complexes) -> tuple[Complexes, Complexes]:
        dressed = self.mu - response[:, LIGHT:, :LIGHT]
        inverse = np.eye(len(self.mu)) / chi[:, None, :] - response[:, LIGHT:, LIGHT:]
        return dressed, np.linalg.solve(inverse, dressed)

    def _in_blocks(self, function: Callable[[Any], Complexes], omega: Numbers) -> Complexes:
        sources = LIGHT + len(self.mu)
        size = 40_000 / sources**2  # a structure has a few modes for each source
        with serial_blas():
            return np.concatenate(
                [function(omega[block]) for block in blocks(len(omega), min(size, 500))]
            )
