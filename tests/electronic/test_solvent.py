"""States in a solvent, against stock PySCF and Onsager's cavity."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, gto, scf
from references import peak_error
from samples import GOLD, WATER, ellipsoid

from qpcm_chem import (
    ExcitedStates,
    InputError,
    Material,
    Particle,
    QpcmWarning,
    couple,
    excited_states,
    run_job,
)
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV
from qpcm_chem.electronic import cavity
from qpcm_chem.electronic.solvents import checked_solvent

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def dissolved():
    return excited_states("formaldehyde", basis="sto-3g", states=4, solvent="Ethanol")


def stock(path, solvent, basis, method, *, tda, spin):
    mol = gto.M(atom=str(path), basis=basis, charge=spin, spin=spin, verbose=0)
    mf = (scf.HF(mol) if method == "cis" else dft.KS(mol, xc=method)).PCM()
    mf.with_solvent.set(method="IEF-PCM", solvent=solvent)
    mf.run()
    td = mf.TDA() if tda else mf.TDHF() if method == "cis" else mf.TDDFT()
    return mf.e_tot, td.run(nstates=5).e[:3] / EV


@pytest.mark.parametrize(
    ("solvent", "method", "tda", "spin"),
    [
        ("water", "cis", True, 0),
        pytest.param("toluene", "cam-b3lyp", False, 0, marks=slow),
        pytest.param("ethanol", "cis", False, 1, marks=slow),
    ],
)
def test_states_match_stock_pyscf(write, solvent, method, tda, spin):
    path = write("water.xyz", WATER)
    ground, energies = stock(path, solvent, "6-31g", method, tda=tda, spin=spin)
    keys = {"basis": "6-31g", "method": method, "tda": tda, "charge": spin, "spin": spin}
    for fitted, error in ((False, 1e-4), (True, 3e-3)):
        ours = excited_states(path, states=3, solvent=solvent, density_fitting=fitted, **keys)
        assert np.abs(ours.energies_ev - energies).max() < error
        assert ours.ground_energy_hartree == pytest.approx(ground, abs=error / 10)


def test_a_large_spherical_cavity_has_onsagers_factor(write, monkeypatch):
    monkeypatch.setattr(cavity, "RADIUS_SCALE", 8)
    path, keys = write("he.xyz", "1\n\nHe 0 0 0\n"), {"basis": "cc-pvdz", "cache": False}
    free, inside = (excited_states(path, states=4, solvent=x, **keys) for x in (None, "water"))
    factor, points = 3 * 1.7764 / (2 * 1.7764 + 1), np.array([[2.0, 0.5, 1], [0, -4, 3]])
    assert peak_error(inside.dipoles_au, factor * free.dipoles_au) < 2e-3
    assert peak_error(inside.potentials_au(points), factor * free.potentials_au(points)) < 2e-3


def test_the_cavitys_factor_reaches_every_coupling_and_survives_copies(dissolved, tmp_path):
    free = excited_states("formaldehyde", basis="sto-3g", states=4)
    bright = int(free.oscillator_strengths.argmax())
    factor = np.linalg.norm(dissolved.dipoles_au[bright]) / np.linalg.norm(free.dipoles_au[bright])
    assert 1.05 < factor < 1.4
    below = Particle.bare_substrate(Material.constant(9), gap_nm=8, medium_epsilon=1.853)
    ours, theirs = (
        couple(x, below).self_energy_mev([2.0])[0, bright, bright] for x in (dissolved, free)
    )
    assert ours / theirs == pytest.approx(factor**2, rel=0.01)
    dissolved.save(tmp_path / "states.h5")
    points = np.random.default_rng(0).normal([8, 0, 0], 2, (900, 3))
    exact = unwrap(dissolved).states.transitions.exact(points / 0.0529177210903)
    for copy in (ExcitedStates.load(tmp_path / "states.h5"), pickle.loads(pickle.dumps(dissolved))):
        assert peak_error(copy.potentials_au(points), exact) < 1e-5
    assert np.allclose(dissolved.select([bright + 1]).dipoles_au, dissolved.dipoles_au[bright])


def test_states_of_format_3_open_with_their_solvent(dissolved):
    stored = ExcitedStates.load(Path(__file__).parents[1] / "data" / "states-solvent-v3.h5")
    assert peak_error(stored.oscillator_strengths, dissolved.oscillator_strengths) < 1e-3


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_a_jobs_medium_follows_its_solvent(dissolved, tmp_path):
    dissolved.save(tmp_path / "states.h5")
    job = {"substrate": {"material": {"epsilon": 4}}, "placement": {"gap_nm": 2}}
    computed = {"xyz": "formaldehyde", "basis": "sto-3g", "states": 4, "solvent": "ethanol"}
    for molecule in (computed, {"states_file": str(tmp_path / "states.h5")}):
        result = run_job(job | {"molecule": molecule})
        assert result.spectrum.medium_epsilon == pytest.approx(1.3611**2, abs=1e-4)
        assert "in ethanol" in result.summary["molecule"]["level"]
    with pytest.warns(QpcmWarning, match="in a solvent of ε = 1.8526"):
        run_job(job | {"molecule": computed, "particle": {"medium_epsilon": 1}})


def test_names_and_refusals(dissolved):
    assert checked_solvent("DMSO") == checked_solvent("Dimethyl sulfoxide")
    particle = Particle(ellipsoid(60), GOLD)
    placed = dissolved.placed(particle, gap_nm=2)
    for work, cause in (
        (lambda: excited_states("formaldehyde", solvent="etanol"), "Did you mean ethanol"),
        (lambda: excited_states("formaldehyde", solvent=1.8), "must be a name"),
        (lambda: couple(placed, particle, image_shift=True), "cannot go with a solvent"),
    ):
        with pytest.raises(InputError, match=cause):
            work()
