"""Choosing among the elements that an atom's name allows, by the lengths of its bonds."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import symbols
from qpcm_chem.molecule.chemistry.bonds import (
    BONDED,
    HALOGENS,
    NOBLE,
    VALENCE_ELECTRONS,
    Bonds,
    covalent_radii,
)
from qpcm_chem.molecule.chemistry.reading import Reading

_SHORTEST, _LONGEST = 0.74, 1.11  # an atom's shortest bond, over the sum of the covalent radii
_SHORTEST_OXO = 1.6  # ångström, of a heavy metal; a phosphate's bonds are shorter
_MOST_PARTNERS = {1: 1, 6: 4, 7: 4, 8: 3} | dict.fromkeys(NOBLE[:3], 0)


def with_likeliest_elements(reading: Reading) -> Reading:
    """Give each atom the first of its candidates that fits, and say where the file was wrong."""
    open_atoms = [atom for atom, own in enumerate(reading.candidates) if len(own) > 1]
    if not open_atoms or len(reading.candidates) < 2:
        return reading
    lengths, first = Bonds(reading.nuclei).lengths, reading.nuclei.numbers
    # A neighbour that is wrongly taken for a metal would make every bond look too short.
    numbers = np.array([min(own) for own in reading.candidates])
    for _ in range(2):
        for atom in open_atoms:
            own = reading.candidates[atom]
            numbers[atom] = min(
                own,
                key=lambda x: (
                    _misfit(x, numbers, lengths[atom]) + _mistyped(x, own, numbers, lengths[atom])
                ),
            )
    changed: dict[tuple[int, int], list[int]] = defaultdict(list)
    for atom in np.flatnonzero(numbers != first).tolist():
        if reading.explicit[atom]:
            changed[first[atom], numbers[atom]].append(atom)
    for (_, new), atoms in changed.items():
        warn(
            "element",
            f"The {reading.nuclei.file_format} file's {reading.named(atoms)} "
            f"{'are' if atoms[1:] else 'is'} taken as {symbols(np.array([new]))[0]}, as the name "
            "and the bond lengths show.",
        )
    return replace(reading, nuclei=replace(reading.nuclei, numbers=numbers))


def _mistyped(element: int, own: tuple[int, ...], numbers: Integers, lengths: Reals) -> float:
    """Break a tie against a sulfur that is named Si, or named Se with bonds as long as Se's."""
    if element != 16 or own[0] != 16:
        return 0
    radii = covalent_radii(numbers) + covalent_radii(np.array([16]))
    return 0.01 * (14 in own or (34 in own and (lengths * ANGSTROM / radii).min() > 1.02))


def _misfit(element: int, numbers: Integers, lengths: Reals) -> float:
    """Return 0 if this element can lie at these distances from the others, and else more."""
    stretch = lengths * ANGSTROM / (covalent_radii(numbers) + covalent_radii(np.array([element])))
    to_non_metals = stretch[np.isin(numbers, list(VALENCE_ELECTRONS))]
    partners = int((to_non_metals < _LONGEST).sum())
    most = _MOST_PARTNERS.get(element, len(numbers))
    if element in HALOGENS:
        partners, most = int((stretch[np.isin(numbers, (1, 6))] < _LONGEST).sum()), 2
    # An oxo group's bond to its metal is shorter than any other.
    shortest = float((stretch / np.where(numbers == 8, 0.88, 1)).min())
    misfit = max(partners - most, 0) + 5 * max(_SHORTEST - shortest, 0) * (element != 8)
    if element not in VALENCE_ELECTRONS:
        misfit += element > 30 and bool((lengths[numbers == 8] < _SHORTEST_OXO).any())
        return misfit + 0.05 * (element in NOBLE and stretch.min() < 1.8)
    nearest = float(to_non_metals.min(initial=np.inf))
    if element in HALOGENS and nearest > BONDED:  # a halide ion
        return misfit
    longest = BONDED if element == 1 else _LONGEST
    return misfit + min(max(min(nearest, stretch.min() * 1.1) - longest, 0), 1)
