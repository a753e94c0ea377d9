"""From a file, a shape or arrays to a closed mesh."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import LENGTHS, NM
from qpcm_chem.surface import formats, regions, scripts
from qpcm_chem.surface.cells import Block, surface_triangles
from qpcm_chem.surface.curvature import with_estimated_midpoints
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.meshing.process import Request, run_gmsh
from qpcm_chem.surface.repair import closed_mesh
from qpcm_chem.surface.solidity import FoldedSurfaceError, require_solid

_LIKELY_SIZE_NM = (1.0, 150.0)
_POSSIBLE_SIZE_NM = (0.5, 2000.0)


@dataclass(frozen=True, eq=False)
class Recipe:
    """The way Gmsh makes a mesh, kept so that it can be made again for its surroundings."""

    request: Request
    unit: float
    refinement: float
    near: Reals  # nuclei
    subject: str  # to blame
    hollow: bool = False

    def cells(self, surroundings: dict[str, Any] | None = None) -> tuple[Reals, list[Block]]:
        """Run Gmsh, and return the nodes, in the request's own unit, and the blocks of cells."""
        refinement = checks.number("refinement", self.refinement, 0.25, 50)
        near = (self.near / self.unit).tolist()
        return run_gmsh(
            self.request | {"refinement": refinement, "near": near, "surroundings": surroundings}
        )

    def mesh(self, surroundings: dict[str, Any] | None = None) -> Mesh:
        nodes, cells, _ = surface_triangles(*self.cells(surroundings))
        with blaming(self.subject):
            try:
                return from_cells(nodes * self.unit, cells, None, hollow=self.hollow)
            except FoldedSurfaceError:
                if self.request["task"] != "shape" or self.request.get("mesh_adapt"):
                    raise
        # Gmsh's frontal algorithm can fold a narrow strip, such as the waist of a very short rod.
        return replace(self, request=self.request | {"mesh_adapt": True}).mesh(surroundings)


def from_file(
    path: Path,
    unit: str,
    asked: list[str],
    refinement: float | None,
    near_nm: Reals | None,
    *,
    hollow: bool = False,
) -> tuple[Mesh, Recipe | None]:
    """Read a mesh file or mesh a model, and return the mesh, with a recipe if it was meshed here.

    `asked` has the regions to take, or is empty.
    """
    scale, recipe = LENGTHS[unit], None
    with blaming(path):
        if scripts.is_model(path):
            request = scripts.model_request(path, unit) | {"region": asked}
            refinement = 1.0 if refinement is None else refinement
            recipe = Recipe(request, scale, refinement, _nuclei(near_nm), str(path), hollow)
            nodes, blocks = recipe.cells()
        elif refinement is not None or near_nm is not None:
            raise InputError(
                "a mesh file cannot be refined; a shape, a .geo file or a CAD file can."
            )
        else:
            nodes, blocks = formats.read_cells(path)
            blocks = regions.selected(blocks, asked) if asked else blocks
        if not asked:
            regions.require_one_region(blocks, nodes, path.name)
        nodes, cells, notes = surface_triangles(nodes, blocks)
        _doubt_unit(nodes[cells], path.name, unit)
        try:
            mesh = from_cells(nodes * scale, cells, None if recipe else path.name, hollow=hollow)
        except InputError as error:
            raise InputError(f"{error}{'' if asked else regions.choice_hint(blocks)}") from None
    if path.suffix.lower() == ".inp" and unit != "bohr":
        warn(
            "mesh_unit",
            f'TDPlas reads {path.name} in bohr, but unit = "{unit}" is used. Check the unit.',
        )
    notes = [f"region {', '.join(asked)}"] * bool(asked) + notes
    return replace(mesh, notes=(*notes, *mesh.notes)), recipe


def from_shape(request: Request, refinement: float, near_nm: Reals | None) -> tuple[Mesh, Recipe]:
    subject = f"The mesh of this {request['shape']}"
    recipe = Recipe(request, NM, refinement, _nuclei(near_nm), subject)
    return recipe.mesh(), recipe


def from_cells(nodes: Reals, cells: Integers, name: str | None, *, hollow: bool = False) -> Mesh:
    """Return the closed, solid mesh that these cells form, and warn of repairs under `name`.

    Gmsh's own seams and winding are no fault of the user's, so what was meshed here has no name.
    """
    mesh, repairs = closed_mesh(nodes, cells)
    require_solid(mesh, hollow=hollow)
    if hollow:  # a cavity's wall rightly faces the other way
        repairs = [repair for repair in repairs if not repair.startswith("turned")]
    if name is None or not repairs:
        return mesh
    warn("mesh_repaired", f"{name} was repaired: {'; '.join(repairs)}.")
    return replace(mesh, notes=tuple(repairs))


def curved(flat: Mesh, *, hollow: bool = False) -> Mesh:
    if flat.midpoints is not None:
        return flat
    mesh = with_estimated_midpoints(flat)
    with blaming("With its curvature estimated"):
        require_solid(mesh, hollow=hollow)
    warn(
        "curvature_estimated",
        "The mesh is first order, so its curvature was estimated from its normals. "
        "A second-order mesh (Mesh.ElementOrder = 2 in Gmsh) gives the true surface.",
    )
    return mesh


def _doubt_unit(points: Reals, name: str, unit: str) -> None:
    extent = np.ptp(points.reshape(-1, 3), axis=0).max()
    readings = {other: float(extent) * scale / NM for other, scale in LENGTHS.items()}
    size, (low, high) = readings[unit], _LIKELY_SIZE_NM
    if low <= size <= high or not np.isfinite(size):
        return
    hints = [
        f'{s:.3g} nm with unit = "{u}"' + " (metres)" * (u == "m")
        for u, s in readings.items()
        if low <= s <= high
    ]
    doubt = f'is {size:.3g} nm across with unit = "{unit}".'
    hint = f" It would be {', or '.join(hints)}." if hints else ""
    if _POSSIBLE_SIZE_NM[0] <= size <= _POSSIBLE_SIZE_NM[1]:
        warn("mesh_unit", f"{name} {doubt} Check the unit.{hint}")
    else:
        raise InputError(f"it {doubt}{hint or ' No unit makes it a nanoparticle: scale it to nm.'}")


def _nuclei(near_nm: Reals | None) -> Reals:
    return np.empty((0, 3)) if near_nm is None else near_nm * NM
