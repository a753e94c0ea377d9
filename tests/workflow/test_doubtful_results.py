"""Results that are right by their definition, but mislead without a word more."""

import numpy as np
import pytest
from samples import GOLD, dipole, ellipsoid
from scatterers import scatterer

import qpcm_chem as qc
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.observables.emission.figures import fluorescence_scan_figure
from qpcm_chem.plasmon.quanta import eigenmodes

BALL = qc.Particle(ellipsoid(150, curved=True), GOLD)
DYE = {"dipoles": [{"energy_ev": 2.2, "dipole_au": [2, 0, 2]}], "linewidth_ev": 0.05}
OVER_FILMS = {
    "molecule": DYE,
    "placement": {"gap_nm": 3},
    "spectrum": {"points": 5, "stop_ev": 2.7},
}


def emission(moment, **light):
    return qc.couple(dipole([6, 5, 0], moment, 2.0), BALL).emission(quantum_yield=0.3, **light)


@pytest.mark.expects("gain")
def test_brightness_has_no_pole_where_the_free_molecule_is_dark():
    with pytest.warns(qc.QpcmWarning, match="almost dark.*Read brightness"):
        (almost,) = emission([0.06, 3, 0], polarization=[1, 0, 0])
    with pytest.warns(qc.QpcmWarning, match="Read brightness"):
        (across,) = emission([0, 3, 0], polarization=[1, 0, 0])
    # A free molecule absorbs as 3 cos²θ, over one of random orientation.
    cosine = 0.06 / np.hypot(0.06, 3)
    assert almost["brightness"] == pytest.approx(3 * cosine**2 * almost["fluorescence_enhancement"])
    assert across["brightness"] == pytest.approx(almost["brightness"], rel=0.2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.expects("gain")
def test_brightness_in_three_polarisations_has_the_mean_of_random_light(seed):
    moment = np.random.default_rng(seed).normal(0, 2, 3)
    each = [
        emission(moment, polarization=x, direction=np.roll(x, 1))["brightness"] for x in np.eye(3)
    ]
    (mean,) = emission(moment)
    assert np.mean(each) == pytest.approx(mean["brightness"]) == mean["fluorescence_enhancement"]


def test_brightness_is_printed_first():
    result = qc.run_job({"molecule": DYE, "emission": {}, "light": {"polarization": [1, 0, 0]}})
    assert result.summary["emission"]["brightness"] == pytest.approx(1.5)
    assert repr(result).partition("Emission of")[2].split("\n")[1].startswith("Brightness")


def test_raman_enhancement_over_a_dark_molecule_is_warned_of():
    def raised(axis):
        states = scatterer([6, 5, 0], [0.1 * np.outer(axis, axis)] * 3)
        with collect_warnings() as found:
            qc.couple(states, BALL).raman(laser_nm=785, polarization=[1, 0, 0])
        return any("almost dark" in x for x in found)

    assert raised([0.05, 1, 0]) and not raised([0.5, 1, 0])


@pytest.mark.slow
def test_table_of_plasmons_that_misses_the_peaks_says_so(monkeypatch):
    """A silver sphere in a J-aggregate, with a table that is too short for both its branches."""
    dye = {"plasma_ev": 0.8, "resonance_ev": 3.4, "damping_ev": 0.06}
    job = {
        "particle": {"shape": "sphere", "size_nm": 10, "refinement": 0.5},
        "material": {"drude_lorentz": {"plasma_ev": 5.9, "damping_ev": 0.1}},
        "shell": [{"thickness_nm": 2, "material": {"drude_lorentz": dye}}],
        "model": {"retardation": True},
        "spectrum": {"start_ev": 2.8, "stop_ev": 4, "points": 100},
    }
    assert not qc.run_job(job).summary["warnings"]
    monkeypatch.setattr(eigenmodes, "_MOST_QUANTA", 1)
    with pytest.warns(qc.QpcmWarning, match=r"misses the structure's resonance near 3\."):
        qc.run_job(job)


def test_buried_adhesion_layer_stays_local():
    """Under 45 nm of gold, titanium must leave the surface term of the gold alone."""

    def shift(films, **model):
        below = {"material": {"epsilon": 2.3}, "film": films}
        result = qc.run_job(OVER_FILMS | {"substrate": below, "model": model})
        return result.summary["shifts"][0]["shift_mev"]

    gold = {"thickness_nm": 45, "material": {"name": "au"}}
    other = {"thickness_nm": 2, "material": {"drude_lorentz": {"plasma_ev": 7, "damping_ev": 1}}}
    alone, local = shift([gold], hydrodynamic=True), shift([gold])
    assert shift([gold, other], hydrodynamic=True) == pytest.approx(
        alone, abs=0.02 * abs(alone - local)
    )
    titanium = {"thickness_nm": 2, "material": {"name": "Ti/Johnson"}}
    with pytest.raises(qc.InputError, match="needs the free electrons of Ti"):
        shift([titanium, gold], hydrodynamic=True)


@pytest.mark.slow
def test_titanium_under_gold_needs_no_free_electrons():
    films = [
        {"thickness_nm": x, "material": {"name": y}} for x, y in ((45, "au"), (2, "Ti/Johnson"))
    ]
    jobs = [
        OVER_FILMS
        | {"substrate": {"material": {"epsilon": 2.3}, "film": x}, "model": {"hydrodynamic": True}}
        for x in (films, films[:1])
    ]
    buried, alone = (qc.run_job(x).summary["shifts"][0]["shift_mev"] for x in jobs)
    assert buried == pytest.approx(alone, rel=1e-3)


def test_film_in_single_brackets_is_told_to_take_two():
    with pytest.raises(qc.InputError, match=r"write \[\[substrate.film\]\]"):
        qc.run_job(OVER_FILMS | {"substrate": {"film": {"thickness_nm": 2}}})


def test_check_refuses_a_size_that_meets_another_body(write, qpcm):
    job = write(
        "job.toml",
        'particle = { shape = "sphere", size_nm = 12, refinement = 0.5 }\nmaterial.name = "au"\n'
        'body = [{ shape = "sphere", size_nm = 12, position_nm = [14, 0, 0] }]\n'
        "distribution.relative_spread = 0.15\n",
    )
    done = qpcm("check", job)
    assert done.exit_code == 2 and "17.94" in done.stderr and "touch or cross" in done.stderr


def test_check_gives_the_band_in_its_host_as_a_run_does(write, qpcm):
    job = write(
        "job.toml",
        "molecule.dipoles = [{ energy_ev = 2.2, dipole_au = [0, 0, 2] }]\n"
        "molecule.broadening_ev = 0.05\n"
        'material.name = "au"\nplacement.position_nm = [0, 0, -3]\nspectrum.points = 20\n'
        "substrate.film = [{ thickness_nm = 6, material.epsilon = 2.1 }]\n",
    )
    checked, ran = (
        [x for x in qpcm(y, job).stdout.split("\n") if "most at" in x] for y in ("check", "run")
    )
    assert len(ran) == 2 and checked == ran


@pytest.mark.expects("coarse_spectrum")
def test_legend_keeps_a_name_that_starts_with_an_underscore():
    job = {"molecule": DYE | {"broadening_ev": 0.05}, "emission": {}, "spectrum": {"points": 50}}
    spectrum = qc.run_job(job).spectrum
    (legend,) = fluorescence_scan_figure("file", {"a.csv": spectrum, "_b.csv": spectrum}).legends
    assert [x.get_text() for x in legend.get_texts()][1:] == ["a.csv", "_b.csv"]
