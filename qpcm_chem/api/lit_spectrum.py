"""Making a public `Spectrum` from a coupled system. Python and jobs share this."""

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.base import checks
from qpcm_chem.base.units import EV, EV_TIMES_NM, MEV, NM
from qpcm_chem.coupling import cautions, emission, spectra
from qpcm_chem.coupling.optics import require_optics
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import Aperture, Light
from qpcm_chem.report.spectrum import absorptivity, into_substrate


def lit_spectrum(
    system: System,
    energies_ev: ArrayLike,
    light: Light | None,
    emitted: emission.Emission | None,
    aperture: Aperture | None,
    *,
    in_nm: bool = False,
    is_wanted: bool = True,
) -> Spectrum:
    """Return a system's spectrum in this light, with the fluorescence of any `emitted` state.

    A spectrum that only comes along with other results, and so is not wanted, may miss every state.
    """
    omega = checks.to_hartree(energies_ev)
    system = system.valid_at(omega)
    require_optics(system.structure, omega, light, aperture)
    found = spectra.spectra(
        system, omega, light, None if emitted is None else emitted.state, aperture
    )
    if is_wanted and system.structure.scene.is_empty:
        cautions.check_window(omega, system.ensemble)
    whole, bare = (None if x is None else x / NM**2 for x in (found.areas, found.particle_areas))
    below = None
    if whole is not None and bare is not None and system.structure.scene.plane is not None:
        below = into_substrate(whole, bare)
    energies = checks.real_array("energies_ev", energies_ev, (-1,))
    molecule, rates = spectra.free_molecule(system, omega), found.rates
    return Spectrum(
        energies_ev=energies,
        wavelengths_nm=EV_TIMES_NM / energies if in_nm else None,
        into_substrate_nm2=below,
        coupled=found.coupled,
        coupled_full=found.coupled_full,
        particle=found.particle,
        molecule=molecule,
        spectral_density_mev=found.spectral_density / MEV,
        lines_ev=system.lines / EV,
        linewidth_ev=system.options.linewidth / EV,
        medium_epsilon=system.structure.medium,
        cross_sections_nm2=whole,
        particle_cross_sections_nm2=bare,
        rates=None
        if rates is None
        else np.column_stack([rates.total, rates.radiative, rates.excitation]),
        retardation_error=found.retardation_error,
        dark_states_per_ev=system.state_density(omega) * EV if system.has_several else None,
        molecule_absorptivity=absorptivity(system, omega, molecule),
        fluorescence_per_ev=None
        if emitted is None or rates is None
        else emitted.spectra(omega, rates) * EV,
        band_error=found.band_error,
        collected_nm2=None if found.collected is None else found.collected / NM**2,
    )
