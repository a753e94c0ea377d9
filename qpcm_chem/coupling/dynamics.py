"""A molecule by a particle in a field of any strength.

The particle is linear, so its answer to the field is exact, and is kept out of the quantum problem
however many quanta it holds. With * a convolution in time and x_e = ⟨σ_e + σ_e†⟩,

    force on state e = μ̃_e * E,     dipole = α_NP * E + Σ_e μ̃_e * x_e
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.interpolate import CubicSpline

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError, InputError, log
from qpcm_chem.base.machine import blocks, serial_blas
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, FS
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.bath import Bath, fit_bath
from qpcm_chem.coupling.hierarchy import Hierarchy, hierarchy_size
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.system import System
from qpcm_chem.coupling.waveform import Waveform
from qpcm_chem.plasmon import LIGHT

MAX_STEPS = 1_000_000

_MAX_SIZE = 150_000  # numbers in the hierarchy
_CONVERGED = 3e-3  # of the largest population, from one depth to the next
_PHASE_STEP = 0.3  # radians of the highest state, or of the field, in one step
_RINGING = 6 * EV  # a jump in the field rings every plasmon; this follows those up to 20 eV
_DAMPING = 4.0  # e-foldings over the run; four times as many pass before the transform wraps


@dataclass(frozen=True, eq=False)
class Trajectory:
    states: list[int]
    populations: Reals  # (times, states)
    dipole: Reals  # (times, 3)


def driven(
    system: System,
    states: list[int] | None,
    times: Reals,
    field: Callable[[Reals], Reals],
    polarization: Reals,
) -> Trajectory:
    """Follow the system from its ground state. `states` defaults to those in the metal's range."""
    metal = system.structure.pole_materials
    covered = metal.covers(system.interaction.energies)
    if states is None:
        states = np.flatnonzero(covered).tolist()
        cautions.check_driven_states(covered, metal.name)
    given = system.interaction.of_states(states)
    metal.check_range(given.energies)
    interaction = given.causal()
    with serial_blas():
        bath = fit_bath(interaction)
        if hierarchy_size(bath, 2) > _MAX_SIZE:
            raise InputError(f"{len(states)} states are too many to drive. Choose fewer.")
        pulse = _Pulse(interaction.mixed(bath.scaling), times, field, polarization)
        step, grid, matrices = _converged(bath, pulse)
        coherences = 2 * matrices[:, 1:, 0].real
        populations = np.einsum("tee->te", matrices[:, 1:, 1:]).real
        values = CubicSpline(grid, np.hstack([populations, pulse.dipole(step, coherences)]))(times)
    omega, power = pulse.waveform.spectrum
    cautions.check_pulse(power[~metal.covers(omega)].sum(), power.sum())
    if any(system.structure.fits):
        strong = omega[metal.covers(omega) & (power > 1e-2 * power.max())]
        cautions.check_fit(system.as_given().interaction.of_states(states), interaction, strong)
    return Trajectory(states, values[:, :-3], values[:, -3:])


class _Pulse:
    """The field, and what the particle makes of it."""

    def __init__(
        self,
        interaction: Interaction,
        times: Reals,
        field: Callable[[Reals], Reals],
        polarization: Reals,
    ) -> None:
        self._interaction = interaction
        self._polarization = polarization
        self.forces = lru_cache(maxsize=1)(self._forces)  # most depths keep the step
        self._duration = times[-1] - times[0]
        self._coarse = min(_PHASE_STEP / interaction.energies.max(), self._duration / 16)
        self._check(self._coarse)
        self.waveform = Waveform(field, times, self._coarse)
        omega, power = self.waveform.spectrum
        self._highest = omega[np.argmax(np.cumsum(power) >= 0.999 * power.sum())]
        # A kick has all frequencies. It is spread over a few steps, for the integrator to follow.
        self._blur = 3 if self._highest > 3 * _RINGING else 1
        if self._blur > 1:
            self._highest = np.clip(1.5 * omega[power.argmax()], 3 * _RINGING, 30 * _RINGING)

    def _check(self, step: float) -> None:
        if self._duration / step > MAX_STEPS:
            raise InputError(
                f"{self._duration / FS:.3g} fs take more than the limit of {MAX_STEPS} steps. "
                "Shorten the run, or weaken the field."
            )

    def longest_step(self) -> float:
        """Return a step that resolves the states, the field and its Rabi frequency."""
        step = _PHASE_STEP / max(self._highest, _PHASE_STEP / self._coarse)
        self._check(step)
        if not self.waveform.is_smooth_at(step):
            step = min(step, _PHASE_STEP / _RINGING)
        bare = self.waveform.peak * np.linalg.norm(self._interaction.mu @ self._polarization)
        rabi = 2 * max(float(bare), np.linalg.norm(self.forces(step)[1], axis=1).max())
        return _PHASE_STEP / max(_PHASE_STEP / step, 2 * rabi)

    def _forces(self, step: float) -> tuple[Reals, Reals]:
        """Return the times of half steps, and the force on each state at them."""

        def dressed(omega: Complexes, field: Complexes) -> Complexes:
            screening = self._interaction.response(omega)[:, LIGHT:, :LIGHT]
            return field * ((self._interaction.mu - screening) @ self._polarization)

        self._check(step)
        grid, field = self.waveform.smoothed(step, self._blur)
        return grid, _filtered(grid, field[:, None], dressed)

    def dipole(self, step: float, coherences: Reals) -> Reals:
        """Return the whole system's dipole at whole steps."""

        def induced(omega: Complexes, amplitudes: Complexes) -> Complexes:
            return np.einsum("was,ws->wa", self._interaction.response(omega)[:, :LIGHT], amplitudes)

        grid, field = (values[::2] for values in self.waveform.smoothed(step, self._blur))
        sources = np.hstack([np.outer(field, self._polarization), -coherences])
        return coherences @ self._interaction.mu + _filtered(grid, sources, induced)


def _filtered(
    grid: Reals, signals: Reals, response: Callable[[Complexes, Complexes], Complexes]
) -> Reals:
    """Return a causal, linear response to signals that start at the first time.

    `response` takes frequencies and the signals' amplitudes at them. The frequencies lie above
    the real axis, so that even an undamped ringing does not wrap around.
    """
    rate, count = _DAMPING / (grid[-1] - grid[0]), next_fast_len(4 * len(grid), real=True)
    decay = np.exp(-rate * (grid - grid[0]))[:, None]
    omega = 2 * np.pi * rfftfreq(count, grid[1] - grid[0]) + 1j * rate
    amplitudes = rfft(signals * decay, count, axis=0).conj()  # for the time factor exp(−iωt)
    answers = [response(omega[block], amplitudes[block]) for block in blocks(len(omega), 4096)]
    return irfft(np.vstack(answers).conj(), count, axis=0)[: len(grid)] / decay


def _converged(bath: Bath, pulse: _Pulse) -> tuple[float, Reals, Complexes]:
    """Deepen the hierarchy until it converges, and return its step, times and density matrices."""
    longest, previous, change, depth = pulse.longest_step(), None, np.inf, 0
    while change > _CONVERGED and hierarchy_size(bath, depth := depth + 1) <= _MAX_SIZE:
        log.info("Dynamics with %d exponents, to depth %d", len(bath.exponents), depth)
        hierarchy = Hierarchy(bath, depth)
        step = min(longest, 2.5 / hierarchy.fastest)  # Runge and Kutta's rule is stable to 2.8
        grid, forces = pulse.forces(step)
        with np.errstate(over="ignore", invalid="ignore"):
            grid, matrices = grid[::2], hierarchy.propagate(forces, step)
        populations = np.nan_to_num(np.einsum("tee->te", matrices[:, 1:, 1:]).real, nan=9).clip(
            -9, 9
        )
        if previous is not None:
            change = np.abs(populations - previous(grid)).max() / (np.abs(populations).max() or 1)
        previous = CubicSpline(grid, populations, extrapolate=True)
    if populations.min() < -0.02 or populations.sum(axis=1).max() > 1.02:
        raise CalculationError(
            "The dynamics did not converge: the coupling and the field are too strong together. "
            "Choose fewer states, or a weaker field."
        )
    if change > _CONVERGED:
        warn(
            "dynamics_error",
            "The populations still changed by {change:.1%} of their peak at the deepest hierarchy "
            "that fits. Choose fewer states.",
            change=change,
        )
    return step, grid, matrices
