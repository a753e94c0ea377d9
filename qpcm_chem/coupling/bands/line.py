"""One state's band, as a correction to the χ⁻¹ of a sharp line.

The Gaussian is slow, so the propagator G is averaged over it. The state then acts on everything
else as one oscillator with 1/χ = 1/Ḡ + Σ(ω), which without a structure is the band itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.interpolation import adaptive_spline
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling.bands.propagators import Chain, Levels, SelfEnergy
from qpcm_chem.molecule.bands import Band, Profile, Vibrations

# A Gaussian mean by the trapezoid rule, along a line off the real axis, where G is smooth.
_NODES = np.linspace(-6, 6, 21) + 1.8j
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_STRETCH = 0.3  # by which the levels of a chain may be off
_NEGLIGIBLE = 1e-3
_COARSE = 25 * MEV

_chain = lru_cache(maxsize=64)(Chain.of)


@dataclass(frozen=True, eq=False)
class BandLine:
    """A state of this vertical `energy` with its band, and with its `own` Σ if it has one."""

    band: Band
    energy: float
    linewidth: float  # the job's
    own: SelfEnergy | None
    span: tuple[float, float]  # of the frequencies that are asked for
    may_use_levels: bool = False

    @property
    def profile(self) -> Profile:
        return self.band.absorption

    @property
    def resolution(self) -> float:
        """The half width of the band's finest detail."""
        return max(self.profile.spread, self._half_width)

    def correction(self, omega: Numbers, *, rwa: bool) -> Complexes:
        """Return the band's χ⁻¹ less a sharp line's. A complex ω must lie above the real axis."""
        inside = (omega.imag == 0) & (self.span[0] <= omega.real) & (omega.real <= self.span[1])
        resonant = np.empty(len(omega), dtype=complex)
        resonant[inside] = self._table(omega.real[inside])
        if not inside.all():
            resonant[~inside] = self._resonant(omega[~inside])
        return self._corrected(omega, resonant, rwa=rwa)

    def free(self, omega: Reals) -> Complexes:
        """Return χ of the state alone."""
        return self._mean(self._chain_green(omega, None)) + self._opposite(omega)

    def doubt(self, omega: Reals, others: SelfEnergy | None) -> Reals:
        """Return how far χ⁻¹ may be off, if `others` is the Σ that other states would add."""
        if self.own is None:
            return np.zeros(len(omega))
        usual, total = self._resonant(omega), np.zeros(len(omega))
        if self._levels is None:
            total += self._stretched(omega)
        if others is not None:
            own = self.own
            beside = self._resonant(omega, lambda x: own(x) + others(x))
            total += np.abs(1 / beside - 1 / usual)
        return total

    def scatter(self, omega: Reals) -> Reals:
        """Return the standard deviation of G over the Gaussian, relative to the mean's size."""
        from scipy.interpolate import CubicSpline

        if not (spread := self.profile.spread):
            return np.zeros(len(omega))
        # The nodes must resolve each line, so lines that are too sharp are widened.
        half_width = max(self._half_width, spread / 10)
        nodes = np.linspace(-4.5, 4.5, int(np.clip(13 * spread / half_width, 13, None)))
        weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        count = max(np.ptp(omega) / min(max(self.resolution / 3, MEV), 5 * MEV), 4)
        at = (
            np.linspace(omega.min(), omega.max() + 1e-9, int(count))
            if count < len(omega)
            else omega
        )
        z = (at + 1j * half_width - self.energy)[:, None] + spread * nodes
        green = self._lanczos.green(at, z, self.own)
        squares = np.abs(green / (green @ weights)[:, None] - 1) ** 2 @ weights
        return np.sqrt(squares if at is omega else np.maximum(CubicSpline(at, squares)(omega), 0))

    @property
    def _half_width(self) -> float:
        return self.band.linewidth(self.linewidth) / 2

    @cached_property
    def _lanczos(self) -> Chain:
        return _chain(self.profile, max(1.8 * self.profile.spread + self._half_width, 0.5 * MEV))

    @cached_property
    def _levels(self) -> Levels | None:
        """The exact levels, if they are few and the chain would not do as well."""
        if not self.may_use_levels or self.own is None or not isinstance(self.band, Vibrations):
            return None
        omega = np.linspace(*np.clip(self.energy + self.profile.ends, *self.span), 200)
        green = np.abs(self._mean(self._chain_green(omega, self.own)))
        peak = max(green.max(), 0.3 / (self.profile.width + self._half_width))
        is_close = (green**2 * self._stretched(omega)).max() < _NEGLIGIBLE * peak
        return None if is_close else Levels.of(self.band)

    @cached_property
    def _table(self) -> Callable[[Reals], Complexes]:
        (low, high), levels = self.span, self._levels
        band = np.arange(*self.energy + self.profile.ends, max(2 * self.resolution, MEV))
        seeds = np.linspace(low, high, int((high - low) / _COARSE) + 4)
        if 2 * self.resolution < _COARSE and len(band):
            inner = band[(low + MEV < band) & (band < high - MEV)]
            apart = (seeds < band[0] - MEV) | (seeds > band[-1] + MEV)
            seeds = np.union1d(np.append(inner, [low, high]), seeds[apart])
        typical = 0.3 / (self.profile.width + self._half_width)
        return adaptive_spline(lambda x: self._resonant(x, levels=levels), seeds, typical)

    def _resonant(
        self,
        omega: Numbers,
        own: SelfEnergy | None = None,
        *,
        stretch: float = 1,
        levels: Levels | None = None,
    ) -> Complexes:
        """Return the resonant half of χ. `own` defaults to the state's."""
        if (own := own or self.own) is None:
            return self._mean(self._chain_green(omega, None))
        if levels is None:
            green = self._chain_green(omega, own, stretch)
        else:
            green = levels.green(omega.real, self._detunings(omega), own)
        return 1 / (1 / self._mean(green) + own(omega.real))

    def _stretched(self, omega: Reals) -> Reals:
        longer, shorter = (self._resonant(omega, stretch=1 + x) for x in (_STRETCH, -_STRETCH))
        return np.abs(1 / longer - 1 / shorter) / 2

    def _chain_green(self, omega: Numbers, own: SelfEnergy | None, stretch: float = 1) -> Complexes:
        return self._lanczos.green(omega.real, self._detunings(omega), own, stretch)

    def _detunings(self, omega: Numbers) -> Complexes:
        nodes = self.profile.spread * _NODES if self.profile.spread else np.zeros(1)
        return (omega + 1j * self._half_width - self.energy)[:, None] + nodes

    def _mean(self, green: Complexes) -> Complexes:
        return green @ _WEIGHTS if self.profile.spread else green[:, 0]

    def _opposite(self, omega: Numbers) -> Complexes:
        """Return the counter-rotating half of χ, for which the band is all but a line."""
        apart = self.energy + self.profile.mean + omega + 1j * self._half_width
        return 1 / apart + self.profile.width**2 / apart**3

    def _corrected(self, omega: Numbers, resonant: Complexes, *, rwa: bool) -> Complexes:
        w = omega + 0.5j * self.linewidth
        if rwa:
            return 1 / resonant - (self.energy - w)
        inverse = 1 / (resonant + self._opposite(omega))
        inverse.imag = np.minimum(inverse.imag, 0)  # which rounding may leave in the far wings
        return inverse - (self.energy**2 - w**2) / (2 * self.energy)
