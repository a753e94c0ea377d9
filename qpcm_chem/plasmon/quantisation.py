"""The paper's quantisation: each geometric mode splits into damped quanta, one for each pole.

    K_θ(ω) = K₀ + Σ_n R_θn / (d_θn − ω) + R_θn* / (d_θn* + ω)

With s_p = sqrt(A_p / 2ω̄_p), the paper's matrix [[A, B], [−B*, −A*]] is diag(±ω̄ − iγ/2) + ℓ u wᵀ,
where w = (s, s*) and u = (s, −s*). Its eigenvalues are the d. The right transition charge is wᵀU
and the left one U⁻¹u, never a conjugate, and R is their product.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qpcm_chem.checks import Array
from qpcm_chem.errors import CalculationError
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.response import split_medium
from qpcm_chem.units import EV

_ROUNDING = 1e-10  # hartree


@dataclass(frozen=True, eq=False)
class Quanta:
    """All quanta of all modes, by mode and then by energy."""

    mode: Array
    energy: Array
    residue: Array
    instantaneous: Array  # K₀ of each mode: the medium's own image, zero in vacuum

    @property
    def amplitude(self) -> Array:
        """The transition charge, in the gauge that makes the left and the right one equal."""
        return np.sqrt(self.residue)

    @property
    def number(self) -> Array:
        """Each quantum's place within its mode, from 1."""
        return np.arange(len(self.mode)) - np.searchsorted(self.mode, self.mode) + 1

    def resonant(self, omega: Array) -> Array:
        """K₀ + Σ_n R/(d − ω), shape (frequencies, modes)."""
        shape = len(self.instantaneous), len(self.mode)
        collect = csr_array((self.residue, (self.mode, np.arange(len(self.mode)))), shape)
        return (collect @ (1 / (self.energy[:, None] - omega))).T + self.instantaneous

    def kernel(self, omega: Array) -> Array:
        return self.resonant(omega) + self.resonant(-omega).conj() - self.instantaneous


def quantise(ell: Array, poles: Poles, medium: float) -> Quanta:
    instantaneous, strength, shifted = split_medium(ell, medium)
    diagonal, left, right = _pole_basis(poles)
    matrices = np.diag(diagonal) + shifted[:, None, None] * np.outer(left, right)
    energy, vectors = np.linalg.eig(matrices)
    left_charge = np.linalg.solve(vectors, left[None, :, None])[..., 0]
    residue = strength[:, None] * (right @ vectors) * left_charge
    _refuse_growth(energy, ell)
    # An overdamped quantum is its own partner, so each of the two terms takes half of it.
    overdamped = np.abs(energy.real) <= _ROUNDING
    energy = np.where(overdamped, 1j * energy.imag, energy)
    residue = np.where(overdamped, residue / 2, residue)
    mode, n = np.nonzero(energy.real >= 0)
    order = np.lexsort((energy[mode, n].imag, energy[mode, n].real, mode))
    mode, n = mode[order], n[order]
    return Quanta(mode, energy[mode, n], residue[mode, n], instantaneous)


def _pole_basis(poles: Poles) -> tuple[Array, Array, Array]:
    square = poles.omega**2 - poles.gamma**2 / 4
    # At critical damping the two halves of a pole merge; part them by less than shows in f.
    least = 1e-11 * poles.omega**2
    centre = np.sqrt(np.where(np.abs(square) < least, least, square) + 0j)
    s = np.sqrt(poles.amplitude / (2 * centre))
    partner = np.where(centre.imag == 0, s.conj(), s)
    diagonal = np.concatenate([centre, -centre]) - 0.5j * np.tile(poles.gamma, 2)
    return diagonal, np.concatenate([s, -partner]), np.concatenate([s, partner])


def _refuse_growth(energy: Array, ell: Array) -> None:
    mode, n = np.unravel_index(energy.imag.argmax(), energy.shape)
    if energy[mode, n].imag > _ROUNDING:
        worst = energy[mode, n] / EV
        raise CalculationError(
            f"The material's poles give the mode with ℓ = {ell[mode]:.4f} a growing quantum at "
            f"{abs(worst.real):.3f}{worst.imag:+.3g}i eV: they have gain there, or f(0) > 1. Use a "
            "table or an analytic metal, whose automatic fit is stable for every shape, or refit "
            "with `qpcm fit`."
        )
