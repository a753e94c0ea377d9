"""A spectrum in the units that it is shown and stored in."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import ABSORPTIVITY, EV, EV_TIMES_NM, LIGHT_SPEED, NM
from qpcm_chem.coupling.spectra import isotropic, rwa_error
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import free_optics
from qpcm_chem.report.columns import Columns

AREAS = ("absorption", "scattering", "extinction")
ALPHA = ("Im α", "a.u.")
RATES = ("total_rate", "radiative_rate", "excitation_enhancement")
_FLUORESCENCE = (
    "fluorescence_per_ev",
    "molecule_fluorescence_per_ev",
    "collected_fluorescence_per_ev",
)

_COLLECTED = ("collected_nm2", "particle_collected_nm2")
_INTO_SUBSTRATE = ("into_substrate_nm2", "particle_into_substrate_nm2")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpectrumRecord:
    """A spectrum's fields, which are those of the public `Spectrum` and of result.h5."""

    energies_ev: Reals
    coupled: Complexes
    coupled_full: Complexes
    particle: Complexes
    molecule: Complexes
    spectral_density_mev: Reals
    lines_ev: Reals
    linewidth_ev: float
    medium_epsilon: float
    cross_sections_nm2: Reals | None = None
    particle_cross_sections_nm2: Reals | None = None
    rates: Reals | None = None
    retardation_error: float | None = None
    dark_states_per_ev: Reals | None = None
    into_substrate_nm2: Reals | None = None
    wavelengths_nm: Reals | None = None
    molecule_absorptivity: Reals | None = None
    fluorescence_per_ev: Reals | None = None
    band_error: float | None = None
    collected_nm2: Reals | None = None


def absorptivity(system: System, omega: Reals, molecules: Complexes) -> Reals | None:
    """Return the mean molar absorptivity of the free `molecules`, in the material around them."""
    if not (count := len(system.ensemble)):
        return None
    epsilon = system.structure.medium * system.embedding.epsilons(omega[[len(omega) // 2]]).mean()
    area = 4 * np.pi * omega / (LIGHT_SPEED * np.sqrt(epsilon)) * isotropic(molecules).imag
    return area / (count * ABSORPTIVITY)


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


def into_substrate(whole: Reals, bare: Reals) -> Reals:
    """Return the extinction that is neither absorbed above nor scattered up, in two columns."""
    return np.column_stack([areas @ [-1, -1, 1] for areas in (whole, bare)])


def rwa_share(spectrum: SpectrumRecord) -> float:
    if not len(spectrum.lines_ev):
        return 0.0
    return rwa_error(spectrum.coupled, spectrum.coupled_full, spectrum.particle)


def spectrum_columns(spectrum: SpectrumRecord) -> Columns:
    energies = spectrum.energies_ev
    coupled, particle = isotropic(spectrum.coupled), isotropic(spectrum.particle)
    whole, bare = areas_nm2(spectrum)
    each, dark = spectrum.spectral_density_mev, spectrum.dark_states_per_ev
    below, emitted = spectrum.into_substrate_nm2, spectrum.fluorescence_per_ev
    molar, collected = spectrum.molecule_absorptivity, spectrum.collected_nm2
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
        | ({} if spectrum.rates is None else dict(zip(RATES, spectrum.rates.T, strict=True)))
        | ({} if dark is None else {"dark_states_per_ev": dark})
        | ({} if below is None else dict(zip(_INTO_SUBSTRATE, below.T, strict=True)))
        | ({} if molar is None else {"molecule_absorptivity": molar})
        | ({} if emitted is None else fluorescence_columns(emitted))
        | ({} if collected is None else dict(zip(_COLLECTED, collected.T, strict=True)))
    )


def fluorescence_columns(per_ev: Reals) -> dict[str, Reals]:
    """Return the fluorescence spectra by name: coupled, free and, with an objective, collected."""
    return dict(zip(_FLUORESCENCE, per_ev.T, strict=False))


def _parts(name: str, values: Complexes) -> dict[str, Reals]:
    return {f"{name}_re": values.real, f"{name}_im": values.imag}
