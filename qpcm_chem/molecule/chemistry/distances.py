"""Whether the distances of all atoms together point to a wrong unit, a drawing or a skeleton."""

import numpy as np

from qpcm_chem.base.arrays import Flags
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei, symbols
from qpcm_chem.molecule.chemistry.bonds import BONDED, NOBLE, Bonds
from qpcm_chem.molecule.chemistry.contacts import ADD_HYDROGENS

FLAT_DRAWING = (
    "this is a flat 2D drawing, and not a geometry. Get a 3D one with all its hydrogens, and "
    "optimise it."
)

_DRAWN = 1.5  # ångström: every bond of RDKit's drawings


def has_usual_bonds(nuclei: Nuclei) -> bool:
    longest = 1.25 if (nuclei.numbers == 1).all() else 1.1  # H₂ is long for its radii
    return 0.75 < _typical_stretch(Bonds(nuclei)) < longest


def _typical_stretch(bonds: Bonds) -> float:
    bonded = ~np.isin(bonds.nuclei.numbers, NOBLE)
    return float(np.median(bonds.stretch.min(axis=1)[bonded])) if bonded.sum() > 1 else 1.0


def require_right_unit(bonds: Bonds, unit: str | None, *, is_sure: bool) -> None:
    """Refuse bonds that are all too long or too short, and atoms that lie on top of each other.

    `unit` is None if the file states its own. If it `is_sure`, bonds may be stretched at will.
    """
    numbers, stretch = bonds.nuclei.numbers, bonds.stretch
    if len(numbers) < 2:
        return
    typical = 1.0 if is_sure else _typical_stretch(bonds)
    if unit == "bohr" and typical < 0.68 and 0.7 < typical * ANGSTROM < 1.3:
        raise InputError('every bond is half its usual length. Set unit = "angstrom".')
    if unit is None and not 0.68 < typical < 1.45:
        raise InputError(
            f"the bonds are {typical:.1f} times their usual length in the unit that this kind of "
            "file has. Correct its coordinates, or give them as XYZ with their unit."
        )
    i, j = np.unravel_index(stretch.argmin(), stretch.shape)
    if stretch[i, j] < 0.5:
        first, second = symbols(numbers[[i, j]])
        raise InputError(
            f"atoms {i + 1} ({first}) and {j + 1} ({second}) overlap: they are "
            f"{bonds.lengths[i, j]:.3f} angstrom apart. Check the coordinates and the unit, and "
            "that no two fragments lie on top of each other."
        )
    if unit == "angstrom" and typical > 1.45:
        raise InputError(
            f"the bonds are {typical:.1f} times their usual length, so the coordinates do not "
            'look like angstrom. If they are in bohr, set unit = "bohr". If the atoms really are '
            "this far apart, convert the file to bohr and set that unit."
        )


def is_flat_drawing(bonds: Bonds) -> bool:
    """Tell whether this is a drawing, with one length for all bonds or a flattened carbon."""
    numbers, stretch = bonds.nuclei.numbers, bonds.stretch
    if 6 not in numbers or len(numbers) < 3 or np.ptp(bonds.nuclei.positions[:, 2]):
        return False
    to_heavy = stretch[numbers > 1][:, numbers > 1].min(axis=1)
    usual = np.median(to_heavy) if len(to_heavy) > 1 else 1.0
    hydrogens = np.median(stretch.min(axis=1)[numbers == 1]) if 1 in numbers else usual
    crowded = ((stretch[numbers == 6] < 1.15 * max(usual, hydrogens)).sum(axis=1) > 3).any()
    alike = np.allclose(bonds.lengths.min(axis=1), _DRAWN, rtol=1e-3, atol=0)
    return bool(crowded or alike or hydrogens > 1.25 or (usual < 0.72 and hydrogens < 0.85))


def stripped_of_hydrogens(bonds: Bonds) -> str | None:
    """Describe a skeleton with no hydrogen on any carbon, as a crystallographer's is."""
    numbers, bonded = bonds.nuclei.numbers, bonds.stretch < BONDED
    carbons = np.flatnonzero(numbers == 6)
    too_few = len(numbers) < (3 if bonds.nuclei.file_format == "XYZ" else 2)
    if too_few or bonded[carbons][:, numbers == 1].any():
        return None
    bare = [i for i in carbons.tolist() if _lacks_hydrogen(i, bonds, bonded[i])]
    if len(bare) < 2:  # which may be a carbene
        bare = [] if 1 in numbers else _loose_ends(bonds, bonded)
    if not bare:
        return None
    where = " on its carbons" * (1 in numbers)
    return f"the molecule has no hydrogens{where}, as on atom {bare[0] + 1}. {ADD_HYDROGENS}"


def _lacks_hydrogen(carbon: int, bonds: Bonds, bonded: Flags) -> bool:
    """Tell a carbon with room left from one of CO₂, a nitrile, a fullerene or a ring of carbon."""
    nuclei, ring = bonds.nuclei, bonds.partners(carbon)
    # A metal that binds the face of a ring takes no hydrogen's place.
    on_face = len(ring) == 2 and bonds.coordinate[[carbon, *ring]].all(axis=0).any()
    partners = ring if on_face else np.flatnonzero(bonded)
    lengths = bonds.lengths[carbon, partners]
    if len(partners) == 1:
        return bool(lengths[0] > 1.33)
    if len(partners) != 2:
        return False
    arms = (nuclei.positions[partners] - nuclei.positions[carbon]) / ANGSTROM / lengths[:, None]
    ring_of_carbon = (nuclei.numbers == 6).all() and lengths.max() < 1.345
    return bool(arms[0] @ arms[1] > -0.8 and not ring_of_carbon)


def _loose_ends(bonds: Bonds, bonded: Flags) -> list[int]:
    """Return each C, N or O at the end of a bond that is too long to be all that it has."""
    numbers = bonds.nuclei.numbers
    partners, lengths = numbers[bonds.lengths.argmin(axis=1)], bonds.lengths.min(axis=1)
    longest = np.select([numbers == 6, numbers == 7, numbers == 8], [1.31, 1.29, 1.37], np.inf)
    organic = (partners == 6) | ((numbers == 6) & np.isin(partners, (7, 8)))
    return np.flatnonzero((bonded.sum(axis=1) == 1) & organic & (lengths > longest)).tolist()
