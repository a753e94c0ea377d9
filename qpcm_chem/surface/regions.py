"""The choice of the particle among a mesh's tagged regions, which are never merged unasked."""

import numbers
from collections.abc import Iterable, Sequence
from itertools import permutations

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.checks import suggestion
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.surface.cells import Block, Region, is_volume, outer_faces

RegionChoice = str | int | Sequence[str | int]

_LISTED = 20


def asked_names(region: RegionChoice | None) -> list[str]:
    if region is None:
        return []
    several = isinstance(region, Sequence) and not isinstance(region, str)
    names = list(region) if several else [region]  # type: ignore[arg-type]
    if not names or any(
        isinstance(x, bool) or not isinstance(x, str | numbers.Integral) for x in names
    ):
        raise InputError("region must be a region's name or number, or a list of them.")
    return [str(name) for name in names]


def matching(asked: list[str], regions: Iterable[Region]) -> set[Region]:
    """Return the regions asked for, by name or by the number in a name such as "volume 2"."""
    regions = list(dict.fromkeys(regions))
    if not regions:
        raise InputError("it has no tagged regions. Remove `region`.")
    chosen: set[Region] = set()
    for name in asked:
        found = [r for r in regions if r.name == name] or [
            r for r in regions if r.kind == "numbered" and r.name.rpartition(" ")[2] == name
        ]
        if len({region.name for region in found}) != 1:
            hint = "" if found else suggestion(name, (region.name for region in regions))
            raise InputError(
                f"region {name!r} names no single region.{hint} It has {_listed(regions)}."
            )
        chosen.update(found)
    return chosen


def regions_of(blocks: list[Block]) -> list[Region]:
    return list(dict.fromkeys(region for block in blocks for region in block.regions))


def choice_hint(blocks: list[Block]) -> str:
    """Return advice to choose a region, for a message about a fault that doing so may cure."""
    regions = regions_of(blocks)
    if len({region.name for region in regions}) < 2:
        return ""
    return (
        f" It has the regions {_listed(regions)}. Name the particle's with the key `region`; a "
        "list joins several."
    )


def selected(blocks: list[Block], asked: list[str]) -> list[Block]:
    chosen = matching(asked, regions_of(blocks))
    return [block for block in blocks if chosen.intersection(block.regions)]


def require_one_region(blocks: list[Block], nodes: Reals, name: str) -> None:
    """Refuse a mesh whose regions may be of different materials, and warn if several are joined.

    Tags on the patches of a surface, or on its whole, leave no doubt what the particle is.
    """
    regions = regions_of(blocks)
    if all(set(block.regions) == set(regions) for block in blocks):
        _doubt_inner_faces(blocks, len(nodes), name)
        return
    whole, joined, boxes = _faces(blocks, len(nodes)), [], []
    several = InputError("its regions may be of different materials." + choice_hint(blocks))
    for region in regions:
        own = [block for block in blocks if region in block.regions]
        faces = _faces(own, len(nodes))
        if faces == whole or not (any(is_volume(b.kind) for b in own) or _closed(faces)):
            continue
        separate = faces <= whole
        if region.kind == "named" or faces.isdisjoint(whole):
            raise several
        if region.kind == "numbered" and not separate:
            raise several
        if region.kind == "numbered" or not separate:
            joined.append(region)
        if not separate:
            corners = nodes[[corner for face in faces for corner in face]]
            boxes.append(np.append(-corners.min(axis=0), corners.max(axis=0)))
    # One solid is often built of several parts, but one that spans another may be the air.
    if any((inner <= outer).all() for inner, outer in permutations(boxes, 2)):
        raise several
    if joined:
        warn(
            "regions_joined",
            f"{name} is made of {_listed(joined)}, and all are taken to be of one metal. To "
            "confirm that, or to choose among them, list them in `region`.",
        )


def _doubt_inner_faces(blocks: list[Block], nodes: int, name: str) -> None:
    """Warn of faces inside the volume cells, and refuse them if they form a closed surface.

    With no tags, faces among the volume cells are all that is left of two regions.
    """
    surfaces = [block for block in blocks if not is_volume(block.kind)]
    if len(surfaces) == len(blocks) or not (given := _faces(surfaces, nodes)):
        return
    inner = given - _faces(blocks, nodes)
    remedy = "Tag the particle's volume and name it with `region`, or export it alone."
    if _closed(inner):
        raise InputError(
            f"it has a closed surface inside its volume, as of a particle in air. {remedy}"
        )
    if inner:
        warn(
            "regions_joined",
            f"{name} has {len(inner)} faces inside its volume, all taken as metal. {remedy}",
        )


def _faces(blocks: list[Block], nodes: int) -> set[tuple[int, ...]]:
    """Return the outer faces as tuples of their corners, in a fixed rotation and sense."""
    faces: set[tuple[int, ...]] = set()
    for kind, cells in outer_faces(blocks, nodes).items():
        corners = cells[:, : {"tri": 3, "qua": 4}.get(kind[:3])]
        count = corners.shape[1]
        first = corners.argmin(axis=1)[:, None]
        ahead, back = (
            np.take_along_axis(corners, (first + step * np.arange(count)) % count, axis=1)
            for step in (1, -1)
        )
        faces.update(map(tuple, np.where(ahead[:, 1:2] < back[:, 1:2], ahead, back).tolist()))
    return faces


def _closed(faces: set[tuple[int, ...]]) -> bool:
    open_edges: set[frozenset[int]] = set()
    for face in faces:
        open_edges ^= set(map(frozenset, zip(face, face[1:] + face[:1], strict=True)))
    return bool(faces) and not open_edges


def _listed(regions: list[Region]) -> str:
    tagged = [r for r in regions if r.kind != "part"]
    regions = tagged if len({r.name for r in tagged}) > 1 else regions
    names = list(dict.fromkeys(f'"{region.name[:60]}"' for region in regions))
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
