"""Whether nuclei can be a molecule, in the unit that they were given in."""

import numpy as np
from scipy.spatial.distance import cdist

from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei, symbols

_NOBLE = (2, 10, 18, 36, 54, 86)


def require_plausible(nuclei: Nuclei, unit: str) -> None:
    """Compare distances with covalent radii, to catch overlapping atoms and a wrong unit."""
    from pyscf.data.radii import COVALENT

    numbers = nuclei.numbers
    if len(numbers) < 2:
        return
    radii = COVALENT[np.minimum(numbers, len(COVALENT) - 1)]
    distances = cdist(nuclei.positions, nuclei.positions)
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
