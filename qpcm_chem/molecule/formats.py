"""A molecule's nuclei, from whichever kind of file its content shows it to be."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.notices import collect_warnings, warn
from qpcm_chem.base.units import LENGTHS, NM
from qpcm_chem.electronic.derivatives import Derivatives
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.check import checked_molecule, checked_skeleton
from qpcm_chem.molecule.chemistry.distances import has_usual_bonds
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers import gaussian, mol2, orca, pdb, sdf, turbomole, wavefunctions
from qpcm_chem.molecule.readers.cube import is_cube
from qpcm_chem.molecule.readers.foreign import foreign_file, quoting_output
from qpcm_chem.molecule.readers.frequency_job import read_frequency_job, unusual_mass
from qpcm_chem.molecule.readers.xyz import read_xyz, starts_with_atoms, starts_with_count

UNITS = ("angstrom", "bohr")

_MOST_FRAMES = 500  # that are searched for one with usual bonds
_IN_ANGSTROM = ("SDF", "MOL2", "PDB")
_ENDINGS = {
    ".sdf": "SDF",
    ".mol": "SDF",
    ".mol2": "MOL2",
    ".pdb": "PDB",
    ".gjf": "Gaussian",
    ".com": "Gaussian",
}
_READ = "XYZ, SDF, MOL, MOL2, PDB, fchk, Molden, Turbomole's coord, and Gaussian's and ORCA's input"

_HEAVY_HYDROGEN = r"(?m)^[ \t]*[DT]\d*([ \t,]+[-+.\d][-+.\deEdD]*){3}"
_ISOTOPES = {
    "XYZ": _HEAVY_HYDROGEN,
    "Gaussian": _HEAVY_HYDROGEN + r"|(?i:\biso ?= ?\d|readiso)",
    "ORCA": _HEAVY_HYDROGEN + r"|(?i:\bm ?= ?\d)",
    "SDF": r"(?m)^M  ISO|MASS=\d|\.\d+ [DT]  .*",
    "MOL2": r"(?m)\.\d+ +[DT]\b.*",
    "PDB": r"(?m)^(ATOM  |HETATM).{70} [DT]",
}

_Reader = Callable[[str, int | None], Reading]


def read_nuclei(
    path: Path, unit: str, frame: int | None, charge: int | None = None, spin: int | None = None
) -> Nuclei:
    """Read and check a whole molecule. Its stated charge and spin are those to use.

    `unit` is that of an XYZ file; every other format has its own. `charge` and `spin` are those
    that the user asked for, or None.
    """
    with blaming(path):
        reading = _read(path, unit, frame)
        return checked_molecule(reading, path.name, _open_unit(reading, unit), charge, spin)


def read_skeleton(path: Path, unit: str, frame: int | None) -> Nuclei:
    """Read atoms that only carry given charges, and so may lack their hydrogens."""
    with blaming(path):
        reading = _read(path, unit, frame)
        return checked_skeleton(reading, path.name, _open_unit(reading, unit))


def read_derivatives(path: Path, nuclei: Nuclei) -> Derivatives | None:
    """Return the Hessian and the Raman tensors, if the file of these nuclei has them."""
    with blaming(path):
        return read_frequency_job(_text(path), nuclei) if nuclei.file_format == "fchk" else None


def check_isotopes(path: Path, nuclei: Nuclei, *, must_be_usual: bool) -> None:
    """Refuse or warn of a file that marks an isotope, whose mass its reader has dropped."""
    with blaming(path):
        text, mark = _text(path), _ISOTOPES.get(nuclei.file_format)
        found = re.search(mark, text) if mark else None
        marked = files.excerpt(found[0].strip()) if found else unusual_mass(text)
        if marked and must_be_usual:
            raise InputError(
                f"it marks an isotope, in {marked}, and Raman lines are computed for the most "
                "common ones. Only an fchk file with its own Raman tensors keeps its masses, if "
                "optimize is left out."
            )
    if marked:
        warn(
            "isotope",
            f"{path.name} marks an isotope, in {marked}, but the vibrations take the common ones.",
        )


def without_ghosts(reading: Reading) -> Reading:
    """Drop the atoms that have no nucleus, and check the count and the extent of the rest."""
    real = reading.nuclei.numbers > 0
    if not real.any():
        raise InputError("there are no atoms in it.")
    if real.sum() > checks.MAX_ATOMS:
        raise InputError(f"{real.sum()} atoms are more than the limit of {checks.MAX_ATOMS}.")
    checks.positions_nm("the atoms", reading.nuclei.positions / NM)
    return reading.of_atoms(real)


def files_read(path: Path) -> list[Path]:
    """Return the file, and any that it takes its atoms from."""
    with blaming(path):
        return [path, *orca.named_files(_text(path), path.parent)]


def _open_unit(reading: Reading, unit: str) -> str | None:
    return unit if reading.nuclei.file_format == "XYZ" else None


def _text(path: Path) -> str:
    # A wavefunction's file is long, and its atoms come first.
    is_long = path.suffix.lower() in (".fchk", ".fch", ".molden", ".log", ".out")
    data = files.read_bytes(path, checks.MAX_MESH_BYTES if is_long else checks.MAX_TEXT_BYTES)
    try:
        return files.decode(data)
    except InputError as error:
        raise InputError(foreign_file(path, "") or str(error)) from None


def _read(path: Path, unit: str, frame: int | None) -> Reading:
    checks.choice("unit", unit, UNITS)
    text = _text(path)
    name, reader = _format(path, text, unit)
    if unit == "bohr" and name in _IN_ANGSTROM:
        raise InputError(f'{name} files are always in angstrom. Remove unit = "bohr".')
    try:
        reading = reader(text, frame)
    except InputError as error:
        if name == "XYZ" and not starts_with_count(text):
            raise InputError(_unknown(path, text) or str(error)) from None
        raise
    reading = without_ghosts(replace(reading, nuclei=replace(reading.nuclei, file_format=name)))
    if frame is None or has_usual_bonds(reading.nuclei):
        return reading
    return replace(reading, has_sure_unit=_has_usual_frame(partial(reader, text)))


def _has_usual_frame(read: Callable[[int], Reading]) -> bool:
    """Tell whether some frame has usual bonds, which settles the unit for a scan's others."""
    with collect_warnings(), suppress(InputError):  # which the last frame's successor raises
        return any(has_usual_bonds(without_ghosts(read(x)).nuclei) for x in range(1, _MOST_FRAMES))
    return False


def _unknown(path: Path, text: str) -> str | None:
    """Say what a file is that was tried as XYZ, unless it is a damaged one."""
    if starts_with_atoms(text):
        return None
    if (known := foreign_file(path, text)) or path.suffix.lower() == ".xyz":
        return known
    return f"its format is not recognised. The formats that are read are {_READ}."


def _format(path: Path, text: str, unit: str) -> tuple[str, _Reader]:
    xyz = partial(read_xyz, scale=LENGTHS[unit])
    formats: dict[str, tuple[str, _Reader]] = {
        "SDF": (sdf.MARK, sdf.read_sdf),
        "MOL2": (mol2.MARK, mol2.read_mol2),
        "PDB": (pdb.MARK, pdb.read_pdb),
        "fchk": (wavefunctions.FCHK_MARK, wavefunctions.read_fchk),
    }
    by_ending = _ENDINGS.get(path.suffix.lower(), "")
    if by_ending in formats and re.search(formats[by_ending][0], text):  # whatever it quotes
        return by_ending, formats[by_ending][1]
    if not starts_with_count(text):  # an XYZ file's comment may quote any of these
        if output := quoting_output(text):
            raise InputError(output)
        if is_cube(text):
            raise InputError("this is a cube file. A transition density goes under `transitions`.")
        formats |= {
            "Molden": (wavefunctions.MOLDEN_MARK, wavefunctions.read_molden),
            "Turbomole": (turbomole.MARK, turbomole.read_turbomole),
            "ORCA": (orca.MARK, partial(orca.read_orca, folder=path.parent)),
            "Gaussian": (gaussian.MARK, gaussian.read_gaussian),
        }
    marked = [name for name, (mark, _) in formats.items() if re.search(mark, text)]
    name = by_ending if by_ending in marked else next(iter(marked), None)
    if name is None and re.search(r"(?m)^M  END|\A\s*(%|#[pPnNtT]? )", text):
        name = by_ending if by_ending in ("SDF", "Gaussian") else None
    return (name, formats[name][1]) if name and name in formats else ("XYZ", xyz)
