"""Excited states from the user's own PySCF objects, which are only read."""

from typing import Any

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError, InputError, blaming
from qpcm_chem.base.notices import Notice
from qpcm_chem.electronic.basis import lacks_core
from qpcm_chem.electronic.internals import basis_functions, reference_of
from qpcm_chem.electronic.nuclei import Nuclei, formula
from qpcm_chem.electronic.solver import Solution, reference_facts, require_stable
from qpcm_chem.electronic.wavefunction import (
    Amplitudes,
    Basis,
    TransitionMatrices,
    Wavefunction,
    active_orbitals,
)

_NET_CHARGE = 1e-4


def adopt(td: Any) -> Solution:
    from pyscf import tdscf

    _require_usable(td)
    mf = reference_of(td)
    nuclei = _nuclei(mf.mol)
    kind = "TDA" if isinstance(td, tdscf.rhf.TDA | tdscf.uhf.TDA) and not np.any(_ys(td)) else "TD"
    method = f"{kind}-{getattr(mf, 'xc', 'HF').upper()}"
    if _is_direct(td):
        method = "dTDA" if kind == "TDA" else "dRPA"
    level = _level(method, mf.mol, nuclei)
    energies = np.array(td.e, dtype=float)
    require_stable(energies.min(), level)
    spins = active_orbitals(mf, np.array(td.get_frozen_mask()))
    parts = []
    for index, spin in enumerate(spins):
        own = [pair if len(spins) == 1 else [z[index] for z in pair] for pair in td.xy]
        if np.shape(own[0][0]) != spin.gaps.shape:
            raise InputError("The amplitudes do not match the orbitals. Run td.kernel() again.")
        parts.append(
            [np.array([np.broadcast_to(p[k], spin.gaps.shape) for p in own]) for k in (0, 1)]
        )
    # get_nto rescales the amplitudes in place, so their norm says nothing.
    norms = np.sqrt(sum((x**2 - y**2).sum(axis=(1, 2)) for x, y in parts))[:, None, None]
    amplitudes = [
        Amplitudes(spin.occupied, spin.virtual, x / norms, y / norms)
        for spin, (x, y) in zip(spins, parts, strict=True)
    ]
    facts = reference_facts(mf, level)
    if hasattr(mf, "with_solvent"):
        facts["warnings"].append(
            Notice(
                "solvent_charges",
                "The states include PySCF's solvent; its charges are left out here.",
            )
        )
    if _is_direct(td):
        facts["warnings"].append(
            Notice(
                "scf_unchecked",
                f"PySCF's {method} keeps no record of its SCF's convergence, so check that "
                "yourself.",
            )
        )
    if not np.allclose(_orbital_overlaps(mf), 0, atol=1e-6):
        raise InputError("The molecule has changed since the SCF was run. Run both steps again.")
    return Solution(nuclei, energies, Wavefunction.of(mf, amplitudes), facts)


def adopt_densities(mol: Any, energies: Reals, densities: Any) -> Solution:
    from pyscf import gto

    if not isinstance(mol, gto.Mole) or not mol.nbas:
        raise InputError(f"mol must be a built PySCF molecule, not {type(mol).__name__}.")
    nuclei = _nuclei(mol)
    with blaming("A matrix in the atomic basis is needed for each energy, summed over spins"):
        matrices = checks.real_array("densities", densities, (len(energies), mol.nao, mol.nao))
    if not (nonzero := matrices.any(axis=(1, 2))).all():
        raise InputError(
            f"Density {nonzero.argmin() + 1} is zero, as a triplet's is. Leave it out."
        )
    electrons = np.tensordot(matrices, mol.intor("int1e_ovlp"))
    if abs(electrons[worst := np.abs(electrons).argmax()]) > _NET_CHARGE:
        raise InputError(
            f"Density {worst + 1} holds {electrons[worst]:.3g} electrons, but a transition holds "
            "none. Give transition densities in the atomic basis, as C @ D @ C.T."
        )
    facts = {"level": _level("given densities", mol, nuclei), "warnings": []}
    return Solution(nuclei, energies, TransitionMatrices(Basis.of(mol), matrices), facts)


def _nuclei(mol: Any) -> Nuclei:
    from pyscf import gto

    numbers = np.array([gto.charge(mol.atom_symbol(i)) for i in range(mol.natm)])  # 0 for ghosts
    _require_cores(mol, numbers)
    return Nuclei(numbers[numbers > 0], mol.atom_coords()[numbers > 0])


def _level(method: str, mol: Any, nuclei: Nuclei) -> str:
    basis = mol.basis if isinstance(mol.basis, str) and len(mol.basis) < 40 else "own basis"
    return f"{method}/{basis} of {formula(nuclei.numbers)}"


def _is_direct(td: Any) -> bool:
    """Tell whether `td` is one of PySCF's direct methods, dTDA or dRPA.

    These work on a copy of the SCF object, with its functional and its `converged` wiped.
    """
    from pyscf.tdscf import rks, uks

    return isinstance(td, rks.dTDA | rks.dRPA | uks.dTDA | uks.dRPA)


def _require_cores(mol: Any, numbers: Any) -> None:
    by_label = basis_functions(mol)
    for atom in np.flatnonzero(numbers):
        label, element = mol.atom_symbol(atom), mol.atom_pure_symbol(atom)
        functions = by_label.get(label, by_label.get(element))
        if functions and not mol.atom_nelec_core(atom) and lacks_core(element, functions):
            raise InputError(
                f"The basis describes only the valence of {element}, but the molecule has no core "
                "potential for it. Set mol.ecp, and run both steps again."
            )


def _ys(td: Any) -> list[bool]:
    ys = [y for _, pair in td.xy for y in (pair if isinstance(pair, tuple | list) else [pair])]
    return [bool(np.any(y)) for y in ys]


def _orbital_overlaps(mf: Any) -> Any:
    orbitals = np.asarray(mf.mo_coeff)
    overlaps = orbitals.swapaxes(-1, -2) @ mf.mol.intor("int1e_ovlp") @ orbitals
    return overlaps - np.eye(overlaps.shape[-1])


def _require_usable(td: Any) -> None:
    from pyscf import scf, tdscf

    if not isinstance(td, tdscf.rhf.TDBase):
        raise InputError(
            f"Expected an XYZ file or a PySCF TDA or TDDFT object, not {type(td).__name__}."
        )
    mf = reference_of(td)
    plain = isinstance(mf, scf.hf.RHF | scf.uhf.UHF) and not isinstance(mf, scf.rohf.ROHF)
    if not plain or hasattr(mf.mol, "lattice_vectors") or np.iscomplexobj(mf.mo_coeff):
        raise InputError("The reference must be a molecule's real RHF, UHF, RKS or UKS solution.")
    if td.e is None or td.xy is None or not len(td.e):
        raise InputError("The PySCF object has no states yet. Run td.kernel() first.")
    if isinstance(mf, scf.hf.RHF) and not td.singlet:
        raise InputError("Triplets have no transition density, and do not couple. Use singlets.")
    if not mf.converged and not _is_direct(td):
        raise CalculationError("The SCF behind these states has not converged. Converge it first.")
    if not np.all(td.converged):
        roots = ", ".join(str(i + 1) for i in np.flatnonzero(np.logical_not(td.converged)))
        raise CalculationError(f"States {roots} have not converged. Raise td.max_cycle.")
