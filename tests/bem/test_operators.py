"""The boundary operators on awkward meshes, and the tree."""

import numpy as np
import pytest
import references as ref
import samples
from samples import ENERGIES, SILVER

from qpcm_chem import Particle, QpcmWarning, Surface
from qpcm_chem.bem.kernels import coulomb
from qpcm_chem.bem.tree import Cloud, CoulombTree


def test_narrow_gap_on_a_flat_mesh_switches_to_accurate_integrals():
    nodes, cells = samples.sphere_pair(10.2)
    with pytest.warns(QpcmWarning) as told:
        ell = Particle(Surface.from_arrays(nodes, cells), SILVER).modes(1)["ell"][0]
    messages = " ".join(str(w.message) for w in told)
    assert "centroid rule breaks down" in messages and "too large for the" in messages
    assert -1 < ell < -0.5


def test_slivers_switch_to_accurate_integrals_and_change_little():
    nodes, cells = samples.ellipsoid_arrays(150)
    whole = Surface.from_arrays(nodes, cells)
    for face in range(
        0, 60, 20
    ):  # a vertex close to a corner cuts a face into two needles and the rest
        a, b, c = cells[face]
        nodes = np.vstack([nodes, 0.96 * nodes[a] + 0.02 * (nodes[b] + nodes[c])])
        new = len(nodes) - 1
        cells = np.vstack([cells, [[a, b, new], [c, a, new]]])
        cells[face] = [b, c, new]
    with pytest.warns(QpcmWarning, match="slivers"):
        alpha = Particle(Surface.from_arrays(nodes, cells), SILVER).polarizability(ENERGIES)
    nodes, cells = samples.structure(whole.vertices_nm, whole.triangles).mesh.numbered_nodes()
    straight = Surface.from_arrays(nodes / ref.NM, cells)
    assert ref.peak_error(alpha, Particle(straight, SILVER).polarizability(ENERGIES)) < 2e-3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_coulomb_matrix_is_positive_on_badly_shaped_meshes(seed):
    points = np.random.default_rng(seed).standard_normal((40, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    cells = samples.outward(points, samples.ConvexHull(points).simplices)
    geometry = samples.structure(points * [12, 3, 2], cells).boundary.eigenproblem
    assert geometry.space.galerkin
    assert np.linalg.eigvalsh(geometry.operators.single)[0] > 0


def test_tree_sum_equals_the_direct_sum():
    random = np.random.default_rng(0)
    normals = samples.unit_sphere(5000)[0]
    points, charges = normals * [90, 50, 30], random.standard_normal((5000, 2))
    direct = np.split(coulomb(points.T, points[::50].T, normals[::50].T).T @ charges, 2)
    for fast, exact, tolerance in zip(
        CoulombTree(Cloud(points))(charges, normals), direct, (1e-4, 1e-3), strict=True
    ):
        assert ref.peak_error(fast[::50], exact) < tolerance
