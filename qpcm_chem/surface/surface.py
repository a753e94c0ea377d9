"""The particle's surface."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem import checks, files
from qpcm_chem.checks import Array, read_only
from qpcm_chem.errors import InputError, blaming, warn
from qpcm_chem.surface import formats, regions, scripts, shapes
from qpcm_chem.surface.cells import Block, surface_triangles
from qpcm_chem.surface.curvature import with_estimated_midpoints
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.meshing.process import Request, run_gmsh
from qpcm_chem.surface.quadrature import CENTROID, DEGREE_4
from qpcm_chem.surface.repair import closed_mesh
from qpcm_chem.surface.validate import require_solid
from qpcm_chem.units import LENGTHS, NM

_LIKELY_SIZE_NM = (1.0, 150.0)
_POSSIBLE_SIZE_NM = (0.5, 2000.0)


class Surface:
    """One or more closed bodies, as outward-facing triangles ("tesserae").

    Make one with `read`, `shape` or `from_arrays`. Each repairs what it safely can, and refuses
    a surface that is open, non-manifold, intersecting or nested.
    """

    def __init__(self, _mesh: Mesh, _notes: Sequence[str] = ()) -> None:
        self._mesh = _mesh
        self._notes = tuple(_notes)

    @classmethod
    def read(
        cls,
        path: files.PathLike,
        *,
        unit: str = "nm",
        refinement: float | None = None,
        refine_near_nm: ArrayLike | None = None,
        region: regions.RegionChoice | None = None,
    ) -> "Surface":
        """Read a .msh, .stl, .obj, .ply, .off, .vtk, .vtu or TDPlas .inp mesh, or mesh a Gmsh
        .geo script or a .step or .brep file.

        `unit` is that of the file: "nm", "angstrom", "bohr", "um" or "m". A bundled mesh is found
        by its bare name. `refinement` and `refine_near_nm` apply to what is meshed here, as in
        `shape`. `region` names the tagged volume or surface that is the particle, or lists several.
        """
        scale = LENGTHS[checks.choice("unit", unit, LENGTHS)]
        found, asked = files.locate(path, "meshes"), regions.asked_names(region)
        with blaming(found):
            if meshed_here := scripts.is_model(found):
                request = scripts.model_request(found, unit) | {"region": asked}
                refinement = 1.0 if refinement is None else refinement
                nodes, blocks = _meshed(request, refinement, refine_near_nm, NM / scale)
            elif refinement is not None or refine_near_nm is not None:
                raise InputError(
                    "a mesh file cannot be refined; a shape, a .geo file or a CAD file can."
                )
            else:
                nodes, blocks = formats.read_cells(found)
                blocks = regions.selected(blocks, asked) if asked else blocks
            if not asked:
                regions.require_one_region(blocks, nodes, found.name)
            nodes, cells, notes = surface_triangles(nodes, blocks)
            notes = [f"region {', '.join(asked)}"] * bool(asked) + notes
            _doubt_unit(nodes[cells], found.name, unit)
            try:
                surface = (
                    cls(_generated(nodes * scale, cells), notes)
                    if meshed_here
                    else cls._repaired(nodes * scale, cells, found.name, notes)
                )
            except InputError as error:
                raise InputError(f"{error}{'' if asked else regions.choice_hint(blocks)}") from None
        if found.suffix.lower() == ".inp" and unit != "bohr":
            warn(f'TDPlas reads {found.name} in bohr, but unit = "{unit}" is used. Check the unit.')
        return surface

    @classmethod
    def shape(
        cls,
        name: str,
        *,
        size_nm: ArrayLike,
        rounding_nm: float | None = None,
        dimer_gap_nm: float | None = None,
        refinement: float = 1.0,
        refine_near_nm: ArrayLike | None = None,
    ) -> "Surface":
        """Mesh a shape with curved triangles, centred on the origin with its axis along x.

        `size_nm` holds full lengths: a diameter for "sphere"; [x, y, z] for "ellipsoid"; one
        edge or three for "cube"; [length, width] for "rod", "bipyramid" and "tip".
        `rounding_nm` is the radius of the edges of a cube, bipyramid or tip (by default an
        eighth of the smallest size). `dimer_gap_nm` adds a mirror image across a gap along x.
        `refinement` divides every edge length. The mesh is finer near the points
        `refine_near_nm`, shape (n, 3): pass a placed molecule's `positions_nm`.
        """
        request = shapes.shape_request(name, size_nm, rounding_nm, dimer_gap_nm)
        nodes, (block,) = _meshed(request, refinement, refine_near_nm, 1.0)
        with blaming(f"The mesh of this {name}"):
            return cls(_generated(nodes * NM, block.cells))

    @classmethod
    def from_arrays(cls, nodes_nm: ArrayLike, triangles: ArrayLike) -> "Surface":
        """Build from nodes, shape (n, 3), and their indices from 0, shape (t, 3) or (t, 6).

        Six indices are the corners, then the midpoints of the edges 01, 12 and 20.
        """
        nodes = checks.positions_nm("nodes_nm", nodes_nm)
        cells = checks.real_array("triangles", triangles, (-1, -1))
        if cells.shape[1] not in (3, 6) or (cells % 1).any():
            raise InputError("triangles must have rows of 3 or 6 whole numbers.")
        with blaming("The mesh"):
            return cls._repaired(nodes * NM, cells.astype(int), "The mesh", [])

    @classmethod
    def _repaired(cls, nodes: Array, cells: Array, name: str, notes: list[str]) -> "Surface":
        mesh, repairs = closed_mesh(nodes, cells)
        require_solid(mesh)
        if repairs:
            warn(f"{name} was repaired: {'; '.join(repairs)}.")
        return cls(mesh, notes + repairs)

    @property
    def tesserae(self) -> int:
        """The number of triangles."""
        return len(self._mesh)

    @property
    def bodies(self) -> int:
        """The number of separate bodies; each is neutral."""
        return self._mesh.bodies

    @property
    def is_curved(self) -> bool:
        """Whether the triangles are second order."""
        return self._mesh.midpoints is not None

    @property
    def size_nm(self) -> Array:
        """The extent along x, y and z, shape (3,)."""
        return self._mesh.size / NM

    @property
    def vertices_nm(self) -> Array:
        """The corners, shape (vertices, 3)."""
        return self._mesh.vertices / NM

    @property
    def triangles(self) -> Array:
        """Indices into `vertices_nm`, anticlockwise from outside, shape (tesserae, 3)."""
        return read_only(self._mesh.triangles)

    @property
    def centroids_nm(self) -> Array:
        """The middle of each tessera, shape (tesserae, 3)."""
        return self._mesh.sample(CENTROID)[0][:, 0] / NM

    @property
    def normals(self) -> Array:
        """Unit normals at the centroids, out of the metal, shape (tesserae, 3)."""
        return self._mesh.sample(CENTROID)[1][:, 0]

    @property
    def areas_nm2(self) -> Array:
        """The area of each tessera, shape (tesserae,)."""
        return self._mesh.sample(DEGREE_4)[2].sum(axis=1) / NM**2

    def flat(self) -> "Surface":
        """The same corners joined by flat triangles, which selects the paper's centroid rule."""
        return self._flattened if self.is_curved else self

    def curved(self) -> "Surface":
        """A second-order surface. The curvature of a flat mesh is estimated, with a warning."""
        if self.is_curved:
            return self
        mesh = with_estimated_midpoints(self._mesh)
        with blaming("With its curvature estimated"):
            require_solid(mesh)
        warn(
            "The mesh is first order, so its curvature was estimated from its normals. "
            "A second-order mesh (Mesh.ElementOrder = 2 in Gmsh) gives the true surface."
        )
        return Surface(mesh, self._notes)

    def write(self, path: files.PathLike) -> None:
        """Save in nm, in the format of the name's ending. .msh, .vtk and .vtu keep curvature."""
        if self.is_curved and formats.loses_curvature(path):
            warn(f"{path} holds flat triangles only. Save as .msh to keep the curvature.")
        formats.write_mesh(path, self._mesh)

    def __repr__(self) -> str:
        bodies = f" in {self.bodies} bodies" if self.bodies > 1 else ""
        size = " x ".join(f"{length:.3g}" for length in self.size_nm)
        return (
            f"{self.tesserae} {'curved' if self.is_curved else 'flat'} tesserae{bodies}, {size} nm"
        )

    @cached_property
    def _flattened(self) -> "Surface":
        return Surface(replace(self._mesh, midpoints=None), self._notes)


def _doubt_unit(points: Array, name: str, unit: str) -> None:
    extent = np.ptp(points.reshape(-1, 3), axis=0).max()
    readings = {other: extent * scale / NM for other, scale in LENGTHS.items()}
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
        warn(f"{name} {doubt} Check the unit.{hint}")
    else:
        raise InputError(f"it {doubt}{hint or ' No unit makes it a nanoparticle: scale it to nm.'}")


def _meshed(
    request: Request, refinement: float, near_nm: ArrayLike | None, per_nm: float
) -> tuple[Array, list[Block]]:
    """In the request's own unit, of which `per_nm` make a nanometre."""
    near = (
        []
        if near_nm is None
        else (checks.positions_nm("refine_near_nm", near_nm) * per_nm).tolist()
    )
    refinement = checks.number("refinement", refinement, 0.25, 50)
    return run_gmsh(request | {"refinement": refinement, "near": near})


def _generated(nodes: Array, cells: Array) -> Mesh:
    """Gmsh's own seams and winding are no fault of the user's, so their repair is not told."""
    mesh, _ = closed_mesh(np.asarray(nodes), cells)
    require_solid(mesh)
    return mesh
