"""The near field of several molecules."""

import numpy as np
import pytest
from references import molecular_susceptibility, peak_error
from samples import GOLD, dipole, ellipsoid

from qpcm_chem import InputError, Material, Particle, Surface, couple
from qpcm_chem.base.units import EV, LIGHT_SPEED, NM

GLASS = Material.constant(2.25)


def test_two_free_dipoles_have_the_field_of_coupled_dipoles():
    """Reference: the dyadic Green function (Novotny and Hecht, eq. 8.55), in a medium."""
    sites, moments = np.array([[0.0, 0, 0], [3, 1, 2]]), np.array([[9.0, 2, 0], [5, -4, 6]])
    points, medium = np.array([[40.0, 9, -20], [-2, 1, 0.5], [3, 3, 2]]), 1.777
    k = 2.01 * EV * medium**0.5 / LIGHT_SPEED

    def green(to, source):
        r = np.linalg.norm(apart := (to - source) * NM)
        along, one = np.outer(apart, apart) / r**2, np.eye(3)
        near = (3 * along - one) * (1 / r**3 - 1j * k / r**2)
        return np.exp(1j * k * r) * (k**2 * (one - along) / r + near) / medium

    def incident(at):
        return np.outer(np.exp(1j * k * at[:, 2] * NM), [1, 0, 0])

    chi = molecular_susceptibility(2.01, 2.0, 0.02) / EV
    inverse = np.diag(1 / chi - 2j / 3 * k**3 * (moments**2).sum(axis=1) / medium)
    inverse[0, 1] = inverse[1, 0] = -moments[0] @ green(*sites) @ moments[1]
    induced = np.linalg.solve(inverse, (moments * incident(sites)).sum(axis=1))[:, None] * moments
    exact = [
        sum(green(x, site) @ p for site, p in zip(sites, induced, strict=True)) for x in points
    ]
    pair = [dipole(site, moment, 2.0) for site, moment in zip(sites, moments, strict=True)]
    system = couple(pair, Particle.none(medium_epsilon=medium), linewidth_ev=0.02, retardation=True)
    field = system.near_field(points, energy_ev=2.01, direction=[0, 0, 1]) - incident(points)
    assert max(map(peak_error, field, exact)) < 1e-3


def structures():
    ball = Particle(ellipsoid(100, curved=True), GOLD)
    yield "sphere", lambda: ball, [[9, 0, 0], [0, 9, 3]]
    yield "glass", lambda: ball.on_substrate(GLASS, gap_nm=4), [[9, 0, 0], [0, 9, 3]]
    film = {"gap_nm": 2, "films": [(GLASS, 8)]}
    yield "film", lambda: ball.on_substrate(GOLD, **film), [[4, 0, -11], [0, 6, -10]]

    def shelled():
        core = Particle(Surface.shape("sphere", size_nm=8), GOLD)
        near = [[6.5, 0, 0], [0, 12, 0]]
        return core.with_shell(GLASS, thickness_nm=5).refined_near(near)

    yield "shell", shelled, [[6.5, 0, 0], [0, 12, 0]]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "structure", "sites"), list(structures()))
def test_fields_of_weak_molecules_add(name, structure, sites):
    particle, points = structure(), [[14, 3, 5], [-3, 15, 0], [0, 0, 6.5]]
    pair = [dipole(site, [0.4, 0.3, 0.2], 2.2) for site in sites]

    def field(molecules):
        """What the molecules add, which is next to nothing for a very wide line."""
        systems = (couple(molecules, particle, linewidth_ev=x, retardation=True) for x in (0.01, 9))
        lit = (x.near_field(points, energy_ev=2.2, direction=[0, 0, -1]) for x in systems)
        return np.subtract(*lit)

    assert peak_error(field(pair), sum(map(field, pair))) < 0.01


def test_coat_has_no_near_field():
    particle = Particle(ellipsoid(60, curved=True), GOLD)
    coat = dipole([0, 0, 0]).coat(particle, gap_nm=5, count=65)
    with pytest.raises(InputError, match="near_field is for up to 64 states"):
        couple(coat, particle, coupling="full").near_field([[20, 0, 0]], energy_ev=2.3)
