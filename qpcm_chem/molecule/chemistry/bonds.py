"""Which atoms are bonded, judged by their distances and covalent radii alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei

BONDED = 1.25  # times the sum of two covalent radii
NOBLE = (2, 10, 18, 36, 54, 86)
HALOGENS = (9, 17, 35, 53)
# The elements whose bonds a Lewis structure describes, with their valence electrons.
VALENCE_ELECTRONS = {
    1: 1, 5: 3, 6: 4, 7: 5, 8: 6, 9: 7, 14: 4, 15: 5, 16: 6, 17: 7, 33: 5, 34: 6, 35: 7, 52: 6,
    53: 7,
}  # fmt: skip

_LONGEST_TO_HYDROGEN = 1.5  # as it is halfway through a transfer
_TO_METAL = 1.35


def covalent_radii(numbers: Integers) -> Reals:
    from pyscf.data.radii import COVALENT

    radii: Reals = COVALENT[np.minimum(numbers, len(COVALENT) - 1)]
    return radii


def is_metal(numbers: Integers) -> Flags:
    """Flag the elements with no fixed valence, which include krypton and xenon."""
    return ~np.isin(numbers, [*VALENCE_ELECTRONS, *NOBLE[:3]])


@dataclass(frozen=True, eq=False)
class Bonds:
    """Each matrix is between all pairs of atoms."""

    nuclei: Nuclei

    @cached_property
    def lengths(self) -> Reals:
        """The distances in ångström, with infinity on the diagonal."""
        lengths: Reals = cdist(self.nuclei.positions, self.nuclei.positions) / ANGSTROM
        np.fill_diagonal(lengths, np.inf)
        return lengths

    @cached_property
    def stretch(self) -> Reals:
        """The distances over the sums of the covalent radii: about 1 for a single bond."""
        radii = covalent_radii(self.nuclei.numbers) / ANGSTROM
        return self.lengths / (radii[:, None] + radii)

    @cached_property
    def covalent(self) -> Flags:
        """The bonds between non-metals. A hydrogen has only its nearest partner."""
        numbers = self.nuclei.numbers
        own = np.isin(numbers, list(VALENCE_ELECTRONS))
        stretch = np.where(own[:, None] & own, self.stretch, np.inf)
        bonded = (stretch < BONDED) & (numbers[:, None] > 1) & (numbers > 1)
        for hydrogen in np.flatnonzero(numbers == 1):
            partner = stretch[hydrogen].argmin()
            if stretch[hydrogen, partner] < _LONGEST_TO_HYDROGEN:
                bonded[hydrogen, partner] = bonded[partner, hydrogen] = True
        return bonded

    @cached_property
    def coordinate(self) -> Flags:
        """The contacts of a metal with its ligands and with other metals."""
        metal = is_metal(self.nuclei.numbers)
        return (self.stretch < _TO_METAL) & (metal[:, None] | metal)

    def partners(self, atom: int) -> Integers:
        return np.flatnonzero(self.covalent[atom])

    def is_in_ring(self, first: int, second: int) -> bool:
        """Tell whether two bonded atoms are also joined by another way."""
        reached = np.arange(len(self.covalent)) == first
        new = self.covalent[first] & (np.arange(len(reached)) != second)
        while new.any() and not new[second]:
            reached |= new
            new = self.covalent[new].any(axis=0) & ~reached
        return bool(new[second])

    def angle_sum(self, atom: int) -> float:
        return float(self.angles(atom).sum())

    def angles(self, atom: int) -> Reals:
        """Return the angles in degrees between an atom's covalent bonds."""
        arms = self.nuclei.positions[self.partners(atom)] - self.nuclei.positions[atom]
        arms = arms / np.linalg.norm(arms, axis=1, keepdims=True)
        cosines = (arms @ arms.T)[np.triu_indices(len(arms), 1)]
        return np.degrees(np.arccos(cosines.clip(-1, 1)))
