"""Recognising other programs' files that hold a molecule, but are not read."""

import re
from pathlib import Path

_EXPORT = "Export its geometry as XYZ; Open Babel converts most formats."
_LAST = "Save its last geometry as XYZ."
_DRAWN = "Build a 3D geometry with all its hydrogens from it, and save that as XYZ or SDF."
_SMILES = "Give the SMILES itself as `smiles`, in the place of `xyz`."

# These outputs quote their input, which would otherwise be taken for the file's format.
_QUOTING = {"Gaussian": r"Entering Gaussian System", "ORCA": r"\* O   R   C   A \*"}
_OUTPUTS = {
    "Gaussian": r"Standard orientation:|Input orientation:|Gaussian, Inc\.",
    "ORCA": r"CARTESIAN COORDINATES \(ANGSTROEM\)",
    "Q-Chem": r"Welcome to Q-Chem|Standard Nuclear Orientation",
    "NWChem": r"Northwest Computational Chemistry Package",
    "GAMESS": r"GAMESS VERSION|Firefly version|GAMESS-UK",
    "Psi4": r"Psi4: An Open-Source",
    "Molpro": r"PROGRAM SYSTEM MOLPRO",
    "Molcas": r"(?i)\bopenmolcas\b|This run of MOLCAS",
    "Turbomole": r"TURBOMOLE (rev\.|V\d)",
    "xtb": r"\|\s+x T B\s+\|",
    "MOPAC": r"\bMOPAC(\d{4}| v\d)",
    "CP2K": r"CP2K\| version",
    "Dalton": r"Dalton - An Electronic Structure",
    "ADF or AMS": r"Amsterdam (Density Functional|Modeling Suite)",
    "Jaguar": r"Jaguar version",
    "CFOUR": r"CFOUR Coupled-Cluster techniques",
    "PySCF": r"PySCF version|#INFO: \*+ input file",
    "Quantum ESPRESSO": r"Program PWSCF",
}
# What a file is, a mark in its text, its usual endings, and what to do.
_OTHERS = [
    ("a Q-Chem input", r"(?im)^\s*\$molecule\b", (), _EXPORT),
    ("a GAMESS input", r"(?im)^\s*\$(data|contrl)\b", (), _EXPORT),
    ("an NWChem input", r"(?ims)^ *geometry\b[^={\n]*$.*^ *task\b", (".nw",), _EXPORT),
    ("a Molpro input", r"(?im)^\s*geometry\s*=\s*\{", (), _EXPORT),
    ("a Psi4 input", r"(?m)^\s*molecule\b[^\n]*\{", (), _EXPORT),
    ("a CP2K input", r"(?im)^\s*&force_eval\b", (), _EXPORT),
    ("a Jaguar input", r"(?m)^&zmat\b", (), _EXPORT),
    ("a CFOUR input", r"(?m)^\*(CFOUR|ACES2)\(", (), _EXPORT),
    ("an ADF or AMS input", r"(?ims)^ *atoms\b[^\n]*$.*^ *(end ?input|endengine)", (), _EXPORT),
    ("a Dalton input", r"(?im)^\s*atomtypes\s*=", (), _EXPORT),
    ("a Quantum ESPRESSO input", r"(?m)^\s*ATOMIC_POSITIONS\b", (), _EXPORT),
    ("an FHI-aims geometry", r"(?m)^ *atom(_frac)?( +-?\d+\.\d*){3} +[A-Z]", (), _EXPORT),
    ("a MOPAC input", r"\A[^\n]*\b(PM[367]|AM1|MNDO)\b", (".mop", ".arc"), _EXPORT),
    ("a CIF file", r"(?m)^\s*_(atom_site|chem_comp_atom)[._]", (".cif", ".mmcif"), _EXPORT),
    ("a SHELX file", r"(?m)^SFAC ", (".res", ".ins"), _EXPORT),
    ("a VASP structure", r"(?im)^\s*(direct|cartesian)\s*$", (".vasp", ".poscar"), _EXPORT),
    ("a wfn or wfx file", r"MOL ORBITALS.*PRIMITIVES|<Nuclear Names>", (".wfn", ".wfx"), _EXPORT),
    ("a ChemDraw drawing", r"<CDXML", (".cdx", ".cdxml"), _DRAWN),
    ("a CML file", r"<(\w+:)?atomArray", (".cml",), _EXPORT),
    ("a JSON file", r'\A\s*\{\s*"', (".json", ".cjson"), _EXPORT),
    ("a Maestro file", r"f_m_ct\s*\{", (".mae",), _EXPORT),
    ("a GROMACS structure", None, (".gro",), _EXPORT),
    ("a formatted checkpoint file with no atoms", None, (".fchk", ".fch"), _EXPORT),
    ("a binary checkpoint file", None, (".chk",), "Convert it with formchk, or export XYZ."),
    ("ORCA's binary wavefunction", None, (".gbw",), "Convert it with orca_2mkl -molden."),
    ("a SMILES or InChI string", r"\A\s*InChI=", (".smi", ".smiles", ".inchi"), _SMILES),
    ("a compressed file", None, (".gz", ".zip", ".bz2", ".xz"), "Unpack it first."),
]


def quoting_output(text: str) -> str | None:
    """Say what this file is, if it is an output that repeats an input which could be read."""
    return _output(text, _QUOTING)


def foreign_file(path: Path, text: str) -> str | None:
    """Say what a file that could not be read is, and what to do, if its kind is known."""
    if output := _output(text, _OUTPUTS):
        return output
    if path.suffix.lower() in (".log", ".out"):
        return f"this is a program's output, which is not read. {_LAST}"
    by_mark = (x for x in _OTHERS if x[1] and re.search(x[1], text))
    by_ending = (x for x in _OTHERS if path.suffix.lower() in x[2])
    found = next(by_mark, None) or next(by_ending, None)
    return found and f"this is {found[0]}, which is not read. {found[3]}"


def _output(text: str, marks: dict[str, str]) -> str | None:
    program = next((name for name, mark in marks.items() if re.search(mark, text)), None)
    return program and f"this is an output of {program}, which is not read. {_LAST}"
