"""What a model leaves out of retardation in a molecule's shifts and rates.

The error of the particle's extinction does not bound those.
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import Estimate, Light, estimate, wavenumber

_UNSEEN = 0.005 * MEV  # a shift that prints as zero
_SLOWEST = 5e-6 * MEV  # Im Σ of a lifetime of 66 ns


def check_shifts(system: System, sigma: Complexes) -> None:
    """Warn of the state whose Σ, given at its own energy or as NaN, has the largest error."""
    states = np.flatnonzero(
        (np.abs(sigma.real) > _UNSEEN) | (np.abs(sigma.imag) > _least_decay(system))
    )
    omega, rows = system.interaction.energies[states], np.arange(len(states))
    if not len(states):
        return
    if (judge := estimate(system.response.with_dielectrics_as_given(), omega)) is None:
        return
    found = replace(system.interaction.sharp, response=judge.better).observed(omega, None)
    other = judge.comparable(found.self_energies[rows, states], found.absorbed[rows, states])
    better = sigma.copy()
    better[states] = other
    errors = shift_errors(system, sigma, better)[states]
    subject = f"the shift or decay rate of state {states[errors.argmax()] + 1}"
    judge.note(subject, errors.max())


def check_driven(system: System, states: list[int], light: Light) -> None:
    """Warn of the largest error in these states' Σ, or in their excitation by this light."""
    omega, own = system.interaction.energies[states], (range(len(states)), states)
    if system.structure.scene.is_empty or (judge := estimate(system.response, omega)) is None:
        return
    ours, better = (
        replace(system.interaction, response=x).observed(omega, light)
        for x in (system.response, judge.better)
    )
    sigmas = np.zeros((2, len(system.interaction.energies)), dtype=complex)
    sigmas[0, states] = ours.self_energies[own]
    sigmas[1, states] = judge.comparable(better.self_energies[own], better.absorbed[own])
    least = 0.1 * (system.interaction.mu[states] ** 2).sum(axis=1).max() + 1e-100
    excitation = np.abs(ours.excitation - better.excitation)[own] / (better.excitation[own] + least)
    errors = np.maximum(shift_errors(system, *sigmas)[states], excitation)
    judge.note(
        f"the shift, decay or excitation of state {states[errors.argmax()] + 1}", errors.max()
    )


def shift_errors(system: System, sigma: Complexes, better: Complexes) -> Reals:
    """Return the worse of each Σ's relative errors in its shift and in its decay rate."""
    errors: Reals = np.maximum(
        np.abs((sigma - better).real) / np.maximum(np.abs(better), _UNSEEN),
        np.abs((sigma - better).imag) / np.maximum(np.abs(better.imag), _least_decay(system)),
    )
    return errors


def _least_decay(system: System) -> Reals:
    """Return the Im Σ under which each state's decay is lost beside its free radiation."""
    parts, medium = system.interaction, system.structure.medium
    free = 2 / 3 * wavenumber(parts.energies, medium) ** 3 * (parts.mu**2).sum(axis=1) / medium
    return np.maximum(0.2 * free, _SLOWEST)


def check_rates(judge: Estimate, omega: Reals, pairs: dict[str, tuple[Reals, Reals]]) -> None:
    """Warn of the worst rate, given each in this model and a better one, over its peak."""
    ours, better = np.array(list(pairs.values())).swapaxes(0, 1)
    errors = np.nan_to_num(np.abs(ours - better) / np.abs(better).max(axis=1, keepdims=True))
    rate, at = np.unravel_index(errors.argmax(), errors.shape)
    subject = f"the {list(pairs)[rate]} rate at {omega[at] / EV:.3f} eV"
    measure = " of its peak" * (len(omega) > 1)
    judge.note(subject, errors.max(), measure)
