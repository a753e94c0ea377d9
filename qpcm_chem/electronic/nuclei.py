"""Nuclei, their names, and the spins that their electrons allow."""

from collections import Counter
from dataclasses import dataclass

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn

SMILES = "SMILES"  # the `file_format` of nuclei that were built from one
LONGEST_BUILT = 1.25  # the most of a bond from a SMILES, over the sum of the covalent radii
NON_METALS = (1, 5, 6, 7, 8, 9, 14, 15, 16, 17, 33, 34, 35, 52, 53)  # that form bonds
OWN_COMMENT = "written by qpcm_chem"  # ends the comment of an XYZ file that a run wrote


@dataclass(frozen=True, eq=False)
class Nuclei:
    numbers: Integers
    positions: Reals  # bohr
    stated_charge: int | None = None
    stated_spin: int | None = None
    file_format: str = "XYZ"
    has_own_comment: bool = False


def symbols(numbers: Integers) -> list[str]:
    from pyscf.data.elements import ELEMENTS

    return [ELEMENTS[number] for number in numbers]


def formula(numbers: Integers) -> str:
    counts = Counter(symbols(numbers[numbers > 0]))
    first = ("C", "H") if "C" in counts else ()
    order = [s for s in first if s in counts] + sorted(set(counts) - set(first))
    return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in order)


def charge_and_spin(nuclei: Nuclei, charge: int | None, spin: int | None) -> tuple[int, int]:
    """Return the charge and spin that are asked for, else the file's, else 0.

    An XYZ file's comment is free text, so it is followed only if a neutral molecule cannot be,
    or if a run wrote it.
    """
    stated, name = nuclei.stated_charge, nuclei.file_format
    is_free_text = name == "XYZ" and not nuclei.has_own_comment
    source = name if name == SMILES else f"{name} file"
    if spin is None:
        spin = 0 if is_free_text else nuclei.stated_spin or 0
    if nuclei.stated_spin not in (None, spin):
        warn("spin", f"The {source} has spin = {nuclei.stated_spin}, but spin = {spin} is used.")
    if charge is None:
        followed = not is_free_text or (int(nuclei.numbers.sum()) - spin) % 2
        charge = (stated or 0) if followed else 0
    if stated not in (None, charge):
        source += "'s comment" * (name == "XYZ")
        warn(
            "charge",
            f"The {source} says charge={stated}, but charge = {charge} is used. Check which is "
            "right, and set the charge.",
        )
    return charge, spin


def require_possible_spin(electrons: int, charge: int, spin: int) -> None:
    if electrons < 1:
        raise InputError(f"charge = {charge} leaves the molecule no electrons.")
    if spin > electrons or (electrons - spin) % 2:
        raise InputError(
            f"With charge = {charge} there are {electrons} electrons, and spin = {spin} of them "
            "cannot be unpaired. spin counts unpaired electrons: 0 for a singlet, 1 for a "
            "doublet. Check charge and spin, and that no atom is missing."
        )
