"""The analytic Hessian of the SCF energy in vacuum, on fitted integrals, in parts that stand alone.

One part is at a fixed density. The others are the orbitals' responses, for a few atoms each:

    H = fixed + Σ_spins 2 (d bᵀ + b dᵀ + d M dᵀ) − s qᵀ − q sᵀ

For each move, s is the change of the occupied orbitals' overlap, and d solves M d = −b with
M = A + B. H is stationary in d, so a rough d serves. No energy changes if all the atoms move alike,
which gives each atom's own block, free of the grid's error in its core.
"""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.electronic.fock_response import FockResponse
from qpcm_chem.electronic.repulsion_curvature import MovingFit, atom_blocks

_RESIDUAL = 1e-3


class Responses(NamedTuple):
    """The orbitals' response, with a row for each move. The rows hold their spins' weights."""

    d: Reals
    b: Reals
    md: Reals
    s: Reals
    q: Reals


class HessianParts:
    """The parts of one reference's Hessian."""

    def __init__(self, fock: FockResponse) -> None:
        self._fock, self._mol = fock, fock.mf.mol
        self._fits = [MovingFit(fock, omega) for omega in {0.0, *fock.shares}]
        bounds = self._mol.aoslice_by_atom()
        self._owners = np.repeat(np.arange(len(bounds)), bounds[:, 3] - bounds[:, 2])

    def at_fixed_density(self) -> Reals:
        """Return the second derivatives between different atoms, as [atom, 3, atom, 3]."""
        from pyscf.hessian.rhf import Hessian, hess_nuc

        fock, mol, whole = self._fock, self._mol, self._fock.ground.sum(axis=0)
        total = hess_nuc(mol).transpose(0, 2, 1, 3) + sum(x.curvatures() for x in self._fits)
        of_core = Hessian(fock.mf).hcore_generator(mol)
        for first, second in zip(*np.tril_indices(mol.natm, -1), strict=True):
            total[first, :, second] += (block := np.tensordot(of_core(first, second), whole))
            total[second, :, first] += block.T
        weighted = sum((x.occupied * x.energies[: x.count]) @ x.occupied.T for x in fock.spins)
        overlaps = mol.intor("int1e_ipovlpip", comp=9)
        total -= 2 * fock.copies * atom_blocks(overlaps * weighted, mol, mol)
        return total if fock.xc is None else total + fock.xc.curvatures(fock.ground, self._owners)

    def responses(self, atoms: list[int]) -> Responses:
        """Return the orbitals' response to the moves of these atoms."""
        fock, spins = self._fock, self._fock.spins
        slopes, overlaps = self._fock_slopes(atoms), self._overlap_slopes(atoms)
        within = [[s.occupied.T @ x @ s.occupied for s in spins] for x in overlaps]
        shrunk = [[-s.occupied @ x / 2 for s, x in zip(spins, own, strict=True)] for own in within]
        of_overlap = fock.of_orbitals(shrunk)[1]
        b: list[list[Reals]] = [[] for _ in overlaps]
        q: list[list[Reals]] = [[] for _ in overlaps]
        for n, index in np.ndindex(of_overlap.shape[:2]):
            spin, own = spins[index], slopes[index][n]
            energies, felt = spin.energies[: spin.count], of_overlap[n, index] @ spin.occupied
            b[n].append((own + felt - overlaps[n] @ spin.occupied * energies).T @ spin.virtual)
            mean = np.add.outer(energies, energies) / 2
            q[n].append(spin.occupied.T @ (own + felt / 2) - mean * within[n][index])
        d = fock.solved([[-x for x in own] for own in b], _RESIDUAL)
        turned: list[list[Reals]] = [
            [s.virtual @ z.T for s, z in zip(spins, own, strict=True)] for own in d
        ]
        md = [
            [
                s.gaps * z + s.occupied.T @ v @ s.virtual
                for s, z, v in zip(spins, own, potentials, strict=True)
            ]
            for own, potentials in zip(d, fock.of_orbitals(turned)[1], strict=True)
        ]

        def rows(parts: list[list[Reals]]) -> Reals:
            return fock.copies**0.5 * np.array(
                [np.concatenate([x.ravel() for x in own]) for own in parts]
            )

        return Responses(*map(rows, (d, b, md, within, q)))

    def _overlap_slopes(self, atoms: list[int]) -> Reals:
        """Return the overlap's derivatives, as [move, μ, ν]."""
        own = (self._owners == np.array(atoms)[:, None])[:, None, :, None]
        half = (-self._mol.intor("int1e_ipovlp") * own).reshape(-1, *self._fock.overlap.shape)
        return half + half.swapaxes(1, 2)

    def _fock_slopes(self, atoms: list[int]) -> list[Reals]:
        """Return how the Fock matrix changes at a fixed density, as [move, μ, i] for each spin."""
        from pyscf.grad.rhf import Gradients

        fock, of_core = self._fock, Gradients(self._fock.mf).hcore_generator(self._mol)
        matrices = np.array([of_core(atom) for atom in atoms])[:, :, None]
        if fock.xc is not None:
            matrices = matrices + fock.xc.potential_slopes(fock.ground, self._owners, atoms)
        matrices = np.broadcast_to(matrices, (len(atoms), 3, *fock.ground.shape))
        slopes = [matrices[:, :, s] @ spin.occupied for s, spin in enumerate(fock.spins)]
        for n, atom in enumerate(atoms):
            for fit in self._fits:
                for total, own in zip(slopes, fit.fock_slopes(atom), strict=True):
                    total[n] += own
        return [x.reshape(3 * len(atoms), *x.shape[2:]) for x in slopes]


def assembled(fixed: Reals, parts: list[Responses]) -> Reals:
    """Return the Hessian from the part at a fixed density, and the responses of all the atoms."""
    d, b, md, s, q = map(np.concatenate, zip(*parts, strict=True))
    half = 2 * d @ b.T + d @ md.T - s @ q.T
    total, atoms = fixed + (half + half.T).reshape(fixed.shape), np.arange(len(fixed))
    total[atoms, :, atoms] = 0
    own = -total.sum(axis=2)
    total[atoms, :, atoms] = (own + own.swapaxes(1, 2)) / 2
    return total.reshape(half.shape)
