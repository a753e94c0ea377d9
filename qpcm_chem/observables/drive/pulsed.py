"""The motion of a system in a field, by whichever model serves it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import FS
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.dynamics import driven
from qpcm_chem.coupling.few_modes.cautions import checked_losses
from qpcm_chem.coupling.few_modes.dynamics import free_decay, in_pulse
from qpcm_chem.coupling.few_modes.model import FewModeModel
from qpcm_chem.coupling.pulse import Trajectory, sampled_field
from qpcm_chem.coupling.system import System
from qpcm_chem.coupling.waveform import Waveform
from qpcm_chem.observables.drive.models import model_of
from qpcm_chem.results.columns import Columns
from qpcm_chem.simulation.optics import Optics

_FOLLOWED = np.array([0.5, 1.6])  # the most that a pulse widens the window, over the states


@dataclass(frozen=True, eq=False)
class Motion:
    """The arguments of `CoupledSystem.drive`, checked."""

    times_fs: Reals
    field: Callable[[Reals], Reals] | None  # of the time in fs
    uniform: Reals | None  # the field's direction, unless it is the optics' plane wave
    states: list[int] | None = None
    initial_state: int | None = None
    quantum_yield: float | None = None

    def table(self, system: System, optics: Optics) -> Columns:
        """Return the columns. One molecule with quanta has a bath that holds at all frequencies."""
        is_plain = self.initial_state is None and self.quantum_yield is None
        if is_plain and self.uniform is not None and system.molecule and system.response.has_quanta:
            times = self.times_fs * FS
            return self._columns(driven(system, self.states, times, self._field, self.uniform))
        return self.with_few_modes(system, optics)[1]

    def with_few_modes(self, system: System, optics: Optics) -> tuple[FewModeModel, Columns]:
        times, states, start = self.times_fs * FS, self.states, self.initial_state
        energies = system.interaction.energies
        usual = [*system.ensemble.bright.tolist(), *([] if start is None else [start])]
        lines = energies[states or usual or slice(None)]
        waveform = self.field and sampled_field(self._field, times, lines.max())
        carriers = _carriers(waveform, lines) if waveform and waveform.peak else np.empty(0)
        model = model_of(system, optics, states, carriers, also=start)
        losses = checked_losses(model, self.quantum_yield)
        if start is not None and start not in model.states:
            raise InputError(f"initial_state is {start + 1}, which states leaves out.")
        start = None if start is None else model.states.index(start)
        if start is not None and (waveform is None or not waveform.peak):
            return model, self._columns(free_decay(model, losses, start, times))
        assert waveform is not None
        omega, power = waveform.spectrum
        outside = (omega < model.window[0]) | (omega > model.window[1])
        cautions.check_pulse(power[outside].sum(), power.sum(), "the range of the quantum model")
        return model, self._columns(in_pulse(model, losses, start, times, waveform, self.uniform))

    def _field(self, times: Reals) -> Reals:
        return 0 * times if self.field is None else self.field(times / FS)

    def _columns(self, motion: Trajectory) -> Columns:
        field = 0 * self.times_fs if self.field is None else self.field(self.times_fs)
        populations = zip(motion.states, motion.populations.T, strict=True)
        return (
            {"time_fs": self.times_fs, "field_au": field}
            | {f"population_{state + 1}": x for state, x in populations}
            | {f"dipole_{axis}_au": x for axis, x in zip("xyz", motion.dipole.T, strict=True)}
        )


def _carriers(waveform: Waveform, lines: Reals) -> Reals:
    """Return the frequencies between which nearly all of a field's power lies, near the states."""
    omega, power = waveform.spectrum
    ends = omega[np.searchsorted(np.cumsum(power) / power.sum(), [0.002, 0.998])]
    return np.clip(ends, *_FOLLOWED * [lines.min(), lines.max()])
