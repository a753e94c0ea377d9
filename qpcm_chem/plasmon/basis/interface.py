"""What the engine asks of a way to grow patterns. `one_metal` and `several_materials` are two."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals
from qpcm_chem.base.notices import Notice
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.interior import Interior
from qpcm_chem.plasmon.basis.image_kernels import ImageKernels
from qpcm_chem.plasmon.basis.patterns import Effort, Patterns
from qpcm_chem.plasmon.network import Reduced
from qpcm_chem.plasmon.passages import Passages
from qpcm_chem.plasmon.sources import Sources
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.surface.mesh import Mesh

# Each column's error, and a function that adds the main parts of those over a given error.
Residual = tuple[Reals, Callable[[float], object]]


class Growing(Protocol):
    """A bare structure's basis, which grows for a coat's distributions as they come.

    With the charges ρ = densities @ mixing, and potentials V that carry the medium's factor,

        Z = 1/Δ + coulomb − Σ w images,     b = ρᵀ(V − Σ w V′),     a = Z⁻¹ b

    The sums are over the image kernels. Amplitudes come as columns, each with its own contrasts.
    """

    needs_slopes: bool

    @property
    def densities(self) -> Reals: ...
    @property
    def mixing(self) -> Reals: ...
    @property
    def kinds(self) -> Integers: ...
    @property
    def coulomb(self) -> Reals: ...
    @property
    def images(self) -> Reals: ...

    def in_light(self, at: Contrasts) -> Complexes:
        """Return the first densities' amplitudes in uniform fields: (frequencies, densities, 3)."""

    def add_sources(self, integrals: list[Reals], slopes: Reals | None) -> None:
        """Add distributions, by the integrals of their potentials and then of any images'."""

    def residual(self, at: Contrasts, sources: Complexes, amplitudes: Complexes) -> Residual:
        """Measure what the basis lacks for these amplitudes of distributions and patterns."""

    def finished(self, own_images: Reals) -> tuple["Basis", Reals]:
        """Return the basis, and the distributions' image energies made consistent with it."""


class Basis(Protocol):
    """Patterns that have converged for some sources at some frequencies."""

    @property
    def patterns(self) -> Patterns: ...

    def serves(self, at: Contrasts) -> bool:
        """Tell whether the patterns have converged at these contrasts too."""

    def resolved(self, shapes: Numbers, mirrors: Complexes, *, geometric: bool) -> Flags:
        """Tell which of a network's modes are true eigenmodes, from their rows and their f_s."""

    def for_waves(self, at: Contrasts, top: float, effort: Effort) -> Patterns:
        """Return the patterns, and after them those that waves up to the wavenumber `top` need."""

    def growing(self, length: float, kernels: ImageKernels) -> Growing:
        """Start to grow for a coat, whose potentials vary over `length` on the surface."""


@dataclass(frozen=True, eq=False)
class Request:
    """What a basis is grown for."""

    sources: Sources
    medium: float
    passages: Passages
    at: Contrasts  # in rising frequency
    mode_set: str
    modes_of: Callable[[Basis], Reduced]
    for_tables: bool = False  # resolve the main eigenmodes as well
    lowest: int = 0  # resolve this many of the lowest eigenmodes, dark ones included


class Boundary(Protocol):
    """The surfaces that part unlike materials, with the operators that all responses share."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def space(self) -> Discretisation: ...

    @property
    def parents(self) -> Integers:
        """The surface that each surface lies in, or −1."""

    @property
    def insides(self) -> Integers:
        """The material inside each surface."""

    @property
    def outsides(self) -> Integers:
        """The material outside each surface."""

    @property
    def interiors(self) -> dict[int, Interior]:
        """The solver of fields inside each material, if the surfaces part several."""

    def cautions(self) -> list[Notice]:
        """Build the operators, and return what their user should be told."""

    def preview(self) -> tuple[list[Notice], bool]:
        """Return the cautions that need no operators, and whether Galerkin's rule will be used."""

    def basis(self, request: Request) -> Basis: ...


def detunings(at: Contrasts) -> Reals:
    """Return |1/Δ + L| for what a basis still lacks, which is fine detail and so has L near ½."""
    return np.abs(at.inverse + np.clip(-at.inverse.real, 0.3, 0.7)) + 0.01
