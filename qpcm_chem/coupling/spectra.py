"""What light sees of a coupled system: polarizabilities, cross-sections and the near field."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.machine import blocks
from qpcm_chem.coupling import cautions, emission, fit_errors
from qpcm_chem.coupling.interaction import Interaction, susceptibility
from qpcm_chem.coupling.system import System
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.build import AnyResponse
from qpcm_chem.plasmon.composite.response import CompositeResponse
from qpcm_chem.plasmon.exchange import bare_areas
from qpcm_chem.plasmon.optics import PointOptics, power
from qpcm_chem.plasmon.retardation import spectrum_error
from qpcm_chem.plasmon.waves import Light


@dataclass(frozen=True, eq=False)
class Spectra:
    """Tensors have the shape (frequencies, 3, 3).

    Areas are absorption, scattering and extinction, shape (frequencies, 3). They are None if they
    are the quasistatic means over all directions, which follow from the tensors.
    """

    coupled: Complexes
    coupled_full: Complexes
    particle: Complexes
    spectral_density: Reals  # each state's J(ω)
    areas: Reals | None
    particle_areas: Reals | None
    retardation_error: float | None
    rates: emission.Rates | None


def isotropic(tensors: Complexes) -> Complexes:
    return np.trace(tensors, axis1=1, axis2=2) / 3


def spectra(system: System, omega: Reals, light: Light | None, emitter: int | None) -> Spectra:
    """`emitter` is a state whose rates are wanted too."""
    found = (_quasistatic if system.radiating is None else _retarded)(system, omega, light, emitter)
    if emitter is not None and found.rates is not None:
        emission.check_size(system, emitter, omega, light, found.rates)
    cautions.check_steps(omega, system.bare_energies, system.options.linewidth)
    return found


def free_molecule(system: System, omega: Reals) -> Complexes:
    lines, mu = system.bare_energies, system.bare_dipoles
    alpha = np.zeros((len(omega), 9), dtype=complex)
    for block in blocks(len(lines), 1e6 / len(omega)):
        chi = susceptibility(lines[block], system.options.linewidth, omega)
        alpha += chi @ (mu[block, :, None] * mu[block, None]).reshape(-1, 9)
    return alpha.reshape(-1, 3, 3)


def bare_extinction(system: System, metal: Dielectric, omega: Reals, light: Light | None) -> Reals:
    """Of the structure alone, if it were of this metal."""
    if system.radiating is not None:
        return bare_areas(replace(system.radiating.response, metal=metal), omega, light)[:, 2]
    other = replace(system.interaction, response=system.response.of_metal(metal))
    optics = replace(system, probe=replace(system.probe, metal=metal)).optics(omega, light)
    return optics.areas(other.particle(omega))[:, 2]


def _quasistatic(system: System, omega: Reals, light: Light | None, emitter: int | None) -> Spectra:
    parts, alone = system.interaction_at(omega), not len(system.bare_energies)
    full = parts.full(omega)
    coupled = parts.rwa(omega) if system.options.rwa and not alone else full
    _require_finite(coupled)
    particle = full if alone else parts.particle(omega)
    response, optics, error = cast(AnyResponse, parts.response), system.optics(omega, light), None
    whole, bare = optics.areas(coupled), optics.areas(particle)
    if isinstance(response, CompositeResponse) and response.structure.layers.plane is not None:
        shares = _kept_above(parts, response, omega, optics)
        whole[:, 0], bare[:, 0] = shares * (whole[:, 0], bare[:, 0])
    implied = light is None and system.structure.scene.plane is None
    if (better := system.more_retarded(omega, response)) is not None:
        error = spectrum_error(better.response, omega, light, bare, retarded=False)
    fit_errors.check_spectrum(system, omega, full, particle)
    if system.options.rwa and alone:
        fit_errors.check_tables(system, omega)
    cautions.check_absorption(omega, coupled, full, system.rwa_advice)
    return Spectra(
        coupled,
        full,
        particle,
        system.spectral_densities(parts, omega),
        None if implied else whole,
        None if implied else bare,
        error,
        None if emitter is None else emission.rates(system, emitter, omega, light),
    )


def _kept_above(
    parts: Interaction, response: CompositeResponse, omega: Reals, optics: PointOptics
) -> Reals:
    """The share of the loss that is not the substrate's: with the molecule, and without."""
    shares = np.empty((2, len(omega)))
    for block in blocks(len(omega), 100):
        at, fields = omega[block], optics.fields[block]
        own, below = parts.amplitudes(at) @ fields, response.into_substrate(at)
        for share, alpha, states in zip(
            shares, (parts.full(at), parts.particle(at)), (own, 0 * own), strict=True
        ):
            loss = (fields.conj() * (alpha @ fields)).sum(axis=(1, 2)).imag
            share[block] = 1 - power(below, np.hstack([fields, -states])) / np.where(loss, loss, 1)
    return shares


def _retarded(system: System, omega: Reals, light: Light | None, emitter: int | None) -> Spectra:
    parts = system.radiating_at(omega)
    found = parts.observed(omega, light)
    _require_finite(found.coupled)
    cautions.check_retarded_absorption(omega, found.particle_areas)
    better = parts.model.checked().response
    return Spectra(
        found.coupled,
        found.coupled,
        found.particle,
        found.own.imag[:, : len(system.felt_energies)] / np.pi,
        found.areas,
        found.particle_areas,
        spectrum_error(better, omega, light, found.particle_areas, retarded=True),
        None if emitter is None else emission.observed_rates(system, emitter, omega, light, found),
    )


def _require_finite(tensors: Complexes) -> None:
    if not np.isfinite(tensors).all():
        raise CalculationError("An energy lies on an undamped resonance. Add some damping.")


def rwa_error(coupled: Complexes, full: Complexes, particle: Complexes) -> float:
    """The share of the molecule's signal that the RWA gets wrong."""
    signal = np.abs(isotropic(full - particle)).max()
    return float(np.abs(isotropic(coupled - full)).max() / (signal or 1))
