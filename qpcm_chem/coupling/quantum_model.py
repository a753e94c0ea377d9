"""The coupled system as QuTiP operators, on a Fock space with a limited number of quanta."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from qpcm_chem.checks import Array
from qpcm_chem.coupling.fock import lowering_operators
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.errors import InputError
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.quantisation import quantise
from qpcm_chem.plasmon.response import split_medium
from qpcm_chem.units import EV

Qobj = Any

_MAX_DIMENSION = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LindbladModel:
    """Arguments for `qutip.mesolve`. Energies are in eV, so time is in ħ/eV = 0.6582 fs.

    `dipole` has the x, y and z operators in atomic units: a field E in atomic units adds
    −27.2114 E·dipole to the Hamiltonian. `populations` projects on each excited state.
    """

    hamiltonian: Qobj
    collapse_operators: list[Qobj]
    dipole: tuple[Qobj, ...]
    populations: list[Qobj]


class QuantumModel:
    """What `CoupledSystem.to_qutip` returns. Operators act on molecule ⊗ plasmons, in eV.

    The molecule's level 0 is its ground state. The plasmons' basis runs by total number of
    quanta: the vacuum, then one quantum in each oscillator in turn, and so on.
    """

    def __init__(
        self,
        _interaction: Interaction,
        _permanent: Array,
        _image_shifts: Array,
        _oscillators: tuple[Array, Poles, float],
        _max_quanta: int,
    ) -> None:
        self._interaction, self._image_shifts = _interaction, _image_shifts
        self._permanent = _permanent  # (modes, levels, levels): V^gg, V^ee and V^ee'
        self._ell, self._poles, self._medium = _oscillators
        self._max_quanta = _max_quanta
        _qutip()

    def hamiltonian(self, *, permanent_terms: bool = True) -> Qobj:
        """The paper's complete Hamiltonian: non-Hermitian, in the rotating-wave approximation.

        `permanent_terms` keeps the couplings through V^gg, V^ee and V^ee'.
        """
        quanta = quantise(self._ell, self._poles, self._medium)
        on = _Space(len(self._excited), len(quanta.mode), self._max_quanta)
        levels = self._levels(permanent_terms) - 0.5j * self._interaction.linewidth * self._excited
        total = on(levels)
        for b, mode, energy, charge in zip(
            on.lowering, quanta.mode, quanta.energy, quanta.amplitude, strict=True
        ):
            permanent = self._permanent[mode] * permanent_terms
            diagonal = np.diag(permanent.diagonal())
            raising = np.tril(self._transitions(self._interaction.v[mode]) + permanent, -1)
            absorbs = on(raising + diagonal, b)
            total += energy * on(None, b.T @ b) + charge * (absorbs + absorbs.trans())
        return total / EV

    def lindblad(self, *, permanent_terms: bool = False) -> LindbladModel:
        """The exact master equation of the pole basis, counter-rotating terms included.

        It exists only if every pole has A > 0 and is underdamped. Without `permanent_terms` its
        linear response is that of ``coupling="full"``, to within a per cent.
        """
        poles = self._poles
        _require_oscillators(poles)
        count = len(poles.omega)
        on = _Space(len(self._excited), len(self._ell) * count, self._max_quanta)
        _, strengths, shifted = split_medium(self._ell, self._medium)
        total = on(self._levels(permanent_terms))
        dipole = [on(self._transitions(mu)) for mu in self._screened_dipoles().T]
        rate = self._interaction.linewidth / EV
        unit = np.eye(len(self._excited))
        collapse = [on(np.sqrt(rate) * np.outer(unit[0], level)) for level in unit[1:]]
        for mode, (ell, strength) in enumerate(zip(shifted, strengths, strict=True)):
            own = on.lowering[mode * count : (mode + 1) * count]
            frequencies, charges, forward, backward = _normal_modes(poles, ell)
            charge = np.sqrt(strength) * _sum(charges, [b + b.T for b in own])
            potential = self._transitions(self._interaction.v[mode])
            total += on(None, _sum(frequencies, [b.T @ b for b in own]))
            total += on(potential + self._permanent[mode] * permanent_terms, charge)
            dipole = [
                d + m * on(None, charge)
                for d, m in zip(dipole, self._interaction.m[mode], strict=True)
            ]
            for gamma, u, v in zip(poles.gamma / EV, forward, backward, strict=True):
                if gamma:
                    pole = _sum(u, own) + _sum(v, own).T
                    collapse.append(np.sqrt(gamma) * on(None, pole))
        return LindbladModel(
            hamiltonian=total / EV,
            collapse_operators=collapse,
            dipole=tuple(dipole),
            populations=[on(np.diag(level)) for level in unit[1:]],
        )

    @property
    def _excited(self) -> Array:
        return np.diag([0.0] + [1.0] * len(self._interaction.mu))

    def _levels(self, permanent_terms: bool) -> Array:
        """The molecule's Hamiltonian, with the instantaneous image that a medium adds."""
        v, instantaneous = self._interaction.v, split_medium(self._ell, self._medium)[0]
        levels = np.zeros_like(self._excited)
        levels[1:, 1:] = np.diag(self._interaction.energies) - (v.T * instantaneous) @ v
        if permanent_terms:  # they produce the image shift themselves
            levels[1:, 1:] -= np.diag(self._image_shifts)
            levels -= np.diag(instantaneous @ self._permanent.diagonal(axis1=1, axis2=2) ** 2) / 2
        return levels

    def _screened_dipoles(self) -> Array:
        parts = self._interaction
        return parts.mu - (parts.v.T * split_medium(self._ell, self._medium)[0]) @ parts.m

    def _transitions(self, elements: Array) -> Array:
        matrix = np.zeros_like(self._excited)
        matrix[0, 1:] = matrix[1:, 0] = elements
        return matrix


class _Space:
    """The molecule's levels times the Fock space of some oscillators."""

    def __init__(self, levels: int, oscillators: int, max_quanta: int) -> None:
        self._levels, self._size = levels, math.comb(oscillators + max_quanta, oscillators)
        if levels * self._size > _MAX_DIMENSION:
            raise InputError(
                f"{oscillators} oscillators with {max_quanta} quanta pass the limit of "
                f"{_MAX_DIMENSION} basis states. Choose fewer modes, states or quanta."
            )
        self.lowering = lowering_operators(oscillators, max_quanta)

    def __call__(self, molecule: Array | None, plasmons: Any = None) -> Qobj:
        qutip = _qutip()
        first = qutip.Qobj(np.eye(self._levels) if molecule is None else molecule).to("csr")
        second = qutip.qeye(self._size) if plasmons is None else qutip.Qobj(csr_matrix(plasmons))
        return qutip.tensor(first, second).to("csr")


def _qutip() -> Any:
    try:
        import qutip
    except ImportError:
        raise InputError("to_qutip needs QuTiP. Install it with `pip install qutip`.") from None
    return qutip


def _sum(weights: Array, operators: Sequence[Any]) -> Any:
    return sum(weight * operator for weight, operator in zip(weights, operators, strict=True))


def _require_oscillators(poles: Poles) -> None:
    for bad, fault in (
        (poles.amplitude < 0, "a negative A"),
        (poles.gamma >= 2 * poles.omega, "gamma ≥ 2 omega"),
    ):
        if bad.any():
            raise InputError(
                f"This metal has no Lindblad model: pole {bad.argmax() + 1} has {fault}, so it is "
                "no damped oscillator with a real coupling, and no collapse operator describes "
                "it. The system's `drive` method gives the dynamics for any metal."
            )


def _normal_modes(poles: Poles, ell: float) -> tuple[Array, Array, Array, Array]:
    """Diagonalise Σ ω̄ a†a + (ℓ/2) X², with X = Σ s (a + a†) and s = sqrt(A / 2ω̄).

    Returns the frequencies, X's coefficients of b + b†, and u, v in a = u b + v b†. In this
    basis the ground state is the vacuum, so a few quanta are enough.
    """
    centre = np.sqrt(poles.omega**2 - poles.gamma**2 / 4)
    root = np.sqrt(poles.amplitude)
    squares, rotation = np.linalg.eigh(np.diag(centre**2) + ell * np.outer(root, root))
    if squares[0] <= 0:
        raise InputError(
            "This mode is overdamped, and its Lindblad Hamiltonian has no ground state."
        )
    frequencies = np.sqrt(squares)
    ratio = np.sqrt(centre[:, None] / frequencies)
    forward, backward = rotation * (ratio + 1 / ratio) / 2, rotation * (ratio - 1 / ratio) / 2
    return frequencies, root @ rotation / np.sqrt(2 * frequencies), forward, backward
