"""A nanoparticle in its medium, with any shells, further bodies and substrate."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.api.handle import Handle
from qpcm_chem.api.material import Material, PoleFit, substance_of
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.api.surface import Surface
from qpcm_chem.api.table import Table
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Complexes
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.units import LENGTHS, NM
from qpcm_chem.molecule.ensemble import Ensemble, mesh_guides
from qpcm_chem.observables.plasmons import charges, tables
from qpcm_chem.plasmon import (
    LISTED,
    METHODS,
    MODE_SETS,
    ModeTables,
    Response,
    Structure,
    check_modes,
    lowest_modes,
    polarizability,
)
from qpcm_chem.report.regions import region_lines
from qpcm_chem.simulation.plan import Plan, turn_from_x
from qpcm_chem.simulation.substrate import grounded
from qpcm_chem.surface import loading
from qpcm_chem.surface.assembly import THINNEST_NM, Piece, coated, region_pieces
from qpcm_chem.surface.scene import Scene

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure

Films = Sequence[tuple[Material | PoleFit, float]]


class Particle(Handle[Structure]):
    """A neutral particle with the shape `surface`, made of `material`.

    `medium_epsilon` is the real permittivity around it. Its own methods are quasistatic, and
    `couple(None, particle, retardation=True)` is not.

    Quantum modes need poles. A table or an analytic metal is fitted when they are first needed,
    with the defaults of `Material.fit`, unless `fit` gives a fit of that material.

    `with_shell`, `with_body` and `on_substrate` each return a new particle, whose shapes are meshed
    again for its gaps and layers. In the place of a material they also take its `PoleFit`.
    """

    def __init__(
        self,
        surface: Surface,
        material: Material,
        *,
        medium_epsilon: float = 1.0,
        fit: PoleFit | None = None,
    ) -> None:
        checks.instance("surface", surface, Surface)
        checks.instance("material", material, Material)
        if fit is not None and getattr(fit, "data", None) is not material:
            raise InputError("fit must come from this material's own `fit` method.")
        plan, fill = _empty(medium_epsilon).with_substance(substance_of(fit or material))
        recipe = surface._shape.recipe if surface.is_curved else None  # which makes curved meshes
        piece = Piece(surface._data, recipe, (fill,) * surface.bodies)
        self._plan = replace(plan, pieces=(piece,), shape=surface._shape)
        self._given: Surface | None = surface

    @classmethod
    def from_regions(
        cls,
        path: files.PathLike,
        materials: Mapping[str | int, Material | PoleFit],
        *,
        unit: str = "nm",
        refinement: float | None = None,
        curved: bool = False,
        medium_epsilon: float = 1.0,
    ) -> Particle:
        """Return a particle whose tagged regions each have a material of their own.

        `path` is a mesh or a model, and `materials` gives the material of each region's name or
        number. The regions may lie one within another, or apart, and the rest of the file is the
        medium, of `medium_epsilon`. `unit` and `refinement` are as in `Surface.read`. `curved`
        estimates the curvature of a first-order mesh, as `Surface.curved` does.
        """
        checks.choice("unit", unit, LENGTHS)
        checks.instance("curved", curved, bool)
        if not isinstance(materials, Mapping) or not materials:
            raise InputError("materials must give a material for each of some regions' names.")
        located, plan = files.locate(path, "meshes"), _empty(medium_epsilon)
        names: dict[int, list[str]] = {}
        for name, material in materials.items():
            plan, fill = plan.with_substance(substance_of(material))
            names[fill] = [*names.get(fill, []), str(name)]
        read = [
            (*loading.from_file(located, unit, asked, refinement, None, hollow=True), fill)
            for fill, asked in names.items()
        ]
        if curved:
            read = [
                (loading.curved(mesh, hollow=True), recipe, fill) for mesh, recipe, fill in read
            ]
        return planned(replace(plan, pieces=tuple(region_pieces(read))))

    @classmethod
    def bare_substrate(
        cls,
        material: Material | PoleFit,
        *,
        gap_nm: float = 0.0,
        normal: ArrayLike = (0, 0, 1),
        medium_epsilon: float = 1.0,
        films: Films = (),
    ) -> Particle:
        """Return a half-space of `material`, with no particle on it.

        The half-space begins `gap_nm` below the origin, and `normal` points out of it, into a
        medium of `medium_epsilon`. `films` is as in `on_substrate`.
        """
        return planned(_grounded(_empty(medium_epsilon), material, gap_nm, normal, films))

    @classmethod
    def none(cls, *, medium_epsilon: float = 1.0) -> Particle:
        """Return a medium of `medium_epsilon` with nothing in it, to couple free molecules to."""
        plan = _empty(medium_epsilon)
        return planned(plan.with_substance(substance_of(Material.constant(plan.medium)))[0])

    def with_shell(self, material: Material | PoleFit, *, thickness_nm: float) -> Particle:
        """Return a built-in shape with an even coat of `material`, `thickness_nm` thick.

        A dimer's gap stays that between its outer surfaces.
        """
        thickness = checks.number("thickness_nm", thickness_nm, THINNEST_NM, 1e4) * NM
        plan, fill = self._plan.with_substance(substance_of(material))
        if not plan.pieces or plan.pieces[-1].is_further:
            raise InputError("A shell goes around one particle. Coat each before `with_body`.")
        return planned(replace(plan, pieces=tuple(coated(x, thickness, fill) for x in plan.pieces)))

    def with_body(
        self, body: Particle, *, position_nm: ArrayLike | None = None, axis: ArrayLike = (1, 0, 0)
    ) -> Particle:
        """Return this particle with another, `body`, beside it in the same medium.

        The body keeps its shells. It is turned about its centre, the middle of its extent, until
        its own x axis is along `axis`. That centre then goes to `position_nm`, or else stays.
        """
        return planned(_joined(self._plan, body, position_nm, axis))

    def on_substrate(
        self,
        material: Material | PoleFit,
        *,
        gap_nm: float,
        normal: ArrayLike = (0, 0, 1),
        films: Films = (),
    ) -> Particle:
        """Return the particle over a half-space of `material`.

        `films` lists any films on the half-space from the top down, each as (material, thickness in
        nm). The top face lies `gap_nm` from the particle's nearest point, and `normal` points out
        of it. The gap may be 0, unless that would put metal on metal.
        """
        if self._plan.ground is not None:
            raise InputError("This particle has a substrate already.")
        return planned(_grounded(self._plan, material, gap_nm, normal, films))

    def refined_near(self, points_nm: ArrayLike | Sequence[ExcitedStates]) -> Particle:
        """Return the particle with its shapes and models meshed finely near some points.

        `points_nm` is a placed molecule's `positions_nm`, or a list of placed molecules. `couple`
        does this by itself for its molecules, so this is for sharing one mesh among several places.
        """
        given: Any = points_nm
        if (
            isinstance(given, list | tuple)
            and given
            and all(isinstance(x, ExcitedStates) for x in given)
        ):
            given = mesh_guides(Ensemble(tuple(x._data for x in given)), self._plan.draft) / NM
        return planned(replace(self._plan, near=checks.positions_nm("points_nm", given) * NM))

    @cached_property
    def surface(self) -> Surface:
        """All the particle's surfaces, those of shells and further bodies included."""
        mesh, given = self._plan.scene.mesh, self._given
        return given if given is not None and mesh is given._data else Surface(mesh)

    @property
    def material(self) -> Material:
        """The particle's first material, as it was given."""
        return cast(Material, self._plan.substances[0].origin)

    @property
    def medium_epsilon(self) -> float:
        """The permittivity around the particle: the square of the refractive index."""
        return self._plan.medium

    def polarizability(
        self, energies_ev: ArrayLike, *, modes: str = "all", method: str = "quantum"
    ) -> Complexes:
        """Return the complex tensor α in atomic units at `energies_ev`, shape (energies, 3, 3).

        `modes` is "all", "dipolar" (three) or "longitudinal" (the lowest of those). `method` is
        "quantum" (a sum over quantised modes), "classical" (over geometric modes, with the
        material as given) or "direct" (a linear solve at each energy: slow, for checking).
        """
        omega = checks.to_hartree(energies_ev)
        checks.choice("modes", modes, MODE_SETS)
        if checks.choice("method", method, METHODS) == "direct" and modes != "all":
            raise InputError('A direct solve has no modes to choose. Leave modes = "all".')
        return polarizability(self._data, omega, modes, method)

    def modes(self, count: int = LISTED) -> Table:
        """Return a table of the `count` lowest eigenmodes, dark ones included, by quantum.

        `mode` and `quantum` count from 1. `ell` is the eigenvalue λ/2π, `width_mev` a full
        width, `dipole_au` the size of the transition dipole, and `weight` the quantum's share
        of its mode's strength. Quanta that are not `in_range` lie where the poles do not hold.
        """
        check_modes(response := self._lowest(count))
        return Table(tables.modes(ModeTables(response).plasmons))

    def plot_modes(self, count: int = 6) -> Figure:
        """Return a matplotlib figure of the surface charge of the `count` lowest eigenmodes."""
        from qpcm_chem.observables.plasmons.figures import modes_figure

        modes = self._lowest(count).modes
        return modes_figure(modes, np.flatnonzero(modes.listed)[:count])

    def write_vtu(self, path: files.PathLike, *, count: int = LISTED) -> None:
        """Save the surface in nm at `path`, for ParaView.

        The file has the charge densities of the `count` lowest eigenmodes.
        """
        charges.write_vtu(path, self._lowest(count).modes, None)

    def __repr__(self) -> str:
        scene, epsilon = self._plan.scene, self.medium_epsilon
        medium = f", in a medium of ε = {epsilon:g}" if epsilon != 1 else ""
        if scene.is_empty:
            return f"No particle{medium}"
        if scene.is_plain:
            return f"Particle of {self.material.name}: {self.surface}{medium}"
        return f"Particle: {scene}{medium} ({'; '.join(region_lines(scene))})"

    @property
    def _data(self) -> Structure:  # type: ignore[override]
        return self._plan.structure

    def _scene(self, *, outline: bool) -> Scene:
        return self._plan.outline if outline else self._plan.scene

    def _lowest(self, count: int) -> Response:
        if not len(self._data.mesh):
            raise InputError("There is no particle here to have modes.")
        return lowest_modes(self._data, checks.integer("count", count, 1, 200))


def plan_of(particle: Particle) -> Plan:
    """Return a particle's plan, for a job's simulation."""
    return particle._plan


class Body(NamedTuple):
    """The arguments of `Particle.with_body`, and what to blame for a fault in them."""

    particle: Particle
    position_nm: ArrayLike | None
    axis: ArrayLike
    subject: str


def with_bodies(particle: Particle, bodies: list[Body]) -> Particle:
    """Add all of a job's bodies, and check the assembly once and not after each."""
    plans = [particle._plan]
    for body in bodies:
        with blaming(body.subject):
            plans.append(_joined(plans[-1], *body[:3]))

    def is_faulty(count: int) -> bool:
        try:
            planned(plans[count])
        except InputError:
            return True
        return False

    if bodies and is_faulty(len(bodies)):
        first = bisect_left(range(len(plans)), True, lo=1, key=is_faulty)
        with blaming(bodies[first - 1].subject):
            planned(plans[first])
    return planned(plans[-1]) if bodies else particle


def _joined(plan: Plan, body: Particle, position_nm: ArrayLike | None, axis: ArrayLike) -> Plan:
    checks.instance("body", body, Particle)
    if body._plan.ground is not None or not plan.pieces:
        raise InputError("A body joins a particle, and has no substrate of its own.")
    if body.medium_epsilon not in (1, plan.medium):
        raise InputError("The body is in another medium. Give both the same medium_epsilon.")
    centre, turn = body._plan.centre, turn_from_x(checks.unit_vector("axis", axis))
    place = (
        centre
        if position_nm is None
        else checks.positions_nm("position_nm", position_nm, (3,)) * NM
    )
    return plan.with_pieces_of(body._plan, turn, place - turn @ centre)


def _grounded(
    plan: Plan, material: Material | PoleFit, gap_nm: float, normal: ArrayLike, films: Films
) -> Plan:
    if not isinstance(films, Sequence) or not all(
        isinstance(x, Sequence) and len(x) == 2 for x in films
    ):
        raise InputError("films must be a list of pairs: a material, and its thickness in nm.")
    layers = [(substance_of(film), thickness_nm) for film, thickness_nm in films]
    return grounded(plan, substance_of(material), gap_nm, normal, layers)


def _empty(medium_epsilon: float) -> Plan:
    return Plan(checks.number("medium_epsilon", medium_epsilon, 1, 100))


def planned(plan: Plan) -> Particle:
    """Return the particle of a plan."""
    plan.draft  # noqa: B018 (a fault shows at the step that brings it)
    particle = Particle.__new__(Particle)
    particle._plan, particle._given = plan, None
    return particle
