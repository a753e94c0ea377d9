"""Atoms that a program holds, which are checked as a file's are."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.units import LENGTHS
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.check import checked_molecule
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.formats import UNITS, without_ghosts
from qpcm_chem.molecule.readers.sdf import read_sdf
from qpcm_chem.molecule.readers.support import element

_KINDS = (
    "xyz must be a file name, a list of (symbol, position), a pair of symbols and positions, a "
    "PySCF Mole, an RDKit Mol or ASE's Atoms. For computed states, use ExcitedStates.from_pyscf."
)


def is_mole(atoms: object) -> bool:
    return _is_a(atoms, "pyscf.gto", "Mole")


def smiles_of(atoms: Any) -> str | None:
    """Return the SMILES of an RDKit molecule that has no coordinates in three dimensions."""
    if not _is_a(atoms, "rdkit.Chem", "Mol") or any(x.Is3D() for x in atoms.GetConformers()):
        return None
    from rdkit import Chem

    return str(Chem.MolToSmiles(atoms))


def nuclei_in_memory(
    atoms: Any,
    unit: str,
    frame: int | None,
    charge: int | None,
    spin: int | None,
    *,
    has_vibrations: bool,
) -> Nuclei:
    """Return the checked nuclei. `unit` is that of plain positions, and `frame` a conformer."""
    checks.choice("unit", unit, UNITS)
    is_rdkit, is_plain = _is_a(atoms, "rdkit.Chem", "Mol"), False
    if is_rdkit:
        reading, has_isotopes = (
            _of_rdkit(atoms, frame),
            any(x.GetIsotope() for x in atoms.GetAtoms()),
        )
    elif is_mole(atoms):
        built = atoms.copy().build(verbose=0)
        labels = [built.atom_pure_symbol(n) for n in range(built.natm)]
        reading = _stated(_of_symbols(labels, built.atom_coords()), built.charge, abs(built.spin))
        has_isotopes = bool(built.nucprop)
    elif _is_a(atoms, "ase", "Atoms"):
        reading, has_isotopes = _of_ase(atoms), atoms.has("masses")
    else:
        labels, positions = _pairs(atoms)
        reading, is_plain = _of_symbols(labels, LENGTHS[unit] * positions), True
        has_isotopes = bool({"D", "T"} & set(labels))
    if frame is not None and not is_rdkit:
        raise InputError(
            "frame picks from a file or an RDKit Mol, and these atoms have one geometry."
        )
    if unit != "angstrom" and not is_plain:
        raise InputError("unit belongs to plain positions, and these atoms have their own.")
    if has_isotopes and has_vibrations:
        raise InputError(
            "These atoms have masses of their own, but vibrations are computed for the most "
            "common isotopes."
        )
    with blaming("The atoms"):
        return checked_molecule(
            without_ghosts(reading), "The atoms", unit if is_plain else None, charge, spin
        )


def _is_a(atoms: object, module: str, name: str) -> bool:
    """Tell the kind with no import, since whoever has such an object has loaded its library."""
    return module in sys.modules and isinstance(atoms, getattr(sys.modules[module], name, ()))


def _pairs(atoms: Any) -> tuple[list[str], Any]:
    try:
        if len(atoms) == 2 and np.ndim(np.array(atoms[1], dtype=object)) == 2:
            labels, positions = atoms
        else:
            labels, positions = (
                [x[0] for x in atoms],
                [x[1] if len(x) == 2 else x[1:] for x in atoms],
            )
        if isinstance(labels, str):
            raise TypeError
        labels = list(map(str, labels))
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError(_KINDS) from None
    return labels, checks.real_array("The atoms' positions", positions, (len(labels), 3))


def _of_symbols(labels: list[str], positions: Any) -> Reading:
    numbers = [element(x) for x in labels]
    if None in numbers:
        raise InputError(f"{labels[numbers.index(None)]!r} names no element.")
    return Reading(Nuclei(np.array(numbers, dtype=int), np.array(positions, dtype=float)))


def _stated(reading: Reading, charge: int | None, spin: int | None) -> Reading:
    stated = replace(reading.nuclei, stated_charge=charge, stated_spin=spin, has_own_comment=True)
    return replace(reading, nuclei=stated)


def _of_ase(atoms: Any) -> Reading:
    positions = checks.real_array("The atoms' positions", atoms.positions, (-1, 3))
    charge = atoms.info.get("charge", atoms.get_initial_charges().sum())
    spin = abs(atoms.get_initial_magnetic_moments().sum())
    reading = _of_symbols(atoms.get_chemical_symbols(), LENGTHS["angstrom"] * positions)
    return _stated(reading, round(charge) or None, round(spin) or None)


def _of_rdkit(molecule: Any, frame: int | None) -> Reading:
    from rdkit import Chem

    conformers = [x.GetId() for x in molecule.GetConformers()]
    if frame is None and conformers[1:]:
        raise InputError(f"The Mol has {len(conformers)} conformers. Choose one with frame.")
    chosen = conformers[checks.integer("frame", frame or 1, 1, len(conformers)) - 1]
    reading = read_sdf(Chem.MolToMolBlock(molecule, confId=chosen), None)
    exact = LENGTHS["angstrom"] * molecule.GetConformer(chosen).GetPositions()
    return replace(reading, nuclei=replace(reading.nuclei, positions=exact, file_format="SDF"))
