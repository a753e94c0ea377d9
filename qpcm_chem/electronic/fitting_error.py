"""How far density fitting has moved the excitation energies, to first order in its error.

With E the exact integrals less the fitted ones, P the ground state's density matrix, and Δ and t
a state's difference and transition densities,

    δω = tr Δ (J_E[P] − x K_E[P]) + (t|t)_E − x tr tᵀ K_E[t]

A small molecule gets all of E. The residual of a Coulomb fit has next to no multipoles, so in a
large one E is summed over atoms and bonds, which costs little and gives δω to a factor of three.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.machine import in_threads
from qpcm_chem.electronic.fitted_integrals import FittedIntegrals
from qpcm_chem.electronic.internals import libcint_tables
from qpcm_chem.electronic.wavefunction import Amplitudes

_CLOSE = 1.45  # times the sum of two covalent radii
_STATES = 8  # that are checked
_WHOLE_UP_TO = 100  # basis functions


class FittingCheck:
    """An estimate of the error that density fitting leaves in the excitation energies.

    It keeps the few fitted integrals that it needs, so that the rest can be freed.
    """

    def __init__(self, mol: Any, integrals: FittedIntegrals) -> None:
        self._mol, self._bonds = mol, _bonds(mol)
        close = np.eye(mol.natm, dtype=bool) | (mol.nao <= _WHOLE_UP_TO)
        close[tuple(self._bonds.T)] = close[tuple(self._bonds.T[::-1])] = True
        self._atom_of = np.repeat(np.arange(mol.natm), np.diff(mol.aoslice_by_atom()[:, 2:])[:, 0])
        self._factors, self._row = integrals.of_pairs(close[np.ix_(self._atom_of, self._atom_of)])

    def error(self, ground: Reals, spins: list[Amplitudes], exchange: float) -> float:
        """Return the largest |δω|. `ground` has a projector for each spin, and `exchange` is x."""
        count = len(spins[0].x)
        states = np.unique(np.linspace(0, count - 1, _STATES).round().astype(int))
        transitions = np.array([s.occupied @ s.x[states] @ s.virtual.T for s in spins])
        differences = np.array([_difference_densities(s, states) for s in spins])

        def share(fragment: tuple[list[int], int]) -> Reals:
            from pyscf import lib

            atoms, weight = fragment
            own = np.flatnonzero(np.isin(self._atom_of, atoms))
            on_atoms = (x[..., own[:, None], own] for x in (ground, differences, transitions))
            with lib.with_omp_threads(1 if len(own) < self._mol.nao else None):
                return weight * _first_order(self._missing(atoms, own), exchange, *on_atoms)

        return float(np.abs(np.sum(list(in_threads(share, self._fragments())), axis=0)).max())

    def _fragments(self) -> Iterator[tuple[list[int], int]]:
        """Yield the sets of atoms over which E is summed, each with its weight.

        Each bonded pair holds its two atoms, so an atom is taken away as often as it is repeated.
        """
        if self._mol.nao <= _WHOLE_UP_TO:
            yield list(range(self._mol.natm)), 1
            return
        repeats = np.bincount(self._bonds.ravel(), minlength=self._mol.natm)
        yield from (([atom], 1 - int(n)) for atom, n in enumerate(repeats) if n != 1)
        yield from ((pair, 1) for pair in self._bonds.tolist())

    def _missing(self, atoms: list[int], own: Integers) -> Reals:
        """Return E on these atoms' functions, packed by their eightfold symmetry."""
        from pyscf.gto.moleintor import getints
        from pyscf.lib import pack_tril

        atm, bas, env = libcint_tables(self._mol)
        name = "int2e_cart" if self._mol.cart else "int2e_sph"
        exact = getints(name, atm, bas[np.isin(bas[:, 0], atoms)], env, aosym="s8")
        fitted = self._factors[self._row[np.ix_(own, own)][np.tril_indices(len(own))]]
        exact -= pack_tril(fitted @ fitted.T)
        return exact


def _bonds(mol: Any) -> Integers:
    from pyscf.data.radii import COVALENT

    numbers = [mol.atom_charge(atom) + mol.atom_nelec_core(atom) for atom in range(mol.natm)]
    radii = COVALENT[np.minimum(numbers, len(COVALENT) - 1)]
    stretch = cdist(mol.atom_coords(), mol.atom_coords()) / (radii[:, None] + radii)
    return np.argwhere(np.triu(stretch < _CLOSE, 1))


def _difference_densities(spin: Amplitudes, states: Integers) -> Reals:
    particle, hole = spin.x[states] @ spin.virtual.T, spin.occupied @ spin.x[states]
    return particle.swapaxes(1, 2) @ particle - hole @ hole.swapaxes(1, 2)


def _first_order(
    missing: Reals, exchange: float, ground: Reals, differences: Reals, transitions: Reals
) -> Reals:
    """Return each state's δω from the missing integrals E.

    Densities are [spin, (state,) μ, ν]; a single spin stands for both.
    """
    from pyscf.scf.hf import dot_eri_dm

    densities = np.ascontiguousarray(np.concatenate([ground[:, None], transitions], axis=1))
    coulomb, exchanged = dot_eri_dm(missing, densities, hermi=0)
    potentials = 2 * coulomb.mean(axis=0) - exchange * exchanged
    return np.einsum("snab,sab->n", differences, potentials[:, 0]) + np.einsum(
        "snab,snab->n", transitions, potentials[:, 1:]
    )
