"""SDF and MOL files, through RDKit."""

import re
from typing import Any

import numpy as np

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.bonds import is_metal
from qpcm_chem.molecule.chemistry.distances import FLAT_DRAWING
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers.support import chosen, fragments_of, numbered, split_at

_ATOM = r"(?: {0,9}-?\d{1,5}\.\d{4}){3} "
# GaussView and older programs leave the version out, so an atom's line then has to follow.
MARK = rf"(?m)^[ \d]{{6,}}(?:[Vv][23]000 *$|$(?=\n{_ATOM}))"


def read_sdf(text: str, frame: int | None) -> Reading:
    records = ("\n".join(x for _, x in part) for part in split_at(numbered(text), r"\${4}"))
    record = chosen([x for x in records if x.strip()], frame)
    counts = re.search(MARK, record)
    # Editors and web pages add or drop blank lines in the header, whose place RDKit relies on.
    header, table = (record[: counts.start()], record[counts.start() :]) if counts else ("", "")
    mol = _parsed(f"\n\n\n{_as_specified(table)}\n" if counts else record)
    atoms = list(mol.GetAtoms())
    numbers = np.array([atom.GetAtomicNum() for atom in atoms])
    if not numbers.all():
        raise InputError(f"atom {numbers.argmin() + 1} is a placeholder, and not an element.")
    positions = mol.GetConformer().GetPositions() * ANGSTROM
    if re.search(r"(?m)^.{20}2D|\s2D\s*$", header) and not positions[:, 2].any():
        raise InputError(FLAT_DRAWING)
    mol.UpdatePropertyCache(strict=False)
    radicals = sum(atom.GetNumRadicalElectrons() for atom in atoms)
    if radicals > 1:
        warn(
            "spin",
            f"The file marks {radicals} radical electrons, but not how they pair. Check spin.",
        )
    charge = sum(atom.GetFormalCharge() for atom in atoms)
    bonds = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in mol.GetBonds()]
    room = np.array([atom.GetTotalNumHs() for atom in atoms]) * np.isin(numbers, (6, 7, 8))
    return Reading(
        Nuclei(numbers, positions, charge, 1 if radicals == 1 else None),
        fragments=fragments_of(len(atoms), bonds),
        unwritten_hydrogens=room,
        is_saturated=radicals < 3
        and not is_metal(numbers).any()
        and not any(atom.GetTotalNumHs() or atom.HasValenceViolation() for atom in atoms),
    )


def _as_specified(table: str) -> str:
    """Return the table with the version, the end and the capitals that RDKit insists on."""
    counts, _, rest = table.partition("\n")
    if "3000" in counts[-6:] and "V" in counts.upper():
        rest = re.sub(
            r"(?m)^(M  V30 +\d+ +)([A-Za-z]{1,2})(?= +-?\d+\.)",
            lambda found: found[1] + found[2].capitalize(),
            rest,
        )
        return f"{counts.upper()}\n{rest}"
    rest = re.sub(
        rf"(?m)^({_ATOM} ?)([A-Za-z]{{1,2}})\b",
        lambda found: found[1] + found[2].capitalize(),
        rest,
    )
    if not re.search(r"(?m)^M  END", rest):
        own, mark, fields = rest.partition("\n>")
        rest = f"{own.rstrip()}\nM  END{mark}{fields}"
    return f"{counts[:6]}  0  0  0  0  0  0  0  0999 V2000\n{rest}"


def _parsed(block: str) -> Any:
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        try:
            mol = Chem.MolFromMolBlock(block, sanitize=False, removeHs=False)
        except (RuntimeError, ValueError):
            mol = None
    if mol is None or not mol.GetNumAtoms() or not mol.GetNumConformers():
        raise InputError(
            "RDKit cannot read it. Check its counts and elements, and that no column has moved."
        )
    return mol
