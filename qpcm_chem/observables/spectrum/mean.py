"""The mean spectrum of a sample's particles, from those of a few sizes."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.observables.spectrum.columns import areas_nm2
from qpcm_chem.observables.spectrum.resonances import Resonances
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
    """The spectra of all the sizes, which `matrix` interpolates from these solved ones."""

    def __init__(self, shares: Reals, matrix: Reals, spectra: list[SpectrumRecord]) -> None:
        self._shares, self._spectra, self._matrix = shares, spectra, matrix
        self._energies, self._model = spectra[0].energies_ev, Resonances(spectra)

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
        if first.metal_volume_nm3:
            logs = np.log(self._each("metal_volume_nm3"))
            means["metal_volume_nm3"] = self._shares @ np.exp(self._matrix @ logs)
        return replace(first, **means)

    def resonance_features(self) -> Reals:
        """Return, for each size, numbers that change as its plasmons pass each photon energy.

        A local field goes as α, so the logarithm of a rate is close to a sum of these.
        """
        sampled = slice(None, None, 1 + len(self._energies) // _FEATURE_ENERGIES)
        alpha = self._model.alpha("particle", self._matrix, sampled).reshape(len(self._shares), -1)
        alpha = alpha[:, alpha.all(axis=0)] / self._model.volumes(self._matrix)[:, None]
        phases = alpha / np.abs(alpha)
        harmonics = np.hstack([phases, phases**2 / 3])
        return np.hstack([np.log(np.abs(alpha)), harmonics.real, harmonics.imag])

    def _each(self, name: str) -> Any:
        return np.array([getattr(x, name) for x in self._spectra])

    def _parts(self) -> list[slice]:
        return blocks(len(self._energies), 1e5 / len(self._shares))

    def _tensor(self, name: str) -> Complexes:
        model, weights = self._model, self._shares @ self._matrix
        means = np.vstack(
            [
                np.tensordot(self._shares, model.alpha(name, self._matrix, x), 1)
                for x in self._parts()
            ]
        )
        added = means - np.tensordot(weights, model.alpha(name, np.eye(len(weights))), 1)
        return (
            np.tensordot(weights, self._each(name), 1)
            + (model.axes * added[:, None]) @ model.axes.T
        )

    def _curves(self, known: Reals, tensors: tuple[str, ...]) -> Reals:
        """Return the means of known[curve, size, frequency, column]. Columns are of `tensors`."""
        curves = self._model.curves(known, tensors)
        means = [np.tensordot(self._shares, curves(self._matrix, x), 1) for x in self._parts()]
        return np.moveaxis(np.vstack(means), 2, 0)
