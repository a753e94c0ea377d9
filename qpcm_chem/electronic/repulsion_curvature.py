"""How the fitted repulsion of a reference changes with the nuclei, to first and second order.

With c = J⁻¹ I the coefficients of the orbital pairs, a move x leaves r = I^x − J^x c unfitted.
An energy w Iᵀ J⁻¹ I then has the second derivative Γ I^xy − N J^xy + 2w r^xᵀ J⁻¹ r^y.
"""

from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.electronic.fitted_integrals import pair_screening
from qpcm_chem.electronic.fock_response import FockResponse
from qpcm_chem.electronic.repulsion_gradient import RepulsionEnergy

_BLOCK_BYTES = 2e8


class MovingFit:
    """One range of a reference's repulsion, for moves of one atom at a time."""

    def __init__(self, fock: FockResponse, omega: float) -> None:
        self._fock, self._share = fock, fock.shares.get(omega, 0.0)
        self._integrals = integrals = fock.repulsion.integrals(omega)
        mol, auxmol = integrals.mol, integrals.auxmol
        # [P, μ, i] for each spin
        self._halves = [integrals.fitted_pairs([(np.eye(mol.nao), x.occupied)]) for x in fock.spins]
        self._pairs = [
            x.occupied.T @ half for x, half in zip(fock.spins, self._halves, strict=True)
        ]
        self._density = fock.copies * sum(np.trace(x, axis1=1, axis2=2) for x in self._pairs)
        with mol.with_range_coulomb(omega), auxmol.with_range_coulomb(omega):
            self._metric = auxmol.intor("int2c2e_ip1")
            self._screening = {
                x: pair_screening(mol, auxmol, x) for x in ("int3c2e_ip1", "int3c2e_ip2")
            }

    def fock_slopes(self, atom: int) -> list[Reals]:
        """Return how the Fock matrix changes at a fixed density, as [3, μ, i] for each spin."""
        integrals, found = self._integrals, list[Reals]()
        moved, left = self._moved(atom)
        of_density = self._fock.copies * sum(np.trace(x, axis1=2, axis2=3) for x in left)
        for half, pairs, own, rest in zip(self._halves, self._pairs, moved, left, strict=True):
            slopes = np.zeros((3, *half.shape[1:]))
            if not integrals.omega:
                slopes += np.tensordot(own, self._density, (1, 0)) + np.tensordot(
                    of_density, half, 1
                )
            if self._share:
                slopes -= self._share * np.tensordot(own, pairs, ([1, 3], [0, 1]))
                slopes -= self._share * np.tensordot(half, rest, ([0, 2], [1, 2])).swapaxes(0, 1)
            found.append(slopes)
        return found

    def curvatures(self) -> Reals:
        """Return the second derivatives between different atoms, as [atom, 3, atom, 3]."""
        fock, integrals = self._fock, self._integrals
        energy, count = RepulsionEnergy(integrals), integrals.mol.natm
        if not integrals.omega:
            energy.add_coulomb(0.5, whole := fock.ground.sum(axis=0), whole)
        for spin in fock.spins if self._share else ():
            pairs = [(spin.occupied, spin.occupied)]
            energy.add_exchange(-fock.copies * self._share / 2, pairs, pairs)
        rows = zip(*map(self._unfitted, range(count)), strict=True)
        direct, exchanged = (np.concatenate(x) for x in rows)
        crossed = direct @ direct.T * (not integrals.omega)
        for block in blocks(exchanged.shape[1], 1e5):
            part = exchanged[:, block].astype(float)
            crossed -= fock.copies * self._share * part @ part.T
        return crossed.reshape(count, 3, count, 3) + _at_fixed_fit(energy)

    def _unfitted(self, atom: int) -> tuple[Reals, Reals]:
        """Return J^(-1/2) r as rows for an atom's three moves: of the density, and of all pairs."""
        left, whitening = self._moved(atom)[1], self._integrals.whitening
        direct = self._fock.copies * sum(np.trace(x, axis1=2, axis2=3) for x in left) @ whitening
        packed = [np.empty((3, whitening.shape[1], 0))]
        for own in left if self._share else ():
            i, j = np.tril_indices(own.shape[2])
            packed.append(whitening.T @ (own[..., i, j] * np.where(i == j, 1, np.sqrt(2))))
        return direct, np.concatenate(packed, axis=2).reshape(3, -1).astype(
            self._integrals.gradient_precision
        )

    def _moved(self, atom: int) -> tuple[list[Reals], list[Reals]]:
        """Return I^x as [3, P, μ, i], and r as [3, P, i, j], for each spin."""
        from pyscf import df

        mol, auxmol, omega = self._integrals.mol, self._integrals.auxmol, self._integrals.omega
        (*shells, start, stop), (*fitting, first, last) = (
            x.aoslice_by_atom()[atom] for x in (mol, auxmol)
        )
        own, own_fit = slice(start, stop), slice(first, last)

        def slopes(name: str, *shells: int) -> Reals:
            with mol.with_range_coulomb(omega), auxmol.with_range_coulomb(omega):
                found = df.incore.aux_e2(
                    mol, auxmol, name, comp=3, shls_slice=shells, cintopt=self._screening[name]
                )
            return -found.transpose(0, 3, 2, 1)  # [3, P, ν, μ]

        of_basis = slopes("int3c2e_ip1", *shells, 0, mol.nbas, 0, auxmol.nbas)
        of_fit = slopes("int3c2e_ip2", 0, mol.nbas, 0, mol.nbas, *fitting)
        moved, left = list[Reals](), list[Reals]()
        for spin, pairs in zip(self._fock.spins, self._pairs, strict=True):
            c, flat = spin.occupied, pairs.reshape(len(pairs), -1)
            half = np.tensordot(of_basis, c[own], 1)
            half[:, :, own] += of_basis.swapaxes(2, 3) @ c
            half[:, own_fit] += np.tensordot(of_fit, c, 1)
            rest = (c.T @ half).reshape(3, *flat.shape)
            rest[:, own_fit] += self._metric[:, own_fit] @ flat
            rest += self._metric[:, own_fit].swapaxes(1, 2) @ flat[own_fit]
            moved.append(half)
            left.append(rest.reshape(3, *pairs.shape))
        return moved, left


def _at_fixed_fit(energy: RepulsionEnergy) -> Reals:
    """Return Γ I^xy − N J^xy between different atoms, as [atom, 3, atom, 3]."""
    from pyscf import df

    mol, auxmol, omega = energy.integrals.mol, energy.integrals.auxmol, energy.integrals.omega
    among, across = np.zeros((9, mol.nao, mol.nao)), np.zeros((9, auxmol.nao, mol.nao))
    starts, names = auxmol.ao_loc_nr(), ("int3c2e_ipvip1", "int3c2e_ip1ip2")
    with mol.with_range_coulomb(omega), auxmol.with_range_coulomb(omega):
        metric = auxmol.intor("int2c2e_ipip1", comp=9) * (energy.metric + energy.metric.T)
        screening = {x: pair_screening(mol, auxmol, x) for x in names}
        for part in blocks(auxmol.nbas, max(4, _BLOCK_BYTES / (3 * 72 * mol.nao**2))):
            block = slice(starts[part.start], starts[part.stop])
            shells = (0, mol.nbas, 0, mol.nbas, part.start, part.stop)
            weights = energy.three_centre(block)
            both, mixed = (
                df.incore.aux_e2(
                    mol, auxmol, x, comp=9, shls_slice=shells, cintopt=screening[x]
                ).transpose(0, 3, 2, 1)
                for x in names
            )
            among += np.einsum("cpnm,pnm->cnm", both, weights)
            across[:, block] = np.einsum("cpnm,pnm->cpm", mixed, weights)
    with_fit = atom_blocks(across.swapaxes(1, 2), mol, auxmol)
    total = atom_blocks(among.swapaxes(1, 2), mol, mol) + atom_blocks(metric, auxmol, auxmol)
    return total + with_fit + with_fit.transpose(2, 3, 0, 1)


def atom_blocks(values: Reals, first: Any, second: Any) -> Reals:
    """Sum values[x and y, function, function] over atoms, as [atom, x, atom, y]."""
    for axis, mol in ((1, first), (2, second)):
        values = np.add.reduceat(values, mol.aoslice_by_atom()[:, 2], axis=axis)
    return values.reshape(3, 3, *values.shape[1:]).transpose(2, 0, 3, 1)
