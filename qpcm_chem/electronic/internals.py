"""PySCF's underscore members. It has no public way to any of them, so all our uses are here."""

from typing import Any

from qpcm_chem.base.arrays import Integers, Reals


def libcint_tables(mol: Any) -> tuple[Integers, Integers, Reals]:
    """atm, bas and env, which the integral library takes in place of a molecule."""
    return mol._atm, mol._bas, mol._env  # noqa: SLF001


def molecule_from_tables(atm: Integers, bas: Integers, env: Reals, *, cartesian: bool) -> Any:
    """`build` would need the basis by name, and that name may change or go."""
    from pyscf import gto

    mol = gto.Mole()
    mol._atm, mol._bas, mol._env, mol._built = atm, bas, env, True  # noqa: SLF001
    mol.cart, mol.verbose = cartesian, 0
    return mol


def basis_functions(mol: Any) -> dict[str, Any]:
    """By atom label, whichever of its many forms `mol.basis` was given in."""
    return mol._basis  # noqa: SLF001


def reference_of(td: Any) -> Any:
    """The SCF object behind excited states."""
    return td._scf  # noqa: SLF001


def stored_integrals(mf: Any) -> Reals | None:
    """The four-centre integrals, if the SCF kept them."""
    return mf._eri  # noqa: SLF001


def integrator(mf: Any) -> Any:
    """What evaluates a Kohn-Sham reference's functional on its grid."""
    return mf._numint  # noqa: SLF001
