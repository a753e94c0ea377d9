"""Driven dynamics, against the linear response, Bloch's equations and a master equation."""

import numpy as np
import pytest
import qutip
import references as ref
from samples import DRUDE_LORENTZ, GOLD, dipole, ellipsoid, rod_with_fine_end

from qpcm_chem import InputError, Material, Particle, QpcmWarning, couple, excited_states
from qpcm_chem.base.units import EV

HBAR = 0.6582119569  # eV fs


def by_rod(metal, energy_ev=2.0, moment=(3, 0, 0), medium=1.0, **options):
    particle = Particle(rod_with_fine_end(), metal, medium_epsilon=medium)
    return couple(
        dipole([16, 0, 0], moment, energy_ev), particle, **{"linewidth_ev": 0.03} | options
    )


def pulse(peak, energy_ev, centre=20, width=5):
    return lambda t: peak * np.exp(-(((t - centre) / width) ** 2)) * np.cos(energy_ev * t / HBAR)


def assert_linear_response(system, energy_ev, polarization):
    """To a per cent of the molecule's own signal, which is far less than the whole."""
    times, energies = np.arange(0, 400, 0.1), energy_ev + np.linspace(-0.2, 0.2, 101)
    run = system.drive(times, pulse(1e-8, energy_ev), polarization=polarization)
    transform = np.exp(1j * np.outer(energies, times) / HBAR)
    dipoles = np.column_stack([run[f"dipole_{axis}_au"] for axis in "xyz"])
    alpha = (transform @ dipoles) / (transform @ run["field_au"])[:, None]
    spectrum, unit = system.spectrum(energies), polarization / np.linalg.norm(polarization)
    exact, bare = spectrum.coupled_full @ unit, spectrum.particle @ unit
    assert ref.peak_error(alpha, exact) < 1e-3
    assert ref.peak_error(alpha - bare, exact - bare) < 0.01


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("au", {}),
        ("Au/Johnson", {}),
        ("au-etchegoin", {"energy_ev": 1.85, "moment": (10, 0, 0), "medium": 1.777}),
        ("ag", {"energy_ev": [2.4, 2.5], "moment": [(3, 0, 0), (2, 3, 0)]}),
    ],
)
@pytest.mark.slow
@pytest.mark.expects("fit_error", "gain", "retardation")
def test_weak_drive_gives_the_full_polarizability(name, options):
    system = by_rod(Material.named(name), **options)
    assert_linear_response(system, system.states.energies_ev[0], np.array([2.0, 1, 0]))


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_weak_drive_of_a_real_molecule(write):
    states = excited_states(
        write("li2.xyz", "2\n\nLi 0 0 0\nLi 2.67 0 0\n"), basis="6-31g", states=1
    )
    particle = Particle(rod_with_fine_end(), GOLD)
    system = couple(states.placed(particle, gap_nm=1), particle, linewidth_ev=0.03, coupling="full")
    assert_linear_response(system, states.energies_ev[0], np.array([1.0, 0, 0]))


@pytest.mark.slow
@pytest.mark.expects("gain")
def test_undriven_molecule_stays_in_its_ground_state():
    run = by_rod(GOLD, moment=(10, 0, 0)).drive([0, 500, 1000], lambda t: 0.0)
    assert np.abs(run["population_1"]).max() < 1e-12


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_saturation_follows_blochs_equations():
    """Reference: the steady state s/2(1 + s) of a two-level atom, s = 2Ω²/Γ² on resonance."""
    system = by_rod(GOLD, coupling="full", linewidth_ev=0.1, moment=(1, 0, 0))
    shift = system.shifts()
    line, rate = 2 + shift["shift_mev"][0] / 1e3, 0.1 + shift["decay_mev"][0] / 1e3
    bare = couple(None, system.particle, coupling="full")
    enhancement = abs(bare.near_field([[16, 0, 0]], energy_ev=line)[0, 0])
    for saturation in (0.01, 1, 30):
        peak = rate * EV * np.sqrt(saturation / 2) / enhancement
        run = system.drive(np.linspace(0, 120, 1201), lambda t, a=peak: a * np.cos(line * t / HBAR))
        expected = saturation / (2 + 2 * saturation)
        assert ref.peak_error(run["population_1"][-200:].mean(), expected) < 0.02


@pytest.mark.slow
@pytest.mark.expects("coarse_mesh")
def test_rabi_oscillations_follow_the_master_equation_with_the_plasmon_in_it():
    """Reference: QuTiP on the Lindblad model, whose own steady state is 0.4 % excited."""
    particle = Particle(ellipsoid(150, (10, 6, 6), curved=True), DRUDE_LORENTZ)
    system = couple(dipole([6.3, 0, 0], [2.5, 0, 0]), particle, modes="longitudinal")
    times, field = np.linspace(0, 120, 121), pulse(1.5e-4, 3.0, 55, 22)
    model = system.to_qutip(max_quanta=16).lindblad()
    master = qutip.mesolve(
        [model.hamiltonian, [-model.dipole[0] / EV, lambda t: field(t * HBAR)]],
        model.hamiltonian.groundstate()[1], times / HBAR, model.collapse_operators,
        e_ops=model.populations,
    )  # fmt: skip
    assert master.expect[0].max() > 0.7
    assert ref.peak_error(system.drive(times, field)["population_1"], master.expect[0]) < 0.02


@pytest.mark.slow
@pytest.mark.expects("gain")
def test_field_with_no_carrier_and_a_fit_that_parts_from_its_data_are_warned_of():
    with pytest.warns(QpcmWarning, match="includes its carrier"):
        by_rod(GOLD).drive([0, 50], pulse(1e-6, 0))
    with pytest.warns(QpcmWarning, match="differs from that of the data"):
        by_rod(Material.named("Au/Johnson"), coupling="full").drive([0, 50], pulse(1e-6, 2))


@pytest.mark.parametrize(
    ("times", "field", "message"),
    [
        ([1, 0], pulse(1e-6, 2), "each above the last"),
        ([0, 1], [0, 1], "must be a function"),
        ([0, 1], lambda t: np.exp(1j * t), "real numbers"),
        ([0, 1e7], pulse(1e-6, 2), "limit"),
    ],
)
@pytest.mark.expects("gain")
def test_bad_drive_is_refused(times, field, message):
    with pytest.raises(InputError, match=message):
        by_rod(GOLD).drive(times, field)


def drude_sphere():
    return Particle(ellipsoid(curved=True), Material.drude_lorentz(plasma_ev=9, damping_ev=0.1))


@pytest.mark.parametrize("energy_ev", [1.0, 2.0])
def test_field_that_is_on_from_the_start_rings_the_plasmon(energy_ev):
    """Reference: the closed form of a damped oscillator, at ω_p/√3, driven from rest."""
    particle, times = drude_sphere(), np.linspace(0, 20, 201)
    system = couple(dipole([30, 0, 0], (1e-3, 0, 0), energy_ev), particle)
    w, w0, gamma = energy_ev / HBAR, 9 / np.sqrt(3) / HBAR, 0.1 / HBAR
    run = system.drive(times, lambda t: 1e-5 * np.cos(w * t))
    steady, free = w0**2 / (w0**2 - w**2 - 1j * gamma * w), np.sqrt(w0**2 - gamma**2 / 4)
    a, b = -steady.real, -(w * steady.imag + gamma / 2 * steady.real) / free
    ringing = np.exp(-gamma * times / 2) * (a * np.cos(free * times) + b * np.sin(free * times))
    exact = (steady * np.exp(-1j * w * times)).real + ringing
    radius = 5 / 0.0529177
    assert ref.peak_error(run["dipole_x_au"] / (1e-5 * radius**3), exact) < 0.02


@pytest.mark.parametrize(("at", "length"), [(0, 0.01), (1.234, 0.01), (2, 0.02), (1, 0.0001)])
def test_kick_counts_by_its_area(at, length):
    """Reference: a sudden kick leaves sin²(μ ∫E dt) in the upper state of a free molecule."""
    system = couple(dipole([300, 0, 0], (2, 0, 0), 2.0), drude_sphere(), linewidth_ev=1e-5)
    area_au = 0.005
    height = area_au * 0.024188843 / length
    run = system.drive(np.linspace(0, 4, 41), lambda t: height * (at <= t < at + length))
    assert run["population_1"][-1] == pytest.approx(np.sin(2 * area_au) ** 2, rel=2e-3)


@pytest.mark.expects("gain")
def test_field_is_only_asked_for_inside_the_run():
    asked = []
    by_rod(GOLD).drive([0.1, 3, 30.7], lambda t: asked.append(t) or pulse(1e-6, 2, 15)(t))
    assert (min(asked), max(asked)) == (0.1, 30.7)
    with pytest.raises(InputError, match="one argument"):
        by_rod(GOLD).drive([0, 1], lambda t, args: 0.0)


@pytest.mark.expects("gain")
def test_states_left_out_are_warned_of():
    system = by_rod(GOLD, energy_ev=[2.0, 7.0], moment=[(1, 0, 0)] * 2)
    with pytest.warns(QpcmWarning, match="leave out 1 of 2 states"):
        system.drive([0, 40], pulse(1e-6, 2))
