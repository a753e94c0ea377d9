"""The command line and the job file: the contract in docs/jobs.md and docs/outputs.md."""

import json
import subprocess
import sys

import meshio
import numpy as np
import pytest
import references as ref
import samples

from qpcm_chem import InputError, Result, Surface, compare_job, run_job
from qpcm_chem.report import canvas
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.job import load_job

BARE = {
    "particle": {"mesh": "ellipsoid"},
    "spectrum": {"start_ev": 2, "stop_ev": 4.5, "points": 2501},
}


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_demo_shows_the_papers_finding(qpcm, tmp_path):
    done = qpcm("demo", "-o", "d")
    assert done.exit_code == 0 and "Warning" not in done.stderr
    assert (tmp_path / "d" / "comparison.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads((tmp_path / "d" / "generic" / "summary.json").read_text())
    assert summary["main_coupling"]["coupling_mev"] == pytest.approx(11.3, abs=0.3)
    assert load_job(tmp_path / "d" / "job.toml").keys.model.modes == "longitudinal"
    swings = {}
    for model in ("generic", "drude_lorentz"):
        table = columns(tmp_path / "d" / model / "spectrum.csv")
        for line in (3.005, 4.591):
            near = table["difference_im"][abs(table["energy_ev"] - line) < 0.03]
            swings[model, line] = near.max(), near.min(), near.argmax() < near.argmin()
    # Reference: an independent prototype gave +1.1e5, then -1.6e5 and -1.3e5.
    assert swings["generic", 3.005] == pytest.approx((1.1e5, -1.6e5, True), rel=0.06)
    assert swings["drude_lorentz", 3.005] == pytest.approx((1.1e5, -1.3e5, True), rel=0.06)
    assert swings["generic", 4.591][1] < -0.2 * swings["generic", 4.591][0]
    assert swings["drude_lorentz", 4.591][1] > 0


def test_run_writes_the_promised_files(qpcm, job, tmp_path):
    done = qpcm("run", job(), "-o", "sortie é", "--pictures")
    folder = tmp_path / "sortie é"
    assert (
        done.exit_code == 0 and "Molecular states" in done.stdout and "Spectrum with" in done.stderr
    )
    assert {p.name for p in folder.iterdir()} == {
        "spectrum.csv",
        "summary.json",
        "spectrum.png",
        "result.h5",
        "geometry.png",
        "modes.png",
        "surface.vtu",
        "job.toml",
        "inputs",
        "report.html",
    }
    table, stored = columns(folder / "spectrum.csv"), Result.load(folder / "result.h5")
    assert table.dtype.names[:7] == (
        "energy_ev",
        "coupled_re",
        "coupled_im",
        "particle_re",
        "particle_im",
        "molecule_re",
        "molecule_im",
    )
    np.testing.assert_array_equal(table["coupled_im"], stored.spectrum.table()["coupled_im"])
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["particle"]["tesserae"]) == (1, 296)
    assert len(summary["molecule"]["energies_ev"]) == 2
    assert (
        summary["job"]["molecule"]["method"] == "cis"
        and summary["job"]["model"]["surface"] == "curved"
    )
    assert {"mode_1", "potential_2"} <= set(meshio.read(folder / "surface.vtu").cell_data)


def test_job_in_the_summary_runs_again_to_the_same_result(job, tmp_path, monkeypatch):
    first = run_job(job())
    monkeypatch.chdir(tmp_path)
    np.testing.assert_allclose(
        run_job(first.summary["job"]).spectrum.coupled, first.spectrum.coupled
    )


@pytest.mark.expects("fit_error", "fit_error_in_rwa", "retardation", "spectrum_narrowed")
def test_bare_particle_and_a_table_taken_as_it_is(write):
    energies = np.linspace(2, 4, 41)
    index = np.sqrt(samples.SILVER.epsilon(energies))
    path = write(
        "$ag$.csv",
        "eV,n,k\n"
        + "".join(f"{e},{n.real},{n.imag}\n" for e, n in zip(energies, index, strict=True)),
    )
    material = {"file": str(path), "max_poles": 1}
    result = run_job(
        {
            "particle": {"mesh": "sphere"},
            "material": material,
            "model": {"coupling": "full"},
            "spectrum": {"points": 41},
        }
    )
    np.testing.assert_array_equal(result.spectrum.coupled, result.spectrum.particle)
    exact = ref.ellipsoid_polarizability(index**2, [20] * 3)
    assert ref.peak_error(result.spectrum.coupled[:, 0, 0], exact[:, 0]) < 1e-3
    assert result.summary["material"]["fit"]["spectrum_error"] > 0.01
    assert any("runs from 2 to 4 eV" in message for message in result.summary["warnings"])


@pytest.mark.parametrize("medium", [1.0, 1.777])
def test_tuned_drude_lorentz_has_the_same_main_peak(medium):
    job = BARE | {
        "material": {"name": "ag"},
        "particle": {"mesh": "ellipsoid", "medium_epsilon": medium},
    }
    real, tuned = (result.spectrum.table()["particle_im"] for result in compare_job(job))
    assert (
        abs(tuned[real.argmax() - 100 : real.argmax() + 100].argmax() - 100) <= 2
    )  # steps of 1 meV
    assert tuned[real.argmax()] == pytest.approx(real.max(), rel=0.005)
    half = real.argmax() - np.argmax(real[real.argmax() :: -1] < real.max() / 2)
    assert tuned[half] == pytest.approx(real[half], rel=0.1)


def test_spectrum_in_nanometres():
    job = BARE | {"material": {"name": "ag"}, "spectrum": {"start_nm": 400, "stop_nm": 800}}
    result = run_job(job)
    np.testing.assert_allclose(result.spectrum.table()["wavelength_nm"][[0, -1]], [800, 400])
    again = run_job(result.summary["job"])
    np.testing.assert_array_equal(again.spectrum.energies_ev, result.spectrum.energies_ev)


def test_init_writes_a_job_that_check_understands_and_overwrites_nothing(qpcm, tmp_path):
    assert qpcm("init").exit_code == 0
    done = qpcm("check", "job.toml")
    for expected in ("C10H9NO", "10 x 6 x 6 nm", "0.8 nm from the metal", "Estimate"):
        assert expected in done.stdout.replace("5.99", "6")
    assert (tmp_path / "job-results" / "geometry.png").exists()
    assert qpcm("init").exit_code == 2


@pytest.mark.slow
def test_fit_prints_a_table_for_a_job_file(qpcm, job):
    done = qpcm("fit", "au-etchegoin", "--tolerance", "0.02", "--range-ev", "1.5,4.9")
    assert "rms error" in done.stdout
    pasted = job(material=done.stdout.replace("[material]", ""))
    material = read_inputs(load_job(pasted)).fits.materials[0].material
    assert material.range_ev == (1.5, 4.9)


def test_mesh_saves_a_shape(qpcm, tmp_path):
    assert qpcm("mesh", "rod", "--size-nm", "20,8", "-o", "rod.msh").exit_code == 0
    np.testing.assert_allclose(Surface.read(tmp_path / "rod.msh").size_nm, [20, 8, 8], atol=0.05)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("states =", "staets =", "unknown key 'molecule.staets'. Did you mean \"states\""),
        ("states = 2", "gap_nm = 2", "belongs in [placement]"),
        ("[spectrum]", "[spectra]", 'Did you mean "spectrum"'),
        ("states = 2", 'states = "2"', "molecule.states has '2', but it should be a valid integer"),
        ('"sto-3g"', "sto-3g", "line 3"),
        ('name = "ag"', 'name = "ag"\nfile = "a.csv"', "exactly one of"),
        ("points = 141", "points = 100000000", "spectrum.points"),
        ("stop_ev = 4.8", "stop_ev = 1", "stop_ev (1.0) above start_ev"),
        ("stop_ev = 4.8", "start_nm = 300", "in nm or in eV"),
        ("start_ev = 2.0\nstop_ev = 4.8", "start_nm = 600\nstop_nm = 400", "stop_nm (400) above"),
        ('.msh"', '.msh"\nregion = "gold"', "names no single region"),
        ("gap_nm = 1.5", "gap_nm = nan", "finite"),
        ("gap_nm = 1.5", "gap_nm = 0", "[placement]: gap_nm"),
        ("gap_nm = 1.5", "position_nm = [0, 0, 0]", "inside the metal"),
        ("gap_nm = 1.5", "gap_nm = 1\ndirection = [0, 0, 0]", "zero vector"),
        ("body.msh", "bdy.msh", 'Did you mean "body.msh"'),
        ("0.05", "-1", "linewidth_ev"),
    ],
)
def test_bad_job_is_refused_before_any_calculation(qpcm, job, tmp_path, old, new, message):
    path = job()
    path.write_text(path.read_text().replace(old, new))
    done = qpcm("run", path, "-o", "out", "--no-cache")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr and "job.toml" in done.stderr and "SCF" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_job_beyond_the_machines_memory_is_refused_at_once(qpcm, job, monkeypatch):
    monkeypatch.setattr("qpcm_chem.base.machine.memory_bytes", lambda: 1000)
    done = qpcm("run", job())
    assert done.exit_code == 2 and "GB of memory" in done.stderr


def test_failed_or_interrupted_run_leaves_earlier_results(qpcm, job, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}

    def interrupt(*_):
        raise KeyboardInterrupt

    qpcm("run", job(), "-o", "out")
    before = contents()
    done = qpcm("run", job(material="poles = [[3, 0.1, 30]]"), "-o", "out")
    assert done.exit_code == 1 and "growing" in done.stderr
    monkeypatch.setattr(canvas, "write_figure", interrupt)
    assert qpcm("run", job(material='name = "au"'), "-o", "out").exit_code == 130
    assert contents() == before


def test_job_saved_on_windows(job, write, tmp_path):
    (tmp_path / "mes données").mkdir()
    (tmp_path / "body.msh").rename(tmp_path / "mes données" / "new.msh")
    text = samples.job_text().replace("body.msh", "mes données\\new.msh").replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        inputs = read_inputs(load_job(write("w.toml", text.encode(encoding))))
        assert len(inputs.simulation.plan.draft.mesh) == 296


def test_damaged_jobs_load_or_give_an_input_error(write):
    outcomes = set()
    for data in samples.damaged_copies(samples.job_text().encode(), 300, seed=3):
        try:
            outcomes.add(load_job(write("a.toml", data)).keys.spectrum.points > 1)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qpcm_chem", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "demo" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pydantic", "matplotlib"))
