"""A structure of several materials, or on a substrate, and how its response is grown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Integers, Potentials, Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.units import EV
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.images import image_energies
from qpcm_chem.bem.interior import Gradients, no_gradients
from qpcm_chem.material.dielectric import Dielectric, Several, several
from qpcm_chem.material.fits import Fit
from qpcm_chem.plasmon.composite.basis import SAMPLES, TOLERANCE, Basis, Growth, sampled_contrasts
from qpcm_chem.plasmon.composite.layers import Layers
from qpcm_chem.plasmon.composite.modes import CompositeModes
from qpcm_chem.plasmon.composite.response import CompositeResponse
from qpcm_chem.plasmon.modes import LISTED
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.surroundings import Contrasts, Surroundings
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import Scene


@dataclass(frozen=True, eq=False)
class Composite:
    """The scene's numbers count `materials`. `layers` has the surfaces that part unlike ones."""

    scene: Scene
    layers: Layers
    materials: tuple[Dielectric, ...]
    medium: float
    find_fits: tuple[Callable[[], Fit | None], ...]
    cautions: tuple[str, ...]

    @property
    def mesh(self) -> Mesh:
        return self.layers.mesh

    @property
    def parents(self) -> Integers:
        return self.layers.parents

    @cached_property
    def space(self) -> Discretisation:
        found = self.layers.operators.space.cautions if len(self.mesh) else []
        for caution in (*self.cautions, *found):
            warn(caution)
        return self.layers.space

    @cached_property
    def metal(self) -> Several:
        return several(self.materials)

    @cached_property
    def fits(self) -> tuple[Fit | None, ...]:
        return tuple(find() for find in self.find_fits)

    @cached_property
    def pole_metal(self) -> Dielectric:
        if not any(self.fits):
            return self.metal
        pairs = zip(self.materials, self.fits, strict=True)
        return several(tuple(given if fit is None else fit.poles for given, fit in pairs))

    @property
    def surroundings(self) -> Surroundings:
        substrate = None if self.layers.plane is None else self.scene.substrate
        return Surroundings(self.medium, self.scene.plane, substrate)

    def probe(
        self, metal: Dielectric, potentials: Potentials | None, nuclei: Reals, mode_set: str
    ) -> "CompositeProbe":
        if mode_set != "all":
            raise InputError(
                f'modes = "{mode_set}" picks modes of one metal alone in a medium. With further '
                'materials or a substrate, use modes = "all".'
            )
        return CompositeProbe(self, metal, potentials, nuclei)

    def lowest(self, count: int) -> CompositeResponse:
        """To light alone, with the lowest eigenmodes, dark ones included."""
        probe = CompositeProbe(self, self.metal, None, np.empty((0, 3)))
        return probe.grown(np.linspace(*self.metal.optical_range_ev, SAMPLES) * EV, dark=count)


@dataclass(frozen=True, eq=False)
class CompositeProbe:
    """A composite with sources beside it."""

    structure: Composite
    metal: Dielectric
    potentials: Potentials | None
    nuclei: Reals
    known_images: Reals | None = (
        None  # the sources' energies with their images, if not one molecule's
    )

    @cached_property
    def integrals(self) -> Reals:
        """Of x, y, z and the potentials."""
        space = self.structure.space
        light = space.coordinates if len(space.mesh) else np.empty((0, LIGHT))
        return np.hstack([light, self._integrated(lambda points: points)])

    @cached_property
    def mirrored(self) -> Reals:
        """Of their images. The uniform fields are those above the substrate, and have none."""
        plane, light = self.structure.layers.plane, np.zeros((len(self.integrals), LIGHT))
        if plane is None:
            return np.zeros_like(self.integrals)
        return np.hstack([light, self._integrated(plane.mirrored)])

    @cached_property
    def own_images(self) -> Reals:
        energies, plane = np.zeros((self.integrals.shape[1],) * 2), self.structure.layers.plane
        if plane is not None and self.known_images is not None:
            energies[LIGHT:, LIGHT:] = self.known_images
        elif plane is not None and self.potentials is not None:
            energies[LIGHT:, LIGHT:] = image_energies(self.potentials, self.nuclei, plane)
        return energies

    @property
    def factors(self) -> Reals:
        """What the medium does to each source."""
        root = np.sqrt(self.structure.medium)
        return np.where(np.arange(self.integrals.shape[1]) < LIGHT, root, 1 / root)

    def response(self, omega: Reals, *, with_lowest: bool) -> CompositeResponse:
        """Converged at these frequencies. `with_lowest` resolves its main modes, for tables."""
        return self.grown(omega, main=LISTED * with_lowest)

    def static_response(self) -> CompositeResponse:
        return self.grown(None)

    def serves(self, response: Any, omega: Reals) -> bool:
        basis, at = response.basis, self.contrasts(omega)
        with serial_blas():
            return (
                not basis.lacks or basis.errors(basis.wanted(at, scales)[0]).max() < 5 * TOLERANCE
            )

    def contrasts(self, omega: Reals | None) -> Contrasts:
        around = self.structure.surroundings
        if omega is None:
            return around.static_contrasts(self.metal)
        return sampled_contrasts(around, self.metal, omega)

    def grown(self, omega: Reals | None, *, main: int = 0, dark: int = 0) -> CompositeResponse:
        """`main` of the modes that the sources drive most are resolved, or the `dark` lowest."""
        integrals, mirrored = (x * self.factors for x in (self.integrals, self.mirrored))
        if not len(integrals):
            none, sources = np.empty((0, 0)), np.empty((0, integrals.shape[1]))
            basis = Basis(np.empty(0, int), no_gradients(0), none, none, sources, sources, {})
            return self._on(basis)
        layers = self.structure.layers
        growth = Growth(layers, integrals, mirrored)
        with serial_blas():
            growth.converge(self.contrasts(omega), scales)
            if dark:
                growth.add(_random_gradients(layers, 12 + dark // 4), least=1e-8)
            for _ in range(40 if dark else 6 * bool(main)):
                wanted = self._on(growth.basis).modes.wanted(main, dark)
                if not growth.extend(dict.fromkeys(layers.interiors, wanted), least=1e-6):
                    break
            return self._on(growth.basis)

    def _on(self, basis: Basis) -> CompositeResponse:
        images = self.own_images / self.structure.medium
        modes = CompositeModes(self.structure, self.metal, basis, images)
        return CompositeResponse(modes, np.eye(len(images)))

    def _integrated(self, moved: Callable[[Reals], Reals]) -> Reals:
        space, potentials = self.structure.space, self.potentials
        if potentials is None:
            return np.empty((space.size, 0))
        if not len(space.mesh):
            return np.empty((0, potentials(self.nuclei[:1] + 100).shape[1]))
        return space.integrate(lambda points: potentials(moved(points)))


def _random_gradients(layers: Layers, count: int) -> dict[int, Gradients]:
    """Smooth ones of unit size in each material, which reach the dark modes."""
    space, found = layers.space, {}
    smooth = np.random.default_rng(0).standard_normal((space.size, count))
    for _ in range(3):
        smooth = layers.operators.single @ space.neutral(space.project(smooth))
    for kind, interior in layers.interiors.items():
        gradients = interior.with_potentials(smooth)
        found[kind] = gradients.mixed(np.diag(gradients.overlaps(gradients).diagonal() ** -0.5))
    return found


def scales(largest: Reals) -> Reals:
    """The three fields count as one, so that turning the structure changes nothing."""
    return np.append(np.full(LIGHT, largest[:LIGHT].mean()), largest[LIGHT:])
