"""The plexcitons of one molecule: the eigenstates of its Hamiltonian, or the poles of the whole.

A response with no quanta has no Hamiltonian. Its poles are found as in `pole_model.py`, where the
quanta of the paper's limit stand in for higher modes that a state mixes with.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.coupling import cautions, hamiltonian
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.pole_model import PoleModel
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import LIGHT

_MIXED = 1e-3  # molecular weight, under which a plasmon's pole has hardly moved


@dataclass(frozen=True, eq=False)
class Plexcitons:
    """The mixed states of a molecule and a structure, in rising energy."""

    energies: Complexes
    weights: Reals  # (states, plexcitons)
    plasmonic: Reals  # the rest of each one's weight
    dipoles: Reals
    radiative: Reals | None  # share of each width, if the structure radiates
    resolved: Flags


def plexcitons(system: System) -> Plexcitons:
    return _eigenstates(system) if system.response.has_quanta else _poles(system)


def _eigenstates(system: System) -> Plexcitons:
    found = hamiltonian.diagonalise(*hamiltonian.single_excitation(system.interaction))
    in_range = system.structure.pole_materials.covers(found.energies.real)
    cautions.check_growth(found.energies[in_range], system.rwa_advice)
    on_eigenmode = system.response.modes.listed[system.response.oscillators.mode]
    molecular, plasmonic = np.split(found.weights, [len(system.interaction.energies)])
    return Plexcitons(
        found.energies,
        molecular,
        plasmonic.sum(axis=0),
        np.sqrt(np.abs(np.trace(found.residues, axis1=1, axis2=2))),
        None,
        in_range & (plasmonic[~on_eigenmode].sum(axis=0) < 0.5),
    )


def _poles(system: System) -> Plexcitons:
    """Return the poles of the listed plasmons, and of the states where the response is known."""
    plasmons, states = system.plasmons, np.flatnonzero(system.known_states)
    poles, charges = _stand_ins(system, states)
    causal = system.interaction.causal()
    model = PoleModel(
        causal.equations,
        np.append(plasmons.energy, poles),
        np.vstack([plasmons.charges, charges]),
        states,
        causal.response.top,
    )
    count, listed = len(states), len(states) + len(plasmons.energy)
    with serial_blas():
        energies, vectors, sizes = _estimates(model, causal)
        weights = np.abs(vectors) ** 2
        shares = plasmons.radiative_shares @ weights[count:listed]
        molecular, resolved = weights[:count].sum(axis=0), weights[listed:].sum(axis=0) < 0.5
        for index in np.flatnonzero(molecular > np.where(resolved, _MIXED, 10 * _MIXED)):
            if (pole := model.pole(energies[index], vectors[:, index])) is None:
                resolved[index] = False
            else:
                energies[index], vectors[:, index], sizes[index], own = pole
                shares[index] = causal.radiative_share(pole.energy, own)
    resolved &= system.structure.pole_materials.covers(energies.real)
    order = np.argsort(energies.real, kind="stable")
    weights = np.zeros((len(causal.energies), len(energies)))
    weights[states] = np.abs(vectors[:count, order]) ** 2
    radiative = None if plasmons.radiative is None else shares[order]
    rest = 1 - weights.sum(axis=0)
    return Plexcitons(energies[order], weights, rest, sizes[order], radiative, resolved[order])


def _stand_ins(system: System, states: Integers) -> tuple[Complexes, Complexes]:
    """Return the energies and charges of the quanta of modes that have no poles listed."""
    quanta = system.response.oscillators
    detunings = quanta.energies[:, None] - system.interaction.energies[states]
    mixing = np.abs(quanta.charges[:, LIGHT + states] / detunings).max(axis=1, initial=0) ** 2
    kept = (mixing > _MIXED / 3) & ~np.isin(quanta.mode, system.plasmons.mode)
    kept &= system.structure.pole_materials.covers(quanta.energies.real)
    return quanta.energies[kept], quanta.charges[kept]


def _estimates(model: PoleModel, interaction: Interaction) -> tuple[Complexes, Complexes, Reals]:
    """Return energies, vectors and dipoles, with each state's row taken at that state's energy."""
    count = len(model.states)
    matrix = np.diag(np.append(np.zeros(count), model.poles))
    dipoles = np.vstack([np.zeros((count, 3)), model.charges[:, :LIGHT]])
    for row, omega in enumerate(interaction.energies[model.states]):
        matrix_there, there, _ = model.at(omega - 0.5j * interaction.linewidth)
        matrix[row], matrix[count:, row] = matrix_there[row], matrix_there[row, count:]
        dipoles[row] = there[row]
    energies, vectors = np.linalg.eig((matrix + matrix.T) / 2)
    squares = ((vectors.T @ dipoles) ** 2).sum(axis=1) / (vectors**2).sum(axis=0)
    return energies, vectors, np.sqrt(np.abs(squares))
