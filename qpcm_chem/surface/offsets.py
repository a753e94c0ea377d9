"""A smooth surface moved out along its normals: a shell of even thickness.

The shell's triangles lie over the core's, so the layer's thickness is exact however thin it is.
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.surface.mesh import NODES_UV, Mesh, evaluate


def inflated(mesh: Mesh, thickness: float) -> Mesh:
    """Return the mesh moved out along its normals by `thickness`.

    The mesh must be curved, and convex on the scale of the thickness.
    """
    nodes, cells = mesh.numbered_nodes()
    jacobians = evaluate(mesh.patches, NODES_UV)[1]
    # Small patches know the normal best.
    estimates = jacobians / (jacobians**2).sum(axis=2, keepdims=True)
    normals = np.zeros_like(nodes)
    np.add.at(normals, cells, estimates)
    nodes = nodes + thickness * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return replace(mesh, vertices=nodes[: len(mesh.vertices)], midpoints=nodes[cells[:, 3:]])
