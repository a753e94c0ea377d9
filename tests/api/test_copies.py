"""Public objects travel to other processes, also after they have been used."""

import pickle

import numpy as np
import pytest
from samples import GOLD, ellipsoid

from qpcm_chem import Particle


@pytest.mark.expects("flat_mesh")
def test_surface_and_particle_pickle_after_use():
    surface = ellipsoid()
    particle = Particle(surface, GOLD)
    alpha = particle.polarizability([2.0])
    same_surface, same_particle = pickle.loads(pickle.dumps((surface, particle)))
    for copy in (Particle(same_surface, GOLD), same_particle):
        np.testing.assert_allclose(copy.polarizability([2.0]), alpha, atol=1e-9 * abs(alpha).max())
