"""A spectrum's curves, and the columns of spectrum.csv."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, EV_TIMES_NM, NM
from qpcm_chem.plasmon import free_optics
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.record import SpectrumRecord
from qpcm_chem.results.summary import Row

AREAS = ("absorption", "scattering", "extinction")
ALPHA = ("Im α", "a.u.")
# The fields of the released Spectrum that are made of other observables' columns.
_BORROWED = {
    "rates": ("total_rate", "radiative_rate", "excitation_enhancement"),
    "fluorescence_per_ev": (
        "fluorescence_per_ev",
        "molecule_fluorescence_per_ev",
        "collected_fluorescence_per_ev",
    ),
}
_COLLECTED = ("collected_nm2", "particle_collected_nm2")
_INTO_SUBSTRATE = ("into_substrate_nm2", "particle_into_substrate_nm2")


def isotropic(tensors: Complexes) -> Complexes:
    """Return each tensor's mean over all directions."""
    return np.trace(tensors, axis1=1, axis2=2) / 3


def is_free(spectrum: SpectrumRecord) -> bool:
    """Tell whether a spectrum is that of one molecule, with no particle and no substrate."""
    others = spectrum.into_substrate_nm2, spectrum.dark_states_per_ev
    is_alone = not spectrum.particle.any() and all(x is None for x in others)
    return is_alone and spectrum.molecule_absorptivity is not None


def areas_nm2(spectrum: SpectrumRecord) -> tuple[Reals, Reals]:
    """Return the absorption, scattering and extinction, of the whole and of the particle."""
    whole, bare = spectrum.cross_sections_nm2, spectrum.particle_cross_sections_nm2
    if whole is None or bare is None:
        whole, bare = (
            free_optics(spectrum.energies_ev * EV, spectrum.medium_epsilon, None).areas(alpha)
            / NM**2
            for alpha in (spectrum.coupled, spectrum.particle)
        )
    return whole, bare


def signals(spectrum: SpectrumRecord) -> tuple[Reals, Reals]:
    """Return the curves that stand for the whole and for the particle in plots and peaks.

    That is Im α, unless retardation or a given light makes the extinction more than α says.
    """
    if spectrum.cross_sections_nm2 is None:
        return isotropic(spectrum.coupled).imag, isotropic(spectrum.particle).imag
    whole, bare = areas_nm2(spectrum)
    return whole[:, 2], bare[:, 2]


def signal_quantity(spectrum: SpectrumRecord) -> tuple[str, str]:
    """Return the name and the unit of a spectrum's `signals`."""
    return ALPHA if spectrum.cross_sections_nm2 is None else ("Extinction", "nm²")


def rwa_share(spectrum: SpectrumRecord) -> float:
    """Return the share of the molecule's signal that the RWA gets wrong."""
    if not len(spectrum.lines_ev):
        return 0.0
    signal = np.abs(isotropic(spectrum.coupled_full - spectrum.particle)).max()
    return float(np.abs(isotropic(spectrum.coupled - spectrum.coupled_full)).max() / (signal or 1))


def spectrum_columns(spectrum: SpectrumRecord) -> Columns:
    energies = spectrum.energies_ev
    coupled, particle = isotropic(spectrum.coupled), isotropic(spectrum.particle)
    whole, bare = areas_nm2(spectrum)
    each, dark = spectrum.spectral_density_mev, spectrum.dark_states_per_ev
    known = each.shape[1] == len(spectrum.lines_ev)  # and not for a projection
    return (
        {"energy_ev": energies}
        | _parts("coupled", coupled)
        | _parts("particle", particle)
        | _parts("molecule", isotropic(spectrum.molecule))
        | {"wavelength_nm": EV_TIMES_NM / energies}
        | _parts("difference", coupled - particle)
        | {f"{name}_nm2": x for name, x in zip(AREAS, whole.T, strict=True)}
        | _parts("coupled_full", isotropic(spectrum.coupled_full))
        | {"spectral_density_mev": each.sum(axis=1) if known else np.full(len(energies), np.nan)}
        | {f"particle_{name}_nm2": x for name, x in zip(AREAS, bare.T, strict=True)}
        | _named(spectrum.rates, _BORROWED["rates"])
        | _named(dark, ["dark_states_per_ev"])
        | _named(spectrum.into_substrate_nm2, _INTO_SUBSTRATE)
        | _named(spectrum.molecule_absorptivity, ["molecule_absorptivity"])
        | _named(spectrum.fluorescence_per_ev, _BORROWED["fluorescence_per_ev"])
        | _named(spectrum.collected_nm2, _COLLECTED)
    )


def with_columns(spectrum: SpectrumRecord, columns: Columns) -> SpectrumRecord:
    """Return the spectrum with the fields that these columns of other observables make."""
    parts = {name: [columns[x] for x in each if x in columns] for name, each in _BORROWED.items()}
    borrowed: Row = {name: np.column_stack(x) if x else None for name, x in parts.items()}
    return replace(spectrum, **borrowed)


def _named(values: Reals | None, names: Sequence[str]) -> dict[str, Reals]:
    return {} if values is None else dict(zip(names, np.atleast_2d(values.T), strict=False))


def _parts(name: str, values: Complexes) -> dict[str, Reals]:
    return {f"{name}_re": values.real, f"{name}_im": values.imag}
