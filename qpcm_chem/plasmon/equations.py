"""A list of terms summed at some frequencies, and the power that each kind of term takes.

Amplitudes have a row for each pattern, and then one for each distribution. A power times 4πk is a
cross-section.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.plasmon.sources import LIGHT, uniform_fields
from qpcm_chem.plasmon.terms.term import Frequencies, Setting, Sink, Term


class _Part(NamedTuple):
    """What one term gives."""

    sink: Sink | None
    matrix: Numbers
    sources: Numbers | None
    direct: Numbers | None
    free: Numbers | None


class Equations:
    """Z, b and the direct part of P. The first axis is the frequency."""

    def __init__(self, setting: Setting, terms: Sequence[Term], at: Frequencies) -> None:
        self.setting, self.at = setting, at
        count, own, length = len(setting.patterns), len(setting.sources), len(at.omega)
        self._parts = [
            _Part(x.sink, checked(x, x.matrix(at)), x.sources(at), x.direct(at), x.free(at))
            for x in terms
        ]
        self._losses: dict[Sink, Reals] = {}
        self.matrix = summed((x.matrix for x in self._parts), length, count)
        self.sources = summed_sources(setting, at, [x.sources for x in self._parts])
        self.direct = np.zeros((length, LIGHT + own, LIGHT + own), dtype=complex)
        self.free = np.zeros((length, own, own), dtype=complex)
        for part in self._parts:
            _add(self.direct[:, LIGHT:, LIGHT:], part.direct)
            _add(self.free, part.free)
        taken = self.direct[:, LIGHT:, :LIGHT]
        for dipoles in (x.dipoles(at) for x in terms):
            _add(taken, dipoles)
        if setting.waves is not None:
            taken += setting.waves.missed_dipoles(at.k)
        self.direct[:, :LIGHT, LIGHT:] = taken.swapaxes(1, 2)

    def response(self, solved: Complexes) -> Complexes:
        """Return P, from Z⁻¹ b."""
        return self.sources.swapaxes(1, 2) @ solved + self.direct

    def power(self, sink: Sink, amplitudes: Complexes) -> Complexes:
        """Return the power that goes into a sink, as a Hermitian form between the columns."""
        parts = [x for x in self._parts if x.sink is sink]
        if all(x.matrix.ndim == 2 and all(y is None for y in x[2:]) for x in parts):
            on_patterns = amplitudes[:, : self.matrix.shape[1]]
            losses = -sum((x.matrix.imag for x in parts), np.zeros(on_patterns.shape[:2]))
            return adjoint(on_patterns) @ (losses[..., None] * on_patterns)
        as_reals = np.ascontiguousarray(amplitudes).view(float)
        return adjoint(amplitudes) @ (self.loss(sink) @ as_reals).view(complex)

    def loss(self, sink: Sink) -> Reals:
        """Return the matrix of a sink's power, between the patterns and the distributions."""
        if sink not in self._losses:
            length, count = self.matrix.shape[:2]
            loss = np.zeros((length, *(count + self.free.shape[1],) * 2))
            for part in (x for x in self._parts if x.sink is sink):
                if part.matrix.ndim == 2:
                    loss[:, range(count), range(count)] -= part.matrix.imag
                else:
                    loss[:, :count, :count] -= part.matrix.imag
                if part.sources is not None:
                    loss[:, :count, count:] -= part.sources.imag
                for own in (part.direct, part.free):
                    _add(loss[:, count:, count:], None if own is None else own.imag)
            loss[:, count:, :count] = loss[:, :count, count:].swapaxes(1, 2)
            self._losses[sink] = loss
        return self._losses[sink]


def summed(matrices: Iterable[Numbers], length: int, count: int) -> Complexes:
    """Return Z from its parts, each of which is a full matrix or a diagonal."""
    parts = list(matrices)
    first, second, *others = [*(x for x in parts if x.ndim == 3), np.zeros(1)]
    total = np.empty((length, count, count), dtype=complex)
    np.add(first, second, out=total)
    for part in others[:-1]:
        total += part
    diagonal = np.arange(count)
    total[:, diagonal, diagonal] += sum(x for x in parts if x.ndim == 2)
    return total


def summed_sources(setting: Setting, at: Frequencies, parts: list[Numbers | None]) -> Complexes:
    """Return b: the columns of light, and then the sum of the terms' parts."""
    count, waves = len(setting.patterns), setting.waves
    total = np.zeros((len(at.k), count, LIGHT + len(setting.sources)), dtype=complex)
    total[..., :LIGHT] = waves.dipole_waves(at.k)[:, :count] if waves else light_sources(setting)
    for part in parts:
        _add(total[..., LIGHT:], part)
    return total


def checked(term: Term, matrix: Numbers) -> Numbers:
    """Return a term's part of Z, or say what is wrong with its shape."""
    count = len(term.setting.patterns)
    if np.shape(matrix)[1:] not in ((count,), (count, count)):
        raise CalculationError(
            f"The term {type(term).__name__} gives a matrix of shape {np.shape(matrix)}, and not "
            f"(frequencies, {count}) or (frequencies, {count}, {count})."
        )
    return matrix


def light_sources(setting: Setting) -> Reals:
    """Return the columns of b for uniform fields along x, y and z."""
    structure = setting.structure
    return setting.patterns.charges.T @ uniform_fields(structure.space, structure.medium)


def adjoint(matrices: Numbers) -> Numbers:
    return matrices.conj().swapaxes(1, 2)


def _add(total: Numbers, part: Numbers | None) -> None:
    if part is not None:
        np.add(total, part, out=total)
