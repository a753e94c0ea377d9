"""Fields without sources inside one material, as the gradients of single-layer potentials.

A density σ on the material's own surfaces gives the field ∇φ in it. The polarisation ∇φ/4π has the
charges ρ = (2πσ ± M⁻¹Kσ)/4π, with the upper sign where the material lies inside the surface. So

    ∫ ∇φ·∇φ' / 4π = ∮ φ ρ'
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.bem.operators import DenseOperators, NeutralSolver


@dataclass(frozen=True, eq=False)
class Gradients:
    """Gradient fields in one material, as columns of σ, of φ against the basis, and of ρ."""

    parts: Reals  # (those three, basis functions, columns)

    def __len__(self) -> int:
        return self.parts.shape[2]

    @property
    def densities(self) -> Reals:
        return self.parts[0]

    @property
    def potentials(self) -> Reals:
        return self.parts[1]

    @property
    def charges(self) -> Reals:
        return self.parts[2]

    def overlaps(self, other: "Gradients") -> Reals:
        return (self.potentials.T @ other.charges + self.charges.T @ other.potentials) / 2

    def of(self, which: Flags | Integers) -> "Gradients":
        return Gradients(np.ascontiguousarray(self.parts[..., which]))

    def mixed(self, mixing: Reals) -> "Gradients":
        return Gradients(self.parts @ mixing)

    def joined(self, other: "Gradients") -> "Gradients":
        return Gradients(np.concatenate([self.parts, other.parts], axis=2))

    def less(self, other: "Gradients") -> "Gradients":
        return Gradients(self.parts - other.parts)


def no_gradients(size: int) -> Gradients:
    return Gradients(np.empty((3, size, 0)))


@dataclass(frozen=True, eq=False)
class Interior:
    operators: DenseOperators
    sides: Integers  # for each surface: 1 if the material lies inside it, −1 if outside, else 0

    @cached_property
    def signs(self) -> Reals:
        """The material's side for each basis function: 1 inside, −1 outside, else 0."""
        return self.operators.space.bodies @ self.sides

    def with_potentials(self, integrals: Reals) -> Gradients:
        """Return the gradients whose φ equals these potentials on the surfaces, up to constants."""
        return self._of(self._solver(integrals[self._own]))

    def with_fluxes(self, integrals: Reals) -> Gradients:
        """Return the gradients with this outward normal field, given against the basis."""
        space, own = self.operators.space, self._own
        matrix = self.signs[own, None] * self.operators.normal[np.ix_(own, own)]
        mass, net = space.mass[own][:, own].tocoo(), self._net_charges
        matrix[mass.row, mass.col] += 2 * np.pi * mass.data
        matrix += net / net.sum(axis=0) @ net.T  # a conductor's own charge has no field inside
        return self._of(solve(matrix, integrals[own], overwrite_a=True, check_finite=False))

    def renewed(self, gradients: Gradients) -> Gradients:
        """Rebuild the gradients from their densities alone.

        In small differences of other gradients, rounding parts φ from ρ.
        """
        return self._of(self.operators.space.neutral(gradients.densities)[self._own])

    @cached_property
    def _own(self) -> Integers:
        return np.flatnonzero(self.signs)

    @property
    def _net_charges(self) -> Reals:
        return self.operators.space.net_charges[np.ix_(self._own, np.flatnonzero(self.sides))]

    @cached_property
    def _solver(self) -> NeutralSolver:
        if self.sides.all():
            return self.operators.solve
        return NeutralSolver(self.operators.single[np.ix_(self._own, self._own)], self._net_charges)

    def _of(self, own_densities: Reals) -> Gradients:
        densities = np.zeros((len(self.signs), own_densities.shape[1]))
        densities[self._own] = own_densities
        potentials, fields = self.operators.apply(densities)
        charges = densities / 2 + self.signs[:, None] * fields / (4 * np.pi)
        return Gradients(np.array([densities, potentials, self.operators.space.neutral(charges)]))
