"""The exchange-correlation term of the TDA matrix, contracted in the orbital basis.

PySCF gives the grid, the basis functions on it and the kernel f_xc. Working with orbitals
instead of density matrices takes a few times fewer operations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import blocks, cores, in_threads, memory_bytes
from qpcm_chem.electronic.internals import integrator

_POINTS = 512


class XcKernel:
    """`orbitals` has (occupied, virtual) for one spin if the reference is restricted, else two."""

    def __init__(self, mf: Any, orbitals: Sequence[tuple[Reals, Reals]], dtype: type) -> None:
        numint, grids = integrator(mf), mf.grids
        kind = numint.libxc.xc_type(mf.xc)
        self._mol, self._points, self._gradients = mf.mol, grids.coords, kind != "LDA"
        self._orbitals: list[tuple[Reals, Reals]] = [
            (o.astype(dtype), v.astype(dtype)) for o, v in orbitals
        ]
        spins = len(orbitals)
        kernel = numint.cache_xc_kernel(mf.mol, grids, mf.xc, mf.mo_coeff, mf.mo_occ, spins - 1)[2]
        size = kernel.shape[-2]
        # A singlet has the same amplitude in both spins, which doubles the density.
        kernel = kernel.reshape(spins * size, spins * size, -1) * grids.weights * (2 / spins)
        self._kernel = np.ascontiguousarray(kernel.transpose(2, 0, 1))
        self._blocks = blocks(len(self._points), _POINTS)
        stored = 4 * len(self._points) * spins * mf.mol.nao * np.dtype(dtype).itemsize
        self._values = None
        if stored < 0.2 * memory_bytes():
            self._values = list(in_threads(self._on_grid, self._blocks))

    def __call__(self, xs: Sequence[Reals]) -> list[Reals]:
        """For each spin, a block x[i, vector, a]."""
        xs = [x.astype(self._orbitals[0][0].dtype) for x in xs]

        def share(first: int) -> list[Reals]:
            totals: list[Reals] = [np.zeros(x.shape) for x in xs]
            for index in range(first, len(self._blocks), cores()):
                block = self._blocks[index]
                values = self._on_grid(block) if self._values is None else self._values[index]
                size = self._kernel.shape[1] // len(xs)
                densities = [_density(*pair, x, size) for pair, x in zip(values, xs, strict=True)]
                potential = (self._kernel[block] @ np.hstack(densities)).astype(xs[0].dtype)
                for total, pair, own in zip(
                    totals, values, np.hsplit(potential, len(xs)), strict=True
                ):
                    total += _matrix_elements(*pair, own)
            return totals

        shares = list(in_threads(share, range(cores())))
        return [np.sum(parts, axis=0) for parts in zip(*shares, strict=True)]

    def _on_grid(self, block: slice) -> list[tuple[Reals, Reals]]:
        """Orbitals as [point, value and gradient, orbital]."""
        from pyscf import lib
        from pyscf.dft.numint import eval_ao

        points = self._points[block]
        with lib.with_omp_threads(1):
            basis = eval_ao(self._mol, points, deriv=int(self._gradients))
        basis = basis.reshape(-1, len(points), self._mol.nao).astype(self._orbitals[0][0].dtype)
        basis[np.abs(basis) < 1e-12] = 0  # their products would be denormal, and slow
        return [
            (
                np.ascontiguousarray((basis @ o).swapaxes(0, 1)),
                np.ascontiguousarray((basis @ v).swapaxes(0, 1)),
            )
            for o, v in self._orbitals
        ]


def _density(occupied: Reals, virtual: Reals, x: Reals, size: int) -> Reals:
    """[point, (ρ, ∇ρ, τ)[:size], vector] of the pair density Σ x_ia φ_i φ_a."""
    points, parts, _ = virtual.shape
    o, vectors, v = x.shape
    half = virtual.reshape(points * parts, v) @ x.reshape(o * vectors, v).T
    # products[point, k, l] = Σ ∂_l φ_i x_ia ∂_k φ_a, with ∂_0 = 1
    products = occupied[:, None] @ half.reshape(points, parts, o, vectors)
    density = np.empty((points, size, vectors))
    density[:, :parts] = products[:, 0]
    density[:, 1:parts] += products[:, 1:, 0]
    if size > parts:
        density[:, 4] = sum(products[:, k, k] for k in (1, 2, 3)) / 2
    return density


def _matrix_elements(occupied: Reals, virtual: Reals, potential: Reals) -> Reals:
    """The transpose of `_density`."""
    points, parts, v = virtual.shape
    vectors = potential.shape[2]
    weights = np.zeros((points, parts, parts, vectors), potential.dtype)
    potential = np.where(np.abs(potential) < 1e-20, 0, potential)
    weights[:, 0] = weights[:, :, 0] = potential[:, :parts]
    if potential.shape[1] > parts:
        weights[:, [1, 2, 3], [1, 2, 3]] = potential[:, 4:] / 2
    half = occupied.swapaxes(1, 2)[:, None] @ weights
    o = occupied.shape[2]
    return (
        half.reshape(points * parts, o * vectors).T @ virtual.reshape(points * parts, v)
    ).reshape(o, vectors, v)
