"""The Drude-Lorentz metal that gives a particle the same main peak as a real one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import EV
from qpcm_chem.material.dielectric import drude_lorentz
from qpcm_chem.material.peaks import Peak, find_peak
from qpcm_chem.plasmon.kernel import split_medium
from qpcm_chem.plasmon.structure import ModalResponse

_KEYS = ("plasma_ev", "resonance_ev", "damping_ev")


def _absorption(response: ModalResponse) -> Callable[[Reals], Reals]:
    """Im α_iso of the bare particle against energy in eV."""
    return lambda energies: response.kernel(energies * EV).imag @ _weights(response)


def _weights(response: ModalResponse) -> Reals:
    return (response.dipoles**2).sum(axis=1) / 3


def tune(response: ModalResponse, low: float, high: float) -> dict[str, float]:
    """Match the position, width and height of the highest peak between `low` and `high` eV."""
    target = find_peak(_absorption(response), low, high)
    if target is None or np.isnan(target.width):
        raise InputError(
            "the spectrum holds no whole peak to tune Drude-Lorentz to. Widen it, or give "
            "drude_lorentz in a [compare] table."
        )
    window = max(target.position - 3 * target.width, 1e-3), target.position + 3 * target.width

    def misfit(x: Reals) -> Reals:
        material = drude_lorentz(*np.sqrt(x))
        peak = find_peak(
            _absorption(replace(response, metal=material)), *window, near=target.position
        )
        if peak is None:
            return np.full(3, 1e3)
        # Where all three cannot be met, the position goes first.
        moved = 100 * (peak.position - target.position) / target.width
        return np.nan_to_num(
            [moved, np.log(peak.width / target.width), np.log(peak.height / target.height)], nan=3
        )

    bounds = [1e-6, 0, 1e-10], 1e6
    found = least_squares(
        misfit,
        np.clip(_single_mode_guess(response, target), *bounds),
        bounds=bounds,
        x_scale="jac",
        diff_step=1e-5,
    )
    if np.abs(found.fun).max() > 0.03:
        _, wider, higher = np.expm1(found.fun.clip(max=5))
        warn(
            f"No Drude-Lorentz metal matches the main peak fully: the closest is {wider:+.0%} in "
            f"width and {higher:+.0%} in height. Give your own in a [compare] table."
        )
    return dict(zip(_KEYS, np.sqrt(found.x).tolist(), strict=True))


def _single_mode_guess(response: ModalResponse, peak: Peak) -> Reals:
    """The squares of the parameters, if one mode made the whole peak."""
    ell, medium, weights = response.modes.ell, response.structure.medium, _weights(response)
    shares = response.kernel(np.array([peak.position * EV]))[0].imag * weights
    main = shares.argmax()
    _, strength, shifted = (x[main] for x in split_medium(ell, medium))
    amplitude = shares[main] * peak.width * peak.position / (weights[main] * strength)
    amplitude = min(amplitude, 0.99 * peak.position**2 / (1 + shifted))
    return np.array([2 * amplitude, peak.position**2 - (1 + shifted) * amplitude, peak.width**2])
