"""Nuclear gradients on the fitted integrals, against differences and stock PySCF's exact ones."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import dft, scf

from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic import solver
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.electronic.cavity import Cavity
from qpcm_chem.electronic.displacements import Displacements
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.electronic.relaxation import _OwnLevel
from qpcm_chem.electronic.solvents import checked_solvent

slow = pytest.mark.slow

# Bent out of every symmetry.
WATER = Nuclei(
    np.array([8, 1, 1]), ANGSTROM * np.array([[0, 0.02, 0.1], [0.1, 0.8, -0.5], [0, -0.7, -0.45]])
)
SULPHIDE = replace(WATER, numbers=np.array([52, 1, 1]), positions=1.7 * WATER.positions)
USUAL = Calculation(WATER, 0, 0, "6-31g", "cis", 2, True, False, False)
CATION = {"charge": 1, "spin": 1}


def gradients(calculation, monkeypatch):
    found = []

    def recorded(calculation, energies, dipoles, of_states, modes):
        found.append(of_states([0, 1]))
        return Displacements(np.empty(0), {}, {}, [])

    monkeypatch.setattr(solver, "displacements", recorded)
    solver.solve(replace(calculation, vibrations=True))
    return found[-1]


def moved(calculation, step):
    nuclei = calculation.nuclei
    return replace(calculation, nuclei=replace(nuclei, positions=nuclei.positions + step))


def internal_step(calculation):
    """A random move of 0.005 bohr that neither shifts nor turns the molecule."""
    from qpcm_chem.electronic.ground_gradient import without_drift

    step = without_drift(np.random.default_rng(1).normal(size=(3, 3)), calculation.mol)
    return 5e-3 * step / np.linalg.norm(step)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"tda": False, "frozen_core": True, **CATION},
        {"method": "cam-b3lyp", "tda": False},
        pytest.param({"method": "svwn", "cartesian": True, "basis": "6-31g*"}, marks=slow),
        pytest.param({"method": "tpssh", "frozen_core": True}, marks=slow),
        pytest.param({"method": "pbe", **CATION}, marks=slow),
        pytest.param({"method": "cam-b3lyp", "tda": False, **CATION}, marks=slow),
        pytest.param({"method": "b3lyp", "density_fitting": False}, marks=slow),
        pytest.param({"nuclei": SULPHIDE, "basis": "def2-svp"}, marks=slow),
    ],
    ids=str,
)
@pytest.mark.slow
def test_gradients_match_differences(keys, monkeypatch):
    calculation = replace(USUAL, **keys)
    step = internal_step(calculation)
    ahead, behind = (solver.solve(moved(calculation, x)) for x in (step, -step))
    slopes = np.tensordot(gradients(calculation, monkeypatch), step) / 5e-3
    assert slopes == pytest.approx((ahead.energies - behind.energies) / 1e-2, abs=1e-4)
    ground = [x.facts["ground_energy_hartree"] for x in (ahead, behind)]
    slope = np.tensordot(_OwnLevel(calculation)(calculation.nuclei.positions)[1], step) / 5e-3
    assert slope == pytest.approx((ground[0] - ground[1]) / 1e-2, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "tda"), [("cis", True), pytest.param("b3lyp", False, marks=slow)]
)
def test_gradient_matches_stock_pyscfs_with_exact_integrals(method, tda, monkeypatch):
    calculation = replace(USUAL, method=method, tda=tda)
    mf = (scf.RHF(USUAL.mol) if method == "cis" else dft.RKS(USUAL.mol, xc=method)).run()
    td = (mf.TDA() if tda else mf.TDDFT()).run(nstates=3)
    theirs = td.nuc_grad_method().kernel(state=2) - mf.nuc_grad_method().kernel()
    assert np.abs(gradients(calculation, monkeypatch)[1] - theirs).max() < 2e-4


@slow
@pytest.mark.parametrize("keys", [{}, {"method": "b3lyp", "tda": False, **CATION}], ids=str)
def test_gradients_in_a_solvent_match_differences(keys, monkeypatch):
    """The ground state's cavity follows the atoms, and that of the excitations stands still."""
    calculation = replace(USUAL, solvent=checked_solvent("water"), **keys)
    step = internal_step(calculation)
    ground = [_OwnLevel(calculation)(WATER.positions + x) for x in (step, -step, 0)]
    slope = np.tensordot(ground[2][1], step) / 5e-3
    assert slope == pytest.approx((ground[0][0] - ground[1][0]) / 1e-2, abs=1e-4)

    slopes = np.tensordot(gradients(calculation, monkeypatch), step) / 5e-3
    monkeypatch.setattr(solver, "Cavity", lambda mol, x: Cavity(mol, x, around=calculation.mol))
    ahead, behind = (solver.solve(moved(calculation, x)).energies for x in (step, -step))
    assert slopes == pytest.approx((ahead - behind) / 1e-2, abs=3e-4)
