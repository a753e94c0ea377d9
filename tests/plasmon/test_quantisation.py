"""Quanta, against the paper's own matrix and the classical response."""

import numpy as np
import pytest
import references as ref
from samples import ENERGIES, GOLD, SILVER, summed_quanta

from qpcm_chem.base.units import EV
from qpcm_chem.material.dielectric import named
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.kernel import classical_kernel, contrast
from qpcm_chem.plasmon.quanta.quantisation import quantise


def test_silver_spheroid_quanta():
    """Reference: roots of 1 + ℓf for the exact 5:3 spheroid, from an independent prototype."""
    energies = quantise(np.array([-0.580076]), named("ag").poles, 1).energy / EV
    expected = [3.0804 - 0.1246j, 4.5307 - 0.3240j, 5.1024 - 0.0731j, 8.1881 - 0.0124j]
    np.testing.assert_allclose(energies, expected, atol=1e-4)


@pytest.mark.parametrize("metal", [SILVER, GOLD], ids=lambda m: m.name)
def test_quanta_are_those_of_the_papers_matrix_written_out(metal):
    poles, ell = named(metal.name).poles, -0.58
    centre = np.sqrt(poles.omega**2 - poles.gamma**2 / 4)
    s = np.sqrt(poles.amplitude / (2 * centre) + 0j)
    a, b = np.diag(centre - 0.5j * poles.gamma) + ell * np.outer(s, s), ell * np.outer(s, s.conj())
    d, u = np.linalg.eig(np.block([[a, b], [-b.conj(), -a.conj()]]))
    sign = np.tile(np.sign(poles.amplitude), 2)
    left = np.linalg.inv(u) @ (sign * np.append(s.conj(), -s))
    residues = (1 + ell) * (np.append(s, s.conj()) @ u) * left
    resonant = np.argsort(d.real)[len(s) :]
    quanta = quantise(np.array([ell]), poles, 1)
    np.testing.assert_allclose(quanta.energy, d[resonant], atol=1e-12)
    np.testing.assert_allclose(quanta.residue, residues[resonant], atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_quantisation_is_exact_for_any_poles_overdamped_ones_included(seed):
    random = np.random.default_rng(seed)
    omega = random.uniform(1, 8, 4)
    gamma = omega * random.choice([0.05, 0.5, 1.9, 2.0, 4.0], 4, replace=False)
    poles = Poles.from_ev(np.column_stack([omega, gamma, omega**2 * random.dirichlet(np.ones(4))]))
    ell, medium, w = random.uniform(-0.99, 0.99, 10), random.uniform(1, 3), ENERGIES * EV
    quanta = quantise(ell, poles, medium)
    assert (quanta.energy.imag < 0).all()
    assert (
        ref.peak_error(summed_quanta(quanta, w), classical_kernel(contrast(poles(w), medium), ell))
        < 1e-8
    )
