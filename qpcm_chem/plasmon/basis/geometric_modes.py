"""Sets of geometric modes: the lowest ones, the dipolar ones, or a few that stand for all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Potentials, Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.notices import Notice, warn
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.operators import Operators, build_operators
from qpcm_chem.plasmon.basis.krylov import Ritz, Space, Span, grow
from qpcm_chem.plasmon.kernel import diagonal_change
from qpcm_chem.surface.mesh import Mesh

MODE_SETS = ("all", "dipolar", "longitudinal")
LISTED = 12  # lowest eigenmodes that a reduced set contains

_EIGENMODE_TAIL = 3e-3
DEGENERATE = 5e-3  # in ℓ: what a coarse mesh does to a symmetry
_PROBES = 1000


@dataclass(frozen=True, eq=False)
class Modes:
    """S-orthonormal densities in rising ℓ. Those not flagged `eigenmode` only carry response."""

    ell: Reals
    span: Span
    eigenmode: Flags
    previous: Ritz | None = None  # one step less converged, to estimate the error from

    @property
    def densities(self) -> Reals:
        return self.span.basis


class Eigenproblem:
    """A mesh's operators and eigenmodes, which every material and molecule share.

    Each is found when it is first needed, and then kept.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._lowest: dict[int, Modes] = {}
        self._dipolar: dict[bool, tuple[Modes, Reals]] = {}

    def __reduce__(self) -> tuple[type, tuple[Mesh]]:
        """Pickle the mesh alone, since the operators are large."""
        return Eigenproblem, (self.mesh,)

    @cached_property
    def _built(self) -> tuple[Operators, list[Notice]]:
        return build_operators(self.mesh)

    @property
    def operators(self) -> Operators:
        return self._built[0]

    @property
    def cautions(self) -> list[Notice]:
        return self._built[1]

    @property
    def space(self) -> Discretisation:
        return self.operators.space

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
                "degenerate_mode",
                f"The lowest dipolar mode is {alike.sum()}-fold degenerate, so the longitudinal "
                f'one was taken along {"xyz"[axis]}. modes = "dipolar" keeps them all.',
            )
        ell = np.array([mixing**2 @ modes.ell])
        return Modes(ell, modes.span.mixed(mixing[:, None]), np.array([True]))

    def reduced(
        self, f: Numbers, integrals: Reals, potentials: Potentials | None, *, with_lowest: bool
    ) -> Modes:
        """Grow the space until the response to the sources stops changing at the contrasts `f`.

        The sources are x, y, z and then `potentials`; `integrals` has them against the basis.
        """
        # On large meshes the dark eigenmodes would cost more than the whole spectrum.
        affordable = with_lowest and self.operators.is_dense
        known = self.lowest(LISTED).span if affordable else None
        previous = None
        for ritz in grow(self.operators, self.operators.start(integrals, potentials), known):
            if previous is not None:
                change = _change(f, integrals, ritz.ell, ritz.project(integrals), previous)
                log.debug("%d modes, change %.1e", len(ritz.ell), change)
                if change < self.operators.tolerance:
                    break
            previous = ritz
        return _modes(ritz, np.arange(len(ritz.ell)), previous)

    def converged(self, modes: Modes, f: Complexes, integrals: Reals) -> bool:
        """Tell whether modes grown for some energies also serve at the contrasts `f`."""
        if modes.previous is None:
            return True
        change = _change(f, integrals, modes.ell, modes.densities.T @ integrals, modes.previous)
        return change < 5 * self.operators.tolerance

    def _bright(self, *, only_lowest: bool) -> tuple[Modes, Reals]:
        """Return the three dipolar modes, and each one's share of the strength along its dipole.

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


def enlarged(modes: Modes, space: Space) -> Modes:
    """Return the modes of a space that grew from `modes`. Those it left alone are eigenmodes."""
    ritz = space.ritz(0)
    shares = ritz.rotation[: len(modes.ell)] ** 2
    eigenmode = (shares[modes.eigenmode].sum(axis=0) > 0.5) | (shares.sum(axis=0) > 0.998)
    return replace(_modes(ritz, np.arange(len(ritz.ell))), eigenmode=eigenmode)


def _brightest_three(dipoles: Reals) -> Integers:
    """Choose the brightest mode, and then twice the brightest across the dipoles so far."""
    chosen = []
    for _ in range(3):
        chosen.append(int(np.linalg.norm(dipoles, axis=1).argmax()))
        axis = dipoles[chosen[-1]] / np.linalg.norm(dipoles[chosen[-1]])
        dipoles = dipoles - np.outer(dipoles @ axis, axis)
    return np.sort(chosen)


def _doubt_share(share: float, subject: str) -> None:
    if share < 0.85:
        warn(
            "weak_modes",
            "On this shape the {_subject} only {share:.0%} of the dipole strength along one axis. "
            'Use modes = "all" for the whole spectrum.',
            _subject=subject,
            share=share,
        )


def _change(f: Numbers, integrals: Reals, ell: Reals, projections: Reals, previous: Ritz) -> float:
    probes = f[:: 1 + len(f) // _PROBES]
    return diagonal_change(probes, (ell, projections), (previous.ell, previous.project(integrals)))


def _modes(ritz: Ritz, chosen: Integers, previous: Ritz | None = None) -> Modes:
    reference = np.random.default_rng(1).standard_normal(len(ritz.span.basis))
    signs = np.where(ritz.project(reference)[chosen] < 0, -1, 1)
    span = ritz.span.mixed(ritz.rotation[:, chosen] * signs)
    return Modes(ritz.ell[chosen], span, ritz.tail[chosen] < _EIGENMODE_TAIL, previous)
