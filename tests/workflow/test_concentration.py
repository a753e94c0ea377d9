"""The particles in a cuvette, from an absorbance over a known path."""

import re
from pathlib import Path

import mie
import numpy as np
import pytest
import samples

import qpcm_chem as qc

ENERGIES = np.linspace(1.8, 2.8, 80)
COUNT, PATH_CM = 3e13, 0.2


@pytest.fixture(scope="module")
def spectrum():
    ball = qc.Particle(samples.ellipsoid(100, curved=True), samples.GOLD, medium_epsilon=mie.WATER)
    return qc.couple(None, ball, retardation=True).spectrum(ENERGIES)


@pytest.fixture
def absorbance(write):
    """Of 10 nm spheres, from miepython."""
    area = mie.cross_sections(samples.GOLD.epsilon(ENERGIES), 10, ENERGIES)[0]

    def written(heading="absorbance", factor=1, shape=1, blank=0):
        values = factor * shape * COUNT * 1e-14 * area * PATH_CM / np.log(10)
        values += blank * values.max()
        rows = (f"{x},{y}" for x, y in zip(ENERGIES, values, strict=True))
        return write("cuvette.csv", "\n".join([f"energy (eV),{heading}", *rows]))

    return written


@pytest.mark.parametrize(("heading", "factor"), [("absorbance", 1), ("Abs (mAU)", 1e3)])
def test_concentration_is_mies(spectrum, absorbance, heading, factor):
    overlay = spectrum.against(absorbance(heading, factor), path_cm=PATH_CM)
    assert overlay.summary["particles_per_ml"] == pytest.approx(COUNT, rel=3e-3)
    assert overlay.summary["volume_fraction"] == pytest.approx(COUNT * np.pi / 6e18, rel=3e-3)
    assert "3e+13 particles per mL" in repr(overlay).replace("3.01e", "3e")


def test_wrong_size_moves_the_number_but_not_the_volume_fraction(absorbance):
    ball = qc.Particle(
        samples.ellipsoid(100, (20, 20, 20), True), samples.GOLD, medium_epsilon=mie.WATER
    )
    larger = qc.couple(None, ball, retardation=True).spectrum(ENERGIES)
    found = larger.against(absorbance(), path_cm=PATH_CM).summary
    assert found["particles_per_ml"] == pytest.approx(COUNT / 8, rel=0.05)
    assert found["volume_fraction"] == pytest.approx(COUNT * np.pi / 6e18, rel=0.05)


def test_doubtful_concentrations_say_so(spectrum, absorbance):
    with pytest.warns(qc.QpcmWarning, match="seems to be normalised"):
        spectrum.against(absorbance("normalized absorbance"), path_cm=1)
    with pytest.warns(qc.QpcmWarning, match="heights would give 1"):
        spectrum.against(absorbance(shape=np.exp(-10 * (ENERGIES - 2.36) ** 2)), path_cm=1)


def test_blank_that_was_not_subtracted_is_named(spectrum, absorbance):
    with pytest.warns(qc.QpcmWarning, match="flat offset") as raised:
        found = spectrum.against(absorbance(blank=0.04), path_cm=PATH_CM).summary
    ratio = float(re.search(r"about (\S+) times", str(raised[0].message))[1])
    assert found["particles_per_ml"] * ratio == pytest.approx(COUNT, rel=0.01)


def test_absorbance_over_the_absorption_of_scatterers_is_doubted(write):
    ball = qc.Particle(
        samples.ellipsoid(100, (60, 60, 60), True), samples.GOLD, medium_epsilon=mie.WATER
    )
    spectrum = qc.couple(None, ball, retardation=True).spectrum(ENERGIES)
    rows = (
        f"{x},{y / 2e4}" for x, y in zip(ENERGIES, spectrum.table()["absorption_nm2"], strict=True)
    )
    path = write("sphere.csv", "\n".join(["energy (eV),absorbance", *rows]))
    with pytest.warns(qc.QpcmWarning, match="extinction is scattering"):
        spectrum.against(path, quantity="absorption", path_cm=1)


@pytest.mark.parametrize(
    ("heading", "keys", "cause"),
    [
        ("extinction (nm2)", {}, "gives the unit nm²"),
        ("scattering", {"quantity": "scattering"}, "not for a curve of scattering"),
        ("absorbance", {"quantity": "absorbance"}, 'quantity = "extinction"'),
        ("absorbance", {"path_cm": 0}, "path_cm"),
    ],
)
def test_what_is_no_absorbance_is_refused(spectrum, absorbance, heading, keys, cause):
    with pytest.raises(qc.InputError, match=cause):
        spectrum.against(absorbance(heading), **{"path_cm": 1} | keys)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("light.polarization = [1, 0, 0]", "all orientations"),
        ("substrate.gap_nm = 1", "in a liquid"),
    ],
)
def test_job_that_is_no_cuvette_is_refused(write, absorbance, table, cause):
    text = f"""particle = {{ shape = "sphere", size_nm = 10 }}
material.name = "au"
measurement = {{ file = "{absorbance().name}", path_cm = 1 }}
{table}"""
    with pytest.raises(qc.InputError, match=cause):
        qc.run_job(write("job.toml", text))


def test_result_of_format_version_8_opens():
    """It is a spread of 10 % about a gold core of 20 nm, whose mean volume is 1.03 times that's."""
    result = qc.Result.load(Path(__file__).parents[1] / "data" / "result-v8.h5")
    assert result.spectrum.metal_volume_nm3 == pytest.approx(1.03 * np.pi / 6 * 20**3, rel=2e-3)
    assert "particles per mL" in repr(result) and result.summary["polaritons"]["branches"]
