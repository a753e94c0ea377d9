"""The plexcitons of several molecules: poles of the response that gives their spectrum."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.many.system import ManySystem
from qpcm_chem.coupling.poles import Pole, PoleModel
from qpcm_chem.coupling.retarded_plexcitons import radiative_share

_FAINT = 0.02  # of the highest peak
_MIXED = 0.05  # weight
_MOST = 12  # bright ones
_BAND_GAP = 0.3 * EV


@dataclass(frozen=True, eq=False)
class ManyPlexcitons:
    """In rising energy."""

    energies: Complexes
    weights: Reals  # (all molecules' states, plexcitons)
    sharing: Reals  # how many molecules share each: the participation ratio
    dipoles: Reals
    radiative: Reals | None
    resolved: Flags
    bright: Flags

    @property
    def splitting(self) -> float | None:
        """Between the two bright ones that share a plasmon and the molecules, if there are such."""
        molecular = self.weights.sum(axis=0)
        mixed = np.flatnonzero(self.bright & self.resolved & (np.abs(molecular - 0.5) < 0.47))
        if len(mixed) < 2:
            return None
        main = self.energies[mixed[self.dipoles[mixed].argmax()]].real
        mixed = mixed[np.abs(self.energies[mixed].real - main) < 0.8 * EV]
        if len(mixed) < 2:
            return None
        sides = np.split(mixed, [np.diff(self.energies[mixed].real).argmax() + 1])
        pair = [side[self.dipoles[side].argmax()] for side in sides]
        complementary = abs(molecular[pair].sum() - 1) < 0.45
        return float(np.ptp(self.energies[pair].real)) if complementary else None


def many_plexcitons(system: ManySystem) -> ManyPlexcitons:
    """The bright ones in the system's window. If every state has a row, their own are added.

    Thousands of dark states are no single poles of a projection, and have a density instead.
    """
    model, (low, high) = _model(system), system.window
    count, found, flags = len(model.states), [], []
    with serial_blas():
        estimates = _estimates(system, model)
        energies = np.array([x.energy for x in estimates], dtype=complex)
        plasmonic = np.array([(np.abs(x.vector[count:]) ** 2).sum() for x in estimates])
        inside = (
            (low <= energies.real) & (energies.real <= high) & (-energies.imag < energies.real / 4)
        )
        heights = (
            inside * np.array([x.dipole for x in estimates]) ** 2 / np.maximum(-energies.imag, MEV)
        )
        heights *= (plasmonic > _MIXED) | system.is_whole
        bright = (heights > _FAINT * heights.max(initial=0)) & (
            np.argsort(np.argsort(-heights)) < _MOST
        )
        for index in np.flatnonzero(bright | (inside & (plasmonic < 1 - _MIXED) & system.is_whole)):
            start = estimates[index]
            pole = model.pole(start.energy, start.vector)
            found.append(pole or start)
            flags.append((pole is not None, bright[index]))
    order = np.argsort([x.energy.real for x in found], kind="stable")
    found, (resolved, shines) = (
        [found[n] for n in order],
        np.array(flags, bool).reshape(-1, 2)[order].T,
    )
    weights = (
        np.abs(system.sums @ np.reshape([x.vector[:count] for x in found], (-1, count)).T) ** 2
    )
    shares, radiative = system.ensemble.by_molecule(weights), None
    if system.radiating is not None:
        causal = system.radiating.causal()
        radiative = np.array([radiative_share(causal, x.energy, x.amplitudes) for x in found])
    return ManyPlexcitons(
        np.array([x.energy for x in found], dtype=complex),
        weights,
        shares.sum(axis=0) ** 2 / np.maximum((shares**2).sum(axis=0), 1e-300),
        np.array([x.dipole for x in found]),
        radiative,
        resolved,
        shines,
    )


def _model(system: ManySystem) -> PoleModel:
    plasmons, states = system.plasmons, np.arange(len(system.interaction.energies))
    poles, charges = plasmons.energy[plasmons.in_range], plasmons.charges[plasmons.in_range]
    if system.radiating is not None:
        causal = system.radiating.causal()
        return PoleModel(causal.equations, poles, charges, states, causal.model.top)
    parts, rwa = system.interaction.causal(), system.options.rwa
    return PoleModel(lambda w: parts.equations(w, rwa=rwa)[:2], poles, charges, states, np.inf)


def _estimates(system: ManySystem, model: PoleModel) -> list[Pole]:
    """Each from the Hamiltonian at the nearest band of states."""
    lines, (low, high) = np.sort(system.lines), system.window
    bands = np.split(lines, 1 + np.flatnonzero(np.diff(lines) > _BAND_GAP))
    centres = np.array(
        [x.mean() for x in bands if low <= x[-1] and x[0] <= high] or [(low + high) / 2]
    )
    found, count = [], len(model.states)
    for band, centre in enumerate(centres.clip(low, high)):
        hamiltonian, dipoles, _ = model.at(centre - 0.5j * system.options.linewidth)
        energies, vectors = np.linalg.eig(hamiltonian)
        sizes = np.sqrt(np.abs(((vectors.T @ dipoles) ** 2).sum(axis=1) / (vectors**2).sum(axis=0)))
        own = np.abs(energies.real[:, None] - centres).argmin(axis=1) == band
        found += [
            Pole(energies[n], vectors[:, n], sizes[n], vectors[:count, n])
            for n in np.flatnonzero(own)
        ]
    return found
