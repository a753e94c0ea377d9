"""Hydrodynamic metals and surface damping, against the exact multipoles of hydrodynamic.py."""

import hydrodynamic as exact
import mie
import numpy as np
import pytest
from references import peak_error
from samples import SILVER, dipole, ellipsoid
from scipy.optimize import newton

from qpcm_chem import InputError, Material, Particle, QpcmWarning, Surface, compare_job, couple
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV, METRES_PER_SECOND, MEV, NM

WATER, ENERGIES = 1.777, np.linspace(2.4, 3.7, 66)
PLASMA_EV, DAMPING_EV, VELOCITY, CORE = 9.0, 0.07, 1.4e6, 4.0
ELECTRONS = {"plasma_ev": PLASMA_EV, "damping_ev": DAMPING_EV, "fermi_velocity_m_per_s": VELOCITY}


def drude(energies, damping_ev=DAMPING_EV):
    return CORE - PLASMA_EV**2 / (energies * (energies + 1j * damping_ev))


@pytest.fixture(scope="module")
def metal(tmp_path_factory):
    """A metal like silver, as a table."""
    energies, path = np.linspace(1, 6, 1001), tmp_path_factory.mktemp("metal") / "drude.csv"
    rows = np.column_stack([energies, drude(energies).real, drude(energies).imag])
    np.savetxt(path, rows, delimiter=",", header="energy_ev,eps_re,eps_im", comments="")
    return Material.read(path).with_free_electrons(**ELECTRONS)


def reference(energies=ENERGIES):
    numbers = PLASMA_EV * EV, DAMPING_EV * EV, VELOCITY * METRES_PER_SECOND
    return exact.metal(drude(energies), energies * EV, *numbers)


def sphere(material, diameter, **keys):
    surface = Surface.shape("sphere", size_nm=diameter, **keys)
    return Particle(surface, material, medium_epsilon=WATER)


def alpha(particle, **options):
    return couple(None, particle, **options).spectrum(ENERGIES).particle[:, 0, 0]


@pytest.mark.parametrize(("diameter", "error"), [(5, 0.05), (10, 0.01), (20, 0.01)])
@pytest.mark.expects("retardation")
def test_hydrodynamic_sphere(metal, diameter, error):
    radius = diameter / 2 * NM
    right = WATER * radius**3 * exact.sphere_responses(reference(), radius, 1, WATER)[0]
    assert peak_error(alpha(sphere(metal, diameter), hydrodynamic=True), right) < error


@pytest.mark.slow
@pytest.mark.parametrize(("diameter", "gap"), [(20, 1), (20, 0.5), (40, 1)])
@pytest.mark.expects("retardation")
def test_hydrodynamic_dimer(metal, diameter, gap):
    right = exact.dimer_polarizability(reference(), diameter / 2 * NM, gap * NM, WATER)
    dimer = sphere(metal, diameter, dimer_gap_nm=gap)
    assert peak_error(alpha(dimer, hydrodynamic=True), right) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0.5, 1])
def test_hydrodynamic_self_energy(metal, gap):
    site = [10 + gap, 0, 0]
    particle = sphere(metal, 20, refine_near_nm=[site])
    system = couple(dipole(site, np.eye(3)[:2]), particle, hydrodynamic=True)
    sigma = -system.self_energy_mev(ENERGIES) * MEV
    for state, radial in enumerate((True, False)):
        right = exact.self_energy(reference(), 10 * NM, site[0] * NM, radial, WATER)
        assert peak_error(sigma[:, state, state], right) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("thickness", [3, 6])
@pytest.mark.expects("retardation")
def test_hydrodynamic_shell(metal, thickness):
    energies = np.linspace(1.5, 3.7, 111)
    shell = sphere(Material.constant(2.1), 20).with_shell(metal, thickness_nm=thickness)
    ours = couple(None, shell, hydrodynamic=True).spectrum(energies).particle[:, 0, 0]
    radii = 10 * NM, (10 + thickness) * NM
    assert (
        peak_error(ours, exact.shell_polarizability(reference(energies), *radii, 2.1, WATER)) < 0.02
    )


def test_hydrodynamic_mie_theory_and_conservation_of_energy(metal):
    system = couple(None, sphere(metal, 40), hydrodynamic=True, retardation=True)
    table, k = system.spectrum(ENERGIES).table(), mie.wavenumber(ENERGIES) / NM
    right = exact.extinction(reference(), 20 * NM, k, WATER) / NM**2
    assert peak_error(table["extinction_nm2"], right) < 0.02
    parts = table["absorption_nm2"] + table["scattering_nm2"]
    assert peak_error(parts, table["extinction_nm2"]) < 1e-4


@pytest.mark.expects("retardation")
def test_surface_damping_is_kreibigs_rule(metal):
    radius = 5 * NM
    epsilon = drude(ENERGIES, DAMPING_EV + 0.7 * VELOCITY * METRES_PER_SECOND / radius / EV)
    right = WATER * radius**3 * (epsilon - WATER) / (epsilon + 2 * WATER)
    assert peak_error(alpha(sphere(metal, 10), surface_damping=0.7), right) < 2e-3


def test_listed_plasmon_is_the_pole_of_the_hydrodynamic_sphere():
    simple = Material.drude_lorentz(plasma_ev=5, damping_ev=0.1)
    simple = simple.with_free_electrons(plasma_ev=5, damping_ev=0.1, fermi_velocity_m_per_s=1e6)

    def inverse(energy):
        epsilon = 1 - 25 / (energy * (energy + 0.1j))
        own = exact.metal(epsilon, energy * EV, 5 * EV, 0.1 * EV, 1e6 * METRES_PER_SECOND)
        return 1 / exact.sphere_responses(own, 5 * NM, 1, WATER)[0, 0]

    pole, row = (
        newton(inverse, 2.4 - 0.05j),
        next(iter(couple(None, sphere(simple, 10), hydrodynamic=True).modes())),
    )
    assert row["energy_ev"] == pytest.approx(pole.real, abs=1e-3)
    assert row["width_mev"] == pytest.approx(-2e3 * pole.imag, rel=0.01)


@pytest.mark.parametrize(
    "name", ["ag", "au", "Ag/Johnson", "Au/Johnson", "Au/Olmon-sc", "Cu/Johnson", "Al/Rakic"]
)
def test_no_measured_metal_gains_from_its_surface(name):
    data, random = unwrap(Material.named(name)), np.random.default_rng(0)
    omega = np.linspace(max(data.range_ev[0], 0.3), min(data.range_ev[1], 6), 400) * EV
    epsilon = (1 + data.f(omega)) / (1 - data.f(omega))
    wavenumbers = np.geomspace(0.005, 10, 200) / NM
    curvatures = np.minimum(wavenumbers, 1 / NM) * random.uniform(-1, 1, 200)
    drude_part = data.free_electrons.drude(omega, epsilon)
    for nonlocal_curvatures, damping in ((curvatures, 0), (curvatures, 0.5), (None, 1)):
        inverse = data.free_electrons.inverse_permittivity(
            epsilon, drude_part, omega, wavenumbers, nonlocal_curvatures, damping
        )
        assert inverse[epsilon.imag >= 0].imag.max() < 1e-12


def test_what_the_surface_terms_cannot_do_is_refused_by_cause():
    ball = Particle(ellipsoid(60), SILVER)
    unknown = Particle(ellipsoid(60), Material.drude_lorentz(plasma_ev=5, damping_ev=0.1))
    for particle, options, cause in (
        (ball, {"coupling": "rwa"}, "cannot go with hydrodynamic"),
        (ball, {"image_shift": True}, "static screening"),
        (unknown, {}, "needs the free electrons of Drude-Lorentz"),
        (Particle(ellipsoid(60), Material.constant(4)), {}, "has no metal"),
    ):
        with pytest.raises(InputError, match=cause):
            couple(None, particle, hydrodynamic=True, **options)
    with pytest.warns(QpcmWarning, match="only 3 nm across"):
        couple(None, Particle(ellipsoid(60, (3, 3, 3), True), SILVER), hydrodynamic=True)


@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_job_compares_a_metal_with_a_surface_to_local_drude_lorentz():
    generic, simple = compare_job(
        {
            "molecule": {"dipoles": [{"energy_ev": 3.0, "dipole_au": [2, 0, 0]}]},
            "placement": {"gap_nm": 2},
            "particle": {"shape": "sphere", "size_nm": 8, "refinement": 0.6},
            "material": {"name": "ag", "free_electrons": ELECTRONS},
            "model": {"hydrodynamic": True, "surface_damping": 0.5},
            "spectrum": {"start_ev": 2.5, "stop_ev": 4.5, "points": 201},
        }
    )
    assert "coupling = full, hydrodynamic = true, surface_damping = 0.5" in str(generic)
    assert "hydrodynamic" not in str(simple)
    peaks = [x.summary["particle"]["peak_ev"] for x in (generic, simple)]
    assert peaks[0] == pytest.approx(peaks[1], abs=2e-3)
