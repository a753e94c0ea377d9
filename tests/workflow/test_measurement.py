"""A measurement's range, its background and its filter. Each file is made from a known curve."""

import numpy as np
import pytest
from dye_files import table
from references import peak_error
from scatterers import scatterer

import qpcm_chem as qc
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import EV_TIMES_NM

NM = np.arange(420.0, 700)
SHIFTS = np.arange(-1799.0, 1800, 2)
LINES = np.array([66.0, 610, 1000])


def lorentzian(x, peak, width):
    return 1 / (1 + ((x - peak) / (width / 2)) ** 2)


@pytest.fixture(scope="module")
def band():
    emitter = qc.ExcitedStates.point_dipoles(energies_ev=[2.3], dipoles_au=[[3, 0, 0]])
    system = qc.couple(emitter, qc.Particle.none(), linewidth_ev=0.12)
    return system.spectrum(np.linspace(1.7, 3, 400))


@pytest.fixture(scope="module")
def lines():
    """A torsion that outshines the other two lines."""
    states = scatterer([0, 0, 0], np.multiply.outer([0.5, 0.1, 0.3], np.eye(3)), shifts=LINES)
    return qc.couple(states, qc.Particle.none()).raman(laser_nm=785)


def raman_counts(lines):
    sides = ((1, "cross_section_cm2"), (-1, "anti_stokes_cm2"))
    counts = sum(lorentzian(SHIFTS[:, None], x * LINES, 10)[:, 1:] @ lines[y][1:] for x, y in sides)
    return 1000 * counts / counts.max()


@pytest.mark.parametrize(
    "keys",
    [{"range_nm": [600, 480]}, {"range_ev": [2.066, 2.584]}, {"range_per_cm": [16666, 20834]}],
)
def test_range_picks_the_band(band, write, keys):
    y = lorentzian(EV_TIMES_NM / NM, 2.3, 0.12) + 3 * lorentzian(NM, 660, 8)
    found = band.against(write("m.csv", table("nm,Abs\n", NM, y)), **keys)
    assert found.summary["measured_peak_ev"] == pytest.approx(2.3, abs=2e-3)
    assert sorted(found["wavelength_nm"][[0, -1]]) == pytest.approx([480, 600])


def test_range_sets_a_jobs_spectrum_and_is_checked(write):
    path = write("m.csv", table("nm,Abs\n", NM, lorentzian(NM, 540, 30)))
    job = {
        "molecule": {"dipoles": [{"energy_ev": 2.3, "dipole_au": [3, 0, 0]}], "linewidth_ev": 0.1}
    }
    measurement = {"file": str(path), "range_nm": [500, 600], "baseline": True}
    spectrum = qc.run_job(job | {"measurement": measurement}).spectrum
    assert spectrum.wavelengths_nm[[0, -1]] == pytest.approx([600, 500])
    for keys, cause in (
        ({"range_ev": [2, 3]}, "one range"),
        ({"range_nm": [800, 900]}, "420 to 699"),
    ):
        with pytest.raises(qc.InputError, match=cause):
            qc.run_job(job | {"measurement": measurement | keys})


@pytest.mark.parametrize("seed", range(3))
def test_baseline_gives_the_bands_own_peak_and_width(band, write, seed):
    rng = np.random.default_rng(seed)
    y = lorentzian(EV_TIMES_NM / NM, 2.26, 0.12) + rng.normal(0, 0.003 * seed, len(NM))
    path = write("m.csv", table("nm,Abs\n", NM, y + 0.3 + 0.5 * (450 / NM) ** 4))
    assert band.against(path).summary["measured_width_mev"] > 170
    found = band.against(path, baseline=True).summary
    assert found["measured_peak_ev"] == pytest.approx(2.26, abs=3e-3)
    assert found["measured_width_mev"] == pytest.approx(120, abs=6)


@pytest.mark.expects("retardation")
def test_baseline_keeps_golds_own_interband_absorption(write):
    ball = qc.Particle(qc.Surface.read("sphere"), qc.Material.named("au"), medium_epsilon=1.777)
    spectrum = qc.couple(None, ball).spectrum(EV_TIMES_NM / NM)
    y = spectrum.table()["extinction_nm2"]
    path = write("m.csv", table("nm,Abs\n", NM, y / y.max() + 0.2 + 100 / NM))
    found = spectrum.against(path, baseline=True)
    assert peak_error(found["measured"], found["computed"]) < 0.01


@pytest.mark.expects("no_peak")
def test_edge_of_a_long_pass_filter_is_no_peak(band, write):
    y = lorentzian(EV_TIMES_NM / NM, 2.3, 0.12) / (1 + np.exp((548 - NM) / 0.4))
    with pytest.warns(qc.QpcmWarning, match="a filter's edge"):
        found = band.against(write("m.csv", table("nm,counts\n", NM, y)))
    assert found.summary["measured_peak_ev"] is None and found["wavelength_nm"].min() > 548
    assert found.summary["misfit"] < 0.01


@pytest.mark.parametrize("edge", [70, 230, 400])
@pytest.mark.parametrize("noise", [0, 5])
def test_rayleigh_wing_behind_a_filter_is_no_raman_line(lines, write, edge, noise):
    passed = 1 / (1 + np.exp(np.clip((edge - np.abs(SHIFTS)) / 4, -99, 99)))
    y = (raman_counts(lines) + 4000 * np.exp(-(np.abs(SHIFTS) - edge) / 35)) * passed
    y += np.random.default_rng(edge).normal(0, noise, len(y))
    with collect_warnings() as raised:
        found = lines.against(
            write("r.csv", table("Raman shift (cm-1),counts\n", SHIFTS, y))
        ).summary
    assert [found["peak_per_cm"], found["measured_peak_per_cm"]] == pytest.approx([1000] * 2, abs=1)
    assert any("filter's edge" in x for x in raised) == (edge > 150)


def test_lines_under_a_notch_set_no_scale_and_both_sides_are_drawn(lines, write):
    counts = raman_counts(lines)
    y = 355 + (counts + 1500 * np.exp(-np.abs(SHIFTS) / 1500)) * (np.abs(SHIFTS) > 150)
    path = write("r.csv", table("Raman shift (cm-1),counts\n", SHIFTS, y))
    with pytest.warns(qc.QpcmWarning, match="baseline = true"):
        assert lines.against(path).summary["peak_per_cm"] == pytest.approx(1000, abs=1)
    with collect_warnings() as raised:
        found = lines.against(path, baseline=True)
    assert not raised and found.summary["misfit"] < 0.01
    anti = found["shift_per_cm"] < 0
    assert peak_error(found["measured"][anti], found["computed"][anti]) < 0.2
    narrow = lines.against(path, range_per_cm=[400, 800], baseline=True).summary
    assert narrow["measured_peak_per_cm"] == pytest.approx(610, abs=1)


def test_true_low_line_is_compared_within_a_range(lines, write):
    path = write("r.csv", table("cm-1,counts\n", SHIFTS, lorentzian(SHIFTS, 70, 10)))
    with collect_warnings() as raised:
        found = lines.against(path, range_per_cm=[20, 400]).summary
    assert not raised and found["peak_difference_per_cm"] == pytest.approx(-4, abs=1)


def test_baseline_under_a_far_wider_band_is_warned_of(band, write):
    path = write("m.csv", table("nm,Abs\n", NM, 0.2 + lorentzian(EV_TIMES_NM / NM, 2.3, 0.36)))
    with pytest.warns(qc.QpcmWarning, match="removes its wings"):
        band.against(path, baseline=True)


@pytest.mark.parametrize("seed", range(8))
def test_noise_makes_no_edge_and_no_spike(lines, write, seed):
    y = raman_counts(lines) + 200 + np.random.default_rng(seed).normal(0, 40, len(SHIFTS))
    path = write("r.csv", table("Raman shift (cm-1),counts\n", SHIFTS, y))
    with collect_warnings() as raised:
        found = lines.against(path, baseline=True).summary
    assert not raised and found["measured_peak_per_cm"] == pytest.approx(1000, abs=2)
