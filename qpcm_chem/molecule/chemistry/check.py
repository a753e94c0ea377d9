"""The last check of every reader: repair what has one reading, and refuse the rest.

An XYZ file is warned of instead, so that whoever means such a molecule can still give it.
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.electronic.nuclei import Nuclei, charge_and_spin
from qpcm_chem.molecule.chemistry import contacts, distances
from qpcm_chem.molecule.chemistry.bonds import HALOGENS, Bonds, is_metal
from qpcm_chem.molecule.chemistry.contacts import ADD_HYDROGENS
from qpcm_chem.molecule.chemistry.elements import with_likeliest_elements
from qpcm_chem.molecule.chemistry.lewis import LewisStructure, lewis_structure
from qpcm_chem.molecule.chemistry.reading import Reading

# These formats leave the charge out unless someone took care to put it in.
_STRUCTURE_FILES = ("SDF", "MOL2", "PDB")
_IF_MEANT = "If this is the molecule that you mean, give it as XYZ."


def checked_skeleton(reading: Reading, name: str, unit: str | None) -> Nuclei:
    """Check the elements and distances of atoms that need not be a whole molecule.

    `name` is the file's, for warnings. `unit` is None if the file states its own.
    """
    reading = with_likeliest_elements(reading)
    _object(_fault_in_distances(reading, Bonds(reading.nuclei), unit), reading, name)
    return reading.nuclei


def checked_molecule(
    reading: Reading, name: str, unit: str | None, charge: int | None, spin: int | None
) -> Nuclei:
    """Check a whole molecule, and return it with the charge and spin to use as its stated ones.

    `charge` and `spin` are those that the user asked for, or None.
    """
    reading = with_likeliest_elements(reading)
    nuclei, bonds = reading.nuclei, Bonds(reading.nuclei)
    is_structure = nuclei.file_format in _STRUCTURE_FILES
    # An SDF file with no formal charges says 0, whatever its bonds say.
    charge_is_open = charge is None and not nuclei.stated_charge and is_structure
    is_meant = charge is not None or not is_structure
    charge, spin = charge_and_spin(nuclei, charge, spin)
    fault = _fault_in_distances(reading, bonds, unit) or contacts.bare_atoms(reading, bonds, spin)
    structure = None
    if not fault and not reading.is_saturated:
        structure = lewis_structure(bonds, charge, spin, with_ions=is_structure)
    fault = (
        fault
        or _unwritten_hydrogens(reading, structure, spin)
        or distances.stripped_of_hydrogens(bonds)
        or (None if structure is None else _vacancies(reading, structure, charge, spin))
    )
    _object(fault, reading, name)
    if structure is not None and not fault:
        charge = _fitting_charge(
            reading, bonds, structure, charge, spin, name, is_open=charge_is_open, is_meant=is_meant
        )
    return replace(nuclei, stated_charge=charge, stated_spin=spin)


def _object(fault: str | None, reading: Reading, name: str) -> None:
    if fault and reading.nuclei.file_format != "XYZ":
        raise InputError(f"{fault} {_IF_MEANT}")
    if fault:
        warn("geometry", f"{name}: {fault}")


def _fault_in_distances(reading: Reading, bonds: Bonds, unit: str | None) -> str | None:
    drawn = distances.is_flat_drawing(bonds)
    if reading.nuclei.file_format == "XYZ" or not drawn:
        distances.require_right_unit(bonds, unit, is_sure=reading.has_sure_unit)
    if drawn:
        return distances.FLAT_DRAWING
    if len(reading.nuclei.numbers) < 2:
        return None
    return contacts.overlap(reading, bonds) or contacts.overlong_bond(reading, bonds)


def _unwritten_hydrogens(
    reading: Reading, structure: LewisStructure | None, spin: int
) -> str | None:
    """Describe the hydrogens for which the file's own table of bonds leaves room, if any."""
    room = reading.unwritten_hydrogens
    if room is None or room.sum() <= spin:
        return None
    # Converters that know no bond orders leave room on atoms whose geometry has none.
    if structure is not None and not (structure.vacancies | structure.charges)[room > 0].any():
        bent_nitrogens = (room > 0) & (reading.nuclei.numbers == 7)
        if 1 in reading.nuclei.numbers and (room[~bent_nitrogens].any() or structure.free.any()):
            return None
    lack = f"its bonds leave room for {room.sum()} more, on {reading.named(np.flatnonzero(room))}"
    if 1 not in reading.nuclei.numbers:
        return f"the molecule has no hydrogens, and {lack}. {ADD_HYDROGENS}"
    return f"hydrogens are missing: {lack}. {ADD_HYDROGENS} For a radical, set spin."


def _vacancies(reading: Reading, structure: LewisStructure, charge: int, spin: int) -> str | None:
    """Describe the open valences that no unpaired electron, carbanion or cation accounts for."""
    numbers, left = reading.nuclei.numbers, charge - int(structure.charges.sum())
    ionic = (
        abs(charge) if structure.free.any() else -left if left < 0 else min(left, max(charge, 0))
    )
    # Diatomics and clusters of carbon follow no rule of valence.
    if structure.vacancies.sum() <= spin + ionic or len(numbers) < 3 or (numbers == 6).all():
        return None
    return (
        f"hydrogens are missing on {reading.named(np.flatnonzero(structure.vacancies))}, as the "
        f"bond lengths and angles show. {ADD_HYDROGENS} For a radical or an ion, set spin or "
        "charge."
    )


def _fitting_charge(
    reading: Reading,
    bonds: Bonds,
    structure: LewisStructure,
    charge: int,
    spin: int,
    name: str,
    *,
    is_open: bool,
    is_meant: bool,
) -> int:
    """Return the charge to use: the one that the bonds show if `is_open`, and else `charge`.

    A charge that `is_meant` may go beyond that of the bonds, as in a reduced dye. A converter's may
    not, since some mark every atom of a charged group.
    """
    numbers, own = reading.nuclei.numbers, int(structure.charges.sum())
    if structure.free.any():
        if is_open and not reading.nuclei.stated_charge:
            _doubt_lone_metals(reading, bonds, name)
        return charge
    left, opened = charge - own, int(structure.vacancies.sum() + structure.open_pi.sum())
    beyond = abs(charge) if is_meant and left * charge > 0 else 0
    if abs(left) <= opened + spin + beyond or len(numbers) < 3:
        return charge
    odd = (numbers.sum() - charge - spin) % 2
    shown = f"its bonds show a charge of {own:+d}"
    if len(carriers := np.flatnonzero(structure.charges * left < 0)):
        shown += f", on {reading.named(carriers)}"
    # Missing hydrogens can only lower the charge. With an odd count of electrons, the other
    # reading is a radical, unless the ions can be nothing else.
    sure = np.isin(numbers, HALOGENS) | is_metal(numbers) | (bonds.covalent.sum(axis=1) >= 4)
    if is_open and not opened and (sure[carriers].all() or (own > charge and not odd)):
        warn("charge", f"{name} states no charge, but {shown}. charge = {own} is used.")
        return own
    others = " If hydrogens are missing there, add them." * (own < charge)
    others += " For a radical, set spin." * bool(odd)
    message = f"{shown}, but charge = {charge} would be used. Set charge = {own}.{others}"
    if is_open:
        raise InputError(message)
    warn("charge", f"{name}: {message.replace('would be', 'is')}")
    return charge


def _doubt_lone_metals(reading: Reading, bonds: Bonds, name: str) -> None:
    lone = is_metal(reading.nuclei.numbers) & ~bonds.coordinate.any(axis=1)
    if lone.any() and len(lone) > 1:
        warn(
            "charge",
            f"{name} states no charge, so the lone {reading.named(np.flatnonzero(lone))} counts as "
            "neutral. If it is an ion, set charge.",
        )
