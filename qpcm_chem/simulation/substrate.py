"""A substrate and its films, checked and added to a particle's plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.base import checks
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import NM
from qpcm_chem.material.dielectric import constant
from qpcm_chem.plasmon import gap_scale
from qpcm_chem.simulation.plan import Plan, Substance
from qpcm_chem.surface.assembly import THINNEST_NM, Ground
from qpcm_chem.surface.scene import Scene

_MOST_FILMS, _THICKEST_NM = 100, 5000


def grounded(
    plan: Plan,
    material: Substance,
    gap_nm: float,
    normal: ArrayLike,
    films: Sequence[tuple[Substance, float]],
) -> Plan:
    """Return the plan with a substrate under it, from the arguments of `Particle.on_substrate`."""
    gap = checks.number("gap_nm", gap_nm, -1e6, 1e6)
    plan, fill = plan.with_substance(material)
    layers = []
    for substance, thickness in _checked_films(films):
        plan, kind = plan.with_substance(substance)
        layers.append((thickness, kind))
    data = [x.data for x in plan.substances] + [constant(plan.medium)]  # which MEDIUM indexes
    kinds, depths = [*(x for _, x in layers), fill], np.cumsum([0, *(x for x, _ in layers)])
    metal = min(
        (x for x, kind in zip(depths, kinds, strict=True) if data[kind].is_metal), default=np.inf
    )
    unit, faint = checks.unit_vector("normal", normal), gap_scale(data[kinds[0]], plan.medium)
    if plan.pieces and gap < 0:
        raise InputError(
            f"With gap_nm = {gap:g} the structure would lie partly below the substrate. Give 0 or "
            "more; ligands usually keep 0.5 to 1 nm."
        )
    plan = replace(plan, ground=Ground(fill, unit, gap * NM, faint, tuple(layers), metal))
    if gap < THINNEST_NM and not metal:
        _require_metals_apart(plan.draft, [x.is_metal for x in data], gap)
    return plan


def _checked_films(films: Sequence[tuple[Substance, float]]) -> list[tuple[Substance, float]]:
    checks.integer("The number of films", len(films), 0, _MOST_FILMS)
    thicknesses = [checks.number("thickness_nm", x, THINNEST_NM, _THICKEST_NM) for _, x in films]
    if sum(thicknesses) > _THICKEST_NM:
        raise InputError(
            f"The films are {sum(thicknesses):g} nm thick in all, and the limit is {_THICKEST_NM}. "
            "Make a thicker layer the substrate."
        )
    return [(substance, x * NM) for (substance, _), x in zip(films, thicknesses, strict=True)]


def _require_metals_apart(scene: Scene, is_metal: list[bool], gap_nm: float) -> None:
    """Refuse a metal that touches the top face, which is a metal too."""
    if scene.comes_within(THINNEST_NM * NM, np.flatnonzero(np.array(is_metal)[scene.fills])):
        raise InputError(
            f"With gap_nm = {gap_nm:g} the metal would touch the metal substrate. The least gap is "
            f"{THINNEST_NM} nm, or put a dielectric film between them; ligands usually keep "
            "0.5 to 1 nm."
        )
