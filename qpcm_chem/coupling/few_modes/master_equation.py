"""The Lindblad equation of a few-mode model, on a space with a limited number of quanta.

    H = Σ levels σ†σ + Σ H a†a + Σ g (a†σ + σ†a)

The collapse operators are √κ a, those of the states' decay, and √γ σ†σ for pure dephasing.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, kron

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals, Sparse
from qpcm_chem.coupling.few_modes.model import FewModeModel, Losses
from qpcm_chem.coupling.fock import lowering_operators


def space_size(model: FewModeModel, quanta: int) -> int:
    """Return the number of basis states with at most this many quanta in all."""
    excited = np.count_nonzero(_configurations(model.owners), axis=1)
    return sum(math.comb(len(model.modes) + quanta - n, quanta - n) for n in excited if n <= quanta)


@dataclass(frozen=True, eq=False)
class MasterEquation:
    model: FewModeModel
    losses: Losses
    lowering: list[Sparse]  # of the states, and then of the modes

    @classmethod
    def of(
        cls, model: FewModeModel, losses: Losses, quanta: int, *, counts_states: bool = True
    ) -> "MasterEquation":
        """Return the equation. If the states' quanta do not count, its space is a product."""
        levels, modes = _configurations(model.owners), lowering_operators(len(model.modes), quanta)
        index = {tuple(x): n for n, x in enumerate(levels)}
        in_modes = sum(((a.T @ a).diagonal() for a in modes), np.zeros(1)).round()
        lowering = []
        for state in range(1, len(model.states) + 1):
            upper = np.flatnonzero((levels == state).any(axis=1))
            lower = [index[tuple(np.where(x == state, 0, x))] for x in levels[upper]]
            sigma = coo_array((np.ones(len(upper)), (lower, upper)), shape=(len(levels),) * 2)
            lowering.append(kron(sigma, eye_array(len(in_modes)), "csr"))
        lowering += [kron(eye_array(len(levels)), a, "csr") for a in modes]
        if counts_states:
            totals = np.add.outer(np.count_nonzero(levels, axis=1), in_modes).ravel()
            kept = np.flatnonzero(totals <= quanta)
            lowering = [x[kept][:, kept] for x in lowering]
        return cls(model, losses, lowering)

    @property
    def size(self) -> int:
        return self.lowering[0].shape[0]

    @property
    def states(self) -> list[Sparse]:
        return self.lowering[: len(self.model.states)]

    @cached_property
    def occupations(self) -> Reals:
        """The quanta of each state and then each mode, in each basis state."""
        return np.array([(x.T @ x).diagonal() for x in self.lowering]).round()

    @cached_property
    def quanta(self) -> Reals:
        return self.occupations.sum(axis=0)

    def sum(self, coefficients: Numbers) -> Sparse:
        """Return a sum of the first lowering operators."""
        terms = zip(coefficients, self.lowering, strict=False)
        return csr_array(sum(weight * x for weight, x in terms))

    def quadratic(self, matrix: Numbers) -> Sparse:
        """Return the operator that has this matrix between single quanta."""
        rows = zip(self.lowering, matrix, strict=False)
        return csr_array(sum(x.T @ self.sum(row) for x, row in rows))

    def effective_hamiltonian(self, frame: float) -> Sparse:
        """Return H − (i/2) Σ c†c, in the frame that turns with this frequency."""
        matrix = self.model.single_excitation(self.losses)
        return self.quadratic(matrix - frame * np.eye(len(matrix)))

    @cached_property
    def collapse_operators(self) -> list[Sparse]:
        rates, directions = np.linalg.eigh(self.losses.decay)
        decay = [
            self.sum(x * rate**0.5) for rate, x in zip(rates, directions.T, strict=True) if rate > 0
        ]
        dephasing = zip(self.losses.dephasing, self.occupations, strict=False)
        leaks = zip(self.model.modes.widths, self.lowering[len(rates) :], strict=True)
        return [
            *decay,
            *(csr_array(diags_array(rate**0.5 * x)) for rate, x in dephasing if rate),
            *(width**0.5 * a for width, a in leaks),
        ]

    def jumps(self, transform: Any = lambda x: x) -> Sparse:
        """Return ρ → Σ c ρ c†, for ρ as one vector of its rows."""
        each = [transform(x) for x in self.collapse_operators]
        return csr_array(sum(kron(x, x, "csr") for x in each))

    def propagate(
        self, forces: Reals, step: float, start: int | None
    ) -> tuple[Reals, Complexes, float]:
        """Follow ρ by Runge and Kutta's rule, from the ground state or one of the states.

        `forces` has each state's μ̃·E at every half step. Return each state's population and ⟨σ⟩ at
        every step, and the largest population of the basis states with the most quanta.
        """
        frame, jumps = float(self.model.energies.mean()), self.jumps()
        phases = np.exp(0.5j * frame * step * np.arange(len(forces)))
        parts = [self.effective_hamiltonian(frame), *(x.T for x in self.states), *self.states]
        pattern = csr_array(sum(abs(x) for x in parts) + eye_array(self.size)).astype(complex)
        values = -1j * np.array([x.toarray()[pattern.nonzero()] for x in parts])
        weights = np.column_stack(
            [np.ones(len(forces)), -forces * phases[:, None], -forces * phases.conj()[:, None]]
        )

        def slope(half_steps: int, rho: Complexes) -> Complexes:
            pattern.data = weights[half_steps] @ values
            half = pattern @ rho
            return half + half.conj().T + (jumps @ rho.ravel()).reshape(rho.shape)

        rho, entries = self.pure(start), [x.nonzero()[::-1] for x in self.states]
        diagonals, coherences = [], []
        for at in range(0, len(forces), 2):
            diagonals.append(self._watched @ rho.diagonal().real)
            coherences.append([rho[x].sum() for x in entries])
            if at + 2 < len(forces):
                first = slope(at, rho)
                second = slope(at + 1, rho + step / 2 * first)
                third = slope(at + 1, rho + step / 2 * second)
                fourth = slope(at + 2, rho + step * third)
                rho = rho + step / 6 * (first + 2 * (second + third) + fourth)
        watched = np.array(diagonals)
        return (
            watched[:, :-1],
            np.array(coherences) / phases[::2, None],
            float(watched[:, -1].max()),
        )

    @property
    def fastest(self) -> float:
        """A bound on the equation's rates, in the frame of `propagate`."""
        matrix = self.model.single_excitation(self.losses)
        poles = np.linalg.eigvals(matrix) - self.model.energies.mean()
        spread = np.ptp(np.append(poles.real, 0))
        return float(self.quanta.max() * np.hypot(spread, 2 * poles.imag.min()))

    def pure(self, state: int | None) -> Complexes:
        """Return ρ of one state with no other quantum, or of the ground state."""
        if state is None:
            return np.diag(self.quanta == 0).astype(complex)
        return np.diag((self.quanta == 1) * self.occupations[state]).astype(complex)

    @cached_property
    def _watched(self) -> Reals:
        return np.vstack([self.occupations[: len(self.states)], self.quanta == self.quanta.max()])


def _configurations(owners: Integers) -> Integers:
    """Return each molecule's state from 1, or 0 for its ground state, in every combination."""
    choices = ([0, *np.flatnonzero(owners == x) + 1] for x in np.unique(owners))
    return np.array(list(product(*choices)))
