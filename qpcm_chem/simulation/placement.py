"""Where molecules go, checked. Python's arguments and a job's keys share this."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, NM
from qpcm_chem.molecule import placement
from qpcm_chem.molecule.packing import Coating
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.surface.gap_middle import gap_middle
from qpcm_chem.surface.scene import Scene


class _Default(tuple[int, ...]):
    """A default that can be told from the same vector given by the user."""


_ALONG_X = _Default((1, 0, 0))
_IN_SHELL_NM = 0.5  # the least distance of a filled shell's molecules from its faces


@dataclass(frozen=True, eq=False)
class Placement:
    """The keys of [placement], and the arguments of `ExcitedStates.placed`."""

    gap_nm: float | None = None
    position_nm: ArrayLike | None = None
    in_gap: bool = False
    in_shell: int | None = None
    direction: ArrayLike = _ALONG_X
    tilt_deg: float | None = None
    roll_deg: float = 0.0

    def of(self, molecule: Molecule, scene: Scene, beside: Reals | None = None) -> Molecule:
        """Return the molecule at its place in a scene.

        `beside` is where it lay in an earlier mesh, so that it stays in the same gap.
        """
        checks.instance("in_gap", self.in_gap, bool)
        ways = [x for x in ("gap_nm", "position_nm", "in_shell") if getattr(self, x) is not None]
        if len(ways := [*ways, "in_gap"] if self.in_gap else ways) != 1:
            raise InputError(
                "Give either gap_nm or position_nm, or in_gap, or in_shell"
                + (f". {ways[0]} cannot go with {ways[-1]}." if ways else ".")
            )
        axis = np.eye(3)[0]
        if self.in_gap:
            centre, axis = gap_middle(scene, beside)
        elif self.position_nm is not None:
            centre = checks.positions_nm("position_nm", self.position_nm, (3,)) * NM
        if scene.plane is not None and not len(scene.mesh):
            axis = scene.plane.normal
        if not isinstance(self.direction, _Default):
            axis = checks.unit_vector("direction", self.direction)
        if self.in_shell is not None:
            centre = placement.shell_middle(scene, _shell(self.in_shell), axis)
        tilt, roll = _angles(self.tilt_deg, self.roll_deg)
        if tilt is not None:
            molecule = placement.tilted(molecule, axis, tilt, roll)
        if self.gap_nm is None:
            return placement.centred(molecule, scene, centre)
        return placement.at_gap(molecule, scene, axis, _gap(self.gap_nm))

    def untilted(self) -> "Placement":
        """Return the placement for nuclei whose states, and so whose axis, are not yet known."""
        _angles(self.tilt_deg, self.roll_deg)
        return replace(self, tilt_deg=None, roll_deg=0.0)


@dataclass(frozen=True)
class Copies:
    """The keys of [ensemble], which with a placement are the arguments of `ExcitedStates.coat`."""

    count: int | None = None
    per_nm2: float | None = None
    disorder_ev: float = 0.0
    seed: int = 0

    def coating(self, where: Placement) -> Coating:
        count, per_nm2, gap_nm, in_shell = self.count, self.per_nm2, where.gap_nm, where.in_shell
        checks.instance("in_gap", in_gap := where.in_gap, bool)
        if in_gap and (count is None or per_nm2 is None):
            raise InputError(
                "A patch in the gap needs both count and per_nm2, which give its size."
            )
        if in_gap and (gap_nm is not None or in_shell is not None):
            raise InputError(
                "A patch lies in the middle of the gap, and takes no gap_nm or in_shell."
            )
        if not in_gap and (count is None) == (per_nm2 is None):
            raise InputError("Give either count or per_nm2.")
        if gap_nm is None and not in_gap and in_shell is None:
            raise InputError("Give gap_nm, in_shell or in_gap.")
        return Coating(
            None if count is None else checks.integer("count", count, 1, checks.MAX_MOLECULES),
            None if per_nm2 is None else checks.number("per_nm2", per_nm2, 1e-9, 100) / NM**2,
            _gap(_IN_SHELL_NM if gap_nm is None else gap_nm),
            *_angles(where.tilt_deg, where.roll_deg),
            checks.number("disorder_ev", self.disorder_ev, 0, 1) * EV,
            checks.integer("seed", self.seed, 0, 2**32),
            None if in_shell is None else _shell(in_shell),
            in_gap,
        )


def _angles(tilt_deg: float | None, roll_deg: float) -> tuple[float | None, float]:
    roll = np.radians(checks.number("roll_deg", roll_deg, -360, 360))
    if tilt_deg is not None:
        return np.radians(checks.number("tilt_deg", tilt_deg, -360, 360)), roll
    if roll:
        raise InputError("roll_deg needs tilt_deg, which sets the axis to roll about.")
    return None, 0.0


def _shell(in_shell: int) -> int:
    return checks.integer("in_shell", in_shell, 1, checks.MAX_BODIES)


def _gap(gap_nm: float) -> float:
    return checks.number("gap_nm", gap_nm, placement.TOUCHING_NM, 1e6) * NM
