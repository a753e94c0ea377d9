"""The basis of several materials, or of anything on a substrate: gradients in each material."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.notices import Notice
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.interior import Gradients, Interior, no_gradients
from qpcm_chem.plasmon.basis.geometric_modes import LISTED
from qpcm_chem.plasmon.basis.gradient_growth import TOLERANCE, Grown, Growth, sample_contrasts
from qpcm_chem.plasmon.basis.image_kernels import ImageKernels, image_kernels
from qpcm_chem.plasmon.basis.interface import Request, Residual, detunings
from qpcm_chem.plasmon.basis.layers import ImageEnergies, Layers
from qpcm_chem.plasmon.basis.patterns import Effort, Patterns
from qpcm_chem.plasmon.basis.several_materials_waves import wave_patterns
from qpcm_chem.plasmon.network import Reduced
from qpcm_chem.plasmon.sources import LIGHT, most_driven, uniform_fields
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.surface.mesh import Mesh

# The square of what the basis lacks of an eigenmode's field, with one metal and with several.
_RESOLVED = {True: 1e-4, False: 3e-3}
_ON_PARTICLE = 1e-2  # of a mode, under which it is the substrate's own


@dataclass(frozen=True, eq=False)
class SeveralMaterials:
    """A `Boundary` with shells, unlike bodies or a substrate."""

    layers: Layers
    known_cautions: tuple[Notice, ...]  # which need no operators

    @property
    def mesh(self) -> Mesh:
        return self.layers.mesh

    @property
    def space(self) -> Discretisation:
        return self.layers.space

    @property
    def parents(self) -> Integers:
        return self.layers.parents

    @property
    def insides(self) -> Integers:
        return self.layers.insides

    @property
    def outsides(self) -> Integers:
        return self.layers.outsides

    @property
    def interiors(self) -> dict[int, Interior]:
        return self.layers.interiors

    def cautions(self) -> list[Notice]:
        found = self.layers.operators.space.cautions if len(self.mesh) else []
        return [*self.known_cautions, *found]

    def preview(self) -> tuple[list[Notice], bool]:
        return list(self.known_cautions), True

    def basis(self, request: Request) -> "GradientBasis":
        layers, light = self.layers, uniform_fields(self.space, request.medium)
        integrals = np.hstack([light, request.sources.integrals])
        if not len(integrals):
            none, sources = np.empty((0, 0)), np.empty((0, integrals.shape[1]))
            empty = np.empty(0, int), no_gradients(0), none, none[None], sources, sources[None]
            grown = Grown(*empty, {}, ImageKernels())
            return GradientBasis(layers, grown, request.medium)
        # The uniform fields are those above the substrate, and have no images.
        kernels = image_kernels(request.passages, sample_contrasts(request.at))
        mirrored = np.pad(kernels.of_sources(request.sources), [(0, 0), (0, 0), (LIGHT, 0)])
        growth = Growth(layers, kernels, integrals, mirrored)
        main, dark = LISTED * request.for_tables, request.lowest
        with serial_blas():
            growth.converge(sample_contrasts(request.at), _scales)
            if dark:
                growth.add(_random_gradients(layers, 12 + dark // 4), least=1e-8)
            for _ in range(40 if dark else 6 * bool(main)):
                basis = GradientBasis(layers, growth.grown, request.medium)
                wanted = basis.wanted(request.modes_of(basis), main, dark)
                if not growth.extend(dict.fromkeys(layers.interiors, wanted), least=1e-6):
                    break
            return GradientBasis(layers, growth.grown, request.medium)


@dataclass(frozen=True, eq=False)
class GradientBasis:
    """A `Basis` of gradients, which knows what it lacks of each potential."""

    layers: Layers
    grown: Grown
    medium: float

    @cached_property
    def patterns(self) -> Patterns:
        own = self.grown
        charges, deep = own.gradients.charges, ImageEnergies(self.layers, own.gradients.charges)
        return Patterns(
            charges, own.coulomb, own.kinds, 0 * own.kinds, own.images[0], deep_images=deep
        )

    def serves(self, at: Contrasts) -> bool:
        if not self.grown.lacks:
            return True
        with serial_blas():
            errors = self.grown.errors(self.grown.wanted(sample_contrasts(at), _scales)[0])
        return bool(errors.max() < 5 * TOLERANCE)

    def resolved(self, shapes: Numbers, mirrors: Complexes, *, geometric: bool) -> Flags:
        if not self.grown.lacks:
            return np.zeros(len(mirrors), dtype=bool)
        potentials, on_particle = self._potentials(shapes, mirrors)
        lacking = self.grown.errors(dict.fromkeys(self.grown.lacks, potentials))
        return (lacking < _RESOLVED[geometric]) & on_particle

    def for_waves(self, at: Contrasts, top: float, effort: Effort) -> Patterns:
        found = wave_patterns(self.layers, self.grown, at, self.medium, top, effort)
        return (
            found
            if effort.steps and len(found)
            else replace(found, deep_images=self.patterns.deep_images)
        )

    def growing(self, length: float, kernels: ImageKernels) -> "GrowingGradients":
        return GrowingGradients(self, kernels)

    def wanted(self, modes: Reduced, main: int, lowest: int) -> Complexes:
        """Return the total potentials of the `main` most driven modes, and of the `lowest`.

        Several metals have no geometric modes, and are left with the quanta that converge anyway.
        """
        if not modes.is_diagonal:
            return self._potentials(modes.dressed[:, :0], modes.mirrors[:0])[0]
        potentials, on_particle = self._potentials(modes.dressed, modes.mirrors)
        driven = np.flatnonzero(most_driven(modes.sources * on_particle[:, None], main))
        return potentials[:, np.union1d(driven, np.flatnonzero(on_particle)[:lowest])]

    def _potentials(self, shapes: Numbers, mirrors: Complexes) -> tuple[Complexes, Flags]:
        """Return the potentials of modes at unit amplitude, and which lie on the particle."""
        on_patterns = shapes[: len(self.grown.kinds)]
        squares = (np.abs(on_patterns) ** 2).sum(axis=0)
        on_particle = squares > _ON_PARTICLE * (np.abs(shapes) ** 2).sum(axis=0)
        unit = on_patterns * on_particle / np.sqrt(np.maximum(squares, 1e-300))
        sources = np.zeros((self.grown.sources.shape[1], len(mirrors)))
        at = Contrasts(np.empty((len(mirrors), 0), dtype=complex), mirrors)
        return self.grown.potentials(at, sources, unit), on_particle


class GrowingGradients:
    """The `Growing` basis of several materials, or over a substrate."""

    needs_slopes = False

    def __init__(self, bare: GradientBasis, kernels: ImageKernels) -> None:
        self._bare, self._grown, self._growth = bare, bare.grown, None
        self._kernels = kernels
        if len(bare.grown.kinds):
            light = uniform_fields(bare.layers.space, bare.medium)
            self._growth = Growth(bare.layers, kernels, light)
            self._growth.adopt(bare.grown.kinds, bare.grown.gradients)
            self._grown = self._growth.grown
        self._in_light = self._grown

    @property
    def densities(self) -> Reals:
        return self._grown.gradients.charges

    @property
    def kinds(self) -> Integers:
        return self._grown.kinds

    @property
    def mixing(self) -> Reals:
        return np.eye(len(self.kinds))

    @property
    def coulomb(self) -> Reals:
        return self._grown.coulomb

    @property
    def images(self) -> Reals:
        images = self._grown.images
        return np.broadcast_to(images, (len(self._kernels.patterns), *images.shape[1:]))

    def in_light(self, at: Contrasts) -> Complexes:
        return self._in_light.solved(at)[0]

    def add_sources(self, integrals: list[Reals], slopes: Reals | None) -> None:
        if self._growth is None:
            none = np.empty((0, self._grown.sources.shape[1] + integrals[0].shape[1]))
            self._grown = replace(self._grown, sources=none, mirrored=none[None])
            return
        self._growth.add_sources(integrals[0], np.array(integrals[1:] or [0 * integrals[0]]))
        self._grown = self._growth.grown

    def residual(self, at: Contrasts, sources: Complexes, amplitudes: Complexes) -> Residual:
        if (growth := self._growth) is None:
            return np.zeros(len(at.mirror)), lambda least: None
        total = self._grown.potentials(at, np.pad(sources, [(LIGHT, 0), (0, 0)]), amplitudes)
        wanted: dict[int, Complexes] = {
            kind: total / np.sqrt(detunings(at)[:, kind]) for kind in self._grown.lacks
        }

        def grow(least: float) -> None:
            growth.extend(wanted, least=least)
            self._grown = growth.grown

        return self._grown.errors(wanted), grow

    def finished(self, own_images: Reals) -> tuple[GradientBasis, Reals]:
        # The images' energies must be positive together, and the tree's errors can spoil that.
        # Mending the sources' own keeps the bare structure as it is.
        image, mixed = self._grown.images[0], self._grown.mirrored[0, :, LIGHT:]
        rest = own_images - mixed.T @ np.linalg.solve(image + 1e-5 * np.eye(len(image)), mixed)
        values, vectors = np.linalg.eigh(rest)
        mended = own_images - vectors * np.minimum(values, 0) @ vectors.T
        return replace(self._bare, grown=self._grown), mended


def _random_gradients(layers: Layers, count: int) -> dict[int, Gradients]:
    """Return smooth gradients of unit size in each material, which reach the dark modes."""
    space, found = layers.space, {}
    smooth = np.random.default_rng(0).standard_normal((space.size, count))
    for _ in range(3):
        smooth = layers.operators.single @ space.neutral(space.project(smooth))
    for kind, interior in layers.interiors.items():
        gradients = interior.with_potentials(smooth)
        found[kind] = gradients.mixed(np.diag(gradients.overlaps(gradients).diagonal() ** -0.5))
    return found


def _scales(largest: Reals) -> Reals:
    """Give the three fields one scale, so that turning the structure changes nothing."""
    return np.append(np.full(LIGHT, largest[:LIGHT].mean()), largest[LIGHT:])
