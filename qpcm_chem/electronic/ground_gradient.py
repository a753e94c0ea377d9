"""The nuclear gradient of the SCF energy, on the fitted integrals."""

from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.electronic.cavity import Cavity
from qpcm_chem.electronic.cavity_gradient import FittedCavity
from qpcm_chem.electronic.ground_state import Reference, exchange_weights
from qpcm_chem.electronic.repulsion_gradient import RepulsionEnergy, by_atom, repulsion_gradients
from qpcm_chem.electronic.wavefunction import spin_orbitals


def ground_gradient(reference: Reference, cavity: Cavity | None) -> Reals:
    """Return the gradient of a fitted reference's energy, shape (atoms, 3)."""
    from pyscf.grad.rhf import grad_nuc

    mf, repulsion, xc = reference
    assert repulsion is not None
    spins = spin_orbitals(mf)
    copies = 2 / len(spins)
    densities = np.array([copies * x.occupied @ x.occupied.T for x in spins])
    weighted = np.sum(
        [copies * (x.occupied * x.energies[: x.count]) @ x.occupied.T for x in spins], axis=0
    )
    whole = densities.sum(axis=0)
    gradient = grad_nuc(mf.mol) + one_electron_gradients(mf, whole[None], weighted[None])[0]
    for omega, share in exchange_weights(mf).items():
        energy = RepulsionEnergy(repulsion.integrals(omega))
        if not omega:
            energy.add_coulomb(0.5, whole, whole)
        if not omega and cavity is not None:
            gradient += FittedCavity(cavity, energy.integrals).add_to_ground(energy, whole)
        for spin in spins if share else ():
            pairs = [(spin.occupied, spin.occupied)]
            energy.add_exchange(-copies * share / 2, pairs, pairs)
        gradient += repulsion_gradients([energy])[0]
    if xc is not None:
        gradient += by_atom(mf.mol, xc.ground_slopes(densities))
    return without_drift(gradient, mf.mol)


def one_electron_gradients(mf: Any, densities: Reals, weighted: Reals) -> Reals:
    """Return the gradients of tr(D h) − tr(W S), for each density D and its energy-weighted W."""
    from pyscf.grad.rhf import Gradients

    mol = mf.mol
    of_core = Gradients(mf).hcore_generator(mol)
    core = [np.tensordot(densities, of_core(atom), ([1, 2], [1, 2])) for atom in range(mol.natm)]
    overlap = 2 * np.einsum("xmn,smn->smx", mol.intor("int1e_ipovlp"), weighted)
    return np.stack(core, axis=1) + by_atom(mol, overlap)


def without_drift(gradient: Reals, mol: Any) -> Reals:
    """Remove the net force and torque that a grid or a cavity leaves by standing still."""
    offsets = mol.atom_coords() - mol.atom_coords().mean(axis=0)
    moves = [x for axis in np.eye(3) for x in (axis + 0 * offsets, np.cross(axis, offsets))]
    rigid, flat = np.reshape(moves, (6, -1)).T, gradient.reshape(-1, offsets.size).T
    return (flat - rigid @ np.linalg.lstsq(rigid, flat, rcond=1e-6)[0]).T.reshape(gradient.shape)
