"""A material's dielectric function, and its fit by poles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.api.handle import Handle
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.material import dielectric, fits
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.free_electrons import free_electrons
from qpcm_chem.material.poles import Poles
from qpcm_chem.simulation.plan import Substance

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure

MAX_POLES = 12

_AIM, _ACCEPTED = 0.001, 0.01  # errors of a fit with no tolerance


class Material(Handle[Dielectric]):
    """A local dielectric function ε(ω), with the time factor exp(−iωt): loss is Im ε > 0.

    Make one with `named`, `read`, `from_poles`, `drude_lorentz` or `constant`.
    """

    def __init__(self, _data: Dielectric) -> None:
        super().__init__(_data)
        self._fits: dict[object, PoleFit] = {}

    @classmethod
    def named(cls, name: str) -> Material:
        """Return a built-in metal, or a refractiveindex.info page, by a `name` like "Au/Johnson".

        Built in: "ag" and "au" (the paper's pole fits), "ag-brendel-bormann",
        "au-brendel-bormann" and "au-etchegoin".
        """
        checks.instance("name", name, str)
        return cls(dielectric.named(name))

    @classmethod
    def read(cls, path: files.PathLike, *, columns: Sequence[str] | None = None) -> Material:
        """Return the material in the table of optical constants at `path`.

        Its n and k are interpolated, and never extrapolated.

        The meaning of the columns comes from the header or a known format. Otherwise list it in
        `columns`: an axis such as "energy_ev" or "wavelength_nm"; "n" and "k", or "eps_re" and
        "eps_im"; and "ignore". docs/materials.md has all the names.
        """
        return cls(dielectric.from_file(files.locate(path), columns))

    @classmethod
    def from_poles(cls, poles: ArrayLike, *, range_ev: ArrayLike | None = None) -> Material:
        """Return the material with f = (ε − 1)/(ε + 1) = Σ A / (ω_p² − ω² − iγω).

        `poles` has a row for each pole: ω_p in eV, γ in eV, and A in eV².

        `range_ev` is [low, high]; using the poles outside it gives a warning.
        """
        rows = checks.real_array("poles", poles, (-1, 3))
        checks.integer("The number of poles", len(rows), 1, checks.MAX_POLES)
        for omega, gamma, amplitude in rows:
            checks.number("A pole's omega", omega, *checks.ENERGY_RANGE_EV)
            checks.number("A pole's gamma", gamma, 0, checks.ENERGY_RANGE_EV[1])
            checks.number("The size of a pole's A", abs(amplitude), 1e-12, 1e9)
        valid = dielectric.EVERYWHERE if range_ev is None else _interval(range_ev)
        return cls(Dielectric("poles", Poles.from_ev(rows), valid, "given as poles"))

    @classmethod
    def drude_lorentz(
        cls,
        *,
        plasma_ev: float,
        resonance_ev: float = 0.0,
        damping_ev: float,
        epsilon_inf: float = 1.0,
    ) -> Material:
        """Return the metal, or the layer of dye, with ε = ε∞ + ω_p² / (ω₀² − ω² − iγω).

        `plasma_ev` is ω_p, `resonance_ev` is ω₀, and `damping_ev` is γ, all in eV. `epsilon_inf` is
        ε∞. An oscillator strength f, as papers give it for a J-aggregate, is ω_p² / ω₀².
        """
        plasma = checks.number("plasma_ev", plasma_ev, 1e-3, 1e3)
        resonance = checks.number("resonance_ev", resonance_ev, 0, 1e3)
        damping = checks.number("damping_ev", damping_ev, 0, 1e3)
        background = checks.number("epsilon_inf", epsilon_inf, 1, 100)
        return cls(dielectric.drude_lorentz(plasma, resonance, damping, background))

    @classmethod
    def constant(cls, epsilon: float) -> Material:
        """Return a dielectric of the real permittivity `epsilon`, its refractive index squared."""
        return cls(dielectric.constant(checks.number("epsilon", epsilon, 1, 1e4)))

    def with_free_electrons(
        self, *, plasma_ev: float, damping_ev: float, fermi_velocity_m_per_s: float
    ) -> Material:
        """Return the same metal, with the electrons that the terms of its surface need.

        `plasma_ev` and `damping_ev` give the Drude part of its ε, and `fermi_velocity_m_per_s` is
        their speed. Its ε stays as it is. Ag, Au, Cu and Al have these built in.
        """
        if not self._data.is_metal:
            raise InputError(f"{self.name} is no metal, and so has no free electrons.")
        electrons = free_electrons(
            checks.number("plasma_ev", plasma_ev, 0.01, 100),
            checks.number("damping_ev", damping_ev, 0, 10),
            checks.number("fermi_velocity_m_per_s", fermi_velocity_m_per_s, 1e4, 1e7),
        )
        return Material(replace(self._data, free_electrons=electrons))

    @property
    def name(self) -> str:
        """The material's name, as summaries and warnings show it."""
        return self._data.name

    @property
    def source(self) -> str:
        """Where the numbers are from, or how their file was understood."""
        return self._data.source

    @property
    def range_ev(self) -> tuple[float, float]:
        """The lowest and highest energy at which the material holds."""
        return self._data.range_ev

    @property
    def poles(self) -> Reals | None:
        """The rows of ω_p (eV), γ (eV) and A (eV²), or None for a table or a formula."""
        return None if self._data.poles is None else self._data.poles.to_ev()

    def epsilon(self, energies_ev: ArrayLike) -> Complexes:
        """Return the complex ε at the photon energies `energies_ev`, shape (energies,)."""
        f = self.f(energies_ev)
        return (1 + f) / (1 - f)

    def f(self, energies_ev: ArrayLike) -> Complexes:
        """Return (ε − 1)/(ε + 1) at the photon energies `energies_ev`, shape (energies,)."""
        omega = checks.to_hartree(energies_ev)
        self._data.check_range(omega)
        return self._data.f(omega)

    def fit(
        self,
        *,
        range_ev: ArrayLike | None = None,
        tolerance: float | None = None,
        max_poles: int = MAX_POLES,
        cache: bool = True,
    ) -> PoleFit:
        """Return a fit of f, with as few poles as reach the relative rms error `tolerance`.

        The fit is deterministic, passive at all frequencies, gives no growing mode on any
        particle, and keeps the metal's decay rates in the RWA. `range_ev` defaults to as much of
        1.2 to 5 eV as the material covers. If `max_poles` are too few, the best fit is returned
        with a warning. With no `tolerance`, the aim is 0.1 % and the warning comes above 1 %.
        `cache` reuses an identical earlier fit.
        """
        key = fit_settings(self._data, range_ev, tolerance, max_poles)
        checks.instance("cache", cache, bool)
        if key not in self._fits:
            pole_fit = fits.fitted(self._data, *key, cache=cache)
            sphere, rod = (x and x / MEV for x in (pole_fit.sphere_shift, pole_fit.rod_shift))
            metal = Material(pole_fit.poles)
            self._fits[key] = PoleFit(metal, self, pole_fit.error, sphere, rod, pole_fit.rwa_error)
        fit = self._fits[key]
        fits.check_errors(self.name, fit.error, fit.rwa_error, tolerance or _ACCEPTED)
        return fit

    def __repr__(self) -> str:
        low, high = self.range_ev
        valid = f", for {low:.3g} to {high:.3g} eV" if math.isfinite(high) else ""
        return f"{self.name}{valid}: {self.source}"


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
        """Return the [material] table of these poles, as text to paste into a job file."""
        rows = np.asarray(self.material.poles)
        listed = "".join("    [{:.10g}, {:.10g}, {:.10g}],\n".format(*row) for row in rows)
        return (
            "[material]\nrange_ev = [{:.10g}, {:.10g}]\n".format(*self.material.range_ev)
            + f"poles = [  # omega (eV), gamma (eV), A (eV^2)\n{listed}]\n"
        )

    def plot(self) -> Figure:
        """Return a matplotlib figure of the data, the fit and their difference."""
        from qpcm_chem.report.fit_plots import fit_figure

        return fit_figure(self.data._data, self._plain())

    def __repr__(self) -> str:
        shifts = [
            f"a {shape}"
            + (" has no clear peak" if mev is None else f"'s peak moves {mev:+z.1f} meV")
            for shape, mev in (("sphere", self.sphere_shift_mev), ("3:1 rod", self.rod_shift_mev))
        ]
        low, high = self.material.range_ev
        return (
            f"{len(np.asarray(self.material.poles))} poles from {low:.3g} to {high:.3g} eV, "
            f"rms error in f {self.error:.2%}, "
            f"RWA's decay rates within {self.rwa_error:.1%} of the fit's; " + ", ".join(shifts)
        )

    def _plain(self) -> fits.Fit:
        sphere, rod = (x and x * MEV for x in (self.sphere_shift_mev, self.rod_shift_mev))
        return fits.Fit(self.material._data, self.error, self.rwa_error, sphere, rod)


def fit_settings(
    data: dielectric.Dielectric, range_ev: ArrayLike | None, tolerance: float | None, max_poles: int
) -> tuple[tuple[float, float], float, int]:
    """Check the arguments of `Material.fit`, and return its range, aim and most poles."""
    if data.is_constant:
        raise InputError("A constant has no poles to fit.")
    ends = data.optical_range_ev if range_ev is None else _interval(range_ev)
    aim = checks.number("tolerance", _AIM if tolerance is None else tolerance, 1e-5, 0.5)
    max_poles = checks.integer("max_poles", max_poles, 1, 16)
    data.check_range(np.array(ends) * EV)
    return ends, aim, max_poles


def _interval(range_ev: ArrayLike) -> tuple[float, float]:
    low, high = checks.real_array("range_ev", range_ev, (2,)).tolist()
    checks.to_hartree([low, high], "range_ev")
    if high < 1.001 * low:
        raise InputError("range_ev must be [low, high], with high at least 0.1 % above low.")
    return low, high


def substance_of(given: Material | PoleFit) -> Substance:
    """Return a user's material, or a fit of one, as a part of a plan."""
    if isinstance(given, PoleFit):
        return Substance(given.data._data, given._plain, True, given.data)
    checks.instance("material", given, Material)
    return Substance(given._data, partial(_usual_fit, given), False, given)


def _usual_fit(material: Material) -> fits.Fit:
    return material.fit()._plain()
