"""The modes that a model of a few leaves out, as a Markovian bath of the states.

Their self-energy Σ is taken at each state's own energy. With Γ = 2 Im Σ, the collapse operators are

    L_k = Σ_e √Γ(ω_e)_ke |g⟩⟨e|

This gives each state its own rate, and degenerate states their shared decay (Nathan and Rudner,
Phys. Rev. B 102, 115109).
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling.system import System, image_shifts
from qpcm_chem.plasmon import LIGHT, classical_kernel, contrast, quantise

_LOST = 0.05  # of a state's decay
_FAINT = 1e-4 * MEV  # a decay that nobody would miss
_STEEP = 0.1  # |dΣ/dω|, which is about the relative error of a constant Σ


@dataclass(frozen=True, eq=False)
class Bath:
    """What dropped modes add to the states."""

    shifts: Reals  # (states, states)
    decay: Reals  # (states, states), of which a diagonal entry is a full width
    collapse: Reals  # (operators, states)
    dipoles: Complexes  # (states, 3)

    @classmethod
    def of(cls, response: Complexes) -> "Bath":
        """Return the bath whose P has this value at each state's energy."""
        count, sigma = len(response), response[:, LIGHT:, LIGHT:]
        own = sigma[np.arange(count), np.arange(count)]
        rates, vectors = np.linalg.eigh(2 * sigma.imag)
        roots = vectors * np.sqrt(rates.clip(0))[:, None] @ vectors.swapaxes(1, 2)
        collapse = roots[np.arange(count), np.arange(count)].T
        decay = collapse.T @ collapse
        np.fill_diagonal(decay, 2 * own.imag.diagonal())  # with any gain that the RWA has
        dipoles = -response[np.arange(count), LIGHT + np.arange(count), :LIGHT]
        return cls(-(own.real + own.real.T) / 2, decay, collapse, dipoles)

    @classmethod
    def none(cls, states: int) -> "Bath":
        return cls.of(np.zeros((states, LIGHT + states, LIGHT + states), dtype=complex))


def folded(system: System, states: list[int], kept: Integers) -> tuple[Bath, Bath]:
    """Return the baths that complete the `kept` modes: their quanta in the RWA, and their poles.

    The first gives the shifts and rates of the system's coupling, and the second the full ones.
    """
    omega, step = system.interaction.energies[states], 1e-6

    def rest(at: Reals, *, rwa: bool, kept_rwa: bool) -> Complexes:
        return _whole(system, states, at, rwa=rwa) - _kept(system, states, kept, at, rwa=kept_rwa)

    full, beside = (rest(omega + x, rwa=False, kept_rwa=False) for x in (0, step))
    steepness = np.abs(_own(beside - full)) / step * system.known_states[states]
    if steepness.max() > _STEEP:
        warn(
            "folded_strong_mode",
            "State {state} couples strongly to modes that to_qutip folds into a constant shift "
            "and decay, which may be off by {error:.0%}. Give `modes` with those that "
            "`shifts_by_mode` ranks first, or use `drive`.",
            state=states[steepness.argmax()] + 1,
            error=min(steepness.max(), 1),
        )
    return Bath.of(rest(omega, rwa=system.options.rwa, kept_rwa=True)), Bath.of(full)


def folded_images(system: System, states: list[int], kept: Integers, potentials: Reals) -> Reals:
    """Return the states' image shifts without the part that the `kept` modes give.

    `potentials` are those of the ground state and of each state, on each of these modes.
    """
    assert system.molecule is not None
    if system.molecule.states.has_transitions_only:
        return np.zeros(len(states))
    whole = system.image_shifts
    if whole is None:
        whole = image_shifts(system.embedding, system.probe)
    energies = -_kernel(system, kept, np.zeros(1), rwa=False)[0].real @ potentials**2 / 2
    return whole[states] - (energies[1:] - energies[0])


def check_truncation(system: System, states: list[int], kept: Integers) -> None:
    """Warn if the `kept` modes alone miss much of a state's decay into the metal."""
    omega = system.interaction.energies[states]
    whole = 2 * _own(_whole(system, states, omega, rwa=False)).imag
    part = 2 * _own(_kept(system, states, kept, omega, rwa=False)).imag
    lost = (whole - part) * system.known_states[states]
    if (is_lost := lost > np.maximum(_LOST * whole, _FAINT)).any():
        n = int(np.where(is_lost, lost, 0).argmax())
        warn(
            "truncated_modes",
            "These modes give state {state} a decay of {kept_mev:.3g} meV, and all the modes "
            "{decay_mev:.3g} meV, so the model loses {lost:.0%} of it. Leave out `modes` to have "
            "the others folded into the states, or give more.",
            state=states[n] + 1,
            kept_mev=part[n] / MEV,
            decay_mev=whole[n] / MEV,
            lost=lost[n] / whole[n],
        )


def _whole(system: System, states: list[int], omega: Reals, *, rwa: bool) -> Complexes:
    """Return P for light and these states. Beyond the metal's data, its poles serve."""
    response = system.interaction.of_states(states).response
    if rwa:
        return response.resonant(omega)
    found = response.causal()(omega + 0j)
    if (is_known := response.materials.covers(omega)).any():
        found[is_known] = response(omega[is_known])
    return found


def _kept(
    system: System, states: list[int], kept: Integers, omega: Reals, *, rwa: bool
) -> Complexes:
    """Return the part of that P which the kept modes' oscillators give."""
    projections = system.interaction.of_states(states).response.network.projections[kept]
    return projections.T * _kernel(system, kept, omega, rwa=rwa)[:, None] @ projections


def _kernel(system: System, kept: Integers, omega: Reals, *, rwa: bool) -> Complexes:
    ell, medium = system.response.modes.ell[kept], system.structure.medium
    poles = system.structure.pole_materials.parts[0].poles
    assert poles is not None
    if rwa:
        return quantise(ell, poles, medium).resonant(omega)
    return classical_kernel(contrast(poles(omega), medium), ell)


def _own(response: Complexes) -> Complexes:
    """Return each state's Σ at its own energy."""
    rows = np.arange(len(response))
    return response[rows, LIGHT + rows, LIGHT + rows]
