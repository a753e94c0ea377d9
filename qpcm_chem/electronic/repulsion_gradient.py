"""The nuclear gradient of density-fitted repulsion energies, at fixed density matrices.

With the fit's raw integrals I = (μν|P) and its metric J = (P|Q), each such energy has

    dE = Σ Γ[μν, P] dI[μν, P] − Σ N[P, Q] dJ[P, Q]

Exchange is kept in factors as wide as the occupied orbitals, and Γ is formed a block at a time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.electronic.fitted_integrals import FittedIntegrals, pair_screening

_BLOCK_BYTES = 6e7

# The tensor Σ leftᵀ B_P right, over these pairs of matrices.
Pairs = Sequence[tuple[Reals, Reals]]


class RepulsionEnergy:
    """One energy's Γ and N for one fit, gathered term by term."""

    def __init__(self, integrals: FittedIntegrals) -> None:
        self.integrals, self.metric = integrals, np.zeros((integrals.auxmol.nao,) * 2)
        self._densities: list[tuple[Reals, Reals]] = []
        self._factors: dict[int, tuple[Reals, list[tuple[Reals, Reals]]]] = {}

    def add_coulomb(self, weight: float, first: Reals, second: Reals) -> None:
        """Add `weight` times the Coulomb energy between two symmetric densities."""
        one, other = (self.integrals.fitted(x) for x in (first, second))
        self._densities += [(first, weight * other), (second, weight * one)]
        self.metric += weight * np.outer(one, other)

    def add_potential(self, density: Reals, potential: Reals) -> None:
        """Add a fitted density's energy in a `potential`, given on the fitting functions."""
        weights = self.integrals.whitening @ (potential @ self.integrals.whitening)
        self._densities.append((density, weights))
        self.metric += np.outer(weights, self.integrals.fitted(density))

    def add_exchange(self, weight: float, first: Pairs, second: Pairs) -> None:
        """Add `weight` times the sum of the products of two tensors' elements."""
        one = self.integrals.fitted_pairs(first)
        other = one if second is first else self.integrals.fitted_pairs(second)
        self.metric += weight * (one.reshape(len(one), -1) @ other.reshape(len(other), -1).T)
        sides = [(first, weight * other), (second, weight * one)]
        for pairs, tensor in [(first, 2 * weight * one)] if second is first else sides:
            for left, right in pairs:
                self._factors.setdefault(id(left), (left, []))[1].append((tensor, right))

    def three_centre(self, block: slice) -> Reals:
        """Return Γ + Γᵀ for a block of fitting functions, as [P, μ, ν]."""
        size = self.integrals.mol.nao
        total = np.zeros((block.stop - block.start, size, size))
        for left, parts in self._factors.values():
            half = sum(x[block].reshape(-1, x.shape[2]) @ right.T for x, right in parts)
            total += left @ np.reshape(half, (len(total), left.shape[1], size))
        if self._densities:
            matrices, weights = map(np.array, zip(*self._densities, strict=True))
            total += np.tensordot(weights[:, block], matrices, (0, 0))
        return total + total.swapaxes(1, 2)


def repulsion_gradients(energies: list[RepulsionEnergy]) -> Reals:
    """Return the gradients of energies that share a fit, shape (energies, atoms, 3)."""
    from pyscf import df

    integrals = energies[0].integrals
    mol, auxmol = integrals.mol, integrals.auxmol
    on_basis, starts = np.zeros((len(energies), mol.nao, 3)), auxmol.ao_loc_nr()
    with mol.with_range_coulomb(integrals.omega), auxmol.with_range_coulomb(integrals.omega):
        slopes = auxmol.intor("int2c2e_ip1")
        on_fit = np.array(
            [np.einsum("xpq,pq->px", slopes, x.metric + x.metric.T) for x in energies]
        )
        screening = pair_screening(mol, auxmol, "int3c2e_ip1")
        for part in blocks(auxmol.nbas, max(8, _BLOCK_BYTES / (3 * 24 * mol.nao**2))):
            shells = (0, mol.nbas, 0, mol.nbas, part.start, part.stop)
            slopes = df.incore.aux_e2(
                mol, auxmol, "int3c2e_ip1", comp=3, shls_slice=shells, cintopt=screening
            )
            block = slice(starts[part.start], starts[part.stop])
            for index, energy in enumerate(energies):
                pulls = np.einsum(
                    "xpnm,pnm->pmx", slopes.transpose(0, 3, 2, 1), energy.three_centre(block)
                )
                on_basis[index] -= pulls.sum(axis=0)
                on_fit[index, block] += pulls.sum(axis=1)  # as no integral changes if all move
    return by_atom(mol, on_basis) + by_atom(auxmol, on_fit)


def by_atom(mol: Any, values: Reals) -> Reals:
    """Sum values[..., function, 3] over each atom's functions."""
    parts = [values[..., a:b, :].sum(axis=-2) for _, _, a, b in mol.aoslice_by_atom()]
    return np.stack(parts, axis=-2)
