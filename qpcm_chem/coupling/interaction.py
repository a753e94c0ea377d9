"""A molecule's states and a structure's response P, and the linear response of the two together.

    χ_e = 1/(ω_e − ω − iγ/2) + 1/(ω_e + ω + iγ/2)
    Σ = P[3:, 3:],     μ̃ = μ − P[3:, :3],     α = P[:3, :3] + μ̃ᵀ (χ⁻¹ + C − Σ)⁻¹ μ̃

C couples the states of different molecules directly.

The rotating-wave approximation is the same algebra with the resonant halves of χ and P: it gives
G(ω) = μᵀ (H − ω)⁻¹ μ, and α = G(ω) + G(−ω)*.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import blocks, in_threads, serial_blas
from qpcm_chem.base.smooth import interpolated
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
    direct: Reals | None = None  # C
    resonant_direct: Reals | None = None  # in the RWA, which differs for collective states

    def mixed(self, mixing: Reals) -> "Interaction":
        """With the dipoles and potentials of the combinations in the columns of `mixing`."""
        direct = [
            None if x is None else mixing.T @ x @ mixing
            for x in (self.direct, self.resonant_direct)
        ]
        response = self.response.mixed(mixing)
        return Interaction(self.energies, self.linewidth, mixing.T @ self.mu, response, *direct)

    def causal(self) -> "Interaction":
        """With each metal as its poles, which hold at complex frequencies."""
        return replace(self, response=self.response.causal())

    def of_states(self, states: list[int]) -> "Interaction":
        chosen = self.mixed(np.eye(len(self.mu))[:, states])
        return replace(chosen, energies=self.energies[states])

    def free_inverse(self, omega: Numbers, *, rwa: bool) -> Complexes:
        """χ⁻¹, shape (frequencies, states). It is zero at a free pole, where χ is not finite."""
        w = omega[:, None].astype(complex) + 0.5j * self.linewidth
        return (self.energies - w) * (1 if rwa else (self.energies + w) / (2 * self.energies))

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
        return self._in_blocks(lambda w: self._alpha(w, rwa=False), omega)

    def rwa(self, omega: Reals) -> Complexes:
        def green(w: Reals) -> Complexes:
            return self._in_blocks(lambda part: self._alpha(part, rwa=True), w)

        opposite = interpolated(lambda w: green(-w).conj(), omega)  # which is far from every pole
        # Each G holds the medium's instantaneous term, which belongs in α once.
        return green(omega) + opposite - self.response.oscillators.instantaneous[:LIGHT, :LIGHT]

    def amplitudes(self, omega: Reals) -> Complexes:
        """Of the states in a unit field along x, y and z, shape (frequencies, states, 3)."""
        return np.linalg.solve(*self.equations(omega, rwa=False)[:2])

    def density(self, omega: Reals, tracers: Reals, *, rwa: bool) -> Reals:
        """Im Σ tᵀ (χ⁻¹ + C − Σ)⁻¹ t / π over these columns."""

        def traced(w: Reals) -> Complexes:
            inverse = self.equations(w, rwa=rwa)[0]
            return (tracers * np.linalg.solve(inverse, tracers[None])).sum(axis=(1, 2))

        return self._in_blocks(traced, omega).imag / np.pi

    def equations(self, omega: Any, *, rwa: bool) -> tuple[Complexes, Complexes, Complexes]:
        """χ⁻¹ + C − Σ, μ̃, and the structure's own α."""
        response = self.response.resonant(omega) if rwa else self.response(omega)
        free = np.eye(len(self.mu)) * self.free_inverse(omega, rwa=rwa)[:, None]
        inverse = free - response[:, LIGHT:, LIGHT:]
        if (direct := self.resonant_direct if rwa else self.direct) is not None:
            inverse += direct
        return inverse, self.mu - response[:, LIGHT:, :LIGHT], response[:, :LIGHT, :LIGHT]

    def _alpha(self, omega: Reals, *, rwa: bool) -> Complexes:
        inverse, dressed, own = self.equations(omega, rwa=rwa)
        return own + dressed.swapaxes(1, 2) @ np.linalg.solve(inverse, dressed)

    def _in_blocks(self, function: Callable[[Any], Complexes], omega: Numbers) -> Complexes:
        sources = LIGHT + len(self.mu)
        size = 40_000 / sources**2  # a structure has a few modes for each source
        first, *parts = [omega[block] for block in blocks(len(omega), min(size, 500))]
        with serial_blas():
            found = function(first)  # by itself, so that what it keeps is made once
            return np.concatenate([found, *(in_threads if sources > 60 else map)(function, parts)])
