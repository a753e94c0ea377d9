"""A field in time, as the states feel it beside a structure.

The structure is linear, so its answer to the field is exact, and is kept out of the quantum problem
however many quanta it holds. With * a convolution in time and x_e = ⟨σ_e + σ_e†⟩,

    force on state e = μ̃_e * E,     dipole = α_NP * E + Σ_e μ̃_e * x_e
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.units import EV, FS
from qpcm_chem.coupling.waveform import Waveform

MAX_STEPS = 1_000_000

_PHASE_STEP = 0.3  # radians of the highest state, or of the field, in one step
_RINGING = 6 * EV  # a jump in the field rings every plasmon; this follows those up to 20 eV
_DAMPING = 4.0  # e-foldings over the run; four times as many pass before the transform wraps
_SILENCE = 2000 * FS  # after the run, in which a lossy structure stops ringing


@dataclass(frozen=True, eq=False)
class Trajectory:
    states: list[int]
    populations: Reals  # (times, states)
    dipole: Reals  # (times, 3)


class Dressing(Protocol):
    """The two convolutions, for values on an even grid of times."""

    @property
    def bare(self) -> Reals:
        """The force of a unit field on each state, with no structure."""

    def forces(self, grid: Reals, field: Reals) -> Reals: ...

    def dipole(self, grid: Reals, field: Reals, coherences: Reals) -> Reals: ...


def sampled_field(field: Callable[[Reals], Reals], times: Reals, top: float) -> Waveform:
    """Return the field over these times, for states up to the frequency `top`."""
    duration = times[-1] - times[0]
    _check_steps(duration, step := min(_PHASE_STEP / top, duration / 16))
    return Waveform(field, times, step)


class Pulse:
    """The field, and what the structure makes of it."""

    def __init__(self, waveform: Waveform, top: float, dressing: Dressing) -> None:
        self.waveform, self._dressing = waveform, dressing
        self.forces = lru_cache(maxsize=1)(self._forces)  # most refinements keep the step
        self._duration = waveform.end - waveform.start
        self._coarse = min(_PHASE_STEP / top, self._duration / 16)
        omega, power = waveform.spectrum
        self._highest = omega[np.argmax(np.cumsum(power) >= 0.999 * power.sum())]
        # A kick has all frequencies. It is spread over a few steps, for the integrator to follow.
        self._blur = 3 if self._highest > 3 * _RINGING else 1
        if self._blur > 1:
            self._highest = np.clip(1.5 * omega[power.argmax()], 3 * _RINGING, 30 * _RINGING)

    def longest_step(self) -> float:
        """Return a step that resolves the states, the field and its Rabi frequency."""
        step = _PHASE_STEP / max(self._highest, _PHASE_STEP / self._coarse)
        _check_steps(self._duration, step)
        if not self.waveform.is_smooth_at(step):
            step = min(step, _PHASE_STEP / _RINGING)
        bare = self.waveform.peak * np.linalg.norm(self._dressing.bare)
        rabi = 2 * max(float(bare), np.linalg.norm(self.forces(step)[1], axis=1).max())
        return _PHASE_STEP / max(_PHASE_STEP / step, 2 * rabi)

    def _forces(self, step: float) -> tuple[Reals, Reals]:
        """Return the times of half steps, and the force on each state at them."""
        _check_steps(self._duration, step)
        grid, field = self.waveform.smoothed(step, self._blur)
        return grid, self._dressing.forces(grid, field)

    def dipole(self, step: float, coherences: Reals) -> Reals:
        """Return the whole system's dipole at whole steps."""
        grid, field = (values[::2] for values in self.waveform.smoothed(step, self._blur))
        return self._dressing.dipole(grid, field, coherences)


def filtered(
    grid: Reals,
    signals: Reals,
    response: Callable[[Any, Complexes], Complexes],
    *,
    is_causal: bool = True,
) -> Reals:
    """Return a linear response to signals that start at the first time.

    `response` takes frequencies and the signals' amplitudes at them. If it `is_causal`, they lie
    above the real axis, so that even an undamped ringing does not wrap around.
    """
    step, rate = grid[1] - grid[0], _DAMPING / (grid[-1] - grid[0]) if is_causal else 0
    count = next_fast_len(
        4 * len(grid) if is_causal else len(grid) + int(_SILENCE / step), real=True
    )
    decay = np.exp(-rate * (grid - grid[0]))[:, None]
    omega = 2 * np.pi * rfftfreq(count, step) + (1j * rate if is_causal else 0)
    amplitudes = rfft(signals * decay, count, axis=0).conj()  # for the time factor exp(−iωt)
    answers = [response(omega[block], amplitudes[block]) for block in blocks(len(omega), 4096)]
    return irfft(np.vstack(answers).conj(), count, axis=0)[: len(grid)] / decay


def _check_steps(duration: float, step: float) -> None:
    if duration / step > MAX_STEPS:
        raise InputError(
            f"{duration / FS:.3g} fs take more than the limit of {MAX_STEPS} steps. Shorten the "
            "run, or weaken the field, whose unit is 5.14e11 V/m. A decay with no field_au may be "
            "of any length."
        )
