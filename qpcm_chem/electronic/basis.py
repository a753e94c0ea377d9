"""An element's basis functions, with the core potential that they were made for."""

import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn

# Families whose potential PySCF files under another name than the basis.
_POTENTIAL_OF = {
    r"(ma)?def2.*": "def2-svp",
    r"(aug)?ccp(wc)?v.zpp": "cc-pvdz-pp",
    r"(ccecp(he|reg|28|36)?)(aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfd",
    r"qavgvszps": "ecp-q-vszp",
}
# Of the exact 1s energy. STO-3G lithium has 0.980, and no valence set has more than 0.964.
_WHOLE_CORE = 0.975
# A set contracted for a relativistic Hamiltonian misses that energy too, but has exponents above
# 450 Z². No valence set has one above 170 Z².
_RELATIVISTIC = 280


@contextmanager
def hushed() -> Iterator[None]:
    """Silence the advice that PySCF prints whenever a name is not found."""
    with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        yield


def core_potential(basis: str, element: str) -> Any:
    """Return the core potential that goes with the basis, or None if it is all-electron.

    A basis that cannot describe the element is refused.
    """
    from pyscf import gto

    if os.path.exists(basis):
        raise InputError(
            f"basis must be a name, but PySCF would read the file {basis!r}. Rename it."
        )
    compact = re.sub("[-_ ]", "", basis.lower())
    with hushed():
        try:
            gto.format_basis({element: basis})
        except Exception:  # the type depends on how the name fails to parse
            # A name that is longer or shorter is another basis, and no slip of the pen.
            alike = [name for name in gto.basis.ALIAS if len(name) == len(compact)]
            hint = "" if compact in alike or "(" in basis else checks.suggestion(compact, alike)
            raise InputError(
                f"PySCF has no basis {basis!r} for {element}.{hint} "
                '"def2-svp" covers the elements up to radon, but for the lanthanides.'
            ) from None
        # Uncontracted, a valence set comes closer to a core; so its parent is what is judged.
        parent = re.sub("(?i)^unc[-_ ]?", "", basis)
        compact = compact.removeprefix("unc")
        families = [
            found.expand(name)
            for pattern, name in _POTENTIAL_OF.items()
            if (found := re.fullmatch(pattern, compact))
        ]
        for name in (parent, *families):
            with suppress(Exception):
                if potential := gto.basis.load_ecp(name, element):
                    return potential
        functions = gto.format_basis({element: parent})[element]
    if lacks_core(element, functions):
        raise InputError(
            f"{basis!r} describes only the valence of {element}, and PySCF has no core potential "
            "for it. Use a def2 basis, or pass your own PySCF object."
        )
    if parent == basis and not _holds_1s(element, functions):
        warn(
            "relativistic_basis",
            f"{basis!r} is contracted for a relativistic Hamiltonian, which is not used here, so "
            f"it describes {element} badly. Use a def2 basis, or pass your own PySCF object.",
        )
    return None


def lacks_core(element: str, functions: list[Any]) -> bool:
    """Tell whether the functions were made for the valence alone, whatever their name."""
    from pyscf import gto

    tightest = max(row[0] for shell in functions for row in shell[1:] if not isinstance(row, int))
    return tightest < _RELATIVISTIC * gto.charge(element) ** 2 and not _holds_1s(element, functions)


def _holds_1s(element: str, functions: list[Any]) -> bool:
    """Tell whether the functions bring one electron on the bare nucleus close to −Z²/2."""
    from pyscf import gto

    number, shells = gto.charge(element), [shell for shell in functions if shell[0] == 0]
    if number <= 2 or not shells:
        return bool(shells)
    ion = gto.M(
        atom=[(element, (0, 0, 0))], basis={element: shells}, charge=number - 1, spin=1,
        verbose=0, parse_arg=False,
    )  # fmt: skip
    norms, vectors = np.linalg.eigh(ion.intor("int1e_ovlp"))
    vectors = vectors[:, norms > 1e-10] / np.sqrt(norms[norms > 1e-10])
    hamiltonian = vectors.T @ (ion.intor("int1e_kin") + ion.intor("int1e_nuc")) @ vectors
    return bool(np.linalg.eigvalsh(hamiltonian)[0] < -_WHOLE_CORE * number**2 / 2)
