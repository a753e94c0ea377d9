"""The auxiliary functions that products of a molecule's basis functions are fitted with."""

from contextlib import suppress
from typing import Any

import numpy as np

from qpcm_chem.electronic.basis import hushed

_UNIVERSAL = "def2-universal-jkfit"  # Weigend, J. Comput. Chem. 29, 167
_ARGON = 18  # beyond it, the sets made for one basis miss the 3d shell by tens of meV
_KRYPTON = 36  # beyond it, the published sets are for the valence alone
_RATIO = 1.6  # between neighbouring exponents of a generated set


def usual_fitting_basis(mol: Any) -> dict[str, Any]:
    """Return for each element the fitting set made for its basis, or else the universal one.

    PySCF's own fallback has too few angular momenta, and is off by up to an eV.
    """
    from pyscf import df, gto

    with hushed():
        paired = df.make_auxbasis(mol)
    chosen: dict[str, Any] = {}
    for atom, element in enumerate(mol.elements):
        if element in chosen:
            continue
        number = gto.charge(element)
        if number <= _KRYPTON or mol.atom_nelec_core(atom):
            for name in (paired.get(element) if number <= _ARGON else None, _UNIVERSAL):
                with hushed(), suppress(Exception):  # not a name, or not there for this element
                    chosen.setdefault(element, gto.basis.load(name, element))
        if element not in chosen:
            chosen[element] = _generated(mol, atom)
    return chosen


def large_fitting_basis(mol: Any) -> dict[str, Any]:
    atoms = {element: atom for atom, element in enumerate(mol.elements)}
    return {element: _generated(mol, atom) for element, atom in atoms.items()}


def _generated(mol: Any, atom: int) -> list[Any]:
    """Return even-tempered shells that span the products of the atom's basis functions.

    They reach two more angular momenta than the atom has, for the products with its neighbours.
    """
    shells = mol.atom_shell_ids(atom)
    momenta = np.array([mol.bas_angular(shell) for shell in shells])
    lowest = np.array([mol.bas_exp(shell).min() for shell in shells])
    # The tightest primitives carry little of a contracted function.
    highest = np.array(
        [
            mol.bas_exp(shell)[np.abs(mol.bas_ctr_coeff(shell)).max(axis=1) > 0.02].max()
            for shell in shells
        ]
    )
    generated = []
    for momentum in range(min(max(2 * momenta.max(), momenta.max() + 2), 6) + 1):
        reached = momenta[:, None] + momenta >= min(momentum, 2 * momenta.max())
        reached &= np.abs(momenta[:, None] - momenta) <= momentum
        low = (lowest[:, None] + lowest)[reached].min()
        high = (2 * np.sqrt(highest[:, None] * highest))[reached].max()
        if momentum > 2 * momenta.max():
            high = min(high, 4.0)
        count = 1 + max(1, int(np.ceil(np.log(high / low) / np.log(_RATIO))))
        generated += [[momentum, [low * _RATIO**n, 1.0]] for n in range(count)]
    return generated
