"""A scene's regions and its substrate, as plain data and in words."""

from typing import Any

import numpy as np

from qpcm_chem.base.units import NM, vector_text
from qpcm_chem.surface.distance import lowest_point
from qpcm_chem.surface.scene import Scene


def regions(scene: Scene) -> list[dict[str, Any]]:
    """Describe each closed surface. `within` is the number of the one around it, from 1."""
    return [
        {
            "material": scene.name(fill),
            "size_nm": (surface.size / NM).tolist(),
            "centre_nm": (surface.middle / NM).tolist(),
            "within": int(parent) + 1 or None,
        }
        for surface, fill, parent in zip(
            scene.mesh.separate(), scene.fills, scene.parents, strict=True
        )
    ]


def substrate(scene: Scene) -> dict[str, Any] | None:
    """Describe the substrate, whose films and half-space lie where normal·r is under `level_nm`."""
    if (plane := scene.plane) is None:
        return None
    gap = plane.heights(lowest_point(scene.mesh, plane.normal)) / NM if len(scene.mesh) else None
    return {
        "material": scene.name(scene.substrate),
        "normal": plane.normal.tolist(),
        "level_nm": plane.level / NM,
        "gap_nm": None if gap is None else round(float(gap), 12) + 0.0,
        "films": [
            {"material": scene.name(kind), "thickness_nm": x / NM} for x, kind in scene.films
        ],
    }


def region_lines(scene: Scene) -> list[str]:
    return described(regions(scene), substrate(scene))


def described(parts: list[dict[str, Any]], below: dict[str, Any] | None) -> list[str]:
    lines = []
    for number, part in enumerate(parts, 1):
        size, centre = (
            " x ".join(f"{x:.3g}" for x in part["size_nm"]),
            vector_text(np.round(part["centre_nm"], 1), ".4g"),
        )
        place = f"within {part['within']}" if part["within"] else f"at {centre} nm"
        lines.append(f"{number}: {part['material']}, {size} nm, {place}")
    if below is not None:
        gap = "" if below["gap_nm"] is None else f", {below['gap_nm']:.3g} nm away"
        level = f"{below['level_nm']:z.4g} nm along {vector_text(below['normal'], '.4g')}"
        layers = [
            f"film: {x['material']}, {x['thickness_nm']:.4g} nm thick"
            for x in below.get("films", [])
        ]
        top, *others = [*layers, f"substrate: {below['material']}"]
        lines += [f"{top}{gap}, up to {level}", *others]
    return lines
