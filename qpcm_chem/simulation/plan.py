"""What a structure is made of, from which it is meshed for its gaps and its molecules."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import log
from qpcm_chem.material import dielectric
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit, constant_fit
from qpcm_chem.plasmon import Eigenproblem, Filling, Structure, structure_of
from qpcm_chem.surface.assembly import Ground, Piece, at_default_refinement, drafted, refined
from qpcm_chem.surface.loading import Recipe
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import MEDIUM, Scene

_VISIBLE_EV = (1.5, 3.5)
_KEPT_MESHES = 3  # of one shape, each with its operators


@dataclass(frozen=True, eq=False)
class Substance:
    """A material, and the way to the poles that its quanta need."""

    data: Dielectric
    find_fit: Callable[[], Fit]
    is_fitted: bool  # whether the user chose that fit
    origin: Any  # the user's own object


@dataclass(frozen=True, eq=False)
class Shape:
    """One surface, with the operators and modes that every metal on it shares."""

    mesh: Mesh
    recipe: Recipe | None = None  # None if it cannot be meshed again
    _refined: dict[bytes, "Shape"] = field(default_factory=dict, init=False)

    @cached_property
    def eigenproblem(self) -> Eigenproblem:
        return Eigenproblem(self.mesh)

    def refined_near(self, points: Reals) -> "Shape":
        if self.recipe is None:
            return self
        if (key := points.tobytes()) not in self._refined:
            if len(self._refined) >= _KEPT_MESHES:
                del self._refined[next(iter(self._refined))]
            log.info(
                "Meshing the %s around the molecule", self.recipe.request.get("shape", "model")
            )
            mesh = replace(self.recipe, near=np.vstack([self.recipe.near, points])).mesh()
            midpoints = None if self.mesh.midpoints is None else mesh.midpoints
            self._refined[key] = Shape(replace(mesh, midpoints=midpoints, notes=self.mesh.notes))
        return self._refined[key]


@dataclass(frozen=True, eq=False)
class Plan:
    """A particle's pieces and ground, which name their materials by places in `substances`."""

    medium: float
    substances: tuple[Substance, ...] = ()
    pieces: tuple[Piece, ...] = ()
    ground: Ground | None = None
    shape: Shape | None = None  # of the first piece
    near: Reals | None = None  # nuclei
    window_ev: tuple[float, float] = _VISIBLE_EV  # where a transparent material is averaged
    _refined: dict[bytes, "Plan"] = field(default_factory=dict, init=False)

    @property
    def centre(self) -> Reals:
        """The centre of a built-in shape, or else the middle of the extent."""
        recipe = self.pieces[0].recipe
        if len(self.pieces) == 1 and recipe is not None and recipe.request["task"] == "shape":
            return np.zeros(3)
        return self.draft.mesh.middle

    @property
    def recipes(self) -> list[Recipe]:
        """The recipes of the parts that can be meshed again."""
        return [
            x.recipe for x in ([self.shape] if self._is_lone else self.pieces) if x and x.recipe
        ]

    @cached_property
    def draft(self) -> Scene:
        """The checked scene, with each piece meshed as if it were alone."""
        scene = drafted(self.pieces, self.ground, tuple(x.data.name for x in self.substances))
        clear = (n for n, x in enumerate(self.substances) if x.data.is_transparent)
        return replace(scene, clear=tuple(clear))

    @cached_property
    def outline(self) -> Scene:
        """The scene that coats are laid on. It ignores refinement, so a coat stays the same."""
        pieces = tuple(map(at_default_refinement, self.pieces))
        return self.draft if pieces == self.pieces else replace(self, pieces=pieces).draft

    @cached_property
    def scene(self) -> Scene:
        """The scene that is solved, meshed finely in its gaps and near its molecules."""
        if not self._is_lone or self.final_shape is None:
            return refined(self.draft, self.pieces, self.ground, self.near)
        if self.final_shape is self.shape:
            return self.draft
        return replace(self, pieces=(replace(self.pieces[0], mesh=self.final_shape.mesh),)).draft

    @cached_property
    def final_shape(self) -> Shape | None:
        """The shape as it is solved, if it stands alone. Otherwise it is as it was given."""
        if self.shape is None or self.near is None or not self._is_lone:
            return self.shape
        return self.shape.refined_near(self.near)

    @cached_property
    def draft_structure(self) -> Structure:
        """The structure on the `draft`, which serves for checks before anything is meshed again."""
        return self._structure_on(self.draft, self.shape)

    @cached_property
    def structure(self) -> Structure:
        if self.scene is self.draft:
            return self.draft_structure
        return self._structure_on(self.scene, self.final_shape)

    def refined_near(self, points: Reals) -> "Plan":
        """Return the plan for a mesh that is fine near these points. The last one is kept."""
        if not self.recipes:
            return self
        if (key := points.tobytes()) not in self._refined:
            self._refined.clear()
            self._refined[key] = replace(self, near=points)
        return self._refined[key]

    def with_substance(self, substance: Substance) -> tuple["Plan", int]:
        """Add a material to the plan, and return the new plan and the material's index.

        Equal materials share one index, so that they count as one metal.
        """
        data, substances = substance.data, list(self.substances)
        number = next((n for n, x in enumerate(substances) if x.data.equals(data)), len(substances))
        if number == len(substances) or substance.is_fitted:
            substances[number : number + 1] = [substance]
        plan = replace(self, substances=tuple(substances))
        return plan, MEDIUM if data.equals(dielectric.constant(self.medium)) else number

    def with_pieces_of(self, other: "Plan", rotation: Reals, shift: Reals) -> "Plan":
        plan, numbers = self, {MEDIUM: MEDIUM}
        for old, substance in enumerate(other.substances):
            plan, numbers[old] = plan.with_substance(substance)
        moved = (piece.refilled(numbers).moved(rotation, shift) for piece in other.pieces)
        return replace(plan, pieces=(*self.pieces, *moved))

    @property
    def _is_lone(self) -> bool:
        """Whether it is one shape of one material, with nothing around it."""
        is_bare = len(self.pieces) == 1 and not self.pieces[0].shells
        return self.shape is not None and is_bare and self.ground is None

    def _structure_on(self, scene: Scene, shape: Shape | None) -> Structure:
        fillings = [
            Filling(x.data, partial(_fit_of, x), partial(_constant_for, x, self.window_ev))
            for x in self.substances
        ]
        return structure_of(scene, fillings, self.medium, shape.eigenproblem if shape else None)


def turn_from_x(axis: Reals) -> Reals:
    """Return the least rotation that takes x to this unit vector; about z, if that is −x."""
    if axis[0] < 1e-9 - 1:
        return np.diag([-1.0, -1, 1])
    skew = np.outer(axis, [1, 0, 0]) - np.outer([1, 0, 0], axis)
    return np.eye(3) + skew + skew @ skew / (1 + axis[0])


def takes_constant(data: Dielectric, window_ev: tuple[float, float]) -> bool:
    """Tell whether a constant stands in for this material beside others, in place of poles."""
    return needs_fit(data) and data.is_clear_in(window_ev)


def needs_fit(data: Dielectric) -> bool:
    return data.poles is None and not data.is_constant


def _fit_of(substance: Substance) -> Fit | None:
    return substance.find_fit() if substance.is_fitted or needs_fit(substance.data) else None


def _constant_for(substance: Substance, window_ev: tuple[float, float]) -> Fit | None:
    if substance.is_fitted or not takes_constant(substance.data, window_ev):
        return None
    low, high = np.clip(window_ev, *substance.data.range_ev).tolist()
    return constant_fit(substance.data, (low, high))
