"""The molecule's density matrix in a field and a bath, by the hierarchical equations of motion.

Each exponent k and state e make one channel j, with σ_j = |0⟩⟨e| and U_j = Σ_e' R_k[e', e] |e'⟩⟨0|.
The auxiliary matrix ρ_nm holds n absorptions and m emissions that are pending in these channels:

    ρ̇_nm = (L − i n·d + i m·d*) ρ_nm − i Σ_j ([U_j, ρ_n+j,m] + [U_j†, ρ_n,m+j])
           − i Σ_j (n_j σ_j ρ_n−j,m − m_j ρ_n,m−j σ_j†)

QuTiP's solver takes Hermitian couplings only, which these are not.
"""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.coupling.bath import Bath
from qpcm_chem.coupling.fock import lowering_operators


def hierarchy_size(bath: Bath, depth: int) -> int:
    states = len(bath.levels)
    return (states + 1) ** 2 * math.comb(2 * states * len(bath.exponents) + depth, depth)


class Hierarchy:
    """The equations of motion of the states and their bath.

    They are in the frame that turns with the states' mean energy, where all but the field is slow.
    """

    def __init__(self, bath: Bath, depth: int) -> None:
        states = len(bath.levels)
        self._levels, self._frame = states + 1, float(bath.levels.diagonal().real.mean())
        unit = np.eye(states + 1)
        down = [np.outer(unit[0], level) for level in unit[1:]]
        ladders = lowering_operators(2 * states * len(bath.exponents), depth)
        pending = eye_array(ladders[0].shape[0])
        free = np.pad(bath.levels - self._frame * np.eye(states), (1, 0))
        loss = 1j * (free - free.conj().T)
        own = -1j * (_left(free) - _right(free.conj().T)) + np.outer(np.eye(unit.size)[0], loss.T)
        generator = kron(pending, own)
        channels = (
            (d, column, e)
            for d, r in zip(bath.exponents, bath.residues, strict=True)
            for e, column in enumerate(r.T)
        )
        for (exponent, column, e), a, b in zip(channels, ladders[::2], ladders[1::2], strict=True):
            scale = math.sqrt(np.linalg.norm(column)) or 1.0  # shares R between the two directions
            up, rate = (
                np.outer(np.append(0, column), unit[0]) / scale,
                1j * (exponent - self._frame),
            )
            generator += (
                kron(-rate * (a.T @ a) - rate.conjugate() * (b.T @ b), eye_array(unit.size))
                + kron(a, -1j * _commutator(up))
                + kron(b, -1j * _commutator(up.conj().T))
                + kron(a.T, -1j * scale * _left(down[e]))
                + kron(b.T, 1j * scale * _right(down[e].T))
            )
        self.fastest = float(abs(generator).sum(axis=1).max())
        self._generator = csr_array(generator)
        self._driven = np.array([1j * _commutator(x).T for sigma in down for x in (sigma.T, sigma)])

    def propagate(self, forces: Reals, step: float) -> Complexes:
        """Return the density matrix at each step from the ground state, by Runge and Kutta's rule.

        `forces` has each state's μ̃·E, at every half step.
        """
        phases = np.exp(0.5j * self._frame * step * np.arange(len(forces)))[:, None]
        weights = np.stack([forces * phases, forces * phases.conj()], axis=2).reshape(
            len(forces), -1
        )
        size, driven = self._levels**2, self._driven.reshape(len(self._driven), -1)

        def slope(half_steps: int, rho: Complexes) -> Complexes:
            field = (weights[half_steps] @ driven).reshape(size, size)
            return self._generator @ rho + (rho.reshape(-1, size) @ field).ravel()

        rho = np.eye(1, self._generator.shape[0], dtype=complex)[0]
        found = [rho[:size]]
        for at in range(0, len(forces) - 2, 2):
            first = slope(at, rho)
            second = slope(at + 1, rho + step / 2 * first)
            third = slope(at + 1, rho + step / 2 * second)
            fourth = slope(at + 2, rho + step * third)
            rho = rho + step / 6 * (first + 2 * (second + third) + fourth)
            found.append(rho[:size].copy())
        matrices = np.array(found).reshape(-1, self._levels, self._levels)
        matrices[:, 1:, 0] *= phases[::2].conj()
        matrices[:, 0, 1:] *= phases[::2]
        return matrices


def _left(operator: Numbers) -> Numbers:
    return np.kron(operator, np.eye(len(operator)))


def _right(operator: Numbers) -> Numbers:
    return np.kron(np.eye(len(operator)), operator.T)


def _commutator(operator: Numbers) -> Numbers:
    return _left(operator) - _right(operator)
