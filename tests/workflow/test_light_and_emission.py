"""Jobs with retardation, [light], [emission] and model emitters."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import samples

from qpcm_chem import InputError, Result, compare_job, run_job, scan_job


@pytest.fixture
def keys(tmp_path):
    samples.ellipsoid(60, (50, 25, 25), curved=True).write(tmp_path / "body.msh")
    return {
        "molecule": {"dipoles": [{"energy_ev": 2, "dipole_au": [3, 0, 0]}], "linewidth_ev": 0.1},
        "particle": {"mesh": str(tmp_path / "body.msh")},
        "material": {"name": "au"},
        "placement": {"gap_nm": 15},
        "model": {"retardation": True},
        "light": {"polarization": [1, 0, 0]},
        "emission": {"quantum_yield": 0.5},
        "spectrum": {"start_ev": 1.6, "stop_ev": 2.8, "points": 61},
    }


def test_run_writes_what_it_found_and_its_job_runs_again(keys, tmp_path):
    result = run_job(keys, output=tmp_path / "out", pictures=True)
    summary, table = (
        json.loads((tmp_path / "out/summary.json").read_text()),
        result.spectrum.table(),
    )
    assert summary["job"]["model"]["coupling"] == "full" and summary["rwa_error"] is None
    assert (
        summary["particle"]["peak_ev"]
        == table["energy_ev"][table["particle_extinction_nm2"].argmax()]
    )
    for name in ("total_rate", "radiative_rate", "excitation_enhancement"):
        assert table[name][20] == pytest.approx(summary["emission"][name], rel=1e-6)
    assert (tmp_path / "out/emission.png").exists() and "radiative_width_mev" in str(result)
    stored = Result.load(tmp_path / "out/result.h5").spectrum
    assert list(stored.table()) == list(table)
    assert stored.retardation_error == summary["retardation_error"] < 1e-3
    assert run_job(summary["job"]).summary["emission"] == pytest.approx(summary["emission"])


def test_result_in_format_2_opens():
    result = Result.load(Path(__file__).parents[1] / "data" / "result-v2.h5")
    at_the_line = list(result.spectrum.table())[2]
    assert at_the_line["total_rate"] == pytest.approx(result.summary["emission"]["total_rate"])
    assert at_the_line["extinction_nm2"] == result.spectrum.cross_sections_nm2[2, 2] > 0
    assert "Emission of state 1" in str(result)


@pytest.mark.parametrize("retardation", [True, False])
@pytest.mark.expects("retardation")
def test_compare_tunes_to_the_extinction(keys, retardation, tmp_path):
    keys["model"] = {"retardation": retardation}
    del keys["molecule"], keys["placement"], keys["emission"]
    pair = compare_job(keys, output=tmp_path / "out")
    real, model = (result.spectrum.table()["extinction_nm2"] for result in pair)
    assert real.argmax() == model.argmax() and model.max() == pytest.approx(real.max(), rel=0.01)


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_scan_tabulates_emission_over_two_keys_and_both_models(keys, tmp_path):
    del keys["light"]
    keys["scan"] = {
        "model.retardation": [False, True],
        "molecule": {"dipoles.1.energy_ev": [1.9, 2.2]},
    }
    scan_job(keys, output=tmp_path / "scan")
    rows = list(csv.DictReader((tmp_path / "scan/emission.csv").read_text().splitlines()))
    np.testing.assert_allclose([float(row["energy_ev"]) for row in rows], [1.9, 2.2] * 2)
    points = json.loads((tmp_path / "scan/scan.json").read_text())["points"]
    assert [float(row["total_rate"]) for row in rows] == [
        p["emission"]["total_rate"] for p in points
    ]
    assert points[0]["retardation_error"] > 0.05 > points[2]["retardation_error"]
    assert (tmp_path / "scan/emission.png").exists()


def test_check_describes_a_model_emitter(qpcm, write, keys):
    text = "[molecule]\ndipoles = [{ energy_ev = 2, dipole_au = [1, 0, 0] }]\n"
    text += '[particle]\nmesh = "body.msh"\n'
    job = write("job.toml", text + '[material]\nname = "au"\n[placement]\ngap_nm = 15\n[light]\n')
    printed = qpcm("check", job).stdout
    assert "point dipoles at 2 eV" in printed and "along [0, 0, -1], unpolarised" in printed


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": {"retardation": True, "coupling": "rwa"}}, r"\[model\].*no finite sum"),
        ({"light": {"direction": [1, 0, 0], "polarization": [1, 1, 0]}}, r"\[light\].*45° apart"),
        ({"emission": {"state": 2}}, r"\[emission\].*between 1 and 1"),
        ({"molecule": None}, r"\[emission\].*needs a molecule"),
        ({"molecule": {"dipoles": [{"energy": 2}]}}, 'Did you mean "energy_ev"'),
        ({"molecule": {"dipoles": [{"energy_ev": 2}]}}, "dipole_au is missing"),
        ({"molecule": {}}, "exactly one of xyz, smiles, dipoles"),
        (
            {"molecule": {"dipoles": [{"energy_ev": 2, "dipole_au": [1, 0, 0]}], "states": 2}},
            "belongs to an xyz",
        ),
        ({"model": {"modes": "dipolar"}}, r"\[emission\].*higher modes"),
        ({"light": {"polarization": [0, 0, 1]}}, "They are parallel"),
        ({"placement": None}, "inside the metal"),
        ({"spectrum": {"stop_ev": 90}}, "three wavelengths"),
    ],
)
@pytest.mark.expects("outside_material")
def test_bad_keys_are_refused_by_cause(keys, change, cause):
    with pytest.raises(InputError, match=cause):
        run_job(keys | change)


def small_gold_job(diameter, **tables):
    return {
        "particle": {"shape": "sphere", "size_nm": diameter},
        "material": {"name": "Au/Johnson"},
        "spectrum": {"start_ev": 1.6, "stop_ev": 2.8, "points": 61},
    } | tables


@pytest.mark.slow
def test_compare_tunes_to_a_peak_on_an_interband_shoulder():
    pair = compare_job(small_gold_job(40, model={"retardation": True}))
    real, model = (result.summary["particle"]["peak_ev"] for result in pair)
    assert model == pytest.approx(real, abs=0.021)


@pytest.mark.slow
def test_main_coupling_is_to_the_quantum_at_the_peak(keys):
    """The fit's broad interband quantum, at 2.68 eV, has the greater strength over width."""
    job = small_gold_job(5, molecule=keys["molecule"], placement={"gap_nm": 2})
    summary = run_job(job).summary
    assert summary["main_coupling"]["plasmon_ev"] == pytest.approx(2.45, abs=0.02)
