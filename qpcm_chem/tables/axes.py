"""The columns that give a photon's energy."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.units import EV, EV_TIMES_NM, PLANCK_EV_S
from qpcm_chem.tables.headings import Heading

WAVELENGTH = "wl|wvl|wav|wavel(ength)?s?|lambda|lam|wellenlae?nge"
WAVENUMBER = "wn|wavenumbers?|wellenzahl"
ENERGY = "energy|energie|hw|hv|hnu|hbar|(ħ|hbar)(omega|w)"
AXIS = f"{WAVELENGTH}|{WAVENUMBER}|{ENERGY}|wave|freq|frequency|omega"

TO_EV: dict[str, Callable[[Reals], Reals]] = {
    "energy_ev": lambda x: x,
    "energy_hartree": lambda x: x / EV,
    "wavelength_nm": lambda x: EV_TIMES_NM / x,
    "wavelength_um": lambda x: EV_TIMES_NM / 1000 / x,
    "wavelength_angstrom": lambda x: EV_TIMES_NM * 10 / x,
    "wavelength_m": lambda x: EV_TIMES_NM * 1e-9 / x,
    "wavenumber_per_cm": lambda x: EV_TIMES_NM * 1e-7 * x,
    "frequency_hz": lambda x: PLANCK_EV_S * x,
    "frequency_thz": lambda x: PLANCK_EV_S * 1e12 * x,
    "omega_rad_per_s": lambda x: PLANCK_EV_S / (2 * np.pi) * x,
}
_UNITS = "eV", "hartree", "nm", "µm", "Å", "m", "cm⁻¹", "Hz", "THz", "rad/s"
AXIS_OF_UNIT = dict(zip(_UNITS, TO_EV, strict=True))


def stated_axis(heading: Heading) -> str | None:
    """Return the axis in `TO_EV` that a heading's unit makes it, if any."""
    if heading.unit is None:
        return "wavelength_angstrom" if heading.has(WAVELENGTH) and heading.has("a$|a\\W") else None
    if heading.unit.name == "a.u." and heading.has(f"{ENERGY}|e|w|omega|freq|frequency"):
        return "energy_hartree"
    if heading.unit.name == "cm" and heading.has(WAVENUMBER):  # as in "Wavenumber/cm"
        return "wavenumber_per_cm"
    if heading.unit.name in ("Hz", "THz") and heading.has("omega|w|angular"):
        return None  # which may or may not hold a factor of 2π
    return AXIS_OF_UNIT.get(heading.unit.name)


def axis_of(column: int, axes: list[int]) -> int:
    """Return a column's axis. Of neighbouring axes the first serves; a later one starts anew."""
    leading = [x for x in axes if x - 1 not in axes]
    return max((x for x in leading if x < column), default=leading[0])
