"""One molecule by a quasistatic structure, in a field of any strength and any bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError, InputError, log
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.notices import warn
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.bath import Bath, fit_bath
from qpcm_chem.coupling.hierarchy import Hierarchy, hierarchy_size
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.pulse import Pulse, Trajectory, filtered, sampled_field
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import LIGHT

_MAX_SIZE = 150_000  # numbers in the hierarchy
_CONVERGED = 3e-3  # of the largest population, from one depth to the next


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
        top = given.energies.max()
        dressing = _CausalDressing(interaction.mixed(bath.scaling), polarization)
        pulse = Pulse(sampled_field(field, times, top), top, dressing)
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


@dataclass(frozen=True, eq=False)
class _CausalDressing:
    """The dressing of a response that holds at complex frequencies, and so for any field."""

    interaction: Interaction
    polarization: Reals

    @property
    def bare(self) -> Reals:
        return self.interaction.mu @ self.polarization

    def forces(self, grid: Reals, field: Reals) -> Reals:
        def dressed(omega: Complexes, field: Complexes) -> Complexes:
            screening = self.interaction.response(omega)[:, LIGHT:, :LIGHT]
            return field * ((self.interaction.mu - screening) @ self.polarization)

        return filtered(grid, field[:, None], dressed)

    def dipole(self, grid: Reals, field: Reals, coherences: Reals) -> Reals:
        def induced(omega: Complexes, amplitudes: Complexes) -> Complexes:
            return np.einsum("was,ws->wa", self.interaction.response(omega)[:, :LIGHT], amplitudes)

        sources = np.hstack([np.outer(field, self.polarization), -coherences])
        return coherences @ self.interaction.mu + filtered(grid, sources, induced)


def _converged(bath: Bath, pulse: Pulse) -> tuple[float, Reals, Complexes]:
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
