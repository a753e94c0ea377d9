"""Shells of J-aggregates, and the Rabi splitting of a scan."""

import json
from pathlib import Path

import numpy as np
import pytest
import samples
from scipy.optimize import minimize_scalar, newton
from stratified import layered_coefficients, layered_cross_sections

import qpcm_chem as qc
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.many.branches import exciton_band
from qpcm_chem.material.dielectric import drude_lorentz, named
from qpcm_chem.material.exciton import exciton_of
from qpcm_chem.observables.plasmons.anticrossing import anticrossings, check_branches
from qpcm_chem.report.splitting_text import coat_text
from qpcm_chem.results.record import ResultRecord, Scanned, SpectrumRecord

METAL = {"plasma_ev": 9.0, "damping_ev": 0.07, "epsilon_inf": 4.0}
DYE = {"plasma_ev": 0.6, "damping_ev": 0.05, "epsilon_inf": 2.1}


def lorentz(energies, plasma_ev, damping_ev, epsilon_inf, resonance_ev=0):
    return epsilon_inf + plasma_ev**2 / (resonance_ev**2 - energies**2 - 1j * damping_ev * energies)


@pytest.mark.parametrize("keys", [METAL, DYE | {"resonance_ev": 2.1}])
def test_epsilon_inf_is_the_closed_form(keys):
    energies = np.linspace(1, 5, 200)
    ours = qc.Material.drude_lorentz(**keys).epsilon(energies)
    np.testing.assert_allclose(ours, lorentz(energies, **keys), rtol=1e-4, atol=1e-3)


@pytest.mark.expects("retardation")
def test_metal_with_a_background_has_the_same_quanta_as_its_classical_response():
    ball = qc.Particle(samples.ellipsoid(100, curved=True), qc.Material.drude_lorentz(**METAL))
    quantum, direct = (
        ball.polarizability(samples.ENERGIES, method=x) for x in ("quantum", "direct")
    )
    assert np.abs(quantum - direct).max() < 1e-4 * np.abs(direct).max()


def test_exciton_is_read_from_a_dye_and_from_no_metal():
    found = exciton_of(drude_lorentz(resonance_ev=2.1, **DYE), 1.5 * EV, 3 * EV)
    assert found == pytest.approx((2.1 * EV, 0.05 * EV, 2.1), rel=1e-4)
    assert exciton_of(named("au"), 1.5 * EV, 3 * EV) is None
    assert exciton_of(drude_lorentz(resonance_ev=4, **DYE), 1.5 * EV, 3 * EV) is None


def two_oscillators(detunings, couplings=(0.05,)):
    """A scan of a plasmon that is 100 meV wide, and a line of 40 meV."""
    energies, values, results = np.linspace(1.5, 2.5, 300), [], []
    for g in couplings:
        for detuning in detunings:
            plasmon, line = 2 - 0.05j, 2 + detuning - 0.02j
            poles = np.sort(np.linalg.eigvals([[plasmon, g], [g, line]]))
            alpha = (1 / (plasmon - energies - g**2 / (line - energies)))[:, None, None] * np.eye(3)
            spectrum = SpectrumRecord(
                energies_ev=energies, spectral_density_mev=[], lines_ev=[],
                linewidth_ev=0.04, medium_epsilon=1,
                **dict.fromkeys(("coupled", "coupled_full", "particle", "molecule"), alpha),
            )  # fmt: skip
            branches = [{"energy_ev": x.real, "width_mev": -2e3 * x.imag} for x in poles]
            shell = {"exciton_ev": line.real, "plasmon_ev": 2, "branches": branches}
            results.append(ResultRecord(spectrum, {"polaritons": shell}))
            values.append((g, detuning))
    keys = dict(zip(("g", "line"), zip(*values, strict=True), strict=True))
    return anticrossings(Scanned(keys, [list(map(str, x)) for x in values], results))


def test_least_distance_between_coarse_points_is_the_closed_form():
    found = two_oscillators([-0.19, -0.07, 0.04, 0.2], (0.05, 0.08))
    for crossing, g in zip(found, (50, 80), strict=True):
        assert crossing.facts["rabi_splitting_mev"] == pytest.approx(
            np.sqrt(4 * g**2 - 30**2), 1e-5
        )
        assert crossing.held == {"g": str(g / 1e3)} and abs(crossing.facts["detuning_mev"]) < 1


def test_scan_that_stops_short_of_resonance_says_so():
    assert not two_oscillators([0.1, 0.2, 0.3])
    with pytest.warns(qc.QpcmWarning, match="extend the scan"):
        check_branches(two_oscillators([0, 0.1, 0.2]))


def test_branch_that_jumps_is_warned_of():
    check_branches(found := two_oscillators([-0.06, -0.02, 0.02, 0.06]))
    found[0].columns["upper_ev"][2] += 0.1
    with pytest.warns(qc.QpcmWarning, match="jumps to another mode"):
        check_branches(found)


def test_splitting_beyond_two_oscillators_is_explained():
    branches = [{"energy_ev": x, "width_mev": 120} for x in (2.042, 2.135)]
    coat = {"splitting_mev": 93, "branches": branches, "band_shift_mev": -19, "band_spread_mev": 21}
    assert "by 72 meV at most" in coat_text(coat | {"collective_coupling_mev": 36}, 0, False)[1]
    assert len(coat_text(coat | {"collective_coupling_mev": 47}, 0, False)) == 1


def test_exciton_band_is_the_disorder_of_molecules_that_lie_far_apart():
    """Two like dipoles at the poles, ±20 meV from their mean, have that spread and no shift."""
    metal = qc.Material.drude_lorentz(plasma_ev=2 * np.sqrt(3), damping_ev=0.002)
    ball = qc.Particle(samples.ellipsoid(100, curved=True), metal)
    pair = [
        qc.ExcitedStates.point_dipoles(energies_ev=[x], dipoles_au=[[3, 0, 0]]).moved(
            shift_nm=[place, 0, 0]
        )
        for x, place in ((1.98, 12), (2.02, -12))
    ]
    system = unwrap(qc.couple(pair, ball, coupling="full"))
    shift, spread = np.array(exciton_band(system, np.arange(3))) / EV
    assert abs(shift) < 1e-3 and spread == pytest.approx(0.02, rel=0.02)


@pytest.mark.slow
def test_coated_spheres_splitting_is_that_of_mies_poles_and_peaks(tmp_path, qpcm):
    def epsilons(energies, line):
        return [lorentz(energies, **METAL), lorentz(energies, resonance_ev=line, **DYE)]

    def between_poles(line):
        def inverse(energy):
            at = np.array([energy])
            return 1 / layered_coefficients(epsilons(at, line), [15, 18], at, orders=1)[1][0, 0]

        lower, upper = (newton(inverse, (3.1 + line) / 2 + x - 0.03j) for x in (-0.13, 0.15))
        return 1e3 * (upper - lower).real

    def between_peaks(line):
        energies = np.linspace(2.7, 3.5, 4000)
        y = layered_cross_sections(epsilons(energies, line), [15, 18], energies)[1]
        tops = energies[1:-1][(y[1:-1] > y[:-2]) & (y[1:-1] > y[2:]) & (y[1:-1] > y.max() / 5)]
        return 1e3 * np.ptp(tops)

    job = {
        "particle": {"shape": "sphere", "size_nm": 30, "medium_epsilon": 1.777},
        "material": {"drude_lorentz": METAL},
        "shell": [{"thickness_nm": 3, "material": {"drude_lorentz": DYE | {"resonance_ev": 3}}}],
        "model": {"retardation": True},
        "spectrum": {"start_ev": 2.7, "stop_ev": 3.5, "points": 120},
        "scan": {"shell.material.drude_lorentz.resonance_ev": [2.95, 3.03, 3.11, 3.19]},
    }
    qc.scan_job(job, output="out")
    (found,) = json.loads(Path("out/scan.json").read_text())["anticrossings"]
    for name, exact in (("rabi", between_poles), ("scattering", between_peaks)):
        least = minimize_scalar(exact, bounds=(3.02, 3.16)).fun
        assert found[f"{name}_splitting_mev"] == pytest.approx(least, rel=0.005)
    assert Path("out/anticrossing.png").exists() and Path("out/anticrossing.csv").exists()


@pytest.mark.slow
def test_golds_interband_pole_is_no_branch():
    """Weak coupling, where that pole holds more of the plasmon than the dye's branch does."""
    gold, dye = qc.Material.named("au"), DYE | {"resonance_ev": 2.4}
    job = {
        "particle": {"shape": "sphere", "size_nm": 30, "medium_epsilon": 1.777, "refinement": 0.6},
        "material": {"name": "au"},
        "shell": [{"thickness_nm": 3, "material": {"drude_lorentz": dye}}],
        "model": {"retardation": True},
        "spectrum": {"start_ev": 1.8, "stop_ev": 2.9, "points": 40},
    }

    def inverse(energy):
        omega, gamma, amplitude = gold.poles.T
        f = np.sum(amplitude / (omega**2 - energy**2 - 1j * gamma * energy), keepdims=True)
        at = np.array([energy])
        epsilons = [(1 + f) / (1 - f), lorentz(at, **dye)]
        return 1 / layered_coefficients(epsilons, [15, 18], at, orders=1)[1][0, 0]

    found = qc.run_job(job).summary["polaritons"]["branches"]
    exact = [newton(inverse, x).real for x in (2.3 - 0.12j, 2.432 - 0.04j)]
    assert [x["energy_ev"] for x in found] == pytest.approx(exact, abs=1e-3)
