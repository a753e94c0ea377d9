"""What a pole fit minimises, as residuals and their derivatives.

The unknowns are each pole's position, its width over its position, and its strength A/ω_p². The
first two are bounded, on a log scale.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.optimize import nnls

from qpcm_chem.base.arrays import Complexes, Flags, Reals, Scalars
from qpcm_chem.base.units import EV
from qpcm_chem.material.counter_rotating import ELL_RANGE, imaginary_axis
from qpcm_chem.material.dielectric import OPTICAL_RANGE_EV
from qpcm_chem.material.poles import Poles

_POINTS = 240, 1500  # the fewest and the most
_RWA_POINTS = 40
_RWA_ELLS = np.array([0.0, -0.35, -0.6, -0.78, -0.9])
_WIDEST = 1.5  # γ/ω_p: well short of critical damping, where the quanta's residues diverge
_NOISY = 5e-3  # the error in f of the best passive fit with any number of poles

# Weights, beside the relative rms error in f.
_LOSS = 0.06  # the relative error in Im f, which sets every width however small it is
_FELT = 0.15  # the error in the modes' own response, over its peak
_LONG_RODS = 0.03  # the error in Re f over Im f, where a rod longer than 3:1 resonates
_RWA = 15.0  # the relative error in the RWA's decay rates, to the power 1.5
_RIDGE = 3e-4  # against large amplitudes that cancel
_METALLIC = 0.05  # f(0) = 1
_PENALTY = 1.0  # gain, and f(0) > 1


class FitCost:
    def __init__(
        self, f: Callable[[Reals], Complexes], low: float, high: float, rwa_share: float
    ) -> None:
        """Set up the cost of fitting `f` from `low` to `high`.

        `rwa_share` is 1 where the RWA counts in full, and 0 where it does not.
        """
        self._rwa = _RWA * rwa_share
        points = _points(f, low, high)
        self.omega = np.linspace(low, high, points)
        self.f = f(self.omega)
        # In the optical range, following noisy data in the red costs accuracy elsewhere.
        noisy = _least_passive_error(self.omega, self.f) > _NOISY
        dropped = noisy & (self.omega >= 0.999 * OPTICAL_RANGE_EV[0] * EV)
        self._weights = _weights(self.f, _LONG_RODS * ~dropped)
        # A narrower pole could hide between the points.
        self._narrowest = 2 * (self.omega[1] - low)
        self._floor = np.log([[low / 8], [1e-3]])
        self._span = np.log([[20 * high], [_WIDEST]]) - self._floor
        self._guards = np.geomspace(low / 30, 100 * high, 120)
        self._guard_weights = self._weights_at(self._guards)
        self._sampled = np.unique(
            np.append(np.arange(0, points, points // _RWA_POINTS), points - 1)
        )
        self._axis, self._integral = imaginary_axis(self.omega[self._sampled], 0.25)
        # The data's loss stands in for the fit's, which keeps these residuals tame.
        sampled = self.f[self._sampled, None]
        loss = _loss(self.f)[self._sampled, None] / np.abs(1 + _RWA_ELLS * sampled) ** 2
        self._rwa_weights = 1 / loss.T

    def guard(self, omega: Reals) -> bool:
        """Penalise gain at these frequencies too, and say if any of them is new."""
        new = omega[np.abs(np.log(omega[:, None] / self._guards)).min(axis=1) > 2e-3]
        self._guards = np.append(self._guards, new)
        self._guard_weights = self._weights_at(self._guards)
        return bool(len(new))

    def size(self, poles: Poles) -> float:
        return float(np.linalg.norm(self(self.pack(poles))[0]))

    def worst_frequency(self, poles: Poles) -> float:
        misfit = self._weights * _stacked(poles(self.omega) - self.f)
        return float(self.omega[np.hypot(*misfit.reshape(2, -1)).argmax()])

    def linear_in_strengths(self, x: Reals) -> tuple[Reals, Reals]:
        """Return the matrix and right-hand side for the strengths, at x's positions and widths."""
        (residuals, jacobian), count = self(x), len(x) // 3
        matrix = jacobian()[:, -count:]
        return matrix, matrix @ x[-count:] - residuals

    def pack(self, poles: Poles) -> Reals:
        logs = np.log([poles.omega, np.maximum(poles.gamma - self._narrowest, 1e-30) / poles.omega])
        share = np.clip((logs - self._floor) / self._span, 1e-9, 1 - 1e-9)
        return np.append(np.arcsin(2 * share - 1), poles.amplitude / poles.omega**2)

    def unpack(self, x: Reals) -> Poles:
        omega, ratio = self._positions_and_ratios(x)
        return Poles(omega, self._narrowest + ratio * omega, x[-len(omega) :] * omega**2)

    def __call__(self, x: Reals) -> tuple[Reals, Callable[[], Reals]]:
        """Return the residuals, and a function that gives their Jacobian.

        A fit calls this some ten thousand times, so it keeps to real numbers where it can.
        """
        position, ratio = self._positions_and_ratios(x)
        strength, width = x[-len(position) :], self._narrowest / position + ratio
        window = _shapes(self.omega, position, width)
        reduced = self._guards[:, None] / position
        damping = width * reduced
        guarded = damping / ((1 - reduced**2) ** 2 + damping**2)  # Im of each shape
        on_axis = self._axis[:, None] / position
        axis = 1 / (1 + on_axis * (on_axis + width))  # which is real there
        gain, f_axis = guarded @ strength, axis @ strength
        active = np.flatnonzero(gain < 0)
        screening = 1 / (1 + _RWA_ELLS[:, None] * f_axis)
        rwa = self._rwa_weights * ((f_axis * screening) @ self._integral.T)
        # Large errors count more than in proportion, since the worst one is what a user may meet.
        steeper = np.sqrt(np.abs(rwa)) * (self._rwa / np.sqrt(rwa.size))
        excess = strength.sum() - 1
        static = _PENALTY if excess > 0 else _METALLIC
        residuals = np.concatenate(
            [
                self._weights * _stacked(window @ strength - self.f),
                (rwa * steeper).ravel(),
                _RIDGE * strength,
                [static * excess],
                self._guard_weights[active] * gain[active],
            ]
        )

        def jacobian() -> Reals:
            by_position, by_ratio = strength * self._span * np.cos(x.reshape(3, -1)[:2]) / 2

            def derivatives(shapes: Scalars, iz: Scalars) -> Scalars:
                damped = shapes * shapes * (iz[:, None] * (ratio / position))
                moved = (2 * shapes * (1 - shapes) + damped) * by_position
                return cast(Scalars, np.concatenate([moved, damped * by_ratio, shapes], axis=1))

            own, guards = np.eye(len(x))[-len(strength) :], self._guards[active]
            slopes = screening[:, :, None] ** 2 * derivatives(axis, -self._axis)
            chain = self._rwa_weights * 1.5 * steeper
            at_guards = derivatives(_shapes(guards, position, width), 1j * guards).imag
            return np.concatenate(
                [
                    self._weights[:, None] * _stacked(derivatives(window, 1j * self.omega)),
                    (chain[:, :, None] * (self._integral @ slopes)).reshape(-1, len(x)),
                    _RIDGE * own,
                    static * own.sum(axis=0, keepdims=True),
                    self._guard_weights[active, None] * at_guards,
                ]
            )

        return residuals, jacobian

    def _positions_and_ratios(self, x: Reals) -> Reals:
        found: Reals = np.exp(self._floor + self._span * (1 + np.sin(x.reshape(3, -1)[:2])) / 2)
        return found

    def _weights_at(self, guards: Reals) -> Reals:
        """Return the weights of the penalty on gain at the guarded frequencies.

        Im f falls as ω at zero and as 1/ω³ at infinity; the weights keep both ends in view.
        """
        low, high = self.omega[[0, -1]]
        return _PENALTY * (1 + low / guards + (guards / high / 3) ** 3)


def _shapes(omega: Reals, position: Reals, width: Reals) -> Complexes:
    """Return each pole's ω_p² / (ω_p² − ω² − iγω), where `width` is γ/ω_p."""
    reduced = omega[:, None] / position
    detuning, damping = 1 - reduced**2, width * reduced
    size = detuning**2 + damping**2
    shapes = np.empty(size.shape, dtype=complex)
    shapes.real, shapes.imag = detuning / size, damping / size
    return shapes


def _points(f: Callable[[Reals], Complexes], low: float, high: float) -> int:
    """Return how many frequencies it takes to put four across the tallest peak of Im f."""
    loss = np.abs(f(np.linspace(low, high, 4000)).imag)
    return int(np.clip(4 / np.mean(loss >= loss.max() / 2), *_POINTS))


def _least_passive_error(omega: Reals, f: Complexes) -> float:
    """Return the relative error of a fit with over a hundred narrow poles, none negative."""
    step = len(omega) // _POINTS[0]
    omega, f = omega[::step], f[::step]
    outside = np.append(
        omega[0] * np.geomspace(0.1, 0.98, 10), omega[-1] * np.geomspace(1.02, 20, 20)
    )
    position = np.append(omega[::2], outside)
    shapes = _shapes(omega, position, 4 * (omega[1] - omega[0]) / position)
    return float(nnls(_stacked(shapes), _stacked(f), maxiter=10_000)[1] / np.linalg.norm(f))


def _stacked(values: Complexes) -> Reals:
    return np.concatenate([values.real, values.imag])


def _loss(f: Complexes) -> Reals:
    return np.maximum(np.abs(f.imag), 1e-3 * np.abs(f).mean())


def _weights(f: Complexes, rod_weight: Reals) -> Reals:
    """Return the weights for the real parts of the misfit, and then for the imaginary ones.

    A mode feels f/(1 + ℓf), in which an error in f is divided by (1 + ℓf)². In the infrared f is
    near 1, and a long rod's peak moves by its own width if Re f is off by as little as Im f.
    """
    loss = _loss(f)
    passive = f.real + 1j * loss
    screening = np.abs(1 + np.linspace(*ELL_RANGE, 400)[:, None] * passive)
    peaks = (np.abs(passive) / screening).max(axis=1, keepdims=True)
    felt = _FELT * np.sqrt(np.mean((peaks * screening**2) ** -2.0, axis=0))
    both = np.hypot(1 / np.linalg.norm(f), felt * np.sqrt(10 / len(f)))
    relative = 1 / (loss * np.sqrt(len(f)))
    real = np.hypot(both, rod_weight * relative * long_rods_resonate(f))
    return np.append(real, np.hypot(both, _LOSS * relative))


def long_rods_resonate(f: Complexes) -> Flags:
    """Flag the values of f at which a mode below `ELL_RANGE` has a sharp peak."""
    return (f.real > 1) & (f.real < -1 / ELL_RANGE[0]) & (np.abs(f.imag) < 0.3 * (f.real - 1))
