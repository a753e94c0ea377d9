"""Fits and goals as jobs: against Mie theory, and their files and refusals."""

import json
import tomllib
from pathlib import Path

import mie
import numpy as np
import pytest
import tomlkit
from cuvettes import DIAMETER, SHELL, coated_spheres
from distributed import LocalCluster
from scipy.optimize import minimize_scalar
from scipy.special import spherical_jn, spherical_yn
from test_machines import LOOPBACK

import qpcm_chem as qc
from qpcm_chem.studies import points
from qpcm_chem.workflow.check import check_job
from qpcm_chem.workflow.job import load_job
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.varied import read_problem

EXAMPLES = Path(__file__).parents[2] / "examples"
# A dye over a mirror needs no mesh. Its decay is greatest at the surface plasmon, ω_p/√2.
MIRROR = {
    "molecule": {"dipoles": [{"energy_ev": 2.5, "dipole_au": [0, 0, 0.3]}], "linewidth_ev": 0.05},
    "substrate": {"material": {"drude_lorentz": {"plasma_ev": 4.0, "damping_ev": 0.3}}},
    "placement": {"position_nm": [0, 0, 3]},
    "model": {"coupling": "full"},
    "spectrum": {"start_ev": 2.0, "stop_ev": 3.5, "points": 60},
    "vary": {"molecule.dipoles.energy_ev": [2.2, 3.3]},
    "goal": {"maximize": "shifts.1.decay_mev"},
}
ROD = {
    "particle": {"shape": "rod", "size_nm": [60, 20]},
    "material": {"name": "au"},
    "goal": {"maximize": "particle.peak_nm"},
}


def assert_at_the_surface_plasmon(optimum):
    energies = np.linspace(2.2, 3.3, 5000)
    exact = energies[
        qc.Material.drude_lorentz(plasma_ev=4, damping_ev=0.3).f(energies).imag.argmax()
    ]
    assert optimum["values"]["molecule.dipoles.energy_ev"] == pytest.approx(exact, abs=0.003)


def test_search_writes_its_files_and_resumes(write, qpcm, tmp_path, monkeypatch):
    done = qpcm("optimize", write("job.toml", tomlkit.dumps(MIRROR)), "-o", "out")
    optimum = json.loads((tmp_path / "out/optimum.json").read_text())
    assert_at_the_surface_plasmon(optimum)
    assert "Greatest shifts.1.decay_mev" in done.stdout and optimum["undetermined"] == []
    assert "Gaussian-process" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    best = qc.run_job(tmp_path / "out/best/job.toml")
    assert best.summary["shifts"][0]["decay_mev"] == pytest.approx(optimum["best"], rel=1e-9)
    assert not {"vary", "goal"} & set(best.summary["job"])
    monkeypatch.setattr(points, "_point", lambda *_: pytest.fail("a kept solve was repeated"))
    assert qc.optimize_job(tmp_path / "out/job.toml", output="out").values == optimum["values"]


@pytest.mark.slow
def test_search_on_dask_and_its_figures_again(qpcm, tmp_path):
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster:
        optimum = qc.optimize_job(MIRROR, output="out", scheduler=cluster.scheduler_address)
    assert_at_the_surface_plasmon(optimum.summary)
    qpcm("plot", "out", "--format", "svg")
    assert "Transition energy (eV)" in (tmp_path / "out/optimum.svg").read_text(encoding="utf-8")
    assert "maximise shifts.1.decay_mev" in check_job(MIRROR, tmp_path)


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (MIRROR | {"vary": {}}, "1 to 5 keys"),
        (MIRROR | {"vary": None, "goal": None}, r"\[vary\] is missing"),
        (MIRROR | {"vary": {"particle.diameter_nm": [1, 2]}}, "mean 'particle.size_nm'"),
        (MIRROR | {"vary": {"placement.gap": [1, 2]}}, "unknown key.*gap_nm"),
        (MIRROR | {"vary": {"molecule.linewidth_ev": [0.1, 0.2, 0.3]}}, "two bounds"),
        (MIRROR | {"vary": {"molecule.linewidth_ev": [0.1, 0.1]}}, "equal bounds"),
        (MIRROR | {"vary": {"molecule.linewidth_ev": [-0.1, 0.3]}}, "at the bound.*-0.1"),
        (MIRROR | {"vary": {"molecule.main_state": [1, 3]}}, "Only a real number"),
        (MIRROR | {"vary": {"spectrum.start_ev": [1, 2]}}, "no part of the sample"),
        (MIRROR | {"goal": None}, r"missing, and so is a \[measurement"),
        (MIRROR | {"goal": {}}, "exactly one of maximize"),
        (MIRROR | {"goal": {"maximize": "brightness"}}, "mean 'emission.brightness'"),
        (MIRROR | {"goal": {"maximize": "emission.brightness"}}, r"needs the table \[emission"),
        (MIRROR | {"goal": {"maximize": "shifts.1.decay"}}, "no number.*shifts.1.decay_mev"),
        (MIRROR | {"goal": {"maximize": "shifts.0.decay_mev"}}, "count from 1"),
        (ROD | {"vary": {"particle.size_nm.1": [0, 80]}}, "bound 0.*positive"),
        (ROD | {"vary": {"distribution.relative_spread": [1, 25]}}, "bound 25.*a share"),
        (ROD | {"vary": {"particle.size_nm": [30, 80]}}, "size_nm of a rod"),
        (ROD | {"vary": {"particle.size_nm.1": [5, 15]}}, "size_nm of a rod"),
    ],
)
def test_bad_search_is_refused_by_cause_and_writes_no_result(job, cause, tmp_path):
    with pytest.raises(qc.InputError, match=cause):
        qc.optimize_job(job, output=tmp_path)
    assert not (tmp_path / "optimum.json").exists()


@pytest.mark.slow
def test_coated_spheres_come_back_from_mies_absorbance(tmp_path):
    job, truth = coated_spheres(0, tmp_path)
    optimum = qc.optimize_job(job)
    found = optimum.summary
    for key, error in ((DIAMETER, 0.02), (SHELL, 0.1), ("particles_per_ml", 0.05)):
        low, high = (found["intervals"] | found["derived_intervals"])[key]
        assert (found["values"] | found)[key] == pytest.approx(truth[key], rel=error)
        assert 0.7 * truth[key] < low < truth[key] < high < 1.3 * truth[key]
    gold = truth["particles_per_ml"] * np.pi / 6 * (1e-7 * truth[DIAMETER]) ** 3
    assert found["volume_fraction"] == pytest.approx(gold, rel=0.01)
    assert np.std(optimum.tables["fitted"]["residual"]) == pytest.approx(0.8 * 0.002, rel=0.15)


@pytest.mark.slow
def test_fit_of_large_particles_with_no_retardation_is_refused(tmp_path):
    job = coated_spheres(0, tmp_path)[0] | {
        "model": {},
        "shell": None,
        "vary": {DIAMETER: [60, 120]},
    }
    with pytest.raises(qc.InputError, match="Set retardation = true"):
        qc.optimize_job(job | {"material": {"name": "au"}})


@pytest.mark.slow
def test_best_gap_by_a_gold_sphere_is_mies():
    diameter, emitted, laser, free_yield = 80, 1.907, 1.946, 0.5
    gold = qc.Material.named("Au/Johnson")

    def brightness(gap):
        r = diameter / 2 + gap
        sigma, radiated = mie.close_dipole_rates(
            gold.epsilon([emitted])[0], diameter, r, emitted, True
        )
        n, a, _ = mie.coefficients(gold.epsilon([laser]), diameter, np.array([laser]), 20)
        # By reciprocity, the mean excitation over all directions is the radiative rate there.
        y = mie.wavenumber(laser) * r
        j, h = spherical_jn(n, y), spherical_jn(n, y) + 1j * spherical_yn(n, y)
        excitation = np.sum(1.5 * n * (n + 1) * (2 * n + 1) * np.abs((j - a * h) / y) ** 2)
        return excitation * radiated / (free_yield * sigma.imag + 1)

    exact = minimize_scalar(lambda x: -brightness(x), bounds=(1, 30))
    job = {
        "molecule": {
            "dipoles": [{"energy_ev": emitted, "dipole_au": [1, 0, 0]}],
            "linewidth_ev": 0.05,
        },
        "particle": {"shape": "sphere", "size_nm": diameter, "medium_epsilon": mie.WATER},
        "material": {"name": "Au/Johnson"},
        "placement": {"gap_nm": 2},
        "model": {"retardation": True},
        "emission": {"excitation_ev": laser, "quantum_yield": free_yield},
        "spectrum": {"start_nm": 600, "stop_nm": 700, "points": 30},
        "vary": {"placement.gap_nm": [1, 30]},
        "goal": {"maximize": "emission.brightness"},
    }
    optimum = qc.optimize_job(job)
    assert optimum.values["placement.gap_nm"] == pytest.approx(exact.x, rel=0.02)
    assert optimum.summary["best"] == pytest.approx(-exact.fun, rel=0.01)


@pytest.mark.slow
def test_flask_gives_its_aspect_ratio_but_not_its_size():
    """The reference is the electron microscope: 85.2 × 29.1 nm."""
    optimum = qc.optimize_job(EXAMPLES / "what_is_in_the_flask.toml")
    length, width, _ = optimum.intervals.values()
    assert optimum.summary["aspect_ratio"] == pytest.approx(85.2 / 29.1, rel=0.1)
    assert length[0] < 85.2 < length[1] and width[0] < 29.1 < width[1]
    not_fixed = optimum.undetermined + optimum.summary["bounded_by_others"]
    assert {"particle.size_nm.1", "particle.size_nm.2"} <= set(not_fixed)
    assert optimum.summary["solves"] + optimum.result.summary["distribution"]["solved"] <= 40
    count, share = (x[1] / x[0] for x in list(optimum.summary["derived_intervals"].values())[1:])
    assert count > 10 and share < 2


def test_example_of_a_design_is_a_valid_search():
    job = tomllib.loads((EXAMPLES / "brightest_rod.toml").read_text(encoding="utf-8"))
    job["vary"] = {"emission.quantum_yield": [0.01, 1]}  # which meshes one rod alone
    assert read_problem(load_job(job), SharedParts()).goal.number == "emission.brightness"


@pytest.mark.slow
def test_fluorescence_gives_back_a_dyes_band(tmp_path):
    def dye(huang_rhys, broadening):
        modes = [{"energy_ev": 0.16, "huang_rhys": huang_rhys}]
        molecule = {"dipoles": [{"energy_ev": 2.3, "dipole_au": [3, 0, 0]}], "vibrations": modes}
        spectrum = {"start_ev": 1.6, "stop_ev": 2.6, "points": 150}
        return {
            "molecule": molecule | {"broadening_ev": broadening},
            "emission": {},
            "spectrum": spectrum,
        }

    table = qc.run_job(dye(0.7, 0.045)).spectrum.table()
    np.savetxt(
        tmp_path / "pl.txt", np.column_stack([table["energy_ev"], table["fluorescence_per_ev"]])
    )
    job = dye(0.2, 0.1) | {
        "measurement": {"file": str(tmp_path / "pl.txt"), "quantity": "fluorescence"}
    }
    job["vary"] = {
        "molecule.vibrations.huang_rhys": [0.2, 1.2],
        "molecule.broadening_ev": [0.03, 0.08],
    }
    assert list(qc.optimize_job(job).values.values()) == pytest.approx([0.7, 0.045], rel=0.005)
