"""A charge on each atom: with its position, as in Multiwfn's .chg, or as a list from an output."""

import re

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei, symbols
from qpcm_chem.molecule.chemistry.bonds import Bonds
from qpcm_chem.molecule.readers.foreign import quoting_output
from qpcm_chem.molecule.readers.support import Line, element, fault, number, numbered, numbers
from qpcm_chem.molecule.readers.xyz import starts_with_count

_Row = tuple[Line, list[str]]

_SUMMED = r"(?im)^.*hydrogens summed into heavy atoms"


def read_charges(text: str, geometry: Nuclei | None) -> tuple[Nuclei, Reals]:
    """Return the atoms and their charges. `geometry` is for a list that has no positions."""
    if quoting_output(text):
        raise InputError("this is a program's whole output. Cut one block of charges out of it.")
    # Gaussian prints the charges, and then the same again with the hydrogens summed.
    rows = _rows(re.split(_SUMMED, text)[0]) or _rows(text)
    if not rows:
        raise InputError(
            "this is neither a cube file nor a list of charges, whose rows are an element, x, y "
            "and z in angstrom, and the charge; or with xyz, the charge alone."
        )
    indices = [int(words[0]) for _, words in rows if len(words) > 1 and words[0].isdecimal()]
    charges = np.array([numbers(line, words[-1:], 1)[0] for line, words in rows])
    if len(rows[0][1]) == 5:
        if len(indices) > 2 and _are_numbered(indices, np.ones(len(rows), dtype=bool)):
            raise InputError("its first column counts the atoms. Put their elements there instead.")
        atomic = np.array([element(words[0]) for _, words in rows])
        positions = np.array([numbers(line, words[1:], 3) for line, words in rows]) * ANGSTROM
        nuclei = Nuclei(atomic, positions, file_format="charges")
        return nuclei, _without_nuclei(charges, atomic)
    disorder = InputError("its rows are not numbered in order. List the atoms as xyz has them.")
    if (np.diff(indices) < 1).any():
        raise disorder
    if geometry is None:
        raise InputError("these charges have no positions. Give the geometry as xyz.")
    listed = _listed_atoms(rows, geometry)
    if indices and not _are_numbered(indices, listed):
        raise disorder
    whole = np.zeros(len(listed))
    whole[listed] = _without_nuclei(charges, _protons(geometry, listed))
    return geometry, whole


def _rows(text: str) -> list[_Row]:
    """Return the lines from the first atom to the last, each with its words."""
    lines = numbered(text)
    if starts_with_count(text):
        lines = lines[next(n for n, x in lines if x.strip()) + 1 :]
    rows = [(line, line[1].replace(":", " ").partition("#")[0].split()) for line in lines]
    if re.search(r"(?i)charges and spin (densities|populations)", text):
        rows = [(line, words[:3] if len(words) == 4 else []) for line, words in rows]
    atoms = [index for index, (_, words) in enumerate(rows) if _is_atom(words)]
    rows = [row for row in rows[atoms[0] : atoms[-1] + 1] if row[1]] if atoms else []
    for line, words in rows:
        if not _is_atom(words) or len(words) != len(rows[0][1]):
            raise fault(line, "is unlike the atoms before it. Keep one list of charges in the file")
    return rows


def _are_numbered(indices: list[int], listed: Flags) -> bool:
    """Tell whether these count the listed atoms from 0 or 1, among themselves or among all."""
    places = (np.arange(listed.sum()), np.flatnonzero(listed))
    return any(np.array_equal(indices, own + first) for own in places for first in (0, 1))


def _protons(geometry: Nuclei, listed: Flags) -> Reals:
    """Return the protons of each listed atom, with those of the unlisted hydrogens on it."""
    nearest = Bonds(geometry).lengths[~listed][:, listed].argmin(axis=1)
    return geometry.numbers[listed] + 1.0 * np.bincount(nearest, minlength=listed.sum())


def _without_nuclei(charges: Reals, protons: Reals) -> Reals:
    """Remove the nuclear charges, if they were added as Gaussian adds them to any density."""
    return charges - protons if abs(charges.sum() - protons.sum()) < 0.1 else charges


def _is_atom(words: list[str]) -> bool:
    """Tell whether a row is "El x y z q", or a q after an index, an element or both."""
    if not words or number(words[-1]) is None:
        return False
    if len(words) == 5:
        return element(words[0]) is not None and None not in map(number, words[1:])
    if len(words) == 1:
        return not words[0].isdecimal() or not words[0].strip("0")  # 1 heads Gaussian's column
    return len(words) < 4 and all(x.isdecimal() or element(x) for x in words[:-1])


def _listed_atoms(rows: list[_Row], geometry: Nuclei) -> Flags:
    """Flag the atoms that have a row: all of them, or all but the hydrogens."""
    count, heavy = len(geometry.numbers), geometry.numbers > 1
    if len(rows) not in (count, heavy.sum()):
        without = f", or {heavy.sum()} without its hydrogens" * (not heavy.all())
        raise InputError(f"it has {len(rows)} charges, but xyz has {count} atoms{without}.")
    listed = heavy | (len(rows) == count)
    for (line, words), atomic in zip(rows, geometry.numbers[listed], strict=True):
        if any(not x.isdecimal() and element(x) != atomic for x in words[:-1]):
            raise fault(line, f"should be the {symbols(np.array([atomic]))[0]} that xyz has there")
    return listed
