"""What an objective collects, and light from inside a substrate."""

import mie
import miepython
import numpy as np
import pytest
import samples
import vibronic
from references import peak_error
from samples import GOLD
from scatterers import random_tensors, scatterer
from scipy.integrate import quad, quad_vec
from stratified import stack_coefficients

import qpcm_chem as qc

slow = pytest.mark.slow
GLASS, SPACER = qc.Material.constant(2.25), [(qc.Material.constant(3.0), 6.0)]
ENERGIES = np.array([1.8, 2.1, 2.4])
FULL = [{"numerical_aperture": 1.0}, {"numerical_aperture": 1.5, "side": "below"}]


def fresnel_collection(aperture, side, height, energy):
    """What a vertical and a horizontal dipole over glass send into a cone, over their free rate
    (Novotny and Hecht, Principles of Nano-Optics, section 10.7)."""
    x = mie.wavenumber(energy, 1) * height

    def integrand(s):
        up, down = np.sqrt(1 - s**2 + 0j), np.sqrt(2.25 - s**2)
        r_p, r_s = (2.25 * up - down) / (2.25 * up + down), (up - down) / (up + down)
        if side == "above":
            phase, flux = np.exp(2j * x * up), s / up.real
            p, q, t = np.abs([1 + r_p * phase, 1 - r_p * phase, 1 + r_s * phase]) ** 2
        else:
            flux = s * down * abs(np.exp(1j * x * up) / up) ** 2
            p, q, t = *[abs(1 + r_p) ** 2 / 2.25] * 2, abs(1 + r_s) ** 2
        return flux * np.array([0.75 * s**2 * p, 0.375 * (t + abs(up) ** 2 * q)])

    return quad_vec(integrand, 0, aperture, points=[1] * (aperture > 1), epsrel=1e-8)[0]


@pytest.mark.parametrize(("aperture", "side"), [(0.9, "above"), (0.6, "below"), (1.35, "below")])
@pytest.mark.parametrize("height", [2, pytest.param(150, marks=slow)])
def test_dipole_on_glass_is_collected_as_fresnels_integral_says(aperture, side, height):
    dipoles = samples.dipole([0, 0, height], [[0, 0, 1], [1, 0, 0]], 2.0)
    exact = fresnel_collection(aperture, side, height, 2.0)
    for retardation in (False, True):
        system = qc.couple(dipoles, qc.Particle.bare_substrate(GLASS), retardation=retardation)
        rows = [system.emission(state=n, numerical_aperture=aperture, side=side) for n in (1, 2)]
        ours = np.ravel([x["collection_efficiency"] * x["radiative_rate"] for x in rows])
        assert peak_error(ours, exact) < 1e-4


def structures():
    ball = qc.Particle(qc.Surface.shape("sphere", size_nm=60, refinement=0.7), GOLD)
    thin = [(GOLD, 30.0), *SPACER][::-1]
    return {
        "sphere on glass": (ball.on_substrate(GLASS, gap_nm=1), [25, 5, -24]),
        "sphere on a film": (ball.on_substrate(GLASS, gap_nm=0, films=SPACER), [9, 1, -33]),
        "in the glass": (qc.Particle.bare_substrate(GLASS), [0, 0, -40]),
        "over thin gold": (qc.Particle.bare_substrate(GLASS, films=thin), [0, 0, -3]),
    }


@slow
@pytest.mark.parametrize("retardation", [False, True])
@pytest.mark.parametrize("name", list(structures()))
@pytest.mark.expects("retardation")
def test_full_apertures_add_up_to_the_radiative_rate(name, retardation):
    particle, place = structures()[name]
    keys = {"retardation": retardation, "coupling": "full"}
    system = qc.couple(samples.dipole(place, (1, 0.5, 1), 2.0), particle, **keys)
    shares = sum(system.emission(ENERGIES, **x)["collection_efficiency"] for x in FULL)
    assert peak_error(shares, np.ones(3)) < 2e-3
    table = system.spectrum(ENERGIES, **FULL[0]).table()
    assert peak_error(table["collected_nm2"], table["scattering_nm2"]) < 1e-3
    system = qc.couple(scatterer(place, random_tensors(0)), particle, **keys)
    above, below = (system.raman(laser_nm=600, **x) for x in FULL)
    both = above["collected_cm2"] + below["collected_cm2"]
    assert peak_error(both / above["cross_section_cm2"], np.ones(3)) < 2e-3


@slow
@pytest.mark.parametrize("side", ["above", "below"])
def test_collected_scattering_of_a_large_sphere_is_mies(side):
    surface = qc.Surface.shape("sphere", size_nm=150)
    system = qc.couple(None, qc.Particle(surface, GOLD, medium_epsilon=mie.WATER), retardation=True)
    found = system.spectrum(ENERGIES, direction=[0, 0, -1], numerical_aperture=1.0, side=side)

    def exact(energy):
        k, index = mie.wavenumber(energy), np.sqrt(GOLD.epsilon([energy])[0] / mie.WATER).conj()

        def pattern(cosine):
            forward = np.array([cosine if side == "below" else -cosine])
            amplitudes = miepython.S1_S2(index, 75 * k, forward, norm="wiscombe")
            return np.pi / k**2 * (np.abs(amplitudes) ** 2).sum()

        return quad(pattern, np.sqrt(1 - 1 / mie.WATER), 1)[0]

    assert peak_error(found.table()["collected_nm2"], np.array(list(map(exact, ENERGIES)))) < 3e-3


def rising(degrees, polarized):
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    field = {"p": [cosine, 0, -sine], "s": [0, 1, 0], "mixed": [cosine, 1, -sine]}[polarized]
    return {"direction": [sine, 0, cosine], "polarization": field}


@pytest.mark.parametrize("degrees", [20, 60])
@pytest.mark.parametrize("films", [[], pytest.param([(GOLD, 45.0)], marks=slow)], ids=len)
@pytest.mark.expects("dark_reference", "retardation")
def test_light_from_the_glass_has_fresnels_field(degrees, films):
    """Beyond the critical angle the field is evanescent. The film is Kretschmann's."""
    k, s, axis = mie.wavenumber(2.0, 2.25), np.sin(np.radians(degrees)), np.array([0.6, 0.48, 0.64])
    epsilons = [*(x.epsilon([2.0])[0] / 2.25 for x, _ in films), 1 / 2.25 + 0j]
    t_p, t_s = stack_coefficients(epsilons, [x for _, x in films], k, s)[2:]
    normal = np.sqrt(1 / 2.25 - s**2 + 0j)
    field = (t_p * 2.25 * np.array([normal, 0, -s]) + [0, t_s, 0]) * np.exp(30j * k * normal)
    light = rising(degrees, "mixed")
    field /= np.sqrt(2 * 1.5)  # for a unit intensity in the glass
    exact = abs(field @ axis) ** 2 / ((axis @ light["polarization"]) ** 2 / 2)
    for retardation in (False, True):
        below = qc.Particle.bare_substrate(GLASS, films=films)
        system = qc.couple(
            samples.dipole([0, 0, 30], 0.1 * axis, 2.0), below, retardation=retardation
        )
        ours = system.near_field([[0, 0, 50]], energy_ev=2.0, **light)[0]
        assert peak_error(system.emission([2.0], **light)["excitation_enhancement"], exact) < 1e-6
        if retardation:
            assert peak_error(np.abs(ours), np.abs(field * np.exp(20j * k * normal))) < 1e-4
        spectrum = system.spectrum([2.0], **light).table()
        assert spectrum["absorption_nm2"] > 0 == spectrum["particle_absorption_nm2"]


@slow
def test_evanescent_light_drives_a_sphere_as_its_emission_says():
    """Reciprocity, between the near field's own sums and those of the collection."""
    particle, place = structures()["sphere on glass"]
    system = qc.couple(samples.dipole(place, (0, 0, 1), 2.0), particle, retardation=True)
    light, bare = rising(55, "p"), qc.couple(None, particle, retardation=True)
    field = bare.near_field([place], energy_ev=2.2, **light)[0]
    exact = abs(field[2] / light["polarization"][2]) ** 2
    assert peak_error(system.emission([2.2], **light)["excitation_enhancement"], exact) < 0.01
    table = bare.spectrum(ENERGIES, **light, **FULL[1]).table()
    assert peak_error(table["collected_nm2"], table["into_substrate_nm2"]) < 3e-3


@slow
def test_enhancements_over_the_substrate_are_ratios_of_two_runs():
    particle, place = structures()["sphere on a film"]
    bare = qc.Particle.bare_substrate(GLASS, gap_nm=30, films=SPACER)
    dye = samples.dipole(place, (1, 0, 1), 2.2).with_vibrations(
        vibronic.keys([(0.17, 0.5)]), broadening_ev=0.06
    )
    optics = rising(60, "p") | {"numerical_aperture": 1.4, "side": "below"}
    systems = [qc.couple(dye, x, retardation=True) for x in (particle, bare)]
    (whole,), (alone,) = (x.emission(quantum_yield=0.3, **optics) for x in systems)
    ratios = {name: whole[name] / alone[name] for name in alone}
    assert whole["excitation_over_substrate"] == pytest.approx(
        ratios["excitation_enhancement"], rel=2e-3
    )
    seen = ratios["fluorescence_enhancement"] * ratios["collection_efficiency"]
    assert whole["fluorescence_over_substrate"] == pytest.approx(seen, rel=2e-3)
    (whole,), (alone,) = (x.raman(laser_nm=600, **optics) for x in systems)
    seen = whole["collected_cm2"] / alone["collected_cm2"]
    assert whole["enhancement_over_substrate"] == pytest.approx(seen, rel=2e-3)


@pytest.mark.parametrize(
    ("substrate", "keys", "message"),
    [
        (GLASS, {"numerical_aperture": 1.35}, "more than the refractive index of the medium"),
        (GLASS, {"numerical_aperture": 1.7, "side": "below"}, "index of ε = 2.25"),
        (GOLD, {"numerical_aperture": 0.9, "side": "below"}, "cannot cross"),
        (GOLD, {"direction": [0, 0, 1]}, "cannot cross"),
        (GLASS, {"side": "below"}, "needs numerical_aperture"),
    ],
)
def test_impossible_optics_are_refused(substrate, keys, message):
    system = qc.couple(samples.dipole([0, 0, 5]), qc.Particle.bare_substrate(substrate))
    for method in (system.spectrum, system.emission):
        with pytest.raises(qc.InputError, match=message):
            method(ENERGIES, **keys)
