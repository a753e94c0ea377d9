"""States from other methods and programs, and states moved to a measured energy."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import references as ref
from pyscf import gto, mcscf, scf
from pyscf.tools import cubegen
from samples import DRUDE_LORENTZ, WATER, damaged_copies, ellipsoid

from qpcm_chem import ExcitedStates, InputError, Particle, QpcmWarning, couple, run_job, scan_job
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.files import locate
from qpcm_chem.base.units import ANGSTROM, EV

DATA = Path(__file__).parents[1] / "data"
POINTS_NM = np.array([[0.5, 0.1, 0.2], [-0.2, 0.6, 0.3], [0.3, -0.4, -1.0]])
CHARGES = "C 0 0 0 0.25\nO 0 0 1.2 -0.25\nH 0 0.94 -0.59 0\nH 0 -0.94 -0.59 0\n"


@pytest.fixture(scope="module")
def mol():
    return gto.M(atom=str(locate("formaldehyde", "molecules")), basis="sto-3g", verbose=0)


@pytest.fixture(scope="module")
def densities(formaldehyde):
    return unwrap(formaldehyde).states.transitions.matrices


@pytest.fixture(scope="module")
def cubes(mol, densities, tmp_path_factory):
    """PySCF writes them, for the two bright states."""
    paths = [tmp_path_factory.mktemp("cubes") / f"s{n}.cube" for n in (2, 3)]
    for path, density in zip(paths, densities[1:3], strict=True):
        cubegen.density(mol, str(path), density, resolution=0.2, margin=4.0)
    return paths


def job_with(molecule, folder, **tables):
    ellipsoid(150, (10, 6, 6), curved=True).write(folder / "body.msh")
    return {
        "molecule": molecule,
        "particle": {"mesh": str(folder / "body.msh")},
        "material": {"drude_lorentz": {"plasma_ev": 4.78, "resonance_ev": 2.17, "damping_ev": 0.2}},
        "placement": {"gap_nm": 1.0, "tilt_deg": 30},
        "spectrum": {"points": 21},
    } | tables


def test_casscf_states_have_their_dipoles(mol):
    mc = mcscf.CASSCF(scf.RHF(mol).run(), 3, 4).fix_spin_(ss=0).state_average_([1 / 3] * 3).run()
    active = mc.mo_coeff[:, mc.ncore :][:, :3]
    matrices = [mcscf.CASCI(mol, 3, 4).fcisolver.trans_rdm1(mc.ci[0], c, 3, 4) for c in mc.ci[1:]]
    energies = (np.array(mc.e_states[1:]) - mc.e_states[0]) / EV
    states = ExcitedStates.from_densities(
        mol, energies_ev=energies, densities=active @ matrices @ active.T
    )
    expected = -np.einsum("spq,xpq->sx", matrices, active.T @ mol.intor("int1e_r") @ active)
    assert np.abs(expected).max() > 0.1  # one of them is bright
    np.testing.assert_allclose(states.dipoles_au, expected, atol=1e-9)


@pytest.mark.expects("coarse_mesh", "flat_mesh")
def test_given_densities_equal_the_states_that_they_are_from(mol, densities, formaldehyde):
    given = ExcitedStates.from_densities(
        mol, energies_ev=formaldehyde.energies_ev, densities=densities
    )
    np.testing.assert_allclose(
        given.potentials_au(POINTS_NM), formaldehyde.potentials_au(POINTS_NM)
    )
    particle = Particle(ellipsoid(100), DRUDE_LORENTZ)
    with pytest.raises(InputError, match="image_shift needs"):
        couple(given.placed(particle, gap_nm=2), particle, image_shift=True)
    with pytest.warns(QpcmWarning, match="transitions from the ground state alone"):
        couple(given.placed(particle, gap_nm=2), particle).to_qutip(states=[2], max_quanta=1)
    with pytest.raises(InputError, match="holds 16 electrons"):
        ExcitedStates.from_densities(mol, energies_ev=3, densities=scf.RHF(mol).run().make_rdm1())
    with pytest.raises(InputError, match=r"atomic basis.*\(1, 12, 12\)"):
        ExcitedStates.from_densities(mol, energies_ev=3, densities=np.eye(3))


@pytest.mark.expects("coarse_mesh")
def test_cube_gives_the_coupling_of_its_density(cubes, formaldehyde):
    own = formaldehyde.select([2, 3])
    read = ExcitedStates.from_files(cubes, energies_ev=own.energies_ev)
    assert ref.peak_error(read.dipoles_au, own.dipoles_au) < 2e-3
    particle = Particle(ellipsoid(400, (10, 6, 6), curved=True), DRUDE_LORENTZ)
    ours, theirs = (
        couple(x.placed(particle, gap_nm=0.5, tilt_deg=40), particle) for x in (read, own)
    )
    for table, name in (("couplings", "coupling_mev"), ("shifts", "shift_mev")):
        first, second = (np.sort(abs(getattr(x, table)()[name]))[-2:] for x in (ours, theirs))
        assert ref.peak_error(first, second) < 5e-3


@pytest.mark.parametrize("seed", range(3))
def test_skewed_grid_keeps_the_potential_of_its_points(write, seed):
    """Against the plain sum over two Gaussians of opposite sign."""
    random = np.random.default_rng(seed)
    steps = 0.33 * np.eye(3) + random.uniform(-0.03, 0.03, (3, 3))
    points = (np.indices((24, 25, 26)).reshape(3, -1).T - 12) @ steps
    centres = random.uniform(-0.6, 0.6, (2, 3))
    values = np.exp(-1.5 * ((points[:, None] - centres) ** 2).sum(axis=2)) @ [0.1, -0.1]
    head = [f"2 {' '.join(map(str, points[0]))}"]
    head += [f"{n} {' '.join(map(str, step))}" for n, step in zip((24, 25, 26), steps, strict=True)]
    text = "\n".join(
        ["", "", *head, "1 1.0 0 0 0.7", "1 1.0 0 0 -0.7", *(f"{x:.6E}" for x in values)]
    )
    states = ExcitedStates.from_files(write("a", text.replace("E", "D")), energies_ev=3)
    apart = np.linalg.norm(POINTS_NM[:, None] * 10 * ANGSTROM - points, axis=2)
    expected = -(values / apart).sum(axis=1) * np.linalg.det(steps)
    assert ref.peak_error(states.potentials_au(POINTS_NM)[:, 0], expected) < 1e-4


@pytest.mark.parametrize(
    ("text", "xyz"),
    [
        (CHARGES, None),
        ("4\n2 a b\n" + CHARGES, None),
        ("0.25\n-0.25\n0\n0.0\n", "a.xyz"),
        (" ESP charges:\n     1\n 1 C 0.25\n 2 O -0.25\n 3 H 0.0\n 4 H 0.0\n Sum = 0", "a.xyz"),
        ("CHELPG Charges\n-\n0 C : 0.25\n1 O : -0.25\n2 H : 0\n3 H : 0\nTotal charge: 0", "a.xyz"),
    ],
    ids=["Multiwfn", "XYZ", "bare", "Gaussian", "ORCA"],
)  # fmt: skip
def test_atomic_charges_give_coulombs_law(write, text, xyz):
    geometry = xyz and write(
        xyz, "".join(x.rpartition(" ")[0] + "\n" for x in CHARGES.splitlines())
    )
    states = ExcitedStates.from_files(write("q", text), energies_ev=4, scale=2, xyz=geometry)
    np.testing.assert_allclose(states.dipoles_au, [[0, 0, -0.6 * ANGSTROM]], atol=1e-12)
    first, second = (np.linalg.norm(10 * POINTS_NM - [0, 0, z], axis=1) for z in (0, 1.2))
    expected = 0.5 / ANGSTROM * (1 / first - 1 / second)
    np.testing.assert_allclose(states.potentials_au(POINTS_NM)[:, 0], expected)


def test_files_that_hold_no_transition_are_refused(mol, write, cubes, tmp_path):
    mf = scf.RHF(mol).run()
    cubegen.density(mol, str(tmp_path / "ground"), mf.make_rdm1(), resolution=0.4)
    cubegen.orbital(mol, str(tmp_path / "orbital"), mf.mo_coeff[:, 6], resolution=0.4)
    cases = {
        "net charge is -1": [tmp_path / "ground"],
        "an orbital": [tmp_path / "orbital"],
        "net charge is 0.2": [write("a", CHARGES.replace("-0.25", "-0.05"))],
        "no positions": [write("b", "0.1\n-0.1\n")],
        "not numbered in order": [write("f", "2 0.1\n1 -0.1\n")],
        "counts the atoms": [write("g", "1 0 0 0 0.1\n2 0 0 1 0\n3 0 1 0 -0.1\n")],
        "neither a cube": [write("c", WATER)],
        "values, but its grid": [write("d", cubes[0].read_text()[:-400])],
        "do not lie where": [cubes[0], write("e", CHARGES.replace("1.2", "1.25"))],
    }
    for message, paths in cases.items():
        with pytest.raises(InputError, match=message):
            ExcitedStates.from_files(paths, energies_ev=[3] * len(paths))


@pytest.mark.parametrize(("energies", "message"), [([3, 2], "rising"), ([3, 520], "in nm")])
def test_energies_are_checked(write, energies, message):
    with pytest.raises(InputError, match=message):
        ExcitedStates.from_files([write("a", CHARGES)] * 2, energies_ev=energies)


@pytest.mark.expects("net_charge")
def test_poor_files_are_warned_of(mol, densities, write, tmp_path):
    with pytest.warns(QpcmWarning, match="net charge of 0.02 was removed"):
        states = ExcitedStates.from_files(
            write("a", CHARGES.replace("0.25", "0.27", 1)), energies_ev=3
        )
    far = states.potentials_au([[0, 0, 1e3], [0, 0, -1e3]])
    assert far[0] == pytest.approx(-far[1], rel=1e-3)
    cubegen.density(mol, str(tmp_path / "b"), densities[2], resolution=0.15, margin=2.0)
    with pytest.warns(QpcmWarning, match="box cuts off"):
        ExcitedStates.from_files(tmp_path / "b", energies_ev=3)


@pytest.mark.expects("cube_step")
def test_damaged_files_give_states_or_an_input_error(mol, densities, write, tmp_path):
    cubegen.density(mol, str(tmp_path / "small"), densities[1], nx=8, ny=8, nz=8)
    outcomes = set()
    for whole in (CHARGES.encode(), (tmp_path / "small").read_bytes()):
        for data in damaged_copies(whole, 100, seed=0):
            try:
                states = ExcitedStates.from_files(write("a", data), energies_ev=3)
                outcomes.add(bool(np.isfinite(states.dipoles_au).all()))
            except InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_they_save_and_load(cubes, mol, densities, tmp_path):
    for whole in (
        ExcitedStates.from_files(cubes, energies_ev=[9, 10]),
        ExcitedStates.from_densities(mol, energies_ev=[9, 10], densities=densities[1:3]),
    ):
        states = whole.select([2]).shifted(bright_ev=3).moved(shift_nm=[1, 0, 0])
        states.save(tmp_path / "a.h5")
        for loaded in (ExcitedStates.load(tmp_path / "a.h5"), pickle.loads(pickle.dumps(states))):
            expected = whole.potentials_au(POINTS_NM - [1, 0, 0])[:, 1:]
            np.testing.assert_allclose(loaded.potentials_au(POINTS_NM), expected)
            assert repr(loaded) == repr(states)


@pytest.mark.parametrize(("kind", "dipole"), [("charges", 0.566918), ("densities", 0.220128)])
def test_files_of_format_version_2_open(kind, dipole):
    """The numbers are those that the files had when they were written."""
    states = ExcitedStates.load(DATA / f"states-{kind}-v2.h5")
    assert (states.symbols, states.energies_ev.tolist()) == (["C", "O", "H", "H"], [4.0])
    assert states.table()["dipole_au"][0] == pytest.approx(dipole, rel=1e-5)


@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
@pytest.mark.slow
def test_job_shows_the_dipole_and_scans_the_file(write, tmp_path, qpcm):
    entry = {"energy_ev": 3, "file": str(write("a.chg", CHARGES))}
    job = job_with({"transitions": [entry]}, tmp_path)
    result = run_job(job)
    assert "dipole 0.5669 a.u. (1.441 D)" in str(result)
    assert run_job(result.summary["job"]).summary["couplings"] == result.summary["couplings"]
    job["scan"] = {"molecule.transitions.scale": [1, 2]}
    scan_job(job, output=tmp_path / "scan")
    write("a.chg", CHARGES.replace("25", "5"))
    before, after = result.spectrum.table(), scan_job(job, output=tmp_path / "scan")
    assert ref.peak_error(after["coupled_im"][:21], before["coupled_im"]) > 1e-4


@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_bright_ev_moves_all_states_alike_and_says_so(formaldehyde, tmp_path):
    formaldehyde.save(tmp_path / "a.h5")
    keys = {"states_file": str(tmp_path / "a.h5"), "bright_ev": 7.5}
    result = run_job(job_with(keys, tmp_path))
    molecule, shift = result.summary["molecule"], 7.5 - formaldehyde.energies_ev[1]
    np.testing.assert_allclose(molecule["energies_ev"], formaldehyde.energies_ev + shift)
    assert (molecule["shift_ev"], molecule["bright_state"]) == (pytest.approx(shift), 2)
    assert f"moved by {shift:+.3f} eV, to put state 2 at 7.5 eV" in str(result)
    twice = formaldehyde.shifted(bright_ev=9).shifted(bright_ev=7.5)
    np.testing.assert_array_equal(twice.dipoles_au, formaldehyde.dipoles_au)
    assert f"moved by {shift:+.3f} eV" in repr(twice)
    with pytest.raises(InputError, match="would put state 1 at -"):
        formaldehyde.shifted(bright_ev=2)
    with pytest.raises(InputError, match="all are dark"):
        formaldehyde.select([1]).shifted(bright_ev=2)
    weak = ExcitedStates.point_dipoles(energies_ev=[3, 3.2], dipoles_au=[[0.5, 0, 0], [3, 0, 0]])
    with pytest.warns(QpcmWarning, match="state 2, now at 2.200 eV"):
        weak.shifted(bright_ev=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states_file": "a", "xyz": "b"}, "exactly one of"),
        ({"states_file": "a", "tda": False}, "has tda"),
        ({"transitions": [{"energy_ev": 2, "file": "a"}], "xyz": "b", "basis": "c"}, "has basis"),
        ({"xyz": "formaldehyde", "method": "td-b3lyp"}, "tda = false"),
    ],
)
def test_keys_of_another_source_are_refused(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_job(job_with(keys, tmp_path))
