"""The paper's quantisation: each geometric mode splits into damped quanta, one for each pole.

    K_θ(ω) = K₀ + Σ_n R_θn / (d_θn − ω) + R_θn* / (d_θn* + ω)

The paper's 2N × 2N matrix [[A, B], [−B*, −A*]] has the eigenvalues d. It is diagonalised here in
the basis of each pole's position and velocity, where it is i times a real matrix. Partners then
pair exactly, and overdamped or critically damped poles need no special case. The right transition
charge comes from the columns of U, the left one from the rows of U⁻¹, and R is their product.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.units import EV
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.kernel import split_medium

_ROUNDING = 1e-10  # hartree


@dataclass(frozen=True, eq=False)
class Quanta:
    """All quanta of all modes, by mode and then by energy."""

    mode: Integers
    energy: Complexes
    residue: Complexes
    instantaneous: Reals  # K₀ of each mode: the medium's own image, zero in vacuum

    @property
    def amplitude(self) -> Complexes:
        """The transition charge, in the gauge that makes the left and the right one equal."""
        return np.sqrt(self.residue)

    @property
    def number(self) -> Integers:
        """Each quantum's place within its mode, from 1."""
        return np.arange(len(self.mode)) - np.searchsorted(self.mode, self.mode) + 1

    @property
    def weight(self) -> Reals:
        """Each quantum's share of its mode."""
        sizes = np.abs(self.residue)
        return sizes / np.bincount(self.mode, sizes)[self.mode]

    def resonant(self, omega: Reals) -> Complexes:
        """Return K₀ + Σ_n R/(d − ω), shape (frequencies, modes)."""
        shape = len(self.instantaneous), len(self.mode)
        collect = csr_array((self.residue, (self.mode, np.arange(len(self.mode)))), shape)
        return (collect @ (1 / (self.energy[:, None] - omega))).T + self.instantaneous


def quantise(ell: Reals, poles: Poles, medium: float) -> Quanta:
    """Split the modes with the eigenvalues `ell` into quanta, for a metal in a medium."""
    instantaneous, strength, shifted = split_medium(ell, medium)
    none, frequency = np.zeros_like(poles.omega), np.diag(poles.omega)
    free = np.block([[0 * frequency, frequency], [-frequency, -np.diag(poles.gamma)]])
    drive, charge = np.append(none, 1 / poles.omega), np.append(poles.amplitude, none)
    rates, vectors = np.linalg.eig(free - shifted[:, None, None] * np.outer(drive, charge))
    right, left = charge @ vectors, np.linalg.solve(vectors, drive[None, :, None])[..., 0]
    energy, residue = 1j * rates, -1j * strength[:, None] * right * left
    _refuse_growth(energy, ell)
    # An overdamped quantum is its own partner, so each of the two terms takes half of it.
    residue[energy.real == 0] /= 2
    mode, n = np.nonzero(energy.real >= 0)
    order = np.lexsort((energy[mode, n].imag, energy[mode, n].real, mode))
    mode, n = mode[order], n[order]
    return Quanta(mode, energy[mode, n], residue[mode, n], instantaneous)


def _refuse_growth(energy: Complexes, ell: Reals) -> None:
    mode, n = np.unravel_index(energy.imag.argmax(), energy.shape)
    if energy[mode, n].imag > _ROUNDING:
        worst = energy[mode, n] / EV
        raise CalculationError(
            f"The material's poles give the mode with ℓ = {ell[mode]:.4f} a growing quantum at "
            f"{abs(worst.real):.3f}{worst.imag:+.3g}i eV: they have gain there, or f(0) > 1. Use a "
            "table or an analytic metal, whose automatic fit is stable for every shape, or refit "
            "with `qpcm fit`."
        )
