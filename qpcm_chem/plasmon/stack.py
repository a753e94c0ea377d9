"""A substrate with any films on it: its reflection of waves, and its static images.

The static reflection f(q) of a half-space is a constant, and gives one image. With films, or with a
nonlocal metal, it depends on the wavenumber q along the plane, and is expanded in several images:

    f(q, ω) ≈ Σ_j c_j(ω) exp(−2 q z_j)

The depths z_j do not depend on the frequency. What the images miss, which is mostly a thin metal
film's guided plasmon, is left to a Sommerfeld integral.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.units import NM
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.surroundings import Contrasts, Surroundings
from qpcm_chem.surface.scene import MEDIUM, Plane

COVER_SLIP = 170_000 * NM  # of substrate, that light must cross to count as emitted

_RATIO = 1.7  # between the depths of two images
_SHALLOWEST = 0.05 * NM  # of a nonlocal metal's images
_LEAST_SIZE = 30 * NM
_RIDGE = 1e-5  # against large weights that cancel, and so raise the mesh's errors

# What a metal's surface adds to k_z/ε: at its top face, at its bottom face, and between the two.
_Skin = tuple[Complexes, Complexes, Complexes]


@dataclass(frozen=True, eq=False)
class Stack:
    """The layers under a structure. None of this depends on the frequency."""

    around: Surroundings
    physics: Physics
    has_surface: tuple[bool, ...]  # for each layer: whether it is a metal with surface terms
    size: float  # of the structure

    @property
    def plane(self) -> Plane:
        """The top face."""
        assert self.around.plane is not None
        return self.around.plane

    @property
    def is_plain(self) -> bool:
        """Whether it is one local half-space, whose one image is exact."""
        return not self.around.thicknesses and not any(self.has_surface)

    @cached_property
    def depths(self) -> Reals:
        """The depths of the images' planes under the top face, from 0, with the limit's."""
        if self.is_plain:
            return np.zeros(1)
        first = _SHALLOWEST if self.has_surface[0] else self.around.thicknesses[0]
        count = np.ceil(np.log(self._reach / first) / np.log(_RATIO)) + 1
        depths = np.append(0, first * _RATIO ** np.arange(max(count, 0)))
        own = self.around.image_depth
        return np.union1d(depths[np.abs(depths - own) > 0.1 * own], [own])

    @property
    def planes(self) -> list[Plane]:
        """The plane of each image."""
        return [self.plane.lowered(depth) for depth in self.depths]

    @property
    def limit(self) -> int:
        """The index of the image that the paper's limit has."""
        return int(np.searchsorted(self.depths, self.around.image_depth))

    @property
    def cutoff(self) -> float:
        """The wavenumber above which the images alone must serve the patterns."""
        return 16 / self._reach

    @cached_property
    def samples(self) -> tuple[Reals, Reals]:
        """The wavenumbers at which the images are fitted, and each one's weight."""
        finest = self.depths[1] if len(self.depths) > 1 else self._reach
        q = np.geomspace(0.1 / self._reach, 8 / min(finest, self._reach), 160)
        return q, 1 / (1 + (4 / (q * self._reach)) ** 2)

    @cached_property
    def fitting(self) -> Reals:
        """The matrix that takes f at the samples to the weights c_j."""
        q, weights = self.samples
        left, values, right = np.linalg.svd(weights[:, None] * self.decays(q), full_matrices=False)
        return weights[:, None] * left * (values / (values**2 + (_RIDGE * values[0]) ** 2)) @ right

    def decays(self, q: Numbers) -> Numbers:
        """Return exp(−2 q z_j), shape (wavenumbers, images)."""
        return np.exp(-2 * np.outer(q, self.depths))

    def at(self, materials: Dielectric, omega: Numbers, contrasts: Contrasts) -> "Reflector":
        """Return the stack with these materials, at these frequencies."""
        kinds = self.around.layers
        epsilons = np.column_stack([1 + 1 / contrasts.inverse, np.ones(len(omega))])[:, kinds]
        parts = tuple(
            materials.parts[kind] if has and materials.parts[kind].free_electrons else None
            for kind, has in zip(kinds, self.has_surface, strict=True)
        )
        return Reflector(self, omega, epsilons, parts)

    @property
    def _reach(self) -> float:
        return max(self.size, _LEAST_SIZE)


@dataclass(frozen=True, eq=False)
class Reflector:
    """A stack at some frequencies, which are the first axis of every result."""

    stack: Stack
    omega: Numbers
    epsilons: Complexes  # (frequencies, layers), over the medium's
    surfaces: tuple[Dielectric | None, ...]  # each layer's metal, if it has surface terms

    def __getitem__(self, part: slice) -> "Reflector":
        return Reflector(self.stack, self.omega[part], self.epsilons[part], self.surfaces)

    @property
    def bottom(self) -> Complexes:
        """The half-space's ε over the medium's."""
        return self.epsilons[:, -1]

    @property
    def has_films(self) -> bool:
        return self.epsilons.shape[1] > 1

    def reflections(self, k: Numbers, q: Numbers) -> tuple[Complexes, Complexes, Complexes]:
        """Return k_z in the medium, r_p and r_s, at the wavenumbers q along the plane."""
        normals = self._normals(k, q)
        (p, _), (s, _) = self._polarisations(normals, q)
        return normals[0], p, s

    def transmittances(self, k: Reals, q: Numbers) -> tuple[Reals, Reals]:
        """Return the power that enters the half-space, for unit p and s waves, times k_z."""
        normals = self._normals(k, q)
        (_, p), (_, s) = self._polarisations(normals, q)
        lowest = normals[-1]
        return (lowest / self.bottom[:, None]).real * np.abs(p) ** 2, lowest.real * np.abs(s) ** 2

    def images(self) -> Complexes:
        """Return the images' weights c_j, shape (frequencies, images)."""
        if self.stack.is_plain:
            return (self.epsilons - 1) / (self.epsilons + 1)
        return self._static(self.stack.samples[0]) @ self.stack.fitting

    def of_images(self, q: Numbers) -> Complexes:
        """Return the static reflection that the images give, shape (frequencies, wavenumbers)."""
        return self.images() @ self.stack.decays(q).T

    def misfit(self, gap: float) -> Reals:
        """Return the share of f(q) that neither the images nor the integral over patterns have."""
        q = np.geomspace(self.stack.cutoff, max(self.stack.cutoff, 3 / gap), 100)
        exact, reach = self._static(q), np.exp(-2 * q * gap)
        missed = np.sqrt(np.mean(np.abs((exact - self.of_images(q)) * reach) ** 2, axis=1))
        return missed / np.maximum(np.abs(exact).max(axis=1), 1)

    def passed(self, k: Numbers) -> Reals:
        """Return the share of the light in the half-space that would cross a cover slip of it."""
        e = self.bottom
        loss = np.sqrt(e.real + 1j * e.imag.clip(0)).imag
        shares: Reals = np.exp(-2 * k.real * loss * COVER_SLIP)
        return shares

    def _static(self, q: Reals) -> Complexes:
        return self.reflections(np.zeros(len(self.omega)), q)[1]

    def _normals(self, k: Numbers, q: Numbers) -> list[Complexes]:
        """Return k_z in the medium, and then in each layer."""
        indices = [np.ones(len(k)), *_index(self.epsilons).T]
        return [_normal((k * index)[:, None], q) for index in indices]

    def _polarisations(
        self, normals: list[Complexes], q: Numbers
    ) -> list[tuple[Complexes, Complexes]]:
        """Return the reflection and transmission of p waves, and then of s waves."""
        layers = [x / e[:, None] for x, e in zip(normals[1:], self.epsilons.T, strict=True)]
        skins = [self._skin(n, q) for n in range(len(layers))]
        return [
            self._through(layers, skins, normals),
            self._through(normals[1:], [None] * len(layers), normals),
        ]

    def _skin(self, layer: int, q: Numbers) -> _Skin | None:
        """Return what a metal's surface adds. A face against another metal stays local.

        As in a particle, each pattern of the layer's charge has ε(n) at its own n.
        """
        above, metal, below = (None, *self.surfaces, None)[layer : layer + 3]
        if metal is None:
            return None
        e, physics, around = self.epsilons[:, layer], self.stack.physics, self.stack.around
        flat = np.zeros(1) if physics.hydrodynamic else None

        def added(n: Numbers) -> Complexes:
            own = metal.at_surface(around.medium * e, self.omega, n, flat, physics.surface_damping)
            return 1j * q**2 / n * (around.medium * own - 1 / e[:, None])

        if layer == len(around.thicknesses):
            one = added(q)
        elif above is None and below is None:
            slope = np.tanh(q * around.thicknesses[layer] / 2)
            even, odd = added(q * slope) / 2, added(q / slope) / 2
            return even + odd, even + odd, even - odd
        else:
            one = added(q / np.tanh(q * around.thicknesses[layer]))
        return one * (above is None), one * (below is None), 0 * one

    def _through(
        self, layers: list[Complexes], skins: list[_Skin | None], normals: list[Complexes]
    ) -> tuple[Complexes, Complexes]:
        """Return the stack's reflection and transmission, from each layer's k_z or k_z/ε.

        The `load` is that quantity for all that lies under a face, found from the bottom up.
        """
        load = layers[-1] if skins[-1] is None else layers[-1] + skins[-1][0]
        passed = np.ones_like(load)
        for film, thickness in reversed(list(enumerate(self.stack.around.thicknesses))):
            own, phase = layers[film], np.exp(1j * normals[film + 1] * thickness)
            if (skin := skins[film]) is None:
                face = (own - load) / (own + load)
                echo = face * phase**2
                load, share = own * (1 - echo) / (1 + echo), phase * (1 + face) / (1 + echo)
            else:
                alone, across = (own * x / (1 - phase**2) for x in (1 + phase**2, 2 * phase))
                share = (across + skin[2]) / (alone + skin[1] + load)
                load = alone + skin[0] - share * (across + skin[2])
            passed = passed * share
        reflected = (normals[0] - load) / (normals[0] + load)
        return reflected, passed * (1 + reflected)


def stack_of(around: Surroundings, materials: Dielectric, physics: Physics, size: float) -> Stack:
    metals = (kind != MEDIUM and materials.parts[kind].is_conductor for kind in around.layers)
    return Stack(around, physics, tuple(x and physics.has_surface for x in metals), size)


def contrasts_for_growth(stack: Stack, materials: Dielectric, omega: Reals) -> Contrasts:
    """Return the contrasts at these frequencies, with the weights of any films' images."""
    at = stack.around.contrasts(materials, omega)
    return at if stack.is_plain else replace(at, images=stack.at(materials, omega, at).images())


def _index(e: Numbers) -> Complexes:
    """Return √e, with the cut away from metals, whichever small sign their loss has."""
    return np.sqrt(-1j * e) * np.exp(0.25j * np.pi)


def _normal(k: Numbers, q: Numbers) -> Complexes:
    """Return √(k² − q²), with its cut going up from k, so the path may pass below a complex k."""
    return 1j * np.sqrt(1j * (q - k)) * np.exp(-0.25j * np.pi) * np.sqrt(q + k + 0j)
