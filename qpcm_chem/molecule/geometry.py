"""Nuclei, and the checks that they can be a molecule."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError, warn
from qpcm_chem.units import ANGSTROM

_NOBLE = (2, 10, 18, 36, 54, 86)


@dataclass(frozen=True, eq=False)
class Geometry:
    numbers: Array
    positions: Array  # bohr
    stated_charge: int | None = None  # from an extended XYZ comment


def symbols(numbers: Array) -> list[str]:
    from pyscf.data.elements import ELEMENTS

    return [ELEMENTS[number] for number in numbers]


def formula(numbers: Array) -> str:
    counts = Counter(symbols(numbers[numbers > 0]))
    first = ("C", "H") if "C" in counts else ()
    order = [s for s in first if s in counts] + sorted(set(counts) - set(first))
    return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in order)


def require_plausible(geometry: Geometry, unit: str) -> None:
    """Compare distances with covalent radii, to catch overlapping atoms and a wrong unit."""
    from pyscf.data.radii import COVALENT

    numbers = geometry.numbers
    if len(numbers) < 2:
        return
    radii = COVALENT[np.minimum(numbers, len(COVALENT) - 1)]
    distances = cdist(geometry.positions, geometry.positions)
    np.fill_diagonal(distances, np.inf)
    stretch = distances / (radii[:, None] + radii)
    bonded = ~np.isin(numbers, _NOBLE)
    typical = float(np.median(stretch.min(axis=1)[bonded])) if bonded.sum() > 1 else 1.0
    if unit == "bohr" and typical < 0.68 and 0.7 < typical * ANGSTROM < 1.3:
        raise InputError('every bond is half its usual length. Set unit = "angstrom".')
    i, j = np.unravel_index(stretch.argmin(), stretch.shape)
    first, second = symbols(numbers[[i, j]])
    pair = f"atoms {i + 1} ({first}) and {j + 1} ({second})"
    apart = f"{distances[i, j] / ANGSTROM:.3f} angstrom apart"
    if stretch[i, j] < 0.5:
        raise InputError(f"{pair} overlap: they are {apart}. Check the coordinates and the unit.")
    if stretch[i, j] < 0.65:
        warn(f"The {pair} are only {apart}. Check their elements: a label such as CA is calcium.")
    if unit == "angstrom" and typical > 1.45:
        raise InputError(
            f"the bonds are {typical:.1f} times their usual length, so the coordinates do not "
            'look like angstrom. If they are in bohr, set unit = "bohr". If the atoms really are '
            "this far apart, convert the file to bohr and set that unit."
        )


def require_possible_spin(electrons: int, charge: int, spin: int) -> None:
    if electrons < 1:
        raise InputError(f"charge = {charge} leaves the molecule no electrons.")
    if spin > electrons or (electrons - spin) % 2:
        raise InputError(
            f"With charge = {charge} there are {electrons} electrons, and spin = {spin} of them "
            "cannot be unpaired. spin counts unpaired electrons: 0 for a singlet, 1 for a "
            "doublet. Check charge and spin, and that no atom is missing."
        )
