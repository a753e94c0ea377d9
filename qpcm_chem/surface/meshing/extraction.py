"""Taking nodes, cells and physical groups out of Gmsh."""

from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block, Region, entity_regions

TRIANGLE6 = 9  # Gmsh's number for the element type

_KINDS = {2: "triangle", 3: "quad", 4: "tetra", 5: "hexahedron", 6: "wedge", 7: "pyramid"}
_KINDS |= {TRIANGLE6: "triangle6", 10: "quad9", 11: "tetra10", 16: "quad8"}
_TETRA10 = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]  # into meshio's order


def nodes_by_tag(model: Any) -> Reals:
    tags, coordinates, _ = model.mesh.getNodes()
    if tags.max(initial=0) >= 1e8:
        raise InputError("a node number is absurdly large. Export the mesh again.")
    nodes = np.zeros((int(tags.max(initial=0)) + 1, 3))
    nodes[tags] = coordinates.reshape(-1, 3)
    return nodes


def triangles(model: Any, surface: int = -1) -> Integers:
    return model.mesh.getElementsByType(TRIANGLE6, surface)[1].reshape(-1, 6).astype(int)


def regions_of_entity(model: Any, dimension: int, entity: int) -> tuple[Region, ...]:
    groups = [int(tag) for tag in model.getPhysicalGroupsForEntity(dimension, entity)]
    names = {(dimension, tag): model.getPhysicalName(dimension, tag) for tag in groups}
    return entity_regions(dimension, entity, groups, names)


def all_cells(model: Any) -> list[Block]:
    blocks = []
    for dimension, entity in model.getEntities(2) + model.getEntities(3):
        parent = model.getParent(dimension, entity)
        if parent[0] > dimension:  # a wall between two partitions
            continue
        regions = regions_of_entity(model, dimension, entity)
        if parent[0] == dimension:
            whole = Region(f"part {parent[1]}", "part")
            regions = tuple(whole if region.kind == "part" else region for region in regions)
        for kind, _, cells in zip(*model.mesh.getElements(dimension, entity), strict=True):
            name, _, _, size, *_ = model.mesh.getElementProperties(kind)
            cells = cells.reshape(-1, size).astype(int)
            cells = cells[:, _TETRA10] if kind == 11 else cells
            blocks.append(Block(_KINDS.get(kind, name), cells, regions))
    return blocks
