"""S and K acting on neutral charge densities: stored whole, or summed by a tree.

The geometric modes solve ½(S M⁻¹K + Kᵀ M⁻¹S) c = 2πℓ S c among the densities that leave every
body neutral. That removes each body's charged mode, and makes dipoles independent of the origin.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lu_factor, lu_solve
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Complexes, Integers, Potentials, Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.machine import blocks, in_threads, serial_blas
from qpcm_chem.base.notices import Notice
from qpcm_chem.bem.cautions import centroid_rule_fault, mesh_cautions
from qpcm_chem.bem.discretisation import Discretisation, Samples
from qpcm_chem.surface.mesh import Mesh

DENSE_UNKNOWNS = {"centroid": 6000, "galerkin": 3500}

_STEP = 0.05  # bohr, for the normal field


class NeutralSolver:
    """The solver of S σ = V, with each body's potential floating so that it stays neutral."""

    def __init__(self, single: Reals, net_charges: Reals) -> None:
        self._net = net_charges.T
        with serial_blas():
            self._factor = cho_factor(single.T, lower=True, check_finite=False)
            self._charged = cho_solve(self._factor, net_charges, check_finite=False)

    def __call__(self, integrals: Reals) -> Reals:
        free, net = cho_solve(self._factor, integrals, check_finite=False), self._net
        return free - self._charged @ np.linalg.solve(net @ self._charged, net @ free)


class DenseOperators:
    """S and K as stored matrices. Solves with S make the Krylov space exact.

    The constructor raises LinAlgError if S is not positive.
    """

    is_dense = True
    tolerance = 2e-5  # of the response, between two Krylov steps
    tail = 1e-5  # of a converged eigenmode

    def __init__(self, space: Discretisation) -> None:
        self.space = space
        self.single, self.normal = (_point_sums if space.galerkin else _centroid_sums)(space.far)
        corrections = space.corrections(self._solid_angles)
        for matrix, correction in zip((self.single, self.normal), corrections, strict=True):
            entries = correction.tocoo()
            matrix[entries.row, entries.col] += entries.data
        self.solve = NeutralSolver(self.single, space.net_charges)

    def apply(self, densities: Reals) -> tuple[Reals, Reals]:
        """Return S σ and M⁻¹ K σ."""
        rows = densities.T
        return (rows @ self.single).T, self.space.project((rows @ self.normal.T).T)

    def start(self, integrals: Reals, potentials: Potentials | None) -> Reals:
        """Return the densities from which the response to x, y, z and the given sources grows."""
        return self.solve(integrals)

    def advance(self, potential: Reals, field: Reals) -> Reals:
        """Apply the symmetrised operator to densities, given both results of `apply`."""
        return (field + self.solve((self.space.project(potential).T @ self.normal).T)) / 2

    @property
    def dense(self) -> "DenseOperators":
        return self

    def direct_solve(self, inverse_f: complex, integrals: Reals) -> Complexes:
        """Return the paper's q = −S⁻¹ (2π/f + DA)⁻¹ (2π + DA) V, with no modes or symmetrising."""
        mass, transposed = self.space.mass, self.normal.T
        driven = 2 * np.pi * integrals + transposed @ self.space.project(integrals)
        matrix = lu_factor(transposed + 2 * np.pi * inverse_f * mass.toarray(), overwrite_a=True)
        potential = mass @ lu_solve(matrix, driven)
        return -self.solve(potential.real) - 1j * self.solve(potential.imag)

    def _solid_angles(self) -> Reals:
        bodies = self.space.bodies
        return ((bodies.T @ self.normal).T * bodies).sum(axis=1) / self.space.mass.diagonal()


class TreeOperators:
    """S and K as sums over a tree. The Krylov space grows from the sources' normal fields."""

    is_dense = False
    tolerance = 1e-4
    tail = 1e-3  # K alone is applied, and it is symmetric only as far as the mesh is good

    def __init__(self, space: Discretisation) -> None:
        from qpcm_chem.bem.tree import CoulombTree

        self.space = space
        self._tree = CoulombTree(space.cloud)
        self._single, self._normal = space.corrections(self._solid_angles)

    def apply(self, densities: Reals) -> tuple[Reals, Reals]:
        far = self.space.far
        potential, slope = self._tree(far.charges @ densities, far.normals)
        field = far.charges.T @ slope + self._normal @ densities
        return far.charges.T @ potential + self._single @ densities, self.space.project(field)

    def start(self, integrals: Reals, potentials: Potentials | None) -> Reals:
        far = self.space.far
        slopes = far.normals
        if potentials is not None:
            outer, inner = (potentials(far.points + s * far.normals) for s in (_STEP, -_STEP))
            slopes = np.hstack([slopes, (outer - inner) / (2 * _STEP)])
        return self.space.project(far.charges.T @ slopes)

    def advance(self, potential: Reals, field: Reals) -> Reals:
        return field

    @cached_property
    def dense(self) -> DenseOperators:
        return DenseOperators(self.space)

    def _solid_angles(self) -> Reals:
        """A dipole layer's potential is minus the divergence of that of the charges n A."""
        far, bodies = self.space.far, self.space.bodies
        angles = np.zeros(len(far.points))
        for axis in range(3):
            charges = far.charges @ (far.normals[:, [axis]] * bodies)
            along = np.broadcast_to(np.eye(3)[axis], far.points.shape)
            angles -= (self._tree(charges, along)[1] * bodies).sum(axis=1)
        return angles


Operators = DenseOperators | TreeOperators


def build_operators(mesh: Mesh) -> tuple[Operators, list[Notice]]:
    """Return the operators by the rule that suits the mesh, and what its user should be told."""
    log.info("Building the boundary operators on %d tesserae", len(mesh))
    fault = centroid_rule_fault(mesh)
    try:
        operators = _operators(mesh, mesh.midpoints is not None or fault is not None)
    except np.linalg.LinAlgError:
        fault = "tesserae so uneven that S is not positive"
        operators = _operators(mesh, galerkin=True)
    return operators, operators.space.cautions + mesh_cautions(mesh, fault)


def _operators(mesh: Mesh, galerkin: bool) -> Operators:
    space = Discretisation(mesh, galerkin)
    small = space.size <= DENSE_UNKNOWNS["galerkin" if galerkin else "centroid"]
    return DenseOperators(space) if small else TreeOperators(space)


def _centroid_sums(far: Samples) -> tuple[Reals, Reals]:
    """Return the paper's off-diagonal S and D, times the areas. Compiling would not pay here."""
    points, areas = far.points - far.points.mean(axis=0), far.charges.diagonal()
    single, normal = np.empty((2, len(areas), len(areas)))

    def fill(rows: slice) -> None:
        inverse = cdist(points[rows], points)
        np.fill_diagonal(inverse[:, rows], np.inf)
        np.reciprocal(inverse, out=inverse)
        single[rows] = areas[rows, None] * (inverse * areas)
        heights = far.normals[rows] @ points.T
        heights -= heights[:, rows].diagonal()[:, None].copy()
        normal[rows] = heights * inverse * inverse * single[rows]

    list(in_threads(fill, blocks(len(areas), 100_000 / len(areas))))
    return single, normal


def _point_sums(far: Samples) -> tuple[Reals, Reals]:
    """Return S and K between all distinct quadrature points, a few rows' worth at a time."""
    from qpcm_chem.bem.kernels import add_basis_sums

    points = np.ascontiguousarray(far.points.T)
    size = far.charges.shape[1]
    functions, charges = far.charges.indices.reshape(-1, 3), far.charges.data.reshape(-1, 3)
    single, normal = np.zeros((size, size)), np.zeros((size, size))

    def rows_of(part: slice) -> tuple[Integers, Reals, Reals]:
        targets, normals = points[:, part].copy(), far.normals[part].T.copy()
        sums = np.zeros((size, 2 * targets.shape[1]))
        add_basis_sums(points, functions, charges, targets, normals, sums)
        touched, place = np.unique(functions[part], return_inverse=True)
        spread = np.zeros((len(touched), targets.shape[1]))
        spread[place.reshape(-1, 3), np.arange(targets.shape[1])[:, None]] = charges[part]
        potential, slope = np.split(sums.T, 2)
        return touched, spread @ potential, spread @ slope

    for touched, potential, slope in in_threads(rows_of, blocks(points.shape[1], 64)):
        single[touched] += potential
        normal[touched] += slope
    return single, normal
