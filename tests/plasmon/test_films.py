"""Films on a substrate, contact, and a nonlocal mirror, against the series of stratified.py."""

import hydrodynamic
import mie
import numpy as np
import pytest
import stratified
from references import peak_error
from samples import GOLD, SILVER, dipole, ellipsoid
from scipy.spatial.transform import Rotation

from qpcm_chem import InputError, Material, Particle, QpcmWarning, Surface, couple
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV, MEV, NM
from qpcm_chem.plasmon import in_light
from qpcm_chem.simulation.optics import checked_light

ENERGIES = np.linspace(1.5, 3.2, 18)
clear = Material.constant
GLASS = clear(2.25)
STACKS = {
    "spacer on gold": ([(clear(1.96), 0.9)], GOLD),
    "gold film on glass": ([(GOLD, 20)], GLASS),
    "coated thin silver": ([(clear(2.4), 2), (SILVER, 5)], GLASS),
    "waveguide": ([(clear(4), 150)], GLASS),
    "oxide on gold": ([(clear(2.13), 285)], GOLD),
}


def layers(films, bottom, energies=ENERGIES):
    materials = [*(x for x, _ in films), bottom]
    return [x.epsilon(energies) for x in materials], [thickness for _, thickness in films]


def over(name, height, **options):
    films, bottom = STACKS[name]
    emitter = dipole([0, 0, height], [[0, 0, 1], [1, 0, 0]])
    return couple(emitter, Particle.bare_substrate(bottom, films=films), **options)


def own_sigma(system):
    return -np.diagonal(system.self_energy_mev(ENERGIES), axis1=1, axis2=2).T * MEV


@pytest.mark.parametrize("height", [1, 30])
@pytest.mark.parametrize("name", STACKS)
def test_dipole_over_a_stack_matches_sommerfelds_integral(name, height):
    system, free = (
        over(name, height, retardation=True),
        2 / 3 * (mie.wavenumber(ENERGIES, 1) / NM) ** 3,
    )
    exact, ours = (
        stratified.over_stack(*layers(*STACKS[name]), height, ENERGIES),
        own_sigma(system) / free,
    )
    assert peak_error(ours / exact, 1) < 1e-3
    assert peak_error((1 + ours.imag) / (1 + exact.imag), 1) < 1e-3


@pytest.mark.parametrize("name", ["gold film on glass", "coated thin silver", "waveguide"])
@pytest.mark.parametrize("retardation", [False, True])
@pytest.mark.expects("retardation")
@pytest.mark.slow
def test_light_that_crosses_a_film_counts_as_emitted(name, retardation):
    system = over(name, 5, retardation=retardation)
    ours = [system.emission(ENERGIES, state=state)["radiative_rate"] for state in (1, 2)]
    exact = stratified.escaping_rates(*layers(*STACKS[name]), 5, ENERGIES)
    assert peak_error(ours / exact, 1) < 5e-3


@pytest.mark.parametrize(
    ("films", "guides"), [([(4, 150)], True), ([(1.2, 4000), (2, 300)], False)]
)
@pytest.mark.expects("leaky_wave")
@pytest.mark.slow
def test_clear_films_keep_only_the_light_that_they_guide(films, guides):
    """The total rate is from a path below the real axis, and the radiative rate from one on it."""
    stack = Particle.bare_substrate(GLASS, films=[(clear(x), depth) for x, depth in films])
    system = couple(dipole([0, 0, 5], [1, 0, 1]), stack, retardation=True)
    yields = system.emission(ENERGIES)["quantum_yield"]
    assert (yields < 0.9).all() if guides else peak_error(yields, 1) < 2e-3


@pytest.mark.parametrize("thickness", [1, 2, 5, 20])
def test_hydrodynamic_film_matches_the_exact_slab(thickness):
    """The slab's potential has two Laplace and two longitudinal parts. At each face, it and D are
    continuous, and no current crosses."""
    numbers, energies = {"plasma_ev": 9, "damping_ev": 0.07}, np.array([1.5, 2.0, 3.0])
    metal = Material.drude_lorentz(**numbers).with_free_electrons(
        **numbers, fermi_velocity_m_per_s=1.4e6
    )
    q, beta_squared = np.geomspace(1e-6, 4, 8000), 0.6 * (0.6582119569 * 1.4) ** 2  # in eV and nm
    exact = []
    for energy, e in zip(energies, metal.epsilon(energies), strict=True):
        kappa = np.sqrt(q**2 + (81 - energy * (energy + 0.07j)) / beta_squared)
        a, b, o, i = np.exp(-q * thickness), np.exp(-kappa * thickness), 0 * q, 1 + 0 * q
        rows = [  # on the reflected part, the four inside, and the transmitted part
            [i, -i, -a, -i, -b, o],
            [-i, -e * i, e * a, o, o, o],
            [o, (e - 1) * q, (1 - e) * q * a, -kappa, kappa * b, o],
            [o, a, i, b, i, -i],
            [o, e * a, -e * i, o, o, -2.25 * i],
            [o, (e - 1) * q * a, (1 - e) * q, -kappa * b, kappa, o],
        ]
        driven = np.array([[-1], [-1], [0], [0], [0], [0]])
        f = -np.linalg.solve(np.moveaxis(np.array(rows), 2, 0), driven[None])[:, 0, 0]
        exact.append((q**3 * np.exp(-2 * q * 5)) @ f * np.log(q[1] / q[0]) / NM**3)
    stack = Particle.bare_substrate(GLASS, films=[(metal, thickness)])
    system = couple(dipole([0, 0, 5], [0, 0, 1]), stack, hydrodynamic=True)
    ours = -system.self_energy_mev(energies)[:, 0, 0] * MEV
    assert peak_error(ours / exact, 1) < 1e-3 and peak_error(ours.imag / np.imag(exact), 1) < 1e-3


@pytest.mark.parametrize("bottom", [GLASS, GOLD])
@pytest.mark.parametrize("options", [{"hydrodynamic": True}, {"surface_damping": 1}])
def test_thin_silver_with_a_surface_gives_no_gain_where_its_epsilon_vanishes(bottom, options):
    for thickness in (0.5, 2):
        stack = Particle.bare_substrate(bottom, films=[(SILVER, thickness)])
        system = couple(dipole([0, 0, 0.4], [0, 0, 1]), stack, **options)
        assert (system.self_energy_mev(np.linspace(3, 4.5, 60)).imag < 0).all()


@pytest.mark.parametrize("name", STACKS)
def test_quasistatic_dipole_over_a_stack(name):
    q = np.geomspace(1e-6, 8, 20000)
    f = stratified.static_reflection(*layers(*STACKS[name]), q[:, None])
    exact = (q**3 * np.exp(-2 * q * 3)) @ f * np.log(q[1] / q[0]) / NM**3
    assert peak_error(own_sigma(over(name, 3)) / [exact, exact / 2], 1) < 1e-3


def sphere_on(diameter, gap, films, bottom=GOLD, material=GOLD):
    sphere = Particle(Surface.shape("sphere", size_nm=diameter), material)
    return sphere.on_substrate(bottom, gap_nm=gap, films=films)


@pytest.mark.parametrize(
    ("gap", "films", "bottom"),
    [
        (0, *STACKS["spacer on gold"]),
        pytest.param(0, [], GLASS, marks=pytest.mark.slow),
        pytest.param(2, *STACKS["gold film on glass"], marks=pytest.mark.slow),
        pytest.param(0, *STACKS["coated thin silver"], marks=pytest.mark.slow),
    ],
)
@pytest.mark.expects("guided_plasmon", "retardation")
def test_sphere_over_a_stack_matches_multipoles(gap, films, bottom):
    energies, n = np.linspace(1.5, 3, 61), np.arange(1, 121)[:, None]
    epsilon, stack = GOLD.epsilon(energies), layers(films, bottom, energies)
    responses = n * (epsilon - 1) / (n * epsilon + n + 1)
    exact = stratified.sphere_over_stack(
        responses, lambda q: stratified.static_reflection(*stack, q), 20, gap
    )
    ours = sphere_on(40, gap, films, bottom).polarizability(energies)[:, 2, 2]
    assert peak_error(ours, exact) < 0.01


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_shell_that_rests_on_a_mirror_matches_multipoles():
    energies, n = np.linspace(1.5, 3, 61), np.arange(1, 121)[:, None]
    gold, silica = GOLD.epsilon(energies), 2.1
    core = n * (gold - silica) / (n * gold + (n + 1) * silica) * (19 / 20) ** (2 * n + 1)
    whole = silica * (1 + (n + 1) / n * core) / (1 - core)
    exact = stratified.sphere_over_stack(
        n * (whole - 1) / (n * whole + n + 1), lambda q: (gold - 1) / (gold + 1) + 0 * q, 20, 0
    )
    ball = Particle(Surface.shape("sphere", size_nm=38), GOLD)
    resting = ball.with_shell(clear(silica), thickness_nm=1).on_substrate(GOLD, gap_nm=0)
    assert peak_error(resting.polarizability(energies)[:, 2, 2], exact) < 2e-3


@pytest.mark.slow
@pytest.mark.expects("retardation")
def test_facet_that_rests_on_a_film_of_air_is_one_over_a_gap():
    """A resting facet lies on its own image in the top face."""
    energies, spacer = np.linspace(1.3, 2.4, 100), (clear(2.1), 1)
    ball = Particle(Surface.shape("faceted-sphere", size_nm=[80, 24]), GOLD)

    def alpha(gap, films):
        return ball.on_substrate(GOLD, gap_nm=gap, films=films).polarizability(energies)[:, 2, 2]

    assert peak_error(alpha(0, [(clear(1.0001), 0.2), spacer]), alpha(0.2, [spacer])) < 2e-3
    assert peak_error(alpha(0, [spacer]), alpha(1e-4, [spacer])) < 2e-3


@pytest.mark.expects("coarse_gap")
def test_contact_that_no_mesh_resolves_is_warned_of():
    """Gold has ε = −15 near 1.8 eV. Contact with glass is silent in the tests above."""
    resting = Particle(ellipsoid(60, curved=True), GOLD).on_substrate(clear(15), gap_nm=0)
    for work in (resting.polarizability, couple(None, resting, coupling="full").spectrum):
        with pytest.warns(QpcmWarning) as raised:
            work(ENERGIES[:6])
        assert any("run into the contact" in str(x.message) for x in raised)


@pytest.mark.slow
@pytest.mark.parametrize(("gap", "films"), [(1, []), (0, [(clear(1.96), 1)])])
@pytest.mark.expects("retardation")
def test_hydrodynamic_sphere_on_a_hydrodynamic_mirror(gap, films):
    energies, numbers = np.linspace(1.7, 2.25, 45), {"plasma_ev": 9.0, "damping_ev": 0.03}
    gold = GOLD.with_free_electrons(**numbers, fermi_velocity_m_per_s=1.4e6)
    velocity = unwrap(gold).free_electrons.velocity
    own = hydrodynamic.metal(gold.epsilon(energies), energies * EV, 9 * EV, 0.03 * EV, velocity)

    def reflection(q):
        share = q / np.sqrt(q**2 + (own.kappa * NM) ** 2)
        mirror = 1 / ((1 - share) / own.epsilon + share / own.core)
        spacers, thicknesses = layers(films, gold, energies)
        return stratified.static_reflection([*spacers[:-1], mirror], thicknesses, q)

    responses = hydrodynamic.sphere_responses(own, 20 * NM, 120, 1)
    exact = stratified.sphere_over_stack(responses, reflection, 20, gap)
    system = couple(None, sphere_on(40, gap, films, gold, gold), hydrodynamic=True)
    assert peak_error(system.spectrum(energies).particle[:, 2, 2], exact) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("diameter", "gap", "films", "peak_ev"),
    [
        (40, 0, [(1.96, 0.9)], 1.927),
        (40, 0.1, [(1.96, 0.9)], 1.970),
        (60, 0, [(3.1, 2)], 1.864),
        (80, 1, [(2.4, 1), (3.1, 3)], 1.999),
    ],
)
def test_retarded_peaks_on_a_spacer(diameter, gap, films, peak_ev):
    """Reference: multipoles with the stack's r_p, for the absorption of the axisymmetric part of
    p-polarised light 1 rad from the normal. The error is in eV."""
    particle = sphere_on(diameter, gap, [(clear(x), thickness) for x, thickness in films])
    response = unwrap(couple(None, particle, retardation=True)).response
    turns = Rotation.from_rotvec(np.outer(np.arange(4) * np.pi / 2, [0, 0, 1]))
    rays, fields = turns.apply([np.sin(1), 0, -np.cos(1)]), turns.apply([np.cos(1), 0, np.sin(1)])
    offsets = np.linspace(-0.01, 0.01, 3)
    omega = (peak_ev + offsets) * EV
    each = [
        in_light(response, omega, checked_light(*x, None), lambda _, lit: lit.amplitudes(lit.drive))
        for x in zip(rays, fields, strict=True)
    ]
    squares = (np.abs(np.mean([np.concatenate(x) for x in each], axis=0)) ** 2).sum(axis=(1, 2))
    absorbed = -omega * response.at(omega).contrasts.inverse[:, 0].imag * squares
    curvature, slope, _ = np.polyfit(offsets, absorbed, 2)
    assert peak_error(np.array([1 - slope / (2 * curvature)]), 1) < 0.005


@pytest.mark.parametrize("retardation", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.expects("retardation")
@pytest.mark.slow
def test_films_like_their_neighbours_change_nothing(retardation):
    """Equal materials are merged. Those that differ by a millionth go through the films' terms."""
    ball, emitter = (
        Particle(ellipsoid(80, (20, 14, 10), True), SILVER),
        dipole([14, 2, 0], [1, 1, 2]),
    )

    def results(particle):
        system = couple(emitter, particle, coupling="full", retardation=retardation)
        table = system.spectrum(ENERGIES, direction=[1, 0, -1]).table()
        field = system.near_field([[3, 12, -2]], energy_ev=2.5)
        rates = system.emission(ENERGIES)["radiative_rate"]
        return (
            table["absorption_nm2"],
            table["scattering_nm2"],
            system.self_energy_mev(ENERGIES),
            field,
            rates,
        )

    plain = results(ball.on_substrate(clear(9), gap_nm=4))
    for factor, error in ((1, 1e-10), (1 + 1e-6, 2e-3)):
        films = [(clear(factor), 3), (clear(9 * factor), 7)]
        for ours, exact in zip(
            results(ball.on_substrate(clear(9), gap_nm=1, films=films)), plain, strict=True
        ):
            assert peak_error(ours, exact) < error


def test_what_films_and_contact_cannot_do_is_refused_by_cause():
    ball, emitter = Particle(ellipsoid(60), GOLD), dipole([8, 0, 0])
    on_spacer = ball.on_substrate(GOLD, gap_nm=0, films=[(GLASS, 1)])
    for work, cause in (
        (lambda: ball.on_substrate(GOLD, gap_nm=0), "would touch the metal substrate"),
        (lambda: ball.on_substrate(GLASS, gap_nm=0.05, films=[(SILVER, 5)]), "would touch"),
        (lambda: ball.on_substrate(GLASS, gap_nm=-1), "partly below"),
        (lambda: ball.on_substrate(GLASS, gap_nm=1, films=[GOLD]), "list of pairs"),
        (lambda: ball.on_substrate(GLASS, gap_nm=1, films=[(GOLD, 0)]), "thickness_nm"),
        (lambda: couple(emitter, on_spacer, coupling="rwa"), "cannot go with films"),
        (lambda: couple(emitter, on_spacer, image_shift=True), "one half-space"),
    ):
        with pytest.raises(InputError, match=cause):
            work()
