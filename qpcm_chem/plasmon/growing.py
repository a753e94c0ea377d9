"""A bare structure's basis, grown for distributions that come a few at a time.

Both kinds take the form of `composite/basis.py`. With the charges ρ = densities @ mixing,

    Z = 1/Δ + coulomb − f_s image,     b = ρᵀ(V − f_s V′),     a = Z⁻¹ b

Potentials V carry the medium's factor. Amplitudes come as columns, each with its own contrasts.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.linear import main_directions, single_product
from qpcm_chem.plasmon.build import AnyProbe, AnyResponse
from qpcm_chem.plasmon.composite.basis import Growth
from qpcm_chem.plasmon.composite.response import CompositeResponse
from qpcm_chem.plasmon.composite.structure import CompositeProbe
from qpcm_chem.plasmon.kernel import classical_kernel
from qpcm_chem.plasmon.krylov import Space
from qpcm_chem.plasmon.modes import enlarged
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.structure import ModalResponse
from qpcm_chem.plasmon.surroundings import Contrasts

# Each column's error, and what adds the main parts of those over a given error.
Lacking = tuple[Reals, Callable[[float], object]]


class GrowingModes:
    """Of one metal. It lacks what the normal fields have outside its span."""

    needs_slopes = True

    def __init__(self, bare: ModalResponse, *, fixed: bool, length: float) -> None:
        """`length` is that over which the distributions' potentials vary on the surface."""
        self._bare, self._fixed, self._length = bare, fixed, length
        self._space = Space(bare.structure.eigenproblem.operators, bare.modes.span)
        self.integrals, self._slopes = np.empty((2, len(bare.modes.densities), 0))
        self._update()

    @property
    def densities(self) -> Reals:
        return self._space.basis

    @property
    def kinds(self) -> Integers:
        return np.zeros(len(self.mixing), dtype=int)

    @property
    def image(self) -> Reals:
        return np.zeros_like(self.coulomb)

    def in_light(self, at: Contrasts) -> Complexes:
        """The bare structure's shares of the first densities: (frequencies, densities, 3)."""
        kernel = classical_kernel(1 / (1 + 2 * at.inverse[:, 0]), self._bare.modes.ell)
        return kernel[..., None] * self._bare.dipoles

    def add_sources(self, integrals: list[Reals], slopes: Reals | None) -> None:
        assert slopes is not None
        self.integrals = np.hstack([self.integrals, integrals[0]])
        self._slopes = np.hstack([self._slopes, self._bare.structure.space.project(slopes)])

    def lacking(self, at: Contrasts, sources: Complexes, amplitudes: Complexes) -> Lacking:
        if self._fixed:
            return np.zeros(len(at.mirror)), lambda least: None
        space, sizes = self._space, np.sqrt(self._bare.structure.space.mass.sum(axis=1))[:, None]
        fields = (sizes * space.outside(np.hstack([self._slopes, space.field]))).astype(np.float32)
        weights = np.sqrt(self._length / (4 * np.pi * _detunings(at)[:, 0]))
        shares = np.vstack([sources, -self.mixing @ amplitudes]) * weights
        missed = single_product(fields, shares).view(np.float32)

        def grow(least: float) -> None:
            columns = missed
            if (first := len(self._bare.modes.ell)) == len(self.mixing):
                # Taking the bare modes a step further shows which of them have converged.
                own = fields[:, -first:] / np.linalg.norm(sizes * space.field, axis=0)
                columns = np.hstack([missed, (30 * np.sqrt(least) * own).astype(np.float32)])
            space.add(main_directions(columns, least) / sizes)
            self._update()

        return (missed**2).sum(axis=0).reshape(-1, 2).sum(axis=1), grow

    def response(self, own_images: Reals) -> ModalResponse:
        bare = self._bare
        modes = bare.modes if self._fixed else enlarged(bare.modes, self._space)
        light = bare.structure.space.coordinates * np.sqrt(bare.structure.medium)
        projections = modes.densities.T @ np.hstack([light, self.integrals])
        return replace(bare, modes=modes, projections=projections)

    def _update(self) -> None:
        matrix = (self._space.matrix + self._space.matrix.T) / (4 * np.pi)
        ell, rotation = np.linalg.eigh(np.diag(self._bare.modes.ell) if self._fixed else matrix)
        levels = np.clip((1 + ell) / 2, 1e-9, 1)
        self.mixing, self.coulomb = rotation * np.sqrt(levels), np.diag(levels)


class GrowingPatterns:
    """Of several materials, or over a substrate."""

    needs_slopes = False

    def __init__(self, bare: CompositeResponse, probe: CompositeProbe) -> None:
        self._bare, self._basis, self._growth = bare, bare.basis, None
        self._sources = 0
        if len(bare.basis.kinds):
            light = probe.integrals * probe.factors
            self._growth = Growth(bare.structure.layers, light, 0 * light)
            self._growth.adopt(bare.basis.kinds, bare.basis.gradients)

    @property
    def densities(self) -> Reals:
        return self._basis.gradients.charges

    @property
    def kinds(self) -> Integers:
        return self._basis.kinds

    @property
    def mixing(self) -> Reals:
        return np.eye(len(self.kinds))

    @property
    def coulomb(self) -> Reals:
        return self._basis.coulomb

    @property
    def image(self) -> Reals:
        return self._basis.image

    def in_light(self, at: Contrasts) -> Complexes:
        return self._bare.basis.solved(at)[0]

    def add_sources(self, integrals: list[Reals], slopes: Reals | None) -> None:
        self._sources += integrals[0].shape[1]
        if self._growth is None:
            none = np.empty((0, LIGHT + self._sources))
            self._basis = replace(self._basis, sources=none, mirrored=none)
            return
        self._growth.add_sources(integrals[0], integrals[1] if integrals[1:] else 0 * integrals[0])
        self._basis = self._growth.basis

    def lacking(self, at: Contrasts, sources: Complexes, amplitudes: Complexes) -> Lacking:
        if (growth := self._growth) is None:
            return np.zeros(len(at.mirror)), lambda least: None
        total = self._basis.potentials(at.mirror, np.pad(sources, [(LIGHT, 0), (0, 0)]), amplitudes)
        wanted: dict[int, Complexes] = {
            kind: total / np.sqrt(_detunings(at)[:, kind]) for kind in self._basis.lacks
        }

        def grow(least: float) -> None:
            growth.extend(wanted, least=least)
            self._basis = growth.basis

        return self._basis.errors(wanted), grow

    def response(self, own_images: Reals) -> CompositeResponse:
        # The images' energies must be positive together, and the tree's errors can spoil that.
        # Mending the sources' own keeps the bare structure as it is.
        image, mixed = self._basis.image, self._basis.mirrored[:, LIGHT:]
        rest = own_images - mixed.T @ np.linalg.solve(image + 1e-5 * np.eye(len(image)), mixed)
        values, vectors = np.linalg.eigh(rest)
        images = np.pad(own_images - vectors * np.minimum(values, 0) @ vectors.T, (LIGHT, 0))
        modes = replace(self._bare.modes, basis=self._basis, own_images=images)
        return CompositeResponse(modes, np.eye(len(images)))


Growing = GrowingModes | GrowingPatterns


def growing(probe: AnyProbe, bare: AnyResponse, length: float) -> Growing:
    if isinstance(bare, CompositeResponse):
        assert isinstance(probe, CompositeProbe)
        return GrowingPatterns(bare, probe)
    return GrowingModes(bare, fixed=getattr(probe, "mode_set", "all") != "all", length=length)


def _detunings(at: Contrasts) -> Reals:
    """|1/Δ + L| of what a basis still lacks, which is fine detail and so has L near ½."""
    return np.abs(at.inverse + np.clip(-at.inverse.real, 0.3, 0.7)) + 0.01
