"""The particles in a cuvette, from its absorbance: A ln 10 = N σ l.

N makes the areas under the two curves equal. A plasmon's area hardly depends on where it lies or
how wide it is, and is nearly proportional to the metal's volume.
"""

import re

import numpy as np

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.record import SpectrumRecord
from qpcm_chem.results.summary import Row
from qpcm_chem.tables.spectra import Curve

_CM_PER_NM = 1e-7
_IN_ABSORBANCE = {None: 1, "a.u.": 1, "mAU": 1e-3, "mOD": 1e-3}
_UNLIKE = 1.25  # ratio of the two curves' heights, at equal areas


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
    count, volume = per_ml(scale, path_cm), spectrum.metal_volume_nm3
    return {"particles_per_ml": count, "volume_fraction": volume and volume_fraction(count, volume)}
