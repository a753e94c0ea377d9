"""One plasmon with all the molecules: their collective coupling, and the two branches they make.

In a dense coat a branch is often a band of poles, and no single one. So two oscillators are fitted
to the plasmon's own response, as they are to a measured spectrum. That is done a little above the
real axis, where a band looks like one pole.
"""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.coupling.many.plexcitons import ManyPlexcitons, pole_model
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import LIGHT

_LEAST_SHARE = 0.01  # of the plasmon, in each branch
_WORST_FIT = 0.1
_SAME_POLE = 0.04  # of the splitting


def collective_coupling(system: System, plasmons: Integers) -> float:
    """Return the coupling of the molecules' first bright level to some degenerate plasmons.

    It is that of the plasmons' most strongly coupled sum. For a single plasmon it is √Σg².
    """
    return _strongest(system, plasmons)[0]


def branches(system: System, plasmons: Integers, listed: ManyPlexcitons) -> list[complex]:
    """Return the lower and the upper branch, or none unless two in the window share the plasmon."""
    coupling, mixing = _strongest(system, plasmons)
    own = system.plasmons.energy[plasmons].mean()
    line = system.ensemble.energies[system.ensemble.bright].mean() - 0.5j * system.options.linewidth
    if (band := system.ensemble.bands.get(system.ensemble.bright[0])) is not None:
        line -= 1j * band.absorption.width
    charges = mixing @ system.plasmons.charges[plasmons, LIGHT:]
    model, (low, high) = pole_model(system), system.window
    poles = expected = np.sort(np.linalg.eigvals([[own, coupling], [coupling, line]]))
    omega, felt = np.empty(0, complex), []
    with serial_blas():
        for _ in range(2):  # the second time, around the first fit's poles as well
            new = _around(poles)
            new = new[(new.real > 0) & (np.abs(new) < model.top)]
            if len(omega := np.append(omega, new)) < 10:
                return []
            felt += [
                charges @ np.linalg.solve(model.equations(w[None])[0][0], charges) for w in new
            ]
            response = (1 + np.array(felt) / (own - omega)) / (own - omega)
            poles, shares, error = _two_poles(omega, response, poles)
    inside = (low <= poles.real) & (poles.real <= high)
    # A residue that is far from positive is a dip by interference, as in weak coupling.
    shared = (shares.real > np.maximum(np.abs(shares.imag), _LEAST_SHARE)).all()
    # Otherwise they belong to another state of the molecules, which is nearer to the plasmon.
    own_state = np.abs(np.sort(poles.real) - expected.real).max() < 0.6 * abs(np.diff(expected)[0])
    if not (error < _WORST_FIT and shared and inside.all() and own_state):
        return []
    exact = listed.energies[listed.resolved & listed.bright]
    return [_snapped(x, exact, _SAME_POLE * np.ptp(poles.real)) for x in np.sort(poles)]


def exciton_band(system: System, plasmons: Integers) -> tuple[float, float] | None:
    """Return the shift and the spread of the molecules' excitations that these plasmons couple to.

    They are the mean and the standard deviation of the energy in the state Σ g|n⟩, from the
    molecules' disorder, their direct coupling, and their images in the metal's other modes.
    """
    if system.ensemble.bands:
        return None
    level = system.sums[system.ensemble.bright_level]
    line = system.ensemble.energies[system.ensemble.bright_level].mean()
    own = system.plasmons.energy[plasmons].mean()
    charges = _strongest(system, plasmons)[1] @ system.plasmons.charges[plasmons, LIGHT:]
    inverse = pole_model(system).equations(np.array([line], dtype=complex))[0][0]
    shifts = (inverse + np.outer(charges, charges) / (own - line)).real
    state = level.T @ (level @ charges)
    if not (norm := np.linalg.norm(state)):
        return None
    moved = shifts @ state / norm
    shift = np.vdot(state / norm, moved).real
    return float(shift), float(np.linalg.norm(level @ (moved - shift * state / norm)))


def _strongest(system: System, plasmons: Integers) -> tuple[float, Reals]:
    g = system.sums[system.ensemble.bright_level] @ system.plasmons.charges[plasmons, LIGHT:].T
    squares, mixings = np.linalg.eigh((g.conj().T @ g).real)
    return float(np.sqrt(squares[-1])), mixings[:, -1]


def _around(poles: Complexes) -> Complexes:
    span = max(abs(poles[0] - poles[1]), -poles.imag.min())
    steps = np.linspace(-0.4, 0.4, 17) + 0.1j
    points: Complexes = (poles.real[:, None] + span * steps).ravel()
    return points


def _two_poles(
    omega: Complexes, values: Complexes, poles: Complexes
) -> tuple[Complexes, Complexes, float]:
    """Fit two poles and a constant, and return their energies, residues and relative error."""
    for _ in range(20):
        terms = np.column_stack([1 / (poles - omega[:, None]), np.ones(len(omega))])
        found = np.linalg.lstsq(np.hstack([terms, -values[:, None] * terms[:, :2]]), values)[0]
        poles = np.linalg.eigvals(np.diag(poles) + found[3:]).astype(complex)
    error = np.linalg.norm(terms @ found[:3] - values) / np.linalg.norm(values)
    return poles, found[:2], float(error)


def _snapped(pole: complex, exact: Complexes, within: float) -> complex:
    """Return the energy of the listed plexciton that a branch is, or else the branch's own."""
    apart = np.abs(exact - pole)
    return complex(exact[apart.argmin()]) if (apart < within).any() else complex(pole)
