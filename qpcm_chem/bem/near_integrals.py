"""Galerkin integrals between close triangles, less what the far rule already gives them.

Each pair climbs a ladder of rules until two in a row agree, so slivers and narrow gaps get the
work they need and regular pairs do not pay for it.
"""

import numpy as np
from scipy.sparse import coo_array

from qpcm_chem.base.arrays import Flags, Integers, Reals, Sparse
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.kernels import fill_pair_kernels, fill_point_integrals
from qpcm_chem.bem.pair_rules import LEVELS, PairRule, far_rule, pair_rule
from qpcm_chem.surface.mesh import TO_MONOMIALS, Mesh
from qpcm_chem.surface.quadrature import DEGREE_4, collapsed_gauss

_REACH = 2.5  # pairs within this many times the sum of their radii are near
_LAYERED_REACH = 4.0  # the fields of a layer's two faces nearly cancel, but not their errors
_SMOOTH_BEYOND = 1.5  # and beyond this many, the first rule of the ladder is enough
_TOLERANCE = 1e-3  # between two rungs; the upper one is far closer than that
_UNRESOLVED = 2e-2
_OUTER = collapsed_gauss(4)
_TURNS = np.array([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3], [2, 0, 1, 5, 3, 4]])


def near_corrections(
    mesh: Mesh, *, layered: bool = False, across: int = 0
) -> tuple[Sparse, Sparse, Integers]:
    """Return sparse corrections to S and K, and the triangles whose integrals did not converge.

    Surfaces that are `layered` may be far closer together than their triangles are wide. With
    `across`, only between the triangles before that one and the rest, which are their mirror
    images. Of two pairs that mirror each other, one then stands for both.
    """
    coefficients = (TO_MONOMIALS @ mesh.patches[:, _TURNS]).reshape(len(mesh), 3, 18)
    areas = np.linalg.norm(mesh.area_vectors, axis=1)
    if across:
        own = mesh.part(np.arange(len(mesh)) < across)
        pairs = np.vstack(list(own.close_pairs(_REACH, mesh.centroids[across:])))
        pairs[:, 1] += across
    else:
        selves = np.repeat(np.arange(len(mesh))[:, None], 2, axis=1)
        pairs = np.vstack([selves, *mesh.close_pairs(_LAYERED_REACH if layered else _REACH)])
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    shape = (len(mesh.vertices),) * 2
    if not len(pairs):
        return coo_array(shape), coo_array(shape), np.empty(0, dtype=int)

    def correct(block: slice) -> tuple[Sparse, Sparse, Integers]:
        these = pairs[block]
        shared, turns = _shared_corners(mesh.triangles[these])
        patches = coefficients[these.T, turns.T]
        apart = np.linalg.norm(np.diff(mesh.centroids[these], axis=1)[:, 0], axis=1)
        smooth = apart > _SMOOTH_BEYOND * mesh.radii[these].sum(axis=1)
        between = layered & (mesh.body[these[:, 0]] != mesh.body[these[:, 1]])
        exact, unresolved = _converged(
            patches, np.where(between, -1, shared), smooth, areas[these].min(axis=1)
        )
        exact[between] = _between_layers(mesh, these[between], patches[:, between])
        # A triangle with itself is counted from both sides below.
        exact -= np.where(shared == 3, 0.5, 1)[:, None, None] * _integrate(patches, far_rule())
        if across:
            exact[these[:, 1] != these[:, 0] + across] *= 2
        corners = mesh.triangles[these[:, :, None], _TURNS[turns, :3]].astype(np.int32)
        rows, columns = np.repeat(corners[:, 0], 3, axis=1), np.tile(corners[:, 1], 3)
        single, on_first, on_second = (
            coo_array((exact[:, k].ravel(), (rows.ravel(), columns.ravel())), shape).tocsr()
            for k in range(3)
        )
        return single.tocoo(), (on_first + on_second.T).tocoo(), these[unresolved, 0]

    singles, normals, unresolved = zip(*in_threads(correct, blocks(len(pairs), 8192)), strict=True)
    single = _total(singles)
    return single + single.T, _total(normals), np.concatenate(unresolved)


def _total(parts: tuple[Sparse, ...]) -> Sparse:
    data, rows, columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col")
    )
    return coo_array((data, (rows, columns)), parts[0].shape).tocsr()


def _shared_corners(corners: Integers) -> tuple[Integers, Integers]:
    """Return how many corners each pair shares, and which corner of each triangle comes first."""
    same = corners[:, 0, :, None] == corners[:, 1, None, :]
    in_both = same.any(axis=2)
    first = (in_both & ~np.roll(in_both, 1, axis=1)).argmax(axis=1)
    second = same[np.arange(len(same)), first].argmax(axis=1)
    return in_both.sum(axis=1), np.column_stack([first, second])


def _converged(
    patches: Reals, shared: Integers, smooth: Flags, areas: Reals
) -> tuple[Reals, Flags]:
    values = np.zeros((len(shared), 3, 9))
    change = np.zeros(len(shared))
    for kind in range(4):
        todo = np.flatnonzero(shared == kind)
        for level in range(LEVELS):
            if not len(todo):
                break
            better = _integrate(patches[:, todo], pair_rule(kind, level))
            step = np.abs(better - values[todo]).sum(axis=2)
            change[todo] = np.maximum(
                step[:, 0] / better[:, 0].sum(axis=1), step[:, 1:].max(axis=1) / areas[todo]
            )
            values[todo] = better
            todo = todo[(change[todo] > _TOLERANCE) & ~smooth[todo]]
    return values, (change > _UNRESOLVED) & ~smooth


def _between_layers(mesh: Mesh, pairs: Integers, patches: Reals) -> Reals:
    """Integrate over pairs of triangles in different layers, in the shape that `_integrate` gives.

    Each triangle has one rule for all its partners, whose fields add up to a smooth one; only the
    integral over the partner needs to be fine.
    """
    from_each, inner = [], np.column_stack([DEGREE_4.uv, DEGREE_4.weights])
    for own, other in zip(pairs.T, patches[::-1], strict=True):
        points, normals, areas = mesh.sample(_OUTER, own)
        integrals = np.zeros((*areas.shape, 2, 3))
        points, normals, other = map(np.ascontiguousarray, (points, normals, other))
        fill_point_integrals(points, normals, other, inner, integrals)
        from_each.append(
            np.einsum("pq,qa,pqkb->kpab", areas, _OUTER.barycentric, integrals, optimize=True)
        )
    (single, on_first), (back, on_second) = from_each[0], from_each[1].swapaxes(2, 3)
    return np.stack([(single + back) / 2, on_first, on_second], axis=1).reshape(-1, 3, 9)


def _integrate(patches: Reals, rule: PairRule) -> Reals:
    """Integrate over pairs of patches, as (pairs, 3 kernels, 9 products of corner functions)."""
    first, second = np.ascontiguousarray(patches)
    count = rule.nodes.shape[1]
    parts = blocks(len(first), 20_000 / count)
    scratch = np.empty((parts[0].stop, 3, count))
    values = np.empty((len(first), 3, 9))
    for part in parts:
        kernels = scratch[: part.stop - part.start]
        fill_pair_kernels(first[part], second[part], rule.nodes, kernels)
        np.matmul(kernels.reshape(-1, count), rule.weights, out=values[part].reshape(-1, 9))
    return values
