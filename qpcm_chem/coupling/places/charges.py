"""The potentials of many copies of one molecule, on a surface and on their own images."""

import numpy as np
from scipy.linalg import block_diag

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import in_threads
from qpcm_chem.base.units import NM
from qpcm_chem.molecule.charges import PointDipoles
from qpcm_chem.molecule.equivalent import CLOSE_FIT, equivalent_charges, split_dipoles
from qpcm_chem.molecule.states import Molecule, States
from qpcm_chem.plasmon import Embedding, Sources
from qpcm_chem.surface.scene import Move

_NEAREST, _FARTHEST = 0.3 * NM, 0.8 * NM  # from the nuclei, where the charges are fitted
_ERROR = 2e-4  # of a transition's potential there


class CopyCharges:
    """A molecule's transitions as point charges, which hold from `gap` on and serve every copy."""

    def __init__(self, states: States, gap: float) -> None:
        distance = float(np.clip(gap, _NEAREST, _FARTHEST))
        if isinstance(states.model, PointDipoles):
            self._own = split_dipoles(states.model.dipoles, distance)
        else:
            errors = np.full(len(states.energies), _ERROR)
            self._own = equivalent_charges(states, distance, errors, CLOSE_FIT)
        self._images: dict[tuple[Move, bytes], Reals] = {}

    def sources(self, embedding: Embedding, integrals: Reals | None = None) -> Sources:
        """Return the copies as sources. `integrals` are those with no move, if they are known."""

        def integrated(move: Move | None) -> Reals:
            return self.integrals(embedding, move) if move or integrals is None else integrals

        def with_images(move: Move) -> Reals:
            return block_diag(*(self._with_image(x, move) for x in embedding.ensemble.molecules))

        return embedding.independent_sources(integrated, with_images)

    def integrals(self, embedding: Embedding, move: Move | None = None) -> Reals:
        """Return the integrals over the surface of the copies' potentials, or of their images'."""
        ensemble, space = embedding.ensemble, embedding.structure.space
        if not len(space.mesh):
            return np.empty((0, len(ensemble.energies)))
        rule = space.fine if move is None else space.far  # An image is farther away.
        points = rule.points if move is None else move.undone(rule.points)
        by_axis, weights = np.ascontiguousarray(points.T), rule.charges.T.tocsr()
        each = in_threads(lambda x: weights @ self.potentials(x, by_axis), ensemble.molecules)
        return np.hstack(list(each)) / np.sqrt(embedding.structure.medium)

    def potentials(self, copy: Molecule, by_axis: Reals) -> Reals:
        """Return one copy's potentials at points, which come in the shape (3, points)."""
        from qpcm_chem.bem.kernels import charge_potentials

        return charge_potentials(self._own.placed(copy), self._own.charges, by_axis)

    def _with_image(self, copy: Molecule, move: Move) -> Reals:
        """Return a copy's energies with its own image, which copies at one height share."""
        sites = self._own.placed(copy)
        key = (
            move,
            np.append(copy.shift @ move.normal, move.normal @ copy.rotation).round(9).tobytes(),
        )
        if key not in self._images:
            self._images[key] = self._own.energies(sites, move(sites))
        return self._images[key]
