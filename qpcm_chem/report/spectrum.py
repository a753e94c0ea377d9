"""A spectrum in the units that it is shown and stored in."""

from dataclasses import dataclass

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, EV_TIMES_NM, NM
from qpcm_chem.coupling.spectra import cross_sections, isotropic, rwa_error
from qpcm_chem.report.columns import Columns


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpectrumRecord:
    """Its fields are those of the public `Spectrum`, and the datasets of result.h5."""

    energies_ev: Reals
    coupled: Complexes
    coupled_full: Complexes
    particle: Complexes
    molecule: Complexes
    spectral_density_mev: Reals
    lines_ev: Reals
    linewidth_ev: float
    medium_epsilon: float


def rwa_share(spectrum: SpectrumRecord) -> float:
    if not len(spectrum.lines_ev):
        return 0.0
    return rwa_error(spectrum.coupled, spectrum.coupled_full, spectrum.particle)


def spectrum_columns(spectrum: SpectrumRecord) -> Columns:
    energies = spectrum.energies_ev
    coupled, particle = isotropic(spectrum.coupled), isotropic(spectrum.particle)
    areas = cross_sections(energies * EV, spectrum.coupled, spectrum.medium_epsilon)
    absorption, scattering = (area / NM**2 for area in areas)
    return (
        {"energy_ev": energies}
        | _parts("coupled", coupled)
        | _parts("particle", particle)
        | _parts("molecule", isotropic(spectrum.molecule))
        | {"wavelength_nm": EV_TIMES_NM / energies}
        | _parts("difference", coupled - particle)
        | {"absorption_nm2": absorption, "scattering_nm2": scattering}
        | {"extinction_nm2": absorption + scattering}
        | _parts("coupled_full", isotropic(spectrum.coupled_full))
        | {"spectral_density_mev": spectrum.spectral_density_mev.sum(axis=1)}
    )


def _parts(name: str, values: Complexes) -> dict[str, Reals]:
    return {f"{name}_re": values.real, f"{name}_im": values.imag}
