"""A structure's response with retardation: one small matrix over its patterns.

    Z(ω) = 1/Δ + Qᵀ(1 − f_s S′)Q − T − T_R,     Δ = ε/ε_b − 1,     a = Z⁻¹ b

A distribution drives the patterns by b = −Qᵀv, its exact static part, plus the retarded field at
its dipole. Fields are in units of the medium, so a distribution carries 1/√ε_b. In place of uniform
fields, which are no waves, P has the three electric-dipole waves about the structure's centre.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals, Scalars
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.fields import surface_field
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.build import AnyStructure
from qpcm_chem.plasmon.patterns import Patterns
from qpcm_chem.plasmon.radiation import FieldsAtPoint
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.substrate.mirror import Mirror
from qpcm_chem.plasmon.substrate.sky import local_fields
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.plasmon.waves import Light, standing_wave, wavenumber

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Emitters:
    """Charge distributions whose dipoles radiate from one site, unless they have `sites`."""

    integrals: Reals  # (basis functions, distributions): their potentials
    dipoles: Reals
    site: Reals
    mirrored: Reals | None = None  # the integrals of their images in a substrate
    own_images: Reals | None = None  # and their energies with those
    sites: Reals | None = None
    site_dipoles: Reals | None = None  # (sites, 3, distributions)


@dataclass(frozen=True, eq=False)
class Terms:
    """The first axis is the frequency."""

    k: Numbers
    at: Contrasts
    matrix: Complexes  # Z
    sources: Complexes  # b
    direct: Complexes  # the part of P that goes through no pattern
    radiation: Reals  # Im (T + T_R), with a further row for each distribution

    def response(self, solved: Complexes) -> Complexes:
        """P, from Z⁻¹ b."""
        return self.sources.swapaxes(1, 2) @ solved + self.direct


@dataclass(frozen=True, eq=False)
class RetardedResponse:
    structure: AnyStructure
    metal: Dielectric
    patterns: Patterns
    emitters: Emitters
    mirror: Mirror | None

    def __call__(self, omega: Numbers) -> Complexes:
        """P, as in `Response`."""

        def block(w: Numbers) -> Complexes:
            terms = self.terms(w)
            return terms.response(np.linalg.solve(terms.matrix, terms.sources))

        return np.concatenate(self.in_blocks(block, omega))

    def terms(self, omega: Numbers) -> Terms:
        k, at, dipoles = self.wavenumber(omega), self.contrasts(omega), self.dipoles
        between, mixed = self._between(k, at), self._mixed(k, at)
        direct = np.zeros((len(k), *(LIGHT + len(dipoles),) * 2), dtype=complex)
        direct[:, LIGHT:, LIGHT:] = self._reflected(k, at)
        own = direct[:, LIGHT:, LIGHT:].imag + self.damping(omega).real
        radiation = np.block([[between.imag, mixed.imag], [mixed.imag.swapaxes(1, 2), own]])
        direct[:, LIGHT:, LIGHT:] += at.mirror[:, None, None] * self._own_images
        direct[:, LIGHT:, :LIGHT] = self.emitters.dipoles - self._in_dipole_waves(k)
        direct[:, :LIGHT, LIGHT:] = direct[:, LIGHT:, :LIGHT].swapaxes(1, 2)
        return Terms(
            k, at, self._with_statics(between, at), self._sources(k, at, mixed), direct, radiation
        )

    def matrix(self, omega: Numbers, scale: float = 1) -> Complexes:
        """Z, for the structure shrunk to `scale` of its size."""
        at = self.contrasts(omega)
        return self._with_statics(self._between(scale * self.wavenumber(omega), at), at)

    def sources(self, omega: Numbers) -> Complexes:
        """b, shape (frequencies, patterns, sources), with the signs that P has."""
        k, at = self.wavenumber(omega), self.contrasts(omega)
        return self._sources(k, at, self._mixed(k, at))

    def damping(self, omega: Numbers) -> Numbers:
        """Im Σ of the distributions' own radiation, which P leaves out."""
        return 2 / 3 * self.wavenumber(omega)[:, None, None] ** 3 * (self.dipoles @ self.dipoles.T)

    def by_pattern(self, distribution: int, omega: float) -> Complexes:
        """Each pattern's part of one distribution's Σ."""
        source = self.sources(np.array([omega]))[0, :, LIGHT + distribution]
        return source * np.linalg.solve(self.matrix(np.array([omega]))[0], source)

    def static_field(self, amplitudes: Complexes, points: Reals) -> Complexes:
        """That of the patterns' charges."""
        if not len(amplitudes):
            return np.zeros(points.shape, dtype=complex)
        return surface_field(self.structure.space, self.patterns.charges @ amplitudes, points)

    def wavenumber(self, omega: Scalars) -> Scalars:
        return wavenumber(omega, self.structure.medium)

    def contrasts(self, omega: Numbers) -> Contrasts:
        return self.structure.surroundings.contrasts(self.metal, omega)

    def in_blocks(self, work: Callable[[Scalars], Found], omega: Scalars) -> list[Found]:
        if self.mirror is not None:
            self.prepare(self.wavenumber(omega), self.contrasts(omega).substrate)
        size = min(4e5 / (1 + len(self.patterns.kinds) + len(self.dipoles)) ** 2, 50)
        return list(in_threads(lambda at: work(cast(Scalars, omega[at])), blocks(len(omega), size)))

    def prepare(self, k: Numbers, e: Complexes) -> None:
        """Over a substrate, before threads start."""
        assert self.mirror is not None
        self.mirror.prepare(k, e)

    def lit(self, light: Light, k: Reals, e: Complexes) -> Complexes:
        """What each wave drives each distribution by, shape (wavenumbers, distributions, waves)."""
        site = self.emitters.site
        fields: Numbers
        if self.mirror is None:
            fields = np.exp(1j * k * (site @ light.direction))[:, None, None] * light.polarizations
        else:
            fields = local_fields(self.mirror.plane, light, k, e, site)
        return (self.dipoles @ fields.swapaxes(1, 2)).astype(complex)

    def from_above(self, k: Reals, e: Complexes) -> Complexes:
        """A few waves that stand for all those over a substrate."""
        assert self.mirror is not None
        return self.mirror.sky.mean_waves(k, e, self.emitters.site, self.dipoles)

    @property
    def sizes(self) -> Reals:
        """Of the distributions' dipoles."""
        return np.linalg.norm(self.dipoles, axis=1)

    @property
    def dipoles(self) -> Reals:
        return self.emitters.dipoles / np.sqrt(self.structure.medium)

    @cached_property
    def images(self) -> Reals | None:
        """The energies of the patterns and distributions with their mirror images."""
        if self.patterns.image is None or self.mirror is None:
            return None
        return np.block(
            [[self.patterns.image, self._mirrored], [self._mirrored.T, self._own_images]]
        )

    @property
    def _centre(self) -> Reals:
        return self.structure.mesh.centre if len(self.structure.mesh) else self.emitters.site

    @cached_property
    def _static(self) -> Reals:
        return self.patterns.charges.T @ self.emitters.integrals / np.sqrt(self.structure.medium)

    @cached_property
    def _mirrored(self) -> Reals:
        if self.emitters.mirrored is None:
            return np.zeros_like(self._static)
        return self.patterns.charges.T @ self.emitters.mirrored / np.sqrt(self.structure.medium)

    @property
    def _own_images(self) -> Reals:
        if self.emitters.own_images is None:
            return np.zeros((len(self.dipoles),) * 2)
        return self.emitters.own_images / self.structure.medium

    @cached_property
    def _at_centre(self) -> FieldsAtPoint:
        return self.patterns.radiation.fields_at(self._centre, smooth_only=True)

    @cached_property
    def _at_site(self) -> FieldsAtPoint:
        return self.patterns.radiation.fields_at(self.emitters.site, smooth_only=False)

    def _between(self, k: Numbers, at: Contrasts) -> Complexes:
        matrix, count = self.patterns.radiation.matrix(k), len(self.patterns.kinds)
        if self.mirror is not None and self.mirror.patterns is not None and k.any():
            matrix += self.mirror.patterns(k, at.substrate)[:, :count, :count]
        return matrix

    def _mixed(self, k: Numbers, at: Contrasts) -> Complexes:
        if not len(self.dipoles):
            return np.empty((len(k), len(self.patterns.kinds), 0), dtype=complex)
        fields = self._at_site(k)
        if self.mirror is not None and self.mirror.mixed is not None:
            fields += self.mirror.mixed(k, at.substrate)[:, : fields.shape[1]]
        return fields @ self.dipoles.T

    def _reflected(self, k: Numbers, at: Contrasts) -> Complexes | float:
        if self.mirror is None or self.mirror.own is None:
            return 0
        return self.dipoles @ self.mirror.own(k, at.substrate) @ self.dipoles.T

    def _in_dipole_waves(self, k: Numbers) -> Numbers:
        return self.emitters.dipoles @ standing_wave(k, self.emitters.site - self._centre)

    def _sources(self, k: Numbers, at: Contrasts, mixed: Complexes) -> Complexes:
        centre = self._at_centre(k)
        odd = centre.imag if np.isrealobj(k) else (centre - self._at_centre(-k)) / 2j
        light = odd * (1.5 * np.sqrt(self.structure.medium) / k**3)[:, None, None]
        static = self._static - at.mirror[:, None, None] * self._mirrored
        return np.concatenate([light, static - mixed], axis=2)

    def _with_statics(self, radiative: Complexes, at: Contrasts) -> Complexes:
        """Z, in the place of T + T_R."""
        matrix = np.subtract(self.patterns.depolarisation, radiative, out=radiative)
        if self.patterns.image is not None and at.mirror.any():
            matrix -= at.mirror[:, None, None] * self.patterns.image
        diagonal = np.arange(matrix.shape[1])
        matrix[:, diagonal, diagonal] += at.inverse[:, self.patterns.kinds]
        return matrix
