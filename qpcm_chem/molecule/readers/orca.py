"""ORCA's input: `* xyz`, `* xyzfile`, `* int`, `* gzmt`, or a `%coords` block."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers import zmatrix
from qpcm_chem.molecule.readers.support import (
    Line,
    chosen,
    fault,
    known_element,
    numbered,
    numbers,
    split_at,
)
from qpcm_chem.molecule.readers.xyz import read_xyz

_OPENING = r"[ \t]*\*[ \t]*([a-z]+)[ \t]+([+-]?\d{1,3})[ \t]+(\d{1,3})\b[ \t]*([^*#\n]*)"
MARK = rf"(?im)^{_OPENING}|^[ \t]*%coords\b"


def named_files(text: str, folder: Path) -> list[Path]:
    found = re.findall(rf"(?im)^{_OPENING}", text)
    names = [name.strip(' \t"') for kind, _, _, name in found if kind.lower() == "xyzfile"]
    return [folder / name for name in names if (folder / name).is_file()]


def read_orca(text: str, frame: int | None, folder: Path) -> Reading:
    lines = [(n, x.partition("#")[0]) for n, x in numbered(text) if x.partition("#")[0].strip()]
    jobs = [
        job for job in split_at(lines, r"\s*(\$new_job|new_step)") if re.search(MARK, _joined(job))
    ]
    job = chosen(jobs, frame)
    keywords = [word for _, x in job if x.lstrip()[0] == "!" for word in _keywords(x)]
    _require_whole_molecule(job, keywords)
    in_bohr = "bohrs" in keywords or re.search(r"(?i)\bunits[\s=]+bohrs\b", _coords_header(job))
    kind, charge, multiplicity, name, atoms = _geometry(job)
    if kind == "xyzfile" and name:
        path = files.locate(name, folder=folder)
        with blaming(path):
            if in_bohr:
                raise InputError("it is named with Bohrs. Give this file itself, with its unit.")
            nuclei = read_xyz(files.read_text(path), None, ANGSTROM).nuclei
    elif kind in ("xyz", "cart", "cartesian", "int", "internal", "gzmt"):
        nuclei = _atoms(atoms, kind, 1.0 if in_bohr else ANGSTROM)
    else:
        raise InputError(f"its geometry is in another file or job, by {kind}. Give that one.")
    return Reading(replace(nuclei, stated_charge=charge, stated_spin=multiplicity - 1))


def _keywords(text: str) -> list[str]:
    return text.replace("!", " ").partition("%")[0].lower().split()


def _require_whole_molecule(job: list[Line], keywords: list[str]) -> None:
    for line in job:
        if re.match(r"\s*(%\s*(method\s+)?)?pointcharges\b", line[1], re.IGNORECASE):
            raise fault(line, "embeds the molecule in point charges, which is not done here")
    layered = any(re.fullmatch(r"(\w+-)*qmmm|qm/\S+|oniom", word) for word in keywords)
    if layered or re.search(r"(?im)^\s*%\s*qmmm\b", _joined(job)):
        raise InputError(
            "it is a multiscale input, whose charge and multiplicity are those of its QM region "
            "alone. Export the atoms that you want as XYZ, and set their charge."
        )


def _coords_header(job: list[Line]) -> str:
    """Return the keys of the %coords block, without its atoms; nothing if there is no block."""
    found = re.search(
        r"(?ims)^[ \t]*%coords\b(.*?)(?:\bcoords\b.*?\bend\b(.*?))?(?:\bend\b|^[ \t]*[%*!]|\Z)",
        _joined(job),
    )
    return " ".join(filter(None, found.groups())) if found else ""


def _joined(lines: list[Line]) -> str:
    return "\n".join(text for _, text in lines)


def _geometry(job: list[Line]) -> tuple[str, int, int, str, list[Line]]:
    """Return the kind of coordinates, the charge, the multiplicity, any file, and the atoms."""
    for index, line in enumerate(job):
        if found := re.match(_OPENING, line[1], re.IGNORECASE):
            kind = found[1].lower()
            atoms, *closed = split_at(job[index + 1 :], r"\s*(\*|end\s*$)")
            if (
                not closed
                and not kind.endswith("file")
                and not _joined(atoms).strip().endswith("*")
            ):
                raise fault(line, "opens atoms that no * closes")
            return kind, int(found[2]), int(found[3]), found[4].strip(' \t"'), atoms
    header, block = _coords_header(job), split_at(job, r"\s*%coords\b")[1]
    atoms_on = split_at(block, r"\s*coords\s*$")[1:]
    kind, charge, multiplicity = (
        (re.findall(rf"(?i)\b{key}[\s=]+({value})\b", header) or [default])[0]
        for key, value, default in (
            ("ctyp", r"\w+", "xyz"), ("charge", r"[+-]?\d{1,3}", "0"), ("mult", r"\d{1,3}", "1")
        )
    )  # fmt: skip
    if not atoms_on or re.search(r"(?i)\bpardef\b", header):
        raise InputError("its %coords block has parameters, or no atoms. Export them as XYZ.")
    return kind.lower(), int(charge), int(multiplicity), "", split_at(atoms_on[0], r"\s*end\b")[0]


def _atoms(lines: list[Line], kind: str, scale: float) -> Nuclei:
    atomic: list[int] = []
    positions: list[Reals] = []
    for line in lines:
        if re.match(r"\s*new(aux\w*)?(gto|ecp)\b", line[1], re.IGNORECASE):
            raise fault(line, "gives a basis among the atoms, which is not read")
        text = re.sub(r"\([^)]*\)|[$*]", "", line[1])
        label, *words = re.sub(r"\s*:", ": ", text).split() or [""]
        if label.upper() == "Q" or ">" in text:
            raise fault(
                line, "embeds the molecule in charges or potentials, which is not done here"
            )
        ghost = label.endswith(":") or label.upper() in ("DA", "X", "XX")
        atomic.append(0 if ghost else known_element(line, label))
        used = min(len(positions), 3)
        if kind == "gzmt":
            given = numbers(line, words, 2 * used)
            partners, values = given[::2], given[1::2]
        elif kind.startswith("int"):
            given = numbers(line, words, 6)
            partners, values = given[:used], given[3 : 3 + used]
        else:
            positions.append(np.array(numbers(line, words, 3)))
            continue
        positions.append(zmatrix.position(line, positions, [int(x) for x in partners], values))
    return Nuclei(np.array(atomic), scale * np.array(positions))
