"""The surface charge as a sum of basis functions, and the two ways of choosing them.

Both give a mass matrix M, a single layer S = ⟨φ, 1/r φ⟩ and its normal derivative
K = ⟨φ, ∂ₙ 1/r φ⟩, as a sum over point charges plus a sparse correction.

- The paper's centroid rule: one constant for each flat triangle, and one point for each integral.
- Galerkin: one continuous, linear function for each vertex, and accurate integrals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from qpcm_chem.base.arrays import (
    Potentials,
    Reals,
    Sparse,
)
from qpcm_chem.base.notices import Notice
from qpcm_chem.surface.mesh import Mesh, where
from qpcm_chem.surface.quadrature import CENTROID, DEGREE_2, DEGREE_4, Rule

if TYPE_CHECKING:
    from qpcm_chem.bem.tree import Cloud


@dataclass(frozen=True, eq=False)
class Samples:
    """Quadrature points. `charges @ density` is the charge on each; its transpose integrates."""

    points: Reals
    normals: Reals
    charges: Sparse


@dataclass(frozen=True, eq=False)
class Discretisation:
    mesh: Mesh
    galerkin: bool
    layered: bool = False  # whether surfaces lie over one another
    cautions: list[Notice] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.mesh.vertices) if self.galerkin else len(self.mesh)

    @cached_property
    def far(self) -> Samples:
        """The point charges through which distant triangles interact."""
        return self._samples(DEGREE_2 if self.galerkin else CENTROID)

    @cached_property
    def cloud(self) -> "Cloud":
        """The points of `far`, sorted into boxes for sums by the tree."""
        from qpcm_chem.bem.tree import Cloud

        return Cloud(self.far.points)

    @cached_property
    def fine(self) -> Samples:
        """The quadrature points at which outside potentials are evaluated."""
        return self._samples(DEGREE_4) if self.galerkin else self.far

    @cached_property
    def mass(self) -> Sparse:
        values = self.basis(DEGREE_4 if self.galerkin else CENTROID)
        return (values.T @ self.fine.charges).tocsc()

    @cached_property
    def bodies(self) -> Reals:
        """The indicator of each body, shape (size, bodies): one on its own basis functions."""
        body = self.mesh.body
        if self.galerkin:
            body = np.empty(self.size, dtype=int)
            body[self.mesh.triangles] = self.mesh.body[:, None]
        return np.eye(self.mesh.bodies)[body]

    @cached_property
    def net_charges(self) -> Reals:
        """The matrix (size, bodies) whose transpose gives a density's total charge on each body."""
        return self.mass @ self.bodies

    @cached_property
    def coordinates(self) -> Reals:
        """The matrix (size, 3) whose transpose gives a neutral density's dipole."""
        return self.fine.charges.T @ (self.fine.points - self.mesh.centre)

    def integrate(self, potentials: Potentials) -> Reals:
        """Integrate each potential against each basis function, giving shape (size, sources)."""
        return self.fine.charges.T @ potentials(self.fine.points)

    def project(self, integrals: Reals) -> Reals:
        """Return a function's coefficients from its integrals against the basis, by M⁻¹."""
        return self._mass_factors.solve(integrals)

    def at_vertices(self, coefficients: Reals) -> Reals:
        """Return the vertex values of the nearest continuous, linear functions to those given."""
        if self.galerkin:
            return coefficients
        linear = Discretisation(self.mesh, galerkin=True)
        per_triangle = len(DEGREE_2.weights)
        return linear.project(linear.far.charges.T @ np.repeat(coefficients, per_triangle, axis=0))

    def neutral(self, densities: Reals) -> Reals:
        means = (self.net_charges.T @ densities) / self.net_charges.sum(axis=0)[:, None]
        return densities - self.bodies @ means

    def basis(self, rule: Rule) -> Sparse:
        """Return the basis functions' values at a rule's points on every triangle."""
        count, per = len(self.mesh), len(rule.weights)
        if self.galerkin:
            values = np.tile(rule.barycentric, (count, 1))
            columns = np.repeat(self.mesh.triangles, per, axis=0)
        else:
            values, columns = np.ones((count * per, 1)), np.repeat(np.arange(count), per)
        starts = np.arange(0, values.size + 1, values.shape[1])
        return csr_array((values.ravel(), columns.ravel(), starts), (count * per, self.size))

    def corrections(self, solid_angles: Callable[[], Reals]) -> tuple[Sparse, Sparse]:
        """Return the sparse corrections for what the point charges miss in S and K.

        `solid_angles` gives Σ_k D_ik A_k over the other tesserae of each one's own body.
        """
        if self.galerkin:
            from qpcm_chem.bem.near_integrals import near_corrections

            single, normal, unresolved = near_corrections(self.mesh, layered=self.layered)
            if len(unresolved):
                self.cautions.append(
                    Notice(
                        "thin_tesserae",
                        "Some integrals did not converge, because tesserae near "
                        f"{where(self.mesh.centroids[unresolved[0]])} are extremely thin or close "
                        "together. Mesh that region more finely and evenly.",
                    )
                )
            return single, normal
        areas = self.mass.diagonal()
        single = self_terms(areas) * areas**2
        return diags_array(single), diags_array(-(2 * np.pi + solid_angles()) * areas)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle, without the mass matrix's factors and the cloud.

        The factors cannot be pickled, and both are soon found again.
        """
        return {name: x for name, x in vars(self).items() if name not in ("_mass_factors", "cloud")}

    @cached_property
    def _mass_factors(self) -> Any:
        return splu(self.mass, permc_spec="COLAMD", diag_pivot_thresh=0)

    def _samples(self, rule: Rule) -> Samples:
        points, normals, weights = self.mesh.sample(rule)
        charges = diags_array(weights.ravel()) @ self.basis(rule)
        return Samples(points.reshape(-1, 3), normals.reshape(-1, 3), charges.tocsr())


def self_terms(areas: Reals) -> Reals:
    """Return the centroid rule's S_ii. The paper prints the fraction upside down."""
    return 1.0694 * np.sqrt(4 * np.pi / areas)
