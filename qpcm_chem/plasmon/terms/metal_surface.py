"""A metal's surface: its electrons' pressure, and their damping at the wall.

With the surface charges σ of one metal's patterns, N = 4π ∮ σ σ′ has eigenvalues n that are the
wavenumbers of the charge along the surface. In N's eigenvectors the metal is a local one whose
permittivity depends on n, as `material/free_electrons.py` gives it. So

    Z += U (1/Δ(n) − 1/Δ) Uᵀ

Where two metals meet, electrons pass freely, so that surface has no part in N.
"""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import NM
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.terms.term import Frequencies, Setting, Term
from qpcm_chem.plasmon.waves.moments import complex_product
from qpcm_chem.surface.curvature import mean_curvatures
from qpcm_chem.surface.scene import MEDIUM

_SMALLEST_NM = 4.9  # across, under which the hydrodynamic form is over 5 % from exact multipoles


class _Charges(NamedTuple):
    """One metal's patterns, turned so that each has one wavenumber."""

    rows: Integers
    vectors: Reals
    wavenumbers: Reals
    curvatures: Reals  # the mean curvature under each, which is positive on a convex metal


class MetalSurface(Term):
    label = "hydrodynamic or surface_damping"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        parts = enumerate(setting.structure.materials.parts)
        self._metals = {
            kind: _charges(setting, kind)
            for kind, x in parts
            if x.free_electrons and kind in setting.patterns.kinds
        }

    @classmethod
    def applies(cls, structure: Structure, physics: Physics) -> bool:
        return physics.has_surface

    @classmethod
    def check(cls, structure: Structure, physics: Physics) -> None:
        key = "hydrodynamic" if physics.hydrodynamic else "surface_damping"
        parts, boundary = structure.materials.parts, structure.boundary
        layers = list(structure.surroundings.layers)
        used = [parts[kind] for kind in sorted({*boundary.insides, *layers} - {MEDIUM})]
        # A metal that another one covers, as an adhesion layer or a core, may stay local.
        faces = [*zip(boundary.insides, boundary.outsides, strict=True)]
        faces += [*(x[::-1] for x in faces), *zip(layers, [MEDIUM, *layers], strict=False)]
        exposed = {x for x, beyond in faces if beyond == MEDIUM or not parts[beyond].is_conductor}
        bare = [parts[kind] for kind in sorted(exposed - {MEDIUM})]
        if unknown := [x.name for x in bare if x.is_conductor and not x.free_electrons]:
            raise InputError(
                f"{key} needs the free electrons of {unknown[0]}, which are built in for Ag, Au, "
                "Cu and Al only. Give the material free_electrons, or use `with_free_electrons`."
            )
        if not any(x.free_electrons for x in used):
            raise InputError(
                f"{key} acts on a metal's free electrons, and this structure has no metal."
            )
        sizes = [np.cbrt(6 / np.pi * body.volume) / NM for body in structure.mesh.separate()]
        if physics.hydrodynamic and min(sizes, default=np.inf) < _SMALLEST_NM:
            warn(
                "small_body",
                "A body is only {size_nm:.2g} nm across. Under 5 nm, the hydrodynamic term is "
                "over 5 % from exact multipoles, and spill-out, which it omits, matters as much.",
                size_nm=min(sizes),
            )

    def matrix(self, at: Frequencies) -> Numbers:
        count = len(self.setting.patterns)
        total = np.zeros((len(at.omega), count, count), dtype=complex)
        for kind, own in self._metals.items():
            if (change := self._change(at, kind)) is not None:
                scaled = (own.vectors * change[:, None]).reshape(-1, len(own.rows))
                block = complex_product(scaled, own.vectors.T).reshape(-1, *own.vectors.shape)
                total[:, own.rows[:, None], own.rows] = block
        return total

    def _change(self, at: Frequencies, kind: int) -> Complexes | None:
        """Return 1/Δ(n) − 1/Δ for each n, or None if a local metal has taken this one's place."""
        material, own, physics = at.materials.parts[kind], self._metals[kind], self.setting.physics
        if material.free_electrons is None:
            return None
        medium, inverse = self.setting.structure.medium, at.contrasts.inverse[:, kind]
        epsilon, curvatures = (
            medium * (1 + 1 / inverse),
            own.curvatures if physics.hydrodynamic else None,
        )
        ratio = medium * material.at_surface(
            epsilon, at.omega, own.wavenumbers, curvatures, physics.surface_damping
        )
        return ratio / (1 - ratio) - inverse[:, None]


def _charges(setting: Setting, kind: int) -> _Charges:
    structure, patterns = setting.structure, setting.patterns
    space, boundary = structure.space, structure.boundary
    conducts = np.array([x.is_conductor for x in structure.materials.parts] + [False])
    sides = (boundary.insides == kind) * 1 - (boundary.outsides == kind)
    beyond = np.where(sides > 0, boundary.outsides, boundary.insides)
    signs = (space.bodies @ (sides * ~conducts[beyond]))[:, None]
    rows = np.flatnonzero((patterns.kinds == kind) & (patterns.degrees == 0))
    charges = patterns.charges[:, rows] * np.abs(signs)
    wavenumbers, vectors = np.linalg.eigh(4 * np.pi * charges.T @ (space.mass @ charges))
    curvature = mean_curvatures(space.mesh)
    curvature = curvature if space.galerkin else curvature[space.mesh.triangles].mean(axis=1)
    squares = (charges @ vectors) ** 2 * space.mass.sum(axis=1)[:, None]
    means = (signs[:, 0] * curvature) @ squares / np.maximum(squares.sum(axis=0), 1e-300)
    return _Charges(rows, vectors, np.maximum(wavenumbers, 0), means)
