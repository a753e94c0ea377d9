"""Point charges that have a molecule's transition potentials, from some distance on.

They lie on and around the nuclei, and are fitted by least squares. Net charges and dipoles are
exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.states import Molecule, States

_ARM = 0.7  # bohr, from a nucleus to the sites around it
_SHELLS = (1.0, 1.5, 3.0)  # times the distance
_FAINT = 1e-4  # of a dipole's potential, under which a set of charges is left out


class Fit(NamedTuple):
    points: int  # on each shell, and more for a large molecule
    ridge: float  # keeps charges from growing large and cancelling


MILD_FIT = Fit(200, 1e-4)  # whose small charges suit an approximate sum over many molecules
CLOSE_FIT = Fit(1000, 1e-6)  # for exact sums, which stay right where the potential has a node


@dataclass(frozen=True, eq=False)
class PointCharges:
    sites: Reals
    charges: Reals  # (sites, states)

    def placed(self, molecule: Molecule) -> Reals:
        return self.sites @ molecule.rotation.T + molecule.shift

    def energies(self, here: Reals, there: Reals) -> Reals:
        """Return the Coulomb energies between two placings of the sites, shape (states, states)."""
        return self.charges.T @ (1 / cdist(here, there)) @ self.charges


def equivalent_charges(
    states: States, distance: float, errors: Reals | None, fit: Fit = MILD_FIT
) -> PointCharges:
    """Fit point charges to the states' transition potentials, from `distance` on.

    With `errors`, they lie on as few sites as may be. Each error is what a state's potential may
    lose at `distance` from the nuclei, over the strongest potential that is allowed as little.
    """
    nuclei = states.nuclei.positions
    points, weights = _around(nuclei, distance, fit.points)
    wanted = states.transitions(points) * weights[:, None]
    sites = _candidates(nuclei, states.nuclei.numbers > 1)
    kernel = weights[:, None] / cdist(points, sites)
    size = np.linalg.norm(kernel, axis=0).mean()
    reach = np.linalg.norm(points[0] - nuclei.mean(axis=0))
    moments = np.vstack([np.ones(len(sites)), (sites - nuclei.mean(axis=0)).T / reach])
    exact = np.vstack([np.zeros(wanted.shape[1]), states.transitions.dipoles.T / reach])
    matrix = np.vstack([kernel, 10 * size * moments, fit.ridge * size * np.eye(len(sites))])
    target = np.vstack([wanted, 10 * size * exact, np.zeros((len(sites), wanted.shape[1]))])
    kept, charges = list(range(len(sites))), np.linalg.lstsq(matrix, target)[0]
    if errors is not None:
        sizes = np.linalg.norm(wanted, axis=0)
        allowed = errors * np.maximum([sizes[errors <= x].max() for x in errors], sizes.max() / 100)
        allowed += 1.2 * np.linalg.norm(target - matrix @ charges, axis=0) + 1e-300
        # Until four sites can meet the moments, no single one across a flat molecule would help.
        seeds = qr(moments, pivoting=True, mode="r")[1][:4].tolist()
        kept = _chosen(matrix, target / allowed, seeds)
        charges = np.linalg.lstsq(matrix[:, kept], target)[0]
    charges += np.linalg.lstsq(moments[:, kept], exact - moments[:, kept] @ charges)[0]
    return PointCharges(sites[kept], charges)


def charge_basis(nuclei: Nuclei, distance: float) -> tuple[Reals, Reals, PointCharges]:
    """Return sets of charges whose sums have the potential of any density about the nuclei.

    The first two results are points, and the matrix that takes a density's potentials there to its
    amplitudes. The sums hold from `distance` on, for charged densities too.
    """
    points, weights = _around(nuclei.positions, distance, MILD_FIT.points, (*_SHELLS, 10.0))
    # Each point costs the SCF a set of integrals, and the outer shells vary slowly.
    steps = np.where(weights == 1, 2, 6)
    chosen = np.arange(len(points)) % steps == 0
    points = points[chosen]
    weights = (weights**2 * np.sqrt(steps))[chosen]  # so that a neutral density gets no net charge
    sites = _candidates(nuclei.positions, nuclei.numbers > 1)
    left, sizes, right = np.linalg.svd(weights[:, None] / cdist(points, sites), full_matrices=False)
    kept = sizes > _FAINT * sizes[1]
    return points, left.T[kept] * weights, PointCharges(sites, right[kept].T / sizes[kept])


def split_dipoles(dipoles: Reals, distance: float) -> PointCharges:
    """Return pairs of point charges that stand in for point dipoles, from `distance` on.

    They are as far apart as they may be at that distance, so that their sums cancel least.
    """
    _, sizes, axes = np.linalg.svd(dipoles, full_matrices=False)
    axes, arm = axes[sizes >= 1e-12 * sizes[0]], 0.012 * distance
    ends = np.vstack([axes, -axes])
    return PointCharges(ends * arm, ends @ dipoles.T / (2 * arm))


def _candidates(nuclei: Reals, heavy: Flags) -> Reals:
    offsets = nuclei - nuclei.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    # A cube's corners can make an n → π* transition, which is a quadrupole on one atom.
    steps = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) @ axes / np.sqrt(0.75)
    if heavy.sum() <= 4:  # too few to make the other multipoles between them
        heavy, steps = heavy | True, np.vstack([steps, axes, -axes])
    return np.vstack([nuclei, (nuclei[heavy][:, None] + _ARM * steps).reshape(-1, 3)])


def _around(
    nuclei: Reals, distance: float, least: int, shells: tuple[float, ...] = _SHELLS
) -> tuple[Reals, Reals]:
    """Return points whose nearest nucleus is `shells` times `distance` away, with weights."""
    random, count = np.random.default_rng(0), least + 4 * len(nuclei)
    points, weights = [], []
    for shell in shells:
        steps = random.standard_normal((len(nuclei), 2 * count, 3))
        steps *= shell * distance / np.linalg.norm(steps, axis=2, keepdims=True)
        tried = random.permutation((nuclei[:, None] + steps).reshape(-1, 3))[:200_000]
        points.append(tried[cdist(tried, nuclei).min(axis=1) > 0.999 * shell * distance][:count])
        weights.append(np.full(len(points[-1]), shell))
    return np.vstack(points), np.concatenate(weights)


def _chosen(matrix: Reals, target: Reals, seeds: list[int]) -> list[int]:
    """Choose columns by orthogonal matching pursuit, until each target's remainder is under 1."""
    kept: list[int] = []
    matrix, target = matrix.copy(), target.copy()
    while len(kept) < matrix.shape[1]:
        if len(kept) >= len(seeds) and np.linalg.norm(target, axis=0).max() < 1:
            break
        gains = ((matrix.T @ target) ** 2).sum(axis=1) / ((matrix**2).sum(axis=0) + 1e-300)
        gains[kept] = -1
        kept.append(seeds[len(kept)] if len(kept) < len(seeds) else int(gains.argmax()))
        unit = matrix[:, kept[-1]] / np.linalg.norm(matrix[:, kept[-1]])
        for rows in (matrix, target):
            rows -= np.outer(unit, unit @ rows)
    return kept
