"""What a pole fit minimises, as residuals and their derivatives.

The unknowns are each pole's position, its width over its position, and its strength A/ω_p². The
first two are bounded, on a log scale.
"""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.material.counter_rotating import ELL_RANGE, imaginary_axis
from qpcm_chem.material.poles import Poles

_POINTS = 240, 1500  # the fewest and the most
_RWA_POINTS = 40
_RWA_ELLS = np.array([0.0, -0.35, -0.6, -0.78, -0.9])
_WIDEST = 1.5  # γ/ω_p: well short of critical damping, where the quanta's residues diverge

# Weights, beside the relative rms error in f.
_LOSS = 0.06  # the relative error in Im f, which sets every width however small it is
_FELT = 0.15  # the error in the modes' own response, over its peak
_RWA = 15.0  # the relative error in the RWA's decay rates, to the power 1.5
_RIDGE = 3e-4  # against large amplitudes that cancel
_METALLIC = 0.05  # f(0) = 1
_PENALTY = 1.0  # gain, and f(0) > 1


class FitCost:
    def __init__(
        self, f: Callable[[Reals], Complexes], low: float, high: float, rwa_share: float
    ) -> None:
        """`rwa_share` is 1 where the RWA counts in full, and 0 where it does not."""
        self._rwa = _RWA * rwa_share
        points = _points(f, low, high)
        self.omega = np.linspace(low, high, points)
        self.f = f(self.omega)
        self._weights = _weights(self.f)
        # A narrower pole could hide between the points.
        self._narrowest = 2 * (self.omega[1] - low)
        self._floor = np.log([[low / 8], [1e-3]])
        self._span = np.log([[20 * high], [_WIDEST]]) - self._floor
        self._guards = np.geomspace(low / 30, 100 * high, 120)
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
        return bool(len(new))

    def size(self, poles: Poles) -> float:
        return float(np.linalg.norm(self(self.pack(poles))[0]))

    def worst_frequency(self, poles: Poles) -> float:
        misfit = self._weights * _stacked(poles(self.omega) - self.f)
        return float(self.omega[np.hypot(*misfit.reshape(2, -1)).argmax()])

    def linear_in_strengths(self, x: Reals) -> tuple[Reals, Reals]:
        """Matrix and right-hand side for the strengths, at these positions and widths."""
        (residuals, jacobian), count = self(x), len(x) // 3
        matrix = jacobian()[:, -count:]
        return matrix, matrix @ x[-count:] - residuals

    def pack(self, poles: Poles) -> Reals:
        logs = np.log([poles.omega, np.maximum(poles.gamma - self._narrowest, 1e-30) / poles.omega])
        share = np.clip((logs - self._floor) / self._span, 1e-9, 1 - 1e-9)
        return np.append(np.arcsin(2 * share - 1), poles.amplitude / poles.omega**2)

    def unpack(self, x: Reals) -> Poles:
        rows = x.reshape(3, -1)
        omega, ratio = np.exp(self._floor + self._span * (1 + np.sin(rows[:2])) / 2)
        return Poles(omega, self._narrowest + ratio * omega, rows[2] * omega**2)

    def __call__(self, x: Reals) -> tuple[Reals, Callable[[], Reals]]:
        """The residuals, and a function that gives their Jacobian."""
        poles, (*angles, strength) = self.unpack(x), x.reshape(3, -1)
        low, high = self.omega[[0, -1]]
        # Im f falls as ω at zero and as 1/ω³ at infinity; this keeps both ends in view.
        guard_weights = _PENALTY * (1 + low / self._guards + (self._guards / high / 3) ** 3)
        grids = self.omega, self._guards, 1j * self._axis
        window, guarded, axis = (poles.lineshapes(z) * poles.omega**2 for z in grids)
        gain = np.minimum((guarded @ strength).imag, 0)
        on_axis = axis.real @ strength
        screening = 1 / (1 + _RWA_ELLS[:, None] * on_axis)
        rwa = self._rwa_weights * ((on_axis * screening) @ self._integral.T)
        # Large errors count more than in proportion, since the worst one is what a user may meet.
        steeper, rwa_weight = np.sqrt(np.abs(rwa)), self._rwa / np.sqrt(rwa.size)
        excess = strength.sum() - 1
        static = _PENALTY if excess > 0 else _METALLIC
        residuals = np.concatenate(
            [
                self._weights * _stacked(window @ strength - self.f),
                (rwa_weight * rwa * steeper).ravel(),
                _RIDGE * strength,
                [static * excess],
                (guard_weights * gain)[gain < 0],
            ]
        )

        def derivatives(shapes: Complexes, z: Numbers) -> Complexes:
            by_position, by_ratio = strength * self._span * np.cos(angles) / 2
            ratio = (poles.gamma - self._narrowest) / poles.omega
            damping = shapes**2 * (1j * z[:, None] * (ratio / poles.omega))
            moved = (2 * shapes * (1 - shapes) + damping) * by_position
            return np.hstack([moved, damping * by_ratio, shapes])

        def jacobian() -> Reals:
            own = np.eye(len(x))[-len(strength) :]
            slopes = screening[:, :, None] ** 2 * derivatives(axis, grids[2]).real
            chain = rwa_weight * self._rwa_weights * 1.5 * steeper
            active = gain < 0
            return np.vstack(
                [
                    self._weights[:, None] * _stacked(derivatives(window, self.omega)),
                    (chain[:, :, None] * (self._integral @ slopes)).reshape(-1, len(x)),
                    _RIDGE * own,
                    static * own.sum(axis=0),
                    guard_weights[active, None]
                    * derivatives(guarded[active], self._guards[active]).imag,
                ]
            )

        return residuals, jacobian


def _points(f: Callable[[Reals], Complexes], low: float, high: float) -> int:
    """Enough to put four across the tallest peak of Im f."""
    loss = np.abs(f(np.linspace(low, high, 4000)).imag)
    return int(np.clip(4 / np.mean(loss >= loss.max() / 2), *_POINTS))


def _stacked(values: Complexes) -> Reals:
    return np.concatenate([values.real, values.imag])


def _loss(f: Complexes) -> Reals:
    return np.maximum(np.abs(f.imag), 1e-3 * np.abs(f).mean())


def _weights(f: Complexes) -> Reals:
    """For the real parts of the misfit, then the imaginary ones.

    A mode feels f/(1 + ℓf), in which an error in f is divided by (1 + ℓf)².
    """
    passive = f.real + 1j * _loss(f)
    screening = np.abs(1 + np.linspace(*ELL_RANGE, 400)[:, None] * passive)
    peaks = (np.abs(passive) / screening).max(axis=1, keepdims=True)
    felt = _FELT * np.sqrt(np.mean((peaks * screening**2) ** -2.0, axis=0))
    both = np.hypot(1 / np.linalg.norm(f), felt * np.sqrt(10 / len(f)))
    return np.append(both, np.hypot(both, _LOSS / (_loss(f) * np.sqrt(len(f)))))
