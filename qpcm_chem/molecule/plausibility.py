"""Whether nuclei can be a molecule, whole and in the unit that they were given in."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei, symbols

FLAT_DRAWING = (
    "this is a flat 2D drawing, and not a geometry. Get a 3D one with all its hydrogens, and "
    "optimise it."
)
ADD_HYDROGENS = "Add them all, and optimise the geometry."

_DRAWN = 1.5 * ANGSTROM  # every bond of RDKit's drawings
_BONDED = 1.25  # times the sum of two covalent radii
_NOBLE = (2, 10, 18, 36, 54, 86)


def require_plausible(nuclei: Nuclei, unit: str | None) -> None:
    """Compare distances with covalent radii, to catch overlapping atoms and a wrong unit.

    `unit` is None if the file states its own.
    """
    numbers = nuclei.numbers
    if len(numbers) < 2:
        return
    distances, stretch = _distances(nuclei)
    bonded = ~np.isin(numbers, _NOBLE)
    typical = float(np.median(stretch.min(axis=1)[bonded])) if bonded.sum() > 1 else 1.0
    if unit == "bohr" and typical < 0.68 and 0.7 < typical * ANGSTROM < 1.3:
        raise InputError('every bond is half its usual length. Set unit = "angstrom".')
    if unit is None and not 0.68 < typical < 1.45:
        raise InputError(
            f"the bonds are {typical:.1f} times their usual length in the unit that this kind of "
            "file has. Correct its coordinates, or give them as XYZ with their unit."
        )
    i, j = np.unravel_index(stretch.argmin(), stretch.shape)
    first, second = symbols(numbers[[i, j]])
    pair = f"atoms {i + 1} ({first}) and {j + 1} ({second})"
    apart = f"{distances[i, j] / ANGSTROM:.3f} angstrom apart"
    if stretch[i, j] < 0.5:
        raise InputError(f"{pair} overlap: they are {apart}. Check the coordinates and the unit.")
    if stretch[i, j] < 0.65:
        warn(f"The {pair} are only {apart}. Check their elements: a label such as CA is calcium.")
    if unit == "angstrom" and typical > 1.45:
        raise InputError(
            f"the bonds are {typical:.1f} times their usual length, so the coordinates do not "
            'look like angstrom. If they are in bohr, set unit = "bohr". If the atoms really are '
            "this far apart, convert the file to bohr and set that unit."
        )


def unfinished(nuclei: Nuclei) -> str | None:
    """Why these look like a drawing or a crystallographer's skeleton, if they do."""
    numbers, positions = nuclei.numbers, nuclei.positions
    carbons = np.flatnonzero(numbers == 6)
    if len(numbers) < (3 if nuclei.file_format == "XYZ" else 2):
        return None
    distances, stretch = _distances(nuclei)
    nearest = stretch.min(axis=1)
    if len(carbons) and len(numbers) > 2 and not np.ptp(positions[:, 2]):
        # A drawing has one length for every bond, in no unit, and flattens a carbon's four.
        to_heavy = stretch[numbers > 1][:, numbers > 1].min(axis=1)
        usual = np.median(to_heavy) if len(to_heavy) > 1 else 1.0
        hydrogens = np.median(nearest[numbers == 1]) if 1 in numbers else usual
        crowded = ((stretch[carbons] < 1.15 * max(usual, hydrogens)).sum(axis=1) > 3).any()
        alike = np.allclose(distances.min(axis=1), _DRAWN, rtol=1e-3, atol=0)
        if crowded or alike or hydrogens > 1.25 or (usual < 0.72 and hydrogens < 0.85):
            return FLAT_DRAWING
    bonded = stretch < _BONDED
    if bonded[carbons][:, numbers == 1].any():
        return None
    bare = [i for i in carbons.tolist() if _lacks_hydrogen(i, nuclei, distances[i], bonded[i])]
    if len(bare) < 2:  # which may be a carbene
        bare = [] if 1 in numbers else _loose_ends(numbers, distances, bonded)
    if not bare:
        return None
    where = " on its carbons" * (1 in numbers)
    return f"the molecule has no hydrogens{where}, as on atom {bare[0] + 1}. {ADD_HYDROGENS}"


def _lacks_hydrogen(carbon: int, nuclei: Nuclei, distances: Reals, bonded: Flags) -> bool:
    """Unlike a carbon of CO₂, a nitrile, a fullerene or a ring of carbon alone."""
    partners = np.flatnonzero(bonded)
    if len(partners) == 1:
        return bool(distances[partners[0]] > 1.33 * ANGSTROM)
    if len(partners) != 2:
        return False
    first, second = (nuclei.positions[partners] - nuclei.positions[carbon]) / distances[
        partners, None
    ]
    ring_of_carbon = (nuclei.numbers == 6).all() and distances[partners].max() < 1.345 * ANGSTROM
    return bool(first @ second > -0.8 and not ring_of_carbon)


def _loose_ends(numbers: Integers, distances: Reals, bonded: Flags) -> list[int]:
    """C, N or O at the end of a bond that is too long to be all that it has."""
    partners, lengths = numbers[distances.argmin(axis=1)], distances.min(axis=1) / ANGSTROM
    longest = np.select([numbers == 6, numbers == 7, numbers == 8], [1.31, 1.29, 1.37], np.inf)
    organic = (partners == 6) | ((numbers == 6) & np.isin(partners, (7, 8)))
    return np.flatnonzero((bonded.sum(axis=1) == 1) & organic & (lengths > longest)).tolist()


def by_bond_lengths(nuclei: Nuclei, others: Integers) -> Nuclei:
    """Where a name such as CA or CL1 may also be the element in `others`, the one that fits."""
    from pyscf.data.radii import COVALENT

    if len(others) < 2:
        return nuclei
    distances, stretch = _distances(nuclei)
    own, other = (COVALENT[np.minimum(x, len(COVALENT) - 1)] for x in (nuclei.numbers, others))
    first, second = stretch.min(axis=1), (distances / (other[:, None] + own)).min(axis=1)
    changed = (
        (others > 0)
        & (first > 1.13)
        & (np.abs(np.log(second + 1e-9)) < np.log(np.maximum(first, 1)))
    )
    return replace(nuclei, numbers=np.where(changed, others, nuclei.numbers))


def _distances(nuclei: Nuclei) -> tuple[Reals, Reals]:
    """Between all pairs; and the same over the sum of their covalent radii."""
    from pyscf.data.radii import COVALENT

    radii = COVALENT[np.minimum(nuclei.numbers, len(COVALENT) - 1)]
    distances = cdist(nuclei.positions, nuclei.positions)
    np.fill_diagonal(distances, np.inf)
    return distances, distances / (radii[:, None] + radii)
