"""Jobs with shells, further bodies, regions and a substrate."""

import json

import numpy as np
import pytest
import samples
import stratified
from references import peak_error

from qpcm_chem import InputError, Result, compare_job, run_job, scan_job
from qpcm_chem.workflow.job import load_job

CORE_AND_SHELL = """SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 6}; Sphere(2) = {0, 0, 0, 9}; Box(3) = {-30, -30, -30, 60, 60, 60};
BooleanFragments{ Volume{1, 2, 3}; Delete; }{}
Physical Volume("core") = {1}; Physical Volume("shell") = {2}; Physical Volume("air") = {3};
"""
ENERGIES = {"start_ev": 1.6, "stop_ev": 3.4, "points": 37}


@pytest.fixture
def keys(tmp_path):
    samples.ellipsoid(60, (16, 10, 10), curved=True).write(tmp_path / "body.msh")
    return {
        "molecule": {"dipoles": [{"energy_ev": 2.2, "dipole_au": [0, 0, 3]}], "linewidth_ev": 0.1},
        "particle": {"mesh": str(tmp_path / "body.msh")},
        "material": {"name": "au"},
        "substrate": {"gap_nm": 6},
        "placement": {"in_gap": True},
        "spectrum": dict(ENERGIES),
    }


@pytest.mark.parametrize("core", [2.1, None], ids=["filled", "hollow"])
@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_regions_of_a_script_get_their_materials(write, core):
    materials = {"shell": {"name": "ag"}} | ({"core": {"epsilon": core}} if core else {})
    particle = {
        "mesh": str(write("layers.geo", CORE_AND_SHELL)),
        "materials": materials,
        "refinement": 0.7,
    }
    result = run_job({"particle": particle, "spectrum": ENERGIES})
    silver = samples.SILVER.epsilon(result.spectrum.energies_ev)
    exact = stratified.coated_polarizability(core or 1, silver, 6, 9, medium=1)
    assert peak_error(result.spectrum.particle[:, 0, 0], exact) < 2e-3
    names = {
        region["material"]: region["within"] for region in result.summary["particle"]["regions"]
    }
    assert names.pop("ag") is None and list(names) == ["ε = 2.1" if core else "the medium"]


@pytest.mark.slow
def test_check_and_run_show_every_part_and_keep_the_job(qpcm, write, tmp_path):
    job = write(
        "job.toml",
        """molecule.dipoles = [{ energy_ev = 2.2, dipole_au = [3, 0, 0] }]
        particle = { shape = "sphere", size_nm = 8, refinement = 0.6 }
        material.drude_lorentz = { plasma_ev = 6, damping_ev = 0.3 }
        shell = [{ thickness_nm = 1, material.epsilon = 2.1 }]
        body = [{ shape = "sphere", size_nm = 6, position_nm = [0, 12, 0], material.name = "ag" }]
        substrate = { gap_nm = 2, material.epsilon = 2.25 }
        placement = { in_gap = true, tilt_deg = 0 }
        spectrum.points = 40
        emission = {}
        """,
    )
    for printed in (qpcm("check", job).stdout, qpcm("run", job, "--pictures").stdout):
        for part in (
            "1: Drude-Lorentz, 8 x 8 x 8 nm, within 2",
            "3: ag",
            "substrate: ε = 2.25, 2 nm away",
        ):
            assert part in printed
    folder = tmp_path / "job-results"
    assert all((folder / name).exists() for name in ("geometry.png", "modes.png", "surface.vtu"))
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["substrate"]["level_nm"] == pytest.approx(-7, abs=0.01)
    np.testing.assert_allclose(summary["molecule"]["positions_nm"], [[0, 7, 0]], atol=0.05)
    assert [x["name"] for x in summary["materials"]] == [
        "Drude-Lorentz",
        "ε = 2.1",
        "ag",
        "ε = 2.25",
    ]
    assert str(Result.load(folder / "result.h5")) in printed
    assert load_job(summary["job"]).filled_in() == summary["job"]
    assert "direction" not in summary["job"]["placement"]  # which would no longer be across the gap


@pytest.mark.slow
@pytest.mark.expects("coarse_mesh")
def test_compare_replaces_the_metal_in_particle_and_mirror(keys):
    real, model = compare_job(keys | {"substrate": {"gap_nm": 6, "material": {"name": "au"}}})
    assert [x["name"] for x in model.summary["materials"]] == ["Drude-Lorentz"]
    assert model.summary["particle"]["peak_ev"] == real.summary["particle"]["peak_ev"]


def test_scan_reaches_inner_materials_and_components(keys, tmp_path):
    del keys["particle"], keys["material"]
    keys |= {"substrate": {"material": {"name": "ag"}}, "placement": {"position_nm": [0, 0, 9]}}
    keys["scan"] = {"substrate.material.epsilon": [2, 3], "placement.position_nm.3": [1, 2]}
    scan_job(keys | {"model": {"coupling": "full"}}, output=tmp_path / "scan")
    points = json.loads((tmp_path / "scan/scan.json").read_text())["points"]
    shifts = np.array([point["shifts"][0]["shift_mev"] for point in points])
    np.testing.assert_allclose(shifts / shifts[0], [1, 1 / 8, 1.5, 1.5 / 8], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"substrate": {}}, "needs gap_nm"),
        ({"substrate": {"gap_nm": -2}}, r"\[substrate\].*partly below"),
        ({"shell": {"thickness_nm": 1}}, "two brackets"),
        (
            {"shell": [{"thickness_nm": 1, "material": {"epsilon": 2}}]},
            r"\[shell.1\].*built-in shape",
        ),
        ({"shell": [{"thickness_nm": 1, "material": {"epsilon": -2}}]}, r"\[shell.1.material\]"),
        ({"material": None}, r"\[material\] is missing"),
        ({"model": {"modes": "dipolar"}}, r"\[model\].*one metal alone"),
        ({"model": {"surface": "flat"}}, "centroid rule"),
        ({"light": {"direction": [0, 0, 1]}}, r"\[light\].*from above"),
        ({"placement": {"position_nm": [0, 0, -30]}}, "inside the substrate"),
        ({"placement": {"in_gap": True, "gap_nm": 1}}, "cannot go with in_gap"),
        ({"particle": {}, "molecule": None}, "needs a .molecule."),
        ({"particle": {"mesh": "a.msh", "materials": {"x": {"nam": "ag"}}}}, 'Did you mean "name"'),
    ],
)
def test_bad_keys_are_refused_by_cause(keys, change, cause):
    with pytest.raises(InputError, match=cause):
        run_job(keys | change)
