"""Excited states, against PySCF's own solvers and integrals."""

import copy

import numpy as np
import pytest
import references as ref
from pyscf import dft, gto, scf, tdscf
from samples import WATER

from qpcm_chem import CalculationError, ExcitedStates, InputError, QpcmWarning, excited_states
from qpcm_chem.base.units import EV
from qpcm_chem.electronic import davidson, ground_state, response_matrix, xc_grid
from qpcm_chem.electronic.internals import reference_of

POINTS_NM = np.array([[0.5, 0.1, 0.2], [-0.2, 0.6, 0.3], [0.3, -0.4, -1.0]])


@pytest.fixture
def water(write):
    return write("water.xyz", WATER)


def reference(path, method="cis", fitted=False, frozen=None, solver=tdscf.TDA, **keys):
    mol = gto.M(atom=str(path), verbose=0, **({"basis": "6-31g*"} | keys))
    mf = scf.HF(mol) if method == "cis" else dft.KS(mol, xc=method)
    mf = mf.density_fit(auxbasis="cc-pvdz-jkfit") if fitted else mf
    return solver(mf.run(conv_tol=1e-11, conv_tol_grad=3e-7)).run(
        nstates=5, frozen=frozen, conv_tol=1e-6
    )


def assert_same(ours, td, mev):
    theirs = ExcitedStates.from_pyscf(td).select(range(1, len(ours) + 1))
    np.testing.assert_allclose(ours.energies_ev, td.e[: len(ours)] / EV, atol=mev / 1000, rtol=0)
    np.testing.assert_allclose(
        ours.oscillator_strengths, td.oscillator_strength()[: len(ours)], atol=2e-4
    )
    assert (
        ref.peak_error(abs(ours.potentials_au(POINTS_NM)), abs(theirs.potentials_au(POINTS_NM)))
        < 2e-3
    )


@pytest.mark.parametrize("ion", [{}, {"charge": 1, "spin": 1}], ids=["closed", "open"])
@pytest.mark.parametrize("fitted", [False, True], ids=["exact", "fitted"])
def test_cis_equals_pyscf(water, fitted, ion, monkeypatch):
    monkeypatch.setattr(davidson, "WHOLE_UP_TO", 0)
    ours = excited_states(water, states=3, density_fitting=fitted, cache=False, **ion)
    assert_same(ours, reference(water, fitted=fitted, **ion), 0.01)
    assert ours.spin_square == pytest.approx(0.756 if ion else 0, abs=0.005)


@pytest.mark.parametrize(
    ("method", "ion"),
    [
        ("lda", {}),
        ("cam-b3lyp", {}),
        ("tpss", {}),
        ("hse06", {}),
        ("pbe0", {"charge": 1, "spin": 1}),
    ],
)
@pytest.mark.slow
@pytest.mark.expects("partial_functional")
def test_functionals_equal_pyscf(water, method, ion):
    ours = excited_states(water, basis="6-31g", method=method, states=2, **ion)
    assert_same(ours, reference(water, method, fitted=True, basis="6-31g", **ion), 1)


@pytest.mark.parametrize(
    ("method", "fitted", "ion"),
    [
        ("cis", False, {}),
        ("cis", False, {"charge": 1, "spin": 1}),
        ("cis", True, {"charge": 1, "spin": 1}),
        ("cam-b3lyp", True, {}),
        ("svwn", False, {}),
    ],
)
@pytest.mark.slow
def test_full_response_equals_pyscf(water, method, fitted, ion, monkeypatch):
    """The reference diagonalises PySCF's own A and B, from exact integrals."""
    monkeypatch.setattr(davidson, "WHOLE_UP_TO", 0)
    keys = {"basis": "6-31g", "method": method, "states": 1, "density_fitting": fitted}
    ours = excited_states(water, tda=False, cache=False, **keys, **ion)
    mol = gto.M(atom=str(water), basis="6-31g", verbose=0, **ion)
    mf = (scf.HF(mol) if method == "cis" else dft.KS(mol, xc=method)).run(conv_tol=1e-11)
    a, b = (whole_matrix(x, bool(ion)) for x in tdscf.TDA(mf).get_ab())
    values, vectors = np.linalg.eig(np.block([[a, b], [-b, -a]]))
    lowest = np.where(values.real > 0, values.real, np.inf).argmin()
    x, y = vectors[:, lowest].real.reshape(2, -1)
    spins = zip(np.reshape(mf.mo_coeff, (-1, 13, 13)), mol.nelec, strict=False)
    moments = np.hstack(
        [(c[:, :n].T @ mol.intor("int1e_r") @ c[:, n:]).reshape(3, -1) for c, n in spins]
    )
    dipole = np.linalg.norm(moments @ (x + y)) * np.sqrt((2 - bool(ion)) / (x @ x - y @ y))
    assert ours.energies_ev[0] == pytest.approx(
        values[lowest].real / EV, abs=1e-3 if fitted else 1e-5
    )
    assert ours.table()["dipole_au"][0] == pytest.approx(dipole, rel=1e-3)


def whole_matrix(blocks, open_shell):
    def flat(x):
        return x.reshape(x.shape[0] * x.shape[1], -1)

    if not open_shell:
        return flat(blocks)
    first, mixed, second = map(flat, blocks)
    return np.block([[first, mixed], [mixed.T, second]])


@pytest.mark.parametrize(
    ("method", "keys"), [("m06-2x", {"tda": False}), ("pbe0", {"charge": 1, "spin": 1})]
)
@pytest.mark.slow
def test_rough_grid_and_single_precision_leave_no_trace(water, method, keys, monkeypatch):
    options = {"method": method, "states": 3, "cache": False} | keys
    expected = excited_states(water, **options)
    monkeypatch.setattr(ground_state, "_LARGE", 0)
    monkeypatch.setattr(davidson, "WHOLE_UP_TO", 0)
    monkeypatch.setattr(xc_grid, "STORED_SHARE", 0.15 * ("tda" in keys))
    ours = excited_states(water, **options)
    np.testing.assert_allclose(ours.energies_ev, expected.energies_ev, atol=3e-4, rtol=0)
    np.testing.assert_allclose(ours.dipoles_au, expected.dipoles_au, atol=1e-3)


@pytest.mark.parametrize(("fitted", "tda"), [(False, True), (True, True), (False, False)])
def test_routes_for_little_memory_give_the_same_states(water, fitted, tda, monkeypatch):
    options = {"states": 3, "density_fitting": fitted, "frozen_core": True, "cache": False}
    options["tda"] = tda
    stored = excited_states(water, **options)
    monkeypatch.setattr(response_matrix, "STORED_SHARE", 0)
    np.testing.assert_allclose(
        excited_states(water, **options).dipoles_au, stored.dipoles_au, atol=1e-6
    )


def test_cartesian_functions_and_frozen_core(water):
    ours = excited_states(water, states=3, cartesian=True, frozen_core=True, density_fitting=False)
    assert_same(ours, reference(water, cart=True, frozen=1), 0.01)


def test_def2_basis_brings_its_core_potential(write):
    path = write("hi.xyz", "2\n\nH 0 0 0\nI 0 0 1.61\n")
    ours = excited_states(path, basis="def2-svp", states=2, density_fitting=False)
    td = reference(path, basis="def2-svp", ecp={"I": "def2-svp"})
    np.testing.assert_allclose(ours.energies_ev, td.e[:2] / EV, atol=1e-4)


@pytest.mark.slow
def test_quinolone():
    """Reference: stock PySCF 2.15, RHF and TDA with exact integrals."""
    states = excited_states("n-methyl-6-quinolone")
    expected = [3.0052, 4.5914, 5.2903, 5.8394, 6.2636, 6.7595, 7.3127, 7.5243, 7.6483, 8.1102]
    np.testing.assert_allclose(states.energies_ev, expected, atol=2e-3, rtol=0)
    np.testing.assert_allclose(states.table()["dipole_au"][:2], [1.691, 0.503], atol=1e-3)


def test_root_that_pyscfs_guess_misses_is_found():
    assert excited_states("formaldehyde", basis="sto-3g", states=2).energies_ev[1] == pytest.approx(
        9.54, abs=0.005
    )


@pytest.mark.parametrize("seed", range(5))
def test_search_finds_a_low_root_that_the_diagonal_hides(seed):
    random = np.random.default_rng(seed)
    diagonal = np.linspace(0.2, 3, 600)
    matrix = np.diag(diagonal)
    hidden = random.choice(np.arange(60, 120), 8, replace=False)  # a symmetry block of its own
    matrix[np.ix_(hidden, hidden)] -= 0.07 * (1 - np.eye(8))
    values, _ = davidson.lowest_roots(
        response_matrix.ResponseMatrix(lambda x: x @ matrix[None], diagonal), 3
    )
    np.testing.assert_allclose(values[:3], np.linalg.eigvalsh(matrix)[:3], atol=1e-7)


def test_root_that_a_rough_search_misplaces_is_found():
    exact = np.linspace(0.3, 3, 600)
    rough = exact + 0.012 * (np.arange(600) == 0)
    matrix = response_matrix.ResponseMatrix(
        lambda x: x[None] * exact, rough, lambda x: x[None] * rough
    )
    assert davidson.lowest_roots(matrix, 1)[0][0] == pytest.approx(0.3, abs=1e-6)


def test_phases_repeat_whatever_the_route(write):
    path = write("n2.xyz", "2\n\nN 0 0 0\nN 0.4 0.6 0.83\n")
    first, second = (
        excited_states(path, states=8, basis="6-31g", density_fitting=flag)
        for flag in (True, False)
    )
    assert ref.peak_error(first.potentials_au(POINTS_NM), second.potentials_au(POINTS_NM)) < 0.01


def test_cutting_a_degenerate_level_is_warned_of(write):
    with pytest.warns(QpcmWarning, match="degenerate"):
        excited_states(write("co.xyz", "2\n\nC 0 0 0\nO 0 0 1.128\n"), basis="sto-3g", states=1)


@pytest.mark.parametrize(("tda", "basis"), [(True, "sto-3g"), (False, "sto-3g"), (False, "6-31g*")])
def test_unstable_reference_is_refused(write, tda, basis):
    path = write("o2.xyz", "2\n\nO 0 0 0\nO 0 0 1.21\n")
    with pytest.raises(CalculationError, match="unstable"):
        excited_states(path, basis=basis, states=2, tda=tda)


def test_scf_is_retried_and_then_refused(water, monkeypatch):
    expected = excited_states(water, states=1).energies_ev
    monkeypatch.setattr(ground_state, "MAX_CYCLES", 4)
    np.testing.assert_allclose(
        excited_states(water, states=1, cache=False).energies_ev, expected, atol=1e-3
    )
    monkeypatch.setattr(ground_state, "MAX_CYCLES", 1)
    monkeypatch.setattr(ground_state, "_TIGHT_GRADIENT", 1e-14)
    with pytest.raises(CalculationError, match="did not converge"):
        excited_states(water, states=1, cache=False)


def test_unconverged_roots_are_refused(water, monkeypatch):
    monkeypatch.setattr(davidson, "WHOLE_UP_TO", 0)
    monkeypatch.setattr(davidson, "MAX_STEPS", 0)
    with pytest.raises(CalculationError, match="did not converge"):
        excited_states(water, states=1, cache=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"charge": 1}, "9 electrons"),
        ({"charge": 10}, "no electrons"),
        ({"basis": "6-31z"}, "no basis"),
        ({"basis": "O S\n __import__('os') 1"}, "must be a name"),
        ({"basis": "sto-3g", "states": 11}, "10 single excitations"),
        ({"states": 2.5}, "whole number"),
    ],
)
def test_impossible_settings_are_refused(water, keys, message):
    with pytest.raises(InputError, match=message):
        excited_states(water, **keys)


@pytest.mark.parametrize("solver", [tdscf.TDA, tdscf.TDDFT])
@pytest.mark.parametrize("ion", [{}, {"charge": 1, "spin": 1}], ids=["closed", "open"])
def test_own_pyscf_object_is_read_rightly_and_left_unchanged(water, solver, ion):
    td = reference(water, solver=solver, frozen=1, basis="6-31g", **ion)
    expected = -td.transition_dipole()
    if solver is tdscf.TDA:
        td.get_nto(state=1)  # rescales the amplitudes in place
    before = copy.deepcopy(td.xy)
    np.testing.assert_allclose(ExcitedStates.from_pyscf(td).dipoles_au, expected, atol=1e-8)
    np.testing.assert_equal(td.xy, before)


def test_unfit_pyscf_objects_are_refused(water):
    td = reference(water, basis="sto-3g")
    mf = reference_of(td)
    with pytest.raises(InputError, match="no states yet"):
        ExcitedStates.from_pyscf(tdscf.TDA(mf))
    with pytest.raises(InputError, match="Triplets"):
        ExcitedStates.from_pyscf(tdscf.TDA(mf).run(singlet=False))
    with pytest.raises(InputError, match="TDA or TDDFT"):
        ExcitedStates.from_pyscf(mf)
    td.converged[1] = False
    with pytest.raises(CalculationError, match="States 2"):
        ExcitedStates.from_pyscf(td)
    mf.converged = False
    with pytest.raises(CalculationError, match="SCF"):
        ExcitedStates.from_pyscf(td)
