"""Thousands of states as a few hundred collective ones, grown from the light.

The states' amplitudes x and the structure's a answer the bare structure's field d:

    Z a = B x,     (χ⁻¹ + C − f_s C′) x − Bᵀ a = d

Both are sought in small spaces. At sample frequencies, what the equations still lack is added to
them, as in Davidson's method. The matrices are symmetric, so the spectrum's error is of second
order in those residuals. A state far from the window only follows the field, and adds next to no
vectors, so every state is kept, and with it its polarizability.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.base.linear import main_directions, single_product
from qpcm_chem.base.machine import in_threads, require_memory
from qpcm_chem.coupling.direct_coupling import Fields
from qpcm_chem.plasmon import Contrasts, Growing, Lacking

TOLERANCE = 8e-3  # a bound on a sample's error, over the molecules' largest signal


GROUPS = 4  # of drives

_MOST_VECTORS = 1500
_AT_ONCE = 80  # samples
_STRIDE = 300  # by which a step aims to cut the error


@dataclass(frozen=True, eq=False)
class Samples:
    """Frequencies, each with its χ⁻¹ = first × ω_e + second + third / ω_e."""

    at: Contrasts
    terms: Complexes  # (samples, 3)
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
    from any images.
    """

    def __init__(self, energies: Reals, fields: Fields, structure: Growing, medium: float) -> None:
        self.energies, self.structure = energies, structure
        self._fields, self._root = fields, np.sqrt(medium)
        self.vectors: Reals = np.empty((len(energies), 0))
        self.powers: Reals = np.empty((3, 0, 0))  # of ω_e between the vectors: 1, 0 and −1
        self.felt: list[Reals] = [x.astype(np.float32) for x in self._of(structure.densities)]
        self._among: list[Reals] = [np.empty((len(energies), 0), np.float32)] * len(self.felt)
        self.integrals: list[Reals] = [np.empty((len(structure.densities), 0))] * len(self.felt)

    def add(self, candidates: Reals) -> None:
        if not (count := (new := _orthonormal(candidates, self.vectors)).shape[1]):
            return
        self.vectors = np.hstack([self.vectors, new])
        rows = np.array([(self.energies[:, None] ** n * new).T @ self.vectors for n in (1, 0, -1)])
        self.powers = np.pad(self.powers, [(0, 0), (0, count), (0, count)])
        self.powers[:, -count:], self.powers[..., -count:] = rows, rows.swapaxes(1, 2)
        self._among = _joined(self._among, self._fields.among(new / self._root**2))
        integrals, slopes = self._fields.on_surface(
            new / self._root, with_slopes=self.structure.needs_slopes
        )
        self.integrals = _joined(self.integrals, integrals)
        self.structure.add_sources(integrals, slopes)

    def coulomb(self) -> list[Reals]:
        """Return the Coulomb energies between the vectors, and those with any images."""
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
            found.totals(self._lacking(samples, found)[0]),
        )
        errors = (of_states + of_structure).max(axis=1)
        if errors.max() > TOLERANCE and (least := _least(of_states)):
            self.add(main_directions(found.missed.view(np.float32), least))
        return errors

    def _grow_structure(self, samples: Samples, chosen: Integers, scales: Reals) -> None:
        found, known = self._solved(samples, chosen, scales, measured=False), self._sizes[1]
        errors, grow = self._lacking(samples, found)
        if least := _least(found.totals(errors)):
            grow(least)
            self.felt = _joined(self.felt, self._of(self.structure.densities[:, known:]))

    def _lacking(self, samples: Samples, found: _Solved) -> Lacking:
        return self.structure.lacking(samples.at[found.samples], found.states, found.structure)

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
        couplings = [mixing.T @ (structure.densities.T @ x) for x in self.integrals]
        parts = zip((structure.coulomb, structure.image), couplings, self.coulomb(), strict=False)
        direct, *image = (np.block([[a, -b], [-b.T, c]]).astype(np.float32) for a, b, c in parts)

        def solve(index: int) -> _Solved:
            drives, groups = samples.drives(index)
            mirror, terms = complex(samples.at.mirror[index]), samples.terms[index]
            matrix = direct - mirror * image[0] if image else direct.astype(np.complex64)
            matrix[count:, count:] += np.tensordot(terms, self.powers, 1)
            matrix[range(count), range(count)] += samples.at.inverse[index, structure.kinds]
            driven = np.pad(single_product(vectors.T, drives), [(count, 0), (0, 0)])
            a, x = np.split(lu_solve(lu_factor(matrix, check_finite=False), driven), [count])
            responses = np.abs((driven[count:].conj() * x).sum(axis=0))
            known = np.full(len(groups), index), groups, a, x, responses
            if not measured:
                return _Solved(*known, 0 * responses, x[:0])
            inverse = (terms[0] * energies + terms[1] + terms[2] / energies).astype(np.complex64)
            missed = drives - inverse * single_product(vectors, x)
            for sign, felt, among in zip((1, -mirror), self.felt, self._among, strict=False):
                missed += sign * (single_product(felt, mixing @ a) - single_product(among, x))
            answered = samples.answer(index, inverse[:, 0], missed)
            errors, missed = np.abs(missed * answered).sum(axis=0), answered
            missed *= np.sqrt(errors / ((np.abs(missed) ** 2).sum(axis=0) + 1e-30))
            return _Solved(*known, errors, missed)

        return solve

    def _of(self, densities: Reals) -> list[Reals]:
        return self._fields.of_surface(densities / self._root)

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


def _joined(old: list[Reals], new: list[Reals]) -> list[Reals]:
    return [np.hstack([a, b.astype(a.dtype)]) for a, b in zip(old, new, strict=True)]


def _orthonormal(columns: Reals, basis: Reals) -> Reals:
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
        squares, rotation = np.linalg.eigh(columns.T @ columns)
        columns = columns @ (rotation[:, squares > 1e-8] / np.sqrt(squares[squares > 1e-8]))
    return columns
