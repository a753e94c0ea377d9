"""The steady state of a master equation in a laser, and its correlations in time.

    Lρ = −i (Hρ − ρH†) + Σ c ρ c†

Its rates reach from femtoseconds to nanoseconds, and ρ may have 10⁵ elements. The part without
jumps is diagonal in H's eigenvectors, so it preconditions GMRES. Every basis state is scaled by its
expected amplitude, so that two photons are as accurate as one in the weakest field.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, gmres

from qpcm_chem.base.arrays import Complexes, Reals, Sparse
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.coupling.few_modes.master_equation import MasterEquation

_RESIDUAL, _ACCEPTED = 2e-4, 2e-2  # of a correlation's start, at any complex frequency
_MOST_VECTORS = 150


class Exponentials(NamedTuple):
    """Curves of the time, each of which is Σ weight exp(rate t)."""

    rates: Complexes
    weights: Complexes  # (curves, rates)

    def __call__(self, times: Reals) -> Complexes:
        return self.weights @ np.exp(np.outer(self.rates, times))


class Liouvillian:
    """L in the laser's frame. Its methods take and give ρ in the scaled basis."""

    def __init__(self, equation: MasterEquation, omega: float, forces: Complexes) -> None:
        self.equation, self._scales = equation, _amplitudes(equation, omega, forces)
        lowers = equation.sum(forces.conj())
        hamiltonian = equation.effective_hamiltonian(omega) - lowers - lowers.conj().T
        self._hamiltonian: Complexes = self.scaled(hamiltonian).toarray()
        self._jumps = equation.jumps(self.scaled)
        # Slightly unlike losses keep the eigenvectors apart, even at an exceptional point.
        nudges = 1e-3j * self._hamiltonian.diagonal().imag * np.sin(1 + np.arange(equation.size))
        levels, self._vectors = np.linalg.eig(self._hamiltonian + np.diag(nudges))
        self._inverse = np.linalg.inv(self._vectors)
        # The ground state hardly decays. A drain of the trace lifts it, and changes nothing else.
        slowest = np.argsort(-levels.imag)
        self._drain = max(-2 * levels.imag[slowest[1]], 1e-18)
        levels = levels.real - 1j * np.maximum(-levels.imag, self._drain / 2)
        self._rates = -1j * (levels[:, None] - levels.conj())

    def scaled(self, operator: Sparse) -> Sparse:
        """Return an operator as it acts on a scaled ρ."""
        return diags_array(1 / self._scales) @ operator @ diags_array(self._scales)

    def reader(self, operator: Sparse) -> Complexes:
        """Return the vector whose product with a flat, scaled ρ is the operator's mean."""
        return (self._scales[:, None] * operator.toarray().T * self._scales).ravel()

    def mean(self, operator: Sparse) -> complex:
        return complex(self.reader(operator) @ self.steady_state.ravel())

    @cached_property
    def steady_state(self) -> Complexes:
        source = self._drain * self.equation.pure(None).ravel()
        rho = np.zeros_like(source)
        for _ in range(3):  # each round gains what rounding lost in the last
            change = self._solved(0, source + self._applied(rho), 1e-9)
            rho += change
            if np.linalg.norm(change) < 1e-9 * np.linalg.norm(rho):
                break
        if np.linalg.norm(change) > 1e-4 * np.linalg.norm(rho):
            raise CalculationError("No steady state was found. Choose fewer states.")
        return rho.reshape(self._rates.shape)

    def evolved(self, start: Complexes, readers: Complexes, share: float = 1) -> Exponentials:
        """Return what the `readers` see of exp(Lt) `start`, whose trace must be zero.

        L is projected on a few vectors. Each new one is the correction that (z − L)⁻¹ needs most,
        among the mirror images z of the rates so far. The readers may see only a `share` of it.
        """
        if not (size := np.linalg.norm(start)):
            return Exponentials(np.empty(0, complex), np.empty((len(readers), 0), complex))
        basis = start.reshape(1, -1) / size
        images = self._applied(basis[0])[None]
        while True:
            projected = basis.conj() @ images.T
            rates, vectors = np.linalg.eig(projected)
            parts = vectors * np.linalg.solve(vectors, np.eye(len(basis))[0])
            shifts = np.append(1.01 * np.abs(rates.real) + 1e-20 + 1j * rates.imag, 0)
            solved = parts @ (1 / (shifts - rates[:, None] + 1e-30))
            residuals = solved.T @ images - (projected @ solved).T @ basis
            worst = (norms := np.linalg.norm(residuals, axis=1)).argmax()
            if norms[worst] < _RESIDUAL * share or len(basis) >= min(_MOST_VECTORS, start.size):
                break
            new = self._solved(shifts[worst], residuals[worst], 0.02)
            for _ in range(2):
                new -= (basis.conj() @ new) @ basis
                new /= np.linalg.norm(new)
            basis, images = np.vstack([basis, new]), np.vstack([images, self._applied(new)])
        if norms[worst] > _ACCEPTED:
            raise CalculationError(
                "The light's correlations did not converge. Choose fewer states."
            )
        decaying = -np.abs(rates.real) - 1e-20 + 1j * rates.imag
        return Exponentials(decaying, size * readers @ basis.T @ parts)

    def _applied(self, flat: Complexes) -> Complexes:
        rho, hamiltonian = flat.reshape(self._rates.shape), self._hamiltonian
        change = -1j * (hamiltonian @ rho - rho @ hamiltonian.conj().T).ravel() + self._jumps @ flat
        change[0] -= self._drain * (self._scales**2 @ rho.diagonal())
        return change

    def _solved(self, shift: complex, source: Complexes, tolerance: float) -> Complexes:
        """Return (shift − L)⁻¹ `source`."""
        forth, back, factors = self._inverse, self._vectors, 1 / (shift - self._rates)

        def without_jumps(flat: Complexes) -> Complexes:
            diagonal = forth @ flat.reshape(factors.shape) @ forth.conj().T
            return (back @ (diagonal * factors) @ back.conj().T).ravel()

        def preconditioned(flat: Complexes) -> Complexes:
            guess = without_jumps(flat)
            return shift * guess - self._applied(guess)

        operator = LinearOperator((source.size,) * 2, preconditioned, dtype=complex)
        return without_jumps(gmres(operator, source, rtol=tolerance, restart=80, maxiter=2)[0])


def _amplitudes(equation: MasterEquation, omega: float, forces: Complexes) -> Reals:
    """Return each basis state's amplitude, roughly, from the linear response."""
    model, losses, count = equation.model, equation.losses, len(forces)
    if not forces.any():
        return np.ones(equation.size)
    matrix = model.single_excitation(losses)
    linear = np.linalg.inv(matrix - omega * np.eye(len(matrix)))[:, :count] @ forces
    resolved = model.modes.resolved(np.append(model.energies, omega))
    leaks = np.einsum("k,eke->e", model.modes.widths, np.abs(resolved[:-1]) ** 2)
    incoherent = 1 + losses.dephasing / (losses.decay.diagonal() + leaks)
    of_states = np.clip((np.abs(linear[:count]) ** 2 * incoherent).max() ** 0.5, 1e-30, 1)
    of_modes = of_states * np.clip(np.linalg.norm(resolved, axis=1).max(), 1e-6, 1)
    in_states = equation.occupations[:count].sum(axis=0)
    return of_states**in_states * of_modes ** (equation.quanta - in_states)
