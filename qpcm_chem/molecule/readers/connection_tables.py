"""SDF, MOL and PDB files, through RDKit."""

import re
from typing import Any

import numpy as np

from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.plausibility import ADD_HYDROGENS, FLAT_DRAWING, by_bond_lengths
from qpcm_chem.molecule.readers.support import chosen, element, fault, numbered, numbers, split_at

COUNTS_LINE = r"(?m)^[ \d]{6,}V[23]000 *$"
PDB_ATOM = r"(?m)^(ATOM  |HETATM)[ \d]{5} .{18}[ \d.-]{24}"


def read_sdf(text: str, frame: int | None) -> Nuclei:
    records = ("\n".join(x for _, x in part) for part in split_at(numbered(text), r"\${4}"))
    record = chosen([x for x in records if x.strip()], frame)
    counts = re.search(COUNTS_LINE, record)
    # Editors and web pages add or drop blank lines in the header, whose place RDKit relies on.
    header, table = (record[: counts.start()], record[counts.start() :]) if counts else ("", "")
    mol = _parsed("MolFromMolBlock", f"\n\n\n{table}\n" if counts else record)
    nuclei = _nuclei(mol)
    if re.search(r"(?m)^.{20}2D|\s2D\s*$", header) and not nuclei.positions[:, 2].any():
        raise InputError(FLAT_DRAWING)
    mol.UpdatePropertyCache(strict=False)
    atoms = list(mol.GetAtoms())
    if bare := [a for a in atoms if a.GetTotalNumHs() and a.GetAtomicNum() in (6, 7, 8)]:
        missing = sum(atom.GetTotalNumHs() for atom in bare)
        lack = f"its bonds leave room for {missing} more, as on atom {bare[0].GetIdx() + 1}"
        if 1 not in nuclei.numbers:
            raise InputError(f"the molecule has no hydrogens, and {lack}. {ADD_HYDROGENS}")
        raise InputError(
            f"hydrogens are missing: {lack}. {ADD_HYDROGENS} If it is the bond orders or charges "
            "that are wrong, convert the file to XYZ."
        )
    radicals = sum(atom.GetNumRadicalElectrons() for atom in atoms)
    if radicals > 1:
        warn(f"The file marks {radicals} radical electrons, but not how they pair. Check spin.")
    charge = sum(atom.GetFormalCharge() for atom in atoms)
    return Nuclei(nuclei.numbers, nuclei.positions, charge, 1 if radicals == 1 else None)


def read_pdb(text: str, frame: int | None) -> Nuclei:
    models = [
        [line for line in part if line[1].startswith(("ATOM  ", "HETATM"))]
        for part in split_at(numbered(text), r"END(MDL)?\s*$")
    ]
    lines = chosen([model for model in models if model], frame)
    for line in lines:  # RDKit takes a damaged number for zero
        numbers(line, [line[1][start : start + 8].strip() for start in (30, 38, 46)], 3)
    places = sorted({x[16] for _, x in lines} - {" "})
    if len(places) > 1:
        warn(f"Some atoms have several locations, of which {places[0]} is taken.")
    lines = [(n, x[:16] + " " + x[17:]) for n, x in lines if x[16] in [" ", *places[:1]]]
    block = "".join(f"{x}\n" for _, x in lines)
    nuclei = _nuclei(_parsed("MolFromPDBBlock", block, flavor=1, proximityBonding=False))
    if len(nuclei.numbers) != len(lines):
        raise fault(lines[0], "starts atoms of which RDKit cannot read every one")
    names = ("" if x[76:78].strip() else x[12:16].strip(" 0123456789")[:2] for _, x in lines)
    nuclei = by_bond_lengths(nuclei, np.array([element(name) or 0 for name in names]))
    marks = (re.fullmatch(r"(\d)([+-])|([+-])(\d)", x[78:80]) for _, x in lines)
    charges = [int((x[2] or x[3]) + (x[1] or x[4])) for x in marks if x]
    return Nuclei(nuclei.numbers, nuclei.positions, sum(charges) if charges else None)


def _parsed(parser: str, block: str, **options: object) -> Any:
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        try:
            mol = getattr(Chem, parser)(block, sanitize=False, removeHs=False, **options)
        except (RuntimeError, ValueError):
            mol = None
    if mol is None or not mol.GetNumAtoms() or not mol.GetNumConformers():
        raise InputError(
            "RDKit cannot read it. Check its counts and elements, and that no column has moved."
        )
    return mol


def _nuclei(mol: Any) -> Nuclei:
    atomic = np.array([atom.GetAtomicNum() for atom in mol.GetAtoms()])
    if not atomic.all():
        raise InputError(f"atom {atomic.argmin() + 1} is a placeholder, and not an element.")
    return Nuclei(atomic, mol.GetConformer().GetPositions() * ANGSTROM)
