"""What a model leaves out of retardation, in the numbers that the particle's extinction does not
bound: a molecule's shifts and rates."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon.retardation import note_error

_UNSEEN = 0.005 * MEV  # a shift or a rate that prints as zero


def check_shifts(system: System, sigma: Complexes) -> None:
    """From each state's Σ at its own energy, or NaN."""
    states = np.flatnonzero(np.abs(np.nan_to_num(sigma)) > _UNSEEN)
    omega, rows = system.interaction.energies[states], np.arange(len(states))
    if not len(states):
        return
    if (better := system.more_retarded(omega, system.with_dielectrics_as_given)) is None:
        return
    found, retarded = better.observed(omega, None), system.options.retardation
    other = found.own[rows, states]
    if not retarded:  # whose decay has no radiation in it
        other = other.real + 1j * found.absorbed[rows, states]
    errors = shift_errors(sigma[states], other)
    subject = f"the shift or decay rate of state {states[errors.argmax()] + 1}"
    note_error(subject, errors.max(), retarded=retarded)


def shift_errors(sigma: Complexes, better: Complexes) -> Reals:
    """Return the worse of each Σ's relative errors in its shift and in its decay rate."""
    errors: Reals = np.maximum(
        np.abs((sigma - better).real) / np.maximum(np.abs(better), _UNSEEN),
        np.abs((sigma - better).imag) / np.maximum(np.abs(better.imag), _UNSEEN),
    )
    return errors


def check_rates(system: System, omega: Reals, pairs: dict[str, tuple[Reals, Reals]]) -> None:
    """From each rate in this model and in a better one. A spectrum is judged by its peak."""
    ours, better = np.array(list(pairs.values())).swapaxes(0, 1)
    errors = np.nan_to_num(np.abs(ours - better) / np.abs(better).max(axis=1, keepdims=True))
    rate, at = np.unravel_index(errors.argmax(), errors.shape)
    subject = f"the {list(pairs)[rate]} rate at {omega[at] / EV:.3f} eV"
    measure = " of its peak" * (len(omega) > 1)
    note_error(subject, errors.max(), measure, retarded=system.options.retardation)
