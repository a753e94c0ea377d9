"""Fit f(ω) with signed poles that are passive, stable and faithful in the RWA.

Poles are added one at a time, each from several starts. The search only penalises gain, so the
strengths are then solved under the exact constraints.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.material.counter_rotating import rwa_error
from qpcm_chem.material.fit_cost import FitCost, long_rods_resonate
from qpcm_chem.material.passivity import deepest_gains, made_passive
from qpcm_chem.material.poles import Poles

_CHECK_POINTS = 2000
_KEPT = 3  # candidates carried from one number of poles to the next
_FEW = 3  # positive poles that are tried first
_TRIAL_STEPS = 15
_STEPS = 120
_WORTH_A_POLE = 0.99  # of the cost
_ENOUGH_POLES, _TOO_FEW_BELOW = 10, 8  # for f and the RWA together
_LOOSE, _EXACT = 1e-3, 1e-5  # errors in f


def errors_of(
    poles: Poles, f: Callable[[Reals], Complexes], low: float, high: float
) -> tuple[float, float]:
    """Return a fit's relative errors: the rms one in f, and the worst in the RWA's decay rates."""
    omega = np.linspace(low, high, _CHECK_POINTS)
    exact = f(omega)
    error = float(np.linalg.norm(poles(omega) - exact) / np.linalg.norm(exact))
    return error, rwa_error(poles, low, high)


def fit_poles(
    f: Callable[[Reals], Complexes], low: float, high: float, tolerance: float, max_poles: int
) -> Poles:
    """Return the fewest poles that reach the relative rms error `tolerance`, or else the best fit.

    The errors in the RWA and in long rods' peaks must also be within 2 % or 20 times the tolerance.
    """
    with serial_blas():
        simple = _oscillators(f, low, high, tolerance if tolerance > _LOOSE else _EXACT)
        if simple and len(simple.omega) <= max_poles:
            return simple
        # A loose fit, or one with few poles, cannot serve both aims, and f comes first.
        share = min(10.0 ** min(0, (max_poles - _ENOUGH_POLES) / 2), (1e-3 / tolerance) ** 1.5)
        share *= max_poles >= _TOO_FEW_BELOW
        cost, best = FitCost(f, low, high, share), None
        for poles in _candidates(cost, max_poles):
            in_f, in_rates = errors_of(poles, f, low, high)
            worst = max(in_rates, _error_of_long_rods(poles, cost))
            if in_f <= tolerance and (not share or worst <= max(0.02, 20 * tolerance)):
                return poles
            score = cost.size(poles)
            if best is None or score < _WORTH_A_POLE * best[0]:
                best = score, poles
    if best is None:
        raise CalculationError("No passive pole fit was found. Check the data and their range.")
    return best[1]


def _error_of_long_rods(poles: Poles, cost: FitCost) -> float:
    """Return the rms of |Δf| / Im f where long rods resonate, which is their peaks' error."""
    where = long_rods_resonate(cost.f)
    errors = np.abs(poles(cost.omega) - cost.f)[where] / np.abs(cost.f[where].imag).clip(1e-9)
    return float(np.linalg.norm(errors) / np.sqrt(max(where.sum(), 1)))


def _oscillators(
    f: Callable[[Reals], Complexes], low: float, high: float, tolerance: float
) -> Poles | None:
    """Return a fit with a few positive poles if that will do, or else None.

    Only such a metal has a Lindblad model.
    """
    if not _may_have(_FEW, f, low, high, tolerance):
        return None
    for poles in _candidates(FitCost(f, low, high, 0), _FEW):
        if (poles.amplitude > 0).all() and errors_of(poles, f, low, high)[0] <= tolerance:
            return poles
    return None


def _may_have(
    count: int, f: Callable[[Reals], Complexes], low: float, high: float, tolerance: float
) -> bool:
    """Tell whether so few poles might reach the tolerance, which spares a search where none can.

    The Loewner matrix of a sum of `count` poles has the rank 2 × `count`, so its next singular
    value bounds the largest error from below. That error may be ten times the rms one.
    """
    omega = np.linspace(low, high, 24)
    values, inverse = f(omega), 1 / (omega[::2, None] - omega[1::2])
    loewner = (values[::2, None] - values[1::2]) * inverse
    least = np.linalg.svd(loewner, compute_uv=False)[2 * count] / (2 * np.linalg.norm(inverse, 2))
    return bool(least <= 10 * tolerance * np.linalg.norm(values) / np.sqrt(len(values)))


def _candidates(cost: FitCost, max_poles: int) -> Iterator[Poles]:
    """Yield passive fits, with ever more poles."""
    kept = [Poles(np.empty(0), np.empty(0), np.empty(0))]
    for _ in range(max_poles):
        kept = _with_one_more(cost, kept)
        yield from filter(None, (_passive(cost, poles) for poles in kept))


def _with_one_more(cost: FitCost, kept: list[Poles]) -> list[Poles]:
    tried = [_descend(cost, x, _TRIAL_STEPS) for old in kept for x in _starts(cost, old)]
    tried.sort(key=lambda found: found[1])
    distinct = [x for i, (x, size) in enumerate(tried) if not i or size > 1.01 * tried[i - 1][1]]
    found = [_settled(cost, x) for x in distinct[:_KEPT]]
    return sorted(found, key=cost.size)


def _starts(cost: FitCost, old: Poles) -> Iterator[Reals]:
    """Yield starts with one more pole: at the worst misfit, across the window, and beside it."""
    low, high = cost.omega[[0, -1]]
    worst, window = cost.worst_frequency(old), high - low
    for omega, gamma in (
        (worst, window / 30),
        (worst, window / 5),
        (low + window / 2, window / 2),
        (2 * high, high / 4),
        (low / 1.5, low / 3),
        (low / 3, low / 3),
    ):
        rows = np.column_stack([[old.omega, old.gamma, old.amplitude], [omega, gamma, 0]])
        x = cost.pack(Poles(*rows))
        x[-rows.shape[1] :] = np.linalg.lstsq(*cost.linear_in_strengths(x))[0]
        yield x


def _settled(cost: FitCost, x: Reals) -> Poles:
    """Descend from `x` until the fit settles, and return its poles.

    Gain that slips between the guarded frequencies gets a guard of its own.
    """
    for steps in (_STEPS, _STEPS // 4, _STEPS // 4, _STEPS // 4):
        x = _descend(cost, x, steps)[0]
        if not cost.guard(deepest_gains(cost.unpack(x))):
            break
    return cost.unpack(x)


def _passive(cost: FitCost, poles: Poles) -> Poles | None:
    return made_passive(poles, *cost.linear_in_strengths(cost.pack(poles)))


def _descend(cost: FitCost, x: Reals, steps: int) -> tuple[Reals, float]:
    """Minimise the cost from `x`, and return the unknowns and the norm of the residuals.

    The method is Levenberg and Marquardt's, on the normal equations. SciPy's factorises the tall
    Jacobian instead, and needs residuals of a fixed number.
    """
    residuals, jacobian = cost(x)
    damping, slow_steps = 1e-3, 0
    for _ in range(steps):
        slopes = jacobian()
        curvature, gradient = slopes.T @ slopes, slopes.T @ residuals
        diagonal = curvature.diagonal()
        middle = np.sort(diagonal)[[(len(x) - 1) // 2, len(x) // 2]]  # np.median takes far longer
        scale = np.diag(diagonal + 1e-3 * middle.sum() / 2)
        for _ in range(12):
            trial = x - np.linalg.solve(curvature + damping * scale, gradient)
            new_residuals, jacobian = cost(trial)
            if (ratio := (new_residuals @ new_residuals) / (residuals @ residuals)) < 1:
                break
            damping *= 4
        else:
            break
        x, residuals, damping = trial, new_residuals, max(damping / 5, 1e-12)
        slow_steps = slow_steps + 1 if ratio > 1 - 1e-4 else 0
        if slow_steps > 3:
            break
    return x, float(np.linalg.norm(residuals))
