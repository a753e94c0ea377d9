"""The mean spectrum of a sample's particles, from those of a few sizes.

A plasmon moves by many of its widths across a sample, so spectra cannot be interpolated as they
are. But V/α along each main axis is a depolarisation factor plus 1/Δ, which is smooth in the sizes.
That is interpolated, and gives every size a model of each curve, with its peaks in their places.
The true curve over the model is smooth in turn.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.units import EV, NM
from qpcm_chem.observables.spectrum.columns import areas_nm2
from qpcm_chem.plasmon import free_optics
from qpcm_chem.results.record import SpectrumRecord

_SIGNAL_WEIGHT = 1 / 3  # of the molecules' own signal, which a coat's random places disturb
_FEATURE_ENERGIES = 150
_TENSORS = ("coupled", "coupled_full", "particle")


def spectrum_change(old: SpectrumRecord, new: SpectrumRecord) -> float:
    """Return the largest change of a cross-section, or of the molecules' signal, over its peak."""

    def curves(spectrum: SpectrumRecord) -> Reals:
        whole, bare = areas_nm2(spectrum)
        return np.column_stack([whole, (whole - bare)[:, 2]])

    before, after = curves(old), curves(new)
    # A part that is next to nothing is measured by the extinction.
    peaks = np.maximum(
        np.abs(after).max(axis=0), np.abs(after).max() * np.array([1e-3] * 3 + [1e-7])
    )
    changes = np.abs(after - before).max(axis=0) / (peaks + 1e-300)
    return float(max(*changes[:3], _SIGNAL_WEIGHT * changes[3]))


class InterpolatedSpectra:
    """The spectra of all the sizes, which `matrix` interpolates from the `solved` ones."""

    def __init__(
        self, shares: Reals, matrix: Reals, solved: list[int], spectra: list[SpectrumRecord]
    ) -> None:
        self._shares, self._solved, self._spectra = shares, solved, spectra
        self._matrix, self._energies = matrix, spectra[0].energies_ev
        self._axes = np.linalg.eigh(
            np.abs(self._energies) @ spectra[0].particle.imag.swapaxes(0, 1)
        )[1]
        # Between frequencies, 1/α changes by what 1/Δ does, over the volume.
        inverse = 1 / (
            np.einsum("i,nfij,j->nf", main := self._axes[:, -1], self._each("particle"), main)
            + 1e-100
        )
        changes = inverse.std(axis=1) + 1e-6 * np.abs(inverse).mean(axis=1)
        self._volumes = np.exp(-self._matrix @ np.log(changes))
        self._along = {
            name: np.einsum("ia,nfij,ja->nfa", self._axes, self._each(name), self._axes)
            for name in _TENSORS
        }

    def mean(self) -> SpectrumRecord:
        first = self._spectra[0]
        means: dict[str, Any] = {name: self._tensor(name) for name in _TENSORS}
        # Scattering, extinction, what goes into any substrate, and what any objective collects.
        pairs = np.array([areas_nm2(x) for x in self._spectra]).transpose(3, 0, 2, 1)[1:]
        further = [
            x for x in ("into_substrate_nm2", "collected_nm2") if getattr(first, x) is not None
        ]
        curves = self._curves(
            np.array([*pairs, *map(self._each, further)]), ("coupled", "particle")
        )
        means |= dict(zip(further, curves[2:], strict=True))
        absorbed = curves[1] - curves[0] - means.get("into_substrate_nm2", 0)
        areas = np.stack([absorbed, *curves[:2]], axis=2)
        means |= {"cross_sections_nm2": areas[:, 0], "particle_cross_sections_nm2": areas[:, 1]}
        means["spectral_density_mev"] = np.empty((len(self._energies), 0))
        if (
            len({x.spectral_density_mev.shape for x in self._spectra}) == 1
            and first.spectral_density_mev.size
        ):
            densities = self._each("spectral_density_mev").transpose(2, 0, 1)[..., None]
            means["spectral_density_mev"] = self._curves(densities, ("particle",))[..., 0].T
        for name in ("molecule", "molecule_absorptivity", "dark_states_per_ev"):
            if all(getattr(x, name) is not None for x in self._spectra):
                means[name] = np.tensordot(self._shares @ self._matrix, self._each(name), 1)
        for name in (x.name for x in fields(first) if x.name.endswith("_error")):
            known = [x for spectrum in self._spectra if (x := getattr(spectrum, name)) is not None]
            means[name] = float(np.median(known)) if known else None
        return replace(first, **means)

    def resonance_features(self) -> Reals:
        """Return, for each size, numbers that change as its plasmons pass each photon energy.

        A local field goes as α, so the logarithm of a rate is close to a sum of these.
        """
        sampled = slice(None, None, 1 + len(self._energies) // _FEATURE_ENERGIES)
        alpha = self._model("particle", sampled, slice(None)).reshape(len(self._shares), -1)
        alpha = alpha[:, alpha.all(axis=0)] / self._volumes[:, None]
        phases = alpha / np.abs(alpha)
        harmonics = np.hstack([phases, phases**2 / 3])
        return np.hstack([np.log(np.abs(alpha)), harmonics.real, harmonics.imag])

    def _each(self, name: str) -> Any:
        return np.array([getattr(x, name) for x in self._spectra])

    def _model(self, name: str, part: slice, rows: slice | list[int]) -> Complexes:
        """Return α along the main axes, as [size, frequency, axis]."""
        known = self._along[name][:, part]
        has_one = (
            np.abs(self._along[name]).max(axis=(0, 1)) > 1e-6 * np.abs(self._along[name]).max()
        )
        inverse = self._volumes[self._solved, None, None] / np.where(known * has_one == 0, 1, known)
        # The loss is interpolated as a logarithm, so that no size gets a line of no width.
        loss = np.log(np.maximum(-inverse.imag, 1e-5 * np.abs(inverse)))
        real, loss = np.tensordot(
            self._matrix[rows], np.stack([inverse.real, loss], 1), 1
        ).swapaxes(0, 1)
        return has_one * self._volumes[rows, None, None] / (real - 1j * np.exp(loss))

    def _parts(self) -> list[slice]:
        return blocks(len(self._energies), 1e5 / len(self._shares))

    def _tensor(self, name: str) -> Complexes:
        everyone, weights = slice(None), self._shares @ self._matrix
        means = np.vstack(
            [np.tensordot(self._shares, self._model(name, x, everyone), 1) for x in self._parts()]
        )
        added = means - np.tensordot(weights, self._model(name, everyone, self._solved), 1)
        return (
            np.tensordot(weights, self._each(name), 1)
            + (self._axes * added[:, None]) @ self._axes.T
        )

    def _shapes(self, name: str, part: slice, rows: slice | list[int]) -> Reals:
        """Return what a curve is made of: each axis's absorption and scattering, and the volume."""
        alpha = self._model(name, part, rows)
        omega = self._energies[part, None] * EV
        k = free_optics(omega, self._spectra[0].medium_epsilon, None).k
        volumes = np.broadcast_to(1e-3 * self._volumes[rows, None, None] * k, (*alpha.shape[:2], 1))
        return np.concatenate([k * alpha.imag, k**4 * np.abs(alpha) ** 2, volumes], axis=2) / NM**2

    def _curves(self, known: Reals, tensors: tuple[str, ...]) -> Reals:
        """Return the means of known[curve, size, frequency, column], whose columns have `tensors`.

        A curve's columns share their model's weights, so that their small difference stays exact.
        """
        from scipy.optimize import nnls

        shapes = np.stack([self._shapes(x, slice(None), self._solved) for x in tensors], axis=2)
        weights = np.empty((shapes.shape[3], len(known)))
        for n, curve in enumerate(np.abs(known)):
            sizes = curve + 0.02 * curve.max(axis=1, keepdims=True) + 1e-300
            columns = (
                (shapes / sizes[..., None]).reshape(-1, shapes.shape[3])
                if curve.any()
                else shapes.reshape(-1, shapes.shape[3])
            )
            scales = np.abs(columns).max(axis=0) + 1e-300
            fitted = nnls(columns / scales, (curve / sizes).ravel())[0]
            weights[:, n] = (fitted + 1e-4 * (fitted.max() or 1) * (scales > 1e-250)) / scales
        ratios, means = np.moveaxis(known, 0, 3) / (shapes @ weights), []
        for part in self._parts():
            model = (
                np.stack([self._shapes(x, part, slice(None)) for x in tensors], axis=2) @ weights
            )
            means.append(
                np.tensordot(
                    self._shares, model * np.tensordot(self._matrix, ratios[:, part], 1), 1
                )
            )
        return np.moveaxis(np.vstack(means), 2, 0)
