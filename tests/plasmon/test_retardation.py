"""A particle with retardation, against Mie theory and other programs."""

from functools import cache
from pathlib import Path

import mie
import numpy as np
import pytest
from references import peak_error
from samples import GOLD, SILVER, ellipsoid_arrays
from scipy.optimize import newton
from scipy.spatial.transform import Rotation

from qpcm_chem import InputError, Material, Particle, QpcmWarning, Surface, couple
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV, NM
from qpcm_chem.material.dielectric import named

ENERGIES = np.linspace(1.5, 4, 101)


@cache
def unit_sphere():
    """The nodes and cells of the default mesh."""
    nodes, cells = unwrap(Surface.shape("sphere", size_nm=10)).numbered_nodes()
    return nodes / (10 * NM), cells


def ball(diameter, metal, medium=mie.WATER):
    nodes, cells = unit_sphere()
    return Particle(Surface.from_arrays(nodes * diameter, cells), metal, medium_epsilon=medium)


@cache
def retarded_ball(diameter, metal):
    return couple(None, ball(diameter, metal), retardation=True)


def errors(table, extinction, scattering):
    assert (
        peak_error(table["absorption_nm2"] + table["scattering_nm2"], table["extinction_nm2"])
        < 1e-8
    )
    return max(
        peak_error(table["extinction_nm2"], extinction),
        peak_error(table["scattering_nm2"], scattering),
    )


@pytest.mark.parametrize(
    ("diameter", "metal"),
    [(30, SILVER), (60, SILVER), (80, GOLD), (150, GOLD)],
    ids=["ag30", "ag60", "au80", "au150"],
)
@pytest.mark.slow
def test_spheres_match_mie(diameter, metal):
    spectrum = retarded_ball(diameter, metal).spectrum(ENERGIES)
    exact = mie.cross_sections(metal.epsilon(ENERGIES), diameter, ENERGIES)
    assert errors(spectrum.table(), *exact) < 1e-3
    assert spectrum.retardation_error < 2e-3


def test_one_wave_on_a_sphere_is_the_mean_and_alpha_is_mies_dipole():
    system, energies = retarded_ball(80, GOLD), ENERGIES[::5]
    exact = mie.cross_sections(GOLD.epsilon(energies), 80, energies)
    for light in ({"direction": [1, 2, 3]}, {"direction": [1, 1, 0], "polarization": [1, -1, 2]}):
        spectrum = system.spectrum(energies, **light)
        assert errors(spectrum.table(), *exact) < 1e-3
    dipole = mie.coefficients(GOLD.epsilon(energies), 80, energies, 1)[1][0]
    alpha = 1.5j * mie.WATER * dipole / (mie.wavenumber(energies) / NM) ** 3
    assert peak_error(spectrum.particle, alpha[:, None, None] * np.eye(3)) < 1e-3


@pytest.mark.slow
def test_gold_dimer_matches_treams():
    energies, *exact = np.loadtxt(
        Path(__file__).parents[1] / "data" / "gold-dimer-treams.csv", delimiter=",", skiprows=1
    ).T
    surface = Surface.shape("sphere", size_nm=60, dimer_gap_nm=9)
    system = couple(None, Particle(surface, GOLD, medium_epsilon=mie.WATER), retardation=True)
    along = system.spectrum(energies, polarization=[1, 0, 0]).table()
    across = system.spectrum(energies, direction=[1, 0, 0]).table()
    assert errors(along, *exact[:2]) < 3e-3 and errors(across, *exact[2:]) < 3e-3


def test_gold_rod_matches_pymnpbem():
    """Reference: its retarded solver with 1,488 faces, which is still 3 % from converged."""
    rod = Particle(Surface.shape("rod", size_nm=[80, 30]), GOLD, medium_epsilon=mie.WATER)
    spectrum = couple(None, rod, retardation=True).spectrum(
        [1.70, 1.74, 1.78, 1.85], polarization=[1, 0, 0]
    )
    assert (
        peak_error(spectrum.table()["extinction_nm2"], np.array([13780, 28632, 53942, 20855]))
        < 0.04
    )


@pytest.mark.parametrize("curved", [True, False])
@pytest.mark.expects("flat_mesh")
def test_small_particle_is_quasistatic(curved):
    """The difference falls as the square of the size, so no error of the mesh is left in it."""
    differences = []
    for size in (2, 1):
        axes = np.array([1.5, 1, 1.2]) * size
        particle = Particle(Surface.from_arrays(*ellipsoid_arrays(100, axes, curved)), SILVER)
        static, retarded = (
            couple(None, particle, coupling="full", retardation=flag)
            .spectrum(ENERGIES[::4])
            .table()
            for flag in (False, True)
        )
        names = ("coupled_im", "extinction_nm2", "scattering_nm2")
        differences.append([peak_error(retarded[name], static[name]) for name in names])
    np.testing.assert_allclose(np.divide(*differences), 4, rtol=0.05)


def test_poles_are_mies():
    silver, rows = named("ag"), list(retarded_ball(60, SILVER).modes())

    def inverse(energy, order):
        f = silver.f(np.array([energy]) * EV)
        return 1 / mie.coefficients((1 + f) / (1 - f), 60, np.array([energy]), 3)[1][order, 0]

    assert [row["mode"] for row in rows if row["quantum"] == 1] == list(range(1, 13))
    for row in rows:
        pole, order = row["energy_ev"] - 0.5e-3j * row["width_mev"], int(row["mode"] ** 0.5) - 1
        exact = newton(inverse, pole, x1=pole + 1e-4, args=(order,))
        assert peak_error(np.array([pole]), np.array([exact])) < 2e-4


def test_radiative_width_is_larmors_in_a_small_particle_and_all_in_a_lossless_one():
    drude = Material.drude_lorentz(plasma_ev=5, resonance_ev=0, damping_ev=0.05)
    dipole = next(iter(couple(None, ball(6, drude, 1), retardation=True).modes()))
    larmor = 4 / 3 * (mie.wavenumber(dipole["energy_ev"], 1) / NM) ** 3 * dipole["dipole_au"] ** 2
    assert dipole["radiative_width_mev"] == pytest.approx(1e3 * larmor / EV, rel=3e-3)
    lossless = Material.drude_lorentz(plasma_ev=5, resonance_ev=0, damping_ev=1e-6)
    dipole = next(iter(couple(None, ball(50, lossless, 1), retardation=True).modes()))
    assert dipole["radiative_width_mev"] == pytest.approx(dipole["width_mev"], rel=1e-4)


def test_near_field_matches_mie_inside_and_out():
    directions = Rotation.random(12, random_state=0).apply([1, 0, 0])
    points = directions * np.repeat([10, 28, 50, 70, 200, 2000], 2)[:, None]
    field = retarded_ball(80, GOLD).near_field(points, energy_ev=2.2, direction=[0, 0, 1])
    assert peak_error(field, mie.near_field(GOLD.epsilon([2.2])[0], 80, 2.2, points)) < 3e-3


def test_moving_and_turning_the_particle_with_its_light_changes_nothing():
    nodes, cells = ellipsoid_arrays(60, (60, 30, 20), curved=True)
    turn, light = Rotation.random(random_state=1), np.array([[0, 1, 1], [1, 1, -1]])
    tables = [
        couple(None, Particle(Surface.from_arrays(moved, cells), SILVER), retardation=True)
        .spectrum(ENERGIES[::4], direction=direction, polarization=field)
        .table()
        for moved, (direction, field) in (
            (nodes, light),
            (turn.apply(nodes) + 500, turn.apply(light)),
        )
    ]
    assert errors(tables[1], tables[0]["extinction_nm2"], tables[0]["scattering_nm2"]) < 3e-4


@pytest.mark.slow
def test_tree_and_flat_meshes(monkeypatch):
    energies = ENERGIES[::5]
    exact = mie.cross_sections(GOLD.epsilon(energies), 80, energies)
    flat = []
    for points in (125, 500):
        surface = Surface.from_arrays(*ellipsoid_arrays(points, (80,) * 3))
        system = couple(None, Particle(surface, GOLD, medium_epsilon=mie.WATER), retardation=True)
        flat.append(errors(system.spectrum(energies).table(), *exact))
    assert flat[1] < flat[0] / 3 < 0.06  # the centroid rule's own error, of second order
    monkeypatch.setattr("qpcm_chem.bem.operators.DENSE_UNKNOWNS", {"centroid": 0, "galerkin": 0})
    system = couple(None, ball(80, GOLD), retardation=True)
    assert errors(system.spectrum(energies).table(), *exact) < 2e-3
    assert system.modes()["energy_ev"][0] == pytest.approx(2.1796, abs=1e-3)  # Mie's pole


@pytest.mark.parametrize("metal", [SILVER, GOLD], ids=["ag", "au"])
@pytest.mark.parametrize(
    ("diameter", "medium"), [(10, 1), (20, mie.WATER), (29, mie.WATER), (40, 1)]
)
def test_quasistatic_run_knows_its_error(metal, diameter, medium, recwarn):
    spectrum = couple(None, ball(diameter, metal, medium)).spectrum(ENERGIES)
    exact = mie.cross_sections(metal.epsilon(ENERGIES), diameter, ENERGIES, medium)[0]
    true = np.abs(spectrum.table()["extinction_nm2"] - exact).max() / exact.max()
    assert peak_error(np.array([spectrum.retardation_error]), true) < 0.1
    assert any("retardation = true" in str(w.message) for w in recwarn) == (true > 0.05)


@pytest.mark.slow
def test_retarded_run_knows_when_it_is_too_large():
    with pytest.warns(QpcmWarning, match="too large for this model"):
        spectrum = couple(None, ball(400, GOLD), retardation=True).spectrum(ENERGIES[::5])
    exact = mie.cross_sections(GOLD.epsilon(ENERGIES[::5]), 400, ENERGIES[::5])[0]
    assert peak_error(spectrum.table()["extinction_nm2"], exact) < spectrum.retardation_error < 0.3


def test_sizes_beyond_reach():
    with pytest.warns(QpcmWarning, match="over three wavelengths"):
        assert couple(None, ball(2000, GOLD)).spectrum(ENERGIES).retardation_error is None
    with pytest.raises(InputError, match="keep the energies under"):
        retarded_ball(80, GOLD).spectrum([50])
    with pytest.warns(QpcmWarning, match="retardation = true"):
        ball(40, SILVER).polarizability(ENERGIES)
