"""The poles of a molecule with a retarded structure.

The states and the structure's poles make a Hamiltonian as in the RWA. All that this leaves out of
χ⁻¹ − Σ − iΓ goes on the states' block, at the frequency ω. An eigenvalue that equals its ω is then
an exact pole of the whole. Quasistatic quanta stand in for the higher modes where a state mixes
with those; their own rows only carry response.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling.radiating import RadiatingInteraction
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon.exchange import losses
from qpcm_chem.plasmon.response import LIGHT

_MIXED = 1e-3  # molecular weight, under which a plasmon's pole has hardly moved
_SETTLED = 1e-4 * MEV


@dataclass(frozen=True, eq=False)
class RetardedPlexcitons:
    """In rising energy."""

    energies: Complexes
    weights: Reals  # (states, plexcitons)
    dipoles: Reals
    radiative: Reals  # share of each width
    resolved: Flags


@dataclass(frozen=True, eq=False)
class _Model:
    interaction: RadiatingInteraction
    poles: Complexes
    charges: Complexes  # (poles, sources)
    states: Integers  # those with a row; the others only polarise

    def at(self, omega: complex) -> tuple[Complexes, Complexes, Complexes]:
        """The Hamiltonian, each row's dipole, and all states' amplitudes from the rows' ones."""
        interaction, at = self.interaction, np.array([omega])
        response = interaction.response(at)
        inverse = interaction.inverse(at, response)[0]
        others = np.setdiff1d(np.arange(len(inverse)), self.states)
        spread = np.eye(len(inverse), dtype=complex)[:, self.states]
        spread[others] = -np.linalg.solve(inverse[others][:, others], inverse[others] @ spread)
        dipoles, g = np.hsplit(self.charges, [LIGHT])
        g = g[:, self.states]
        resonant = g.T / (self.poles - omega)
        block = spread.T @ inverse @ spread + omega * np.eye(len(self.states)) + resonant @ g
        dressed = spread.T @ (interaction.response.emitters.dipoles - response[0, LIGHT:, :LIGHT])
        hamiltonian = np.block([[block, g.T], [g, np.diag(self.poles)]])
        return hamiltonian, np.vstack([dressed + resonant @ dipoles, dipoles]), spread


def retarded_plexcitons(system: System) -> RetardedPlexcitons:
    """Of the listed plasmons, and the states at which the response is known."""
    assert system.radiating is not None and system.plasmons.radiative is not None
    plasmons, levels = system.plasmons, system.interaction.energies
    states = np.flatnonzero(system.known_states)
    poles, charges = _stand_ins(system, states)
    model = _Model(
        system.radiating.causal(),
        np.append(plasmons.energy, poles),
        np.vstack([plasmons.charges, charges]),
        states,
    )
    count, listed = len(states), len(states) + len(plasmons.energy)
    with serial_blas():
        energies, vectors, sizes = _estimates(model)
        weights = np.abs(vectors) ** 2
        shares = plasmons.radiative @ weights[count:listed]
        molecular, resolved = weights[:count].sum(axis=0), weights[listed:].sum(axis=0) < 0.5
        for index in np.flatnonzero(molecular > np.where(resolved, _MIXED, 10 * _MIXED)):
            if (pole := _pole(model, energies[index], vectors[:, index])) is None:
                resolved[index] = False
            else:
                energies[index], vectors[:, index], sizes[index], shares[index] = pole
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


def _estimates(model: _Model) -> tuple[Complexes, Complexes, Reals]:
    """Energies, vectors and dipoles, with each state's row taken at that state's energy."""
    count, interaction = len(model.states), model.interaction
    matrix = np.diag(np.append(np.zeros(count), model.poles))
    dipoles = np.vstack([np.zeros((count, 3)), model.charges[:, :LIGHT]])
    for row, omega in enumerate(interaction.energies[model.states]):
        hamiltonian, there, _ = model.at(omega - 0.5j * interaction.linewidth)
        matrix[row], matrix[count:, row] = hamiltonian[row], hamiltonian[row, count:]
        dipoles[row] = there[row]
    energies, vectors = np.linalg.eig((matrix + matrix.T) / 2)
    squares = ((vectors.T @ dipoles) ** 2).sum(axis=1) / (vectors**2).sum(axis=0)
    return energies, vectors, np.sqrt(np.abs(squares))


def _pole(
    model: _Model, omega: complex, start: Complexes
) -> tuple[complex, Complexes, float, float] | None:
    """Its energy, vector, dipole and radiative share; None if Newton's method strays."""
    vector, step = start, 1e-6 * abs(omega)
    for _ in range(12):
        hamiltonian, dipoles, spread = model.at(omega)
        for _ in range(2):
            value = vector @ hamiltonian @ vector / (vector @ vector)
            vector = np.linalg.solve(hamiltonian - (value + 1e-13) * np.eye(len(vector)), vector)
            vector /= np.linalg.norm(vector)
        norm = vector @ vector - vector @ (model.at(omega + step)[0] - hamiltonian) @ vector / step
        shift = (vector @ hamiltonian @ vector - omega * vector @ vector) / norm
        if (
            not abs(omega + shift) < 1.3 * model.interaction.model.top
            or not abs(shift) < 0.1 * abs(omega)
            or abs(np.vdot(start, vector)) < 0.7
        ):
            return None
        omega += complex(shift)
        if abs(shift) < _SETTLED:
            dipole = float(np.sqrt(abs(((vector @ dipoles) ** 2).sum() / norm)))
            own = spread @ vector[: len(model.states)]
            return omega, vector, dipole, _radiative_share(model.interaction, omega, own)
    return None


def _radiative_share(interaction: RadiatingInteraction, omega: complex, own: Complexes) -> float:
    response, at = interaction.response, np.array([omega])
    amplitudes = -np.linalg.solve(response.matrix(at)[0], response.sources(at)[0, :, LIGHT:] @ own)
    radiated, absorbed = losses(response, omega.real, amplitudes, own)
    in_lines = interaction.line_losses(at.real)[0] @ np.abs(own) ** 2
    return radiated / (radiated + abs(absorbed) + float(in_lines))
