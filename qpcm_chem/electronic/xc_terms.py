"""A functional's potential, for PySCF's SCF, and its kernel, for the response. libxc gives both."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.electronic.internals import integrator
from qpcm_chem.electronic.wavefunction import Orbitals
from qpcm_chem.electronic.xc_grid import XcGrid

# PySCF's default level is 3. At 0, a Minnesota functional can misplace a state by 0.9 eV.
_ROUGH_LEVELS = {"LDA": 0, "GGA": 0, "MGGA": 2}

Kernel = Callable[[Sequence[Reals]], list[Reals]]


class XcTerms:
    """A functional's potential and kernel; a stand-in for PySCF's `nr_rks` and `nr_uks`.

    A `large` molecule gets single precision, and a rough grid until `refine` is called.
    """

    def __init__(self, mf: Any, *, large: bool) -> None:
        from pyscf.dft import Grids

        self._xc, self._derivatives = mf.xc, type(integrator(mf))().eval_xc_eff
        kind, dtype = integrator(mf).libxc.xc_type(mf.xc), np.float32 if large else np.float64
        self.fine = self.rough = XcGrid(mf.grids, kind, dtype)
        if large:
            self.rough = XcGrid(Grids(mf.mol).set(level=_ROUGH_LEVELS[kind]), kind, dtype)
        self._in_use = self.rough

    @property
    def is_refined(self) -> bool:
        return self._in_use is self.fine

    def refine(self) -> None:
        self._in_use = self.fine

    def __call__(
        self, mol: Any, grids: Any, xc: str, dm: Reals, **_: object
    ) -> tuple[Reals, float, Reals]:
        """Return the electrons of each spin, the energy, and the potential's matrix."""
        densities, grid = np.reshape(dm, (-1, mol.nao, mol.nao)), self._in_use
        sums = np.zeros((len(grid.weights), 1 + len(densities)))

        def local(block: slice, density: Reals) -> Reals:
            energy, potential = self._at(density, 1)[:2]
            sums[block, 0], sums[block, 1:] = energy * density[..., 0].sum(axis=1), density[..., 0]
            return (
                (potential * grid.weights[block]).reshape(*density.shape[1:], -1).transpose(2, 0, 1)
            )

        matrix = grid.integrate(densities, local).reshape(np.shape(dm))
        energy, *electrons = grid.weights @ sums
        return np.squeeze(electrons), energy, matrix

    def kernel(self, grid: XcGrid, ground: Reals, spins: list[Orbitals]) -> Kernel:
        """Return the map x ↦ Σ_jb (ia|f_xc|jb) x_jb, on a block x[i, vector, a] for each spin."""
        second: dict[int, Reals] = {}
        ground = np.reshape(ground, (len(spins), *ground.shape[-2:]))

        def record(block: slice, density: Reals) -> Reals:
            size = density[0].size
            # A singlet has the same amplitude in both spins, which doubles the density.
            weighted = self._at(density, 2)[2] * grid.weights[block] * (2 / len(spins))
            second[block.start] = weighted.reshape(size, size, -1).transpose(2, 0, 1).copy()
            return np.zeros_like(density)

        def local(block: slice, density: Reals) -> Reals:
            joined = density.reshape(len(density), -1, len(spins) * density.shape[2])
            return (joined @ second[block.start]).reshape(density.shape)

        def product(xs: Sequence[Reals]) -> list[Reals]:
            if not second:
                grid.integrate(ground, record)
            pairs = np.stack(
                [
                    s.occupied @ x.swapaxes(0, 1) @ s.virtual.T
                    for s, x in zip(spins, xs, strict=True)
                ],
                axis=1,
            ).reshape(-1, *ground.shape[1:])
            matrices = grid.integrate((pairs + pairs.swapaxes(1, 2)) / 2, local)
            return [
                (s.occupied.T @ matrices[i :: len(spins)] @ s.virtual).swapaxes(0, 1)
                for i, s in enumerate(spins)
            ]

        return product

    def _at(self, density: Reals, order: int) -> list[Reals]:
        """Return the energy per electron and its derivatives, with the points last."""
        polarised, by_spin = density.shape[1] - 1, density.transpose(1, 2, 0)
        rho = by_spin if polarised else by_spin[0]
        return self._derivatives(self._xc, rho, deriv=order, spin=polarised)
