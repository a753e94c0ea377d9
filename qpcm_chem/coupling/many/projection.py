"""Thousands of states as a few hundred collective ones, grown from the light.

The states' amplitudes x and the structure's a answer the bare structure's field d:

    Z a = B x,     (χ⁻¹ + C − Σ w C′) x − Bᵀ a = d

The sum is over the substrate's image kernels, and over any hosts, which screen the molecules.

Both x and a are sought in small spaces. At sample frequencies, what the equations still lack is
added to them, as in Davidson's method. The matrices are symmetric, so the spectrum's error is of
second order in those residuals. A state far from the window only follows the field, and adds next
to no vectors, so every state is kept, and with it its polarizability.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from qpcm_chem.base.arrays import Complexes, Integers, Reals, Sparse
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.base.linear import main_directions, single_product
from qpcm_chem.base.machine import in_threads, require_memory
from qpcm_chem.coupling.direct_coupling import Fields
from qpcm_chem.plasmon import Contrasts, Embedding, Growing, ImageKernels, Residual

TOLERANCE = 8e-3  # a bound on a sample's error, over the molecules' largest signal


GROUPS = 4  # of drives

_MOST_VECTORS = 1500
_AT_ONCE = 80  # samples
_STRIDE = 300  # by which a step aims to cut the error


@dataclass(frozen=True, eq=False)
class Samples:
    """Frequencies, each with its χ⁻¹ = first × ω_e + second + third / ω_e.

    Any further terms are the corrections of the bands' lines, of which each state has its shares.
    """

    at: Contrasts
    terms: Complexes  # (samples, 3 + lines)
    # For a sample: the fields on the states, as columns, and each one's group. Errors are measured
    # by each group's largest response, over its weight.
    drives: Callable[[int], tuple[Complexes, Integers]]
    weights: Reals
    # For a sample and its χ⁻¹: roughly how the states answer some fields.
    answer: Callable[[int, Complexes, Complexes], Complexes]
    # For a sample: what waves may bring to the states, beside the uniform fields.
    beyond_uniform: Callable[[int], Complexes]


class _Solved(NamedTuple):
    """Solutions, with a column for each drive of each sample."""

    samples: Integers
    groups: Integers
    structure: Complexes
    states: Complexes
    responses: Reals
    errors: Reals
    missed: Complexes  # the correction of the states' amplitudes, with the error as its square

    def totals(self, values: Reals) -> Reals:
        """Sum values by sample and group."""
        place = np.unique(self.samples, return_inverse=True)[1]
        totals = np.zeros((place.max() + 1, GROUPS))
        np.add.at(totals, (place, self.groups), values)
        return totals


class Projection:
    """Orthonormal sums of states, the `vectors`, which grow together with a structure's basis.

    Coulomb energies have the medium's factor. Each list has what is direct, and then what comes
    from each image kernel. Among the states, each host's enclosed fields follow.
    """

    def __init__(
        self,
        embedding: Embedding,
        kernels: ImageKernels,
        fields: Fields,
        structure: Growing,
        shares: Sparse,
    ) -> None:
        self._shares = shares
        self.of_lines: Reals = np.empty((shares.shape[1], 0, 0))  # their shares between the vectors
        self.energies, self.structure = embedding.ensemble.energies, structure
        self._embedding, self._kernels = embedding, kernels
        self._fields, self._root = fields, np.sqrt(embedding.structure.medium)
        self.vectors: Reals = np.empty((len(self.energies), 0))
        self.powers: Reals = np.empty((3, 0, 0))  # of ω_e between the vectors: 1, 0 and −1
        self.felt = [
            x.astype(np.float32) for x in self.of_surface(structure.densities / self._root)
        ]
        outward, inward = embedding.moves
        parts = 1 + len(kernels.own) * bool(inward) + len(embedding.kinds)
        self._among: list[Reals] = [np.empty((len(self.energies), 0), np.float32)] * parts
        # These two have each of the substrate's copies, and not their kernels.
        self.integrals: list[Reals] = [np.empty((len(structure.densities), 0))] * (1 + len(outward))
        self.with_copies: Reals = np.empty((len(inward), 0, 0))

    def add(self, candidates: Reals) -> None:
        if not (new := _orthonormal(candidates, self.vectors)).shape[1]:
            return
        self.vectors = np.hstack([self.vectors, new])
        self.powers = self._bordered(
            self.powers, [self.energies[:, None] ** n * new for n in (1, 0, -1)]
        )
        self.of_lines = np.pad(self.of_lines, [(0, 0), *[(0, new.shape[1])] * 2])
        for line, matrix in enumerate(self.of_lines):
            own = self._shares[:, [line]].tocoo()
            rows = (new[own.row].T * own.data) @ self.vectors[own.row]
            matrix[-len(rows) :], matrix[:, -len(rows) :] = rows, rows.T
        among = self._fields.among(new / self._root**2)
        self.with_copies = self._bordered(self.with_copies, among[1:])
        integrals, slopes = self._fields.on_surface(
            new / self._root, with_slopes=self.structure.needs_slopes
        )
        among = self._kernels.own.summed(among)
        among += self._embedding.enclosed(
            among[0],
            among[-1],
            integrals[0],
            lambda x: self._fields.of_surface(x / self._root, copies=False)[0],
        )
        self._among = _joined(self._among, among)
        self.integrals = _joined(self.integrals, integrals)
        self.structure.add_sources(self._kernels.outward.summed(integrals), slopes)

    def of_surface(self, densities: Reals) -> list[Reals]:
        """Return the potentials on the states, from these densities and from each kernel."""
        return self._kernels.outward.summed(self._fields.of_surface(densities))

    def weights(self, at: Contrasts) -> tuple[Complexes, Complexes, Complexes]:
        """Return the weights in each list: among the patterns, outward, and among the states."""
        one, has_images = np.ones((len(at.mirror), 1)), len(self.felt) > 1
        patterns, outward, own = (
            np.hstack([one, -x]) if has_images else one + 0j for x in self._kernels.weights(at)
        )
        return patterns, outward, np.hstack([own, -1 / (1 + at.inverse[:, self._embedding.kinds])])

    def coulomb(self) -> list[Reals]:
        """Return the Coulomb energies between the vectors, in the order of their list."""
        matrices = ((self.vectors.T.astype(np.float32) @ x).astype(float) for x in self._among)
        return [(x + x.T) / 2 for x in matrices]

    def converge(self, samples: Samples) -> None:
        """Grow the states and the structure in turns, so that new states soon have their images."""
        errors, scales = np.full(len(samples.terms), np.inf), np.zeros(len(samples.weights))
        while len(unmet := np.flatnonzero(errors > TOLERANCE)):
            spaced = np.linspace(0, len(unmet) - 1, _AT_ONCE).round().astype(int)
            chosen, before = unmet[np.unique(spaced)], self._sizes
            errors[chosen] = self._grow_states(samples, chosen, scales)
            if len(still := chosen[errors[chosen] > TOLERANCE]):
                self._grow_structure(samples, still, scales)
            log.debug("%d collective states, %d energies open", self._sizes[0], len(unmet))
            if self._sizes == before:
                errors[chosen] = 0  # any rest is spread over many directions, and cancels
            self._require_small()

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.vectors.shape[1], len(self.structure.kinds)

    def _grow_states(self, samples: Samples, chosen: Integers, scales: Reals) -> Reals:
        """Add the states that these samples lack, and return the samples' errors before that."""
        found = self._solved(samples, chosen, scales, measured=True)
        of_states, of_structure = (
            found.totals(found.errors),
            found.totals(self._residual(samples, found)[0]),
        )
        errors = (of_states + of_structure).max(axis=1)
        if errors.max() > TOLERANCE and (least := _least(of_states)):
            self.add(main_directions(found.missed.view(np.float32), least))
        return errors

    def _grow_structure(self, samples: Samples, chosen: Integers, scales: Reals) -> None:
        found, known = self._solved(samples, chosen, scales, measured=False), self._sizes[1]
        errors, grow = self._residual(samples, found)
        if least := _least(found.totals(errors)):
            grow(least)
            new = self.of_surface(self.structure.densities[:, known:] / self._root)
            self.felt = _joined(self.felt, new)

    def _residual(self, samples: Samples, found: _Solved) -> Residual:
        return self.structure.residual(samples.at[found.samples], found.states, found.structure)

    def _solved(
        self, samples: Samples, chosen: Integers, scales: Reals, *, measured: bool
    ) -> _Solved:
        """Solve samples, in units of each group's largest response, which `scales` keeps."""
        each = list(in_threads(self._solver(samples, measured=measured), chosen.tolist()))
        found = _Solved(*map(np.hstack, zip(*each, strict=True)))
        del each
        np.maximum(scales, found.totals(found.responses).max(axis=0) / samples.weights, out=scales)
        factors = np.where(scales > 0, scales, np.inf)[found.groups] ** -0.5
        for amplitudes in (found.structure, found.states, found.missed):
            amplitudes *= factors.astype(np.float32)
        return found._replace(errors=found.errors * factors**2)

    def _solver(self, samples: Samples, *, measured: bool) -> Callable[[int], _Solved]:
        """Return a sample's solver. Single precision serves, since it only chooses vectors."""
        structure, energies = self.structure, self.energies[:, None]
        mixing, count, vectors = (
            structure.mixing,
            len(structure.kinds),
            self.vectors.astype(np.float32),
        )
        integrals = self._kernels.outward.summed(self.integrals)
        couplings = [mixing.T @ (structure.densities.T @ x) for x in integrals]
        of_patterns = [structure.coulomb, *(structure.images if len(self.felt) > 1 else ())]
        stacks = [np.array(x, np.float32) for x in (of_patterns, couplings, self.coulomb())]
        weights = [x.astype(np.complex64) for x in self.weights(samples.at)]

        def solve(index: int) -> _Solved:
            drives, groups = samples.drives(index)
            terms, (_, outward, own) = samples.terms[index], (x[index] for x in weights)
            among, mixed, between = (
                reduce(np.add, map(np.multiply, x[index], stack))
                for x, stack in zip(weights, stacks, strict=True)
            )
            matrix = np.block([[among, -mixed], [-mixed.T, between]])
            matrix[count:, count:] += np.tensordot(terms[:3], self.powers, 1)
            if len(of_bands := terms[3:]):
                both = np.tensordot([of_bands.real, of_bands.imag], self.of_lines, 1)
                matrix[count:, count:] += both[0] + 1j * both[1]
            matrix[range(count), range(count)] += samples.at.inverse[index, structure.kinds]
            driven = np.pad(single_product(vectors.T, drives), [(count, 0), (0, 0)])
            a, x = np.split(lu_solve(lu_factor(matrix, check_finite=False), driven), [count])
            responses = np.abs((driven[count:].conj() * x).sum(axis=0))
            known = np.full(len(groups), index), groups, a, x, responses
            if not measured:
                return _Solved(*known, 0 * responses, x[:0])
            inverse = terms[0] * energies + terms[1] + terms[2] / energies
            inverse = (inverse + (self._shares @ of_bands)[:, None]).astype(np.complex64)
            missed = drives - inverse * single_product(vectors, x)
            missed += weighted_product(outward, self.felt, mixing @ a)
            missed -= weighted_product(own, self._among, x)
            answered = samples.answer(index, inverse[:, 0], missed)
            errors, missed = np.abs(missed * answered).sum(axis=0), answered
            missed *= np.sqrt(errors / ((np.abs(missed) ** 2).sum(axis=0) + 1e-30))
            return _Solved(*known, errors, missed)

        return solve

    def _bordered(self, known: Reals, applied: list[Reals]) -> Reals:
        """Extend symmetric matrices between the vectors, given their products with the new ones."""
        count = self.vectors.shape[1] - known.shape[1]
        grown = np.pad(known, [(0, 0), (0, count), (0, count)])
        for matrix, columns in zip(grown, applied, strict=True):
            matrix[-count:] = rows = columns.T @ self.vectors
            matrix[:, -count:] = rows.T
        return grown

    def _require_small(self) -> None:
        if self._sizes[0] > _MOST_VECTORS:
            raise CalculationError(
                "The molecules' lines are too many and too sharp to be resolved together. Raise "
                "linewidth_ev, as a real coat's lines are tens of meV wide, or narrow the spectrum."
            )
        needed = 30.0 * len(self.energies) * sum(self._sizes)
        require_memory(needed, "This many molecules", "Use fewer, or fewer states of each.")


def _least(errors: Reals) -> float:
    """Return the least error for which to add a vector now, or 0 if there is no need."""
    return max(TOLERANCE / 6, errors.max() / _STRIDE) * (errors.max() > TOLERANCE / 3)


def weighted_product(weights: Complexes, matrices: list[Reals], columns: Complexes) -> Complexes:
    """Return a weighted sum of matrices times some columns, in single precision."""
    each = zip(weights.tolist(), matrices, strict=True)
    return reduce(np.add, (single_product(x, weight * columns) for weight, x in each))


def _joined(old: list[Reals], new: list[Reals]) -> list[Reals]:
    return [np.hstack([a, b.astype(a.dtype)]) for a, b in zip(old, new, strict=True)]


def _orthonormal(columns: Reals, basis: Reals) -> Reals:
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
        squares, rotation = np.linalg.eigh(columns.T @ columns)
        columns = columns @ (rotation[:, squares > 1e-8] / np.sqrt(squares[squares > 1e-8]))
    return columns
