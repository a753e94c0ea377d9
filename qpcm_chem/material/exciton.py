"""The resonance of a layer of dye, such as a J-aggregate, and the background under it."""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import EV
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.peaks import highest_peak

_BROADEST = 0.25  # width over energy
_WORST_FIT = 0.5  # of the resonance's part of ε


class Exciton(NamedTuple):
    energy: float
    width: float
    background: float  # ε∞


def exciton_of(material: Dielectric, low: float, high: float) -> Exciton | None:
    """Return the Lorentz oscillator that describes a dye between two frequencies, if one does."""
    if material.is_constant or material.is_conductor:
        return None
    from scipy.optimize import least_squares

    omega = np.linspace(
        max(low, material.range_ev[0] * EV), min(high, material.range_ev[1] * EV), 1000
    )
    f = material.f(omega)
    epsilon = (1 + f) / (1 - f)
    if (peak := highest_peak(omega, epsilon.imag)) is None:
        return None
    top = epsilon.imag.max()
    width = np.ptp(omega) / peak * (epsilon.imag >= top / 2).mean()

    def misses(x: Reals) -> Reals:
        background, strength, resonance, damping = x
        w = omega / peak
        left = background + strength / (resonance**2 - w**2 - 1j * damping * w) - epsilon
        return np.append(left.real, left.imag)

    fit = least_squares(misses, [np.median(epsilon.real), top * width, 1, width])
    background, _, resonance, damping = fit.x.tolist()
    is_poor = np.linalg.norm(fit.fun) > _WORST_FIT * np.linalg.norm(epsilon - background)
    if is_poor or not 0 < damping < _BROADEST:
        return None
    return Exciton(resonance * peak, damping * peak, max(background, 1.0))
