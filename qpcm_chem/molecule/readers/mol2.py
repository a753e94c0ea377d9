"""Tripos MOL2 files. RDKit takes SYBYL's atom types only, and many files have AMBER's."""

import re

import numpy as np

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers.names import elements_named, merged
from qpcm_chem.molecule.readers.support import (
    Line,
    chosen,
    element,
    fault,
    fragments_of,
    not_an_atom,
    number,
    numbered,
    numbers,
    split_at,
)

MARK = r"(?m)^\s*@<TRIPOS>ATOM"

_NO_ATOMS = ("lp", "du", "ep")  # lone pairs and dummies
_NUMBERED = re.compile(r"[A-Za-z]{3,}\w*_\w+|[a-z]{4,}\d*")  # a force field's name, as in opls_145


def read_mol2(text: str, frame: int | None) -> Reading:
    record = chosen(split_at(numbered(text), r"\s*@<TRIPOS>MOLECULE")[1:], frame)
    lines = _section(record, "ATOM")
    counts = next((x for _, x in record[:3] if re.fullmatch(r"(\s*\d{1,9}){2,5}\s*", x)
                   and len(x.split()) > 1), None)  # fmt: skip
    if counts is not None and int(counts.split()[0]) != len(lines):
        raise InputError(f"it announces {counts.split()[0]} atoms, but lists {len(lines)}.")
    rows, candidates, positions, partial = [], [], [], []
    for line in lines:
        if len(words := line[1].split()) < 6:
            raise not_an_atom(line)
        partial.append(number(words[8]) or 0.0 if len(words) > 8 else 0.0)
        if (symbol := _untyped_element(words[1], words[5])) is not None:
            warn(
                "element",
                f"The MOL2 file's atom {words[0]} has a dummy's type, but is taken as {symbol}.",
            )
            words[5] = symbol
        if words[5].lower().partition(".")[0] not in _NO_ATOMS:
            rows.append(words)
            candidates.append(tuple(_candidates(line, words[1], words[5])))
            positions.append(numbers(line, words[2:], 3))
    nuclei = Nuclei(
        np.array([own[0] for own in candidates], dtype=int),
        np.reshape(positions, (-1, 3)) * ANGSTROM,
        _charge(record, _sure_charges(lines, partial)),
    )
    places = {words[0]: place for place, words in enumerate(rows)}
    pairs = (text.split()[1:3] for _, text in _section(record, "BOND"))
    bonds = [(places[x[0]], places[x[1]]) for x in pairs if x[1:] and set(x) <= places.keys()]
    return Reading(
        nuclei,
        tuple(candidates),
        tuple(_is_sybyl(words[5]) for words in rows),
        tuple(" ".join(words[7:8] + words[6:7])[:20] for words in rows),
        fragments_of(len(rows), bonds) if rows else None,
    )


def _section(record: list[Line], name: str) -> list[Line]:
    after = [line for part in split_at(record, rf"\s*@<TRIPOS>{name}\s*$")[1:] for line in part]
    return [x for x in split_at(after, r"\s*@<")[0] if x[1].strip()[:1] not in ("", "#")]


def _untyped_element(name: str, kind: str) -> str | None:
    """Return the element that a dummy is named for. Converters type unknown elements as Du."""
    symbol = name.rstrip("0123456789").capitalize()
    return symbol if kind.lower() == "du" and (element(symbol) or 0) > 1 else None


def _is_sybyl(kind: str) -> bool:
    return "." in kind or bool(re.fullmatch(r"[A-Z][a-z]?", kind))


def _candidates(line: Line, name: str, kind: str) -> list[int]:
    """Return the elements that an atom's name and type allow, the likeliest first.

    SYBYL writes C.ar and Ca. A force field writes ca, CA, 2C, CG2R61 or opls_145 for that carbon.
    """
    named = elements_named(name)
    if _is_sybyl(kind) and (stated := element(kind.partition(".")[0])) is not None:
        # Writers that guess the type from the name make calcium of CA, and carbon of CL.
        alike = name[:1].upper() == kind[0].upper()
        return merged([stated], named * alike)
    typed = [] if _NUMBERED.fullmatch(kind) else elements_named(kind)
    found = merged([x for x in named if x in typed], named, typed)
    if not found:
        raise fault(line, "names no element")
    return found


def _sure_charges(lines: list[Line], partial: list[float]) -> list[float]:
    """Return the partial charges, or none if a further column of numbers may be the charges."""
    for n, text in lines:
        if any(number(x) is not None for x in text.split()[9:]):
            warn(
                "charge",
                f"The MOL2 file has an extra column, as in line {n}, so it is not clear which "
                "holds its partial charges. They are not used. Check charge.",
            )
            return []
    return partial


def _charge(record: list[Line], partial: list[float]) -> int | None:
    """Return the sum of the formal charges if there are any, and else that of the partial ones."""
    marks = "\n".join(x for _, x in _section(record, "UNITY_ATOM_ATTR"))
    if formal := re.findall(r"(?m)^\s*charge\s+([+-]?\d{1,2})\s*$", marks):
        return sum(map(int, formal))
    if abs((total := sum(partial)) - round(total)) > 0.1:
        warn(
            "charge",
            f"The MOL2 file's charges add up to {total:.2f}, so they are not used. Check charge.",
        )
        return None
    if round(total) and any(x.strip().upper() == "GASTEIGER" for _, x in record[:6]):
        warn(
            "charge",
            f"The MOL2 file's Gasteiger charges add up to {round(total):+d}. They follow guessed "
            "atom types, which make amidines into cations. Check the molecule's charge.",
        )
    return round(total) if any(partial) else None
