"""How far the poles and constants that stand in for a structure's data move its spectrum."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.plasmon.error_estimates import probe_indices
from qpcm_chem.plasmon.light.lighting import bare_areas, radiates
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.structure import Structure

FROM_DATA = 'coupling = "full" takes the data as they are.'

_WARNED = 0.05
_CLEAR = 1e-3  # of the peak, under which a spectrum's imaginary part is not seen


def tensor_error(fitted: Complexes, exact: Complexes) -> float:
    """Return the largest difference of two spectra of tensors, or of their Im, over its peak."""

    def peak(tensors: Numbers) -> float:
        return float(np.linalg.norm(tensors.reshape(len(tensors), -1), axis=1).max())

    absorption = max(peak(exact.imag), _CLEAR * peak(exact))
    return max(
        peak(fitted - exact) / (peak(exact) or 1), peak((fitted - exact).imag) / (absorption or 1)
    )


def bare_fit_error(response: Response, omega: Reals) -> float:
    """Return how far the bare structure's spectra from the fit and the data part, over the peak."""
    given = response.bare.of_materials(response.structure.materials)
    if radiates(response):
        return _extinction_error(response, omega, given.limit(omega))
    return tensor_error(given.causal()(omega), given(omega))


def spectrum_fit_error(
    response: Response, omega: Reals, alpha: Complexes, alpha_with: Callable[[Response], Complexes]
) -> float:
    """Return how far the isotropic spectra from the fit and from the data part, over the peak.

    `alpha` is the whole's polarizability with this response, and `alpha_with` gives it with
    another. With waves, the spectra are the structure's mean extinction.
    """
    if radiates(response):
        return _extinction_error(response, omega, alpha)
    given = response.structure.materials
    other = response.causal() if response.materials is given else response.of_materials(given)
    ours, theirs = (np.trace(x, 0, 1, 2) for x in (alpha, alpha_with(other.require_stable())))
    return tensor_error(ours, theirs)


def _extinction_error(response: Response, omega: Reals, alpha: Complexes) -> float:
    at = omega[probe_indices(omega, np.trace(alpha, 0, 1, 2).imag)]
    given = response.of_materials(response.structure.materials)
    data, fit = (bare_areas(x, at, None)[:, 2] for x in (given, given.causal()))
    return float(np.abs(fit - data).max() / (np.abs(data).max() or 1))


def note_fit_error(
    structure: Structure, subject: str, error: float, remedy: str, *, of_peak: bool = True
) -> bool:
    """Warn that the structure's fits move `subject`, if `error` is over 5 %, and say if it is."""
    if error > _WARNED:
        fits = [
            (x.name, fit)
            for x, fit in zip(structure.materials.parts, structure.fits, strict=True)
            if fit
        ]
        culprits = " and ".join(
            f"the pole fit of {name}" if fit.count else f"the constant that stands for {name}"
            for name, fit in fits
        )
        warn(
            "fit_error",
            "T{_culprits} move{_plural} {subject} by up to {error:.0%}{_measure}. {_remedy}",
            _culprits=culprits[1:],
            _plural="" if fits[1:] else "s",
            subject=subject,
            error=error,
            _measure=" of its peak" * of_peak,
            _remedy=remedy,
        )
    return bool(error > _WARNED)
