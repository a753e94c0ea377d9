"""The Drude-Lorentz metal that gives a particle the same main peak as a real one."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.system import System
from qpcm_chem.material.dielectric import Dielectric, drude_lorentz, several
from qpcm_chem.material.peaks import Peak, find_peak
from qpcm_chem.observables.spectrum.columns import isotropic
from qpcm_chem.plasmon import Light, Response, bare_areas, follows_from_alpha, split_medium

_KEYS = ("plasma_ev", "resonance_ev", "damping_ev")
_NO_PEAK = 1e3  # as a misfit


def tune(
    system: System, main: Dielectric, light: Light | None, low: float, high: float
) -> dict[str, float]:
    """Match the position, width and height of the highest peak between `low` and `high` eV.

    The peak is that of Im α, or of the extinction if there is retardation, a given light or
    more than the metal `main`.
    """
    from scipy.interpolate import CubicSpline
    from scipy.optimize import least_squares

    response, is_plain = system.response.bare, system.structure.scene.is_plain
    plain, is_quick = (
        is_plain and follows_from_alpha(response, light),
        is_plain and response.is_diagonal,
    )
    place = next(n for n, part in enumerate(system.structure.materials.parts) if part.equals(main))
    parts = response.materials.parts

    def curve(
        metal: Dielectric, ends: tuple[float, float], samples: int
    ) -> Callable[[Reals], Reals]:
        other = response.of_materials(several((*parts[:place], metal, *parts[place + 1 :])))

        def signal(energies: Reals) -> Reals:
            omega = energies * EV
            return isotropic(other(omega)).imag if plain else bare_areas(other, omega, light)[:, 2]

        energies = np.linspace(*ends, samples)
        return signal if is_quick else CubicSpline(energies, signal(energies))

    target = find_peak(curve(parts[place], (low, high), 400), low, high)
    if target is None or np.isnan(target.width):
        raise InputError(
            "the spectrum holds no whole peak to tune Drude-Lorentz to. Widen it, or give "
            "drude_lorentz in a [compare] table."
        )
    window = max(target.position - 3 * target.width, 1e-3), target.position + 3 * target.width

    if not is_quick:  # stay where the response is known, and the target's width was measured
        window = (
            max(low, target.position - 1.2 * target.width),
            min(high, target.position + 1.2 * target.width),
        )

    def misfit(x: Reals) -> Reals:
        peak = find_peak(
            curve(drude_lorentz(*np.sqrt(x)), window, 24), *window, near=target.position
        )
        if peak is None:
            return np.full(3, _NO_PEAK)
        # Where all three cannot be met, the position goes first.
        moved = 100 * (peak.position - target.position) / target.width
        return np.nan_to_num(
            [moved, np.log(peak.width / target.width), np.log(peak.height / target.height)], nan=3
        )

    bounds = [1e-6, 0, 1e-10], 1e6
    if plain and is_quick:
        guesses = [_single_mode_guess(response, target)]
    else:
        guesses = _guesses(parts[place], target)
    guess = min((np.clip(x, *bounds) for x in guesses), key=lambda x: np.linalg.norm(misfit(x)))
    solution = least_squares(
        misfit,
        guess,
        bounds=bounds,
        x_scale="jac",
        diff_step=1e-5,
        max_nfev=None if plain and is_quick else 25,
    )
    if np.abs(solution.fun).min() >= _NO_PEAK:
        raise InputError(
            "no Drude-Lorentz metal was found that peaks where this one does. Give drude_lorentz "
            "in a [compare] table."
        )
    if np.abs(solution.fun).max() > 0.03:
        _, wider, higher = np.expm1(solution.fun.clip(max=5))
        warn(
            "tuning_error",
            "No Drude-Lorentz metal matches the main peak fully: the closest is "
            "{width_error:+.0%} in width and {height_error:+.0%} in height. Give your own in a "
            "[compare] table.",
            width_error=wider,
            height_error=higher,
        )
    return dict(zip(_KEYS, np.sqrt(solution.x).tolist(), strict=True))


def _guesses(metal: Dielectric, peak: Peak) -> list[Reals]:
    """Return the squares of some parameters that give the metal's Re 1/f at the peak.

    The first has its loss and slope too, which interband transitions can make a poor start.
    """
    energies = np.clip(peak.position + peak.width * np.array([-0.2, 0, 0.2]), *metal.range_ev)
    below, inverse, above = 1 / metal.f(energies * EV)
    most = 0.99 * peak.position**2 / max(1 - inverse.real, 1e-3)
    from_slope = min((energies[2] ** 2 - energies[0] ** 2) / max((below - above).real, 1e-3), most)
    pairs = [(from_slope, from_slope * inverse.imag / peak.position)]
    pairs += [(most * share, 0.8 * peak.width) for share in (1, 0.3, 0.1, 0.03)]
    return [
        np.array([2 * amplitude, peak.position**2 - amplitude * (1 - inverse.real), damping**2])
        for amplitude, damping in pairs
    ]


def _single_mode_guess(response: Response, peak: Peak) -> Reals:
    """Return the squares of the parameters that would serve if one mode made the whole peak."""
    network, medium = response.network, response.structure.medium
    ell, weights = network.ell, (network.projections**2).sum(axis=1) / 3
    kernel = network.kernel(response.at(np.array([peak.position * EV])).contrasts.inverse)[0]
    shares = kernel.imag * network.levels * weights
    main = shares.argmax()
    _, strength, shifted = (x[main] for x in split_medium(ell, medium))
    amplitude = shares[main] * peak.width * peak.position / (weights[main] * strength)
    amplitude = min(amplitude, 0.99 * peak.position**2 / (1 + shifted))
    return np.array([2 * amplitude, peak.position**2 - (1 + shifted) * amplitude, peak.width**2])
