"""A metal's dielectric function, and its fit by poles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem import checks, files
from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError, blaming, log, warn
from qpcm_chem.material import analytic
from qpcm_chem.material.database import look_up
from qpcm_chem.material.peaks import find_peak
from qpcm_chem.material.poles import GOLD_EV, SILVER_EV, Poles
from qpcm_chem.material.table_files import read_table
from qpcm_chem.material.tabulated import OpticalConstants, interpolate
from qpcm_chem.units import EV, MEV

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPTICAL_RANGE_EV = (1.2, 5.0)
MAX_POLES = 12

_FAITHFUL = 0.25
_PAPER = "Romanelli, Gil and Corni's pole fit of "
_RAKIC = "Rakić et al., Appl. Opt. 37, 5271 (1998)"
_ETCHEGOIN = "Etchegoin et al., J. Chem. Phys. 125, 164705 (2006)"
_BUILT_IN: dict[str, tuple[Callable[[Array], Array], tuple[float, float], str]] = {
    "ag": (Poles.from_ev(np.array(SILVER_EV)), (1.2, 5.0), _PAPER + "Brendel-Bormann silver"),
    "au": (Poles.from_ev(np.array(GOLD_EV)), (1.2, 6.2), _PAPER + "Etchegoin gold"),
    "ag-brendel-bormann": (analytic.brendel_bormann_silver, (0.1, 5.0), _RAKIC),
    "au-brendel-bormann": (analytic.brendel_bormann_gold, (0.2, 5.0), _RAKIC),
    "au-etchegoin": (analytic.etchegoin_gold, (1.2, 6.2), _ETCHEGOIN),
}
_SPHERE_ELL = -1 / 3
_ROD_ELL = -0.782581  # a 3:1 prolate spheroid, along its axis


class Material:
    """A local dielectric function ε(ω), with the time factor exp(−iωt): loss is Im ε > 0.

    Make one with `named`, `read`, `from_poles` or `drude_lorentz`.
    """

    def __init__(
        self,
        _model: Callable[[Array], Array],
        _name: str,
        _range_ev: tuple[float, float],
        _source: str,
    ) -> None:
        self._model = _model  # gives f if it is Poles, and ε otherwise
        self._name, self._range_ev, self._source = _name, _range_ev, _source
        self._poles = _model if isinstance(_model, Poles) else None
        self._fits: dict[tuple[float, ...], PoleFit] = {}

    @classmethod
    def named(cls, name: str) -> "Material":
        """A built-in metal, or a refractiveindex.info entry such as "Au/Johnson".

        Built in: "ag" and "au" (the paper's pole fits), "ag-brendel-bormann",
        "au-brendel-bormann" and "au-etchegoin".
        """
        checks.instance("name", name, str)
        if name.lower() in _BUILT_IN:
            model, range_ev, source = _BUILT_IN[name.lower()]
            return cls(model, name.lower(), range_ev, source)
        name, series, source = look_up(name, _BUILT_IN)
        with blaming(name):
            table = interpolate(series, name)
        return cls(table, name, table.range_ev, source)

    @classmethod
    def read(cls, path: files.PathLike, *, columns: Sequence[str] | None = None) -> "Material":
        """Read a table of optical constants; n and k are interpolated, never extrapolated.

        The meaning of the columns comes from the header or a known format. Otherwise list it in
        `columns`: an axis such as "energy_ev" or "wavelength_nm"; "n" and "k", or "eps_re" and
        "eps_im"; and "ignore". docs/materials.md has all the names.
        """
        found = files.locate(path)
        with blaming(found):
            series, understood = read_table(found, columns)
            table = interpolate(series, found.name)
        return cls(table, found.name, table.range_ev, understood)

    @classmethod
    def from_poles(cls, poles: ArrayLike, *, range_ev: ArrayLike | None = None) -> "Material":
        """f = (ε − 1)/(ε + 1) = Σ A / (ω_p² − ω² − iγω), from rows of ω_p (eV), γ (eV), A (eV²).

        `range_ev` is [low, high]; using the poles outside it gives a warning.
        """
        rows = checks.real_array("poles", poles, (-1, 3))
        checks.integer("The number of poles", len(rows), 1, checks.MAX_POLES)
        for omega, gamma, amplitude in rows:
            checks.number("A pole's omega", omega, *checks.ENERGY_RANGE_EV)
            checks.number("A pole's gamma", gamma, 0, checks.ENERGY_RANGE_EV[1])
            checks.number("The size of a pole's A", abs(amplitude), 1e-12, 1e9)
        valid = (0.0, math.inf) if range_ev is None else _interval(range_ev)
        return cls(Poles.from_ev(rows), "poles", valid, "given as poles")

    @classmethod
    def drude_lorentz(
        cls, *, plasma_ev: float, resonance_ev: float = 0.0, damping_ev: float
    ) -> "Material":
        """ε = 1 + plasma² / (resonance² − ω² − i damping ω), all in eV."""
        plasma = checks.number("plasma_ev", plasma_ev, 1e-3, 1e3)
        resonance = checks.number("resonance_ev", resonance_ev, 0, 1e3)
        damping = checks.number("damping_ev", damping_ev, 0, 1e3)
        row = [math.sqrt(resonance**2 + plasma**2 / 2), damping, plasma**2 / 2]
        source = f"plasma {plasma:.4g} eV, resonance {resonance:.4g} eV, damping {damping:.4g} eV"
        return cls(Poles.from_ev(np.array([row])), "Drude-Lorentz", (0.0, math.inf), source)

    @property
    def name(self) -> str:
        """A short label."""
        return self._name

    @property
    def source(self) -> str:
        """Where the numbers are from, or how their file was understood."""
        return self._source

    @property
    def range_ev(self) -> tuple[float, float]:
        """The lowest and highest energy at which the material holds."""
        return self._range_ev

    @property
    def poles(self) -> Array | None:
        """Rows of ω_p (eV), γ (eV), A (eV²), shape (poles, 3); None for a table or a formula."""
        return None if self._poles is None else self._poles.to_ev()

    def epsilon(self, energies_ev: ArrayLike) -> Array:
        """The complex dielectric function, shape (energies,)."""
        f = self.f(energies_ev)
        return (1 + f) / (1 - f)

    def f(self, energies_ev: ArrayLike) -> Array:
        """(ε − 1)/(ε + 1), shape (energies,)."""
        omega = checks.frequencies(energies_ev)
        self._check_range(omega)
        return self._f(omega)

    def fit(
        self,
        *,
        range_ev: ArrayLike | None = None,
        tolerance: float | None = None,
        max_poles: int = MAX_POLES,
        cache: bool = True,
    ) -> "PoleFit":
        """Fit f with as few poles as reach the relative rms error `tolerance`.

        The fit is deterministic, passive at all frequencies, gives no growing mode on any
        particle, and keeps the metal's decay rates in the RWA. `range_ev` defaults to as much of
        1.2 to 5 eV as the material covers. If `max_poles` are too few, the best fit is returned
        with a warning. With no `tolerance`, the aim is 0.1 % and the warning comes above 1 %.
        `cache` reuses an identical earlier fit.
        """
        low, high = self._optical_range() if range_ev is None else _interval(range_ev)
        aim, accepted = (0.001, 0.01) if tolerance is None else (tolerance, tolerance)
        aim = checks.number("tolerance", aim, 1e-5, 0.5)
        max_poles = checks.integer("max_poles", max_poles, 1, 16)
        checks.instance("cache", cache, bool)
        self._check_range(np.array([low, high]) * EV)
        key = (low, high, aim, max_poles)
        if key not in self._fits:
            self._fits[key] = self._fitted(*key, cache=cache)
        fit = self._fits[key]
        remedy = "narrow its range or allow more poles; the full response does not use the fit."
        if fit.error > accepted:
            warn(
                f"The pole fit of {self.name} has an error of {fit.error:.2%} in f, above the "
                f"{accepted:.2%} wanted. For quantum modes, {remedy}"
            )
        if fit.rwa_error > _FAITHFUL:
            warn(
                f"With the pole fit of {self.name}, the RWA's decay rates are off by up to "
                f"{fit.rwa_error:.0%}{', and may show gain' * (fit.rwa_error > 0.8)}. For the "
                f"RWA, {remedy}"
            )
        return fit

    def __repr__(self) -> str:
        low, high = self.range_ev
        valid = f", for {low:.3g} to {high:.3g} eV" if math.isfinite(high) else ""
        return f"{self.name}{valid}: {self.source}"

    def _fitted(
        self, low: float, high: float, aim: float, max_poles: int, *, cache: bool
    ) -> "PoleFit":
        from qpcm_chem.material.fit_cache import cached_poles
        from qpcm_chem.material.fitting import assessed, fit_poles

        def search() -> Poles:
            log.info("Fitting poles to %s from %.3g to %.3g eV", self.name, low, high)
            return fit_poles(self._f, low * EV, high * EV, aim, max_poles)

        values = self._f(np.linspace(low, high, 2000) * EV)
        poles = cached_poles(values, [low, high, aim, max_poles], search) if cache else search()
        _, error, rwa_error = assessed(poles, self._f, low * EV, high * EV)
        fitted = Material(poles, f"fit of {self.name}", (low, high), self.source)
        sphere, rod = (_peak_shift_mev(self, fitted, ell) for ell in (_SPHERE_ELL, _ROD_ELL))
        return PoleFit(fitted, self, error, sphere, rod, rwa_error)

    def _f(self, omega: Array) -> Array:
        values = self._model(omega)
        return values if self._poles else (values - 1) / (values + 1)

    def _static_f(self) -> float:
        """Tables and formulas describe conductors, which screen a static field perfectly."""
        return float(self._poles(np.zeros(1))[0].real) if self._poles else 1.0

    def _covers(self, omega: Array) -> Array:
        low, high = self.range_ev
        return (omega >= low * EV * (1 - 1e-9)) & (omega <= high * EV * (1 + 1e-9))

    def _check_range(self, omega: Array) -> None:
        if self._covers(omega).all():
            return
        low, high = self.range_ev
        message = (
            f"{self.name} holds from {low:.4g} to {high:.4g} eV, but is used from "
            f"{omega.min() / EV:.4g} to {omega.max() / EV:.4g} eV. Narrow the energies, or use a "
            "material or fit that covers them."
        )
        if isinstance(self._model, OpticalConstants):
            raise InputError(message)
        warn(message)

    def _optical_range(self, wanted: tuple[float, float] = OPTICAL_RANGE_EV) -> tuple[float, float]:
        low, high = max(self.range_ev[0], wanted[0]), min(self.range_ev[1], wanted[1])
        return (low, high) if high > 1.01 * low else self.range_ev


@dataclass(frozen=True)
class PoleFit:
    """What `Material.fit` returns.

    `material` is the fit and `data` what was fitted. `error` is ‖Δf‖/‖f‖ on evenly spaced
    energies. `sphere_shift_mev` and `rod_shift_mev` are how far the fit moves the absorption
    peak of a sphere and of a 3:1 spheroid in vacuum; None if the range has no such peak.
    `rwa_error` is the largest relative error of the RWA's decay rate, over the range and the
    modes from a flat face to a 3:1 rod in water.
    """

    material: Material
    data: Material = field(repr=False)
    error: float
    sphere_shift_mev: float | None
    rod_shift_mev: float | None
    rwa_error: float = math.nan

    def to_toml(self) -> str:
        """The [material] table to paste into a job file."""
        rows = np.asarray(self.material.poles)
        listed = "".join("    [{:.10g}, {:.10g}, {:.10g}],\n".format(*row) for row in rows)
        return (
            "[material]\nrange_ev = [{:.10g}, {:.10g}]\n".format(*self.material.range_ev)
            + f"poles = [  # omega (eV), gamma (eV), A (eV^2)\n{listed}]\n"
        )

    def plot(self) -> "Figure":
        """The data, the fit and their difference."""
        from qpcm_chem.report.curves import fit_figure

        return fit_figure(self)

    def __repr__(self) -> str:
        shifts = [
            f"a {shape}"
            + (" has no clear peak" if mev is None else f"'s peak moves {mev:+z.1f} meV")
            for shape, mev in (("sphere", self.sphere_shift_mev), ("3:1 rod", self.rod_shift_mev))
        ]
        low, high = self.material.range_ev
        return (
            f"{len(np.asarray(self.material.poles))} poles from {low:.3g} to {high:.3g} eV, "
            f"rms error in f {self.error:.2%}, RWA's decay rates within {self.rwa_error:.1%}; "
            + ", ".join(shifts)
        )


def _interval(range_ev: ArrayLike) -> tuple[float, float]:
    low, high = checks.real_array("range_ev", range_ev, (2,)).tolist()
    checks.frequencies([low, high], "range_ev")
    if high < 1.001 * low:
        raise InputError("range_ev must be [low, high], with high above low.")
    return low, high


def _peak_shift_mev(data: Material, fitted: Material, ell: float) -> float | None:
    low, high = (energy * EV for energy in fitted.range_ev)

    def absorption(material: Material) -> Callable[[Array], Array]:
        return lambda omega: (1 / (1 / material._f(omega) + ell)).imag

    before = find_peak(absorption(data), low, high)
    if before is None or before.height < absorption(data)(np.array([low, high])).max():
        return None
    if not before.width < 1.5 * EV:  # the top of a plateau is no resonance
        return None
    after = find_peak(absorption(fitted), low, high, near=before.position)
    return None if after is None else (after.position - before.position) / MEV
