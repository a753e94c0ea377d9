"""Gaussian's cube format: one value at each point of a grid, in atomic units."""

import re
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.readers.support import Line, fault, known_element, number, numbers


@dataclass(frozen=True, eq=False)
class Cube:
    nuclei: Nuclei
    origin: Reals
    steps: Reals  # a row for each of the grid's axes
    values: Reals
    says_orbital: bool


def is_cube(text: str) -> bool:
    """Tell whether a text starts as a cube does: two comments, and four rows led by counts."""
    rows = [line.split() for line in text.split("\n", 6)[2:6]]
    return [len(words) for words in rows] in ([4, 4, 4, 4], [5, 4, 4, 4]) and all(
        re.fullmatch(r"-?[1-9]\d{0,5}", words[0]) and None not in map(number, words)
        for words in rows
    )


def read_cube(text: str) -> Cube:
    start, *axes = enumerate(text.split("\n", 6)[2:6], 3)
    count, *origin = numbers(start, start[1].split(), 4)
    grid = np.array([numbers(line, line[1].split(), 4) for line in axes])
    if grid[:, 0].min() < 0:
        raise InputError("its grid is in angstrom, which leaves the values' unit open. Use bohr.")
    if grid[:, 0].min() < 8 or abs(np.linalg.det(grid[:, 1:])) < 1e-12:
        raise InputError("its grid is a plane or a line, and does not hold the molecule.")
    *head, body = text.split("\n", 6 + abs(int(count)))
    if len(head) < 6 + abs(count):
        raise InputError("it ends among its atoms.")
    atoms = [_atom(line) for line in enumerate(head[6:], 7)]
    values, shape = _values(body), grid[:, 0].astype(int)
    sets = start[1].split()[4:]
    if count < 0:  # a line follows with the number of orbitals, and their own numbers
        sets, values = body.split(None, 1)[:1], values[2:]
    if sets and number(sets[0]) not in (0, 1):
        raise InputError("it has several values at each point. Write a file for each state.")
    if len(values) != (wanted := shape.prod(dtype=float)):
        raise InputError(f"it has {len(values)} values, but its grid has {wanted:.0f} points.")
    atomic, positions = map(np.array, zip(*atoms, strict=True))
    nuclei = Nuclei(atomic, positions, file_format="cube")
    titles = " ".join(head[:2])
    named = re.search(r"(?i)orbital|\bMO\b|[hl][ou]mo\b", titles) and "densit" not in titles.lower()
    return Cube(
        nuclei, np.array(origin), grid[:, 1:], values.reshape(shape), bool(named) or count < 0
    )


def _atom(line: Line) -> tuple[int, list[float]]:
    if len(words := line[1].split()) != 5:
        raise fault(line, "is not an atomic number, a charge and three coordinates")
    return 0 if words[0] == "0" else known_element(line, words[0]), numbers(line, words[2:], 3)


def _values(body: str) -> Reals:
    try:
        values = _parsed(body)
    except ValueError:
        # Fortran writes 1.0D-05, drops the E of 1.0-100, and lets a minus sign fill the space.
        body = re.sub(r"(?<=\d)([-+]\d{3})(?![\d.])", r"E\1", re.sub("[dD]", "E", body))
        try:
            values = _parsed(re.sub(r"(?<=\d)-", " -", body))
        except ValueError:
            raise InputError("there is something other than numbers among its values.") from None
    if not (np.abs(values) < 1e30).all():
        raise InputError("some of its values are not finite.")
    return values


def _parsed(body: str) -> Reals:
    pieces = re.findall(r"(?s).{1,1000000}\S*", body)  # so that few words are held at once
    return np.concatenate([np.empty(0), *(np.array(x.split(), dtype=float) for x in pieces)])
