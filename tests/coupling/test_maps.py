"""Maps, against the multipole series and against single runs."""

from pathlib import Path

import mie
import numpy as np
import pytest
import tomlkit
from samples import dipole, ellipsoid

import qpcm_chem as qc
from qpcm_chem.base.units import EV, LIGHT_SPEED, MEV

EXAMPLES = Path(__file__).parents[2] / "examples"
GOLD, GLASS = qc.Material.named("au"), qc.Material.constant(2.3)
_JOB = """
particle = { shape = "sphere", size_nm = 10, refinement = 0.6 }
material.name = "au"
model.coupling = "full"
spectrum = { start_ev = 2, stop_ev = 2.8, points = 20 }
"""
_DYE = """
molecule = { dipoles = [{ energy_ev = 2.1, dipole_au = [1, 0, 0] }], linewidth_ev = 0.1 }
placement.gap_nm = 3
"""


def ball(diameter):
    return qc.Particle(qc.Surface.shape("sphere", size_nm=diameter), GOLD, medium_epsilon=mie.WATER)


@pytest.mark.expects("level_shift")
@pytest.mark.parametrize(
    ("diameter", "height", "points"),
    [(20, 0, 6), pytest.param(12, 6.7, 41, marks=pytest.mark.slow)],
)
def test_map_by_a_sphere_is_the_multipole_series(diameter, height, points):
    moment, steps = np.array([2, 1, 2]), np.linspace(-diameter, diameter, points)
    system = qc.couple(dipole([diameter, 0, height], moment, 2.1), ball(diameter), retardation=True)
    found = system.map(x_nm=steps, y_nm=steps, emission={"quantum_yield": 0.3})
    places = np.column_stack([found[x] for x in ("x_nm", "y_nm", "z_nm")])
    distances = np.linalg.norm(places, axis=1)
    np.testing.assert_array_equal(np.isnan(found["brightness"]), distances < diameter / 2)
    free = 2 / 3 * (2.1 * EV / LIGHT_SPEED) ** 3 * mie.WATER**0.5 * 9 / MEV
    for distance in np.unique(distances[distances > diameter / 2].round(9)):
        own = np.abs(distances - distance) < 1e-8
        rates = [
            mie.close_dipole_rates(GOLD.epsilon([2.1])[0], diameter, distance, 2.1, x)
            for x in (True, False)
        ]
        radial = (places[own] @ moment / (3 * distance)) ** 2
        sigma, radiative = (np.column_stack([radial, 1 - radial]) @ rates).T
        expected = {
            "shift_mev": -free * sigma.real,
            "decay_mev": 2 * free * sigma.imag,
            "radiative_rate": radiative.real,
            "brightness": radiative.real**2 / (sigma.imag + 1 / 0.3) / 0.3,
        }
        for name, values in expected.items():
            np.testing.assert_allclose(found[name][own], values, rtol=4e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qpcm_chem.QpcmWarning")
@pytest.mark.parametrize("retardation", [False, True])
def test_banded_dye_in_and_over_a_film_has_the_rates_and_lines_of_single_runs(retardation):
    particle = qc.Particle(ellipsoid(200, (16, 16, 16), True), GOLD)
    particle = particle.on_substrate(GLASS, gap_nm=3, films=[(qc.Material.constant(3), 4)])
    band = {"vibrations": [{"energy_ev": 0.15, "huang_rhys": 0.4}], "broadening_ev": 0.07}
    optics = {"direction": [0.6, 0, -0.8], "numerical_aperture": 1.3, "side": "below"}

    def system(height):
        dye = dipole([13, 0, height], [2, 1, 2], 2.2).with_vibrations(**band)
        return qc.couple(dye, particle, coupling="full", retardation=retardation)

    emission = {"quantum_yield": 0.4, "excitation_nm": 560}
    found = system(0).map(z_nm=[-13, -6], emission=emission, raman={"laser_nm": 600}, **optics)
    for row in found:
        alone = system(row["z_nm"])
        expected = alone.shifts()[0] | alone.emission(**emission, **optics)[0]
        expected |= alone.raman(laser_nm=600, **optics)[0]
        expected["mode_1_cm2"] = expected["cross_section_cm2"]
        for name in row.keys() - {"x_nm", "y_nm", "z_nm"}:
            assert row[name] == pytest.approx(expected[name], rel=5e-3, abs=0), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qpcm_chem.QpcmWarning")
@pytest.mark.parametrize(("y", "z"), [(0.6, 0.3), (0, 1.125)], ids=["lobe", "node"])
def test_porphyrin_under_a_picocavity_is_that_of_single_runs(y, z):
    """The benchmark `porphyrin` compares ten pixels."""
    job = tomlkit.parse((EXAMPLES / "porphyrin_map.toml").read_text()).unwrap()
    job["molecule"]["states_file"] = str(EXAMPLES / "porphine.h5")
    job["model"], job["placement"]["position_nm"] = {"coupling": "full"}, [16, y, z]
    result = qc.run_job(job | {"map": {"y_nm": [-0.9, 0, 0.6], "z_nm": [0.3, 1.125]}})
    pixels, shifts = result.tables["map"], [x["shift_mev"] for x in result.summary["shifts"]]
    (row,) = pixels[np.isclose(pixels["y_nm"], y) & np.isclose(pixels["z_nm"], z)]
    assert row["shift_mev"] == pytest.approx(np.mean(shifts), rel=1e-2)
    # It is the difference of two shifts, and a single run's own is 0.5 % of them far from the tip.
    assert row["splitting_mev"] == pytest.approx(np.ptp(shifts), abs=1e-2 * abs(np.mean(shifts)))
    for name in ("total_rate", "radiative_rate", "brightness"):
        assert row[name] == pytest.approx(result.summary["emission"][name], rel=1e-2)


def test_line_over_a_mirror_is_that_of_single_runs():
    mirror = qc.Particle.bare_substrate(GOLD)

    def system(height):
        return qc.couple(dipole([0, 0, height], [1, 0, 1], 2.1), mirror, retardation=True)

    found = system(5).map(z_nm=[-1, 3, 40, 500], emission={"tumbling": True})
    assert np.isnan(found["total_rate"][0])
    for row in found[1:]:
        (expected,) = system(row["z_nm"]).emission(tumbling=True)
        for name in ("total_rate", "radiative_rate", "brightness"):
            assert row[name] == pytest.approx(expected[name], rel=1e-3)


def test_near_field_is_the_dipoles_right_up_to_the_surface():
    steps = np.linspace(-10, 10, 21)  # some of which lie on the surface
    found = qc.couple(None, ball(14)).map(x_nm=steps, z_nm=steps, energy_ev=2.3)
    places = np.column_stack([found[x] for x in ("x_nm", "y_nm", "z_nm")])
    distances, along = np.linalg.norm(places, axis=1, keepdims=True) + 1e-9, np.eye(3)[0]
    epsilon = GOLD.epsilon([2.3])[0]
    alpha = (epsilon - mie.WATER) / (epsilon + 2 * mie.WATER)
    outside = along + alpha * (7 / distances) ** 3 * (
        3 * places[:, :1] * places / distances**2 - along
    )
    exact = (np.abs(np.where(distances > 7, outside, (1 - alpha) * along)) ** 2).sum(axis=1)
    np.testing.assert_allclose(found["intensity"], exact, atol=0.02 * exact.max())


def test_job_writes_a_map_with_its_outline_and_python_has_the_same(write, tmp_path):
    grid = "map = { x_nm = { start = 0, stop = 12, points = 4 }, y_nm = [0, 7] }\nemission = {}"
    result = qc.run_job(write("job.toml", _JOB + _DYE + grid), output=tmp_path / "out")
    lines = (tmp_path / "out" / "map.csv").read_text().splitlines()
    assert lines[0].startswith("x_nm,y_nm,z_nm,shift_mev,decay_mev,total_rate,")
    assert lines[1].startswith("0.0,0.0,0.0,nan,nan") and len(lines) == 9
    assert result.summary["map"]["points_with_room"] == 6
    stored = qc.Result.load(tmp_path / "out" / "result.h5")
    assert "map" in stored.figures() and (tmp_path / "out" / "map.png").exists()
    outline = stored.tables["outline"]
    np.testing.assert_allclose(np.hypot(outline["x1_nm"], outline["y1_nm"]), 5, rtol=0.02)
    particle = qc.Particle(qc.Surface.shape("sphere", size_nm=10, refinement=0.6), GOLD)
    system = qc.couple(
        dipole([0, 0, 0], [1, 0, 0], 2.1).placed(particle, gap_nm=3), particle, coupling="full"
    )
    table = system.map(x_nm=[0, 4, 8, 12], y_nm=[0, 7], emission={})
    for name, column in stored.tables["map"].columns.items():
        np.testing.assert_allclose(table[name], column, rtol=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (_DYE + "map = {}", "one or two of"),
        (_DYE + "map = { x_nm = [8, 9], y_nm = [0, 1], z_nm = [0, 1] }", "one or two of"),
        (_DYE + "map.x_nm = { start = 8, stop = 9 }", "start, stop and points"),
        (_DYE + "map.x_nm = [8, 8]", "twice"),
        (_DYE + "map.x_nm = [0, 1]", "room at no point"),
        (_DYE + "map = { x_nm = [8, 9], energy_ev = 2 }", "belong to a near field"),
        (_DYE + "map.x_nm = [8, 9]\nensemble.count = 4", "moves one molecule"),
        (_DYE + "map.x_nm = [8, 9]\nmodel.image_shift = true", "not image_shift"),
        (_DYE + "map.x_nm = [8, 9]\ndistribution.relative_spread = 0.1", "Scan the size"),
        ("map = { x_nm = [8, 9], energy_ev = 2, wavelength_nm = 600 }", "either"),
    ],
)
def test_map_is_refused_by_cause(keys, cause, write):
    with pytest.raises(qc.InputError, match=cause):
        qc.run_job(write("job.toml", _JOB + keys))


@pytest.mark.parametrize(
    ("shape", "size", "axis"), [("sphere", 10, [1, 0, 0]), ("faceted-sphere", [10, 6], [0, 0, -1])]
)
@pytest.mark.expects("picocavity")
def test_protrusion_stands_out_by_its_radius_and_adds_a_half_sphere(shape, size, axis):
    plain, bumped = (qc.Surface.shape(shape, size_nm=size, protrusion_nm=x) for x in (0, 1))
    assert (bumped.vertices_nm @ axis).max() - (plain.vertices_nm @ axis).max() == pytest.approx(
        1, abs=1e-6
    )
    heights = bumped.vertices_nm @ axis - (plain.vertices_nm @ axis).max()
    centre = (plain.vertices_nm @ axis).max() * np.array(axis)
    radii = np.linalg.norm(bumped.vertices_nm[heights > 0.4] - centre, axis=1)
    np.testing.assert_allclose(radii, 1, atol=1e-6)


@pytest.mark.expects("picocavity")
def test_protrusion_is_refused_by_cause():
    with pytest.raises(qc.InputError, match="remove it for a cube"):
        qc.Surface.shape("cube", size_nm=10, protrusion_nm=1)
    with pytest.raises(qc.InputError, match="half the radius of the apex"):
        qc.Surface.shape("tip", size_nm=[30, 20], rounding_nm=2, protrusion_nm=1.5)
    bumped = qc.Particle(qc.Surface.shape("sphere", size_nm=10, protrusion_nm=1), GOLD)
    with pytest.raises(qc.InputError, match="cannot go around a protrusion"):
        bumped.with_shell(GLASS, thickness_nm=1)
