"""Drawings of the surface, coloured by a mode's charge."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from qpcm_chem.base.arrays import Flags, Integers, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.units import NM
from qpcm_chem.observables.plasmons.charges import face_densities
from qpcm_chem.plasmon import Eigenmodes
from qpcm_chem.report.canvas import new_figure
from qpcm_chem.surface.mesh import Mesh


def modes_figure(eigenmodes: Eigenmodes, modes: Integers) -> Figure:
    """Draw a panel for each mode. Over a substrate the view is from below, where the gap is."""
    if not len(modes):
        raise CalculationError("This structure has no plasmons to draw.")
    mesh, plane = eigenmodes.structure.mesh, eigenmodes.structure.scene.plane
    columns = min(len(modes), 3 if len(modes) <= 9 else 4)
    rows = -(-len(modes) // columns)
    figure = new_figure(3.2 * columns, 2.5 * rows + 0.4)
    figure.set_layout_engine("constrained")
    below = ", seen from below" if plane is not None else ""
    figure.suptitle(
        f"Surface charge of the quasistatic modes{below}: red positive, blue negative", fontsize=9
    )
    toward = np.array([0.35, -0.8, -0.7 if below else 0.5])
    toward /= np.linalg.norm(toward)
    right = np.cross([0, 0, 1], toward) / np.hypot(*toward[:2])
    view = np.array([right, np.cross(toward, right), toward])
    view = view if plane is None else view @ plane.frame
    corners = mesh.corners / NM @ view.T
    order = np.argsort(corners[..., 2].mean(axis=1))
    order = order[mesh.normals[order] @ view[2] > 0]
    panels = zip(modes, eigenmodes.labels(modes), face_densities(eigenmodes, modes).T, strict=True)
    for place, (mode, label, density) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1)
        shown = order[_charged(eigenmodes, mesh, density)[order]]
        top = np.abs(density[shown]).max()
        faces = PolyCollection(list(corners[shown, :, :2]), rasterized=True)
        faces.set(
            array=density[shown], cmap="coolwarm", clim=(-top, top), edgecolor="face", linewidth=0.2
        )
        axes.add_collection(faces)
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_title(f"mode {mode + 1}: {label}", fontsize=10)
        axes.set_axis_off()
    return figure


def _charged(eigenmodes: Eigenmodes, mesh: Mesh, density: Reals) -> Flags:
    """Flag the triangles that do not hide a surface with more charge than their own."""
    parents = eigenmodes.structure.boundary.parents
    totals = np.bincount(mesh.body, np.abs(density) * np.linalg.norm(mesh.area_vectors, axis=1))
    hiding = np.zeros(mesh.bodies, dtype=bool)
    for inner, outer in enumerate(parents):
        while outer >= 0:
            hiding[outer] |= totals[inner] > totals[outer]
            outer = parents[outer]
    return ~hiding[mesh.body]
