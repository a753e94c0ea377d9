"""The SCF reference: PySCF's driver, on our contractions when the integrals are fitted."""

from typing import Any

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.errors import CalculationError, log
from qpcm_chem.machine import serial_blas
from qpcm_chem.molecule.fitted_integrals import FittedIntegrals
from qpcm_chem.molecule.setup import Setup

MAX_CYCLES = 80
_GRADIENT = 1e-5  # excitation energies are first order in it: about 0.002 meV


class FittedRepulsion:
    """Stands in for PySCF's `get_jk`, with one set of integrals for each range parameter."""

    def __init__(self, mol: Any) -> None:
        self._mol = mol
        self._integrals: dict[float, FittedIntegrals] = {}

    def integrals(self, omega: float) -> FittedIntegrals:
        if omega not in self._integrals:
            self._integrals[omega] = FittedIntegrals(self._mol, omega)
        return self._integrals[omega]

    def release(self) -> None:
        self._integrals.clear()

    def __call__(
        self,
        mol: Any,
        dm: Array,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        omega: float | None = None,
    ) -> tuple[Array, Array]:
        if omega is not None and omega < 0:  # short range
            whole, long = (self(mol, dm, hermi, with_j, with_k, w) for w in (None, -omega))
            return whole[0] - long[0], whole[1] - long[1]
        size = dm.shape[-1]
        densities = np.reshape(dm, (-1, size, size))
        orbitals: list[Array | None] = [None] * len(densities)
        if getattr(dm, "mo_coeff", None) is not None:
            occupations = np.reshape(getattr(dm, "mo_occ"), (len(densities), -1))  # noqa: B009
            coefficients = np.reshape(getattr(dm, "mo_coeff"), (len(densities), size, -1))  # noqa: B009
            orbitals = [
                c[:, n > 0] * np.sqrt(n[n > 0]) for c, n in zip(coefficients, occupations, strict=True)
            ]
        integrals = self.integrals(omega or 0.0)
        both = np.array(
            [
                integrals.coulomb_exchange(np.asarray(d), c, with_k)
                for d, c in zip(densities, orbitals, strict=True)
            ]
        )
        return both[:, 0].reshape(dm.shape), both[:, 1].reshape(dm.shape)


def converged_reference(setup: Setup, repulsion: FittedRepulsion | None) -> Any:
    """RHF or RKS for a closed shell, else UHF or UKS. Tries harder twice before it gives up."""
    from pyscf import lib, scf

    if setup.functional is None:
        mf = (scf.uhf.UHF if setup.spin else scf.hf.RHF)(setup.mol)
    else:
        from pyscf import dft

        mf = (dft.uks.UKS if setup.spin else dft.rks.RKS)(setup.mol, xc=setup.functional)
    mf.set(chkfile=None, conv_tol=1e-9, conv_tol_grad=_GRADIENT, max_cycle=MAX_CYCLES)
    mf.set(diis_space=12, conv_check=False)
    if repulsion is None:
        mf.conv_tol_grad = _GRADIENT / 5
    else:
        mf.get_jk, mf.direct_scf = repulsion, False
        repulsion.integrals(0.0)
    # Idle threads of the two BLAS libraries and of OpenMP spin, and so slow each other down.
    threads = 1 if repulsion is not None and setup.functional is None else None
    with serial_blas(), lib.with_omp_threads(threads):
        mf.kernel()
        if not mf.converged:
            log.info("The SCF has not converged; trying a level shift")
            mf.set(level_shift=0.3, damp=0.5, diis_start_cycle=4).kernel(mf.get_init_guess())
            mf.set(level_shift=0.0, damp=0.0, diis_start_cycle=1).kernel(mf.make_rdm1())
        if not mf.converged:
            log.info("The SCF has not converged; trying the second-order solver")
            mf = mf.newton().run(mf.mo_coeff, mf.mo_occ).undo_soscf()
        if not mf.converged:
            raise CalculationError(
                f"The SCF for {setup} did not converge, with a level shift or a second-order solver "
                "either. Check the geometry, charge and spin, or pass your own PySCF object."
            )
    return mf
