"""A molecule and a set of modes, reduced to a few small arrays, and their linear response.

    χ_e = 1/(ω_e − ω − iγ/2) + 1/(ω_e + ω + iγ/2)
    Σ = vᵀ K v,     μ̃ = μ − vᵀ K m,     α = mᵀ K m + μ̃ᵀ (χ⁻¹ − Σ)⁻¹ μ̃

The rotating-wave approximation is the same algebra with the resonant halves of χ and K: it gives
G(ω) = μᵀ (H − ω)⁻¹ μ, and α = G(ω) + G(−ω)*. In a medium, v carries 1/√ε_b and m carries √ε_b.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.machine import blocks, serial_blas
from qpcm_chem.plasmon.quantisation import Quanta
from qpcm_chem.plasmon.response import sandwich

Kernel = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Interaction:
    energies: Array  # (states,)
    linewidth: float
    mu: Array  # (states, 3)
    v: Array  # (modes, states)
    m: Array  # (modes, 3)

    def susceptibility(self, omega: Array) -> Array:
        w = omega[:, None] + 0.5j * self.linewidth
        return 1 / (self.energies - w) + 1 / (self.energies + w)

    def resonant_susceptibility(self, omega: Array) -> Array:
        return 1 / (self.energies - omega[:, None] - 0.5j * self.linewidth)

    def particle(self, kernel: Kernel, omega: Array) -> Array:
        return self._in_blocks(lambda w: sandwich(kernel(w), self.m), omega)

    def self_energy(self, kernel: Kernel, omega: Array) -> Array:
        """Σ, shape (frequencies, states, states)."""
        return self._in_blocks(lambda w: sandwich(kernel(w), self.v), omega)

    def own_self_energies(self, kernel: Kernel, omega: Array) -> Array:
        """The diagonal of Σ, shape (frequencies, states)."""
        return self._in_blocks(lambda w: kernel(w) @ self.v**2, omega)

    def full(self, kernel: Kernel, omega: Array) -> Array:
        return self._in_blocks(lambda w: self._alpha(kernel(w), self.susceptibility(w)), omega)

    def rwa(self, quanta: Quanta, omega: Array) -> Array:
        def green(w: Array) -> Array:
            return self._alpha(quanta.resonant(w), self.resonant_susceptibility(w))

        # Each G holds the medium's instantaneous term, which belongs in α once.
        instantaneous = sandwich(quanta.instantaneous[None], self.m)
        return self._in_blocks(lambda w: green(w) + green(-w).conj() - instantaneous, omega)

    def driven(self, kernel: Array, chi: Array, field: Array) -> tuple[Array, Array]:
        """The amplitudes of the states and of the modes in a uniform field, at one frequency."""
        states = self._amplitudes(kernel[None], chi[None])[2][0] @ field
        return states, kernel * (self.m @ field - self.v @ states)

    def _alpha(self, kernel: Array, chi: Array) -> Array:
        bare, dressed, amplitudes = self._amplitudes(kernel, chi)
        return bare + dressed.swapaxes(1, 2) @ amplitudes

    def _amplitudes(self, kernel: Array, chi: Array) -> tuple[Array, Array, Array]:
        response = sandwich(kernel, np.hstack([self.m, self.v]))
        dressed = self.mu - response[:, 3:, :3]
        inverse = np.eye(len(self.mu)) / chi[:, None, :] - response[:, 3:, 3:]
        return response[:, :3, :3], dressed, np.linalg.solve(inverse, dressed)

    def _in_blocks(self, function: Callable[[Array], Array], omega: Array) -> Array:
        size = 200_000 / ((3 + len(self.mu)) * (len(self.m) + len(self.mu)))
        with serial_blas():
            return np.concatenate([function(omega[block]) for block in blocks(len(omega), size)])
