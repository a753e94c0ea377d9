"""How a converged reference's Fock matrix answers a change of its density, on fitted integrals."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.electronic.cavity import Cavity
from qpcm_chem.electronic.cavity_gradient import FittedCavity
from qpcm_chem.electronic.ground_state import Reference, exchange_weights
from qpcm_chem.electronic.response_matrix import Product, orbital_hessian, split_spins
from qpcm_chem.electronic.wavefunction import active_orbitals, spin_orbitals

_MOST_STEPS = 100


class FockResponse:
    """The linear terms of one reference. Lists run over changes, and within those over the spins.

    `hessian` is the product with A + B in vacuum over all the orbitals, if the caller has it.
    """

    def __init__(
        self, reference: Reference, cavity: Cavity | None = None, hessian: Product | None = None
    ) -> None:
        self._reference, (self.mf, repulsion, self.xc) = reference, reference
        assert repulsion is not None
        self.repulsion, self.spins, self._hessian = repulsion, spin_orbitals(self.mf), hessian
        self.copies = 2 / len(self.spins)  # of each spin that is listed
        self.coulomb, self.overlap = repulsion.integrals(0.0), self.mf.get_ovlp()
        self.shares = {w: x for w, x in exchange_weights(self.mf).items() if x}
        self.ground = np.array([self.copies * x.occupied @ x.occupied.T for x in self.spins])
        self.solvent = None if cavity is None else FittedCavity(cavity, self.coulomb)

    def direct(self, densities: Reals, *, fast: bool) -> Reals:
        """Return the Coulomb potentials, with those of the solvent's `fast` or whole response."""
        weights = np.array([self.coulomb.contracted(x) for x in densities.sum(axis=1)])
        if self.solvent is not None:
            weights += self.solvent.screening(weights.T, fast=fast).T
        return np.array([[self.coulomb.spread(x)] * len(self.spins) for x in weights])

    def exchange(self, left: Reals, right: Reals) -> Reals:
        """Return the functional's share of the exchange matrix of the density left @ rightᵀ."""
        total = np.zeros_like(self.overlap)
        for omega, share in self.shares.items():
            integrals = self.repulsion.integrals(omega)
            total += share * integrals.exchange(left, right, integrals.gradient_precision)
        return total

    def of_orbitals(self, changes: list[list[Reals]]) -> tuple[Reals, Reals]:
        """Return the changes of the density and the Fock matrix, given the occupied orbitals'."""
        densities = np.array(
            [
                [2 * symmetric(s.occupied @ x.T) for s, x in zip(self.spins, own, strict=True)]
                for own in changes
            ]
        )
        potentials = self.direct(self.copies * densities, fast=False)
        if self.xc is not None:
            potentials += self.xc.excited_potentials(self.ground, self.copies * densities, None)[0]
        for n, s in np.ndindex(densities.shape[:2]):
            potentials[n, s] -= 2 * symmetric(self.exchange(self.spins[s].occupied, changes[n][s]))
        return densities, potentials

    def solved(self, drives: list[list[Reals]], residual: float) -> list[list[Reals]]:
        """Return the z[i, a] of (A + B) z = drive, for each drive."""
        spins = active_orbitals(self.mf, np.ones(np.shape(self.mf.mo_occ), dtype=bool))
        self._hessian = in_vacuum = self._hessian or orbital_hessian(self._reference, spins)
        solvent, pairs = self.solvent, None
        if solvent is not None:
            pairs = np.vstack([self.coulomb.mixed(x.occupied, x.virtual) for x in spins])

        def product(vectors: Reals) -> Reals:
            if solvent is None or pairs is None:
                return in_vacuum(vectors)
            screened = solvent.screening((vectors @ pairs).T, fast=False)
            return in_vacuum(vectors) + 2 * self.copies * (pairs @ screened).T

        gaps = np.concatenate([x.gaps.ravel() for x in spins])
        rows = np.array([np.concatenate([x.ravel() for x in own]) for own in drives])
        found = split_spins(_conjugate_gradients(product, gaps, rows, residual), spins)
        return [list(own) for own in zip(*found, strict=True)]


def symmetric(matrix: Reals) -> Reals:
    return (matrix + matrix.T) / 2


def _conjugate_gradients(product: Product, diagonal: Reals, drives: Reals, aim: float) -> Reals:
    """Solve the positive definite equations for each row of `drives`."""
    solution, residual, step = np.zeros_like(drives), drives.copy(), np.zeros_like(drives)
    sizes = np.ones(len(drives))
    for _ in range(_MOST_STEPS):
        if not len(rows := np.flatnonzero(np.linalg.norm(residual, axis=1) > aim)):
            return solution
        guess = residual[rows] / diagonal
        size = (guess * residual[rows]).sum(axis=1)
        step[rows] = guess + (size / sizes[rows])[:, None] * step[rows]
        image, sizes[rows] = product(step[rows]), size
        length = (size / (step[rows] * image).sum(axis=1))[:, None]
        solution[rows] += length * step[rows]
        residual[rows] -= length * image
    raise CalculationError(
        "The orbitals' response to the nuclei did not converge, so the reference is close to being "
        "unstable. Check the geometry, charge and spin."
    )
