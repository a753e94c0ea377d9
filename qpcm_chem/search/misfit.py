"""The squared misfit to a measurement, and how much of it is the model's own error.

A residual has two parts. What neighbouring points share is the model's error, and the rest is
noise. A fit hides whatever part of the model's error its keys can imitate, and that part is taken
to be as large as the one that is left to see.

The keys imitate a misplaced plasmon or a wrong damping almost wholly, so those two errors are also
given the sizes that they have against real samples. They fade out where the residual is only
noise, as that of another program's spectrum is.
"""

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy.linalg import orth
from scipy.optimize import least_squares

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.observables.spectrum.columns import is_free
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.sample import artefacts
from qpcm_chem.sample.concentration import per_ml, volume_fraction
from qpcm_chem.sample.measurement import Measurement, baseline_width, stated_unit
from qpcm_chem.sample.peaks import FEWEST
from qpcm_chem.search.curves import computed_at, curves_of, measured_points
from qpcm_chem.search.kriging import Kriging
from qpcm_chem.search.landscape import Penalty, Solves

_SOLVER_ERROR = 1e-3  # of a spectrum's peak
SHIFT_ERROR_EV, WIDTH_ERROR = 0.045, 0.1  # of a plasmon, from docs/experiment.md
_MOST_LEFT_OUT = 0.1  # of the peak, beyond which a fit says nothing
_DEVIATIONS = 2  # of the noise
_RIVAL = 9.0  # allowances, by which a further optimum may be worse
_DRAWS = 4  # of the interpolation's error


class Misfit:
    """The measurement's spikes and edges are found against the `earlier` best trial's curve."""

    def __init__(self, measurement: Measurement, solves: Solves, earlier: Reals | None) -> None:
        self.solves, self._measurement = solves, measurement
        self._keys = len(solves.space.variables)
        self.known_errors = 0.0  # the share of them that a trial's last two coordinates span
        self._unit = stated_unit(measurement, is_free=is_free(solves.results[0].spectrum))
        with collect_warnings():  # which the best job's own run raises
            self._x, measured = measured_points(measurement, solves.results[0])
            self._curves = curves_of(self._x, measurement, solves.results)
            self.kriging = Kriging.fitted(
                solves.nodes, self._curves.smooth_parts, self._curves.roughness
            )
            self._prepare(
                measured, self._likest(measured) if earlier is None else self._curve(earlier)
            )
        # The latest solves lie where the search now is, so their surprises say most.
        latest = self.kriging.whitening[len(solves.nodes) // 2 :]
        mixing = np.random.default_rng(0).choice([-1, 1], (_DRAWS, len(latest)))
        draws = mixing @ latest / np.sqrt(len(latest))
        self._draws = draws - draws.mean(axis=1, keepdims=True)

    @property
    def derived(self) -> dict[str, Callable[[Reals], float]]:
        if not self._measurement.path_cm:
            return {}
        has_metal = self.solves.results[0].spectrum.metal_volume_nm3
        return {"particles_per_ml": self._per_ml} | (
            {"volume_fraction": self._volume_fraction} if has_metal else {}
        )

    def cost(self, trial: Reals) -> float:
        return self._cost(self._curve(trial))

    def cost_of(self, result: ResultRecord) -> float:
        return self._cost(computed_at(self._x, self._measurement, result))

    def shown(self, cost: float) -> float:
        return float(np.sqrt(cost))

    def doubt(self, trial: Reals) -> float:
        nodes, shares = self.solves.space.members(trial[: self._keys])
        matrix, errors = self.kriging.at(nodes)
        each = [matrix, *(matrix + np.outer(errors, x) for x in self._draws)]
        cost, *others = (
            self._cost(self._curves.mean(x, shares, self._errors(trial))) for x in each
        )
        return float(np.sqrt(np.mean((np.array(others) - cost) ** 2)))

    def bias(self, best: Reals) -> float:
        return max(self._unexplained(best) - _SOLVER_ERROR**2, 0.0)

    def with_known_errors(self, best: Reals) -> "Misfit | None":
        seen = np.sqrt(self._unexplained(best))
        return self.as_of_real_sample(min(seen / _SOLVER_ERROR - 1, 1.0))

    def as_of_real_sample(self, share: float = 1.0) -> "Misfit | None":
        """Return the misfit in which plasmons may shift and widen by this share of their errors."""
        if not self._curves.is_resonant or share <= 0:
            return None
        loose = copy(self)
        loose.known_errors = share
        return loose

    def allowance(self, best: Reals) -> float:
        nearest = ((self.solves.nodes - self.solves.space.typical(best)) ** 2).sum(axis=1).argmin()
        left_out = self.solves.results[nearest].spectrum.retardation_error or 0
        if left_out > _MOST_LEFT_OUT:
            raise InputError(
                "At sizes that fit the measurement, the retardation that is left out changes the "
                f"spectrum by over {_MOST_LEFT_OUT:.0%}. Set retardation = true under [model], or "
                "keep the bounds to smaller particles."
            )
        return self._unexplained(best) + max(_SOLVER_ERROR, left_out) ** 2

    def is_worth_naming(self, cost: float, least: float, allowance: float) -> bool:
        # Beyond twice the least misfit lie the optima of curves that miss the peak altogether.
        return cost < least + allowance or cost < min(least + _RIVAL * allowance, 4 * least)

    def descend(self, start: Reals, unit: float, penalty: Penalty | None = None) -> Reals:
        def residuals(shifted: Reals) -> Reals:
            trial = shifted - 1  # since SciPy's steps are relative
            possible = self.solves.can_try(trial)
            own = self._residual(self._curve(trial)) if possible else 2 * self._signal
            return np.append(own / np.sqrt(unit), [] if penalty is None else penalty(trial))

        found = least_squares(
            residuals, start + 1, bounds=(1, 2), diff_step=2e-5, xtol=1e-6,
            ftol=1e-6, max_nfev=60,
        ).x - 1  # fmt: skip
        return np.asarray(found if self.solves.can_try(found) else start)

    def scale_error(self, allowance: float) -> float:
        """Return the share by which the allowance lets the scale alone be off."""
        return float(np.sqrt(allowance) / np.linalg.norm(self._signal))

    def fitted(self, result: ResultRecord) -> Columns:
        """Return the measured points, and a run's curve as it is fitted, in the file's unit."""
        residual = self._residual(computed_at(self._x, self._measurement, result)) * self._norm
        x, is_in_nm = self._x[self._passed], self._measurement.curve.is_per_wavelength
        axis = {"wavelength_nm": EV_TIMES_NM / x} if is_in_nm else {"energy_ev": x}
        axis = {"shift_per_cm": x} if self._measurement.quantity == "raman" else axis
        return axis | {"measured": self._y, "fitted": self._y - residual, "residual": residual}

    def _prepare(self, measured: Reals, ours: Reals) -> None:
        """Keep the measurement without its artefacts, and the curves that a background can be."""
        x, self._passed = self._x, np.ones(len(self._x), dtype=bool)
        if self._measurement.quantity != "raman":
            passed = artefacts.passed_by_filter(x, measured, ours)
            self._passed = passed if passed.sum() >= FEWEST else self._passed
        x, ours = x[self._passed], ours[self._passed]
        self._y = artefacts.without_spikes(x, measured[self._passed], ours, str)
        width = baseline_width(self._measurement, x, ours)
        self._background = np.empty((len(x), 0))
        if width is not None:
            self._background = orth(artefacts.background_basis(x, width))
        if (peak := self._y.max() if width is None else np.ptp(self._y)) <= 0:
            raise InputError(f"{self._measurement.file} has no signal where it is compared.")
        self._norm = peak * np.sqrt(len(x))
        self._signal = self._above_background(self._y) / self._norm

    def _unexplained(self, best: Reals) -> float:
        """Return the squares of the residual's smooth part, and of what its noise may move."""
        residual = self._residual(self._curve(best))
        steps = range(1, min(2 + len(residual) // 100, 6))
        smooth = max(float(np.mean([residual[n:] @ residual[:-n] for n in steps])), 0.0)
        return smooth + _DEVIATIONS**2 * (float(residual @ residual) - smooth) / len(residual)

    def _errors(self, trial: Reals) -> Reals:
        """Return how far a trial moves the plasmons in eV, and by what share it widens them."""
        shares = self.known_errors * (2 * trial[self._keys :] - 1)
        return shares * [SHIFT_ERROR_EV, WIDTH_ERROR] if len(shares) else np.zeros(2)

    def _likest(self, measured: Reals) -> Reals:
        curves = [computed_at(self._x, self._measurement, x) for x in self.solves.results]
        return max(curves, key=lambda x: x @ measured / (np.linalg.norm(x) + 1e-300))

    def _curve(self, trial: Reals) -> Reals:
        nodes, shares = self.solves.space.members(trial[: self._keys])
        return self._curves.mean(self.kriging.at(nodes)[0], shares, self._errors(trial))

    def _above_background(self, curve: Reals) -> Reals:
        return curve - self._background @ (self._background.T @ curve)

    def _scale(self, ours: Reals) -> float:
        """Return the best factor from our curve to the signal, or that of the file's unit."""
        if self._unit:
            return 1 / (self._unit * self._norm)
        return max(float(ours @ self._signal / (ours @ ours + 1e-300)), 0.0)

    def _residual(self, curve: Reals) -> Reals:
        """Return the measurement less a curve, so scaled that its norm is the misfit."""
        ours = self._above_background(curve[self._passed])
        return self._signal - self._scale(ours) * ours

    def _cost(self, curve: Reals) -> float:
        return float(np.sum(self._residual(curve) ** 2))

    def _per_ml(self, trial: Reals) -> float:
        """Return the number that gives equal areas, as a plain run does."""
        assert self._measurement.path_cm
        x, ours = self._x[self._passed], self._curve(trial)[self._passed]
        rest = self._y - self._scale(self._above_background(ours)) * self._norm * ours
        measured = self._y - (rest - self._above_background(rest))
        areas = np.abs(np.trapezoid([ours, measured], x))
        return per_ml(areas[0] / areas[1], self._measurement.path_cm)

    def _volume_fraction(self, trial: Reals) -> float:
        nodes, shares = self.solves.space.members(trial[: self._keys])
        logs = np.log([x.spectrum.metal_volume_nm3 or 0 for x in self.solves.results])
        return volume_fraction(
            self._per_ml(trial), float(shares @ np.exp(self.kriging.at(nodes)[0] @ logs))
        )
