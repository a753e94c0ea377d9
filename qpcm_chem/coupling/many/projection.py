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

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.base.linear import main_directions, single_product
from qpcm_chem.base.machine import in_threads, require_memory
from qpcm_chem.coupling.many.coulomb import Fields
from qpcm_chem.plasmon.growing import Growing
from qpcm_chem.plasmon.surroundings import Contrasts

TOLERANCE = 8e-3  # a bound on a sample's error, over the molecules' largest signal

_MOST_VECTORS = 1500
_AT_ONCE = 40  # samples
_STRIDE = 100  # by which a step aims to cut the error


@dataclass(frozen=True, eq=False)
class Samples:
    """Frequencies, each with its χ⁻¹ = first × ω_e + second + third / ω_e."""

    at: Contrasts
    terms: Complexes  # (samples, 3)
    # For a sample: the fields on the states, as columns, and each one's group. Errors are measured
    # by each group's largest response, over its weight.
    drives: Callable[[int], tuple[Complexes, Integers]]
    weights: Reals
    blur: float  # by which their neighbours spread the states' energies


@dataclass(frozen=True, eq=False)
class _Solved:
    """A column for each of one sample's drives."""

    groups: Integers
    structure: Complexes
    states: Complexes
    responses: Reals
    errors: Reals
    missed: Complexes  # the correction of the states' amplitudes, with the error as its square


class Projection:
    """`vectors` are orthonormal sums of states. Coulomb energies have the medium's factor.

    Each list has what is direct, and then what comes from any images.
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
        """Between the vectors."""
        matrices = ((self.vectors.T.astype(np.float32) @ x).astype(float) for x in self._among)
        return [(x + x.T) / 2 for x in matrices]

    def converge(self, samples: Samples) -> None:
        errors, scales = np.full(len(samples.terms), np.inf), np.zeros(len(samples.weights))
        while len(unmet := np.flatnonzero(errors > TOLERANCE)):
            chosen = unmet[np.unique(np.linspace(0, len(unmet) - 1, _AT_ONCE).round().astype(int))]
            before = self._sizes
            errors[chosen] = self._step(samples, chosen, scales)
            message = "%d collective states, %d patterns, %d samples open, error %.1e"
            log.debug(message, *self._sizes, len(unmet), errors[chosen].max())
            if self._sizes == before:
                errors[chosen] = 0  # any rest is spread over many directions, and cancels
            self._require_small()

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.vectors.shape[1], len(self.structure.kinds)

    def _step(self, samples: Samples, chosen: Integers, scales: Reals) -> Reals:
        """Grow by what these samples lack, and return their errors before that."""
        solved = list(in_threads(self._solver(samples), chosen.tolist()))
        np.maximum(scales, _scales(solved, samples), out=scales)
        sample = np.repeat(chosen, [len(own.groups) for own in solved])
        group, amplitudes, sums, of_states, missed = (
            np.hstack([getattr(own, name) for own in solved])
            for name in ("groups", "structure", "states", "errors", "missed")
        )
        del solved
        factors = np.where(scales > 0, scales, np.inf)[group] ** -0.5
        missed *= factors.astype(np.float32)
        of_structure, grow = self.structure.lacking(
            samples.at[sample], sums * factors, amplitudes * factors
        )
        totals = np.zeros((2, len(samples.terms), len(scales)))
        for total, part in zip(totals, (of_states * factors**2, of_structure), strict=True):
            np.add.at(total, (sample, group), part)
        errors = totals.sum(axis=0).max(axis=1)[chosen]
        if errors.max() > TOLERANCE:
            worst, known = totals.max(axis=(1, 2)), len(self.structure.kinds)
            least = max(TOLERANCE / 6, worst.max() / _STRIDE)
            if worst[1] > least:
                grow(least)
                self.felt = _joined(self.felt, self._of(self.structure.densities[:, known:]))
            if worst[0] > least:
                self.add(main_directions(missed.view(np.float32), least))
        return errors

    def _solver(self, samples: Samples) -> Callable[[int], _Solved]:
        """Single precision serves, since this only chooses vectors."""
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
            inverse = (terms[0] * energies + terms[1] + terms[2] / energies).astype(np.complex64)
            missed = drives - inverse * single_product(vectors, x)
            for sign, felt, among in zip((1, -mirror), self.felt, self._among, strict=False):
                missed += sign * (single_product(felt, mixing @ a) - single_product(among, x))
            # How strongly each state would answer what it lacks.
            answers = 1 / (inverse + 1j * np.sign(inverse.imag) * samples.blur)
            errors = np.abs(answers[:, 0]) @ np.abs(missed) ** 2
            missed *= answers
            missed *= np.sqrt(errors / ((np.abs(missed) ** 2).sum(axis=0) + 1e-30))
            return _Solved(groups, a, x, responses, errors, missed)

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


def _scales(solved: list[_Solved], samples: Samples) -> Reals:
    responses = [np.bincount(x.groups, x.responses, len(samples.weights)) for x in solved]
    return np.max(responses, axis=0) / samples.weights


def _joined(old: list[Reals], new: list[Reals]) -> list[Reals]:
    return [np.hstack([a, b.astype(a.dtype)]) for a, b in zip(old, new, strict=True)]


def _orthonormal(columns: Reals, basis: Reals) -> Reals:
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
        squares, rotation = np.linalg.eigh(columns.T @ columns)
        columns = columns @ (rotation[:, squares > 1e-8] / np.sqrt(squares[squares > 1e-8]))
    return columns
