"""PDB files, and the PQR and PDBQT files that share their columns."""

import re
from itertools import groupby

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Reals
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
    numbered,
    numbers,
    split_at,
)

MARK = r"(?m)^(ATOM  |HETATM)[ \d]{5} .{18}[ \d.-]{24}"

_NO_ATOM = re.compile(r"LP\w*|EPW?|MW|DUM?\d*")  # lone pairs, and the extra sites of water models
_SAME_PLACE = 1.5  # ångström


def read_pdb(text: str, frame: int | None) -> Reading:
    models = [
        [line for line in part if line[1].startswith(("ATOM  ", "HETATM"))]
        for part in split_at(numbered(text), r"END(MDL)?\s*$")
    ]
    lines = _at_one_location(chosen([model for model in models if model], frame))
    lines = [x for x in lines if _stated(x[1]) or not _NO_ATOM.fullmatch(x[1][12:16].strip())]
    if shifted := [n for n, x in lines if re.fullmatch(" [A-Za-z]{2}", x[76:79])]:
        warn(
            "element",
            f"The PDB file's element starts a column late, as in line {shifted[0]}. It is read.",
        )
    candidates = tuple(tuple(_candidates(line)) for line in lines)
    marks = (re.fullmatch(r"(\d)([+-])|([+-])(\d)", _after_element(x)) for _, x in lines)
    charges = [int((x[2] or x[3]) + (x[1] or x[4])) for x in marks if x]
    nuclei = Nuclei(
        np.array([own[0] for own in candidates], dtype=int),
        _positions(lines) * ANGSTROM,
        sum(charges) if charges else None,
    )
    explicit = tuple(_stated(x) is not None for _, x in lines)
    return Reading(nuclei, candidates, explicit, tuple(_residue(x) for _, x in lines))


def _positions(lines: list[Line]) -> Reals:
    rows = [
        numbers(x, [x[1][start : start + 8].strip() for start in (30, 38, 46)], 3) for x in lines
    ]
    return np.reshape(rows, (-1, 3))


def _residue(text: str) -> str:
    return " ".join(f"{text[17:21]} {text[22:27]}".split())


def _at_one_location(lines: list[Line]) -> list[Line]:
    """Keep the first location of each residue that has several.

    A residue that lies on top of one with an earlier letter is that one's alternative.
    """
    letters: dict[str, str] = {}
    for _, text in sorted(lines, key=lambda line: line[1][16:17]):
        if text[16:17].strip():
            letters.setdefault(text[21:27], text[16])
    kept = [x for x in lines if x[1][16:17] in (" ", letters.get(x[1][21:27]))]
    taken: list[Line] = []
    lettered = sorted((x for x in kept if x[1][16] != " "), key=lambda x: (x[1][16], x[1][21:27]))
    for (letter, _), group in groupby(lettered, key=lambda x: (x[1][16], x[1][21:27])):
        own, earlier = list(group), [x for x in taken if x[1][16] != letter]
        if cdist(_positions(own), _positions(earlier)).min(initial=np.inf) > _SAME_PLACE:
            taken += own
    kept = sorted([x for x in kept if x[1][16] == " "] + taken)
    if len(kept) < len(lines):
        used = dict.fromkeys(f"{x[16]} for {_residue(x)}" for _, x in sorted(taken))
        listed = ", ".join(list(used)[:6]) + ", and so on" * (len(used) > 6)
        warn(
            "alternate_locations",
            f"Some atoms have several locations. The first of each residue is taken: {listed}.",
        )
    return kept


def _symbol(text: str) -> re.Match[str] | None:
    """Find the element, which belongs in columns 77 and 78 but often misses them by one."""
    return re.compile(r"(?<![A-Za-z])[A-Za-z]{1,2}(?![A-Za-z])").search(text[:80], 76)


def _stated(text: str) -> int | None:
    return element(found[0]) if (found := _symbol(text)) else None


def _after_element(text: str) -> str:
    found = _symbol(text)
    return text[max(found.end() if found else 0, 78) :][:3].strip()


def _candidates(line: Line) -> list[int]:
    text = line[1]
    # By the standard, only an element of two letters, or a name of four, starts in column 13.
    aligned = text[12].isalpha() and not (text[12] in "HCNO" and text[15].strip())
    named = elements_named(text[12:16].strip(), two_letters_first=aligned)
    stated, symbol = _stated(text), _symbol(text)
    if stated is not None and symbol is not None:
        # AutoDock's types NA and HS stand here too, and a cut column leaves C of Cl.
        related = [x for x in named if x in elements_named(symbol[0] + text[12:16].strip()[1:2])]
        found = merged([stated], related, elements_named(symbol[0]))
    else:
        found = named
    if not found:
        raise fault(line, "names no element")
    return found
