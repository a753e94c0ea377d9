"""A molecule's nuclei, from whichever kind of file its content shows it to be."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import InputError, blaming, warn
from qpcm_chem.base.units import LENGTHS, NM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule import plausibility
from qpcm_chem.molecule.readers import connection_tables, gaussian, orca, turbomole
from qpcm_chem.molecule.readers.cube import is_cube
from qpcm_chem.molecule.readers.mol2 import read_mol2
from qpcm_chem.molecule.readers.xyz import read_xyz, starts_with_count

UNITS = ("angstrom", "bohr")

_OUTPUT = r"Entering Gaussian System|\* O   R   C   A \*"
_ENDINGS = {".sdf": "SDF", ".mol": "SDF", ".gjf": "Gaussian", ".com": "Gaussian"}

_Reader = Callable[[str, int | None], Nuclei]


def read_nuclei(path: Path, unit: str, frame: int | None) -> Nuclei:
    """`unit` is that of an XYZ file. Every other format has its own."""
    checks.choice("unit", unit, UNITS)
    with blaming(path):
        text = files.read_text(path)
        name, reader = _format(path, text, unit)
        if name != "XYZ" and unit == "bohr" and name not in ("Turbomole", "Gaussian", "ORCA"):
            raise InputError(f'{name} files are always in angstrom. Remove unit = "bohr".')
        nuclei = without_ghosts(replace(reader(text, frame), file_format=name))
        if name == "XYZ":
            plausibility.require_plausible(nuclei, unit)
        # Whoever means such a molecule can still give it as XYZ.
        if doubt := plausibility.unfinished(nuclei):
            if name != "XYZ":
                raise InputError(doubt)
            warn(f"{path.name}: {doubt}")
        if name != "XYZ":
            plausibility.require_plausible(nuclei, None)
    return nuclei


def without_ghosts(nuclei: Nuclei) -> Nuclei:
    """Also checks the count and the size."""
    real = nuclei.numbers > 0
    if not real.any():
        raise InputError("there are no atoms in it.")
    if real.sum() > checks.MAX_ATOMS:
        raise InputError(f"{real.sum()} atoms are more than the limit of {checks.MAX_ATOMS}.")
    checks.positions_nm("the atoms", nuclei.positions / NM)
    return replace(nuclei, numbers=nuclei.numbers[real], positions=nuclei.positions[real])


def files_read(path: Path) -> list[Path]:
    """The file, and any that it takes its atoms from."""
    with blaming(path):
        return [path, *orca.named_files(files.read_text(path), path.parent)]


def _format(path: Path, text: str, unit: str) -> tuple[str, _Reader]:
    xyz = partial(read_xyz, scale=LENGTHS[unit])
    formats: dict[str, tuple[str, _Reader]] = {
        "SDF": (connection_tables.COUNTS_LINE, connection_tables.read_sdf),
        "MOL2": (r"(?m)^\s*@<TRIPOS>ATOM", read_mol2),
        "PDB": (connection_tables.PDB_ATOM, connection_tables.read_pdb),
    }
    if not starts_with_count(text):  # an XYZ file's comment may quote any of these
        if re.search(_OUTPUT, text):
            raise InputError("this is a program's output. Save its last geometry as XYZ.")
        if is_cube(text):
            raise InputError("this is a cube file. A transition density goes under `transitions`.")
        formats |= {
            "Turbomole": (turbomole.MARK, turbomole.read_turbomole),
            "ORCA": (orca.MARK, partial(orca.read_orca, folder=path.parent)),
            "Gaussian": (gaussian.MARK, gaussian.read_gaussian),
        }
    name = next((name for name, (mark, _) in formats.items() if re.search(mark, text)), None)
    if name is None and re.search(r"(?m)^M  END|\A\s*(%|#[pPnNtT]? )", text):
        name = _ENDINGS.get(path.suffix.lower())
    return (name, formats[name][1]) if name and name in formats else ("XYZ", xyz)
