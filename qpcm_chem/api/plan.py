"""What a particle is made of, before it is meshed for its own gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qpcm_chem.api.material import Material, PoleFit
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.material import dielectric
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit, constant_fit
from qpcm_chem.plasmon import Filling
from qpcm_chem.surface.assembly import Ground, Piece, at_default_refinement, drafted, refined
from qpcm_chem.surface.scene import MEDIUM, Scene

Substance = Material | PoleFit

_VISIBLE_EV = (1.5, 3.5)


@dataclass(frozen=True, eq=False)
class Plan:
    """A particle's pieces and ground, which name their materials by places in `substances`."""

    medium: float
    substances: tuple[Substance, ...] = ()
    pieces: tuple[Piece, ...] = ()
    ground: Ground | None = None
    near: Reals | None = None  # nuclei
    window_ev: tuple[float, float] = _VISIBLE_EV  # where a transparent material is averaged
    fitter: Callable[[Material], PoleFit | None] | None = None  # a job's, with its own settings

    @property
    def materials(self) -> list[Material]:
        return [material_of(substance) for substance in self.substances]

    @property
    def centre(self) -> Reals:
        """The centre of a built-in shape, or else the middle of the extent."""
        recipe = self.pieces[0].recipe
        if len(self.pieces) == 1 and recipe is not None and recipe.request["task"] == "shape":
            return np.zeros(3)
        return self.draft.mesh.middle

    @cached_property
    def draft(self) -> Scene:
        """The checked scene, with each piece meshed as if it were alone."""
        scene = drafted(self.pieces, self.ground, tuple(x.name for x in self.materials))
        clear = (n for n, x in enumerate(self.materials) if x._data.is_transparent)
        return replace(scene, clear=tuple(clear))

    @cached_property
    def outline(self) -> Scene:
        """The scene that coats are laid on. It ignores refinement, so a coat stays the same."""
        pieces = tuple(map(at_default_refinement, self.pieces))
        return self.draft if pieces == self.pieces else replace(self, pieces=pieces).draft

    @cached_property
    def scene(self) -> Scene:
        return refined(self.draft, self.pieces, self.ground, self.near)

    @property
    def fillings(self) -> list[Filling]:
        return [
            Filling(
                material_of(x)._data,
                partial(_fit_of, x, self.fitter),
                partial(_constant_for, x, self.window_ev),
            )
            for x in self.substances
        ]

    def with_substance(self, substance: Substance) -> tuple["Plan", int]:
        """Add a material to the plan, and return the new plan and the material's index.

        Equal materials share one index, so that they count as one metal.
        """
        data, known = material_of(substance)._data, [x._data for x in self.materials]
        number = next((n for n, other in enumerate(known) if other.equals(data)), len(known))
        substances = list(self.substances)
        if number == len(known) or isinstance(substance, PoleFit):
            substances[number : number + 1] = [substance]
        plan = replace(self, substances=tuple(substances))
        return plan, MEDIUM if data.equals(dielectric.constant(self.medium)) else number

    def with_pieces_of(self, other: "Plan", rotation: Reals, shift: Reals) -> "Plan":
        plan, numbers = self, {MEDIUM: MEDIUM}
        for old, substance in enumerate(other.substances):
            plan, numbers[old] = plan.with_substance(substance)
        moved = (piece.refilled(numbers).moved(rotation, shift) for piece in other.pieces)
        return replace(plan, pieces=(*self.pieces, *moved))


def material_of(substance: Substance) -> Material:
    if not isinstance(substance, Material | PoleFit):
        raise InputError(f"material must be of type Material, not {type(substance).__name__}.")
    return substance.data if isinstance(substance, PoleFit) else substance


def turn_from_x(axis: Reals) -> Reals:
    """Return the least rotation that takes x to this unit vector; about z, if that is −x."""
    if axis[0] < 1e-9 - 1:
        return np.diag([-1.0, -1, 1])
    skew = np.outer(axis, [1, 0, 0]) - np.outer([1, 0, 0], axis)
    return np.eye(3) + skew + skew @ skew / (1 + axis[0])


def takes_constant(data: Dielectric, window_ev: tuple[float, float]) -> bool:
    """Tell whether a constant stands in for this material beside others, in place of poles."""
    return not data.is_constant and data.poles is None and data.is_clear_in(window_ev)


def _fit_of(
    substance: Substance, fitter: Callable[[Material], PoleFit | None] | None
) -> Fit | None:
    if isinstance(substance, PoleFit):
        return substance._plain()
    if fitter is not None and (own := fitter(substance)) is not None:
        return own._plain()
    needs_none = substance.poles is not None or substance._data.is_constant
    return None if needs_none else substance.fit()._plain()


def _constant_for(substance: Substance, window_ev: tuple[float, float]) -> Fit | None:
    data = material_of(substance)._data
    if isinstance(substance, PoleFit) or not takes_constant(data, window_ev):
        return None
    low, high = np.clip(window_ev, *data.range_ev).tolist()
    return constant_fit(data, (low, high))
