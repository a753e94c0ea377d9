"""What a model leaves out of retardation in a molecule's shifts and rates.

The error of the particle's extinction does not bound those.
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import Estimate, estimate

_UNSEEN = 0.005 * MEV  # a shift or a rate that prints as zero


def check_shifts(system: System, sigma: Complexes) -> None:
    """Warn of the state whose Σ, given at its own energy or as NaN, has the largest error."""
    states = np.flatnonzero(np.abs(np.nan_to_num(sigma)) > _UNSEEN)
    omega, rows = system.interaction.energies[states], np.arange(len(states))
    if not len(states):
        return
    if (judge := estimate(system.response.with_dielectrics_as_given(), omega)) is None:
        return
    found = replace(system.interaction, response=judge.better).observed(omega, None)
    other = judge.comparable(found.own[rows, states], found.absorbed[rows, states])
    errors = shift_errors(sigma[states], other)
    subject = f"the shift or decay rate of state {states[errors.argmax()] + 1}"
    judge.note(subject, errors.max())


def shift_errors(sigma: Complexes, better: Complexes) -> Reals:
    """Return the worse of each Σ's relative errors in its shift and in its decay rate."""
    errors: Reals = np.maximum(
        np.abs((sigma - better).real) / np.maximum(np.abs(better), _UNSEEN),
        np.abs((sigma - better).imag) / np.maximum(np.abs(better.imag), _UNSEEN),
    )
    return errors


def check_rates(judge: Estimate, omega: Reals, pairs: dict[str, tuple[Reals, Reals]]) -> None:
    """Warn of the worst rate, given each in this model and a better one, over its peak."""
    ours, better = np.array(list(pairs.values())).swapaxes(0, 1)
    errors = np.nan_to_num(np.abs(ours - better) / np.abs(better).max(axis=1, keepdims=True))
    rate, at = np.unravel_index(errors.argmax(), errors.shape)
    subject = f"the {list(pairs)[rate]} rate at {omega[at] / EV:.3f} eV"
    measure = " of its peak" * (len(omega) > 1)
    judge.note(subject, errors.max(), measure)
