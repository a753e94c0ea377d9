"""A material's pole fit, with what it costs in accuracy. Fits are cached by content."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from qpcm_chem.base.archive import digest, read_archive, write_archive
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, log
from qpcm_chem.base.files import cache_folder
from qpcm_chem.base.machine import cores
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.base.version import __version__
from qpcm_chem.material.dielectric import Constant, Dielectric
from qpcm_chem.material.fit_process import Search, SearchProcess
from qpcm_chem.material.peaks import find_peak
from qpcm_chem.material.poles import Poles

_KIND, _FORMAT_VERSION = "fit", 1
_FAITHFUL = 0.25  # in the RWA's decay rates
_SPHERE_ELL = -1 / 3
_ROD_ELL = -0.782581  # a 3:1 prolate spheroid, along its axis
_AHEAD: ContextVar[Mapping[Path, SearchProcess]] = ContextVar("ahead", default=MappingProxyType({}))


@dataclass(frozen=True, eq=False)
class Fit:
    """Poles or a constant in the place of data, with its errors.

    The shifts are those of two shapes' absorption peaks, and are None if there is no such peak.
    """

    poles: Dielectric
    error: float
    rwa_error: float
    sphere_shift: float | None
    rod_shift: float | None

    @property
    def count(self) -> int:
        return len(self.poles.poles.omega) if self.poles.poles else 0


@contextmanager
def searching_ahead(
    data: Dielectric, range_ev: tuple[float, float], aim: float, max_poles: int, *, cache: bool
) -> Iterator[None]:
    """Search for these poles on another core, so that `fitted` finds them within the block."""
    search = Search(data, range_ev[0] * EV, range_ev[1] * EV, aim, max_poles)
    entry, running = _cache_entry(search, range_ev), None
    if cores() > 1 and entry not in _AHEAD.get() and not (cache and os.path.exists(entry)):
        with suppress(OSError):  # `fitted` then searches by itself
            running = SearchProcess(search)
    if running is None:
        yield
        return
    log.info(
        "Fitting poles to %s from %.3g to %.3g eV, beside the next steps", data.name, *range_ev
    )
    token = _AHEAD.set({**_AHEAD.get(), entry: running})
    try:
        yield
    finally:
        _AHEAD.reset(token)
        running.close()


def fitted(
    data: Dielectric, range_ev: tuple[float, float], aim: float, max_poles: int, *, cache: bool
) -> Fit:
    """Return the fit with the fewest poles that reach the error `aim`, or else the best one."""
    from qpcm_chem.material.fitting import errors_of

    low, high = (energy * EV for energy in range_ev)
    search = Search(data, low, high, aim, max_poles)
    entry = _cache_entry(search, range_ev)

    def found() -> Poles:
        if (running := _AHEAD.get().get(entry)) and (poles := running.poles()):
            return poles
        log.info("Fitting poles to %s from %.3g to %.3g eV", data.name, *range_ev)
        return search.run()

    poles = _cached(entry, found) if cache else found()
    metal = replace(data, name=f"fit of {data.name}", model=poles, range_ev=range_ev)
    sphere, rod = (_peak_shift(data, metal, ell) for ell in (_SPHERE_ELL, _ROD_ELL))
    return Fit(metal, *errors_of(poles, data.f, low, high), sphere, rod)


def constant_fit(data: Dielectric, range_ev: tuple[float, float]) -> Fit:
    """Return a clear material's mean over a range, since it has no resonance to quantise."""
    f = data.f(np.linspace(*range_ev, 200) * EV)
    mean = float(f.real.mean())
    model = Dielectric(data.name, Constant((1 + mean) / (1 - mean)), data.range_ev, data.source)
    error = np.linalg.norm(f - mean) / (np.linalg.norm(f) or 1)
    return Fit(model, float(error), np.nan, None, None)


def check_errors(name: str, error: float, rwa_error: float, accepted: float) -> None:
    remedy = (
        "narrow its range or allow more poles. The full response and the rates of [emission] do "
        "not use the fit, and so do not have this error."
    )
    if error > accepted:
        warn(
            "fit_error",
            "The pole fit of {material} has an error of {error:.2%} in f, above the "
            "{accepted:.2%} wanted. For quantum modes, {_remedy}",
            material=name,
            error=error,
            accepted=accepted,
            _remedy=remedy,
        )
    if rwa_error > _FAITHFUL:
        warn(
            "fit_error_in_rwa",
            "With the pole fit of {material}, the RWA's decay rates are off by up to "
            "{error:.0%}{_gain}. For the RWA, {_remedy}",
            material=name,
            error=rwa_error,
            _gain=", and may show gain" * (rwa_error > 0.8),
            _remedy=remedy,
        )


def _cache_entry(search: Search, range_ev: tuple[float, float]) -> Path:
    values = search.data.f(np.linspace(search.low, search.high, 2000))
    settings = [*range_ev, search.aim, search.max_poles, __version__]
    return cache_folder() / f"fit-{digest(json.dumps(settings), {'f': values})[:32]}.h5"


def _cached(entry: Path, fit: Callable[[], Poles]) -> Poles:
    with suppress(InputError):  # missing or damaged
        poles = Poles(*read_archive(entry, _KIND, _FORMAT_VERSION)[1]["poles"])
        log.info("The fit is taken from the cache")
        return poles
    poles = fit()
    rows = np.array([poles.omega, poles.gamma, poles.amplitude])
    try:
        write_archive(entry, _KIND, _FORMAT_VERSION, {}, {"poles": rows})
    except InputError as error:
        warn(
            "not_cached",
            f"The fit was not cached. {error} Set QPCM_CACHE_DIR to a writable folder.",
        )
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
