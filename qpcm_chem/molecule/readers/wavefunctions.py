"""The atoms in files that hold a wavefunction: Gaussian's formatted checkpoint, and Molden's."""

import re

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers.support import (
    chosen,
    element,
    known_element,
    not_an_atom,
    number,
    numbered,
    numbers,
    split_at,
)

FCHK_MARK = r"(?m)^Atomic numbers +I +N="
MOLDEN_MARK = r"(?im)^[ \t]*\[(molden format|atoms)\]"


def read_fchk(text: str, frame: int | None) -> Reading:
    chosen([text], frame)
    atomic = fchk_array(text, "Atomic numbers")
    positions = fchk_array(text, "Current cartesian coordinates")
    if atomic is None or positions is None or len(positions) != 3 * len(atomic):
        raise InputError("its atomic numbers or its current cartesian coordinates are incomplete.")
    if (atomic != atomic.round().clip(0, 118)).any():
        raise InputError("its atomic numbers are not all those of elements.")
    cores = fchk_array(text, "Nuclear charges")
    if cores is not None and len(cores) == len(atomic):
        atomic = atomic * (cores != 0)  # a ghost keeps its number, and has no charge
    charge, multiplicity = (
        re.search(rf"(?m)^{name} +I +(-?\d{{1,3}}) *$", text) for name in ("Charge", "Multiplicity")
    )
    return Reading(
        Nuclei(
            atomic.astype(int),
            positions.reshape(-1, 3),
            int(charge[1]) if charge else None,
            int(multiplicity[1]) - 1 if multiplicity else None,
        )
    )


def fchk_array(text: str, name: str) -> Reals | None:
    """Return the array under this heading, or None if it is absent or cut short."""
    found = re.search(
        rf"(?m)^{name} +[IR] +N= *(\d{{1,9}}) *\n((?:[ \d.+-][ \dEeDd.+-]*\n?)*)", text
    )
    values = [files.parse_number(word) for word in found[2].split()] if found else []
    if not found or None in values or len(values) != int(found[1]):
        return None
    return np.array(values, dtype=float)


def read_molden(text: str, frame: int | None) -> Reading:
    heading = re.search(r"(?im)^[ \t]*\[atoms\](.*)", text)
    if heading is None:
        raise InputError("this Molden file has no [Atoms] section. Export its geometry as XYZ.")
    if not re.search(r"(?i)\b(au|angs\w*)\b", heading[1]):
        raise InputError("its [Atoms] line has neither AU nor Angs. Add the unit there.")
    section = chosen(split_at(numbered(text), r"\s*\[atoms\]")[1:], frame)
    atomic, cores, positions = [], [], []
    for line in split_at(section, r"\s*\[")[0]:
        if not (words := line[1].split()):
            continue
        if len(words) < 6:
            raise not_an_atom(line)
        core, *position = numbers(line, words[2:], 4)
        # With a core potential, the third column is the charge that is left.
        named = element(words[0]) if not words[0].isdecimal() else None
        atomic.append(0 if core == 0 else named or known_element(line, words[2]))
        cores.append(core)
        positions.append(position)
    scale = ANGSTROM if "angs" in heading[1].lower() else 1.0
    nuclei = np.array(atomic, dtype=int), scale * np.reshape(positions, (-1, 3))
    return Reading(Nuclei(*nuclei, *_molden_charge_and_spin(text, sum(cores))))


def _molden_charge_and_spin(text: str, protons: float) -> tuple[int | None, int | None]:
    """Return what the occupations say, and warn if a core potential or a cut list hides some."""
    occupations = np.array(
        [number(x) or 0 for x in re.findall(r"(?im)^\s*occup\s*=\s*(\S+)", text)]
    )
    if not occupations.any():
        return None, None
    net = protons - occupations.sum()
    charge = round(net) if abs(net - round(net)) < 0.01 and abs(net) < 4.5 else None
    if charge is None:
        warn(
            "charge",
            f"The Molden file's orbitals hold {occupations.sum():.4g} electrons for {protons:g} "
            "nuclear charges, so they do not give its charge. Check charge and spin.",
        )
    beta = np.array([x.lower() == "beta" for x in re.findall(r"(?im)^\s*spin\s*=\s*(\w+)", text)])
    if not np.allclose(occupations, occupations.round()):  # natural orbitals
        return charge, None
    if beta.any() and len(beta) == len(occupations):
        return charge, abs(round(occupations[~beta].sum() - occupations[beta].sum()))
    unpaired = int((occupations.round() == 1).sum())
    return charge, None if charge is None and occupations.max() < 1.5 else unpaired
