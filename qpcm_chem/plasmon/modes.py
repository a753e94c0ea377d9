"""Sets of geometric modes: the lowest ones, the dipolar ones, or a few that stand for all."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.errors import log, warn
from qpcm_chem.plasmon.cautions import centroid_rule_fault, mesh_cautions
from qpcm_chem.plasmon.discretisation import Discretisation
from qpcm_chem.plasmon.krylov import Ritz, grow
from qpcm_chem.plasmon.operators import DenseOperators, Operators, Potentials, TreeOperators
from qpcm_chem.plasmon.response import diagonal_change
from qpcm_chem.surface.mesh import Mesh

MODE_SETS = ("all", "dipolar", "longitudinal")
LISTED = 12  # lowest eigenmodes that a reduced set contains
DENSE_UNKNOWNS = {"centroid": 6000, "galerkin": 3500}

_EIGENMODE_TAIL = 3e-3
DEGENERATE = 5e-3  # in ℓ: what a coarse mesh does to a symmetry
_PROBES = 1000


@dataclass(frozen=True, eq=False)
class Modes:
    """S-orthonormal densities in rising ℓ. Those not flagged `eigenmode` only carry response."""

    ell: Array
    densities: Array
    eigenmode: Array
    previous: Ritz | None = None  # one step less converged, to estimate the error from


class Geometry:
    """A mesh's boundary operators and eigenmodes, which every material and molecule share."""

    def __init__(self, mesh: Mesh) -> None:
        fault = centroid_rule_fault(mesh)
        try:
            self.operators = _operators(mesh, mesh.midpoints is not None or fault is not None)
        except np.linalg.LinAlgError:
            fault = "tesserae so uneven that S is not positive"
            self.operators = _operators(mesh, galerkin=True)
        self.space = self.operators.space
        self.cautions = self.space.cautions + mesh_cautions(mesh, fault)
        self._lowest: dict[int, Modes] = {}
        self._dipolar: dict[bool, tuple[Modes, Array]] = {}

    def lowest(self, count: int) -> Modes:
        if count not in self._lowest:
            # Random vectors reach the dark modes; enough of them resolve any degeneracy.
            start = np.random.default_rng(0).standard_normal((self.space.size, 12 + count // 4))
            start = np.hstack([self.operators.start(self.space.coordinates, None), start])
            for ritz in grow(self.operators, start):
                if ritz.tail[:count].max() < self.operators.tail:
                    break
            self._lowest[count] = _modes(ritz, np.arange(min(count, len(ritz.ell))))
        return self._lowest[count]

    def dipolar(self) -> Modes:
        modes, shares = self._bright(only_lowest=False)
        _doubt_share(shares.min(), "dipolar modes carry")
        return modes

    def longitudinal(self) -> Modes:
        modes, shares = self._bright(only_lowest=True)
        _doubt_share(shares[0], "longitudinal mode carries")
        alike = modes.ell < modes.ell[0] + DEGENERATE
        mixing = np.eye(3)[0]
        if alike.sum() > 1:
            dipoles = (modes.densities.T @ self.space.coordinates) * alike[:, None]
            reach = np.linalg.norm(dipoles, axis=0)
            axis = int(np.argmax(reach > 0.8 * reach.max()))
            mixing = dipoles[:, axis] / reach[axis]
            warn(
                f"The lowest dipolar mode is {alike.sum()}-fold degenerate, so the longitudinal "
                f'one was taken along {"xyz"[axis]}. modes = "dipolar" keeps them all.'
            )
        ell = np.array([mixing**2 @ modes.ell])
        return Modes(ell, modes.densities @ mixing[:, None], np.array([True]))

    def reduced(
        self, f: Array, integrals: Array, potentials: Potentials | None, *, with_lowest: bool
    ) -> Modes:
        """Grow the space until the response to the sources stops changing at the contrasts `f`.

        The sources are x, y, z and then `potentials`; `integrals` has them against the basis.
        """
        # On large meshes the dark eigenmodes would cost more than the whole spectrum.
        affordable = with_lowest and isinstance(self.operators, DenseOperators)
        known = self.lowest(LISTED).densities if affordable else None
        previous = None
        for ritz in grow(self.operators, self.operators.start(integrals, potentials), known):
            if previous is not None:
                change = _change(f, integrals, ritz.ell, ritz.project(integrals), previous)
                log.debug("%d modes, change %.1e", len(ritz.ell), change)
                if change < self.operators.tolerance:
                    break
            previous = ritz
        return _modes(ritz, np.arange(len(ritz.ell)), previous)

    def converged(self, modes: Modes, f: Array, integrals: Array) -> bool:
        """Whether modes grown for some energies also serve at the contrasts `f`."""
        if modes.previous is None:
            return True
        change = _change(f, integrals, modes.ell, modes.densities.T @ integrals, modes.previous)
        return change < 5 * self.operators.tolerance

    def _bright(self, *, only_lowest: bool) -> tuple[Modes, Array]:
        """The three dipolar modes, and each one's share of all strength along its own dipole.

        On a long rod the transverse ones converge slowly, so they are not waited for needlessly.
        """
        if only_lowest not in self._dipolar:
            for ritz in grow(self.operators, self.operators.start(self.space.coordinates, None)):
                dipoles = ritz.project(self.space.coordinates) * np.sqrt(1 + ritz.ell)[:, None]
                chosen = _brightest_three(dipoles)
                lowest = chosen[ritz.ell[chosen] < ritz.ell[chosen[0]] + DEGENERATE]
                if ritz.tail[lowest if only_lowest else chosen].max() < self.operators.tail:
                    break
            overlaps = (dipoles @ dipoles[chosen].T) ** 2
            shares = overlaps[chosen].sum(axis=0) / overlaps.sum(axis=0)
            self._dipolar[only_lowest] = _modes(ritz, chosen), shares
        return self._dipolar[only_lowest]


def _brightest_three(dipoles: Array) -> Array:
    """The brightest mode, then twice the brightest one across the dipoles chosen so far."""
    chosen = []
    for _ in range(3):
        chosen.append(int(np.linalg.norm(dipoles, axis=1).argmax()))
        axis = dipoles[chosen[-1]] / np.linalg.norm(dipoles[chosen[-1]])
        dipoles = dipoles - np.outer(dipoles @ axis, axis)
    return np.sort(chosen)


def _doubt_share(share: float, subject: str) -> None:
    if share < 0.85:
        warn(
            f"On this shape the {subject} only {share:.0%} of the dipole strength along one axis. "
            'Use modes = "all" for the whole spectrum.'
        )


_geometries: WeakKeyDictionary[object, Geometry] = WeakKeyDictionary()


def geometry_of(surface: object, mesh: Mesh) -> Geometry:
    """The geometry lives as long as the surface does."""
    if surface not in _geometries:
        log.info("Building the boundary operators on %d tesserae", len(mesh))
        _geometries[surface] = Geometry(mesh)
    return _geometries[surface]


def _operators(mesh: Mesh, galerkin: bool) -> Operators:
    space = Discretisation(mesh, galerkin)
    small = space.size <= DENSE_UNKNOWNS["galerkin" if galerkin else "centroid"]
    return DenseOperators(space) if small else TreeOperators(space)


def _change(f: Array, integrals: Array, ell: Array, projections: Array, previous: Ritz) -> float:
    probes = f[:: 1 + len(f) // _PROBES]
    return diagonal_change(probes, (ell, projections), (previous.ell, previous.project(integrals)))


def _modes(ritz: Ritz, chosen: Array, previous: Ritz | None = None) -> Modes:
    densities = ritz.basis @ ritz.rotation[:, chosen]
    reference = np.random.default_rng(1).standard_normal(len(densities))
    densities *= np.where(reference @ densities < 0, -1, 1)
    return Modes(ritz.ell[chosen], densities, ritz.tail[chosen] < _EIGENMODE_TAIL, previous)
