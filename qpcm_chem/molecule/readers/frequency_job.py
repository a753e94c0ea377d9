"""The Hessian and the Raman tensors that a frequency job leaves in Gaussian's fchk file."""

import re

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import DALTON, PER_CM
from qpcm_chem.electronic.derivatives import Derivatives
from qpcm_chem.electronic.normal_modes import normal_modes, usual_masses
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.readers.wavefunctions import fchk_array

_HESSIAN, _SLOPES = "Cartesian Force Constants", "Polarizability Derivatives"
_APART = 3 * PER_CM


def read_frequency_job(text: str, nuclei: Nuclei) -> Derivatives | None:
    """Return the derivatives for these nuclei of the file, or None if it has no Raman tensors."""
    count = len(nuclei.numbers)

    def array(name: str, size: int, *, needed: bool = True) -> Reals | None:
        if not needed and not re.search(rf"(?m)^{name} +R +N=", text):
            return None
        if (found := fchk_array(text, name)) is None or len(found) != size:
            raise InputError(
                f'its "{name}" are missing, cut short, or not those of {count} atoms. Write the '
                "file again with formchk, or set optimize = true to compute the Raman lines here."
            )
        return found

    slopes = array(_SLOPES, 18 * count, needed=False)
    if slopes is None or not slopes.any():
        warn(
            "no_raman_tensors",
            "The fchk file has no Raman tensors, which Gaussian writes for freq=Raman. The "
            "vibrations and the tensors are computed here instead.",
        )
        return None
    hessian, alpha = array(_HESSIAN, 3 * count * (3 * count + 1) // 2), array("Polarizability", 6)
    gradient = array("Cartesian Gradient", 3 * count)
    assert hessian is not None and alpha is not None and gradient is not None
    weights = array("Vib-AtMass", count, needed=False)
    if weights is None:
        weights = array("Real atomic weights", count, needed=False)
    if weights is not None and not 0.05 < weights.min() <= weights.max() < 1e4:
        raise InputError("its atomic weights are not those of atoms.")
    found = Derivatives(
        _level(text),
        usual_masses(nuclei.numbers) if weights is None else weights * DALTON,
        gradient.reshape(-1, 3),
        _symmetric(hessian, 3 * count),
        _symmetric(alpha, 3),
        _symmetric(slopes.reshape(count, 3, 6), 3),
    )
    _check_frequencies(
        text, normal_modes(found.masses, nuclei.positions, found.hessian).frequencies
    )
    return found


def unusual_mass(text: str) -> str | None:
    """Describe an fchk file's first atomic weight that is not the most common isotope's, if any."""
    numbers = fchk_array(text, "Atomic numbers")
    for name in ("Vib-AtMass", "Real atomic weights", "Integer atomic weights"):
        if numbers is None or (weights := fchk_array(text, name)) is None:
            continue
        for n, (number, weight) in enumerate(zip(numbers.astype(int), weights, strict=False), 1):
            if number and weight and abs(weight - usual_masses(number[None])[0] / DALTON) > 0.3:
                return f"the weight {weight:.4g} of atom {n}"
    return None


def _symmetric(packed: Reals, size: int) -> Reals:
    """Unpack lower triangles, which lie along the last axis."""
    rows, columns = np.tril_indices(size)
    whole = np.zeros((*packed.shape[:-1], size, size))
    whole[..., rows, columns] = whole[..., columns, rows] = packed
    return whole


def _level(text: str) -> str:
    """Return the method and the basis from the file's second line."""
    words = re.findall(r"[\w()*+,-]+", "".join(text.splitlines()[1:2]), re.ASCII)[1:3]
    return "/".join(x[:30] for x in words) + ", from the fchk file" if words else "the fchk file"


def _check_frequencies(text: str, ours: Reals) -> None:
    """Warn if the frequencies that the file lists are not those of its Hessian."""
    listed, count = (
        fchk_array(text, "Vib-E2"),
        re.search(r"(?m)^Number of Normal Modes +I +(\d+)", text),
    )
    if listed is None or count is None:
        return
    theirs = listed[: int(count[1])] * PER_CM
    if len(theirs) != len(ours) or np.abs(np.sort(theirs) - ours).max() > _APART:
        warn(
            "frequencies_differ",
            "The frequencies that the fchk file lists differ from those of its force constants, "
            "which are used. Frozen atoms, selected modes and a scale factor are not followed.",
        )
