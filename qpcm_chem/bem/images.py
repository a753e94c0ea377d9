"""Coulomb energies between charges and their mirror images in a plane."""

import numpy as np

from qpcm_chem.base.arrays import Integers, Potentials, Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.base.units import NM
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.surface.mesh import Mesh, joined
from qpcm_chem.surface.quadrature import unit_gauss
from qpcm_chem.surface.scene import Move, Plane

# A facet that rests on the plane would meet its image, and the far rule would divide by zero.
_LEAST_HEIGHT = 1e-5 * NM


def image_matrix(space: Discretisation, plane: Plane) -> Reals:
    """Return S′, the single layer between the basis functions and their images.

    The space must be a Galerkin one.
    """
    from qpcm_chem.bem.kernels import NO_NORMALS, add_basis_sums
    from qpcm_chem.bem.near_integrals import near_corrections

    far, mesh, size = space.far, space.mesh, space.size
    plane = plane.lowered(max(_LEAST_HEIGHT - plane.heights(far.points).min(), 0))
    images, matrix = plane.mirrored(far.points).T, np.zeros((size, size))
    functions, charges = far.charges.indices.reshape(-1, 3), far.charges.data.reshape(-1, 3)

    def rows(part: slice) -> tuple[Integers, Reals]:
        """Sum the images from these points' on. The later ones count twice, for symmetry."""
        later, sums = slice(part.start, None), np.zeros((size, part.stop - part.start))
        weights = 2 * charges[later]
        weights[: sums.shape[1]] /= 2
        sources, targets = images[:, later].copy(), far.points[part].T.copy()
        add_basis_sums(sources, functions[later], weights, targets, NO_NORMALS, sums)
        touched = np.unique(functions[part])
        return touched, far.charges[part][:, touched].T @ sums.T

    for touched, potentials in in_threads(rows, blocks(len(charges), 256)):
        matrix[touched] += potentials
    midpoints = None if mesh.midpoints is None else plane.mirrored(mesh.midpoints)
    mirror = Mesh(plane.mirrored(mesh.vertices), mesh.triangles, mesh.body, midpoints)
    near = (
        near_corrections(joined([mesh, mirror]), layered=True, across=len(mesh))[0]
        .tocsr()[:size, size:]
        .tocoo()
    )
    matrix[near.row, near.col] += near.data
    return (matrix + matrix.T) / 2


def copy_energies(potentials: Potentials, nuclei: Reals, move: Move) -> Reals:
    """Return the energies between neutral distributions about these nuclei and their moved copies.

    Each is (1/4π) ∫ (V′ ∂ₙV − V ∂ₙV′) over the plane halfway between the two.
    """
    centre = nuclei.mean(axis=0)
    normal = move.normal * np.sign((centre - move(centre)) @ move.normal)
    plane = Plane(normal, float((centre + move(centre)) @ normal / 2))
    heights = plane.heights(nuclei)
    reach = max(heights.mean(), np.linalg.norm(nuclei - centre, axis=1).max())
    count = int(min(16 * reach / heights.min(), 100)) + 24
    nodes, weights = unit_gauss(count)
    radii, turns = reach * np.tan(np.pi / 2 * nodes), 2 * np.pi * np.arange(count) / count
    areas = np.repeat(np.pi / 2 * weights * radii * (reach + radii**2 / reach) / count, count)
    spokes = np.column_stack([np.cos(turns), np.sin(turns)]) @ plane.frame[:2]
    points = centre - heights.mean() * plane.normal + (radii[:, None, None] * spokes).reshape(-1, 3)
    step = 2e-4 * heights.min()
    sheets = [points + x * normal for x in (step, -step)]
    above, below = map(potentials, sheets)
    copies = (below, above) if move.sign < 0 else [potentials(move.undone(x)) for x in sheets]
    # As sums and differences, which cancel least.
    felt = (above - below).T * areas @ (copies[0] + copies[1])
    return (felt - (above + below).T * areas @ (copies[0] - copies[1])) / (8 * step)
