"""Block Krylov spaces of the boundary operator, and the Ritz modes in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.bem.operators import Operators

_MAX_STEPS = 200
_MAX_VECTORS = 3000
_DEPENDENT = 1e-8  # a new direction shorter than this is already in the space


@dataclass(frozen=True, eq=False)
class Span:
    """S-orthonormal, neutral densities, with S and M⁻¹K applied to them."""

    basis: Reals
    potential: Reals
    field: Reals

    def mixed(self, mixing: Reals) -> "Span":
        return Span(self.basis @ mixing, self.potential @ mixing, self.field @ mixing)


@dataclass(frozen=True, eq=False)
class Ritz:
    """The modes `basis @ rotation`. `tail`, their weight on the newest block, bounds the error."""

    ell: Reals
    span: Span
    rotation: Reals
    tail: Reals

    def project(self, integrals: Reals) -> Reals:
        return self.rotation.T @ (self.span.basis.T @ integrals)


def grow(operators: Operators, start: Reals, known: Span | None = None) -> Iterator[Ritz]:
    """Yield the Ritz modes after each block. The space begins with `known`, which is not grown.

    When the space cannot grow, the last modes are exact and have no tail.
    """
    space = Space(operators, known)
    # NumPy and SciPy each bring a BLAS, whose threads would fight over these small products.
    with serial_blas():
        newest = space.add(start)
        ritz = space.ritz(newest)
    for _ in range(_MAX_STEPS):
        yield ritz
        if not newest:
            return
        if space.basis.shape[1] > _MAX_VECTORS:
            break
        with serial_blas():
            newest = space.add(
                operators.advance(space.potential[:, -newest:], space.field[:, -newest:])
            )
            ritz = space.ritz(newest)
    raise CalculationError(
        "The particle's modes did not converge. If single modes were asked for, they lie too "
        'close to others: use modes = "all". Otherwise the metal has almost no loss at these '
        "energies, or the mesh has sharp edges: add damping, or round them."
    )


class Space:
    """A `Span` that grows."""

    def __init__(self, operators: Operators, known: Span | None) -> None:
        known = known or Span(*np.empty((3, operators.space.size, 0)))
        self.operators = operators
        self.basis, self.potential, self.field = known.basis, known.potential, known.field
        self.matrix = self.potential.T @ self.field

    def add(self, block: Reals) -> int:
        block = self.operators.space.neutral(block)
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        directions, lengths, _ = np.linalg.svd(self.outside(block), full_matrices=False)
        block = self.outside(self.operators.space.neutral(directions[:, lengths > _DEPENDENT]))
        if not block.shape[1]:
            return 0
        potential, field = self.operators.apply(block)
        energies, rotation = np.linalg.eigh(block.T @ potential)
        if energies[0] <= 0:
            raise CalculationError("The Coulomb matrix is not positive. Mesh more evenly.")
        block, potential, field = (
            x @ (rotation / np.sqrt(energies)) for x in (block, potential, field)
        )
        upper, lower = self.potential.T @ field, potential.T @ self.field
        self.matrix = np.block([[self.matrix, upper], [lower, potential.T @ field]])
        self.basis = np.hstack([self.basis, block])
        self.potential = np.hstack([self.potential, potential])
        self.field = np.hstack([self.field, field])
        return block.shape[1]

    def ritz(self, newest: int) -> Ritz:
        ell, rotation = np.linalg.eigh((self.matrix + self.matrix.T) / (4 * np.pi))
        if np.abs(ell).max() >= 1:
            raise CalculationError(
                "The mesh gives a mode outside the physical range -1 < ℓ < 1. Use finer "
                'tesserae, or surface = "curved".'
            )
        tail = np.linalg.norm(rotation[len(ell) - newest :], axis=0)
        return Ritz(ell, Span(self.basis, self.potential, self.field), rotation, tail)

    def outside(self, block: Reals) -> Reals:
        return block - self.basis @ (self.potential.T @ block)
