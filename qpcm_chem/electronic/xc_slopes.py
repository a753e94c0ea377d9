"""How integrals on a DFT grid change as the basis functions move. The grid stands still."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.electronic.xc_grid import Local, XcGrid, among, half_matrix, point_densities

# Where PySCF has the x, y and z derivatives of a function's value and gradient.
_DERIVATIVES = np.array([[1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])

# From a block and its densities to the weighted v[point, spin, part], and f between those.
Derivatives = Callable[[slice, Reals], tuple[Reals, Reals]]


def energy_slopes(grid: XcGrid, densities: Reals, local: Local, groups: list[list[int]]) -> Reals:
    """Return how energies change as each function moves, shape (energies, functions, 3).

    `local` gives potentials for each energy in turn: one for each density in its group.
    """
    by_row: Reals = np.ascontiguousarray(densities.swapaxes(0, 1), grid.dtype)
    ends = np.cumsum([len(x) for x in groups])[:-1]

    def add(totals: list[Reals], block: slice, near: Integers, every: Reals) -> None:
        values, matrices = every[:, : grid.parts], among(by_row, near)
        found = local(block, point_densities(values, matrices, grid.components))
        found = np.where(np.abs(found) < 1e-20, 0, found).astype(grid.dtype)
        for n, potential in enumerate(np.split(found, ends, axis=1)):
            pulls = _pulls(values, matrices[:, groups[n]], potential)
            for x, part in np.ndindex(3, grid.parts):
                moved = every[:, _DERIVATIVES[x, part]]
                totals[0][n, near, x] -= 2 * np.einsum("pm,pm->m", pulls[part], moved)

    return grid.with_slopes(add, [(len(groups), len(by_row), 3)], grid.dtype)[0]


def potential_slopes(
    grid: XcGrid, ground: Reals, derivatives: Derivatives, owners: Integers, atoms: list[int]
) -> Reals:
    """Return how the potential's matrix changes as these atoms move: [atom, 3, spin, μ, ν].

    The density matrices stay as they are, and `owners` has each function's atom.
    """
    by_row: Reals = np.ascontiguousarray(ground.swapaxes(0, 1), grid.dtype)
    size, spins = by_row.shape[:2]

    def add(totals: list[Reals], block: slice, near: Integers, every: Reals) -> None:
        if not (members := owners[near, None] == atoms).any():
            return
        values, matrices = every[:, : grid.parts], among(by_row, near)
        v, f = derivatives(block, point_densities(values, matrices, grid.components))
        present, own = np.flatnonzero(members.any(axis=0)), members.any(axis=1)
        changes = _density_slopes(every, matrices, members[:, present], grid.components) @ f
        changes = np.where(np.abs(changes) < 1e-20, 0, changes).astype(grid.dtype)
        half = half_matrix(values, changes.reshape(len(values), -1, grid.components))
        half = half.reshape(len(near), len(present), -1, len(near)).transpose(1, 2, 0, 3)
        totals[0][np.ix_(present, np.arange(3 * spins), near, near)] += half
        for x, s in np.ndindex(3, spins):
            moved = every[:, _DERIVATIVES[x, : grid.parts]][..., own]
            totals[1][x, s][np.ix_(near[own], near)] += _between(
                moved, values, v[:, s].astype(grid.dtype)
            )

    shapes: list[tuple[int, ...]] = [(len(atoms), 3 * spins, size, size), (3, spins, size, size)]
    half, moved = grid.with_slopes(add, shapes, grid.dtype)
    half = half.reshape(len(atoms), *moved.shape)
    half -= (owners == np.array(atoms)[:, None])[:, None, None, :, None] * moved
    return half + half.swapaxes(3, 4)


def energy_curvatures(
    grid: XcGrid, ground: Reals, derivatives: Derivatives, owners: Integers
) -> Reals:
    """Return the energy's second derivatives between different atoms, as [atom, 3, atom, 3]."""
    by_row, count = np.ascontiguousarray(ground.swapaxes(0, 1)), int(owners.max()) + 1

    def add(totals: list[Reals], block: slice, near: Integers, every: Reals) -> None:
        values, matrices = every[:, : grid.parts], among(by_row, near)
        v, f = derivatives(block, point_densities(values, matrices, grid.components))
        members = 1.0 * (owners[near, None] == np.arange(count))
        slopes = _density_slopes(every, matrices, members, grid.components)
        totals[0] += np.tensordot(slopes @ f, slopes, ([0, 2], [0, 2])).reshape(totals[0].shape)
        moved = [every[:, rows] for rows in _DERIVATIVES[:, : grid.parts]]
        for x, y in zip(*np.triu_indices(3), strict=True):
            pairs = sum(
                matrices[:, s] * _between(moved[x], moved[y], v[:, s]) for s in range(len(ground))
            )
            totals[0][:, x, :, y] += (of_atoms := 2 * members.T @ pairs @ members)
            totals[0][:, y, :, x] += of_atoms.T * (x != y)

    return grid.with_slopes(add, [(count, 3, count, 3)], np.float64)[0]


def _pulls(values: Reals, matrices: Reals, potential: Reals) -> list[Reals]:
    """Return half the slope of Σ potential × density in each part of the `values`."""
    points, parts, size = values.shape

    def times(part: int) -> Reals:
        return (values[:, part] @ matrices.reshape(size, -1)).reshape(points, -1, size)

    weighted = (potential[..., :parts] @ values).reshape(points, -1)
    pulls: list[Reals] = [weighted @ matrices.reshape(size, -1).T]
    if parts > 1:
        pulls += list((potential[..., 1:4].swapaxes(1, 2) @ times(0)).swapaxes(0, 1))
    for k in (1, 2, 3) if potential.shape[2] > parts else ():
        pulls[k] += (potential[:, None, :, 4] @ times(k))[:, 0] / 2
    return pulls


def _density_slopes(every: Reals, matrices: Reals, members: Reals, components: int) -> Reals:
    """Return how the densities change as atoms move: [point, atom and direction, spin and part].

    `members` flags each atom's functions, as [function, atom].
    """
    own = np.flatnonzero(members.any(axis=1))
    parts, spins, sums = (
        min(components, 4),
        matrices.shape[1],
        -2 * members[own].astype(every.dtype),
    )
    slopes, moved = np.empty((len(every), sums.shape[1], 3, spins, components)), every[..., own]
    for s in range(spins):
        times = [every[:, k] @ matrices[:, s, own] for k in range(parts)]
        for x, rows in enumerate(_DERIVATIVES):
            terms = [times[0] * moved[:, rows[0]]]
            terms += [
                times[0] * moved[:, rows[k]] + times[k] * moved[:, rows[0]] for k in range(1, parts)
            ]
            if components > parts:
                terms.append(np.sum([times[k] * moved[:, rows[k]] for k in (1, 2, 3)], axis=0) / 2)
            slopes[:, :, x, s] = np.stack([term @ sums for term in terms], axis=2)
    return slopes.reshape(len(every), 3 * sums.shape[1], -1)


def _between(first: Reals, second: Reals, potential: Reals) -> Reals:
    """Return a potential's matrix between two sets of functions, each [point, part, function]."""
    parts = first.shape[1]
    matrix = first[:, 0].T @ (potential[:, None, :parts] @ second)[:, 0]
    if parts > 1:
        matrix += (potential[:, None, 1:4] @ first[:, 1:])[:, 0].T @ second[:, 0]
    for k in (1, 2, 3) if potential.shape[1] > parts else ():
        matrix += first[:, k].T @ (potential[:, 4:] / 2 * second[:, k])
    return matrix
