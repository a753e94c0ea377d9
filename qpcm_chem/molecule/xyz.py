"""XYZ files, plain and extended, with one frame or several."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import InputError, blaming, warn
from qpcm_chem.base.units import LENGTHS, NM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.plausibility import require_plausible

UNITS = ("angstrom", "bohr")

_OTHER_FORMATS = {
    "an SDF or MOL file": r"(?m)^[ \d]{30,} ?V[23]000 *$",
    "a MOL2 file": r"(?m)^@<TRIPOS>ATOM",
    "a PDB file": r"(?m)^(ATOM  |HETATM)[ \d]{5} .{18}[ \d.-]{24}",
    "Turbomole's coord file": r"\A\s*\$coord",
}

_Line = tuple[int, str]
_Atom = tuple[int, list[float]]


@dataclass(frozen=True)
class _Layout:
    element: int = 0
    position: int = 1
    stated: bool = False


def read_xyz(path: Path, unit: str, frame: int | None) -> Nuclei:
    checks.choice("unit", unit, UNITS)
    with blaming(path):
        text = files.read_text(path)
        for name, mark in _OTHER_FORMATS.items():
            if re.search(mark, text):
                raise InputError(f"this is {name}, not XYZ. Convert it to XYZ, as Open Babel does.")
        frames = _frames(list(enumerate(text.split("\n"), 1)))
        if frame is None and len(frames) > 1:
            raise InputError(
                f"it holds {len(frames)} frames. Choose one with frame = 1 to {len(frames)}."
            )
        comment, atoms = frames[
            checks.integer("frame", 1 if frame is None else frame, 1, len(frames)) - 1
        ]
        if len(atoms) > checks.MAX_ATOMS:
            raise InputError(f"{len(atoms)} atoms are more than the limit of {checks.MAX_ATOMS}.")
        positions = np.array([position for _, position in atoms]) * LENGTHS[unit]
        checks.positions_nm("the atoms", positions / NM)
        charge = re.search(r'(?i)(?:^|\s)charge\s*=\s*"?([+-]?\d{1,3})(\.0*)?(?![.\d])', comment)
        nuclei = Nuclei(
            np.array([number for number, _ in atoms]), positions, int(charge[1]) if charge else None
        )
        require_plausible(nuclei, unit)
    return nuclei


def _frames(lines: list[_Line]) -> list[tuple[str, list[_Atom]]]:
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
                cause += f"; {_not_an_atom(lines[start])}"
            elif _atom(comment, _Layout()):
                cause += ", which looks like an atom. Add a comment line, even an empty one"
            raise InputError(cause + ".")
        frames.append((comment, atoms))
    return frames


def _atoms(lines: list[_Line], start: int, count: int, layout: _Layout) -> tuple[list[_Atom], int]:
    rows: list[_Line] = []
    while len(rows) < count and start < len(lines):
        if lines[start][1].strip():
            if not _atom(lines[start][1], layout):
                break
            rows.append(lines[start])
        start += 1
    skipped = set() if layout.stated else _rows_with_a_leading_column(rows)
    atoms = (_atom(text, _Layout(position=2) if n in skipped else layout) for n, text in rows)
    return [atom for atom in atoms if atom], start


def _rows_with_a_leading_column(rows: list[_Line]) -> set[int]:
    """The lines on which a number stands between the element and the coordinates.

    A number too many may as well follow them, as a charge does. So the first one is taken for x
    only if it looks like a coordinate, and is skipped only if it is known for something else.
    """
    from pyscf.data.elements import MASSES

    numbers = {n: list(takewhile(_is_number, text.split()[1:])) for n, text in rows}
    elements = {n: _element(text.split()[0]) or 0 for n, text in rows}
    longer = {
        n: words
        for n, words in numbers.items()
        if len(words) % 3 or (len(words) > 3 and all("." in word for word in words[1:]))
    }
    first = {n: _number(words[0]) or 0.0 for n, words in longer.items()}
    if not any(_number(word) for words in longer.values() for word in words):
        return set()
    on_every_row = len(longer) == len(rows)
    if on_every_row and all(first[n] == elements[n] for n in longer):  # GAMESS's nuclear charge
        return set(longer)
    whole = all(re.fullmatch(r"[+-]?\d+", words[0]) for words in longer.values())
    if whole and set(first.values()) <= {0, -1} and _evenly_printed(longer.values()):
        # Gaussian's freeze flag, unless it might be the x of a flat molecule with charges.
        last = np.array([_number(words[-1]) for words in longer.values()])
        charges = (
            last.any() and np.abs(last).max() < 1.5 and abs(last.sum() - round(last.sum())) < 0.005
        )
        if any(first.values()) or not charges:
            return set(longer)
        if len(longer[min(longer)][1].partition(".")[2]) > 4:
            warn("The XYZ file's column of zeros is taken as Gaussian's freeze flag, and not as x.")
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
    """Whether just three numbers follow the first, all with the same count of decimals."""
    shapes = {tuple(len(word.partition(".")[2]) for word in words[1:]) for words in rows}
    return len(shapes) == 1 and any(shape[0] and shape == shape[:1] * 3 for shape in shapes)


def _number(word: str) -> float | None:
    return files.parse_number(word.replace(",", "."))


def _is_number(word: str) -> bool:
    return _number(word) is not None


def _headless(lines: list[_Line]) -> list[_Atom]:
    """With no count to check against, nothing that might be a damaged atom is passed over."""
    lines = [line for line in lines if line[1].strip() and line[1].lstrip()[0] not in "#!"]
    atoms, end = _atoms(lines, 0, len(lines), _Layout())
    rest = lines[end:]
    if not lines:
        raise InputError("there are no atoms in it.")
    if not atoms or any(_resembles_atom(text) for _, text in rest):
        raise InputError(_not_an_atom(rest[0]) + ".")
    return atoms


def _resembles_atom(text: str) -> bool:
    words = text.split()
    numbers = sum(files.parse_number(word) is not None for word in words)
    return numbers >= 2 or (_element(words[0]) is not None and (numbers > 0 or len(words) == 1))


def _not_an_atom(line: _Line) -> str:
    return f"line {line[0]} is not an element and three coordinates: {files.excerpt(line[1])}"


def _count(text: str) -> int | None:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*(atoms?\s*)?(#.*)?", text, re.IGNORECASE)
    return int(found[1]) if found else None


def _layout(comment: str) -> _Layout:
    """Extended XYZ lists its columns as name:type:width."""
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
    number = _element(words[layout.element])
    position = [_number(word) for word in words[layout.position :][:3]]
    if number is None or None in position:
        return None
    return number, [x for x in position if x is not None]


def _element(word: str) -> int | None:
    """From a symbol in any case, a label such as C12, or an atomic number."""
    from pyscf.data.elements import ELEMENTS

    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", word):
        return number if 1 <= (number := int(float(word))) < len(ELEMENTS) else None
    found = re.fullmatch(r"([A-Za-z]{1,2})([-_:]?[0-9].*|[_'(].*)?", word)
    symbol = found[1].capitalize() if found else ""
    symbol = {"D": "H", "T": "H"}.get(symbol, symbol)
    return ELEMENTS.index(symbol) if symbol in ELEMENTS[1:] else None
