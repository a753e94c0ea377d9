"""Gaussian's input: Cartesian coordinates or a Z-matrix, with or without variables."""

import re

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers import zmatrix
from qpcm_chem.molecule.readers.support import (
    Line,
    chosen,
    fault,
    known_element,
    not_an_atom,
    numbered,
    split_at,
)

_CHARGE_AND_SPIN = r"[ \t]*([+-]?\d{1,3})[ \t,]+(\d{1,3})(?:[ \t,]+[+-]?\d+)*[ \t,]*"
MARK = rf"(?m)\A(?:\s*[%!].*\n)*\s*#[\s\S]*?^[ \t]*\n{_CHARGE_AND_SPIN}(!.*)?$"

_HEADING = r"\s*(variables|constants)\b"
_VARIABLE = re.compile(r"\s*([A-Za-z]\w*)(?:\s*[=,]\s*|\s+)([-+.\d]\S*)")
_POINT_CHARGE = r"\s*(@|([-+.\d][-+.\deEdD]*[\s,]+){3}[-+.\d])"  # or a file that has them
_STORED_CHARGES = r"\bcharge\s*[=(][^\s]*che?c?k"
_NO_NUCLEUS = re.compile(r"(X|XX|Bq|[A-Z]{1,2}-Bq)\d*(\(.*)?", re.IGNORECASE)


def read_gaussian(text: str, frame: int | None) -> Reading:
    lines = [(n, x.partition("!")[0]) for n, x in numbered(text) if x.lstrip()[:1] != "!"]
    steps = [_sections(step) for step in split_at(lines, r"\s*--link1--")]
    steps = [x for x in steps if len(x) > 1 and len(x[1]) > 1]
    if not steps:
        if re.search(r"(?im)^\s*#.*geom\w*\s*=?\s*\(?\s*(all)?che?c?k", text):
            raise InputError("its geometry is in a checkpoint file. Export that as XYZ.")
        raise InputError("it has no atoms under a line with the charge and the multiplicity.")
    head, (first, *atoms), *rest = chosen(steps, frame)
    route = _route(head)
    units = "".join(re.findall(r"\bunits?\s*=?\s*(\([^)]*\)|\w+)", route))
    keywords = re.sub(r"=\s*[^\s,(]+|\([^()]*\)", " ", route)  # without their options
    if re.search(r"\boniom\b", keywords) or re.search(r"\brad", units):
        raise InputError(
            "ONIOM layers and angles in radians are not read. Export the atoms as XYZ."
        )
    has_charges = any(re.match(_POINT_CHARGE, x) for section in rest for _, x in section)
    if re.search(r"\bcharge\b", keywords) and (has_charges or re.search(_STORED_CHARGES, route)):
        raise InputError("it embeds the molecule in point charges, which is not done here.")
    atoms, *inline = split_at(atoms, _HEADING)
    variables = _variables([*inline, *rest])
    atomic: list[int] = []
    labels: list[str] = []
    positions: list[Reals] = []
    for line in atoms:
        label, *words = re.sub(r"\([^)]*\)", "", line[1]).replace(",", " ").split() or [""]
        if label.lower() == "tv":
            raise fault(line, "makes the system periodic")
        ghost = _NO_NUCLEUS.fullmatch(label)
        atomic.append(0 if ghost else known_element(line, label.partition("-")[0]))
        positions.append(_position(line, words, labels, positions, variables))
        labels.append(label.lower())
    charge, multiplicity = map(int, re.findall(r"[+-]?\d+", first[1])[:2])
    scale = 1.0 if re.search(r"\bau\b|bohr", units) else ANGSTROM
    return Reading(Nuclei(np.array(atomic), scale * np.array(positions), charge, multiplicity - 1))


def _sections(lines: list[Line]) -> list[list[Line]]:
    """Return the route, and the molecule with whatever follows it. Titles are dropped."""
    parts = [part for part in split_at(lines, r"\s*$") if part]
    while parts and all(x.lstrip().startswith("%") for _, x in parts[0]):
        del parts[0]
    # A title may be missing, or look like a charge and a multiplicity.
    for start, part in enumerate(parts[1:3], 1):
        if len(part) > 1 and re.fullmatch(_CHARGE_AND_SPIN, part[0][1]):
            return parts[:1] + parts[start:]
    return parts[:1]


def _route(head: list[Line]) -> str:
    """Return the keywords in lower case, without the % lines that name files."""
    return " ".join(x for _, x in head if not x.lstrip().startswith("%")).lower()


def _variables(sections: list[list[Line]]) -> dict[str, float]:
    """Return the variables and constants, which fill the first sections after the atoms.

    Later sections, such as a basis with its line "H 0", only look like them in part.
    """
    values: dict[str, float] = {}
    for section in sections[:2]:
        lines = [x for _, x in section if not re.match(_HEADING, x, re.IGNORECASE)]
        found = [_VARIABLE.match(x) for x in lines]
        if not all(found):
            break
        for x in filter(None, found):
            # A second number makes it a scan, which has no one value.
            alone = re.match(r"\s*($|[A-Za-z])", x.string[x.end() :])
            if alone and (value := files.parse_number(x[2])) is not None:
                values.setdefault(x[1].lower(), value)
    return values


def _position(
    line: Line, words: list[str], labels: list[str], earlier: list[Reals], known: dict[str, float]
) -> Reals:
    def value(word: str) -> float:
        name = word.lstrip("+-").lower()
        found = known[name] * (1 - 2 * (word[0] == "-")) if name in known else None
        if found is None and (found := files.parse_number(word)) is None:
            raise fault(
                line, f"has {files.excerpt(word)}, which is no number, or variable with one value"
            )
        return found

    if len(words) == 3 or (len(words) == 4 and words[0] in ("0", "-1")):  # with a freeze flag
        return np.array([value(word) for word in words[-3:]])
    if words[6:] not in ([], ["0"]) or len(words[:6]) % 2:
        raise not_an_atom(line)
    partners = [
        labels.index(x) + 1
        if labels.count(x) == 1 and not x.isdecimal()
        else int(x[:9])
        if x.isdecimal()
        else 0
        for x in map(str.lower, words[:6:2])
    ]
    return zmatrix.position(line, earlier, partners, [value(word) for word in words[1:6:2]])
