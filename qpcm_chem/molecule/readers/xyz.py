"""XYZ files, plain and extended, with one frame or several."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.electronic.nuclei import OWN_COMMENT, Nuclei
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers.support import Line, chosen, element, not_an_atom, number, numbered

_Atom = tuple[tuple[int, ...], list[float]]  # the elements that its label allows, and its place


@dataclass(frozen=True)
class _Layout:
    element: int = 0
    position: int = 1
    stated: bool = False


def read_xyz(text: str, frame: int | None, scale: float) -> Reading:
    comment, atoms = chosen(_frames(numbered(text)), frame)
    charge = re.search(r'(?i)(?:^|\s)charge\s*=\s*"?([+-]?\d{1,3})(\.0*)?(?![.\d])', comment)
    candidates, positions = zip(*atoms, strict=True)
    atomic = np.array([own[0] for own in candidates])
    stated, is_own = int(charge[1]) if charge else None, comment.strip().endswith(OWN_COMMENT)
    nuclei = Nuclei(atomic, scale * np.array(positions), stated, has_own_comment=is_own)
    if multiplicity := re.search(
        r'(?i)(?:^|\s)mult(?:iplicity)?\s*=\s*"?([1-9])(?![.\d])', comment
    ):
        nuclei = replace(nuclei, stated_spin=int(multiplicity[1]) - 1)
    return Reading(nuclei, candidates, (True,) * len(atomic))


def starts_with_count(text: str) -> bool:
    return _count(text.lstrip().partition("\n")[0]) is not None


def starts_with_atoms(text: str) -> bool:
    """Tell whether the first line that is no comment is an element and three coordinates."""
    lines = (x for x in text.split("\n") if x.strip() and x.lstrip()[0] not in "#!")
    return _atom(next(lines, ""), _Layout()) is not None


def _frames(lines: list[Line]) -> list[tuple[str, list[_Atom]]]:
    start = next((i for i, (_, text) in enumerate(lines) if text.strip()), 0)
    if _count(lines[start][1]) is None:
        return [("", _headless(lines[start:]))]
    frames = []
    while start < len(lines):
        n, text = lines[start]
        count = _count(text)
        if count is None:  # blank lines and trailing text; an atom here means a wrong count
            if _atom(text, _Layout()):
                raise InputError(f"line {n}: there are more atoms than the count announces.")
            start += 1
            continue
        comment = lines[start + 1][1] if start + 1 < len(lines) else ""
        atoms, start = _atoms(lines, start + 2, count, _layout(comment))
        if len(atoms) < count or not count:
            cause = f"line {n} announces {count} atoms, but {len(atoms)} follow the comment line"
            if start < len(lines) and _count(lines[start][1]) is None:
                cause += f"; {not_an_atom(lines[start])}".removesuffix(".")
            elif _atom(comment, _Layout()):
                cause += ", which looks like an atom. Add a comment line, even an empty one"
            raise InputError(cause + ".")
        frames.append((comment, atoms))
    return frames


def _atoms(lines: list[Line], start: int, count: int, layout: _Layout) -> tuple[list[_Atom], int]:
    rows: list[Line] = []
    while len(rows) < count and start < len(lines):
        if lines[start][1].strip():
            if not _atom(lines[start][1], layout):
                break
            rows.append(lines[start])
        start += 1
    skipped = set() if layout.stated else _rows_with_a_leading_column(rows)
    atoms = (_atom(text, _Layout(position=2) if n in skipped else layout) for n, text in rows)
    return [atom for atom in atoms if atom], start


def _rows_with_a_leading_column(rows: list[Line]) -> set[int]:
    """Return the lines on which a number stands between the element and the coordinates.

    A number too many may as well follow them, as a charge does. So the first one is taken for x
    only if it looks like a coordinate, and is skipped only if it is known for something else.
    """
    from pyscf.data.elements import MASSES

    numbers = {n: list(takewhile(_is_number, text.split()[1:])) for n, text in rows}
    elements = {n: element(text.split()[0]) or 0 for n, text in rows}
    longer = {
        n: words
        for n, words in numbers.items()
        if len(words) % 3 or (len(words) > 3 and all("." in word for word in words[1:]))
    }
    first = {n: number(words[0]) or 0.0 for n, words in longer.items()}
    if not any(number(word) for words in longer.values() for word in words):
        return set()
    on_every_row = len(longer) == len(rows)
    if on_every_row and all(first[n] == elements[n] for n in longer):  # GAMESS's nuclear charge
        return set(longer)
    whole = all(re.fullmatch(r"[+-]?\d+", words[0]) for words in longer.values())
    if whole and set(first.values()) <= {0, -1} and _evenly_printed(longer.values()):
        # Gaussian's freeze flag, unless it might be the x of a flat molecule with charges.
        last = np.array([number(words[-1]) for words in longer.values()])
        charges = (
            last.any() and np.abs(last).max() < 1.5 and abs(last.sum() - round(last.sum())) < 0.005
        )
        if any(first.values()) or not charges:
            return set(longer)
        if len(longer[min(longer)][1].partition(".")[2]) > 4:
            warn(
                "extra_column",
                "The XYZ file's column of zeros is taken as Gaussian's freeze flag, and not as x.",
            )
            return set(longer)
    if whole or (on_every_row and all(abs(first[n] - MASSES[elements[n]]) < 0.1 for n in longer)):
        n = min(longer)
        raise InputError(
            f"line {n} has {len(longer[n])} numbers after the element, and the first column may "
            f"be x, or a freeze flag, an index or a mass: {files.excerpt(dict(rows)[n])}. Keep "
            "only the element and x, y, z."
        )
    return set()


def _evenly_printed(rows: Iterable[list[str]]) -> bool:
    """Tell whether just three numbers follow the first, all with the same count of decimals."""
    shapes = {tuple(len(word.partition(".")[2]) for word in words[1:]) for words in rows}
    return len(shapes) == 1 and any(shape[0] and shape == shape[:1] * 3 for shape in shapes)


def _is_number(word: str) -> bool:
    return number(word) is not None


def _headless(lines: list[Line]) -> list[_Atom]:
    """Read atoms that have no count, and pass over nothing that might be a damaged atom."""
    lines = [line for line in lines if line[1].strip() and line[1].lstrip()[0] not in "#!"]
    atoms, end = _atoms(lines, 0, len(lines), _Layout())
    rest = lines[end:]
    if not lines:
        raise InputError("there are no atoms in it.")
    if not atoms or any(_resembles_atom(text) for _, text in rest):
        raise not_an_atom(rest[0])
    return atoms


def _resembles_atom(text: str) -> bool:
    words = text.split()
    numbers = sum(files.parse_number(word) is not None for word in words)
    return numbers >= 2 or (element(words[0]) is not None and (numbers > 0 or len(words) == 1))


def _count(text: str) -> int | None:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*(atoms?\s*)?(#.*)?", text, re.IGNORECASE)
    return int(found[1]) if found else None


def _layout(comment: str) -> _Layout:
    """Return the columns, which extended XYZ lists in its comment as name:type:width."""
    found = re.search(r'(?i)\bProperties\s*=\s*"?([^\s"]+)', comment)
    starts, column = {}, 0
    for name, width in re.findall(r"([^:]+):[SRILsril]:(\d{1,3})", found[1] if found else ""):
        starts[name.lower()] = column
        column += int(width)
    return _Layout(starts.get("species", starts.get("z", 0)), starts.get("pos", 1), "pos" in starts)


def _atom(text: str, layout: _Layout) -> _Atom | None:
    words = text.split()
    if len(words) < max(layout.element + 1, layout.position + 3):
        return None
    atomic = element(words[layout.element])
    position = [number(word) for word in words[layout.position :][:3]]
    if atomic is None or None in position:
        return None
    # A protein's atom names, such as CA, HG and NE, spell other elements.
    name = re.match("([HCNOS])[A-Z]", words[layout.element])
    others = filter(None, [element(name[1])] if name else [])
    return (atomic, *others), [x for x in position if x is not None]
