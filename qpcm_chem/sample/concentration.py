"""The particles in a cuvette, from its absorbance: A ln 10 = N σ l.

N makes the areas under the two curves equal. A plasmon's area hardly depends on where it lies or
how wide it is, and is nearly proportional to the metal's volume.
"""

import re

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.record import SpectrumRecord
from qpcm_chem.results.summary import Row
from qpcm_chem.tables.spectra import Curve

_CM_PER_NM = 1e-7
_IN_ABSORBANCE = {None: 1, "a.u.": 1, "mAU": 1e-3, "mOD": 1e-3}
_UNLIKE = 1.25  # ratio of the two curves' heights, at equal areas
_NOTABLE = 0.03  # of the concentration
_EXPLAINED = 0.5  # of the squared residual


def as_absorbance(curve: Curve, quantity: str, file: str) -> Curve:
    """Return a curve as a decadic absorbance, or refuse one that cannot be that."""
    if quantity not in ("extinction", "absorption"):
        raise InputError(f"path_cm is for an absorbance, and not for a curve of {quantity}.")
    if (unit := curve.unit.name if curve.unit else None) not in _IN_ABSORBANCE:
        raise InputError(
            f"path_cm is for a plain absorbance, but its heading gives the unit {unit}. Leave "
            "path_cm out, or export the absorbance."
        )
    if curve.values.max() in (1, 100) or re.search("(?i)norm", curve.read_as):
        warn(
            "normalised",
            f"{file} seems to be normalised. If so, the concentration from path_cm means nothing.",
        )
    return curve._replace(values=curve.values * _IN_ABSORBANCE[unit])


def require_cuvette(*, is_on_substrate: bool) -> None:
    if is_on_substrate:
        raise InputError("path_cm is for particles in a liquid, and these lie on a substrate.")


def per_ml(nm2_per_absorbance: float, path_cm: float) -> float:
    """Return the particles in a mL, given the cross-section that an absorbance of 1 is."""
    return float(np.log(10) / (nm2_per_absorbance * _CM_PER_NM**2 * path_cm))


def volume_fraction(particles_per_ml: float, volume_nm3: float) -> float:
    return particles_per_ml * volume_nm3 * _CM_PER_NM**3


def check_scattering(quantity: str, table: Columns) -> None:
    """Warn if an absorbance is laid over the absorption of particles that scatter too."""
    if quantity != "absorption":
        return
    share = table["scattering_nm2"].sum() / table["extinction_nm2"].sum()
    if share > _NOTABLE:
        warn(
            "concentration",
            "The concentration takes the curve as pure absorption, as in an integrating sphere. "
            "But {share:.0%} of these particles' extinction is scattering, which an ordinary "
            'absorbance includes. For that, give quantity = "extinction".',
            share=share,
        )


def _check_blank(measured: Reals, computed: Reals) -> None:
    """Warn if a flat offset explains most of what parts two curves of equal areas."""
    slope, offset = np.polyfit(computed, measured, 1)
    plain = measured - computed * (computed @ measured) / (computed @ computed)
    left = np.sum((measured - slope * computed - offset) ** 2)
    if abs(slope - 1) > _NOTABLE and left < (1 - _EXPLAINED) * (plain @ plain):
        warn(
            "concentration",
            "The absorbance seems to stand on a flat offset of {offset:.2g}, without which the "
            "concentration would be about {ratio:.2f} times as much. Subtract the blank, or give "
            "baseline = true.",
            offset=offset,
            ratio=slope,
        )


def concentration(compared: Columns, scale: float, path_cm: float, spectrum: SpectrumRecord) -> Row:
    """Return the fields of a `measurement` whose `scale` makes the areas equal."""
    ratio = np.percentile(compared["measured"], 99) / np.percentile(compared["computed"], 99)
    if not 1 / _UNLIKE < ratio < _UNLIKE:
        warn(
            "concentration",
            "The concentration is from the areas of two unlike curves. Their heights would give "
            "{ratio:.2f} times as much. Fit the sizes first, with `qpcm optimize`.",
            ratio=ratio,
        )
    _check_blank(compared["measured"] / scale, compared["computed"] / scale)
    count, volume = per_ml(scale, path_cm), spectrum.metal_volume_nm3
    return {"particles_per_ml": count, "volume_fraction": volume and volume_fraction(count, volume)}
