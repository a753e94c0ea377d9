"""Densities on a DFT grid, and the matrices of potentials there.

PySCF gives the grid and the basis functions on it, and NumPy contracts them. Each block of
neighbouring points keeps only the functions that reach it.
"""

from collections.abc import Callable
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.machine import cores, in_threads, memory_bytes
from qpcm_chem.electronic.internals import libcint_tables, molecule_from_tables

STORED_SHARE = 0.15  # of the memory, that the functions' values may take

_POINTS = 768
_COMPONENTS = {"LDA": 1, "GGA": 4, "MGGA": 5}  # ρ, ∇ρ and τ

# From a block and its densities to weighted potentials, both [point, matrix, component].
Local = Callable[[slice, Reals], Reals]
Adder = Callable[[list[Reals], slice, Integers, Reals], None]


class XcGrid:
    """A DFT grid in blocks, with the basis functions that reach each block.

    `kind` is the functional's, as libxc names it.
    """

    def __init__(self, grids: Any, kind: str, dtype: type) -> None:
        self._mol, self.dtype, self.components = grids.mol, dtype, _COMPONENTS[kind]
        self.parts = min(self.components, 4)  # of a function: its value, and any gradient
        faded = 1e-5 if dtype is np.float32 else 1e-10  # where a basis function is cut off
        grids.build(sort_grids=False)
        kept = np.flatnonzero(np.abs(grids.weights) > faded**3)
        order = kept[KDTree(grids.coords[kept], leafsize=_POINTS // 2).indices]
        self._points, self.weights = grids.coords[order], grids.weights[order]
        # The tree halves the points at each level, so these are its branches.
        count = 2 ** max(0, round(np.log2(len(order) / _POINTS)))
        self._blocks = list(starmap(slice, pairwise(np.arange(count + 1) * len(order) // count)))
        reaches, atom_of = _reaches(self._mol, faded), libcint_tables(self._mol)[1][:, 0]
        nuclei, sizes = self._mol.atom_coords(), np.diff(self._mol.ao_loc_nr())
        self._shells = [
            cdist(nuclei, self._points[block]).min(axis=1)[atom_of] < reaches
            for block in self._blocks
        ]
        self._functions = [np.flatnonzero(np.repeat(near, sizes)) for near in self._shells]
        size = sum(map(len, self._functions)) * _POINTS * 4 * np.dtype(dtype).itemsize
        self._stored: dict[int, Reals] | None = {} if size < STORED_SHARE * memory_bytes() else None

    def integrate(self, densities: Reals, local: Local) -> Reals:
        """Return the matrix of the potential that `local` gives for each symmetric density."""
        from pyscf import lib

        by_row: Reals = np.ascontiguousarray(densities.swapaxes(0, 1), self.dtype)

        def share(first: int) -> Reals:
            total = np.zeros(by_row.shape)
            with lib.with_omp_threads(1):
                for index in range(first, len(self._blocks), cores()):
                    if len(near := self._functions[index]):
                        values = self._values(index)
                        density = point_densities(values, among(by_row, near), self.components)
                        potential = local(self._blocks[index], density)
                        # Products of tiny numbers would be denormal, and slow.
                        potential = np.where(np.abs(potential) < 1e-20, 0, potential)
                        rows = total[near]
                        rows[:, :, near] += half_matrix(values, potential.astype(self.dtype))
                        total[near] = rows
            return total

        half = np.sum(list(in_threads(share, range(cores()))), axis=0).swapaxes(0, 1)
        return half + half.swapaxes(1, 2)

    def with_slopes(self, add: Adder, shapes: list[tuple[int, ...]], dtype: type) -> list[Reals]:
        """Return arrays of these shapes, to which `add` has added the part of each block.

        It gets the arrays, the block, its functions, and their values with one more derivative.
        """
        from pyscf import lib

        def share(first: int) -> list[Reals]:
            totals: list[Reals] = [np.zeros(shape) for shape in shapes]
            with lib.with_omp_threads(1):
                for index in range(first, len(self._blocks), cores()):
                    if len(near := self._functions[index]):
                        every = self._evaluated(index, 1 + (self.parts > 1), dtype)
                        add(totals, self._blocks[index], near, every)
            return totals

        return [np.sum(x, axis=0) for x in zip(*in_threads(share, range(cores())), strict=True)]

    def _values(self, index: int) -> Reals:
        """Return the basis functions on one block, as [point, value and gradient, function]."""
        if self._stored is not None and index in self._stored:
            return self._stored[index]
        values = self._evaluated(index, int(self.parts > 1), self.dtype)
        if self._stored is not None:
            self._stored[index] = values
        return values

    def _evaluated(self, index: int, order: int, dtype: type) -> Reals:
        from pyscf.dft.numint import eval_ao

        atm, bas, env = libcint_tables(self._mol)
        part = molecule_from_tables(atm, bas[self._shells[index]], env, cartesian=self._mol.cart)
        points = self._points[self._blocks[index]]
        found = eval_ao(part, points, deriv=order)
        values: Reals = np.ascontiguousarray(
            found.reshape(-1, *found.shape[-2:]).swapaxes(0, 1), dtype
        )
        values *= np.abs(values) > 1e-12
        return values


def _reaches(mol: Any, faded: float) -> Reals:
    """Return how far out each shell's radial part is above `faded`."""
    from pyscf.gto import gto_norm

    radii, reaches = np.geomspace(0.01, 500, 400), np.empty(mol.nbas)
    for shell in range(mol.nbas):
        momentum, exponents = mol.bas_angular(shell), mol.bas_exp(shell)
        sizes = np.abs(mol.bas_ctr_coeff(shell)).max(axis=1) * gto_norm(momentum, exponents)
        bound = radii**momentum * (np.exp(-np.outer(radii**2, exponents)) @ sizes)
        reaches[shell] = radii[bound > faded].max()
    return reaches


def among(matrices: Reals, functions: Integers) -> Reals:
    return matrices.take(functions, axis=0).take(functions, axis=2)


def point_densities(values: Reals, matrices: Reals, components: int) -> Reals:
    """Return ρ, and ∇ρ and τ if `components` has them, as [point, matrix, component].

    `matrices` is [function, matrix, function].
    """
    points, parts, size = values.shape

    def times(part: int) -> Reals:
        return (values[:, part] @ matrices.reshape(size, -1)).reshape(points, -1, size)

    density = np.empty((points, matrices.shape[1], components))
    density[..., :parts] = times(0) @ values.swapaxes(1, 2)
    density[..., 1:4] *= 2
    if components > parts:
        density[..., 4:] = sum(times(k) @ values[:, k, :, None] for k in (1, 2, 3)) / 2
    return density


def half_matrix(values: Reals, potential: Reals) -> Reals:
    """Return half of a potential's matrix.

    With its transpose added, this is the adjoint of `point_densities`.
    """
    points, parts, size = values.shape
    potential[..., 0] /= 2
    half = values[:, 0].T @ (potential[..., :parts] @ values).reshape(points, -1)
    for k in (1, 2, 3) if potential.shape[2] > parts else ():
        half += values[:, k].T @ (potential[..., 4:] / 4 * values[:, None, k]).reshape(points, -1)
    return half.reshape(size, -1, size)
