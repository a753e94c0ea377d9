"""The single-excitation Hamiltonian on |e, 0⟩ and |g, 1_θn⟩, and its eigenstates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig

from qpcm_chem.checks import Array
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.machine import require_memory, serial_blas
from qpcm_chem.plasmon.quantisation import Quanta


@dataclass(frozen=True, eq=False)
class Plexcitons:
    """In rising energy. G(ω) = Σ_k residues[k] / (energies[k] − ω)."""

    energies: Array
    weights: Array  # (basis, plexcitons): |right eigenvector|², summing to 1
    residues: Array  # (plexcitons, 3, 3)


def couplings(interaction: Interaction, quanta: Quanta) -> Array:
    """g, shape (quanta, states). H[e, θn] H[θn, e'] = v_θe v_θe' R_θn."""
    return quanta.amplitude[:, None] * interaction.v[quanta.mode]


def single_excitation(interaction: Interaction, quanta: Quanta) -> tuple[Array, Array]:
    """The complex symmetric Hamiltonian, states first, and the dipole of each basis state."""
    size = len(interaction.mu) + len(quanta.mode)
    require_memory(80 * size**2, "The Hamiltonian", 'Use fewer states, or modes = "dipolar".')
    screened = interaction.v.T * quanta.instantaneous
    molecule = (
        np.diag(interaction.energies - 0.5j * interaction.linewidth) - screened @ interaction.v
    )
    g = couplings(interaction, quanta)
    dipoles = [
        interaction.mu - screened @ interaction.m,
        quanta.amplitude[:, None] * interaction.m[quanta.mode],
    ]
    return np.block([[molecule, g.T], [g, np.diag(quanta.energy)]]), np.vstack(dipoles)


def diagonalise(hamiltonian: Array, dipoles: Array) -> Plexcitons:
    with serial_blas():
        energies, right = eig(hamiltonian)
        order = np.argsort(energies.real, kind="stable")
        energies, right = energies[order], right[:, order]
        residues = np.einsum("ak,kb->kab", dipoles.T @ right, np.linalg.solve(right, dipoles))
    return Plexcitons(energies, np.abs(right) ** 2, residues)
