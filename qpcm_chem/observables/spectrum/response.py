"""What light sees of a coupled system: its polarizabilities and cross-sections."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.machine import blocks
from qpcm_chem.base.units import ABSORPTIVITY, EV, EV_TIMES_NM, LIGHT_SPEED, MEV, NM
from qpcm_chem.coupling import fit_errors
from qpcm_chem.coupling.bands.bands import kinds_of, shared_lines
from qpcm_chem.coupling.bands.errors import band_error
from qpcm_chem.coupling.interaction import Observed, susceptibility
from qpcm_chem.coupling.system import System
from qpcm_chem.observables.spectrum import cautions
from qpcm_chem.observables.spectrum.columns import isotropic
from qpcm_chem.plasmon import estimate, follows_from_alpha
from qpcm_chem.results.record import SpectrumRecord, into_substrate
from qpcm_chem.simulation.experiment import Experiment


def spectrum_of(experiment: Experiment, *, is_wanted: bool = True) -> SpectrumRecord:
    """Return the spectrum. One that only comes along with other results may miss every state."""
    system, optics, omega = experiment.over_spectrum, experiment.optics, experiment.optics.omega
    observed = experiment.observed()
    if not np.isfinite(observed.coupled).all():
        raise CalculationError("An energy lies on an undamped resonance. Add some damping.")
    judge = estimate(system.response, omega)
    error = judge.spectrum_error(omega, optics.light, observed.particle_areas) if judge else None
    _check(experiment, observed)
    if is_wanted and system.structure.scene.is_empty:
        cautions.check_window(omega, system.ensemble)
    whole = bare = below = None
    # The quasistatic means over all directions follow from the tensors, and are not stored.
    if not follows_from_alpha(system.response, optics.light) or experiment.inhomogeneous_spreads:
        whole, bare = observed.areas / NM**2, observed.particle_areas / NM**2
        below = None if system.structure.scene.plane is None else into_substrate(whole, bare)
    molecule = _free_molecule(system, omega)
    self_energies = observed.self_energies[
        :, : None if system.is_whole else 0
    ]  # of no collective state
    return SpectrumRecord(
        energies_ev=optics.energies_ev,
        wavelengths_nm=EV_TIMES_NM / optics.energies_ev if optics.in_nm else None,
        coupled=observed.coupled,
        coupled_full=observed.full,
        particle=observed.particle,
        molecule=molecule,
        spectral_density_mev=self_energies.imag / np.pi / MEV,
        lines_ev=system.lines / EV,
        linewidth_ev=system.options.linewidth / EV,
        medium_epsilon=system.structure.medium,
        cross_sections_nm2=whole,
        particle_cross_sections_nm2=bare,
        into_substrate_nm2=below,
        collected_nm2=None if optics.aperture is None else observed.collected / NM**2,
        retardation_error=error,
        dark_states_per_ev=system.state_density(omega) * EV if system.has_several else None,
        molecule_absorptivity=_absorptivity(system, omega, molecule),
        band_error=band_error(system.interaction, omega),
        metal_volume_nm3=system.structure.metal_volume / NM**3 or None,
    )


def _check(experiment: Experiment, observed: Observed) -> None:
    system, omega = experiment.over_spectrum, experiment.optics.omega
    fit_errors.check_spectrum(system, omega, observed.full, observed.particle)
    if experiment.uses_rwa:
        cautions.check_tensors(omega, observed.coupled, observed.full, system.rwa_advice)
    else:
        cautions.check_absorption(omega, observed.areas, observed.particle_areas)
        if system.options.rwa:
            fit_errors.check_tables(system, omega)
    cautions.check_steps(omega, system.ensemble, system.options.linewidth)
    for molecule in {x.states: x for x in system.ensemble.molecules}.values():
        cautions.check_bare_lines(molecule, omega)


def _free_molecule(system: System, omega: Reals) -> Complexes:
    """Return the sum of the molecules' polarizabilities, each as if it were alone."""
    ensemble, linewidth = system.ensemble, system.options.linewidth
    strengths = (ensemble.dipoles[:, :, None] * ensemble.dipoles[:, None]).reshape(-1, 9)
    sharp = np.setdiff1d(np.arange(len(strengths)), list(ensemble.bands))
    alpha = np.zeros((len(omega), 9), dtype=complex)
    for states in (sharp[x] for x in blocks(len(sharp), 1e6 / len(omega))):
        alpha += susceptibility(ensemble.energies[states], linewidth, omega) @ strengths[states]
    for kind in kinds_of(ensemble):
        span = float(omega.min()), float(omega.max())
        lines, shares = shared_lines(kind, ensemble.energies, linewidth, span, must=False)
        alpha += np.column_stack([x.free(omega) for x in lines]) @ (shares.T @ strengths)
    return alpha.reshape(-1, 3, 3)


def _absorptivity(system: System, omega: Reals, molecules: Complexes) -> Reals | None:
    """Return the mean molar absorptivity of the free `molecules`, in the material around them."""
    if not (count := len(system.ensemble)):
        return None
    epsilon = system.structure.medium * system.embedding.epsilons(omega[[len(omega) // 2]]).mean()
    area = 4 * np.pi * omega / (LIGHT_SPEED * np.sqrt(epsilon)) * isotropic(molecules).imag
    return area / (count * ABSORPTIVITY)
