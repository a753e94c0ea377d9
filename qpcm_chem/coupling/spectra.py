"""What light sees of a coupled system: polarizabilities, cross-sections and the near field."""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.units import LIGHT_SPEED
from qpcm_chem.bem.fields import gradient_field
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon.bare import check_size


@dataclass(frozen=True, eq=False)
class Polarizabilities:
    """Tensors of shape (frequencies, 3, 3), and each state's J(ω)."""

    coupled: Complexes
    coupled_full: Complexes
    particle: Complexes
    molecule: Complexes
    spectral_density: Reals


def isotropic(tensors: Complexes) -> Complexes:
    return np.trace(tensors, axis1=1, axis2=2) / 3


def polarizabilities(system: System, omega: Reals) -> Polarizabilities:
    parts, lines, alone = (
        system.interaction_at(omega),
        system.bare_energies,
        system.molecule is None,
    )
    full = parts.full(omega)
    coupled = parts.rwa(omega) if system.options.rwa and not alone else full
    if not np.isfinite(coupled).all():
        raise CalculationError("An energy lies on an undamped resonance. Add some damping.")
    particle, w = full if alone else parts.particle(omega), omega[:, None] + 0.5j * parts.linewidth
    check_size(system.structure, omega, particle)
    cautions.check_absorption(omega, coupled, full, system.rwa_advice)
    cautions.check_steps(omega, lines, parts.linewidth)
    molecule = np.einsum("we,ea,eb->wab", 2 * lines / (lines**2 - w**2), parts.mu, parts.mu)
    density = parts.own_self_energies(omega).imag / np.pi
    return Polarizabilities(coupled, full, particle, molecule, density)


def cross_sections(omega: Reals, alpha: Complexes, medium: float) -> tuple[Reals, Reals]:
    """Absorption and scattering, averaged over orientations."""
    wavenumber = omega / LIGHT_SPEED
    return (
        4 * np.pi * wavenumber / np.sqrt(medium) * isotropic(alpha).imag,
        8 * np.pi / 9 * wavenumber**4 * (np.abs(alpha) ** 2).sum(axis=(1, 2)),
    )


def rwa_error(coupled: Complexes, full: Complexes, particle: Complexes) -> float:
    """The share of the molecule's signal that the RWA gets wrong."""
    signal = np.abs(isotropic(full - particle)).max()
    return float(np.abs(isotropic(coupled - full)).max() / (signal or 1))


def fit_error(system: System, omega: Reals, full: Complexes) -> float:
    """How far the full spectra from the fit and from the data part, over the highest value.

    `full` is the system's own, which is one of the two.
    """
    structure = system.structure
    other = replace(
        system.response, metal=structure.metal if system.options.rwa else structure.pole_metal
    )
    alpha = replace(system.interaction, response=other.require_stable()).full(omega)
    return float(np.abs(isotropic(alpha - full)).max() / np.abs(isotropic(alpha)).max())


def near_field(system: System, points: Reals, omega: float, incident: Reals) -> Complexes:
    parts, molecule = system.interaction_at(np.array([omega])), system.molecule
    of_states = parts.amplitudes(np.array([omega]))[0] @ incident
    field = incident + parts.response.field(omega, np.append(incident, -of_states), points)
    if molecule is not None:
        direct = gradient_field(lambda at: molecule.potentials(at) @ of_states, points)
        field += direct / system.structure.medium
    return field
