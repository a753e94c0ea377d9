"""Which states and which frequencies a few-mode model has, unless the user says."""

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.system import System
from qpcm_chem.electronic.wavefunction import visibility
from qpcm_chem.plasmon import highest_known, require_known

MOST_STATES = 6

_AROUND = np.array([0.74, 1.32])  # the default window, over the lowest and the highest line
_STEP = 0.25 * EV  # by which it grows for a laser, so that many lasers share one model
_MARGIN = 0.1 * EV  # around a laser


def chosen(
    system: System,
    states: list[int] | None,
    window: tuple[float, float] | None,
    lasers: Reals,
    also: int | None,
) -> tuple[list[int], tuple[float, float]]:
    """Return the states and the window. The defaults take in the `lasers`, and the state `also`."""
    if not system.is_whole:
        raise InputError(f"The quantum model is for up to {MOST_STATES} molecules, and not a coat.")
    energies, ensemble = system.interaction.energies, system.ensemble
    usual = [*ensemble.bright.tolist(), *([] if also is None else [also])]
    if window is not None:
        system.structure.materials.check_range(np.array(window))
        require_known(system.structure, system.options.physics, np.array(window))
    elif not (states or usual):
        raise InputError("All the states are dark, so none is a default. Choose some with states.")
    low, high = window or _window(system, states or usual, lasers)
    inside = (low <= energies) & (energies <= high)
    is_bright = np.concatenate([visibility(x.oscillator_strengths) for x in ensemble.molecules])
    if states is None:
        wanted = inside & is_bright if (inside & is_bright).any() else inside
        wanted = wanted | _reached(system, lasers, inside)
        states = sorted({*np.flatnonzero(wanted).tolist(), *usual[len(ensemble.bright) :]})
        if window is None and states:
            low, high = _window(system, states, lasers)
            _check_bright(np.setdiff1d(ensemble.bright, states))
    elif len(missing := np.setdiff1d(ensemble.owners[inside & is_bright], ensemble.owners[states])):
        warn(
            "states_left_out",
            "Molecule {molecule} has no state in the quantum model. The numbers in states run "
            "through all the molecules in turn.",
            molecule=missing[0] + 1,
        )
    span = f"{low / EV:.4g} to {high / EV:.4g} eV"
    if not states or not ((low <= energies[states]) & (energies[states] <= high)).all():
        raise InputError(
            f"The quantum model holds from {span}, and "
            + ("no state lies there. " if not states else "one of the states lies outside that. ")
            + "Choose other states, or "
            + ("a wider range_ev." if window else "optical data that reach further.")
        )
    if len(states) > MOST_STATES:
        raise InputError(
            f"The quantum model is for up to {MOST_STATES} states in all, and has {len(states)} "
            f"from {span}. Choose fewer with states, which counts through the molecules in turn."
        )
    return sorted(states), (float(low), float(high))


def _reached(system: System, lasers: Reals, inside: Flags) -> Flags:
    """Flag the states, however weak, that lie nearest to the lasers or take 1 % of the light."""
    if not len(lasers) or not inside.any():
        return np.zeros_like(inside)
    parts = system.interaction
    squares = (parts.mu**2).sum(axis=1) * inside
    apart = np.abs(parts.energies - np.clip(parts.energies, lasers.min(), lasers.max()))
    shapes = (squares > 1e-6 * squares.max()) / (apart**2 + parts.linewidth**2 / 4)
    return (shapes > 0.9 * shapes.max()) | (squares * shapes > 0.01 * (squares * shapes).max())


def _check_bright(left_out: Integers) -> None:
    if len(left_out):
        warn(
            "states_left_out",
            "State {state}, a molecule's first bright one, lies where the structure's response is "
            "not known. So the quantum model leaves it out.",
            state=left_out[0] + 1,
        )


def _known_range(system: System) -> tuple[float, float]:
    """Return the frequencies between which the structure's response is known."""
    low, high = np.array(system.structure.materials.range_ev) * EV * (1 + np.array([1e-9, -1e-9]))
    return low, min(high, highest_known(system.structure, system.options.physics))


def _window(system: System, states: list[int], lasers: Reals) -> tuple[float, float]:
    bare, shifts = system.interaction.energies[states], system.self_energies(rwa=False)[states].real
    lines = np.append(bare, bare - np.clip(np.nan_to_num(shifts), 0, bare / 2))
    low, high = _AROUND * [lines.min(), lines.max()]
    below, above = (low - lasers + _MARGIN).max(initial=0), (lasers + _MARGIN - high).max(initial=0)
    low = max(low - _STEP * np.ceil(below / _STEP), lasers.min(initial=low) / 2)
    low, high = np.clip([low, high + _STEP * np.ceil(above / _STEP)], *_known_range(system))
    return low, high
