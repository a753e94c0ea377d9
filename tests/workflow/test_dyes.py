"""Jobs with bands, and of a molecule alone."""

import json
from pathlib import Path

import dye_files
import numpy as np
import pytest
from references import peak_error
from samples import dipole

from qpcm_chem import InputError, Result, compare_job, run_job, scan_job

MODES = [{"energy_ev": 0.17, "huang_rhys": 0.6}]
POINT = {"dipoles": [{"energy_ev": 2.4, "dipole_au": [3, 0, 0]}]}
DYE = POINT | {"vibrations": MODES, "broadening_ev": 0.08}
SPECTRUM = {"spectrum": {"start_ev": 1.2, "stop_ev": 3.6, "points": 481}}
BESIDE = {
    "particle": {"shape": "sphere", "size_nm": 10, "refinement": 0.6},
    "material": {"name": "au"},
    "placement": {"gap_nm": 3},
    "spectrum": {"start_ev": 1.6, "stop_ev": 2.9, "points": 40},
}


def test_molecule_alone_has_the_areas_and_the_stokes_shift_of_its_band():
    job = SPECTRUM | {"molecule": DYE | {"linewidth_ev": 1e-5}, "particle": {"medium_epsilon": 2}}
    result = run_job(job | {"emission": {"quantum_yield": 0.4}})
    table = result.spectrum.table()
    x, molar, emitted = (
        table[n] for n in ("energy_ev", "molecule_absorptivity", "fluorescence_per_ev")
    )
    strength = 4.319e-9 * np.sqrt(2) * np.trapezoid(molar, 8065.544 * x)
    assert strength == pytest.approx(
        result.summary["molecule"]["oscillator_strengths"][0], rel=2e-3
    )
    assert peak_error(table["absorption_nm2"], 3.8235e-7 * molar) < 1e-3
    assert np.trapezoid(emitted, x) == pytest.approx(0.4, rel=2e-3)
    stokes = 2 * 0.17 * 0.6 + 0.08**2 / (8 * np.log(2)) / (8.6173e-5 * 295)
    assert np.average(x, weights=molar / x) == pytest.approx(2.4, abs=1e-3)
    assert np.average(x, weights=emitted / x**3) == pytest.approx(2.4 - stokes, abs=2e-3)
    lifetime = result.summary["molecule"]["band"]["radiative_lifetime_ns"]
    assert result.summary["emission"]["lifetime_ns"] == pytest.approx(0.4 * lifetime)
    assert not result.summary["warnings"] and result.summary["molecule"]["gap_nm"] is None


@pytest.mark.parametrize("keys", [DYE, POINT | {"vibrations": MODES, "linewidth_ev": 0.2}])
def test_bright_ev_places_the_bands_maximum(keys):
    spectrum = run_job({"molecule": keys | {"bright_ev": 2.0}}).spectrum
    assert spectrum.energies_ev[spectrum.molecule_absorptivity.argmax()] == pytest.approx(
        2.0, abs=1e-3
    )


@pytest.mark.slow
def test_measured_dye_is_checked_run_and_scanned(write, qpcm, tmp_path):
    write("a.txt", dye_files.ABSORPTION), write("f.txt", dye_files.FLUORESCENCE)
    text = """
        molecule.measured = { absorption = "a.txt", fluorescence = "f.txt" }
        molecule.solvent = "ethanol"
        spectrum = { start_nm = 420, stop_nm = 700, points = 60 }
        [emission]
        [scan]
        emission.quantum_yield = [0.5, 1]
    """
    said = qpcm("check", job := write("job.toml", text)).stdout
    assert (
        "measured, from" in said and "dipole 4 a.u." in said and "radiative lifetime of 4." in said
    )
    assert "medium_epsilon = 1.8526" in qpcm("run", job, "--pictures").stdout
    first = scan_job(job, output=tmp_path / "scan")
    assert (tmp_path / "scan" / "fluorescence.png").exists()
    nm = dye_files.NM
    write("a.txt", dye_files.table("nm,molar\n", nm, 2 * dye_files.absorptivity()))
    second = scan_job(job, output=tmp_path / "scan")
    assert peak_error(second["molecule_absorptivity"], 2 * first["molecule_absorptivity"]) < 1e-3


@pytest.mark.slow
@pytest.mark.expects("stale_files")
def test_bands_are_compared_scanned_and_rerun_from_their_summary(tmp_path):
    job = BESIDE | {"molecule": DYE, "emission": {}}
    generic, simple = compare_job(job, output=tmp_path)
    assert generic.summary["plexcitons"] == [] and simple.summary["band_error"] < 1e-3
    again = run_job(json.loads(json.dumps(generic.summary["job"])))
    assert peak_error(again.spectrum.coupled, generic.spectrum.coupled) < 1e-9
    table = scan_job(job | {"scan": {"molecule.vibrations.1.huang_rhys": [0, 1]}}, output=tmp_path)
    cold, displaced = table["molecule_absorptivity"].reshape(2, -1).max(axis=1)
    assert displaced == pytest.approx(cold / np.e, rel=0.05)


def test_saved_band_keeps_what_a_job_leaves_out(tmp_path):
    dipole([0, 0, 0], energy_ev=2.4).with_vibrations(MODES, broadening_ev=0.08).save(
        tmp_path / "s.h5"
    )
    saved = {"states_file": str(tmp_path / "s.h5")}
    first = run_job(SPECTRUM | {"molecule": saved}).summary
    assert run_job(first["job"]).summary["molecule"] == first["molecule"]
    cold = run_job(SPECTRUM | {"molecule": saved | {"temperature_k": 200}}).summary["molecule"][
        "band"
    ]
    assert cold["broadening_ev"] == pytest.approx(0.08)
    assert cold["fluorescence_peak_ev"] < first["molecule"]["band"]["fluorescence_peak_ev"] - 0.01


def test_stored_result_with_bands_opens():
    stored = Result.load(Path(__file__).parents[1] / "data" / "result-v5.h5")
    assert "as means over its fluorescence" in repr(stored)
    assert stored.spectrum.table()["fluorescence_per_ev"].max() > 0 and stored.plot().axes


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ({"molecule": POINT | {"vibrations": True}}, "needs xyz or smiles"),
        ({"molecule": POINT | {"vibrations": MODES[0]}}, "true, false or a list"),
        ({"molecule": POINT | {"optimize": True}}, "has optimize"),
        ({"molecule": DYE | {"temperature_k": 0}}, "temperature_k must be above 0"),
        ({"molecule": POINT | {"broadening_ev": 0.9}, "emission": {}}, "nothing to emit"),
        ({"molecule": {"measured": {"absorption": "a"}, "broadening_ev": 0.1}}, "all its width"),
        ({"molecule": {"smiles": "C", "xyz": "formaldehyde"}}, "exactly one of"),
        ({"molecule": DYE, "placement": {"gap_nm": 1}}, r"\[particle\] is missing"),
        ({"molecule": DYE, "material": {"name": "au"}}, r"\[particle\] is missing"),
    ],
)
@pytest.mark.expects("stokes_shift")
def test_refusals_name_their_cause(job, cause):
    with pytest.raises(InputError, match=cause):
        run_job(job)


def test_backslash_of_a_smiles_needs_no_escape(write, qpcm):
    job = write("job.toml", 'molecule = { smiles = "F/C=C\\F", basis = "sto-3g", states = 1 }')
    assert "C2H2F2: 6 atoms from the SMILES" in qpcm("check", job).stdout
