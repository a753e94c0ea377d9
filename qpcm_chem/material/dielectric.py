"""A material's dielectric function, with the range in which it holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Complexes, Flags, Numbers, Reals
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, EV_TIMES_NM
from qpcm_chem.material import analytic
from qpcm_chem.material.database import look_up, read_yaml
from qpcm_chem.material.free_electrons import KNOWN_METALS, FreeElectrons
from qpcm_chem.material.poles import GOLD_EV, SILVER_EV, Poles
from qpcm_chem.material.tabulated import OpticalConstants, interpolate
from qpcm_chem.tables.optical import read_optical_table

EVERYWHERE = (0.0, math.inf)
OPTICAL_RANGE_EV = (1.2, 5.0)

_TRANSPARENT = 1e-3  # Im f
_FAR_EV = 1e3  # a pole here is a constant to 1e-5 in the visible, and still has quanta
_PAPER = "Romanelli, Gil and Corni's pole fit of "
_RAKIC = "Rakić et al., Appl. Opt. 37, 5271 (1998)"
_ETCHEGOIN = "Etchegoin et al., J. Chem. Phys. 125, 164705 (2006)"
BUILT_IN: dict[str, tuple[Callable[[Any], Complexes], tuple[float, float], str]] = {
    "ag": (Poles.from_ev(np.array(SILVER_EV)), (1.2, 5.0), _PAPER + "Brendel-Bormann silver"),
    "au": (Poles.from_ev(np.array(GOLD_EV)), (1.2, 6.2), _PAPER + "Etchegoin gold"),
    "ag-brendel-bormann": (analytic.brendel_bormann_silver, (0.1, 5.0), _RAKIC),
    "au-brendel-bormann": (analytic.brendel_bormann_gold, (0.2, 5.0), _RAKIC),
    "au-etchegoin": (analytic.etchegoin_gold, (1.2, 6.2), _ETCHEGOIN),
}


@dataclass(frozen=True)
class Constant:
    epsilon: float

    def __call__(self, omega: Numbers) -> Complexes:
        return np.full(len(omega), complex(self.epsilon))


@dataclass(frozen=True, eq=False)
class Dielectric:
    name: str
    model: Callable[[Any], Complexes]  # Poles give f, at complex frequencies too; the others give ε
    range_ev: tuple[float, float]  # in eV, since users are shown it digit for digit
    source: str
    free_electrons: FreeElectrons | None = field(default=None, kw_only=True)

    @property
    def poles(self) -> Poles | None:
        return self.model if isinstance(self.model, Poles) else None

    @property
    def parts(self) -> tuple["Dielectric", ...]:
        return (self,)

    @property
    def is_constant(self) -> bool:
        return isinstance(self.model, Constant)

    @property
    def is_metal(self) -> bool:
        """Whether the material has poles, or Re ε < 0 at the red end of its optical range."""
        return self.poles is not None or bool(abs(self.optical_f()[0]) > 1)

    @property
    def is_conductor(self) -> bool:
        """Whether the material has free electrons, as a Lorentz oscillator has not."""
        return self.free_electrons is not None or (self.is_metal and self.static_f > 0.99)

    @property
    def is_transparent(self) -> bool:
        """Whether the material has next to no loss in its optical range."""
        return not self.is_metal and _is_clear(self.optical_f())

    def is_clear_in(self, window_ev: tuple[float, float]) -> bool:
        """Tell whether the material is transparent in this window too, so a constant can serve."""
        low, high = np.clip(window_ev, *self.range_ev)
        energies = np.linspace(low, high, 500)
        return self.is_transparent and _is_clear(self.f(energies * EV))

    def without_loss(self) -> "Dielectric":
        """Return a transparent material with its trace of loss dropped, as far as it is clear."""
        if not isinstance(self.model, OpticalConstants):
            return self
        energies = np.geomspace(*self.range_ev, 2000)
        if not (f := self.f(energies * EV)).imag.any():
            return self
        absorbs, (low, high) = (
            (np.abs(f) >= 1) | (np.abs(f.imag) >= _TRANSPARENT),
            self.optical_range_ev,
        )
        ends = (
            float(energies[absorbs & (energies < low)].max(initial=self.range_ev[0])),
            float(energies[absorbs & (energies > high)].min(initial=self.range_ev[1])),
        )
        model = replace(self.model, k=np.zeros_like)
        return replace(self, name=f"{self.name} without its loss", model=model, range_ev=ends)

    @property
    def static_f(self) -> float:
        """The value of f at zero frequency.

        A metal's table or formula is that of a conductor, which screens a static field perfectly.
        Any other keeps the value at the red end of its optical range.
        """
        if self.poles:
            return float(self.poles(np.zeros(1))[0].real)
        return 1.0 if self.is_metal else float(self.optical_f()[0].real)

    def equals(self, other: "Dielectric") -> bool:
        same_kind = self.range_ev == other.range_ev and type(self.model) is type(other.model)
        same_kind &= len({self.free_electrons, other.free_electrons} - {None}) < 2
        return same_kind and np.allclose(self.optical_f(), other.optical_f(), 1e-12, 1e-12)

    @property
    def optical_range_ev(self) -> tuple[float, float]:
        low = max(self.range_ev[0], OPTICAL_RANGE_EV[0])
        high = min(self.range_ev[1], OPTICAL_RANGE_EV[1])
        return (low, high) if high > 1.01 * low else self.range_ev

    def f(self, omega: Numbers) -> Complexes:
        values = self.model(omega)
        return values if self.poles else (values - 1) / (values + 1)

    def at_surface(
        self,
        epsilon: Numbers,
        omega: Numbers,
        wavenumbers: Numbers,
        curvatures: Reals | None,
        damping_factor: float,
    ) -> Complexes:
        """Return the 1/ε(n) that surface charges feel, given the bulk `epsilon` at `omega`."""
        assert self.free_electrons is not None
        f = self.f(omega.real)
        drude = self.free_electrons.drude(omega, (1 + f) / (1 - f))
        return self.free_electrons.inverse_permittivity(
            epsilon, drude, omega, wavenumbers, curvatures, damping_factor
        )

    def covers(self, omega: Reals) -> Flags:
        low, high = self.range_ev
        return (omega >= low * EV * (1 - 1e-9)) & (omega <= high * EV * (1 + 1e-9))

    def doubt_metal(self) -> None:
        """Warn if the material is a table in which Re ε is nowhere negative."""
        if isinstance(self.model, OpticalConstants):
            omega = np.geomspace(*self.range_ev, 1000) * EV
            if np.abs(self.f(omega)).max() <= 1:
                warn(
                    "no_metal",
                    f"{self.name}: Re ε is nowhere negative, so this is no metal. If it should be "
                    "one, check its data and columns. A dielectric alone is best given as a "
                    "constant epsilon.",
                )

    def reaches(self, omega: Reals) -> Flags:
        """Tell where `check_range` refuses nothing: inside a table, and anywhere for a formula."""
        return self.covers(omega) | (not isinstance(self.model, OpticalConstants))

    def check_range(self, omega: Reals, *, in_nm: bool = False) -> None:
        if self.covers(omega).all():
            return
        is_table = isinstance(self.model, OpticalConstants)
        in_nm &= is_table  # a formula's warning is raised by later steps too, in the same words
        ends = np.array([self.range_ev, (omega.min() / EV, omega.max() / EV)])
        own, used = (
            f"{low:.4g} to {high:.4g} {'nm' if in_nm else 'eV'}"
            for low, high in (EV_TIMES_NM / ends[:, ::-1] if in_nm else ends)
        )
        message = (
            f"{self.name} holds from {own}, but is used from {used}. Narrow the "
            f"{'wavelengths' if in_nm else 'energies'}, or use a material or fit that covers them."
        )
        if is_table:
            raise InputError(message)
        warn("outside_material", message)

    def optical_f(self) -> Complexes:
        return self.f(np.linspace(*self.optical_range_ev, 100) * EV)


@dataclass(frozen=True, eq=False)
class Several(Dielectric):
    """A structure's materials. They hold where all of them do; only the parts have an f."""

    members: tuple[Dielectric, ...]

    @property
    def parts(self) -> tuple[Dielectric, ...]:
        return self.members

    def reaches(self, omega: Reals) -> Flags:
        return np.all([part.reaches(omega) for part in self.members], axis=0)

    def check_range(self, omega: Reals, *, in_nm: bool = False) -> None:
        for part in self.members:
            part.check_range(omega, in_nm=in_nm)


def _is_clear(f: Complexes) -> bool:
    return bool((np.abs(f) < 1).all() and np.abs(f.imag).max() < _TRANSPARENT)


def several(parts: tuple[Dielectric, ...]) -> Several:
    lows, highs = zip(*(part.range_ev for part in parts), strict=True)
    name = " and ".join(part.name for part in parts)
    return Several(name, Constant(math.nan), (max(lows), min(highs)), "", parts)


def constant(epsilon: float) -> Dielectric:
    return Dielectric(f"ε = {epsilon:.6g}", Constant(epsilon), EVERYWHERE, "a constant")


def named(name: str) -> Dielectric:
    if name.lower() in BUILT_IN:
        electrons = KNOWN_METALS.get(name[:2].capitalize())
        return Dielectric(name.lower(), *BUILT_IN[name.lower()], free_electrons=electrons)
    name, series, source = look_up(name, BUILT_IN)
    with blaming(name):
        table = interpolate(series, name)
    electrons = KNOWN_METALS.get(name.partition("/")[0])
    return Dielectric(name, table, table.range_ev, source, free_electrons=electrons)


def from_file(path: Path, columns: Sequence[str] | None) -> Dielectric:
    with blaming(path):
        if path.suffix.lower() not in (".yml", ".yaml"):
            series, understood = read_optical_table(path, columns)
        elif columns is None:
            series = read_yaml(files.read_text(path))
            understood = "read as refractiveindex.info: wavelength_um, n, k"
        else:
            raise InputError("a refractiveindex.info file names its own columns. Remove `columns`.")
        table = interpolate(series, path.name)
    found = Dielectric(path.name, table, table.range_ev, understood)
    if not found.is_transparent:
        found.doubt_metal()
    return found


def drude_lorentz(
    plasma_ev: float, resonance_ev: float, damping_ev: float, epsilon_inf: float = 1.0
) -> Dielectric:
    """Return ε = ε∞ + ω_p² / (ω₀² − ω² − iγω), whose f is one pole and a constant."""
    stiffening = plasma_ev**2 / (epsilon_inf + 1)
    amplitude = 2 * stiffening / (epsilon_inf + 1)
    rows = [[math.sqrt(resonance_ev**2 + stiffening), damping_ev, amplitude]]
    source = (
        f"plasma {plasma_ev:.4g} eV, resonance {resonance_ev:.4g} eV, damping {damping_ev:.4g} eV"
    )
    holds = EVERYWHERE
    if epsilon_inf != 1:
        rows.append([_FAR_EV, 0, (epsilon_inf - 1) / (epsilon_inf + 1) * _FAR_EV**2])
        source, holds = f"{source}, ε∞ = {epsilon_inf:.4g}", (0.0, 0.03 * _FAR_EV)
    return Dielectric("Drude-Lorentz", Poles.from_ev(np.array(rows)), holds, source)
