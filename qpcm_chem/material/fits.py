"""A material's pole fit, with what it costs in accuracy. Fits are cached by content."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.archive import digest, read_archive, write_archive
from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError, log, warn
from qpcm_chem.base.files import cache_folder
from qpcm_chem.base.units import EV
from qpcm_chem.base.version import __version__
from qpcm_chem.material.dielectric import Constant, Dielectric
from qpcm_chem.material.peaks import find_peak
from qpcm_chem.material.poles import Poles

_KIND, _FORMAT_VERSION = "fit", 1
_FAITHFUL = 0.25  # in the RWA's decay rates
_SPHERE_ELL = -1 / 3
_ROD_ELL = -0.782581  # a 3:1 prolate spheroid, along its axis


@dataclass(frozen=True, eq=False)
class Fit:
    """The shifts are those of two shapes' absorption peaks; None if there is no such peak."""

    poles: Dielectric
    error: float
    rwa_error: float
    sphere_shift: float | None
    rod_shift: float | None

    @property
    def count(self) -> int:
        return len(self.poles.poles.omega) if self.poles.poles else 0


def fitted(
    data: Dielectric, range_ev: tuple[float, float], aim: float, max_poles: int, *, cache: bool
) -> Fit:
    from qpcm_chem.material.fitting import errors_of, fit_poles

    low, high = (energy * EV for energy in range_ev)

    def search() -> Poles:
        log.info("Fitting poles to %s from %.3g to %.3g eV", data.name, *range_ev)
        return fit_poles(data.f, low, high, aim, max_poles)

    values = data.f(np.linspace(low, high, 2000))
    poles = _cached(values, [*range_ev, aim, max_poles], search) if cache else search()
    metal = Dielectric(f"fit of {data.name}", poles, range_ev, data.source)
    sphere, rod = (_peak_shift(data, metal, ell) for ell in (_SPHERE_ELL, _ROD_ELL))
    return Fit(metal, *errors_of(poles, data.f, low, high), sphere, rod)


def constant_fit(data: Dielectric, range_ev: tuple[float, float]) -> Fit:
    """A transparent material has no resonance to quantise, so its mean over this range serves."""
    f = data.f(np.linspace(*range_ev, 200) * EV)
    mean = float(f.real.mean())
    model = Dielectric(data.name, Constant((1 + mean) / (1 - mean)), data.range_ev, data.source)
    error = np.linalg.norm(f - mean) / (np.linalg.norm(f) or 1)
    return Fit(model, float(error), np.nan, None, None)


def check_errors(name: str, error: float, rwa_error: float, accepted: float) -> None:
    remedy = "narrow its range or allow more poles; the full response does not use the fit."
    if error > accepted:
        warn(
            f"The pole fit of {name} has an error of {error:.2%} in f, above the "
            f"{accepted:.2%} wanted. For quantum modes, {remedy}"
        )
    if rwa_error > _FAITHFUL:
        warn(
            f"With the pole fit of {name}, the RWA's decay rates are off by up to "
            f"{rwa_error:.0%}{', and may show gain' * (rwa_error > 0.8)}. For the RWA, {remedy}"
        )


def _cached(values: Complexes, settings: list[float], fit: Callable[[], Poles]) -> Poles:
    key = digest(json.dumps([*settings, __version__]), {"f": values})
    entry = cache_folder() / f"fit-{key[:32]}.h5"
    with suppress(InputError):  # missing or damaged
        poles = Poles(*read_archive(entry, _KIND, _FORMAT_VERSION)[1]["poles"])
        log.info("The fit is taken from the cache")
        return poles
    poles = fit()
    rows = np.array([poles.omega, poles.gamma, poles.amplitude])
    try:
        write_archive(entry, _KIND, _FORMAT_VERSION, {}, {"poles": rows})
    except InputError as error:
        warn(f"The fit was not cached. {error} Set QPCM_CACHE_DIR to a writable folder.")
    return poles


def _peak_shift(data: Dielectric, fitted: Dielectric, ell: float) -> float | None:
    low, high = (energy * EV for energy in fitted.range_ev)

    def absorption(material: Dielectric) -> Callable[[Reals], Reals]:
        return lambda omega: (1 / (1 / material.f(omega) + ell)).imag

    before = find_peak(absorption(data), low, high)
    if before is None or before.height < absorption(data)(np.array([low, high])).max():
        return None
    if not before.width < 1.5 * EV:  # the top of a plateau is no resonance
        return None
    after = find_peak(absorption(fitted), low, high, near=before.position)
    return None if after is None else after.position - before.position
