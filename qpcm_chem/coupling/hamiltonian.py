"""The single-excitation Hamiltonian on |e, 0⟩ and |g, 1_θn⟩, and its eigenstates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.machine import require_memory, serial_blas
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.plasmon import LIGHT


@dataclass(frozen=True, eq=False)
class Eigenstates:
    """The eigenstates in rising energy. G(ω) = Σ_k residues[k] / (energies[k] − ω)."""

    energies: Complexes
    weights: Reals  # (basis, plexcitons): |right eigenvector|², summing to 1
    residues: Complexes  # (plexcitons, 3, 3)


def single_excitation(interaction: Interaction) -> tuple[Complexes, Complexes]:
    """Return the complex symmetric Hamiltonian, states first, and each basis state's dipole."""
    quanta = interaction.response.oscillators
    size = len(interaction.mu) + len(quanta.energies)
    require_memory(80 * size**2, "The Hamiltonian", 'Use fewer states, or modes = "dipolar".')
    on_light, on_states = np.hsplit(quanta.instantaneous[LIGHT:], [LIGHT])
    molecule = np.diag(interaction.energies - 0.5j * interaction.linewidth) - on_states
    if interaction.resonant_direct is not None:
        molecule += interaction.resonant_direct
    dipoles, g = np.hsplit(quanta.charges, [LIGHT])
    hamiltonian = np.block([[molecule, g.T], [g, np.diag(quanta.energies)]])
    return hamiltonian, np.vstack([interaction.mu - on_light, dipoles])


def diagonalise(hamiltonian: Complexes, dipoles: Complexes) -> Eigenstates:
    with serial_blas():
        energies, right = eig(hamiltonian)
        order = np.argsort(energies.real, kind="stable")
        energies, right = energies[order], right[:, order]
        residues = np.einsum("ak,kb->kab", dipoles.T @ right, np.linalg.solve(right, dipoles))
    return Eigenstates(energies, np.abs(right) ** 2, residues)
