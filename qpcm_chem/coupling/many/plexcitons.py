"""The plexcitons of several molecules: poles of the response that gives their spectrum."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.pole_model import Pole, PoleModel
from qpcm_chem.coupling.system import System

_FAINT = 0.02  # of the highest peak
_MIXED = 0.05  # weight
_UNCOUPLED = 1e-9  # amplitude of the states in a bare plasmon
_MOST = 6  # bright ones on each side of a band of states
_BAND_GAP = 0.3 * EV


@dataclass(frozen=True, eq=False)
class ManyPlexcitons:
    """The listed plexcitons of several molecules, in rising energy."""

    energies: Complexes
    weights: Reals  # (all molecules' states, plexcitons)
    sharing: Reals  # how many molecules share each: the participation ratio
    dipoles: Reals
    radiative: Reals | None
    resolved: Flags
    bright: Flags


class _Listed(NamedTuple):
    pole: Pole
    resolved: bool
    bright: bool


def many_plexcitons(system: System) -> ManyPlexcitons:
    """Return the bright plexcitons in the window, and each state's own if every state has a row.

    Thousands of dark states are no single poles of a projection, and have a density instead. A
    band has no poles either, so molecules with bands have none listed.
    """
    model, search = pole_model(system), _own_and_bright if system.is_whole else _bright
    with serial_blas():
        listed = [] if system.ensemble.bands else search(system, model)
    listed.sort(key=lambda x: x.pole.energy.real)
    found, count = [x.pole for x in listed], len(model.states)
    vectors = np.reshape([x.vector[:count] for x in found], (len(found), count))
    weights = np.abs(system.sums @ vectors.T) ** 2
    shares, plasmons, causal = (
        system.ensemble.by_molecule(weights),
        system.plasmons,
        system.interaction.causal(),
    )
    radiative = [
        causal.radiative_share(x.energy, x.amplitudes)
        if np.linalg.norm(x.amplitudes) > _UNCOUPLED
        else plasmons.radiative_shares[plasmons.in_range] @ np.abs(x.vector[count:]) ** 2
        for x in found
    ]
    molecular = shares.sum(axis=0)
    return ManyPlexcitons(
        np.array([x.energy for x in found], dtype=complex),
        weights,
        (molecular > 1e-4) * molecular**2 / np.maximum((shares**2).sum(axis=0), 1e-300),
        np.array([x.dipole for x in found]),
        None if plasmons.radiative is None else np.array(radiative),
        np.array([x.resolved for x in listed], dtype=bool),
        np.array([x.bright for x in listed], dtype=bool),
    )


def pole_model(system: System) -> PoleModel:
    plasmons, states = system.plasmons, np.arange(len(system.interaction.energies))
    poles, charges = plasmons.energy[plasmons.in_range], plasmons.charges[plasmons.in_range]
    equations = partial(system.interaction.causal().equations, rwa=system.options.rwa)
    return PoleModel(equations, poles, charges, states, system.response.top)


def _own_and_bright(system: System, model: PoleModel) -> list[_Listed]:
    centres = _band_centres(system)
    estimates, listed = _estimates(system, model, centres), list[_Listed]()
    energies, inside, heights, plasmonic = _looks(system, estimates)
    bright = _brightest(heights, np.searchsorted(centres, energies))
    for index in np.flatnonzero(bright | (inside & (plasmonic < 1 - _MIXED))):
        pole = _new_pole(model, estimates[index], [x.pole for x in listed], 0.7)
        listed.append(_Listed(pole or estimates[index], pole is not None, bright[index]))
    return listed


def _bright(system: System, model: PoleModel) -> list[_Listed]:
    """Return a coat's bright poles.

    Strong coupling takes a branch far from its band, so each side is estimated again there.
    """
    centres, found = _band_centres(system), list[Pole]()

    def brightest(poles: list[Pole]) -> list[Pole]:
        energies, _, heights, plasmonic = _looks(system, poles)
        heights *= plasmonic > _MIXED
        chosen = np.flatnonzero(_brightest(heights, np.searchsorted(centres, energies)))
        return [poles[n] for n in chosen[np.argsort(-heights[chosen])]]

    first = [x.energy.real for x in brightest(_estimates(system, model, centres))]
    highest = np.array(first)[np.unique(np.searchsorted(centres, first), return_index=True)[1]]
    for start in brightest(_estimates(system, model, highest)):
        found += filter(None, [_new_pole(model, start, found, 0.0)])
    return [_Listed(x, resolved=True, bright=True) for x in brightest(found)]


def _looks(system: System, poles: list[Pole]) -> tuple[Reals, Flags, Reals, Reals]:
    """Return the poles' energies, which lie in the window, their heights and plasmon weights."""
    energies, (low, high) = np.array([x.energy for x in poles], dtype=complex), system.window
    inside = (low <= energies.real) & (energies.real <= high) & (-energies.imag < energies.real / 4)
    heights = inside * np.array([x.dipole for x in poles]) ** 2 / np.maximum(-energies.imag, MEV)
    count = len(system.interaction.energies)
    return (
        energies.real,
        inside,
        heights,
        np.array([np.sum(abs(x.vector[count:]) ** 2) for x in poles]),
    )


def _brightest(heights: Reals, sides: Integers) -> Flags:
    """Flag the highest poles of each side, so that one branch cannot crowd out the other."""
    ranks = np.zeros(len(heights), dtype=int)
    for side in np.unique(sides):
        ranks[sides == side] = np.argsort(np.argsort(-heights[sides == side]))
    least = np.where(ranks, _FAINT, _FAINT / 10) * heights.max(initial=0)
    return (heights > least) & (ranks < _MOST)


def _new_pole(model: PoleModel, start: Pole, known: list[Pole], likeness: float) -> Pole | None:
    if np.linalg.norm(start.amplitudes) < _UNCOUPLED:  # which is exact already
        return start
    pole = model.pole(start.energy, start.vector, likeness)
    return None if pole is None or any(_same(pole, x) for x in known) else pole


def _same(first: Pole, second: Pole) -> bool:
    return bool(
        abs(first.energy - second.energy) < 1e-3 * MEV
        and abs(np.vdot(first.vector, second.vector)) > 0.999
    )


def _band_centres(system: System) -> Reals:
    lines, (low, high) = np.sort(system.lines), system.window
    bands = np.split(lines, 1 + np.flatnonzero(np.diff(lines) > _BAND_GAP))
    return np.array(
        [x.mean() for x in bands if low <= x[-1] and x[0] <= high] or [(low + high) / 2]
    )


def _estimates(system: System, model: PoleModel, centres: Reals) -> list[Pole]:
    """Estimate each pole from the Hamiltonian at the nearest band of states."""
    found, count = [], len(model.states)
    for band, centre in enumerate(centres.clip(*system.window)):
        beside = centre * (1 + 1e-6)  # a centre can be an uncoupled plasmon's own pole
        hamiltonian, dipoles, _ = model.at(beside - 0.5j * system.options.linewidth)
        energies, vectors = np.linalg.eig(hamiltonian)
        sizes = np.sqrt(np.abs(((vectors.T @ dipoles) ** 2).sum(axis=1) / (vectors**2).sum(axis=0)))
        own = np.abs(energies.real[:, None] - centres).argmin(axis=1) == band
        found += [
            Pole(energies[n], vectors[:, n], sizes[n], vectors[:count, n])
            for n in np.flatnonzero(own)
        ]
    return found
