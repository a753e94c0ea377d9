"""What the states' bands add to the Raman tensors near a resonance.

With G the propagator of a state's vibronic levels, damped by the structure, and g = ∂E/∂Q, the
scattering from ω to ω′ takes this in the place of the state's static part, −g × 2μμᵀ/E²:

    −g μμᵀ [⟨0|G(ω′) G(ω)|0⟩ + 1/(E + ω)(E + ω′)]

Without a structure, the first term is [χ(ω) − χ(ω′)]/(ω − ω′) of the band. A band's Gaussian is
slow, so cross-sections are averaged over it. A measured band does not say which of its width is
slow, and counts as a whole in the amplitude.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling.bands.propagators import (
    GAUSSIAN_NODES,
    GAUSSIAN_WEIGHTS,
    Chain,
    Levels,
    Modes,
    SelfEnergy,
    tabulated,
)
from qpcm_chem.molecule.bands import Band, Measured

_COARSEST = 40 * MEV  # of a chain's resolution, however far the laser lies
_MOST_SHIFTS = 20_000
_MOST_MODES, _MOST_LEVELS, _MOST_WORK = 6, 3000, 5e4  # of an exact matrix; work is levels × nodes
_STRETCH = 1.5  # of a chain's levels, which changes it by about its error
_NEGLIGIBLE, _DOUBTFUL = 2e-3, 0.05  # of a line
_WARM_MODES, _WARM_SHIFTS = 6, 15  # from which the lines that heat adds are estimated


@dataclass(frozen=True, eq=False)
class ResonantState:
    """A state with its band, and with its Σ if there is a structure."""

    energy: float
    band: Band
    slopes: Reals  # g of each line
    self_energy: SelfEnergy | None


@dataclass(frozen=True, eq=False)
class ResonantTerms:
    """The terms of some states, for alike molecules whose energies differ by their `detunings`."""

    states: list[ResonantState]
    linewidth: float
    laser: float
    scattered: Reals  # the frequency of each line
    detunings: Reals

    def products(self, molecules: slice) -> Complexes:
        """Return the mean of c̄ cᵀ, shape (molecules, lines, terms, terms).

        The factors c are 1, for the static tensor, and then that of each state's μμᵀ.
        """
        return np.tensordot(self._weights(molecules), self._products, 1)

    def _weights(self, molecules: slice) -> Reals:
        shifts, spread = self._shifts
        apart = self.detunings[molecules, None] - shifts
        weights = np.exp(-((apart / spread) ** 2) / 2) if spread else 1.0 * (apart == 0)
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def _products(self) -> Complexes:
        shifts = self._shifts[0]
        each = [self._factors(state, shifts) for state in self.states]
        factors = np.stack([np.ones((len(shifts), len(self.scattered))), *each], axis=2)
        return factors.conj()[..., None] * factors[:, :, None] + 0j

    @cached_property
    def _slow(self) -> float:
        """The Gaussian over which the cross-sections are averaged."""
        if any(isinstance(x.band, Measured) for x in self.states):
            return 0.0
        return max((x.band.absorption.spread for x in self.states), default=0.0)

    @cached_property
    def _shifts(self) -> tuple[Reals, float]:
        """The shifts of the energies that are solved, and the Gaussian that weighs them."""
        distinct = np.unique(self.detunings)
        if not self.states:
            return np.zeros(1), np.inf
        finest = min(map(self._resolution, self.states))
        spread = max(self._slow, finest / 25)  # which also interpolates between many detunings
        step = min(finest / 1.5, spread)
        count = int((np.ptp(distinct) + 10 * spread) / step) + 2
        if not self._slow and len(distinct) <= count:
            return distinct, 0.0
        if count > _MOST_SHIFTS:
            raise InputError(
                "The band's lines are too sharp for a resonant Raman term under this much "
                "broadening or disorder. Raise linewidth_ev."
            )
        return np.linspace(distinct[0] - 5 * spread, distinct[-1] + 5 * spread, count), spread

    def _resolution(self, state: ResonantState) -> float:
        """Return the half width of the finest detail that the light sees of a state's band."""
        profile, omega = state.band.absorption, np.append(self.scattered, self.laser)
        low, high = state.energy + profile.ends + [self.detunings.min(), self.detunings.max()]
        shift = 0 if state.self_energy is None else np.abs(state.self_energy(omega).real).max()
        away = max(low - omega.max(), omega.min() - high) - shift
        width = state.band.linewidth(self.linewidth) / 2 + (0 if self._slow else profile.spread)
        return float(max(width, min(away / 4, _COARSEST)))

    def _factors(self, state: ResonantState, shifts: Reals) -> Complexes:
        """Return the factor of a state's μμᵀ, shape (shifts, lines)."""
        chain = Chain.of(state.band.absorption, max(self._resolution(state), 0.1 * MEV))
        resonant = self._solved(state, shifts, chain.overlaps, state.self_energy)
        if state.self_energy is None:
            self._check_heat(state, chain)
        else:
            resonant = self._damped(state, shifts, chain, resonant)
        half_width = state.band.linewidth(self.linewidth) / 2
        opposite = state.energy + shifts[:, None] + state.band.absorption.mean + 1j * half_width
        return -state.slopes * (
            resonant + 1 / ((opposite + self.laser) * (opposite + self.scattered))
        )

    def _solved(
        self,
        state: ResonantState,
        shifts: Reals,
        overlaps: Callable[..., Complexes],
        *damping: object,
    ) -> Complexes:
        """Return a chain's or a matrix's `overlaps` as [shift, line], with any fast Gaussian."""
        nodes, weights, spread = np.zeros(1), np.ones(1), state.band.absorption.spread
        if spread and not self._slow:
            nodes, weights = spread * GAUSSIAN_NODES, GAUSSIAN_WEIGHTS
        z = np.add.outer(0.5j * state.band.linewidth(self.linewidth) - state.energy - shifts, nodes)
        amplitudes = overlaps(self.laser, self.scattered, z.ravel(), *damping)
        return (amplitudes.reshape(-1, *z.shape) @ weights).T

    def _damped(
        self, state: ResonantState, shifts: Reals, chain: Chain, of_chain: Complexes
    ) -> Complexes:
        """Return what the chain has `found`, or the exact matrix's if that does better.

        The chain only guesses at which energies its sites meet Σ. The matrix knows, but is cut
        short, so it must first give the chain's answer for a Σ that is the same at all energies.
        """
        weights, self_energy = self._weights(slice(200)).mean(axis=0), state.self_energy
        assert self_energy is not None

        def apart(first: Complexes, second: Complexes) -> Reals:
            ours, other = (weights @ np.abs(state.slopes * x) ** 2 for x in (first, second))
            return np.abs(other - ours) / (ours + 0.01 * ours.max() + 1e-300)

        error = apart(
            of_chain, self._solved(state, shifts, chain.overlaps, self_energy, _STRETCH)
        ).max()
        if error > _NEGLIGIBLE and (levels := _few_levels(state.band, len(shifts))) is not None:
            even = tabulated(np.zeros(1), self_energy(np.array([self.laser])))
            both = (self._solved(state, shifts, x.overlaps, even) for x in (chain, levels))
            if apart(*both).max() < _NEGLIGIBLE:
                return self._solved(state, shifts, levels.overlaps, self_energy)
        if error > _DOUBTFUL:
            warn(
                "vibronic_damping",
                "The structure damps each vibronic level differently, which this band has in an "
                "approximate form. Its resonant Raman lines may be off by about {error:.0%}.",
                error=error,
            )
        return of_chain

    def _check_heat(self, state: ResonantState, chain: Chain) -> None:
        """Warn if a line gains much from processes that both take and give a thermal quantum.

        One such pair of the mode j adds S²n(n + 1) times the squared second difference at ω_j.
        """
        if isinstance(band := state.band, Measured):
            return
        pairs = band.displacements**4 * band.occupations * (band.occupations + 1)
        warm = np.argsort(-pairs)[: min(_WARM_MODES, (pairs > 1e-4).sum())]
        if not len(warm):
            return
        some = slice(None, None, 1 + len(self._shifts[0]) // _WARM_SHIFTS)
        steps = np.concatenate([[0], band.frequencies[warm], -band.frequencies[warm]])
        shifts = np.add.outer(steps, self._shifts[0][some])
        amplitudes = state.slopes * self._solved(
            state, shifts.ravel(), chain.overlaps, None
        ).reshape(*shifts.shape, -1)
        weights = self._weights(slice(200)).mean(axis=0)[some]
        second = np.sum(np.split(amplitudes[1:], 2), axis=0) - 2 * amplitudes[0]
        cold, added = (
            weights @ np.abs(amplitudes[0]) ** 2,
            weights @ np.tensordot(pairs[warm], np.abs(second) ** 2, 1),
        )
        if (share := added.max() / ((cold + added).max() or 1)) > _DOUBTFUL:
            warn(
                "warm_modes",
                "Soft modes of the band are warm, and the resonant Raman lines leave out their "
                "hot bands. The lines may lack about {share:.0%} of their strength.",
                share=share,
            )


def _few_levels(band: Band, nodes: int) -> Levels | None:
    """Return the exact matrix of a band's levels, if it can be solved at this many nodes."""
    if isinstance(band, Measured) or len(band.frequencies) > _MOST_MODES:
        return None
    return Levels.of(Modes.of(band), 16, min(_MOST_LEVELS, int(_MOST_WORK / nodes)))
