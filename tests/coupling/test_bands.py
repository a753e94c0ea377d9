"""Bands in the coupled spectrum, against the matrix of all vibrational levels."""

import numpy as np
import pytest
import vibronic
from references import peak_error
from samples import GOLD, dipole, ellipsoid
from scipy.special import factorial

from qpcm_chem import InputError, Material, Particle, QpcmWarning, couple
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV
from qpcm_chem.coupling import build
from qpcm_chem.coupling.bands import line

slow = pytest.mark.slow

METAL = Material.drude_lorentz(plasma_ev=3.7, damping_ev=0.08)  # whose dipole lies at 2.14 eV
BALL = Particle(ellipsoid(150, (6, 6, 6), curved=True), METAL)
ENERGIES = np.linspace(1.6, 2.9, 131)
ONE, TWO = [(0.17, 1.0)], [(0.17, 0.6), (0.06, 0.5)]


def signal(spectrum):
    return (spectrum.coupled - spectrum.particle)[:, 0, 0]


def by_ball(strength, vertical=2.2):
    return dipole([4.2, 0, 0], (strength, 0, 0), vertical)


def exact_signal(sharp, modes, sizes, kelvin, linewidth):
    """The sharp line's signal in the RWA, with the matrix's G in the place of its own."""
    response, grid = unwrap(sharp).response, np.linspace(0.3, 3.6, 3000)
    table = response.resonant(grid * EV)[:, 3, 3] / EV
    dressed = sharp.states.dipoles_au[0, 0] - response.resonant(ENERGIES * EV)[:, 3, 0]
    vertical = sharp.states.energies_ev[0]

    def sigma(energies):
        return np.interp(energies, grid, table)

    ours = vibronic.green(ENERGIES, vertical, modes, sizes, sigma, linewidth, kelvin)
    one = 1 / (vertical - ENERGIES - 0.5j * linewidth - sigma(ENERGIES))
    return signal(sharp.spectrum(ENERGIES)) + dressed**2 * (ours - one) / EV


@pytest.mark.parametrize(
    ("modes", "sizes", "kelvin", "strength"),
    [
        (ONE, [25], 0, 10),
        (TWO, [11, 11], 0, 10),
        pytest.param(ONE, [25], 295, 2, marks=slow),
        pytest.param([(0.05, 2.0)], [35], 295, 10, marks=slow),
        pytest.param(TWO, [12, 14], 295, 5, marks=slow),
        pytest.param(TWO, [12, 14], 295, 10, marks=slow),
        pytest.param([(0.17, 1.0), (0.1, 1.0)], [16, 16], 295, 10, marks=slow),
    ],
)
@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_one_or_two_modes_match_the_exact_matrix(modes, sizes, kelvin, strength):
    sharp = couple(by_ball(strength), BALL)
    assert sharp.couplings()["coupling_mev"].max() > 9 * strength
    banded = sharp.states.with_vibrations(vibronic.keys(modes), temperature_k=kelvin)
    found = couple(banded, BALL).spectrum(ENERGIES)
    assert peak_error(signal(found), exact_signal(sharp, modes, sizes, kelvin, 0.0066)) < 5e-3
    assert found.band_error < 2e-3


@pytest.mark.parametrize("strength", [2, 5, 10])
@slow
@pytest.mark.expects("band_approximation", "coarse_mesh", "stokes_shift")
def test_estimates_of_the_approximate_forms_are_near_their_errors(strength, monkeypatch):
    """Six modes have a matrix of their own, but here fewer stand for them, and then none."""
    modes = [(0.19, 0.3), (0.18, 0.2), (0.16, 0.3), (0.15, 0.1), (0.1, 0.1), (0.05, 0.3)]
    modes = vibronic.keys(modes)

    def spectrum(most_modes):
        monkeypatch.setattr(line, "_MOST_MODES", most_modes)
        monkeypatch.setattr(line, "_MOST_LEVELS", 6000)
        banded = by_ball(strength).with_vibrations(modes, broadening_ev=0.045, temperature_k=20)
        return couple(banded, BALL).spectrum(ENERGIES)

    exact, fewer, chain = map(spectrum, (6, 4, 0))
    errors = [peak_error(signal(x), signal(exact)) for x in (fewer, chain)]
    assert exact.band_error == 0 and errors[0] < errors[1]
    assert errors[0] / 2 < fewer.band_error and errors[1] / 2 < chain.band_error < 5 * errors[1]


@pytest.mark.parametrize(
    "keys", [{"coupling": "full"}, pytest.param({"retardation": True}, marks=slow)]
)
@pytest.mark.expects("coarse_mesh")
def test_gaussian_is_the_mean_over_sharp_lines(keys):
    energies, deviation = np.linspace(1.9, 2.5, 31), 0.1 / np.sqrt(8 * np.log(2))
    system = couple(by_ball(7).with_vibrations(broadening_ev=0.1), BALL, linewidth_ev=0.03, **keys)
    found, light = system.spectrum(energies).table(), unwrap(system).sharp.interaction
    steps = np.linspace(-4.5, 4.5, 37)
    weights = np.exp(-(steps**2) / 2) / np.exp(-(steps**2) / 2).sum()
    each = [
        type(light)(light.energies + x * deviation * EV, light.linewidth, light.mu, light.response)
        for x in steps
    ]
    areas = (
        np.tensordot(weights, [x.observed(energies * EV, None).areas for x in each], 1) / 357.106
    )
    for name, mean in zip(("absorption", "scattering", "extinction"), areas.T, strict=True):
        bare = found[f"particle_{name}_nm2"]
        assert peak_error(found[f"{name}_nm2"] - bare, mean - bare) < 2e-3


@pytest.mark.expects("coarse_spectrum")
def test_free_band_has_poissons_weights_and_the_vertical_mean():
    dye = dipole([0, 0, 0], (2, 0, 0), 2.4).with_vibrations(vibronic.keys(ONE), temperature_k=0)
    spectrum, quanta = (
        couple(dye, Particle.none(), coupling="full").spectrum(ENERGIES),
        np.arange(20),
    )
    lines, w = 2.4 + 0.17 * (quanta - 1), ENERGIES[:, None] + 0.0033j
    chi = (1 / (lines - w) + 1 / (lines + w)) @ (np.exp(-1) / factorial(quanta))
    for alpha in (spectrum.molecule, spectrum.coupled):
        assert peak_error(alpha[:, 0, 0], 4 * chi / EV) < 5e-4


@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_no_displacement_and_no_broadening_is_a_sharp_line():
    plain = by_ball(5)
    still = plain.with_vibrations(vibronic.keys([(0.17, 0), (0.05, 0)]))
    ours, theirs = (couple(x, BALL) for x in (still, plain))
    assert np.array_equal(ours.spectrum(ENERGIES).coupled, theirs.spectrum(ENERGIES).coupled)
    assert repr(ours.plexcitons()) == repr(theirs.plexcitons())
    faint = couple(plain.with_vibrations(vibronic.keys([(0.17, 1e-9)])), BALL)
    assert peak_error(signal(faint.spectrum(ENERGIES)), signal(theirs.spectrum(ENERGIES))) < 5e-4


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=slow) for n in (1, 2, 3))])
@pytest.mark.expects("coarse_mesh", "coarse_spectrum")
def test_random_bands_absorb_and_conserve_energy(seed):
    rng = np.random.default_rng(seed)
    modes = zip(rng.uniform(0.03, 0.2, 5), rng.uniform(0, 0.5, 5), strict=True)
    dye = dipole([0, 0, 0], rng.normal(size=(2, 3)) * 3, [2.1, 2.5])
    dye = dye.with_vibrations(vibronic.keys(modes), broadening_ev=rng.uniform(0.02, 0.1))
    placed = [dye.moved(shift_nm=x) for x in ([4.5, 0, 0], [0, 5, 0])[: 1 + seed % 2]]
    table = couple(placed, BALL, retardation=True).spectrum(ENERGIES[::4]).table()
    assert table["absorption_nm2"].min() > 0 and table["molecule_absorptivity"].min() > 0
    whole = table["absorption_nm2"] + table["scattering_nm2"]
    assert peak_error(whole, table["extinction_nm2"]) < 1e-9


@slow
@pytest.mark.parametrize("keys", [{}, {"retardation": True}])
@pytest.mark.expects("coarse_mesh")
def test_coat_with_bands_equals_a_row_for_every_state(keys, monkeypatch):
    particle = Particle(ellipsoid(120, (12, 12, 12), curved=True), GOLD, medium_epsilon=1.777)
    dye = dipole([0, 0, 0], (9, 0, 0), 2.35).with_vibrations(vibronic.keys(TWO), broadening_ev=0.06)
    copies = dye.coat(particle, count=16, gap_nm=2.2, tilt_deg=0, disorder_ev=0.03)
    energies = np.linspace(2.0, 2.8, 41)
    whole = couple(copies, particle, **keys).spectrum(energies)
    monkeypatch.setattr(build, "WHOLE_UP_TO", 0)
    projected = couple(copies, particle, **keys).spectrum(energies)
    ours, theirs = projected.table(), whole.table()
    assert peak_error(ours["molecule_im"], theirs["molecule_im"]) < 1e-9
    for name in ("absorption_nm2", "scattering_nm2", "extinction_nm2"):
        assert peak_error(*(x[name] - x[f"particle_{name}"] for x in (ours, theirs))) < 0.01
    assert 0.2 < projected.band_error / whole.band_error < 5


def test_foersters_rate_has_the_overlap_of_the_bands():
    """For Gaussians, the overlap is a Gaussian of the detuning less the Stokes shift σ²/kT."""
    donor, acceptor = (
        dipole([0, 0, z], (2, 0, 0), energy).with_vibrations(broadening_ev=0.15)
        for z, energy in ((0, 2.5), (4, 2.3))
    )
    (pair,) = couple([acceptor, donor], Particle.none(medium_epsilon=2), linewidth_ev=1e-5).pairs()
    variance = 0.15**2 / (8 * np.log(2))
    apart = 0.2 - variance / (vibronic.KT_PER_K * 295)
    overlap = np.exp(-(apart**2) / (4 * variance)) / np.sqrt(4 * np.pi * variance)
    coupling = 4 / (2 * (4 / 0.0529177) ** 3) / EV
    rate = 2 * np.pi * coupling**2 * overlap / 6.582120e-4
    assert pair["donor"] == 2 and not pair["coherent"]
    assert [pair["rate_per_ps"], pair["free_rate_per_ps"]] == pytest.approx([rate] * 2, rel=3e-3)


@pytest.mark.expects("coarse_mesh")
def test_what_needs_sharp_levels_is_refused_and_a_rough_form_is_announced():
    system = couple(by_ball(10).with_vibrations(vibronic.keys(TWO), broadening_ev=0.06), BALL)
    for work in (system.plexcitons, system.hamiltonian_ev, system.to_qutip):
        with pytest.raises(InputError, match="these states have bands"):
            work()
    with pytest.raises(InputError, match="these states have bands"):
        system.drive([0, 1], np.sin)
    pair = couple([system.states, system.states.moved(shift_nm=[-8.4, 0, 0])], BALL)
    with pytest.warns(QpcmWarning, match="approximate form, which may be off by about"):
        pair.spectrum(ENERGIES)
