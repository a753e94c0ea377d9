"""Spectra between those of a few solved particles, with their peaks in the right places.

A plasmon moves by many of its widths from one particle to the next, so spectra cannot be
interpolated as they are. But V/α along each main axis is a depolarisation factor plus 1/Δ, which is
smooth in the sizes. That is interpolated, and gives every particle a model of each curve. The true
curve over the model is smooth in turn.

Each `matrix` here interpolates from the solved particles to the wanted ones, which are its rows.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, NM
from qpcm_chem.plasmon import free_optics
from qpcm_chem.results.record import SpectrumRecord

ALL = slice(None)  # of the frequencies


class Resonances:
    def __init__(self, spectra: Sequence[SpectrumRecord]) -> None:
        self._spectra, energies = spectra, spectra[0].energies_ev
        self._k = free_optics(energies[:, None] * EV, spectra[0].medium_epsilon, None).k
        self.axes = np.linalg.eigh(np.abs(energies) @ spectra[0].particle.imag.swapaxes(0, 1))[1]
        # Between frequencies, 1/α changes by what 1/Δ does, over the volume.
        inverse = 1 / (self._along("particle")[..., -1] + 1e-100)
        self._log_volumes = -np.log(inverse.std(axis=1) + 1e-6 * np.abs(inverse).mean(axis=1))
        self._smooth: dict[str, tuple[Reals, Reals]] = {}

    def volumes(self, matrix: Reals) -> Reals:
        """Return each particle's volume, up to a factor."""
        return np.exp(matrix @ self._log_volumes)

    def alpha(self, tensor: str, matrix: Reals, part: slice = ALL) -> Complexes:
        """Return a spectrum's tensor along the main axes, as [particle, frequency, axis]."""
        volumes, real, loss = self._interpolated(tensor, matrix, part)
        return np.asarray(volumes / (real - 1j * loss))

    def curves(self, known: Reals, tensors: Sequence[str]) -> Callable[..., Reals]:
        """Return a function that interpolates known[curve, particle, frequency, column].

        It takes a matrix and a part of the frequencies, and gives [particle, frequency, column,
        curve]. The columns belong to the `tensors`. They share their model's weights, so that their
        small difference stays exact. It may also take a shift of the plasmons in eV, and a share
        by which they widen.
        """
        from scipy.optimize import nnls

        def shapes_of(matrix: Reals, part: slice, *errors: float) -> Reals:
            return np.stack([self._shapes(x, matrix, part, *errors) for x in tensors], axis=2)

        shapes = shapes_of(np.eye(len(self._spectra)), ALL)
        weights = np.empty((shapes.shape[3], len(known)))
        for n, curve in enumerate(np.abs(known)):
            sizes = curve + 0.02 * curve.max(axis=1, keepdims=True) + 1e-300
            columns = (shapes / sizes[..., None] if curve.any() else shapes).reshape(
                -1, len(weights)
            )
            scales = np.abs(columns).max(axis=0) + 1e-300
            fitted = nnls(columns / scales, (curve / sizes).ravel())[0]
            weights[:, n] = (fitted + 1e-4 * (fitted.max() or 1) * (scales > 1e-250)) / scales
        ratios = np.moveaxis(known, 0, 3) / (shapes @ weights)

        def interpolated(matrix: Reals, part: slice, *errors: float) -> Reals:
            model = np.tensordot(shapes_of(matrix, part, *errors), weights, 1)
            return np.asarray(model * np.tensordot(matrix, ratios[:, part], 1))

        return interpolated

    def smooth_parts(self, tensor: str) -> tuple[Reals, Reals]:
        """Return what is interpolated of each solved particle, and how rough that is.

        Both are weighted by what they move in α. V/α is rough in a particle that has a higher
        mode inside the spectrum, as a slender rod has, and is then unlike that of the others.
        """
        volumes, real, loss = self._interpolated(tensor, np.eye(len(self._spectra)), ALL)
        heights = np.mean(loss / (real**2 + loss**2) * (volumes > 0), axis=0)
        parts = np.stack([real / np.median(loss, axis=0), np.log(loss)], 1) * heights
        along, roughness = np.linspace(-1, 1, real.shape[1]), np.zeros(len(real))
        for each, weight in zip(
            real.T, (heights / np.median(loss, axis=0)).mean(axis=0), strict=True
        ):
            usual = np.median(each - each.mean(axis=0), axis=1)
            smooth = np.column_stack([np.ones(len(along)), along, usual, usual * along])
            roughness += weight**2 * ((each - smooth @ np.linalg.lstsq(smooth, each)[0]) ** 2).mean(
                axis=0
            )
        return parts.reshape(len(parts), -1), roughness

    def _along(self, tensor: str) -> Complexes:
        each = np.array([getattr(x, tensor) for x in self._spectra])
        return np.asarray(np.einsum("ia,nfij,ja->nfa", self.axes, each, self.axes))

    def _interpolated(self, tensor: str, matrix: Reals, part: slice) -> tuple[Reals, Reals, Reals]:
        """Return V, which is 0 along an axis with no α, and the real part and the loss of V/α."""
        if tensor not in self._smooth:
            known = self._along(tensor)
            has_one = np.abs(known).max(axis=(0, 1)) > 1e-6 * np.abs(known).max()
            volumes = np.exp(self._log_volumes)[:, None, None]
            inverse = volumes / np.where(known * has_one == 0, 1, known)
            # The loss is interpolated as a logarithm, so that no size gets a line of no width.
            loss = np.log(np.maximum(-inverse.imag, 1e-5 * np.abs(inverse)))
            self._smooth[tensor] = has_one, np.stack([inverse.real, loss])
        has_one, smooth = self._smooth[tensor]
        real, loss = (np.tensordot(matrix, x[:, part], 1) for x in smooth)
        return has_one * self.volumes(matrix)[:, None, None], real, np.exp(loss)

    @cached_property
    def _slopes(self) -> Reals:
        """The smooth slope of V/α per eV, which the metal gives all particles alike."""
        real = self._interpolated("particle", np.eye(len(self._spectra)), ALL)[1][..., -1]
        energies, usual = self._spectra[0].energies_ev, np.median(real - real[:, :1], axis=0)
        return np.asarray(np.polynomial.Polynomial.fit(energies, usual, 2).deriv()(energies))

    def _shapes(
        self, tensor: str, matrix: Reals, part: slice, shift_ev: float = 0, widening: float = 0
    ) -> Reals:
        """Return what a curve is made of: each axis's absorption and scattering, and the volume."""
        volumes, real, loss = self._interpolated(tensor, matrix, part)
        if shift_ev or widening:
            real, loss = real - shift_ev * self._slopes[part, None], loss * (1 + widening)
        k, shared = self._k[part], volumes / (real * real + loss * loss)
        background = 1e-3 * self.volumes(matrix)[:, None, None] * k
        return np.concatenate([k * loss * shared, k**4 * volumes * shared, background], 2) / NM**2
