"""How the first bright states of a few molecules couple in pairs, with a structure and without.

The coupling is V = C − Σ, at the donor's energy. With lines of full width γ that lie Δ apart, the
golden rule gives the rate of transfer |V|² 2γ / (Δ² + γ²).
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.errors import warn
from qpcm_chem.base.units import LIGHT_SPEED, NM
from qpcm_chem.coupling import fit_errors
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import retarded_dipole_field


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each pair of molecules that have a bright state."""

    donors: Integers  # the molecule with the higher energy, or else the first
    acceptors: Integers
    distances: Reals  # between their centres
    energies: Reals
    free: Complexes  # V in the donor's material alone
    coupled: Complexes  # NaN where the structure's response is not known
    overlaps: Reals  # the rate over |V|²


def pairs(system: System) -> Pairs:
    few, owners = system.bright_alone("A table of pairs")
    if len(system.ensemble.bright_level) > len(owners):
        warn(
            "A molecule's first bright state is degenerate with another, and the table of pairs "
            "has only the first. The spectrum has them all."
        )
    energies, linewidth = few.ensemble.energies, system.options.linewidth
    first, second = np.triu_indices(len(energies), 1)
    donors, acceptors = np.where(
        energies[second] > energies[first], (second, first), (first, second)
    )
    direct = few.interaction.direct if few.has_several else np.zeros((1, 1))
    assert direct is not None
    free, coupled = direct[donors, acceptors].astype(complex), np.full(len(donors), np.nan + 0j)
    centres, detunings = few.ensemble.centres, energies[donors] - energies[acceptors]
    epsilons = few.structure.medium * few.embedding.epsilons(energies).diagonal()
    wavenumbers = energies * np.sqrt(epsilons) / LIGHT_SPEED  # of each state, in its own material
    if (known := few.known_states[donors]).any():
        omega, place = np.unique(energies[donors[known]], return_inverse=True)
        entries = place, donors[known], acceptors[known]
        if (waves := few.response.free(omega)) is not None:
            free[known] -= waves[entries]
        coupled[known] = (
            free[known] - few.interaction.self_energy(omega, rwa=few.options.rwa)[entries]
        )
        fit_errors.check_self_energy(few, omega)
    if few.embedding.kinds:
        waves = _retarded(few.ensemble, wavenumbers, donors, acceptors) * few.options.retardation
        free = (few.structure.medium * direct[donors, acceptors] - waves) / epsilons[donors]
    distances = np.linalg.norm(centres[donors] - centres[acceptors], axis=1)
    if not few.options.retardation:
        _check_reach(distances, wavenumbers[donors])
    return Pairs(
        owners[donors],
        owners[acceptors],
        distances,
        energies[donors],
        free,
        coupled,
        2 * linewidth / (detunings**2 + linewidth**2),
    )


def _retarded(
    ensemble: Ensemble, wavenumbers: Reals, donors: Integers, acceptors: Integers
) -> Complexes:
    """Return what waves take from each pair's V in the donor's material, times its ε."""
    dipoles, centres = ensemble.dipoles, ensemble.centres
    fields = [
        retarded_dipole_field(wavenumbers[a], dipoles[a] + 0j, centres[[b]] - centres[a])[0]
        for a, b in zip(donors, acceptors, strict=True)
    ]
    return (np.reshape(fields, (-1, 3)) * dipoles[acceptors]).sum(axis=1)


def _check_reach(distances: Reals, wavenumbers: Reals) -> None:
    """Warn of pairs whose free rate retardation would change, which it does by about (kr)²."""
    if (far := distances * wavenumbers > 0.25).any():
        warn(
            f"Retardation changes the rates of pairs {distances[far].min() / NM:.0f} nm or more "
            "apart by over 5 %, and the quasistatic limit leaves it out. Turn retardation on."
        )
