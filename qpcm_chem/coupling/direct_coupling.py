"""The Coulomb energies between the transitions of different molecules, in vacuum."""

from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from qpcm_chem.base.arrays import Reals, Sparse
from qpcm_chem.base.units import NM
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.molecule.charges import PointDipoles
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.molecule.equivalent import PointCharges, equivalent_charges, split_dipoles
from qpcm_chem.surface.scene import Move

_CONTACT = 0.3 * NM  # from the nuclei, where the fine charges begin to hold
_FARTHEST = 0.8 * NM  # and the coarse ones, at most
_COARSE_ERRORS = (2e-3, 2e-2)  # of states up to the top of the window, and of those above it


class SiteModel:
    """Each kind of molecule as point charges, which are fitted once."""

    def __init__(
        self, ensemble: Ensemble, distance: float, top: float | None = None, room: float = 0
    ) -> None:
        """Fit charges that hold beyond `distance`, or coarse ones for a window with this `top`.

        Nothing lies within `room` of a molecule's centre.
        """
        kinds: dict[object, PointCharges] = {}
        for molecule in ensemble.molecules:
            if (states := molecule.states).model in kinds:
                continue
            if isinstance(states.model, PointDipoles):
                kinds[states.model] = split_dipoles(states.model.dipoles, max(distance, room))
            else:
                errors = None
                if top is not None:
                    errors = np.where(states.energies < 1.05 * top, *_COARSE_ERRORS)
                kinds[states.model] = equivalent_charges(states, distance, errors)
        own = [kinds[x.states.model] for x in ensemble.molecules]
        self.sites = [
            x.placed(molecule) for x, molecule in zip(own, ensemble.molecules, strict=True)
        ]
        self.charges = [x.charges for x in own]

    def between(self, first: int, second: int, move: Move | None = None) -> Reals:
        """Return the energies between two molecules' states, or with the second's copy."""
        sites = self.sites[second] if move is None else move(self.sites[second])
        return self.charges[first].T @ (1 / cdist(self.sites[first], sites)) @ self.charges[second]


class Pairwise:
    """The energies between all the states of a few molecules, pair by pair."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._fine = SiteModel(ensemble, _CONTACT)
        self._counts = [len(x.energies) for x in ensemble.molecules]

    def direct(self) -> Reals:
        """Return the energies between the states of different molecules."""
        each, between = list(enumerate(self._counts)), self._fine.between
        return np.block(
            [[np.zeros((n, n)) if i == j else between(i, j) for j, _ in each] for i, n in each]
        )

    def with_copies(self, move: Move) -> Reals:
        """Return the energies between the states and their copies, a molecule's own included."""
        each = range(len(self._counts))
        return np.block([[self._fine.between(i, j, move) for j in each] for i in each])


class Fields:
    """What sums of very many states do to each other and to a surface, by the tree.

    Every molecule is a few coarse charges there. Neighbours are then corrected with fine ones.
    Arguments and results have a column for each sum. The `moves` make the copies that the surface
    feels, and those that the molecules feel.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        space: Discretisation,
        moves: tuple[list[Move], list[Move]],
        gap: float,
        top: float,
    ) -> None:
        from qpcm_chem.bem.tree import Cloud, CoulombTree

        self._ensemble, self._space = ensemble, space
        self._distance = float(np.clip(gap, _CONTACT, _FARTHEST))
        spacing = KDTree(ensemble.centres).query(ensemble.centres, 2)[0][:, 1].min()
        self.coarse = SiteModel(ensemble, self._distance, top, min(gap, spacing))
        self._charges = csr_array(block_diag(self.coarse.charges))
        sites = np.vstack(self.coarse.sites)
        owners = np.repeat(np.arange(len(ensemble)), [len(x) for x in self.coarse.sites])
        own = Cloud(sites, owners)
        # Each list has the tree of the molecules, and then those of any copies.
        clouds = {move: Cloud(move(sites), owners) for move in {*moves[0], *moves[1]}}
        outward, inward = ([own, *map(clouds.__getitem__, x)] for x in moves)
        self._among, self._outward = [CoulombTree(cloud, own) for cloud in inward], len(outward)
        meshed = outward * bool(len(space.mesh))
        self._to_surface = [CoulombTree(cloud, space.cloud) for cloud in meshed]
        self._from_surface = [CoulombTree(space.cloud, cloud) for cloud in meshed]

    def among(self, sums: Reals) -> list[Reals]:
        """Return the potentials on the states, from the other molecules and from any images."""
        charges = self._charges @ sums
        direct, *image = (self._charges.T @ tree(charges)[0] for tree in self._among)
        return [direct + self._neighbours @ sums, *image]

    def on_surface(self, sums: Reals, *, with_slopes: bool) -> tuple[list[Reals], Reals | None]:
        """Return the integrals of the potentials and of any images', and those of the slopes."""
        if not self._to_surface:
            return [np.empty((0, sums.shape[1]))] * self._outward, None
        far, charges = self._space.far, self._charges @ sums
        found = [tree(charges, far.normals if with_slopes else None) for tree in self._to_surface]
        slopes = far.charges.T @ found[0][1] if with_slopes else None
        return [far.charges.T @ potential for potential, _ in found], slopes

    def of_surface(self, densities: Reals, *, copies: bool = True) -> list[Reals]:
        """Return the potentials on the states, from these densities and from any copies."""
        if not self._from_surface or not densities.shape[1]:
            return [np.zeros((self._charges.shape[1], densities.shape[1]))] * self._outward
        charges = self._space.far.charges @ densities
        trees = self._from_surface[: None if copies else 1]
        return [self._charges.T @ tree(charges)[0] for tree in trees]

    @cached_property
    def _neighbours(self) -> Sparse:
        size, starts = self._charges.shape[1], self._ensemble.starts
        if not len(pairs := self._ensemble.close_pairs(self._distance)):
            return csr_array((size, size))
        fine = SiteModel(self._ensemble, _CONTACT)
        values, places = [], []
        for first, second in pairs.tolist():
            block = fine.between(first, second) - self.coarse.between(first, second)
            values.append(block.ravel())
            places.append(np.indices(block.shape).reshape(2, -1) + starts[[first, second], None])
        upper = coo_array((np.concatenate(values), tuple(np.hstack(places))), (size, size))
        return csr_array(upper + upper.T)
