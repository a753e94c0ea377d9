"""Atoms that lie where their elements cannot: inside another fragment, alone, or too far off."""

import numpy as np

from qpcm_chem.molecule.chemistry.bonds import HALOGENS, NOBLE, VALENCE_ELECTRONS, Bonds, is_metal
from qpcm_chem.molecule.chemistry.reading import Reading

ADD_HYDROGENS = "Add them all, and optimise the geometry."

_CLOSE = 1.1  # of the sum of the covalent radii
_MOST_PARTNERS = {1: 1, 6: 4, 7: 4, 8: 3} | dict.fromkeys(HALOGENS, 2)
_SEPARATE = "Move the fragments apart, or keep the molecule alone and give it its charge."


def overlap(reading: Reading, bonds: Bonds) -> str | None:
    """Describe the first place where atoms are closer than their elements allow, if any."""
    return (
        _between_fragments(reading, bonds) or _too_short(reading, bonds) or _crowd(reading, bonds)
    )


def _between_fragments(reading: Reading, bonds: Bonds) -> str | None:
    """Describe two fragments that overlap, if any do.

    A table of bonds may lack one, so a single contact of a bond's length is let through.
    """
    parts, numbers = reading.fragments, reading.nuclei.numbers
    if parts is None or len(set(parts)) == len(parts):
        return None
    metal = is_metal(numbers)
    reach = np.where(metal[:, None] | metal, 0.7, _CLOSE)
    touching = (bonds.stretch < reach) & (parts[:, None] < parts)
    for first, second in np.argwhere(touching).tolist():
        contacts = touching[np.ix_(parts == parts[first], parts == parts[second])].sum()
        if contacts > 1 or bonds.stretch[first, second] < 0.74:
            return (
                f"two fragments overlap: {reading.named(sorted([first, second]))} have no bond in "
                f"the file, but are {bonds.lengths[first, second]:.2f} angstrom apart. {_SEPARATE}"
            )
    return None


def _too_short(reading: Reading, bonds: Bonds) -> str | None:
    numbers = reading.nuclei.numbers
    inert, metal = np.isin(numbers, NOBLE[:3]), is_metal(numbers)
    organic = np.isin(numbers, (6, 7))
    # Two metals may share a quintuple bond, and helium takes a proton.
    least = np.where(metal[:, None] & metal, 0.55, 0.65) + 0.6 * (inert[:, None] & organic)
    first, second = np.unravel_index((bonds.stretch - least).argmin(), least.shape)
    if bonds.stretch[first, second] >= least[first, second]:
        return None
    return (
        f"{reading.named(sorted([int(first), int(second)]))} are only "
        f"{bonds.lengths[first, second]:.3f} angstrom apart. Check their elements, and that no "
        "two fragments overlap."
    )


def _crowd(reading: Reading, bonds: Bonds) -> str | None:
    numbers = reading.nuclei.numbers
    for atom, element in enumerate(numbers.tolist()):
        # Hydrogen bridges borons and fluorines, and halogens take many oxygens and fluorines.
        counted = (1, 6, 7) if element in HALOGENS else (1, 6, 7, 8, 9, 14, 15, 16, 17, 35, 53)
        reach = 1.0 if element == 1 else _CLOSE
        near = np.flatnonzero(np.isin(numbers, counted) & (bonds.stretch[atom] < reach))
        if len(near) > _MOST_PARTNERS.get(element, len(numbers)) and len(numbers) > 6:
            return (
                f"{reading.named([atom])} is within a bond's length of {reading.named(near)}, "
                f"which are more than it can hold. Check its element. If fragments overlap: "
                f"{_SEPARATE[0].lower()}{_SEPARATE[1:]}"
            )
    return None


def overlong_bond(reading: Reading, bonds: Bonds) -> str | None:
    """Describe a carbon or boron that ends a bond as long as chlorine's or bromine's, if any."""
    numbers = reading.nuclei.numbers
    ends = np.isin(numbers, (5, 6)) & (bonds.covalent.sum(axis=1) == 1) & (len(numbers) > 2)
    ends &= (bonds.stretch.min(axis=1) > 1.11) & ~bonds.coordinate.any(axis=1)
    if not ends.any():
        return None
    return (
        f"the only bond of {reading.named(np.flatnonzero(ends))} is "
        f"{bonds.lengths[ends].min():.2f} angstrom long or more, which is too long for that "
        "element. Check it: Cl and Br lose their second letter in a shifted column."
    )


def bare_atoms(reading: Reading, bonds: Bonds, spin: int) -> str | None:
    """Describe the non-metals with no partner, unless they are halides or `spin` allows them."""
    numbers = reading.nuclei.numbers
    bare = np.isin(numbers, list(VALENCE_ELECTRONS)) & ~np.isin(numbers, HALOGENS)
    bare &= ~bonds.covalent.any(axis=1)
    # An oxide, nitride or carbide is held by a short bond or by several metals. One long bond
    # holds a water, an ammonia or a methyl.
    stripped = np.isin(numbers, (6, 7, 8)) & (bonds.coordinate.sum(axis=1) == 1)
    stripped &= bonds.stretch.min(axis=1) > 0.95
    bare &= ~bonds.coordinate.any(axis=1) | stripped
    if len(numbers) < 3 or np.where(numbers[bare] == 1, 1, 2).sum() <= spin:
        return None
    cause = ", as a crystal's water is without its hydrogens" * (8 in numbers[bare])
    verb = "are bare atoms" if bare.sum() > 1 else "is a bare atom"
    return (
        f"{reading.named(np.flatnonzero(bare))} {verb}{cause}. Remove what does not belong to the "
        "molecule, or add the hydrogens."
    )
