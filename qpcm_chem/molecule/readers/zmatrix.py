"""Placing an atom by its distance, angle and dihedral from earlier ones."""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.molecule.readers.support import Line, fault


def position(line: Line, earlier: list[Reals], partners: list[int], values: list[float]) -> Reals:
    """Return an atom's position from its row of a Z-matrix.

    `partners` count from 1, and angles are in degrees. As in Gaussian, the first bond runs along z,
    and the first angle lies in the xz plane.
    """
    needed = min(len(earlier), 3)
    if len({x for x in partners if 1 <= x <= len(earlier)}) != needed or len(values) != needed:
        raise fault(line, f"should refer to {needed} different earlier atoms")
    if needed < 2:
        return earlier[0] + [0, 0, values[0]] if needed else np.zeros(3)
    bonded, second, *third = (earlier[x - 1] for x in partners)
    angle, dihedral = np.radians([*values[1:], 0][:2])
    axis = _unit(second - bonded)
    side = third[0] - second if third else np.eye(3)[int(abs(axis[0]) > 0.9)]
    side = side - (side @ axis) * axis
    if values[0] <= 0 or not axis.any() or np.linalg.norm(side) < 1e-4 < abs(np.sin(angle)):
        raise fault(line, "does not fix a position, as its atoms coincide or lie on one line")
    across = np.cos(dihedral) * _unit(side) - np.sin(dihedral) * np.cross(axis, _unit(side))
    return bonded + values[0] * (np.cos(angle) * axis + np.sin(angle) * across)


def _unit(vector: Reals) -> Reals:
    return vector / (np.linalg.norm(vector) or 1)
