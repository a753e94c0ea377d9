"""The coupled system as QuTiP operators, on a Fock space with a limited number of quanta."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from scipy.sparse import csr_matrix

from qpcm_chem.base.arrays import Integers, Numbers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.dropped_modes import Bath, check_truncation, folded, folded_images
from qpcm_chem.coupling.fock import lowering_operators
from qpcm_chem.coupling.main_plasmon import brightest_level
from qpcm_chem.coupling.system import System
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon import LIGHT, quantise, split_medium

Qobj = Any

MAX_DIMENSION = 100_000


class LindbladOperators(TypedDict):
    """The fields of the public `LindbladModel`."""

    hamiltonian: Qobj
    collapse_operators: list[Qobj]
    dipole: tuple[Qobj, ...]
    populations: list[Qobj]
    state_operators: list[Qobj]
    mode_operators: list[Qobj]
    emitted_field: list[Qobj]


@dataclass(frozen=True, eq=False)
class FockModel:
    """Chosen states and geometric modes. Its operators are in eV, as QuTiP's users want them."""

    energies: Reals  # (states,), with their image shifts
    image_shifts: Reals
    linewidth: float
    mu: Reals  # (states, 3)
    ell: Reals  # (modes,)
    m: Reals  # (modes, 3)
    v: Reals  # (modes, states)
    permanent: Reals  # (modes, levels, levels): V^gg, V^ee and V^ee'; level 0 is the ground
    poles: Poles
    medium: float
    max_quanta: int
    states: list[int]
    modes: list[int]
    is_folded: bool  # whether the other modes act on the states, and are not just dropped
    rwa_bath: Bath  # the other modes, beside the quanta of `hamiltonian`
    bath: Bath  # the other modes, beside the oscillators of `lindblad`
    bath_images: Reals  # (states,): the part of each image shift that the other modes give

    def hamiltonian(self, permanent_terms: bool) -> Qobj:
        quanta = quantise(self.ell, self.poles, self.medium)
        on = _Space(len(self._excited), len(quanta.mode), self.max_quanta)
        levels = self._levels(permanent_terms) - 0.5j * self.linewidth * self._excited
        levels[1:, 1:] += self.rwa_bath.shifts - 0.5j * self.rwa_bath.decay
        total = on(levels)
        for b, mode, energy, charge in zip(
            on.lowering, quanta.mode, quanta.energy, quanta.amplitude, strict=True
        ):
            permanent = self.permanent[mode] * permanent_terms
            diagonal = np.diag(permanent.diagonal())
            raising = np.tril(self._transitions(self.v[mode]) + permanent, -1)
            absorbs = on(raising + diagonal, b)
            total += energy * on(None, b.T @ b) + charge * (absorbs + absorbs.trans())
        return total / EV

    def lindblad(self, permanent_terms: bool) -> LindbladOperators:
        """Return the master equation in the pole basis. It has no field: its vacuum is not dark."""
        poles = self.poles
        _require_oscillators(poles)
        self._check_phases()
        count = len(poles.omega)
        on = _Space(len(self._excited), len(self.ell) * count, self.max_quanta)
        _, strengths, shifted = split_medium(self.ell, self.medium)
        total = on(self._levels(permanent_terms) + np.pad(self.bath.shifts, (1, 0)))
        dipole = [
            on(self._transitions(mu))
            for mu in (self._screened_dipoles() + self.bath.dipoles.real).T
        ]
        rate = self.linewidth / EV
        unit = np.eye(len(self._excited))
        collapse = [on(np.sqrt(rate) * np.outer(unit[0], level)) for level in unit[1:]]
        for row in self.bath.collapse[self.bath.collapse.any(axis=1)]:
            collapse.append(on(np.triu(self._transitions(row / np.sqrt(EV)))))
        for mode, (ell, strength) in enumerate(zip(shifted, strengths, strict=True)):
            own = on.lowering[mode * count : (mode + 1) * count]
            frequencies, charges, forward, backward = _normal_modes(poles, ell)
            charge = np.sqrt(strength) * _sum(charges, [b + b.T for b in own])
            potential = self._transitions(self.v[mode])
            total += on(None, _sum(frequencies, [b.T @ b for b in own]))
            total += on(potential + self.permanent[mode] * permanent_terms, charge)
            dipole = [d + m * on(None, charge) for d, m in zip(dipole, self.m[mode], strict=True)]
            for gamma, u, v in zip(poles.gamma / EV, forward, backward, strict=True):
                if gamma:
                    pole = _sum(u, own) + _sum(v, own).T
                    collapse.append(np.sqrt(gamma) * on(None, pole))
        return LindbladOperators(
            hamiltonian=total / EV,
            collapse_operators=collapse,
            dipole=tuple(dipole),
            populations=[on(np.diag(level)) for level in unit[1:]],
            state_operators=[on(np.outer(unit[0], level)) for level in unit[1:]],
            mode_operators=[on(None, b) for b in on.lowering],
            emitted_field=[],
        )

    def _check_phases(self) -> None:
        """Warn if folded modes delay the light at a bright state, which no real dipole can do."""
        sizes = np.linalg.norm(self.mu + self.bath.dipoles, axis=1)
        lost = np.linalg.norm(self.bath.dipoles.imag, axis=1) / (sizes + 0.1 * sizes.max() + 1e-12)
        if lost.max() > 0.1:
            warn(
                "folded_bright_mode",
                "A folded mode is bright near state {state}, and `dipole` misses {error:.0%} of "
                "its drive, so its line has the wrong shape in light. Give `modes` with that "
                "mode, or use `drive`.",
                state=self.states[lost.argmax()] + 1,
                error=lost.max(),
            )

    @property
    def _excited(self) -> Reals:
        return np.diag([0.0] + [1.0] * len(self.mu))

    def _levels(self, permanent_terms: bool) -> Reals:
        """Return the molecule's Hamiltonian, with the instantaneous image that a medium adds."""
        v, instantaneous = self.v, split_medium(self.ell, self.medium)[0]
        levels = np.zeros_like(self._excited)
        levels[1:, 1:] = np.diag(self.energies) - (v.T * instantaneous) @ v
        if permanent_terms:  # they produce the image shift themselves
            levels[1:, 1:] -= np.diag(self.image_shifts)
            levels -= np.diag(instantaneous @ self.permanent.diagonal(axis1=1, axis2=2) ** 2) / 2
            levels[1:, 1:] += np.diag(self.bath_images)
        return levels

    def _screened_dipoles(self) -> Reals:
        return self.mu - (self.v.T * split_medium(self.ell, self.medium)[0]) @ self.m

    def _transitions(self, elements: Reals) -> Reals:
        matrix = np.zeros_like(self._excited)
        matrix[0, 1:] = matrix[1:, 0] = elements
        return matrix


def fock_model(
    system: System, states: list[int], modes: list[int] | None, max_quanta: int
) -> FockModel:
    """Return the model of some states and modes; by default the brightest, with the rest folded."""
    assert system.molecule is not None
    response, whole = system.response, system.interaction
    if not system.structure.is_one_metal:
        raise InputError(
            "to_qutip takes one metal alone in a medium. With further materials or a substrate, "
            "use `few_modes`, `drive` or `hamiltonian_ev`."
        )
    kept = _brightest_modes(system) if modes is None else np.array(modes)
    states = sorted(states, key=lambda state: whole.energies[state])
    rows, columns = np.tril_indices(len(states))
    pairs = [(states[i], states[j]) for i, j in zip(rows, columns, strict=True)]
    if system.molecule.states.has_transitions_only:
        warn(
            "no_permanent_charges",
            "Imported states, and those in a solvent, come with their transitions from the ground "
            "state alone, so permanent charges and transitions between excited states do not "
            "couple to the plasmons.",
        )
    sources = system.embedding.sources(system.molecule.permanent_potentials(pairs))
    permanent_response = replace(system.probe, sources=sources).on(response.problem.basis)
    v = permanent_response.network.projections[kept, LIGHT:]
    dipoles, overlaps = np.hsplit(response.network.projections[kept], [LIGHT])
    poles = system.structure.pole_materials.parts[0].poles
    assert poles is not None
    permanent = np.zeros((len(v), len(states) + 1, len(states) + 1))
    permanent[:, rows + 1, columns + 1] = permanent[:, columns + 1, rows + 1] = v[:, 1:]
    permanent += v[:, 0, None, None] * np.eye(len(states) + 1)
    load_qutip()
    if modes is None:
        baths = folded(system, states, kept)
        images = folded_images(system, states, kept, permanent.diagonal(axis1=1, axis2=2))
    else:
        check_truncation(system, states, kept)
        baths, images = (Bath.none(len(states)),) * 2, np.zeros(len(states))
    return FockModel(
        whole.energies[states],
        (whole.energies - system.ensemble.energies)[states],
        whole.linewidth,
        whole.mu[states],
        response.modes.ell[kept],
        dipoles,
        overlaps[:, states],
        permanent,
        poles,
        system.structure.medium,
        max_quanta,
        states,
        kept.tolist(),
        modes is None,
        *baths,
        images,
    )


def _brightest_modes(system: System) -> Integers:
    """Return the modes of the summary's brightest plasmon, or else those that light drives most."""
    if (found := brightest_level(system, *system.window)) is not None:
        return found[1]
    modes = system.response.modes
    return modes.level_of(int(modes.brightness.argmax()))


class _Space:
    """The molecule's levels times the Fock space of some oscillators."""

    def __init__(self, levels: int, oscillators: int, max_quanta: int) -> None:
        self._levels, self._size = levels, math.comb(oscillators + max_quanta, oscillators)
        if levels * self._size > MAX_DIMENSION:
            raise InputError(
                f"{oscillators} oscillators with {max_quanta} quanta pass the limit of "
                f"{MAX_DIMENSION} basis states. Choose fewer modes, states or quanta."
            )
        self.lowering = lowering_operators(oscillators, max_quanta)

    def __call__(self, molecule: Numbers | None, plasmons: Any = None) -> Qobj:
        qutip = load_qutip()
        first = qutip.Qobj(np.eye(self._levels) if molecule is None else molecule).to("csr")
        second = qutip.qeye(self._size) if plasmons is None else qutip.Qobj(csr_matrix(plasmons))
        return qutip.tensor(first, second).to("csr")


def load_qutip() -> Any:
    try:
        import qutip
    except ImportError:
        raise InputError(
            "These operators need QuTiP. Install it with `pip install qutip`."
        ) from None
    return qutip


def _sum(weights: Reals, operators: Sequence[Any]) -> Any:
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
                "it. The system's `few_modes` has one for any metal, and `drive` the dynamics."
            )


def _normal_modes(poles: Poles, ell: float) -> tuple[Reals, Reals, Reals, Reals]:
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
