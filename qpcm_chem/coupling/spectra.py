"""What light sees of a coupled system: its polarizabilities and cross-sections."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.machine import blocks
from qpcm_chem.coupling import cautions, emission, fit_errors
from qpcm_chem.coupling.interaction import susceptibility
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import Light, estimate, follows_from_alpha


@dataclass(frozen=True, eq=False)
class Spectra:
    """A system's tensors, of the shape (frequencies, 3, 3), and what goes with them.

    Areas are absorption, scattering and extinction, shape (frequencies, 3). They are None if they
    are the quasistatic means over all directions, which follow from the tensors.
    """

    coupled: Complexes
    coupled_full: Complexes
    particle: Complexes
    spectral_density: Reals  # each state's J(ω); collective states have none
    areas: Reals | None
    particle_areas: Reals | None
    retardation_error: float | None
    rates: emission.Rates | None


def isotropic(tensors: Complexes) -> Complexes:
    """Return each tensor's mean over all directions."""
    return np.trace(tensors, axis1=1, axis2=2) / 3


def spectra(system: System, omega: Reals, light: Light | None, emitter: int | None) -> Spectra:
    """Return the spectra of a system that is valid at `omega`, with the rates of any `emitter`."""
    approximate = system.options.rwa and len(system.ensemble) > 0
    found = system.interaction.observed(omega, light, rwa=approximate, emitter=emitter)
    if not np.isfinite(found.coupled).all():
        raise CalculationError("An energy lies on an undamped resonance. Add some damping.")
    judge, rates = estimate(system.response, omega), None
    error = judge.spectrum_error(omega, light, found.particle_areas) if judge else None
    fit_errors.check_spectrum(system, omega, found.full, found.particle)
    if approximate:
        cautions.check_tensors(omega, found.coupled, found.full, system.rwa_advice)
    else:
        cautions.check_absorption(omega, found.areas, found.particle_areas)
    if system.options.rwa and not approximate:
        fit_errors.check_tables(system, omega)
    if emitter is not None:
        given = system.as_given().valid_at(omega) if system.uses_fit else system
        rates = emission.rates(given, emitter, omega, light, found if given is system else None)
        emission.check_size(given, emitter, omega, light, rates)
    cautions.check_steps(omega, system.ensemble.energies, system.options.linewidth)
    implied = follows_from_alpha(system.response, light)
    return Spectra(
        found.coupled,
        found.full,
        found.particle,
        found.own.imag[:, : None if system.is_whole else 0] / np.pi,
        None if implied else found.areas,
        None if implied else found.particle_areas,
        error,
        rates,
    )


def free_molecule(system: System, omega: Reals) -> Complexes:
    """Return the sum of the molecules' polarizabilities, each as if it were alone."""
    lines, mu = system.ensemble.energies, system.ensemble.dipoles
    alpha = np.zeros((len(omega), 9), dtype=complex)
    for block in blocks(len(lines), 1e6 / len(omega)):
        chi = susceptibility(lines[block], system.options.linewidth, omega)
        alpha += chi @ (mu[block, :, None] * mu[block, None]).reshape(-1, 9)
    return alpha.reshape(-1, 3, 3)


def rwa_error(coupled: Complexes, full: Complexes, particle: Complexes) -> float:
    """Return the share of the molecule's signal that the RWA gets wrong."""
    signal = np.abs(isotropic(full - particle)).max()
    return float(np.abs(isotropic(coupled - full)).max() / (signal or 1))
