"""A charge on each atom: with its position, as in Multiwfn's .chg, or as a list from an output."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei, symbols
from qpcm_chem.molecule.readers.support import Line, element, fault, number, numbered, numbers
from qpcm_chem.molecule.readers.xyz import starts_with_count


def read_charges(text: str, geometry: Nuclei | None) -> tuple[Nuclei, Reals]:
    """`geometry` is for a list that has no positions."""
    lines = numbered(text)
    if starts_with_count(text):
        lines = lines[next(n for n, x in lines if x.strip()) + 1 :]
    rows = [(line, line[1].replace(":", " ").partition("#")[0].split()) for line in lines]
    atoms = [index for index, (_, words) in enumerate(rows) if _is_atom(words)]
    if not atoms:
        raise InputError(
            "this is neither a cube file nor a list of charges, whose rows are an element, x, y "
            "and z in angstrom, and the charge; or with xyz, the charge alone."
        )
    rows = [(line, words) for line, words in rows[atoms[0] : atoms[-1] + 1] if words]
    for line, words in rows:
        if not _is_atom(words) or len(words) != len(rows[0][1]):
            raise fault(line, "is unlike the atoms before it. Keep one list of charges in the file")
    indices = [int(words[0]) for _, words in rows if len(words) > 1 and words[0].isdecimal()]
    counting = len(indices) > 1 and indices[0] < 2 and bool((np.diff(indices) == 1).all())
    if len(rows[0][1]) == 5 and counting and len(rows) > 2:
        raise InputError("its first column counts the atoms. Put their elements there instead.")
    if len(rows[0][1]) < 5 and indices and not counting:
        raise InputError("its rows are not numbered in order. List the atoms as xyz has them.")
    charges = np.array([numbers(line, words[-1:], 1)[0] for line, words in rows])
    if len(rows[0][1]) == 5:
        atomic = np.array([element(words[0]) for _, words in rows])
        positions = np.array([numbers(line, words[1:], 3) for line, words in rows]) * ANGSTROM
        return Nuclei(atomic, positions, file_format="charges"), charges
    if geometry is None:
        raise InputError("these charges have no positions. Give the geometry as xyz.")
    _require_same_atoms(rows, geometry)
    return geometry, charges


def _is_atom(words: list[str]) -> bool:
    """El x y z q; or q, after an index, an element or both."""
    if not words or number(words[-1]) is None:
        return False
    if len(words) == 5:
        return element(words[0]) is not None and None not in map(number, words[1:])
    if len(words) == 1:
        return not words[0].isdecimal() or not words[0].strip("0")  # 1 heads Gaussian's column
    return len(words) < 4 and all(x.isdecimal() or element(x) for x in words[:-1])


def _require_same_atoms(rows: list[tuple[Line, list[str]]], geometry: Nuclei) -> None:
    if len(rows) != len(geometry.numbers):
        raise InputError(f"it has {len(rows)} charges, but xyz has {len(geometry.numbers)} atoms.")
    for (line, words), atomic in zip(rows, geometry.numbers, strict=True):
        if any(not x.isdecimal() and element(x) != atomic for x in words[:-1]):
            raise fault(line, f"should be the {symbols(np.array([atomic]))[0]} that xyz has there")
