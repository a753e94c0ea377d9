"""Turning a molecule and bringing it up to a surface."""

import numpy as np
import pytest
from samples import ellipsoid
from scipy.spatial.transform import Rotation


@pytest.mark.parametrize("seed", range(5))
def test_placement_meets_gap_tilt_and_plane_from_any_starting_frame(formaldehyde, seed):
    random = np.random.default_rng(seed)
    direction, gap, tilt = random.normal(size=3), random.uniform(0.3, 3), random.uniform(5, 85)
    direction /= np.linalg.norm(direction)
    bright, sphere = formaldehyde.select([3]), ellipsoid(400, curved=True)
    options = {"gap_nm": gap, "direction": direction, "tilt_deg": tilt}
    placed = bright.placed(sphere, **options)
    atoms, moment = placed.positions_nm, placed.dipoles_au[0]
    assert np.linalg.norm(atoms, axis=1).min() == pytest.approx(5 + gap, abs=1e-3)
    assert abs(moment @ direction) / np.linalg.norm(moment) == pytest.approx(
        np.cos(np.radians(tilt))
    )
    normal = np.linalg.svd(atoms - atoms.mean(axis=0))[2][2]
    assert abs(normal @ direction) < 1e-6
    turned = bright.moved(rotation=Rotation.from_rotvec(random.normal(size=3)).as_matrix())
    np.testing.assert_allclose(turned.placed(sphere, **options).positions_nm, atoms, atol=1e-6)
    rolled = bright.placed(sphere, roll_deg=90, **options)
    np.testing.assert_allclose(rolled.dipoles_au, placed.dipoles_au, atol=1e-9)
    assert (
        abs(np.linalg.svd(rolled.positions_nm - rolled.positions_nm.mean(axis=0))[2][2] @ normal)
        < 1e-6
    )


@pytest.mark.parametrize("tilt", [0, 180])
def test_dipole_along_the_direction_leaves_the_plane_where_it_was(formaldehyde, tilt):
    placed = formaldehyde.select([3]).placed(ellipsoid(), gap_nm=1, tilt_deg=tilt)
    assert np.ptp(placed.positions_nm[:, 2]) < 1e-6
