"""Making a set of signed poles passive and stable.

If Im f ≥ 0 for all ω > 0, then in the upper half plane f is real only on the imaginary axis,
where 0 < f ≤ f(0). With f(0) ≤ 1 as well, 1 + ℓf has no zero there for any |ℓ| < 1: no mode
of any particle grows. Both conditions are linear in the strengths A/ω_p².
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from qpcm_chem.base.arrays import Reals
from qpcm_chem.material.poles import Poles

MARGIN = 1e-4  # Im f must exceed this share of its terms, which covers what lies between probes


def deepest_gains(poles: Poles) -> Reals:
    """Return the frequencies at which Im f has a negative minimum."""
    omega = poles.probe_frequencies()
    loss = poles(omega).imag
    return omega[1:-1][(loss[1:-1] < 0) & (loss[1:-1] < loss[:-2]) & (loss[1:-1] <= loss[2:])]


def made_passive(poles: Poles, matrix: Reals, target: Reals) -> Poles | None:
    """Return the poles with the strengths x that fit best while Im f > 0 and f(0) < 1.

    The strengths minimise |matrix x − target|, and the poles are rounded as they will be printed.
    The result is None if no strengths will do.
    """
    loss = poles.lineshapes(poles.probe_frequencies()).imag * poles.omega**2
    loss /= loss.sum(axis=1, keepdims=True)
    margins = loss * (1 - MARGIN * np.sign(poles.amplitude))
    constraints = np.vstack([margins, -np.ones(len(poles.omega))])
    bounds = np.append(np.zeros(len(loss)), -(1 - 1e-6))
    strength = least_squares_above(matrix, target, constraints, bounds)
    if strength is None:
        return None
    rows = replace(poles, amplitude=strength * poles.omega**2).to_ev()[np.argsort(poles.omega)]
    rows = np.array([[float(f"{value:.10g}") for value in row] for row in rows])
    passive = (loss @ strength >= MARGIN / 3 * (loss @ np.abs(strength))).all()
    stable = (rows[:, 2] / rows[:, 0] ** 2).sum() < 1
    needed = np.abs(rows[:, 2]) > 1e-12
    return Poles.from_ev(rows[needed]) if passive and stable and needed.any() else None


def least_squares_above(matrix: Reals, target: Reals, g: Reals, h: Reals) -> Reals | None:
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
