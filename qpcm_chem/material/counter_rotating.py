"""What the rotating-wave approximation drops from a mode's loss, for a given set of poles.

A mode responds as g = f/(1 + ℓf). The RWA keeps the poles of g with Re d > 0, and drops g⁻, the
sum over the others. A Cauchy integral along the imaginary axis, where g is real, parts the two:

    Im g⁻(ω) = (1/2π) ∫ g(iy) y / (ω² + y²) dy

The RWA's decay rate into that mode is then wrong by the share Im g⁻ / Im g. It depends on the poles
outside the window too, so fits that agree in f can differ a hundredfold here.
"""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.material.poles import Poles

# From a flat face to a 3:1 rod in water, since a medium acts as a lower ℓ.
ELL_RANGE = (-0.9, 0.0)


def imaginary_axis(omega: Reals, step: float) -> tuple[Reals, Reals]:
    """Return nodes y, and the matrix that takes g(iy) to Im g⁻(ω).

    The matrix is the trapezoidal rule in log |y|.
    """
    y = np.exp(np.arange(np.log(omega.min() / 100), np.log(omega.max() * 300), step))
    weights = step / (2 * np.pi) * y**2 / (omega[:, None] ** 2 + y**2)
    return np.append(y, -y), np.hstack([weights, -weights])


def rwa_error(poles: Poles, low: float, high: float) -> float:
    """Return the worst relative error of the RWA's decay rate, over the window and `ELL_RANGE`."""
    omega, ell = np.linspace(low, high, 400), np.linspace(*ELL_RANGE, 19)
    y, integral = imaginary_axis(omega, 0.03)
    on_axis, f = poles(1j * y).real[:, None], poles(omega)[:, None]
    dropped = integral @ (on_axis / (1 + ell * on_axis))
    return float(np.abs(dropped / (f / (1 + ell * f)).imag).max())
