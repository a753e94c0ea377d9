"""The bare particle, against closed forms, TDPlas and the textbook dense method."""

from pathlib import Path

import numpy as np
import pytest
import references as ref
import samples
from samples import DRUDE_LORENTZ, ENERGIES, GOLD, SILVER, ellipsoid

from qpcm_chem import CalculationError, Material, Particle, QpcmWarning, Surface
from qpcm_chem.base.units import EV
from qpcm_chem.material.dielectric import named
from qpcm_chem.material.poles import GOLD_EV
from qpcm_chem.plasmon.basis import geometric_modes as modes
from qpcm_chem.plasmon.basis.geometric_modes import Eigenproblem
from qpcm_chem.plasmon.quanta.quantisation import quantise
from qpcm_chem.surface.loading import from_shape
from qpcm_chem.surface.shapes import shape_request

DATA = Path(__file__).parents[1] / "data"
SPHEROID = (10, 6, 6)


def closed_form_error(surface, axes, medium=1.0):
    exact = ref.ellipsoid_polarizability(SILVER.epsilon(ENERGIES), axes, medium)
    alpha = Particle(surface, SILVER, medium_epsilon=medium).polarizability(ENERGIES)
    return ref.peak_error(alpha[:, 0, 0], exact[:, 0])


@pytest.mark.parametrize("metal", [SILVER, GOLD, DRUDE_LORENTZ], ids=lambda m: m.name)
@pytest.mark.parametrize("medium", [1.0, 1.777])
def test_quantum_modes_give_the_classical_mode_sum(metal, medium):
    particle = Particle(ellipsoid(150, SPHEROID), metal, medium_epsilon=medium)
    quantum, classical = (
        particle.polarizability(ENERGIES, method=m) for m in ("quantum", "classical")
    )
    assert ref.peak_error(quantum, classical) < 1e-10


def test_mode_sum_equals_the_direct_solve_within_the_asymmetry_of_the_mesh():
    surface = ellipsoid(150, SPHEROID)
    single, double = ref.textbook_matrices(surface)
    product = double @ single
    asymmetry = np.linalg.norm(product - product.T) / np.linalg.norm(product)
    particle = Particle(surface, SILVER)
    direct, summed = (
        particle.polarizability(ENERGIES[::10], method=m) for m in ("direct", "classical")
    )
    assert 0 < ref.peak_error(summed, direct) < asymmetry < 0.01


def test_matches_tdplas():
    table = np.loadtxt(DATA / "ellipsoid-654-tdplas.csv", delimiter=",", skiprows=1)
    particle = Particle(Surface.read(DATA / "ellipsoid-654.msh"), DRUDE_LORENTZ)
    alpha = particle.polarizability(table[:, 0] / EV)
    ratios = alpha[:, [0, 1], [0, 1]] / (table[:, 1::2] + 1j * table[:, 2::2])
    assert ref.peak_error(ratios, 1) < 1e-5


@pytest.mark.parametrize("axes", [(10, 10, 10), SPHEROID])
def test_centroid_rule_converges_at_second_order(axes):
    coarse, fine = (closed_form_error(ellipsoid(points, axes), axes) for points in (250, 1000))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def test_curved_elements_reach_five_parts_in_ten_thousand():
    surface = Surface.read("ellipsoid")
    assert surface.tesserae <= 1400
    assert closed_form_error(surface, SPHEROID) < 5e-4


@pytest.mark.expects("retardation")
def test_sphere_in_water():
    assert closed_form_error(ellipsoid(400, curved=True), (10, 10, 10), medium=1.777) < 5e-4


def test_estimated_curvature_beats_the_flat_mesh():
    flat = ellipsoid(250, SPHEROID)
    with pytest.warns(QpcmWarning, match="estimated"):
        curved = flat.curved()
    assert closed_form_error(curved, SPHEROID) < closed_form_error(flat, SPHEROID) / 10


def test_sphere_has_the_multipole_eigenvalues_dark_ones_included():
    table = Particle(ellipsoid(400, curved=True), DRUDE_LORENTZ).modes(15)
    np.testing.assert_allclose(
        table["ell"], np.repeat([-1 / 3, -1 / 5, -1 / 7], [3, 5, 7]), atol=2e-4
    )


def test_bonding_mode_of_a_dimer():
    surface = Surface.shape("sphere", size_nm=10, dimer_gap_nm=1)
    exact = quantise(np.array([ref.dimer_bonding_ell(5, 1)]), named("ag").poles, 1).energy[0]
    table = Particle(surface, SILVER).modes(1)
    assert ref.peak_error(table["energy_ev"][0], exact.real / EV) < 3e-4  # 1 meV


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.expects("flat_mesh", "mesh_repaired", "too_large")
def test_distant_bodies_add_up_and_stay_neutral(curved):
    pair = Surface.from_arrays(*samples.sphere_pair(2000, curved=curved))
    both, one = (
        Particle(s, SILVER).polarizability(ENERGIES) for s in (pair, ellipsoid(100, curved=curved))
    )
    assert ref.peak_error(both, 2 * one) < 1e-4


def test_gold_as_printed_in_the_paper_is_refused():
    printed = Material.from_poles(
        np.array(GOLD_EV) * np.where(np.arange(6) == 3, -1, 1)[:, None] ** [0, 0, 1]
    )
    for method in ("quantum", "classical"):
        with pytest.raises(CalculationError, match="growing"):
            Particle(ellipsoid(150, SPHEROID), printed).polarizability(ENERGIES, method=method)


def test_dipolar_modes_carry_an_ellipsoid_and_the_longitudinal_one_its_long_axis():
    particle = Particle(ellipsoid(250, (10, 7, 5), curved=True), SILVER)
    whole, three, one = (particle.polarizability(ENERGIES, modes=m) for m in modes.MODE_SETS)
    assert ref.peak_error(three, whole) < 1e-3
    assert ref.peak_error(one[:, 0, 0], whole[:, 0, 0]) < 1e-3
    assert np.abs(one[:, 1, 1]).max() < 1e-5 * np.abs(one).max()


def test_longitudinal_mode_of_a_sphere_is_declared_a_choice():
    particle = Particle(ellipsoid(250, curved=True), GOLD)
    with pytest.warns(QpcmWarning, match="degenerate.*along x"):
        alpha = particle.polarizability(ENERGIES, modes="longitudinal")
    assert ref.peak_error(alpha[:, 0, 0], particle.polarizability(ENERGIES)[:, 0, 0]) < 1e-3


def test_large_particle_is_warned_of():
    with pytest.warns(QpcmWarning, match="quasistatic"):
        Particle(ellipsoid(100, (80, 80, 80), curved=True), SILVER).polarizability(ENERGIES)


@pytest.mark.slow
def test_long_rod_has_a_longitudinal_mode_and_a_short_one_warns_of_its_transverse_ones():
    long = Eigenproblem(from_shape(shape_request("rod", [60, 6], None, None), 1, None)[0])
    assert long.longitudinal().ell[0] == pytest.approx(long.lowest(1).ell[0])
    with pytest.warns(QpcmWarning, match="only .* of the dipole strength"):
        Particle(Surface.shape("rod", size_nm=[24, 8]), SILVER).polarizability(
            [3.0], modes="dipolar"
        )
