"""Drawings of the surface: with the molecule in place, or coloured by a mode's charge."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.base.units import NM
from qpcm_chem.electronic.nuclei import symbols
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon.structure import ModalResponse
from qpcm_chem.report.canvas import GREY, new_figure
from qpcm_chem.report.charges import face_densities, mode_titles
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.quadrature import CENTROID

_METAL = np.array(to_rgb("#d9c9a3"))
_ELEMENTS = {"H": "white", "C": "#444444", "N": "#3050f8", "O": "#e02020", "S": "#e0c020"}
_BOND_NM = 0.175
_HYDROGEN_BOND_NM = 0.125


def geometry_figure(mesh: Mesh, molecule: Molecule | None) -> Figure:
    """Views along z and y, to scale, and a close-up of the molecule."""
    views = [(0, 1), (0, 2)] + [(0, 1)] * (molecule is not None)
    figure = new_figure(4.2 * len(views), 4.2)
    figure.set_layout_engine("constrained")
    figure.suptitle(str(mesh), fontsize=11)
    for column, (right, up) in enumerate(views):
        axes = figure.add_subplot(1, len(views), column + 1)
        view = np.eye(3)[[right, up]]
        view = np.vstack([view, np.cross(*view)])
        faces, order = _faces(axes, mesh, view)
        light = 0.55 + 0.45 * np.clip(
            mesh.sample(CENTROID)[1][:, 0][order] @ view.T @ [-0.3, 0.4, 0.87], 0, 1
        )
        faces.set(
            facecolor=light[:, None] * _METAL,
            edgecolor=GREY,
            linewidth=min(0.3, 10 / len(order) ** 0.5),
        )
        axes.set(xlabel=f"{'xyz'[right]} (nm)", ylabel=f"{'xyz'[up]} (nm)")
        if molecule is not None:
            _molecule(axes, molecule, view, size=60 if column == 2 else 8)
        if molecule is not None and column == 2:
            atoms = molecule.positions / NM
            centre = atoms.mean(axis=0)
            reach = np.linalg.norm(atoms - centre, axis=1).max()
            reach += max(1.3, 1.3 * mesh.tree.query(molecule.positions)[0].min() / NM)
            axes.set_aspect("equal", adjustable="box")
            axes.set(xlim=centre[right] + [-reach, reach], ylim=centre[up] + [-reach, reach])
    return figure


def modes_figure(response: ModalResponse) -> Figure:
    """One panel for each eigenmode."""
    mesh, densities, titles = (
        response.structure.mesh,
        face_densities(response),
        mode_titles(response),
    )
    columns = min(len(titles), 3 if len(titles) <= 9 else 4)
    rows = -(-len(titles) // columns)
    figure = new_figure(3.2 * columns, 2.5 * rows + 0.4)
    figure.set_layout_engine("constrained")
    figure.suptitle("Surface charge: red positive, blue negative", fontsize=9)
    toward = np.array([0.35, -0.8, 0.5]) / np.linalg.norm([0.35, -0.8, 0.5])
    right = np.cross([0, 0, 1], toward) / np.hypot(*toward[:2])
    view = np.array([right, np.cross(toward, right), toward])
    for place, (title, density) in enumerate(zip(titles, densities.T, strict=True)):
        axes = figure.add_subplot(rows, columns, place + 1)
        faces, order = _faces(axes, mesh, view)
        top = np.abs(density).max()
        faces.set(
            array=density[order], cmap="coolwarm", clim=(-top, top), edgecolor="face", linewidth=0.2
        )
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    return figure


def _faces(axes: Any, mesh: Mesh, view: Reals) -> tuple[PolyCollection, Integers]:
    """Paint the triangles that face the viewer, the farthest first."""
    corners = mesh.corners / NM @ view.T
    order = np.argsort(corners[..., 2].mean(axis=1))
    order = order[mesh.normals[order] @ view[2] > 0]
    faces = PolyCollection(list(corners[order, :, :2]), rasterized=True)
    axes.add_collection(faces)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    return faces, order


def _molecule(axes: Any, molecule: Molecule, view: Reals, size: float) -> None:
    atoms = molecule.positions / NM @ view.T
    names = symbols(molecule.states.nuclei.numbers)
    hydrogen = np.array(names) == "H"
    limit = np.where(hydrogen[:, None] | hydrogen, _HYDROGEN_BOND_NM, _BOND_NM)
    bonds = np.argwhere(np.triu(cdist(atoms, atoms) < limit, 1))
    axes.add_collection(LineCollection(list(atoms[bonds, :2]), color=GREY, linewidth=size**0.5 / 5))
    order = np.argsort(atoms[:, 2])
    colours = [_ELEMENTS.get(names[i], "#40b060") for i in order]
    sizes = np.where(hydrogen[order], size / 2, size)
    axes.scatter(
        *atoms[order, :2].T, c=colours, s=sizes, edgecolors="black", linewidths=0.3, zorder=3
    )
