"""The coupled system, against multipole series, direct solves and its own invariants."""

import numpy as np
import pytest
import references as ref
import samples
from samples import DRUDE_LORENTZ, ENERGIES, GOLD, SILVER, dipole, ellipsoid, hartree
from scipy.spatial.transform import Rotation

from qpcm_chem import InputError, Material, Particle, QpcmWarning, Surface, couple, run_job
from qpcm_chem.base.units import EV, LIGHT_SPEED, MEV, NM
from qpcm_chem.bem import operators
from qpcm_chem.coupling.hamiltonian import diagonalise, single_excitation
from qpcm_chem.coupling.qutip_operators import fock_model
from qpcm_chem.material.dielectric import drude_lorentz
from qpcm_chem.observables.system_summary import summarise

TWO_DIPOLES = [[1, 0, 0], [0, 1, 0]]


@pytest.fixture(scope="module")
def graded_sphere():
    return Surface.shape("sphere", size_nm=10, refinement=1.5, refine_near_nm=[[5.8, 0, 0]])


def sigma(system, energies=ENERGIES):
    return -system.self_energy_mev(energies) * MEV


@pytest.mark.parametrize("medium", [1.0, 1.777])
def test_self_energy_equals_the_multipole_series(graded_sphere, medium):
    particle = Particle(graded_sphere, SILVER, medium_epsilon=medium)
    computed = sigma(couple(dipole([5.8, 0, 0], TWO_DIPOLES), particle, coupling="full"))
    assert graded_sphere.tesserae <= 2200
    for axis in (0, 1):
        exact = ref.sphere_self_energy(SILVER.epsilon(ENERGIES), 5, 5.8, axis == 0, medium)
        assert ref.peak_error(computed[:, axis, axis], exact) < 5e-4


@pytest.mark.parametrize("medium", [1.0, 1.777])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.expects("retardation")
def test_distant_molecule_follows_the_two_dipole_formula(axis, medium):
    energies, distance = np.linspace(3.15, 3.25, 201), 25.0
    particle = Particle(ellipsoid(400, curved=True), SILVER, medium_epsilon=medium)
    emitter = dipole([distance, 0, 0], 2 * np.eye(3)[axis], 3.2)
    spectrum = couple(emitter, particle, coupling="full").spectrum(energies)
    sphere = ref.ellipsoid_polarizability(SILVER.epsilon(energies), [10] * 3, medium)[:, 0]
    molecule = 4 * ref.molecular_susceptibility(hartree(energies), 3.2 * EV, 0.0066 * EV)
    field = (2, -1)[axis] / (distance * NM) ** 3 / medium
    both = (sphere + molecule + 2 * field * sphere * molecule) / (1 - field**2 * sphere * molecule)
    assert (
        ref.peak_error((spectrum.coupled - spectrum.particle)[:, axis, axis], both - sphere) < 1e-3
    )


@pytest.mark.expects("retardation")
def test_fano_line_of_a_real_molecule_leans_as_the_two_dipole_formula_says(formaldehyde):
    bright = formaldehyde.select([2])
    level, moment = bright.energies_ev[0], np.linalg.norm(bright.dipoles_au[0])
    metal = Material.drude_lorentz(plasma_ev=level * 3**0.5, damping_ev=0.2)
    particle, energies = (
        Particle(ellipsoid(400, curved=True), metal),
        level + np.linspace(-0.03, 0.03, 121),
    )
    placed = bright.placed(particle, position_nm=[20, 0, 0], tilt_deg=0)
    spectrum = couple(placed, particle).spectrum(energies)
    sphere = ref.ellipsoid_polarizability(metal.epsilon(energies), [10] * 3)[:, 0]
    molecule = moment**2 * ref.molecular_susceptibility(hartree(energies), level * EV, 0.0066 * EV)
    difference = (spectrum.coupled - spectrum.particle)[:, 0, 0]
    assert ref.peak_error(difference, molecule * (1 + 2 * sphere / (20 * NM) ** 3) ** 2) < 0.02
    assert difference.imag[50] > 0 > difference.imag[70]


@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_reduced_modes_equal_the_complete_diagonalisation(formaldehyde):
    surface = ellipsoid(300, (10, 6, 6))
    states = formaldehyde.placed(surface, gap_nm=1.2, direction=[2, 1, 0])
    system = couple(states, Particle(surface, SILVER), coupling="full")
    complete = ref.textbook_response(
        surface, SILVER.f(ENERGIES), states.potentials_au(surface.centroids_nm)
    )
    assert len(system.hamiltonian_ev()) < len(states) + 100 * len(SILVER.poles)
    assert ref.peak_error(system.spectrum(ENERGIES).particle, complete[:, :3, :3]) < 2e-4
    for state in range(4):
        assert (
            ref.peak_error(sigma(system)[:, state, state], complete[:, 3 + state, 3 + state]) < 2e-4
        )


@pytest.mark.expects("coarse_mesh")
def test_modes_grow_again_for_energies_they_were_not_converged_at():
    metal, surface = (
        Material.drude_lorentz(plasma_ev=14, damping_ev=0.3),
        ellipsoid(300, (10, 6, 6)),
    )
    emitter, energies = dipole([6.2, 0, 0]), np.linspace(7, 11, 81)
    computed = sigma(couple(emitter, Particle(surface, metal), coupling="full"), energies)
    complete = ref.textbook_response(
        surface, metal.f(energies), emitter.potentials_au(surface.centroids_nm), neutral=True
    )
    assert ref.peak_error(computed[:, 0, 0], complete[:, 3, 3]) < 2e-4


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.expects("coarse_spectrum", "mesh_repaired")
def test_tree_solver_equals_the_dense_one(monkeypatch, curved):
    arrays, emitter = samples.sphere_pair(14, 250, curved), dipole([0, 4, 0], [1, 1, 0])

    def response():
        system = couple(emitter, Particle(Surface.from_arrays(*arrays), SILVER), coupling="full")
        return system.spectrum(ENERGIES).coupled, sigma(system), system.modes()["ell"][0]

    dense = response()
    monkeypatch.setattr(operators, "DENSE_UNKNOWNS", {"centroid": 0, "galerkin": 0})
    for fast, slow in zip(response(), dense, strict=True):
        assert ref.peak_error(fast, slow) < 1e-3


def test_full_response_equals_one_linear_solve_of_charges_and_molecule():
    """Unknowns: the tesserae's charges and the two states' amplitudes. No modes are used."""
    surface, energies = ellipsoid(300, (10, 6, 6)), np.array([2.5, 3.0, 3.02, 3.3])
    emitter = dipole([6.5, 1, 0], [[3, 1, 0], [0, 2, 2]], [3.0, 3.3])
    single, double = ref.textbook_matrices(surface)
    v, r, unit = (
        emitter.potentials_au(surface.centroids_nm),
        surface.centroids_nm * NM,
        np.eye(len(single)),
    )
    spectrum = couple(emitter, Particle(surface, SILVER), coupling="full").spectrum(energies)
    for k, f in enumerate(SILVER.f(energies)):
        chi = ref.molecular_susceptibility(energies[k] * EV, hartree([3.0, 3.3]), 0.0066 * EV)
        drive = 2 * np.pi * unit + double
        matrix = np.block(
            [[(2 * np.pi / f * unit + double) @ single, drive @ v], [v.T, np.diag(1 / chi)]]
        )
        solution = np.linalg.solve(matrix, np.vstack([drive @ r, emitter.dipoles_au]))
        assert (
            ref.peak_error(spectrum.coupled[k], np.vstack([r, emitter.dipoles_au]).T @ solution)
            < 1e-3
        )


@pytest.mark.parametrize(("metal", "medium"), [(SILVER, 1), (GOLD, 1), (SILVER, 1.777)])
@pytest.mark.expects("coarse_spectrum")
def test_eigenvectors_and_resolvent_give_the_same_spectrum(metal, medium):
    particle = Particle(ellipsoid(150, (10, 6, 6)), metal, medium_epsilon=medium)
    system = couple(dipole([6.5, 1, 0], [[3, 1, 0], [0, 2, 2]], [3.0, 3.3]), particle)
    engine = samples.engine_system(
        samples.emitter([6.5, 1, 0], [[3, 1, 0], [0, 2, 2]], [3.0, 3.3]),
        samples.structure(*samples.ellipsoid_arrays(150, (10, 6, 6)), metal.name, medium),
    )
    found = diagonalise(*single_excitation(engine.interaction))
    omega = hartree(ENERGIES)[:, None]
    green = [np.tensordot(1 / (found.energies - w), found.residues, 1) for w in (omega, -omega)]
    alpha = green[0] + green[1].conj() + engine.response.oscillators.instantaneous[:3, :3]
    assert ref.peak_error(alpha, system.spectrum(ENERGIES).coupled) < 1e-8
    table = system.plexcitons()
    np.testing.assert_allclose(table["molecular_weight"] + table["plasmonic_weight"], 1)
    np.testing.assert_allclose(
        np.sort(np.linalg.eigvals(system.hamiltonian_ev()).real), table["energy_ev"], atol=1e-9
    )


@pytest.mark.parametrize(
    ("curved", "kept"), [(False, "all"), (True, "all"), (False, "longitudinal")]
)
@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_moving_the_whole_system_changes_nothing(formaldehyde, curved, kept):
    random = np.random.default_rng(1)
    nodes, cells = samples.ellipsoid_arrays(150, (10, 7, 5), curved)
    states = formaldehyde.moved(shift_nm=[6.5, 1, 0])
    turn, shift = (
        Rotation.from_rotvec(random.normal(size=3)).as_matrix(),
        random.normal(size=3) * 30,
    )

    def spectrum(nodes, states):
        return couple(
            states, Particle(Surface.from_arrays(nodes, cells), SILVER), modes=kept
        ).spectrum(ENERGIES)

    before, after = (
        spectrum(nodes, states),
        spectrum(nodes @ turn.T + shift, states.moved(rotation=turn, shift_nm=shift)),
    )
    assert ref.peak_error(turn.T @ after.coupled @ turn, before.coupled) < 1e-8
    assert ref.peak_error(after.spectral_density_mev, before.spectral_density_mev) < 1e-8


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.expects("coarse_mesh")
def test_full_response_of_a_passive_metal_never_has_gain(seed):
    random = np.random.default_rng(seed)
    particle = Particle(
        ellipsoid(100, (10, 6, 6), True),
        [SILVER, GOLD][seed % 2],
        medium_epsilon=random.uniform(1, 3),
    )
    emitter = dipole([0, 0, 0], random.normal(size=(3, 3)) * 4, random.uniform(1.5, 4, 3))
    placed = emitter.placed(
        particle, gap_nm=random.uniform(0.5, 2), direction=random.normal(size=3)
    )
    spectrum = couple(placed, particle, coupling="full").spectrum(np.linspace(1.2, 5, 800))
    assert np.linalg.eigvalsh(spectrum.coupled.imag).min() > 0
    assert spectrum.spectral_density_mev.min() > 0


def test_rwa_gain_for_gold_is_warned_of(graded_sphere):
    with pytest.warns(QpcmWarning, match='RWA gives gain.*coupling = "full"'):
        system = couple(
            dipole([6, 0, 0], [3, 0, 0], 1.8), Particle(graded_sphere, GOLD), linewidth_ev=0.001
        )
    (row,) = system.shifts()
    exact = 9 * ref.sphere_self_energy(GOLD.epsilon(1.8), 5, 6, True)[0] / MEV
    assert (row["shift_mev"], row["decay_mev"]) == pytest.approx(
        (-exact.real, 2 * exact.imag), rel=1e-3
    )
    assert row["rwa_decay_mev"] < 0
    assert system.shifts_by_mode()["shift_mev"].sum() == pytest.approx(row["shift_mev"])
    with pytest.warns(QpcmWarning, match="negative absorption"):
        spectrum = system.spectrum(np.linspace(1.78, 1.82, 201))
    assert spectrum.rwa_error > 0.1
    assert 2 * np.pi * spectrum.spectral_density_mev[100, 0] == pytest.approx(row["decay_mev"])


@pytest.mark.expects("retardation")
def test_cross_sections_of_a_sphere_in_water():
    """Bohren and Huffman, equations 5.7 and 5.8."""
    table = (
        couple(None, Particle(ellipsoid(400, curved=True), SILVER, medium_epsilon=1.777))
        .spectrum(ENERGIES)
        .table()
    )
    size = hartree(ENERGIES) / LIGHT_SPEED * 1.777**0.5 * 5 * NM
    factor = (SILVER.epsilon(ENERGIES) - 1.777) / (SILVER.epsilon(ENERGIES) + 2 * 1.777)
    absorption, scattering = (
        25 * np.pi * 4 * size * factor.imag,
        25 * np.pi * 8 / 3 * size**4 * abs(factor) ** 2,
    )
    assert ref.peak_error(table["absorption_nm2"], absorption) < 1e-3
    assert ref.peak_error(table["scattering_nm2"], scattering) < 1e-3
    assert ref.peak_error(table["extinction_nm2"], absorption + scattering) < 1e-3


@pytest.mark.parametrize("medium", [1.0, 1.777])
def test_image_shift_of_a_distant_molecule_is_that_of_its_dipoles(formaldehyde, medium):
    particle = Particle(ellipsoid(250, curved=True), DRUDE_LORENTZ, medium_epsilon=medium)
    states = formaldehyde.select([1]).placed(particle, position_nm=[0, 0, 40])
    model = samples.molecule().states.model
    electrons = -np.tensordot(
        [model.ground_density, model.difference_density(0, 0)], model.basis.mol.intor("int1e_r")[2]
    )
    ground = electrons[0] + model.basis.mol.atom_charges() @ model.basis.mol.atom_coords()[:, 2]
    static = ref.sphere_self_energy(np.array([1 + 4.78**2 / 2.17**2]), 5, 40, True, medium)[0]
    expected = -static / 2 * ((ground + electrons[1]) ** 2 - ground**2) / MEV
    assert couple(states, particle, image_shift=True).shifts()["image_shift_mev"][
        0
    ] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("medium", [1.0, 1.777])
@pytest.mark.expects("retardation")
def test_near_field_of_a_sphere(medium):
    system = couple(None, Particle(ellipsoid(400, curved=True), SILVER, medium_epsilon=medium))
    field = system.near_field([[5.5, 0, 0], [0, 7, 0], [1, 1, 1]], energy_ev=3.0)[:, 0]
    factor = ((SILVER.epsilon(3.0) - medium) / (SILVER.epsilon(3.0) + 2 * medium))[0]
    np.testing.assert_allclose(
        field, [1 + 2 * factor * (5 / 5.5) ** 3, 1 - factor * (5 / 7) ** 3, 1 - factor], rtol=3e-3
    )


@pytest.mark.expects("coarse_mesh")
def test_far_field_is_that_of_the_coupled_dipole():
    system = couple(
        dipole([7, 0, 0], [6, 0, 0]),
        Particle(ellipsoid(100, curved=True), SILVER, medium_epsilon=2),
        coupling="full",
    )
    scattered = system.near_field([[0, 0, 3000]], energy_ev=3.0)[0, 0] - 1
    assert scattered == pytest.approx(
        -system.spectrum([3.0]).coupled[0, 0, 0] / 2 / (3000 * NM) ** 3, rel=1e-3
    )


@pytest.mark.parametrize(
    ("gap", "message"), [(0.2, "electrons overlap"), (0.8, "too large for the 0.8 nm gap")]
)
@pytest.mark.expects("coarse_mesh")
def test_doubtful_gaps_are_warned_of(gap, message):
    particle = Particle(ellipsoid(100, curved=True), SILVER)
    with pytest.warns(QpcmWarning, match=message):
        couple(dipole([0, 0, 0]).placed(particle, gap_nm=gap), particle)


@pytest.mark.parametrize(("x", "message"), [(1, "inside"), (5.03, "touches")])
def test_molecule_in_or_on_the_metal_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        couple(dipole([x, 0, 0]), Particle(ellipsoid(100, curved=True), SILVER))


def test_energies_outside_the_material_are_warned_of_and_give_no_shift():
    system = couple(dipole([9, 0, 0], energy_ev=7.0), Particle(ellipsoid(100, curved=True), SILVER))
    assert np.isnan(system.shifts()["shift_mev"][0])
    with pytest.warns(QpcmWarning, match="ag holds from 1.2 to 5"):
        system.spectrum([4.0, 6.0])


@pytest.mark.parametrize("direction", [[0, 1, 0], [1, 1, 1]])
@pytest.mark.expects("coarse_spectrum", "retardation")
def test_main_coupling_to_a_sphere_does_not_depend_on_how_its_modes_mix(direction):
    axis = np.array(direction) / np.linalg.norm(direction)
    metal = drude_lorentz(4.78, 2.17, 0.219)
    sphere = samples.structure(*samples.ellipsoid_arrays(400, curved=True), metal)
    engine = samples.engine_system(samples.emitter(9 * axis, [2 * axis], [3.0]), sphere)
    system = couple(
        dipole(9 * axis, 2 * axis), Particle(ellipsoid(400, curved=True), DRUDE_LORENTZ)
    )
    main = summarise(engine, system.spectrum(ENERGIES))["main_coupling"]
    # The dipole term of the multipole series is g² (1/(d - ω) + 1/(d* + ω)).
    g_squared = 4 * 4 * (5 * NM) ** 3 / (9 * NM) ** 6 * 4.78**2 / 3 / (2 * main["plasmon_ev"]) * EV
    assert main["coupling_mev"] == pytest.approx(g_squared**0.5 / MEV, rel=2e-3)
    assert len(main["modes"]) == len(fock_model(engine, [0], None, 3).ell) == 3


def test_gain_in_the_material_is_not_blamed_on_the_rwa():
    with pytest.warns(QpcmWarning, match="material gives gain"):
        couple(
            dipole([9, 0, 0]),
            Particle(ellipsoid(100, curved=True), Material.from_poles([[3, 0.1, -1]])),
        )


@pytest.mark.expects("retardation")
def test_end_of_the_range_is_no_peak():
    job = {"particle": {"mesh": "sphere"}, "material": {"name": "ag"}}
    summary = run_job(job | {"spectrum": {"start_ev": 2, "stop_ev": 3, "points": 50}}).summary
    assert summary["particle"]["peak_ev"] is None
