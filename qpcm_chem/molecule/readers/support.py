"""What the readers share: numbered lines, elements, numbers and frames."""

import re
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Integers
from qpcm_chem.base.errors import InputError

Line = tuple[int, str]
Frame = TypeVar("Frame")


def numbered(text: str) -> list[Line]:
    return list(enumerate(text.split("\n"), 1))


def split_at(lines: list[Line], mark: str) -> list[list[Line]]:
    """Return the runs of lines before, between and after those that match."""
    parts: list[list[Line]] = [[]]
    for line in lines:
        if re.match(mark, line[1], re.IGNORECASE):
            parts.append([])
        else:
            parts[-1].append(line)
    return parts


def chosen(frames: Sequence[Frame], frame: int | None) -> Frame:
    if not frames:
        raise InputError("there are no atoms in it.")
    if frame is None and len(frames) > 1:
        raise InputError(
            f"it holds {len(frames)} frames. Choose one with frame = 1 to {len(frames)}."
        )
    return frames[checks.integer("frame", 1 if frame is None else frame, 1, len(frames)) - 1]


def fault(line: Line, problem: str) -> InputError:
    return InputError(f"line {line[0]} {problem}: {files.excerpt(line[1])}.")


def not_an_atom(line: Line) -> InputError:
    return fault(line, "is not an element and three coordinates")


def number(word: str) -> float | None:
    return files.parse_number(word.replace(",", "."))


def numbers(line: Line, words: Sequence[str], count: int) -> list[float]:
    """Return the first `count` words as numbers, and refuse a line that lacks any."""
    found = [x for x in map(number, words[:count]) if x is not None]
    if len(found) < count:
        raise fault(line, f"should have {count} number{'s' * (count > 1)} there")
    return found


def element(word: str) -> int | None:
    """Return the atomic number of a symbol in any case, a label such as C12, or a number."""
    from pyscf.data.elements import ELEMENTS

    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", word):
        return atomic if 1 <= (atomic := int(float(word))) < len(ELEMENTS) else None
    found = re.fullmatch(r"([A-Za-z]{1,2})([-_:]?[0-9].*|[_'(].*)?", word)
    symbol = found[1].capitalize() if found else ""
    symbol = {"D": "H", "T": "H"}.get(symbol, symbol)
    return ELEMENTS.index(symbol) if symbol in ELEMENTS[1:] else None


def known_element(line: Line, word: str) -> int:
    if (atomic := element(word)) is None:
        raise fault(line, "names no element")
    return atomic


def fragments_of(count: int, bonds: Sequence[tuple[int, int]]) -> Integers:
    """Number the connected parts of a table of bonds, and return each atom's part."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second = np.array(bonds, dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(first)), (first, second)), (count, count))
    parts: Integers = connected_components(graph, directed=False)[1]
    return parts
