"""Fit f(ω) with signed poles that are passive and stable.

If Im f ≥ 0 for all ω > 0, then in the upper half plane f is real only on the imaginary axis,
where 0 < f ≤ f(0). With f(0) ≤ 1 as well, 1 + ℓf has no zero there for any |ℓ| < 1: no mode
of any particle grows. Both conditions are linear in the amplitudes. So the positions and widths
are searched under a penalty, and the amplitudes are then solved under the exact constraints.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares, nnls

from qpcm_chem.checks import Array
from qpcm_chem.errors import CalculationError
from qpcm_chem.machine import serial_blas
from qpcm_chem.material.poles import Poles

_SEARCH_POINTS = 300
_CHECK_POINTS = 2000
_EVALUATIONS = 60
_KEPT = 2  # candidates carried from one number of poles to the next
_RIDGE = 1e-3  # against large amplitudes that cancel
_METALLIC = 0.05  # weight of f(0) = 1
_LOSS = 0.04  # weight of the relative error in Im f, which sets every width however small it is
_PENALTY = 1.0
_MARGIN = 3e-4  # Im f must exceed this share of its terms, which covers what lies between probes


def relative_error(fitted: Array, exact: Array) -> float:
    return float(np.linalg.norm(fitted - exact) / np.linalg.norm(exact))


def fit_poles(
    f: Callable[[Array], Array], low: float, high: float, tolerance: float, max_poles: int
) -> tuple[Poles, float]:
    """The fewest poles that reach the relative rms error `tolerance`, or else the best fit."""
    search, fine = (np.linspace(low, high, count) for count in (_SEARCH_POINTS, _CHECK_POINTS))
    problem, exact = _Search(search, f(search)), f(fine)
    best: tuple[Poles, float] | None = None
    kept = [Poles(np.empty(0), np.empty(0), np.empty(0))]
    with serial_blas():
        for _ in range(max_poles):
            tried = [problem.refine(start) for old in kept for start in problem.additions(old)]
            tried.sort(key=lambda found: found[1])
            distinct = [
                p for i, (p, cost) in enumerate(tried) if i == 0 or cost > 1.02 * tried[i - 1][1]
            ]
            kept = [problem.refine(poles, 3)[0] for poles in distinct[:_KEPT]]
            for poles in filter(None, (_constrained(p, fine, exact) for p in kept)):
                error = relative_error(poles(fine), exact)
                if best is None or error < best[1]:
                    best = poles, error
            if best is not None and best[1] <= tolerance:
                break
    if best is None:
        raise CalculationError("No passive pole fit was found. Check the data and their range.")
    return best


class _Search:
    """Least squares over (position, width, A/ω_p²), the first two bounded on a log scale."""

    def __init__(self, omega: Array, f: Array) -> None:
        self.omega, self.f, self.weights = omega, f, _weights(f)
        low, high = omega[0], omega[-1]
        self.floor = np.log([[low / 5], [2 * (omega[1] - low)]])
        self.span = np.log([[20 * high], [20 * high]]) - self.floor
        self.guards = np.geomspace(low / 30, 100 * high, 150)
        # Im f falls as ω at zero and as 1/ω³ at infinity; this keeps both ends in view.
        self.guard_weights = _PENALTY * (1 + low / self.guards + (self.guards / high / 3) ** 3)
        self.grid = np.concatenate([omega, self.guards])[:, None]

    def additions(self, old: Poles) -> Iterator[Poles]:
        """Starting points with one more pole: at the worst misfit, and outside the window."""
        low, high = self.omega[0], self.omega[-1]
        worst = self.omega[np.abs(self.f - old(self.omega)).argmax()]
        window = high - low
        for omega, gamma in (
            (worst, window / 30),
            (worst, window / 5),
            (low + window / 2, window),
            (2 * high, high / 4),
        ):
            poles = Poles(np.append(old.omega, omega), np.append(old.gamma, gamma), np.empty(0))
            strengths = np.linalg.lstsq(*_linear_problem(poles, self.omega, self.f))[0]
            yield replace(poles, amplitude=strengths * poles.omega**2)

    def refine(self, start: Poles, effort: int = 1) -> tuple[Poles, float]:
        share = np.clip((np.log([start.omega, start.gamma]) - self.floor) / self.span, 1e-3, 0.999)
        x = np.append(np.arcsin(2 * share - 1), start.amplitude / start.omega**2)
        found = least_squares(
            self._residuals, x, self._jacobian, method="lm", x_scale=1.0, ftol=1e-5,
            max_nfev=effort * _EVALUATIONS,
        )  # fmt: skip
        omega, gamma, strength = self._unpack(found.x)
        return Poles(omega, gamma, strength * omega**2), float(found.cost)

    def _unpack(self, x: Array) -> tuple[Array, Array, Array]:
        rows = x.reshape(3, -1)
        omega, gamma = np.exp(self.floor + self.span * (1 + np.sin(rows[:2])) / 2)
        return omega, gamma, rows[2]

    def _shapes(self, omega: Array, gamma: Array) -> Array:
        return omega**2 / (omega**2 - self.grid**2 - 1j * gamma * self.grid)

    def _residuals(self, x: Array) -> Array:
        omega, gamma, strength = self._unpack(x)
        model, guarded = np.split(self._shapes(omega, gamma) @ strength, [len(self.f)])
        misfit, excess = self.weights * _stacked(model - self.f), strength.sum() - 1
        gain = self.guard_weights * np.minimum(guarded.imag, 0)
        static = excess * (_PENALTY if excess > 0 else _METALLIC)
        return np.concatenate([misfit, gain, _RIDGE * strength, [static]])

    def _jacobian(self, x: Array) -> Array:
        omega, gamma, strength = self._unpack(x)
        shapes = self._shapes(omega, gamma)
        chain = strength * self.span * np.cos(x.reshape(3, -1)[:2]) / 2
        by_omega = 2 * shapes * (1 - shapes) * chain[0]
        by_gamma = 1j * self.grid * shapes**2 * (gamma / omega**2 * chain[1])
        model, guarded = np.split(np.hstack([by_omega, by_gamma, shapes]), [len(self.f)])
        active = self.guard_weights * ((shapes[len(self.f) :] @ strength).imag < 0)
        own = np.eye(len(x))[-len(strength) :]
        static = own.sum(axis=0) * (_PENALTY if strength.sum() > 1 else _METALLIC)
        misfit = self.weights[:, None] * _stacked(model)
        return np.vstack([misfit, active[:, None] * guarded.imag, _RIDGE * own, static])


def _stacked(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def _weights(f: Array) -> Array:
    """For the real parts of the misfit, then the imaginary ones."""
    plain = np.full(len(f), 1 / np.linalg.norm(f))
    loss = np.maximum(np.abs(f.imag), 3e-3 * np.abs(f).mean())
    return np.append(plain, np.hypot(plain, _LOSS / (loss * np.sqrt(len(f)))))


def _linear_problem(poles: Poles, omega: Array, f: Array) -> tuple[Array, Array]:
    """Matrix and right-hand side for the strengths A/ω_p², at fixed positions and widths."""
    weights, count = _weights(f), len(poles.omega)
    shapes = weights[:, None] * _stacked(poles.lineshapes(omega) * poles.omega**2)
    matrix = np.vstack([shapes, _RIDGE * np.eye(count), [_METALLIC] * count])
    return matrix, np.concatenate([weights * _stacked(f), np.zeros(count), [_METALLIC]])


def _constrained(poles: Poles, omega: Array, f: Array) -> Poles | None:
    """The best amplitudes with Im f > 0 and f(0) < 1, rounded as they will be printed."""
    matrix, target = _linear_problem(poles, omega, f)
    loss = poles.lineshapes(poles.probe_frequencies()).imag * poles.omega**2
    loss /= loss.sum(axis=1, keepdims=True)
    margins = loss * (1 - _MARGIN * np.sign(poles.amplitude))
    constraints = np.vstack([margins, -np.ones(len(poles.omega))])
    bounds = np.append(np.zeros(len(loss)), -(1 - 1e-6))
    strength = _least_squares_above(matrix, target, constraints, bounds)
    if strength is None:
        return None
    rows = replace(poles, amplitude=strength * poles.omega**2).to_ev()[np.argsort(poles.omega)]
    rows = np.array([[float(f"{value:.10g}") for value in row] for row in rows])
    passive = (loss @ strength >= _MARGIN / 3 * (loss @ np.abs(strength))).all()
    stable = (rows[:, 2] / rows[:, 0] ** 2).sum() < 1
    needed = np.abs(rows[:, 2]) > 1e-12
    return Poles.from_ev(rows[needed]) if passive and stable and needed.any() else None


def _least_squares_above(matrix: Array, target: Array, g: Array, h: Array) -> Array | None:
    """Minimise |matrix x − target| with g x ≥ h (Lawson and Hanson, chapter 23)."""
    q, r = np.linalg.qr(matrix)
    free = solve_triangular(r, q.T @ target)
    dual = np.vstack([solve_triangular(r, g.T, trans="T"), h - g @ free])
    dual /= np.linalg.norm(dual, axis=0)
    unit = np.eye(len(dual))[-1]
    try:
        residual = dual @ nnls(dual, unit)[0] - unit
    except RuntimeError:
        return None
    return (
        free - solve_triangular(r, residual[:-1] / residual[-1]) if residual[-1] < -1e-12 else None
    )
