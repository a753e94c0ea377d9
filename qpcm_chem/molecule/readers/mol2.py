"""Tripos MOL2 files. RDKit takes SYBYL's atom types only, and many files have AMBER's."""

import re

import numpy as np

from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.plausibility import by_bond_lengths
from qpcm_chem.molecule.readers.support import (
    Line,
    chosen,
    element,
    known_element,
    not_an_atom,
    number,
    numbered,
    numbers,
    split_at,
)

_NO_ATOMS = ("lp", "du", "ep")  # lone pairs and dummies
_TWO_LETTERS = ("cl", "br", "si", "se", "li", "mg", "al", "fe", "zn", "mn")


def read_mol2(text: str, frame: int | None) -> Nuclei:
    record = chosen(split_at(numbered(text), r"\s*@<TRIPOS>MOLECULE")[1:], frame)
    lines = _section(record, "ATOM")
    counts = next((x for _, x in record[:3] if re.fullmatch(r"(\s*\d{1,9}){2,5}\s*", x)
                   and len(x.split()) > 1), None)  # fmt: skip
    if counts is not None and int(counts.split()[0]) != len(lines):
        raise InputError(f"it announces {counts.split()[0]} atoms, but lists {len(lines)}.")
    atomic, others, positions, partial = [], [], [], []
    for line in lines:
        if len(words := line[1].split()) < 6:
            raise not_an_atom(line)
        partial.append(number(words[8]) or 0.0 if len(words) > 8 else 0.0)
        if words[5].lower().partition(".")[0] not in _NO_ATOMS:
            atomic.append(known_element(line, _symbol(words[1], words[5])))
            others.append(0 if _is_sybyl(words[5]) else element(words[5][:2]) or 0)
            positions.append(numbers(line, words[2:], 3))
    nuclei = Nuclei(np.array(atomic), np.array(positions) * ANGSTROM, _charge(record, partial))
    return by_bond_lengths(nuclei, np.array(others))


def _section(record: list[Line], name: str) -> list[Line]:
    after = [line for part in split_at(record, rf"\s*@<TRIPOS>{name}\s*$")[1:] for line in part]
    return [x for x in split_at(after, r"\s*@<")[0] if x[1].strip()[:1] not in ("", "#")]


def _is_sybyl(kind: str) -> bool:
    return "." in kind or bool(re.fullmatch(r"[A-Z][a-z]?", kind))


def _symbol(name: str, kind: str) -> str:
    """SYBYL writes C.ar and Ca. A force field writes ca, CA or CG2R61 for that carbon."""
    if _is_sybyl(kind):
        return kind.partition(".")[0]
    named = name[:2].lower() == kind[:2].lower()
    return (
        kind[:2]
        if named and (kind[:2].lower() in _TWO_LETTERS or name[:2].istitle()) and name[:2].isalpha()
        else kind[0]
    )


def _charge(record: list[Line], partial: list[float]) -> int | None:
    """The formal charges if there are any, and else the sum of the partial ones."""
    marks = "\n".join(x for _, x in _section(record, "UNITY_ATOM_ATTR"))
    if formal := re.findall(r"(?m)^\s*charge\s+([+-]?\d{1,2})\s*$", marks):
        return sum(map(int, formal))
    if abs((total := sum(partial)) - round(total)) > 0.1:
        warn(f"The MOL2 file's charges add up to {total:.2f}, so they are not used. Check charge.")
        return None
    if round(total) and any(x.strip().upper() == "GASTEIGER" for _, x in record[:6]):
        warn(
            f"The MOL2 file's Gasteiger charges add up to {round(total):+d}. They follow guessed "
            "atom types, which make amidines into cations. Check the molecule's charge."
        )
    return round(total) if any(partial) else None
