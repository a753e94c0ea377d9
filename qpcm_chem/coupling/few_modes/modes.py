"""Coupled, lossy modes, and what they are fitted to, after Medina et al., PRL 126, 093601.

    Σ(ω) = C + gᵀ X,     X = (H − iκ/2 − ω)⁻¹ g,     emitted field = c₀ − cᵀ X

H, κ, g and C are real, and κ is positive definite, so the modes are passive.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from qpcm_chem.base.arrays import Complexes, Numbers, Reals

_BEYOND = 0.03  # the weight of the emitted field outside the window, where it must stay bounded


@dataclass(frozen=True, eq=False)
class Modes:
    matrix: Complexes  # H − iκ/2
    couplings: Reals  # g, shape (modes, states)
    constant: Reals  # C

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def hamiltonian(self) -> Reals:
        return self.matrix.real

    @property
    def widths(self) -> Reals:
        """The diagonal of κ, which is all of it in `with_separate_losses`."""
        return -2 * self.matrix.imag.diagonal()

    @property
    def poles(self) -> Complexes:
        return self._eigensystem[0]

    def resolved(self, omega: Numbers, sources: Numbers | None = None) -> Complexes:
        """Return X, or the same for other `sources`: shape (frequencies, modes, sources)."""
        poles, vectors = self._eigensystem
        parts = np.linalg.solve(vectors, self.couplings if sources is None else sources)
        return np.tensordot(1 / (poles - omega[:, None]), vectors.T[..., None] * parts[:, None], 1)

    def sigma(self, omega: Numbers) -> Complexes:
        return self.constant + self.couplings.T @ self.resolved(omega)

    def joined(self, other: "Modes") -> "Modes":
        couplings = np.vstack([self.couplings, other.couplings])
        matrix = block_diag(self.matrix, other.matrix)
        return Modes(matrix, couplings, self.constant + other.constant)

    def with_separate_losses(self) -> "Modes":
        """Return the same modes in the basis where κ is diagonal, by rising energy."""
        losses, turn = np.linalg.eigh(self.matrix.imag)
        order = np.argsort((turn.T @ self.hamiltonian @ turn).diagonal())
        turn = turn[:, order]
        turn *= np.where((turn.T @ self.couplings).sum(axis=1) < 0, -1, 1)
        hamiltonian = turn.T @ self.hamiltonian @ turn
        matrix = (hamiltonian + hamiltonian.T) / 2 + 1j * np.diag(losses[order])
        return Modes(matrix, turn.T @ self.couplings, self.constant)

    @cached_property
    def _eigensystem(self) -> tuple[Complexes, Complexes]:
        poles, vectors = np.linalg.eig(self.matrix)
        return poles, vectors


def no_modes(constant: Reals) -> Modes:
    return Modes(np.empty((0, 0), complex), np.empty((0, len(constant))), constant)


class Field(NamedTuple):
    """A field that is linear in the states' amplitudes."""

    values: Complexes  # (frequencies, components, states)
    scales: Reals  # (frequencies, states), over which an error counts


@dataclass(frozen=True, eq=False)
class Target:
    """A self-energy, and the scales over which its errors count: (frequencies, states, states)."""

    omega: Reals
    sigma: Complexes
    real_scales: Reals
    imaginary_scales: Reals
    emphasis: Reals  # (frequencies,): by how much better than the tolerance the fit should be
    field: Field | None = None

    def misfit(self, modes: Modes) -> Complexes:
        return self.weighed(modes.sigma(self.omega) - self.sigma)

    def weighed(self, sigma: Complexes) -> Complexes:
        return np.asarray(
            sigma.real / self.real_scales + 1j * sigma.imag / self.imaginary_scales, complex
        )

    def errors(self, modes: Modes) -> Reals:
        """Return the largest error at each frequency, with its emphasis."""
        errors = self.emphasis * np.abs(self.misfit(modes)).max(axis=(1, 2))
        if self.field is None:
            return errors
        return np.maximum(errors, FieldFit(modes, self.omega, self.field).errors)

    def along(self, direction: Reals) -> "Target":
        """Return the target for one combination of the states."""
        real, imaginary = (
            (x.diagonal(axis1=1, axis2=2) @ direction**2)[:, None, None]
            for x in (self.real_scales, self.imaginary_scales)
        )
        sigma = (direction @ self.sigma @ direction)[:, None, None]
        return Target(self.omega, sigma, real, imaginary, self.emphasis)


class FieldFit:
    """The coefficients of the states' and then the modes' lowering operators in a field."""

    def __init__(self, modes: Modes, omega: Reals, field: Field) -> None:
        # A mode outside the window could otherwise shine brightly in the far tails of a line.
        poles = modes.poles.real
        outside = poles[(poles < omega[0]) | (poles > omega[-1])]
        edges = np.where(outside < omega[0], 0, -1)
        sizes = np.linalg.norm(field.values, axis=1).max(axis=0) + field.scales.min(axis=0)
        scales = np.vstack([field.scales, np.tile(sizes / _BEYOND, (len(outside), 1))])
        values = np.vstack([field.values, field.values[edges]]).swapaxes(1, 2) / scales[..., None]
        resolved = modes.resolved(np.append(omega, outside)).swapaxes(1, 2)
        states = np.broadcast_to(np.eye(scales.shape[1]), (*scales.shape, scales.shape[1]))
        basis = np.concatenate([states, -resolved], axis=2) / scales[..., None]
        basis, wanted = basis.reshape(scales.size, -1), values.reshape(scales.size, -1)
        norms = np.linalg.norm(basis, axis=0) + 1e-300
        fitted = np.linalg.lstsq(basis / norms, wanted, rcond=1e-7)[0]
        self.coefficients: Complexes = (fitted / norms[:, None]).T
        self._basis = (basis / norms)[: field.scales.size]
        self.misfit: Complexes = (self._basis @ fitted - wanted[: field.scales.size]).reshape(
            *field.scales.shape, -1
        )

    @property
    def errors(self) -> Reals:
        return np.linalg.norm(self.misfit, axis=2).max(axis=1)

    def unexplained(self, slopes: Complexes) -> Complexes:
        """Return the part of the field's slopes that other coefficients could not make up for."""
        span, flat = np.linalg.qr(self._basis)[0], slopes.reshape(len(self._basis), -1)
        return (flat - span @ (span.conj().T @ flat)).reshape(slopes.shape)
