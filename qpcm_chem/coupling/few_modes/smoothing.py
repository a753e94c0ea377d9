"""A causal metal in the place of measured data, which break the Kramers-Kronig relations.

No passive modes can follow such data. The pole fit of the paper's quanta is causal, but spans the
whole optical range, and can lie three times as far from the data as this fit of one window does.
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.coupling.few_modes.fitting import fit_modes
from qpcm_chem.coupling.few_modes.modes import Target
from qpcm_chem.material.dielectric import Dielectric

_POLES, _TOLERANCE = 5, 0.01


def is_measured_metal(material: Dielectric) -> bool:
    return material.poles is None and not material.is_constant and material.is_metal


def smoothed(metal: Dielectric, of_modes: Target) -> Dielectric:
    """Return the metal with a few passive poles in the modes' window. Errors count over Im f."""
    omega = of_modes.omega
    f = metal.f(omega)[:, None, None]
    losses = np.maximum(f.imag, 1e-4 * np.abs(f))
    poles = fit_modes(Target(omega, f, losses, losses, of_modes.emphasis), _TOLERANCE, _POLES)

    def epsilon(at: Reals) -> Complexes:
        fitted = poles.sigma(at)[:, 0, 0]
        inside = np.isclose(at, np.clip(at, omega[0], omega[-1]))
        return np.where(inside, (1 + fitted) / (1 - fitted), metal.model(at))

    return replace(metal, model=epsilon)
