"""Bases, core potentials, density fitting and the names of functionals.

Reference energies are from stock PySCF 2.15 with exact integrals, given the core potential or
libxc's own name by hand.
"""

import numpy as np
import pytest
from pyscf import df, dft, gto, scf, tdscf
from pyscf.dft import libxc
from samples import AWKWARD, WATER, ellipsoid, molecule

from qpcm_chem import ExcitedStates, InputError, QpcmWarning, excited_states
from qpcm_chem.base.units import MEV
from qpcm_chem.electronic import solver
from qpcm_chem.electronic.basis import core_potential, lacks_core
from qpcm_chem.electronic.functionals import find_functional

HYDROGEN_IODIDE = "2\n\nH 0 0 0\nI 0 0 1.609\n"


def fitted_and_exact(path, **keys):
    return (
        excited_states(path, states=6, density_fitting=flag, cache=False, **keys)
        for flag in (True, False)
    )


@pytest.mark.parametrize(
    ("molecule", "basis", "first_ev"),
    [
        (AWKWARD / "ZnH2.xyz", "lanl2dz", 6.632),
        (AWKWARD / "ZnMe2.xyz", "lanl2dz", None),
        (AWKWARD / "c2h4.xyz", "lanl2dz", None),
        (AWKWARD / "HBr.xyz", "cc-pvdz", None),
        (AWKWARD / "CH3Br.xyz", "6-31g*", 7.349),
        (HYDROGEN_IODIDE, "3-21g", None),
        ("formaldehyde", "sbkjc", None),
    ],
    ids=lambda value: getattr(value, "stem", None),
)
@pytest.mark.slow
@pytest.mark.expects("degenerate_state")
def test_density_fitting_holds_beyond_the_first_row(write, molecule, basis, first_ev):
    path = write("hi.xyz", molecule) if molecule == HYDROGEN_IODIDE else molecule
    fitted, exact = fitted_and_exact(path, basis=basis)
    np.testing.assert_allclose(fitted.energies_ev, exact.energies_ev, atol=3e-3, rtol=0)
    assert first_ev is None or exact.energies_ev[0] == pytest.approx(first_ev, abs=1e-3)


@pytest.mark.parametrize("ion", [{}, {"charge": 1, "spin": 1}], ids=["closed", "open"])
@pytest.mark.parametrize(("whole_up_to", "factor"), [(100, 1.5), (0, 3)], ids=["whole", "by bonds"])
@pytest.mark.slow
@pytest.mark.expects("degenerate_state")
def test_run_measures_a_poor_fit(monkeypatch, ion, whole_up_to, factor):
    """The estimate leaves out how the orbitals relax."""
    monkeypatch.setattr("qpcm_chem.electronic.fitting_error._WHOLE_UP_TO", whole_up_to)
    monkeypatch.setattr(solver, "usual_fitting_basis", df.make_auxbasis)
    monkeypatch.setattr(solver, "FITTING_TOLERANCE_MEV", np.inf)
    fitted, exact = (molecule(AWKWARD / "CH3Br.xyz", "6-31g*", 6, x, **ion) for x in (True, False))
    error = np.abs(fitted.energies - exact.energies).max() / MEV
    assert error > 10
    assert 1 / factor < fitted.states.facts["fitting_error_mev"] / error < factor


@pytest.mark.parametrize("spoiled", [["usual"], ["usual", "large"]])
def test_poor_fit_is_repaired(monkeypatch, spoiled):
    for name in spoiled:
        monkeypatch.setattr(solver, f"{name}_fitting_basis", df.make_auxbasis)
    states = excited_states(AWKWARD / "ZnH2.xyz", basis="lanl2dz", states=6, cache=False)
    assert states.energies_ev[0] == pytest.approx(6.632, abs=1e-3)


@pytest.mark.slow
def test_valence_basis_gets_the_potential_of_its_family(write):
    iodide = excited_states(write("hi.xyz", HYDROGEN_IODIDE), basis="def2-mtzvp", states=2)
    assert iodide.energies_ev[0] == pytest.approx(5.936, abs=3e-3)
    assert iodide.ground_energy_hartree == pytest.approx(-297.1467, abs=1e-3)
    zinc = excited_states(write("zn.xyz", "1\n\nZn 0 0 0\n"), basis="aug-cc-pvtz-pp", states=3)
    assert zinc.energies_ev[0] == pytest.approx(5.136, abs=3e-3)


@pytest.mark.parametrize(
    ("basis", "element", "core"),
    [
        ("unc-def2-tzvp", "Te", 28),
        ("cc-pwcvtz-pp", "Cu", 10),
        ("ccecp-cc-pvdz", "Li", 2),
        ("ccecp-aug-cc-pvqz", "F", 2),
        ("bfd-vtz", "C", 2),
        ("def2-mtzvp", "Br", None),
        ("sto-3g", "Li", None),
    ],
)
def test_electrons_in_the_core_potential(basis, element, core):
    potential = core_potential(basis, element)
    assert (potential and potential[0]) == core


@pytest.mark.parametrize(
    ("basis", "element"),
    [("pob-tzvp-rev2", "I"), ("ma-def2-svp", "Yb"), ("cc-pvdz-pp-nr", "Cu"), ("gth-tzv2p", "Li")],
)
def test_valence_basis_with_no_known_potential_is_refused(basis, element):
    with pytest.raises(InputError, match=f"only the valence of {element}"):
        core_potential(basis, element)


def test_valence_is_told_from_the_functions_alone():
    for basis, element in (("ccecp-cc-pv6z", "F"), ("def2-qzvpp", "I"), ("lanl2dz", "Na")):
        assert lacks_core(element, gto.basis.load(basis, element))
    with pytest.warns(QpcmWarning, match="relativistic"):
        assert core_potential("cc-pvtz-dk", "Au") is None


@pytest.mark.parametrize(
    ("name", "expected_ev"),
    [
        ("PBE0-13", [3.958, 9.229, 9.724]),
        ("wB97X-D", [3.925, 9.198, 9.631]),
        ("b97-d3bj", [3.995, 8.516, 9.131]),
        ("LC-ωPBE", [3.848, 9.252, 10.035]),
        ("M11", [3.581, 8.862, 9.928]),
    ],
)
@pytest.mark.slow
def test_functional_under_a_chemists_name(name, expected_ev):
    states = excited_states("formaldehyde", basis="6-31g", method=name, states=3)
    np.testing.assert_allclose(states.energies_ev, expected_ev, atol=3e-3, rtol=0)


@pytest.mark.parametrize(
    ("name", "in_libxc", "vv10"),
    [
        ("B3LYP-D3(BJ)", "HYB_GGA_XC_B3LYP", True),
        ("M06-2X-D3", "HYB_MGGA_X_M06_2X,MGGA_C_M06_2X", True),
        ("wB97X-D3", "HYB_GGA_XC_WB97X_D3", True),
        ("wB97X-D3BJ", "HYB_GGA_XC_WB97X_V", False),
        ("wB97M-V", "HYB_MGGA_XC_WB97M_V", True),
        ("B97-3c", "GGA_XC_B97_3C", True),
        ("cf22d", "HYB_MGGA_X_CF22D,MGGA_C_CF22D", True),
        ("0.2*HF + 0.8*B88, LYP", "0.2*HF + 0.8*GGA_X_B88, GGA_C_LYP", True),
    ],
)
def test_name_leads_to_its_own_functional(name, in_libxc, vv10):
    found = find_functional(name, "def2-mtzvp")
    assert (libxc.parse_xc(found.xc), found.vv10) == (libxc.parse_xc(in_libxc), vv10)


def test_functional_that_pyscf_ties_to_a_dispersion_library_runs_without_it(write):
    with pytest.warns(QpcmWarning, match="defined with the basis def2-mTZVP"):
        states = excited_states(write("w.xyz", WATER), basis="sto-3g", method="b97-3c", states=1)
    assert len(states) == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((x, "double hybrid") for x in ("pbe0-2", "wB97X-2", "B2PLYP-D3", "revDSD-PBEP86")),
        *((x, 'correlation".$') for x in ("b3lyp-35", "b3lyp+35", "b3lyp-35,", "wb97x-q")),
        ("b3lpy", 'Did you mean "b3lyp"'),
        ("wb97x-d4", "different programs"),
        ("camy-b3lyp", "Yukawa"),
    ],
)
def test_functional_is_refused_by_cause(name, message):
    with pytest.raises(InputError, match=message):
        excited_states("formaldehyde", method=name)


def test_ghost_atoms_are_no_nuclei():
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6; ghost-H 0 0 -6", basis="6-31g", verbose=0)
    td = tdscf.TDA(scf.RHF(mol).run()).run(nstates=2)
    states = ExcitedStates.from_pyscf(td)
    np.testing.assert_allclose(states.dipoles_au, -td.transition_dipole(), atol=1e-8)
    placed = states.placed(ellipsoid(400, curved=True), gap_nm=1, direction=[0, 0, 1])
    assert placed.symbols == ["Li", "H"]
    assert placed.positions_nm[0, 2] == pytest.approx(6, abs=1e-3)


@pytest.mark.expects("scf_unchecked")
def test_direct_tda_is_taken_from_a_converged_scf():
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)
    td = tdscf.dTDA(dft.RKS(mol, xc="pbe").run()).run(nstates=2)
    states = ExcitedStates.from_pyscf(td)
    np.testing.assert_allclose(states.oscillator_strengths, td.oscillator_strength(), atol=1e-8)
    assert repr(states).startswith("dTDA/")


def test_own_pyscf_object_without_its_core_potential_is_refused():
    mol = gto.M(atom="Na 0 0 0; H 0 0 1.9", basis="lanl2dz", verbose=0)
    with pytest.raises(InputError, match="only the valence of Na"):
        ExcitedStates.from_pyscf(tdscf.TDA(scf.RHF(mol).run()).run(nstates=1))


def test_states_cached_by_an_earlier_release_are_not_served(write, tmp_path, monkeypatch):
    monkeypatch.setenv("QPCM_CACHE_DIR", str(tmp_path / "cache"))
    path = write("w.xyz", WATER)
    with monkeypatch.context() as earlier:
        earlier.setattr("qpcm_chem.molecule.computing.__version__", "0.1.0")
        excited_states(path, basis="sto-3g", states=1)
    excited_states(path, basis="sto-3g", states=1)
    assert len(list((tmp_path / "cache").glob("states-*"))) == 2
