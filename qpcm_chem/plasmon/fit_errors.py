"""The one warning for a number that a pole fit or a constant has moved."""

import numpy as np

from qpcm_chem.base.arrays import Complexes
from qpcm_chem.base.errors import warn
from qpcm_chem.plasmon.build import AnyStructure

FROM_DATA = 'coupling = "full" takes the data as they are.'

_WARNED = 0.05


def tensor_error(fitted: Complexes, exact: Complexes) -> float:
    """Return the largest difference of two tensors over the peak, whichever way they are turned."""
    error, size = (np.linalg.norm(x, axis=(1, 2)).max() for x in (fitted - exact, exact))
    return float(error / (size or 1))


def note_fit_error(
    structure: AnyStructure, subject: str, error: float, remedy: str, *, of_peak: bool = True
) -> bool:
    """Warn that the structure's fits move `subject`, if `error` is over 5 %, and say if it is."""
    if error > _WARNED:
        fits = [
            (x.name, fit)
            for x, fit in zip(structure.metal.parts, structure.fits, strict=True)
            if fit
        ]
        culprits = " and ".join(
            f"the pole fit of {name}" if fit.count else f"the constant that stands for {name}"
            for name, fit in fits
        )
        warn(
            f"T{culprits[1:]} move{'' if fits[1:] else 's'} {subject} by up to {error:.0%}"
            f"{' of its peak' * of_peak}. {remedy}"
        )
    return bool(error > _WARNED)
