"""The shortcuts in distances, against measuring every point."""

import numpy as np
import pytest
from samples import ellipsoid_arrays

from qpcm_chem.surface.distance import distances, inside, least_distance
from qpcm_chem.surface.loading import from_cells


@pytest.mark.parametrize("curved", [False, True])
def test_least_distance_and_inside(curved):
    mesh = from_cells(*ellipsoid_arrays(curved=curved, axes=(200, 100, 100)), None)
    rng = np.random.default_rng(0)
    for centre in rng.normal(0, 60, (10, 3)):
        points = centre + rng.normal(0, 15, (12, 3))
        assert least_distance(mesh, points) == distances(mesh, points)[0].min()
        level = np.linalg.norm(points / [100, 50, 50], axis=1)
        clear = np.abs(level - 1) > 0.1
        assert (inside(mesh.corners, points) == (level < 1))[clear].all()
