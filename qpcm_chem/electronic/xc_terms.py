"""A functional's potential for the SCF, its kernel for the response, and its part of gradients."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.electronic.internals import integrator
from qpcm_chem.electronic.wavefunction import Orbitals
from qpcm_chem.electronic.xc_grid import XcGrid
from qpcm_chem.electronic.xc_slopes import energy_curvatures, energy_slopes, potential_slopes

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

    def ground_slopes(self, ground: Reals) -> Reals:
        """Return how the energy changes as each basis function moves, shape (functions, 3)."""

        def local(block: slice, density: Reals) -> Reals:
            potential = self._at(density, 1)[1] * self.fine.weights[block]
            return potential.reshape(*density.shape[1:], -1).transpose(2, 0, 1)

        return energy_slopes(self.fine, ground, local, [list(range(len(ground)))])[0]

    def excited_potentials(
        self, ground: Reals, differences: Reals, transitions: Reals | None
    ) -> tuple[Reals, Reals]:
        """Return the matrices of f T + g R R and of f R, where g is the third derivative.

        T and R are the `differences` and the `transitions`, as [state, spin, μ, ν].
        """
        given = [differences] if transitions is None else [differences, transitions]

        def local(block: slice, density: Reals) -> Reals:
            parts = self._excited(block, density, len(ground), len(differences))
            return np.concatenate(parts, axis=1).reshape(density.shape)

        matrices = self.fine.integrate(_stacked(ground, *given), local)[len(ground) :]
        found = matrices.reshape(-1, *differences.shape)
        return found[0], found[-1]

    def excited_slopes(self, ground: Reals, differences: Reals, transitions: Reals) -> Reals:
        """Return how each v T + R f R changes as the functions move: (states, functions, 3)."""
        states, spins = differences.shape[:2]

        def local(block: slice, density: Reals) -> Reals:
            own, on_ground, on_transitions = self._excited(block, density, spins, states)
            parts = np.stack([on_ground, own + 0 * on_ground, 2 * on_transitions], axis=2)
            return parts.reshape(len(density), -1, density.shape[2])

        groups = [
            [spins * first + s for first in (0, 1 + n, 1 + states + n) for s in range(spins)]
            for n in range(states)
        ]
        return energy_slopes(self.fine, _stacked(ground, differences, transitions), local, groups)

    def potential_slopes(self, ground: Reals, owners: Integers, atoms: list[int]) -> Reals:
        """Return how the potential's matrices change as these atoms' functions move."""
        return potential_slopes(self.fine, ground, self._v_and_f, owners, atoms)

    def curvatures(self, ground: Reals, owners: Integers) -> Reals:
        """Return the energy's second derivatives as the functions of two different atoms move."""
        return energy_curvatures(self.fine, ground, self._v_and_f, owners)

    def _v_and_f(self, block: slice, density: Reals) -> tuple[Reals, Reals]:
        v, f = (np.moveaxis(x * self.fine.weights[block], -1, 0) for x in self._at(density, 2)[1:3])
        return v.reshape(density.shape), f.reshape(len(density), density[0].size, -1)

    def _excited(self, block: slice, density: Reals, spins: int, states: int) -> list[Reals]:
        """Return v, then f T + g R R, and then f R, weighted, as [point, state, spin and part]."""
        joined = density.reshape(len(density), -1, spins * density.shape[2])
        t, r, size = joined[:, 1 : 1 + states], joined[:, 1 + states :], joined.shape[2]
        v, f, *g = (
            np.moveaxis((x * self.fine.weights[block]).reshape(size, -1, len(density)), -1, 0)
            for x in self._at(density[:, :spins], 2 + bool(r.size))[1:4]
            if x is not None
        )
        on_ground = t @ f
        if r.size:
            on_ground += (r[..., None] * r[:, :, None]).reshape(*r.shape[:2], -1) @ g[0].swapaxes(
                1, 2
            )
        return [v.swapaxes(1, 2), on_ground, r @ f]

    def _at(self, density: Reals, order: int) -> list[Reals]:
        """Return the energy per electron and its derivatives, with the points last."""
        polarised, by_spin = density.shape[1] - 1, density.transpose(1, 2, 0)
        rho = by_spin if polarised else by_spin[0]
        return self._derivatives(self._xc, rho, deriv=order, spin=polarised)


def _stacked(*densities: Reals) -> Reals:
    return np.concatenate([x.reshape(-1, *x.shape[-2:]) for x in densities])
