"""A rough inverse of the molecules' equations, which tells a projection where to grow.

Each molecule feels only its neighbours, and their images in the plane that touches the surface
under them. That is a sparse matrix. Only speed depends on how good it is.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Complexes, Flags, Reals
from qpcm_chem.coupling.direct_coupling import SiteModel
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import Plane

_NEIGHBOURS = 18
_RESONANT = 6  # times a state's coupling to the others, within which it is solved with them


class Neighbours:
    """A rough model of how the `wanted` states answer a field among their neighbours.

    `blur` is the typical size of a bright state's couplings, and `coupling` of its direct ones.
    """

    def __init__(
        self, ensemble: Ensemble, model: SiteModel, mesh: Mesh, wanted: Flags, medium: float
    ) -> None:
        centres, size = ensemble.centres, len(wanted)
        near = KDTree(centres).query(centres, min(_NEIGHBOURS + 1, len(centres)))[1]
        own = np.split(np.arange(size), ensemble.starts[1:])
        states = [x[wanted[x]] for x in own]
        charges = [q[:, wanted[x]] for q, x in zip(model.charges, own, strict=True)]
        feet = mesh.tree.query(centres)[1] if len(mesh) else None
        values: list[list[Reals]] = [[], []]
        places = []
        for index, others in enumerate(near.tolist()):
            sites, theirs = model.sites[index], np.vstack([model.sites[n] for n in others])
            spread = block_diag(*(charges[n] for n in others))
            images = np.full_like(sites, 1e30)
            if feet is not None:
                normal = mesh.normals[feet[index]]
                images = Plane(normal, normal @ mesh.centroids[feet[index]]).mirrored(sites)
            columns = np.concatenate([states[n] for n in others])
            direct, mirrored = (
                charges[index].T @ (1 / np.maximum(cdist(x, theirs), 1e-3)) @ spread
                for x in (sites, images)
            )
            direct[:, ensemble.owners[columns] == index] = 0
            for collected, block in zip(values, (direct, mirrored), strict=True):
                collected.append(block.ravel() / medium)
            places.append([np.repeat(states[index], len(columns)), np.tile(columns, len(direct))])
        where = tuple(np.hstack(places))
        self._direct, self._images = (
            csr_array(coo_array((np.concatenate(x), where), (size, size))) for x in values
        )
        self._sizes = np.sqrt((self._direct**2).sum(axis=1) + (self._images**2).sum(axis=1))
        strong = self._sizes >= 0.3 * self._sizes.max()
        self.blur = float(np.sqrt(np.mean(self._sizes[strong] ** 2)))
        self.coupling = float(np.sqrt(np.mean((self._direct**2).sum(axis=1)[strong])))

    def answer(self, inverse: Complexes, contrast: complex, drives: Complexes) -> Complexes:
        """Return the states' answer to these fields, given their χ⁻¹ and the surface's f."""
        sign = np.sign(inverse.imag)
        # What is left out acts as a little more loss.
        inverse = inverse + 0.1j * sign * self._sizes
        found = drives / inverse[:, None].astype(drives.dtype)
        if len(own := np.flatnonzero(np.abs(inverse) < _RESONANT * self._sizes)):
            contrast = complex(contrast.real, -sign[0] * abs(contrast.imag)) / max(
                1, abs(contrast) / 3
            )
            coupled = self._direct[own][:, own] - contrast * self._images[own][:, own]
            matrix = (coupled + diags_array(inverse[own])).tocsc().astype(drives.dtype)
            found[own] = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve(
                drives[own]
            )
        return found
