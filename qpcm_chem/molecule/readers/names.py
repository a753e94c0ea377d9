"""The elements that an atom's name or a force field's type may stand for."""

import re

from qpcm_chem.molecule.readers.support import element

# Ions as CHARMM, AMBER and GROMOS name them.
_IONS = {
    "SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs", "LIT": "Li", "RUB": "Rb",
    "BAR": "Ba", "IP": "Na", "IM": "Cl", "C0": "Ca", "IOD": "I", "CAD": "Cd",
}  # fmt: skip
# These two letters are seldom one element and a label, as CA, HG and NE are.
_USUALLY_ELEMENTS = ("CL", "BR", "SI", "SE", "LI", "MG", "AL", "FE", "ZN", "MN", "CU", "NI", "IR")


def elements_named(name: str, *, two_letters_first: bool = False) -> list[int]:
    """Return the elements that a name such as CA, 1HB, Cl2 or SOD allows, the likeliest first."""
    ion = _IONS.get(name.upper().rstrip("+-"))
    found = re.match(r"\d*([A-Za-z])([A-Za-z]?)", name)
    if not found:
        return []
    one, two = found[1], found[1] + found[2]
    words = [one, two]
    if two_letters_first or two.upper() in _USUALLY_ELEMENTS or re.fullmatch("[A-Z][a-z]", two):
        words.reverse()
    if ion:
        words.insert(len(words) if name.upper() in ("CAL", "CAD", "C0") else 0, ion)
    # D and T are hydrogen only by themselves, and not as the start of a word such as "type".
    words = [
        x for x in words if x.upper() not in ("D", "T") or two.upper() in ("D", "T", "DA", "DB")
    ]
    return merged([x for x in map(element, words) if x is not None and x < 93])


def merged(*candidates: list[int]) -> list[int]:
    """Join lists of elements in their order, with none twice."""
    return list(dict.fromkeys(x for own in candidates for x in own))
