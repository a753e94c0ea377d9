"""Interpolation that is exact to rounding, or is not used."""

import numpy as np
import pytest

from qpcm_chem.base.interpolation import interpolated


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("side", [-1, 1], ids=["poles far away", "poles among the points"])
def test_sums_of_poles_keep_their_values(seed, side):
    random, asked = np.random.default_rng(seed), []
    poles = side * random.uniform(0, 6, 9) - 1j * random.uniform(0.01, 2, 9)
    residues, points = random.normal(size=(9, 3, 3)), random.uniform(1.5, 5, 300)

    def function(w):
        asked.append(len(w))
        return np.tensordot(1 / (poles - w[:, None]), residues, 1)

    found, cost = interpolated(function, points), sum(asked)
    np.testing.assert_allclose(found, function(points), rtol=0, atol=1e-11)
    assert (cost < 50) == (side < 0)
