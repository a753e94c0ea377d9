"""The poles of a molecule with a retarded structure.

They are found as in `poles.py`. Quasistatic quanta stand in for the higher modes where a state
mixes with those; their own rows only carry response.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.coupling.poles import PoleModel
from qpcm_chem.coupling.radiating import RadiatingInteraction
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon.exchange import losses
from qpcm_chem.plasmon.response import LIGHT

_MIXED = 1e-3  # molecular weight, under which a plasmon's pole has hardly moved


@dataclass(frozen=True, eq=False)
class RetardedPlexcitons:
    """In rising energy."""

    energies: Complexes
    weights: Reals  # (states, plexcitons)
    dipoles: Reals
    radiative: Reals  # share of each width
    resolved: Flags


def retarded_plexcitons(system: System) -> RetardedPlexcitons:
    """Of the listed plasmons, and the states at which the response is known."""
    assert system.radiating is not None and system.plasmons.radiative is not None
    plasmons, levels = system.plasmons, system.interaction.energies
    states = np.flatnonzero(system.known_states)
    poles, charges = _stand_ins(system, states)
    causal = system.radiating.causal()
    model = PoleModel(
        causal.equations,
        np.append(plasmons.energy, poles),
        np.vstack([plasmons.charges, charges]),
        states,
        causal.model.top,
    )
    count, listed = len(states), len(states) + len(plasmons.energy)
    with serial_blas():
        energies, vectors, sizes = _estimates(model, causal)
        weights = np.abs(vectors) ** 2
        shares = plasmons.radiative @ weights[count:listed]
        molecular, resolved = weights[:count].sum(axis=0), weights[listed:].sum(axis=0) < 0.5
        for index in np.flatnonzero(molecular > np.where(resolved, _MIXED, 10 * _MIXED)):
            if (pole := model.pole(energies[index], vectors[:, index])) is None:
                resolved[index] = False
            else:
                energies[index], vectors[:, index], sizes[index], own = pole
                shares[index] = radiative_share(causal, pole.energy, own)
    resolved &= system.structure.pole_metal.covers(energies.real)
    weights = np.zeros((len(levels), len(energies)))
    weights[states] = np.abs(vectors[:count]) ** 2
    order = np.argsort(energies.real, kind="stable")
    return RetardedPlexcitons(
        energies[order], weights[:, order], sizes[order], shares[order], resolved[order]
    )


def _stand_ins(system: System, states: Integers) -> tuple[Complexes, Complexes]:
    """The energies and charges of the quanta of modes that have no retarded poles listed."""
    quanta, mode = system.response.oscillators, system.response.quantum_modes
    detunings = quanta.energies[:, None] - system.interaction.energies[states]
    mixing = np.abs(quanta.charges[:, LIGHT + states] / detunings).max(axis=1, initial=0) ** 2
    kept = (mixing > _MIXED / 3) & ~np.isin(mode, system.plasmons.mode)
    kept &= system.structure.pole_metal.covers(quanta.energies.real)
    return quanta.energies[kept], quanta.charges[kept]


def _estimates(
    model: PoleModel, interaction: RadiatingInteraction
) -> tuple[Complexes, Complexes, Reals]:
    """Energies, vectors and dipoles, with each state's row taken at that state's energy."""
    count = len(model.states)
    matrix = np.diag(np.append(np.zeros(count), model.poles))
    dipoles = np.vstack([np.zeros((count, 3)), model.charges[:, :LIGHT]])
    for row, omega in enumerate(interaction.energies[model.states]):
        hamiltonian, there, _ = model.at(omega - 0.5j * interaction.linewidth)
        matrix[row], matrix[count:, row] = hamiltonian[row], hamiltonian[row, count:]
        dipoles[row] = there[row]
    energies, vectors = np.linalg.eig((matrix + matrix.T) / 2)
    squares = ((vectors.T @ dipoles) ** 2).sum(axis=1) / (vectors**2).sum(axis=0)
    return energies, vectors, np.sqrt(np.abs(squares))


def radiative_share(interaction: RadiatingInteraction, omega: complex, own: Complexes) -> float:
    response = interaction.response
    at = np.array([omega.real if interaction.has_late_echo else omega])
    amplitudes = -np.linalg.solve(response.matrix(at)[0], response.sources(at)[0, :, LIGHT:] @ own)
    radiated, absorbed = losses(response, omega.real, amplitudes, own)
    in_lines = interaction.line_losses(at.real)[0] @ np.abs(own) ** 2
    return radiated / (radiated + abs(absorbed) + float(in_lines) or 1)
