"""Levenberg and Marquardt's descent, for a fixed number of modes.

The unknowns are the eigenvalues of H, and in its eigenvectors the symmetric root L of κ, then g and
C. With a diagonal κ in their place, a mode that moves must turn all the others, and the descent
stalls. The emitted field's coefficients enter linearly, and are eliminated at each step.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.few_modes.modes import FieldFit, Modes, Target

_PULL = 0.01  # for each eV from the middle, since a far or a wide mode shortens the time step
_NARROWEST = 1e-5 * EV
_PATIENCE, _GAIN = 8, 0.02  # the descent ends when so many steps gain less than this share


@dataclass(frozen=True, eq=False)
class Problem:
    """The least-squares problem at one point."""

    target: Target
    weights: Reals  # of each frequency
    in_modes: tuple[Integers, Integers]  # the upper triangle of L
    in_states: tuple[Integers, Integers]  # and of C
    energies: Reals
    root: Reals
    couplings: Reals
    constant: Reals

    @classmethod
    def at(cls, modes: Modes, target: Target, weights: Reals | None = None) -> "Problem":
        energies, turn = np.linalg.eigh(modes.hamiltonian)
        widths, leaks = np.linalg.eigh(-2 * turn.T @ modes.matrix.imag @ turn)
        root = leaks * np.sqrt(np.maximum(widths - _NARROWEST, 1e-3 * _NARROWEST)) @ leaks.T
        weights = np.ones(len(target.omega)) if weights is None else weights
        in_modes, in_states = (np.triu_indices(x) for x in modes.couplings.shape)
        couplings = turn.T @ modes.couplings
        return cls(target, weights, in_modes, in_states, energies, root, couplings, modes.constant)

    @cached_property
    def modes(self) -> Modes:
        matrix = np.diag(self.energies - 0.5j * _NARROWEST) - 0.5j * self.root @ self.root
        return Modes(matrix, self.couplings, self.constant)

    def moved(self, step: Reals) -> "Problem":
        ends = np.cumsum([len(self.energies), len(self.in_modes[0]), self.couplings.size])
        energies, upper, couplings, shifts = np.split(step, ends)
        root, constant = np.zeros_like(self.root), np.zeros_like(self.constant)
        root[self.in_modes] = root.T[self.in_modes] = upper
        constant[self.in_states] = constant.T[self.in_states] = shifts
        return replace(
            self,
            energies=self.energies + energies,
            root=self.root + root,
            couplings=self.couplings + couplings.reshape(self.couplings.shape),
            constant=self.constant + constant,
        )

    @cached_property
    def residuals(self) -> Reals:
        target = self.target
        misfit = target.weighed(self.constant + self.couplings.T @ self._resolved - target.sigma)
        parts = [misfit[:, *self.in_states] * (target.emphasis * self.weights)[:, None]]
        if self._field is not None:
            parts.append(self._field.misfit * self.weights[:, None, None])
        flat = np.concatenate([x.ravel() for x in parts])
        pulled = np.append(self.energies - target.omega.mean(), self.root[self.in_modes])
        return np.concatenate([flat.real, flat.imag, self._pulls * pulled])

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)

    def jacobian(self) -> Reals:
        target, (first, second), x = self.target, self.in_states, self._resolved.swapaxes(1, 2)
        unit = np.eye(x.shape[1])
        slopes = self._slopes(x[:, first], x[:, second], unit[second])
        by_g = (x[:, second, :, None] * unit[first][:, None]).reshape(*slopes.shape[:2], -1)
        slopes[..., slopes.shape[2] - by_g.shape[2] :] += by_g
        by_constant = np.broadcast_to(np.eye(len(first)), (len(x), len(first), len(first)))
        slopes = np.concatenate([slopes, by_constant], axis=2)
        weights, size = (target.emphasis * self.weights)[:, None], slopes.shape[2]
        real: list[Numbers] = [
            slopes.real * (weights / target.real_scales[:, first, second])[..., None]
        ]
        imaginary: list[Numbers] = [
            slopes.imag * (weights / target.imaginary_scales[:, first, second])[..., None]
        ]
        if self._field is not None and target.field is not None:
            of_modes = -self._field.coefficients[:, len(unit) :].T
            y = self.modes.resolved(target.omega, of_modes).swapaxes(1, 2)
            slopes = self._slopes(y[:, None], x[:, :, None], unit[:, None])
            slopes = self._field.unexplained(slopes / target.field.scales[..., None, None])
            slopes *= self.weights[:, None, None, None]
            slopes = np.pad(slopes, [(0, 0)] * 3 + [(0, len(first))])
            real.append(slopes.real)
            imaginary.append(slopes.imag)
        rows = [part.reshape(-1, size) for part in real + imaginary]
        return np.vstack([*rows, self._pulls[:, None] * np.eye(len(self._pulls), size)])

    def _slopes(self, left: Complexes, right: Complexes, state: Reals) -> Complexes:
        """Return the slopes of uᵀX in H, L and g, where `left` is (H − iκ/2 − ω)⁻¹ u."""
        (k, n), leaking = self.in_modes, (left @ self.root, right @ self.root)
        pairs = (left, leaking[1]), (leaking[0], right)
        by_root = sum(a[..., k] * b[..., n] + a[..., n] * b[..., k] for a, b in pairs)
        by_h = -left * right
        by_g = (left[..., None] * state[..., None, :]).reshape(*by_h.shape[:-1], -1)
        return np.concatenate([by_h, by_root * (0.5j / (1 + (k == n))), by_g], axis=-1)

    @cached_property
    def _pulls(self) -> Reals:
        return _PULL / np.repeat([EV, EV**0.5], [len(self.energies), len(self.in_modes[0])])

    @cached_property
    def _resolved(self) -> Complexes:
        return self.modes.resolved(self.target.omega)

    @cached_property
    def _field(self) -> FieldFit | None:
        field = self.target.field
        return None if field is None else FieldFit(self.modes, self.target.omega, field)


def improved(modes: Modes, target: Target, steps: int = 150, weights: Reals | None = None) -> Modes:
    """Descend on the normal equations, which are many times quicker than a general solver's SVD."""
    problem, damping, scales = Problem.at(modes, target, weights), 1e-3, np.array(1e-150)
    costs = [problem.cost]
    for _ in range(steps):
        jacobian = problem.jacobian()
        normal, slope = jacobian.T @ jacobian, jacobian.T @ problem.residuals
        scales = np.maximum(scales, np.sqrt(normal.diagonal()))
        normal /= scales * scales[:, None]
        while damping < 1e8:
            step = np.linalg.solve(normal + damping * np.eye(len(normal)), slope / scales)
            if (trial := problem.moved(-step / scales)).cost < problem.cost:
                break
            damping *= 3
        else:
            break
        problem, damping = trial, max(damping / 4, 1e-12)
        costs.append(problem.cost)
        if len(costs) > _PATIENCE and costs[-1] > (1 - _GAIN) * costs[-1 - _PATIENCE]:
            break
    return problem.modes
