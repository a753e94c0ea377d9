"""Transition potentials, against the dipole and against integrals at each point."""

import numpy as np
import pytest
from samples import molecule

from qpcm_chem.base.units import NM


def test_far_potential_is_that_of_the_dipole(formaldehyde):
    offset = np.array([300.0, -200, 400])
    bright = formaldehyde.select([2])
    expected = bright.dipoles_au[0] @ offset / np.linalg.norm(offset) ** 3 / NM**2
    assert bright.potentials_au([offset])[0, 0] == pytest.approx(expected, rel=1e-3)


def test_multipoles_hold_their_tolerance_near_and_far(formaldehyde):
    random = np.random.default_rng(0)
    directions = random.normal(size=(3, 400, 3))
    shells = (
        directions
        / np.linalg.norm(directions, axis=2, keepdims=True)
        * np.array([0.3, 0.6, 20])[:, None, None]
    )
    transitions = molecule().states.transitions
    values = formaldehyde.potentials_au(shells.reshape(-1, 3)).reshape(3, 400, -1)
    assert transitions.far_field.radius < 0.54 * NM  # so the second shell lies just outside it
    for shell, fast in zip(shells, values, strict=True):
        exact = transitions.exact(shell * NM)
        assert (abs(fast - exact).max(axis=0) < 1e-5 * abs(exact).max(axis=0)).all()
