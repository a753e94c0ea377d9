"""A few point charges that have a molecule's transition potentials, from some distance on.

Sites are taken one at a time from on and around the nuclei, until a least-squares fit is good
enough. Net charges and dipoles are exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.molecule.charges import PointDipoles
from qpcm_chem.molecule.states import Molecule, States

_ARM = 0.7  # bohr, from a nucleus to the sites around it
_SHELLS = (1.0, 1.5, 3.0)  # times the distance
_POINTS = 200  # on each, and more for a large molecule
_RIDGE = 2e-4  # keeps charges from growing large and cancelling


@dataclass(frozen=True, eq=False)
class PointCharges:
    sites: Reals
    charges: Reals  # (sites, states)

    def placed(self, molecule: Molecule) -> Reals:
        return self.sites @ molecule.rotation.T + molecule.shift


def equivalent_charges(states: States, distance: float, errors: Reals) -> PointCharges:
    """`errors` is what each state's potential may lose at `distance` from the nuclei, over the
    strongest one's that is allowed as little."""
    if isinstance(states.model, PointDipoles):
        return _split_dipoles(states.model.dipoles, 0.012 * distance)
    nuclei = states.nuclei.positions
    points, weights = _around(nuclei, distance)
    wanted = states.transitions(points) * weights[:, None]
    sizes = np.linalg.norm(wanted, axis=0)
    allowed = errors * np.array([sizes[errors <= own].max() for own in errors])
    allowed = np.maximum(allowed, 1e-2 * errors * sizes.max() + 1e-300)
    sites = _candidates(nuclei, states.nuclei.numbers > 1)
    kernel = weights[:, None] / cdist(points, sites)
    size, reach = (
        np.linalg.norm(kernel, axis=0).mean(),
        np.linalg.norm(points[0] - nuclei.mean(axis=0)),
    )
    moments = np.vstack([np.ones(len(sites)), (sites - nuclei.mean(axis=0)).T])
    exact = np.vstack([np.zeros(len(sizes)), states.transitions.dipoles.T])
    firmly = 10 * size / np.array([[1], [reach], [reach], [reach]])
    matrix = np.vstack([kernel, firmly * moments, _RIDGE * size * np.eye(len(sites))])
    target = np.vstack([wanted, firmly * exact, np.zeros((len(sites), len(sizes)))])
    kept = _chosen(matrix, target / allowed, len(points) + len(moments))
    charges = np.linalg.lstsq(matrix[:, kept], target)[0]
    charges += np.linalg.lstsq(moments[:, kept], exact - moments[:, kept] @ charges, rcond=1e-3)[0]
    return PointCharges(sites[kept], charges)


def _split_dipoles(dipoles: Reals, arm: float) -> PointCharges:
    _, sizes, axes = np.linalg.svd(dipoles, full_matrices=False)
    axes = axes[sizes >= 1e-12 * sizes[0]]
    return PointCharges(
        np.vstack([axes, -axes]) * arm, np.vstack([axes, -axes]) @ dipoles.T / (2 * arm)
    )


def _candidates(nuclei: Reals, heavy: Flags) -> Reals:
    offsets = nuclei - nuclei.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    around = nuclei[heavy | (heavy.sum() <= 2)][:, None] + _ARM * np.vstack([axes, -axes])
    return np.vstack([nuclei, around.reshape(-1, 3)])


def _around(nuclei: Reals, distance: float) -> tuple[Reals, Reals]:
    """Points whose nearest nucleus is some times `distance` away, with weights."""
    random, count = np.random.default_rng(0), _POINTS + 4 * len(nuclei)
    points, weights = [], []
    for shell in _SHELLS:
        steps = random.standard_normal((len(nuclei), 2 * count, 3))
        steps *= shell * distance / np.linalg.norm(steps, axis=2, keepdims=True)
        tried = random.permutation((nuclei[:, None] + steps).reshape(-1, 3))[:200_000]
        points.append(tried[cdist(tried, nuclei).min(axis=1) > 0.999 * shell * distance][:count])
        weights.append(np.full(len(points[-1]), shell))
    return np.vstack(points), np.concatenate(weights)


def _chosen(matrix: Reals, target: Reals, measured: int) -> list[int]:
    """Columns by orthogonal matching pursuit, until the first rows of each target are within 1."""
    kept: list[int] = []
    matrix, target, least = matrix.copy(), target.copy(), 1e-12 * (matrix**2).sum(axis=0)
    while len(kept) < matrix.shape[1]:
        if len(kept) > 3 and np.linalg.norm(target[:measured], axis=0).max() < 1:
            break
        gains = ((matrix.T @ target) ** 2).sum(axis=1) / ((matrix**2).sum(axis=0) + least)
        gains[kept] = -1
        if len(kept) > 8 and gains.max() < 2e-3 * (target**2).sum():
            break  # what is left lies in the density's own tail
        kept.append(int(gains.argmax()))
        unit = matrix[:, kept[-1]] / np.linalg.norm(matrix[:, kept[-1]])
        for rows in (matrix, target):
            rows -= np.outer(unit, unit @ rows)
    return kept
