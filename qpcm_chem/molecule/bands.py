"""A state's band: how its strength is spread in energy, in absorption and in fluorescence.

Each is a `Profile` of lines under one Gaussian, which stands for the slow solvent. A displaced
harmonic mode gives lines with Poisson's weights, and fluorescence is their mirror image.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Column, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.units import EV, MEV

FULL_WIDTH = np.sqrt(8 * np.log(2))  # of a Gaussian, over its standard deviation

_MERGED = 0.2 * MEV  # lines that are closer count as one
_FAINT = 1e-9


@dataclass(frozen=True, eq=False)
class Profile:
    """Lines at `offsets` from a state's vertical energy, whose `weights` sum to 1."""

    offsets: Reals
    weights: Reals
    spread: float  # the Gaussian's standard deviation

    @property
    def mean(self) -> float:
        return float(self.weights @ self.offsets)

    @property
    def width(self) -> float:
        """The standard deviation of the whole."""
        return float(np.sqrt(self.weights @ (self.offsets - self.mean) ** 2 + self.spread**2))

    @property
    def ends(self) -> Reals:
        """The offsets between which all but a ten-thousandth of the weight lies."""
        ends = np.searchsorted(np.cumsum(self.weights), [3e-5, 1 - 3e-5])
        return self.offsets[ends] + 4 * self.spread * np.array([-1, 1])

    def merged(self, step: float) -> "Profile":
        """Return the profile with the lines of each `step` joined at their mean."""
        cells = np.unique(np.round(self.offsets / step), return_inverse=True)[1]
        weights, moments = (np.bincount(cells, self.weights * x) for x in (1, self.offsets))
        kept = weights > _FAINT
        return Profile(
            moments[kept] / weights[kept], weights[kept] / weights[kept].sum(), self.spread
        )

    def as_lines(self) -> "Profile":
        """Return the profile with its Gaussian turned into lines, for sums over the band."""
        if not self.spread:
            return self
        own, steps = self.merged(self.spread / 6), np.linspace(-4.5, 4.5, 91)
        gaussian = np.exp(-(steps**2) / 2)
        offsets = np.add.outer(own.offsets, self.spread * steps).ravel()
        weights = np.outer(own.weights, gaussian / gaussian.sum()).ravel()
        return Profile(offsets, weights, 0.0).merged(min(self.spread / 10, MEV))

    def density(self, offsets: Reals, linewidth: float) -> Reals:
        """Return the weight per unit of energy, with each line a Lorentzian of this full width."""
        from scipy.special import voigt_profile

        own = self.merged(max(self.spread, linewidth / 2) / 8)
        return np.concatenate(
            [
                voigt_profile(offsets[x, None] - own.offsets, own.spread, linewidth / 2)
                @ own.weights
                for x in blocks(len(offsets), 1e6 / len(own.offsets))
            ]
        )

    def peak(self, energy: float, linewidth: float, power: int) -> float:
        """Return the offset at which the density times ω to this `power` is highest."""
        step = max(self.spread, linewidth / 2, 0.1 * MEV) / 2
        best, reach = float(self.ends.mean()), float(np.ptp(self.ends)) / 2
        for _ in range(3):
            offsets = best + step * np.arange(-(reach // step) - 2, reach // step + 3)
            heights = self.density(offsets, max(linewidth, 0.2 * MEV)) * (energy + offsets) ** power
            best, reach, step = float(offsets[heights.argmax()]), step, step / 20
        return best


@dataclass(frozen=True, eq=False)
class Vibrations:
    """Displaced harmonic modes, and a Gaussian. A displacement's square is a Huang-Rhys factor."""

    frequencies: Reals
    displacements: Reals
    spread: float
    temperature: float  # as an energy

    @property
    def reorganisation(self) -> float:
        """How far the 0–0 line lies under the vertical energy."""
        return float(self.displacements**2 @ self.frequencies)

    @property
    def occupations(self) -> Reals:
        """Each mode's mean number of thermal quanta."""
        return 1 / np.expm1(np.minimum(self.frequencies / max(self.temperature, 1e-30), 200))

    @property
    def cold_modes(self) -> tuple[Reals, Reals]:
        """The frequencies and factors of twice as many modes at zero temperature, with this band.

        Those of negative frequency give thermal quanta back.
        """
        factors = self.displacements**2 * (self.occupations + np.array([[1], [0]]))
        return np.append(self.frequencies, -self.frequencies), factors.ravel()

    @cached_property
    def absorption(self) -> Profile:
        return _progression(*self.cold_modes, self.spread)

    @cached_property
    def fluorescence(self) -> Profile:
        """The mirror image of the absorption, before its factor of ω³."""
        own = self.absorption
        solvent = self.spread**2 / self.temperature if self.spread else 0.0
        offsets = -own.offsets[::-1] - 2 * self.reorganisation - solvent
        return replace(own, offsets=offsets, weights=own.weights[::-1])

    def linewidth(self, given: float) -> float:
        """Return the full width of each line's Lorentzian, given the job's."""
        return given


@dataclass(frozen=True, eq=False)
class Measured:
    """The profiles of a dye's measured spectra."""

    absorption: Profile
    fluorescence: Profile | None
    epsilon: float  # of the solvent that they were measured in
    ends: Reals  # of the energies that were taken from the absorption's file

    def linewidth(self, given: float) -> float:
        """Return a Lorentzian too narrow to show, since the data hold all the broadening."""
        return 2e-4 * EV


Band = Vibrations | Measured

SHARP = Vibrations(np.empty(0), np.empty(0), 0.0, 0.0)


def _progression(frequencies: Reals, factors: Reals, spread: float) -> Profile:
    """Return the profile of cold modes with these Huang-Rhys factors."""
    profile = Profile(np.array([-frequencies @ factors]), np.ones(1), spread)
    for frequency, factor in zip(
        frequencies[factors > _FAINT], factors[factors > _FAINT], strict=True
    ):
        quanta = np.flatnonzero((weights := _poisson(factor)) > _FAINT)
        offsets = np.add.outer(profile.offsets, frequency * quanta).ravel()
        profile = Profile(
            offsets, np.outer(profile.weights, weights[quanta]).ravel(), spread
        ).merged(_MERGED)
    return profile


def band_arrays(band: Band) -> dict[str, Column]:
    """Return a band as named arrays, which `band_from_arrays` reads."""
    if isinstance(band, Vibrations):
        names = ("frequencies", "displacements", "spread", "temperature")
        return {name: np.asarray(getattr(band, name)) for name in names}
    arrays = {"epsilon": np.asarray(band.epsilon), "ends": band.ends}
    for kind, profile in (("absorption", band.absorption), ("fluorescence", band.fluorescence)):
        for name, value in vars(profile).items() if profile else ():
            arrays[f"{kind}/{name}"] = np.asarray(value)
    return arrays


def band_from_arrays(arrays: dict[str, Column]) -> Band:
    if "frequencies" in arrays:
        spread, temperature = float(arrays["spread"]), float(arrays["temperature"])
        return Vibrations(arrays["frequencies"], arrays["displacements"], spread, temperature)

    def profile(kind: str) -> Profile:
        offsets, weights, spread = (arrays[f"{kind}/{x}"] for x in ("offsets", "weights", "spread"))
        return Profile(offsets, weights, float(spread))

    emitted = profile("fluorescence") if "fluorescence/spread" in arrays else None
    return Measured(profile("absorption"), emitted, float(arrays["epsilon"]), arrays["ends"])


def _poisson(mean: float) -> Reals:
    from scipy.special import gammaln, xlogy

    counts = np.arange(int(mean + 7 * np.sqrt(mean) + 6))
    return np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
