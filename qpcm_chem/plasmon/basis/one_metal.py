"""The basis of one metal alone in the medium: its geometric modes, each as one pattern."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals
from qpcm_chem.base.linear import main_directions, single_product
from qpcm_chem.base.notices import Notice
from qpcm_chem.bem.cautions import centroid_rule_fault, mesh_cautions
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.interior import Interior
from qpcm_chem.plasmon.basis.geometric_modes import Eigenproblem, Modes, enlarged
from qpcm_chem.plasmon.basis.image_kernels import ImageKernels
from qpcm_chem.plasmon.basis.interface import Request, Residual, detunings
from qpcm_chem.plasmon.basis.krylov import Space
from qpcm_chem.plasmon.basis.one_metal_waves import wave_patterns
from qpcm_chem.plasmon.basis.patterns import Effort, Patterns
from qpcm_chem.plasmon.kernel import classical_kernel
from qpcm_chem.plasmon.sources import LIGHT, uniform_fields
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import MEDIUM


@dataclass(frozen=True, eq=False)
class OneMetal:
    """A `Boundary` whose modes depend on its shape alone, so every metal may share them."""

    eigenproblem: Eigenproblem

    @property
    def mesh(self) -> Mesh:
        return self.eigenproblem.mesh

    @property
    def space(self) -> Discretisation:
        return self.eigenproblem.space

    @property
    def parents(self) -> Integers:
        return np.full(self.mesh.bodies, -1)

    @property
    def insides(self) -> Integers:
        return np.zeros(self.mesh.bodies, dtype=int)

    @property
    def outsides(self) -> Integers:
        return np.full(self.mesh.bodies, MEDIUM)

    @property
    def interiors(self) -> dict[int, Interior]:
        return {}

    def cautions(self) -> list[Notice]:
        return self.eigenproblem.cautions

    def preview(self) -> tuple[list[Notice], bool]:
        fault = centroid_rule_fault(self.mesh)
        return mesh_cautions(self.mesh, fault), self.mesh.midpoints is not None or fault is not None

    def basis(self, request: Request) -> "ModeBasis":
        problem, sources = self.eigenproblem, request.sources
        integrals = np.hstack([uniform_fields(self.space, request.medium), sources.integrals])
        if request.lowest:
            modes = problem.lowest(request.lowest)
        elif request.mode_set == "all":
            f = request.at.f[:, 0]
            modes = problem.reduced(
                f, integrals, sources.potentials, with_lowest=request.for_tables
            )
        else:
            modes = problem.dipolar() if request.mode_set == "dipolar" else problem.longitudinal()
        return ModeBasis(problem, modes, integrals, is_fixed=request.mode_set != "all")


@dataclass(frozen=True, eq=False)
class ModeBasis:
    """A `Basis` of geometric modes, between which the Coulomb matrix is diagonal."""

    eigenproblem: Eigenproblem
    modes: Modes
    integrals: Reals  # of the sources that the modes were grown for
    is_fixed: bool  # the user chose the modes, so they never grow

    @cached_property
    def patterns(self) -> Patterns:
        levels, zeros = (1 + self.modes.ell) / 2, np.zeros(len(self.modes.ell), dtype=int)
        return Patterns(self.modes.densities * np.sqrt(levels), np.diag(levels), zeros, zeros)

    def serves(self, at: Contrasts) -> bool:
        return self.eigenproblem.converged(self.modes, at.f[:, 0], self.integrals)

    def resolved(self, shapes: Numbers, mirrors: Complexes, *, geometric: bool) -> Flags:
        return self.modes.eigenmode

    def for_waves(self, at: Contrasts, top: float, effort: Effort) -> Patterns:
        return wave_patterns(self.eigenproblem, self.modes, at.f[:, 0], top, effort)

    def growing(self, length: float, kernels: ImageKernels) -> "GrowingModes":
        return GrowingModes(self, length)


class GrowingModes:
    """The `Growing` basis of one metal. It lacks what the normal fields have outside its span."""

    needs_slopes = True

    def __init__(self, bare: ModeBasis, length: float) -> None:
        self._bare, self._length = bare, length
        self._space = Space(bare.eigenproblem.operators, bare.modes.span)
        self._slopes = np.empty((len(bare.modes.densities), 0))
        self._update()

    @property
    def densities(self) -> Reals:
        return self._space.basis

    @property
    def kinds(self) -> Integers:
        return np.zeros(len(self.mixing), dtype=int)

    @property
    def images(self) -> Reals:
        return np.zeros((1, *self.coulomb.shape))

    def in_light(self, at: Contrasts) -> Complexes:
        modes = self._bare.modes
        dipoles = modes.densities.T @ self._bare.integrals[:, :LIGHT]
        return classical_kernel(at.f[:, 0], modes.ell)[..., None] * dipoles

    def add_sources(self, integrals: list[Reals], slopes: Reals | None) -> None:
        assert slopes is not None
        self._slopes = np.hstack([self._slopes, self._bare.eigenproblem.space.project(slopes)])

    def residual(self, at: Contrasts, sources: Complexes, amplitudes: Complexes) -> Residual:
        if self._bare.is_fixed:
            return np.zeros(len(at.mirror)), lambda least: None
        space, mass = self._space, self._bare.eigenproblem.space.mass
        sizes = np.sqrt(mass.sum(axis=1))[:, None]
        fields = (sizes * space.outside(np.hstack([self._slopes, space.field]))).astype(np.float32)
        weights = np.sqrt(self._length / (4 * np.pi * detunings(at)[:, 0]))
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

    def finished(self, own_images: Reals) -> tuple[ModeBasis, Reals]:
        bare = self._bare
        grown = bare if bare.is_fixed else replace(bare, modes=enlarged(bare.modes, self._space))
        return grown, own_images

    def _update(self) -> None:
        matrix = (self._space.matrix + self._space.matrix.T) / (4 * np.pi)
        is_fixed, modes = self._bare.is_fixed, self._bare.modes
        ell, rotation = np.linalg.eigh(np.diag(modes.ell) if is_fixed else matrix)
        levels = np.clip((1 + ell) / 2, 1e-9, 1)
        self.mixing, self.coulomb = rotation * np.sqrt(levels), np.diag(levels)
