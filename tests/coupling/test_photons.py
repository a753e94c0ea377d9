"""A continuous laser: saturation, luminescence and photon statistics, against closed forms."""

import numpy as np
import pytest
import two_level as exact
from references import peak_error
from samples import dipole
from two_level import HARTREE, HBAR

import qpcm_chem as qc

DECAY = exact.einstein_a(2.0, 3, 2.25)
PER_NS = 1e6 / HBAR


def free(linewidth, **options):
    medium = qc.Particle.none(medium_epsilon=2.25)
    return qc.couple(dipole([0, 0, 0], (3, 0, 0), 2.0), medium, linewidth_ev=linewidth, **options)


@pytest.mark.parametrize("retardation", [False, True])
@pytest.mark.parametrize("strength", [0.01, 0.25, 0.5, 1, 12])
def test_free_molecule_has_mollows_spectrum_and_antibunching(strength, retardation):
    rabi, offsets = strength * DECAY, DECAY * np.linspace(-30, 30, 601)
    state = free(1e-9, retardation=retardation).steady_state(
        2 + offsets, energy_ev=2, intensity_w_per_cm2=exact.intensity(rabi, 3, 2.25)
    )
    curve, delays = state.luminescence["luminescence_per_ev_per_ns"], state.correlation["delay_fs"]
    assert peak_error(curve, exact.mollow(rabi, DECAY, offsets) * PER_NS) < 0.01
    g2 = exact.resonant_g2(rabi * (1 + 1e-9), DECAY, DECAY, delays / HBAR)
    assert peak_error(state.correlation["g2"], g2) < 0.01 and abs(g2[-1] - 1) < 0.01


@pytest.mark.parametrize(("quantum_yield", "linewidth"), [(1, 1e-9), (1, 0.06), (0.2, 0.005)])
def test_free_molecule_saturates_and_keeps_its_photons(quantum_yield, linewidth):
    system, decay = free(linewidth), DECAY / quantum_yield
    width = max(linewidth, decay)
    for rabi in np.sqrt(decay * width) * np.array([1e-3, 0.3, 1, 30]):
        laser, power = 2 + 0.3 * width, exact.intensity(rabi, 3, 2.25)
        state = system.steady_state(
            energy_ev=laser, intensity_w_per_cm2=power, quantum_yield=quantum_yield
        )
        found, population = state.summary, exact.bloch_population(rabi, 0.3 * width, decay, width)
        elastic = found["scattering_nm2"] * 1e-14 * power / (laser * 1.602177e-19) * 1e-9
        assert peak_error(found["population"], population) < 0.01
        assert peak_error(found["absorbed_per_ns"], population * decay * PER_NS) < 0.01
        assert (
            peak_error(
                found["luminescence_per_ns"] + elastic, quantum_yield * found["absorbed_per_ns"]
            )
            < 0.01
        )
        assert found["g2_zero"] < 0.01


@pytest.mark.parametrize("retardation", [False, True])
@pytest.mark.parametrize("line", [2.0, 2.6])
@pytest.mark.expects("uphill_excitation")
def test_each_of_two_far_states_emits_all_that_it_absorbs(line, retardation):
    dye = qc.ExcitedStates.point_dipoles(energies_ev=[2, 2.6], dipoles_au=[[3, 0, 0], [2, 0, 0]])
    system = qc.couple(dye, qc.Particle.none(), linewidth_ev=1e-3, retardation=retardation)
    found = system.steady_state(energy_ev=line, intensity_w_per_cm2=10).summary
    rate = exact.einstein_a(line, 3 if line == 2 else 2) * PER_NS
    assert found["states"] == [1, 2] and found["g2_zero"] < 0.01
    assert peak_error(found["luminescence_per_ns"], found["population"] * rate) < 0.005
    assert peak_error(found["absorbed_per_ns"], found["luminescence_per_ns"]) < 0.005


def by_sphere(size, gap, moment, energy, linewidth, metal="au", **options):
    particle = qc.Particle(qc.Surface.shape("sphere", size_nm=size), qc.Material.named(metal))
    dye = dipole([size / 2 + gap, 0, 0], (moment, 0, 0), energy)
    return qc.couple(dye, particle, linewidth_ev=linewidth, coupling="full", **options)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "moment", "retardation"), [(10, 6, False), (16, 9, True)])
@pytest.mark.expects("retardation")
def test_weak_field_g2_is_the_closed_form(size, moment, retardation):
    system = by_sphere(size, 1, moment, 2.2, 0.01, retardation=retardation)
    coarse, energies = np.linspace(1.2, 3.4, 441), np.linspace(1.2, 3.4, 8801)
    spectrum, sigma = system.spectrum(coarse), system.self_energy_mev(coarse)[:, 0, 0] / 1e3
    # The whole α is the particle's plus μ̃²/(χ⁻¹ − Σ), which gives the dressed dipole.
    inverse = (2.2**2 - (coarse + 0.005j) ** 2) / 4.4 + sigma
    dressed = np.sqrt((spectrum.coupled - spectrum.particle)[:, 0, 0] * inverse / HARTREE)
    sigma, dressed, alpha = (
        np.interp(energies, coarse, x) for x in (sigma, dressed, spectrum.particle[:, 0, 0])
    )
    # The counter-rotating half of χ is smooth, and counts as part of the structure.
    mixing = 1 / (1 + sigma / (2.2 + energies))
    green = HARTREE / (2.2 - energies - 0.005j + sigma * mixing)
    alpha, dressed = alpha + dressed**2 * mixing * HARTREE / (2.2 + energies), dressed * mixing
    line, spread = energies[green.imag.argmax()], []
    for laser in line + np.array([-0.04, -0.01, 0, 0.03]):
        # So small a yield makes the whole linewidth decay.
        options = {
            "intensity_w_per_cm2": 300,
            "quantum_yield": exact.einstein_a(2.2, moment) / 0.01,
        }
        table = system.steady_state(energy_ev=laser, **options).correlation
        g2 = exact.weak_g2(energies, green, dressed, alpha, laser, table["delay_fs"] / HBAR)
        assert peak_error(table["g2"], g2) < 0.005
        spread.append(abs(g2[0] - 1))
    assert max(spread) > 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "gap", "options", "seen"),
    [(12, 3, {}, {}), (60, 8, {"retardation": True}, {"numerical_aperture": 0.8})],
)
def test_weak_coupling_has_the_luminescence_of_emission(size, gap, options, seen):
    system = by_sphere(size, gap, 1, 2.1, 0.002, "au-etchegoin", **options)
    light = {"polarization": [1, 0, 0], "quantum_yield": 0.3} | seen
    (row,) = system.emission(excitation_ev=2.105, **light)
    laser = {"energy_ev": 2.105, "intensity_w_per_cm2": 0.01} | light
    state = system.steady_state(**laser)
    shift = system.shifts()["shift_mev"][0] / 1e3
    width = 0.002 + HBAR / (1e6 * row["lifetime_ns"])
    rabi = np.sqrt(0.01 / exact.intensity(1, 1) * row["excitation_enhancement"])
    absorbed = rabi**2 * width / (4 * (0.005 - shift) ** 2 + width**2) * PER_NS
    emitted = absorbed * row["quantum_yield"] * 0.002 / width  # the rest is elastic
    assert peak_error(state.summary["luminescence_per_ns"], emitted) < 0.03
    if seen:
        assert (
            peak_error(
                state.summary["collected_luminescence_per_ns"],
                emitted * row["collection_efficiency"],
            )
            < 0.03
        )
    times = row["lifetime_ns"] * 1e6 * np.linspace(0, 3, 7)
    decay = system.drive(times, initial_state=1, quantum_yield=0.3)["population_1"]
    assert peak_error(decay, np.exp(-np.linspace(0, 3, 7))) < 0.02


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_weak_laser_scatters_as_the_classical_spectrum_says_over_glass():
    ball = qc.Particle(
        qc.Surface.shape("sphere", size_nm=20),
        qc.Material.named("au-etchegoin"),
        medium_epsilon=1.777,
    )
    particle = ball.on_substrate(qc.Material.constant(2.3), gap_nm=1)
    light = {
        "direction": [0.6, 0, 0.8],
        "polarization": [0.8, 0, -0.6],
        "numerical_aperture": 1.4,
        "side": "below",
    }
    energies = np.array([2.19, 2.2, 2.21])
    for retardation in (False, True):
        system = qc.couple(
            dipole([12, 0, 0], (8, 0, 0), 2.2),
            particle,
            linewidth_ev=0.01,
            coupling="full",
            retardation=retardation,
        )
        table = system.spectrum(energies, **light).table()
        ours = [
            system.steady_state(energy_ev=x, intensity_w_per_cm2=1e-3, **light).summary[
                "collected_scattering_nm2"
            ]
            for x in energies
        ]
        bare = table["particle_collected_nm2"]
        assert peak_error(ours - bare, table["collected_nm2"] - bare) < 0.02


def test_two_independent_molecules_have_half_the_antibunching():
    """Emitters whose light cannot interfere give g²(0) = 1 − 1/N."""
    crossed = [dipole([0, 0, 0], (3, 0, 0), 2.0), dipole([0, 0, 5], (0, 3, 0), 2.0)]
    system = qc.couple(crossed, qc.Particle.none(), linewidth_ev=0.01)
    state = system.steady_state(energy_ev=2.01, intensity_w_per_cm2=100, polarization=[1, 1, 0])
    assert state.summary["g2_zero"] == pytest.approx(0.5, abs=0.005)
    assert state.summary["population_1"] == pytest.approx(state.summary["population_2"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.expects("retardation", "coarse_spectrum", "faint_luminescence")
def test_quasistatic_line_keeps_its_classical_width_or_warns():
    """A plasmon of low loss, whose enhanced radiation is a good part of the state's decay."""
    metal = qc.Material.drude_lorentz(plasma_ev=5.5, damping_ev=0.05)
    ball = qc.Particle(qc.Surface.shape("sphere", size_nm=20), metal, medium_epsilon=1.777)

    def both(linewidth, **options):
        dye = dipole([24, 0, 0], (2, 0, 0), 2.577)
        system = qc.couple(dye, ball, linewidth_ev=linewidth, coupling="full", **options)
        quantum = system.steady_state(energy_ev=2.577, intensity_w_per_cm2=0.01).summary
        return quantum["scattering_nm2"], system.spectrum([2.577], polarization=[1, 0, 0]).table()[
            "scattering_nm2"
        ]

    assert peak_error(*both(1e-4)) < 0.02
    with pytest.warns(qc.QpcmWarning, match="Radiation widens"):
        both(1e-9)
    assert peak_error(*both(1e-9, retardation=True)) < 0.05
