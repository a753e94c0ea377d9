"""Drawings of the surface: with the molecule in place, or coloured by a mode's charge."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from qpcm_chem.checks import Array
from qpcm_chem.molecule.states import ExcitedStates
from qpcm_chem.report.canvas import GREY, new_figure
from qpcm_chem.surface.surface import Surface

_METAL = np.array(to_rgb("#d9c9a3"))
_ELEMENTS = {"H": "white", "C": "#444444", "N": "#3050f8", "O": "#e02020", "S": "#e0c020"}
_BOND_NM = 0.175
_HYDROGEN_BOND_NM = 0.125


def geometry_figure(surface: Surface, states: ExcitedStates | None) -> Figure:
    """Views along z and y, to scale, and a close-up of the molecule."""
    views = [(0, 1), (0, 2)] + [(0, 1)] * (states is not None)
    figure = new_figure(4.2 * len(views), 4.2)
    figure.set_layout_engine("constrained")
    figure.suptitle(str(surface), fontsize=11)
    for column, (right, up) in enumerate(views):
        axes = figure.add_subplot(1, len(views), column + 1)
        view = np.eye(3)[[right, up]]
        view = np.vstack([view, np.cross(*view)])
        faces, order = _faces(axes, surface, view)
        light = 0.55 + 0.45 * np.clip(surface.normals[order] @ view.T @ [-0.3, 0.4, 0.87], 0, 1)
        faces.set(
            facecolor=light[:, None] * _METAL,
            edgecolor=GREY,
            linewidth=min(0.3, 10 / len(order) ** 0.5),
        )
        axes.set(xlabel=f"{'xyz'[right]} (nm)", ylabel=f"{'xyz'[up]} (nm)")
        if states is not None:
            _molecule(axes, states, view, size=60 if column == 2 else 8)
        if states is not None and column == 2:
            centre = states.positions_nm.mean(axis=0)
            reach = np.linalg.norm(states.positions_nm - centre, axis=1).max() + 1.3
            axes.set_aspect("equal", adjustable="box")
            axes.set(xlim=centre[right] + [-reach, reach], ylim=centre[up] + [-reach, reach])
    return figure


def modes_figure(surface: Surface, densities: Array, titles: list[str]) -> Figure:
    """One panel for each column of `densities`."""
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
        faces, order = _faces(axes, surface, view)
        top = np.abs(density).max()
        faces.set(
            array=density[order], cmap="coolwarm", clim=(-top, top), edgecolor="face", linewidth=0.2
        )
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    return figure


def _faces(axes: Any, surface: Surface, view: Array) -> tuple[PolyCollection, Array]:
    """Paint the triangles that face the viewer, the farthest first."""
    corners = surface.vertices_nm[surface.triangles] @ view.T
    order = np.argsort(corners[..., 2].mean(axis=1))
    order = order[surface._mesh.normals[order] @ view[2] > 0]
    faces = PolyCollection(list(corners[order, :, :2]), rasterized=True)
    axes.add_collection(faces)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    return faces, order


def _molecule(axes: Any, states: ExcitedStates, view: Array, size: float) -> None:
    atoms = states.positions_nm @ view.T
    hydrogen = np.array(states.symbols) == "H"
    limit = np.where(hydrogen[:, None] | hydrogen, _HYDROGEN_BOND_NM, _BOND_NM)
    bonds = np.argwhere(np.triu(cdist(atoms, atoms) < limit, 1))
    axes.add_collection(LineCollection(list(atoms[bonds, :2]), color=GREY, linewidth=size**0.5 / 5))
    order = np.argsort(atoms[:, 2])
    colours = [_ELEMENTS.get(states.symbols[i], "#40b060") for i in order]
    sizes = np.where(hydrogen[order], size / 2, size)
    axes.scatter(
        *atoms[order, :2].T, c=colours, s=sizes, edgecolors="black", linewidths=0.3, zorder=3
    )
