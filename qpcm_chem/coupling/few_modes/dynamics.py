"""A few-mode model in time: in a pulse, or decaying from an excited state."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.coupling.few_modes.cautions import check_quanta
from qpcm_chem.coupling.few_modes.liouvillian import Liouvillian
from qpcm_chem.coupling.few_modes.master_equation import MasterEquation, space_size
from qpcm_chem.coupling.few_modes.model import FewModeModel, Losses
from qpcm_chem.coupling.few_modes.spectra import Spectra
from qpcm_chem.coupling.pulse import Pulse, Trajectory, filtered
from qpcm_chem.coupling.waveform import Waveform

_CONVERGED = 3e-3  # of the largest population, from one number of quanta to the next
_TAIL = 1e-4  # of a decay, down to which it is accurate
_LARGEST = 450  # basis states


@dataclass(frozen=True, eq=False)
class _TabulatedDressing:
    spectra: Spectra
    on_states: Complexes  # the force of a unit field, at the tabulated frequencies
    induced: Complexes  # and the dipole that it gives the structure

    @property
    def bare(self) -> Reals:
        return np.abs(self.on_states).min(axis=0)

    def forces(self, grid: Reals, field: Reals) -> Reals:
        return self._filtered(grid, self.on_states[..., None], field[:, None])

    def dipole(self, grid: Reals, field: Reals, coherences: Reals) -> Reals:
        each = np.concatenate([self.induced[:, None], self.spectra.dipoles], axis=1)
        return self._filtered(grid, each.swapaxes(1, 2), np.column_stack([field, coherences]))

    def _filtered(self, grid: Reals, matrices: Complexes, signals: Reals) -> Reals:
        def response(omega: Reals, amplitudes: Complexes) -> Complexes:
            return np.einsum("was,ws->wa", self.spectra.at(matrices, omega), amplitudes)

        return filtered(grid, signals, response, is_causal=False)


def free_decay(model: FewModeModel, losses: Losses, start: int, times: Reals) -> Trajectory:
    """Follow one of the model's states with no field. It has one quantum, so any time is quick."""
    equation = MasterEquation.of(model, losses, 1)
    with serial_blas():
        solver = Liouvillian(
            equation, float(model.energies.mean()), np.zeros(len(model.states), complex)
        )
        readers = np.array([solver.reader(x.T @ x) for x in equation.states])
        curves = solver.evolved(equation.pure(start) - equation.pure(None), readers, _TAIL)
    populations = curves(times - times[0]).real.T.clip(0, 1)
    return Trajectory(model.states, populations, np.zeros((len(times), 3)))


def in_pulse(
    model: FewModeModel,
    losses: Losses,
    start: int | None,
    times: Reals,
    waveform: Waveform,
    uniform: Reals | None,
) -> Trajectory:
    """Follow the model in its plane wave, or in the field along `uniform` that α answers."""
    spectra = model.spectra
    dressing = _TabulatedDressing(spectra, spectra.forces, spectra.induced)
    if uniform is not None:
        dressing = _TabulatedDressing(spectra, spectra.dipoles @ uniform, spectra.alpha @ uniform)
    pulse, quanta, previous = (
        Pulse(waveform, model.energies.max(), dressing),
        1 + (start is not None),
        None,
    )
    longest = pulse.longest_step()
    while True:
        log.info("Dynamics with %d modes and %d quanta", len(model.modes), quanta)
        equation = MasterEquation.of(model, losses, quanta)
        step = min(longest, 2.5 / (equation.fastest or 1e-9))  # Runge and Kutta's is stable to 2.8
        grid, forces = pulse.forces(step)
        skipped = 0 if start is None else int(np.abs(grid[::2] - times[0]).argmin())
        with serial_blas():
            populations, coherences, highest = equation.propagate(
                forces[2 * skipped :], step, start
            )
        grid, peak = grid[2 * skipped :: 2], populations.max() or 1
        # One quantum misses the second by the square of its population, and more by their own.
        change = 3 * (highest if quanta == 1 else highest / peak)
        if previous is not None:
            change = min(change, np.abs(populations - previous(grid)).max() / peak)
        if change < _CONVERGED or (size := space_size(model, quanta + 1)) == equation.size:
            break
        if size > _LARGEST:
            check_quanta(quanta, change, 3 * _CONVERGED)
            break
        quanta, previous = quanta + 1, CubicSpline(grid, populations)
    dipole = pulse.dipole(step, np.pad(2 * coherences.real, ((skipped, 0), (0, 0))))[skipped:]
    values = make_interp_spline(grid, np.hstack([populations, dipole]), k=5)(times)
    return Trajectory(model.states, values[:, :-3], values[:, -3:])
