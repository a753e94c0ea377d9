"""Nuclei, their names, and the spins that their electrons allow."""

from collections import Counter
from dataclasses import dataclass

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Nuclei:
    numbers: Integers
    positions: Reals  # bohr
    stated_charge: int | None = None  # from an extended XYZ comment


def symbols(numbers: Integers) -> list[str]:
    from pyscf.data.elements import ELEMENTS

    return [ELEMENTS[number] for number in numbers]


def formula(numbers: Integers) -> str:
    counts = Counter(symbols(numbers[numbers > 0]))
    first = ("C", "H") if "C" in counts else ()
    order = [s for s in first if s in counts] + sorted(set(counts) - set(first))
    return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in order)


def require_possible_spin(electrons: int, charge: int, spin: int) -> None:
    if electrons < 1:
        raise InputError(f"charge = {charge} leaves the molecule no electrons.")
    if spin > electrons or (electrons - spin) % 2:
        raise InputError(
            f"With charge = {charge} there are {electrons} electrons, and spin = {spin} of them "
            "cannot be unpaired. spin counts unpaired electrons: 0 for a singlet, 1 for a "
            "doublet. Check charge and spin, and that no atom is missing."
        )
