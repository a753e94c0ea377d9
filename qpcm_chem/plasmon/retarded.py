"""A structure's response with retardation: one small matrix over its patterns.

    Z(ω) = 1/Δ + QᵀQ − T(k),     Δ = ε/ε_b − 1,     a = Z⁻¹ b

A distribution drives the patterns by b = −Qᵀv, its exact static part, plus the retarded field at
its dipole. Fields are in units of the medium, so a distribution carries 1/√ε_b. In place of uniform
fields, which are no waves, P has the three electric-dipole waves about the structure's centre.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
from scipy.linalg.lapack import dpstrf

from qpcm_chem.base.arrays import Complexes, Numbers, Reals, Scalars
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.fields import surface_field
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.plasmon.patterns import Patterns
from qpcm_chem.plasmon.radiation import FieldsAtPoint
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.waves import Light, standing_wave, wavenumber

Found = TypeVar("Found")

_FAINTEST_WAVE = 1e-8  # in power, of those that the mean over all directions is split into


@dataclass(frozen=True, eq=False)
class Emitters:
    """Charge distributions whose dipoles radiate from one site."""

    integrals: Reals  # (basis functions, distributions): their potentials
    dipoles: Reals
    site: Reals


@dataclass(frozen=True, eq=False)
class Exchange:
    """Where power goes. The sources are incoherent waves, and then the distributions.

    The first axis is the frequency. A power times 4πk is a cross-section.
    """

    response: Complexes  # P
    incident: Numbers  # (distributions, waves): each wave's field on each distribution
    drive: Complexes  # the same, with the structure's field
    forward: Complexes  # (waves, sources): what the structure sends into each wave
    absorbed: Complexes  # (sources, sources): a Hermitian form in the sources' amplitudes
    scattered: Complexes  # likewise


@dataclass(frozen=True, eq=False)
class RetardedResponse:
    structure: Structure
    metal: Dielectric
    patterns: Patterns
    emitters: Emitters

    def __call__(self, omega: Numbers) -> Complexes:
        """P, as in `Response`."""

        def block(w: Numbers) -> Complexes:
            sources = self.sources(w)
            return self._response(w, sources, np.linalg.solve(self.matrix(w), sources))

        return np.concatenate(self.in_blocks(block, omega))

    def matrix(self, omega: Numbers, scale: float = 1) -> Complexes:
        """Z, for the structure shrunk to `scale` of its size."""
        matrix = self.patterns.radiation.matrix(scale * self.wavenumber(omega))
        return self._with_statics(matrix, omega)

    def sources(self, omega: Numbers) -> Complexes:
        """b, shape (frequencies, patterns, sources), with the signs that P has."""
        k = self.wavenumber(omega)
        centre = self._at_centre(k)
        odd = centre.imag if np.isrealobj(k) else (centre - self._at_centre(-k)) / 2j
        light = odd * (1.5 * np.sqrt(self.structure.medium) / k**3)[:, None, None]
        if not len(self.dipoles):
            return light.astype(complex)
        return np.concatenate([light, self._static - self._at_site(k) @ self.dipoles.T], axis=2)

    def damping(self, omega: Numbers) -> Numbers:
        """Im Σ of the distributions' own radiation, which P leaves out."""
        return 2 / 3 * self.wavenumber(omega)[:, None, None] ** 3 * (self.dipoles @ self.dipoles.T)

    def exchange(self, omega: Reals, light: Light | None) -> Exchange:
        radiative = self.patterns.radiation.matrix(self.wavenumber(omega))
        sources, count = self.sources(omega), len(self._static)
        emitted = -sources[..., LIGHT:]
        form = self._radiation_form(omega, radiative, emitted)
        waves = self._waves(omega, form, light)
        solved = np.linalg.solve(
            self._with_statics(radiative, omega), np.concatenate([sources, waves[:, :count]], 2)
        )
        of_sources, of_waves = np.split(solved, [sources.shape[2]], axis=2)
        amplitudes = np.concatenate([of_waves, -of_sources[..., LIGHT:]], axis=2)
        own = np.eye(amplitudes.shape[2])[waves.shape[2] :]
        everything = np.concatenate([amplitudes, np.tile(own, (len(omega), 1, 1))], axis=1)
        return Exchange(
            self._response(omega, sources, of_sources),
            waves[:, count:],
            waves[:, count:] + emitted.swapaxes(1, 2) @ of_waves,
            _adjoint(waves[:, :count]) @ amplitudes,
            -self.inverse_contrast(omega).imag[:, None, None] * (_adjoint(amplitudes) @ amplitudes),
            _adjoint(everything) @ (form @ everything.view(float)).view(complex),
        )

    def areas(self, omega: Reals, light: Light | None) -> Reals:
        """Absorption, scattering and extinction of the structure alone."""

        def block(w: Reals) -> Reals:
            k = self.wavenumber(w)
            radiative = self.patterns.radiation.matrix(k)
            if light is None:
                waves: Numbers = _mean_waves(radiative.imag, k)
            else:
                waves = self.patterns.radiation.plane_waves(k, light) * light.weight
            solved = np.linalg.solve(self._with_statics(radiative, w), waves)
            work = (waves.conj() * solved).sum(axis=(1, 2)).imag
            absorbed = -self.inverse_contrast(w).imag * (np.abs(solved) ** 2).sum(axis=(1, 2))
            return 4 * np.pi * k[:, None] * np.column_stack([absorbed, work - absorbed, work])

        return np.concatenate(self.in_blocks(block, omega))

    def by_pattern(self, distribution: int, omega: float) -> Complexes:
        """Each pattern's part of one distribution's Σ."""
        source = self.sources(np.array([omega]))[0, :, LIGHT + distribution]
        return source * np.linalg.solve(self.matrix(np.array([omega]))[0], source)

    def losses(self, omega: float, amplitudes: Complexes, own: Numbers) -> tuple[float, float]:
        """The powers that these amplitudes of patterns and distributions radiate and absorb."""
        at, both = np.array([omega]), np.append(amplitudes, own)
        radiative = self.patterns.radiation.matrix(self.wavenumber(at))
        form = self._radiation_form(at, radiative, -self.sources(at)[..., LIGHT:])[0]
        absorbed = -self.inverse_contrast(at)[0].imag * np.vdot(amplitudes, amplitudes)
        return float(np.vdot(both, form @ both).real), float(absorbed.real)

    def field(self, omega: float, light: Light, own: Complexes, points: Reals) -> Complexes:
        """The structure's field in one wave, with these amplitudes of the distributions."""
        at, radiation = np.array([omega]), self.patterns.radiation
        k = self.wavenumber(at)
        driven = radiation.plane_waves(k, light)[0, :, 0] - self.sources(at)[0, :, LIGHT:] @ own
        amplitudes = np.linalg.solve(self.matrix(at)[0], driven)
        static = surface_field(self.structure.space, self.patterns.charges @ amplitudes, points)
        return static + radiation.field_of(k[0], amplitudes, points)

    def wavenumber(self, omega: Scalars) -> Scalars:
        return wavenumber(omega, self.structure.medium)

    def in_blocks(self, work: Callable[[Scalars], Found], omega: Scalars) -> list[Found]:
        size = min(2e5 / (len(self._static) + len(self.dipoles)) ** 2, 100)
        return list(in_threads(lambda at: work(cast(Scalars, omega[at])), blocks(len(omega), size)))

    @property
    def dipoles(self) -> Reals:
        return self.emitters.dipoles / np.sqrt(self.structure.medium)

    @cached_property
    def _static(self) -> Reals:
        return self.patterns.charges.T @ self.emitters.integrals / np.sqrt(self.structure.medium)

    @cached_property
    def _at_centre(self) -> FieldsAtPoint:
        return self.patterns.radiation.fields_at(self.structure.mesh.centre, smooth_only=True)

    @cached_property
    def _at_site(self) -> FieldsAtPoint:
        return self.patterns.radiation.fields_at(self.emitters.site, smooth_only=False)

    def inverse_contrast(self, omega: Numbers) -> Complexes:
        f = contrast(self.metal.f(omega), self.structure.medium)
        return (1 - f) / (2 * np.where(f == 0, 1e-100, f))

    def _with_statics(self, radiative: Complexes, omega: Numbers) -> Complexes:
        """Z, in the place of T."""
        matrix = np.subtract(self.patterns.depolarisation, radiative, out=radiative)
        diagonal = np.arange(matrix.shape[1])
        matrix[:, diagonal, diagonal] += self.inverse_contrast(omega)[:, None]
        return matrix

    def _response(self, omega: Numbers, sources: Complexes, solved: Complexes) -> Complexes:
        response = sources.swapaxes(1, 2) @ solved
        offset = self.emitters.site - self.structure.mesh.centre
        faded = self.emitters.dipoles @ (np.eye(3) - standing_wave(self.wavenumber(omega), offset))
        response[:, LIGHT:, :LIGHT] += faded
        response[:, :LIGHT, LIGHT:] += faded.swapaxes(1, 2)
        return response

    def _radiation_form(self, omega: Reals, radiative: Complexes, emitted: Complexes) -> Reals:
        """Im T, with a row for each distribution."""
        cross = emitted.imag
        return np.block([[radiative.imag, cross], [cross.swapaxes(1, 2), self.damping(omega)]])

    def _waves(self, omega: Reals, form: Reals, light: Light | None) -> Numbers:
        """What each wave drives the patterns and then the distributions by."""
        k = self.wavenumber(omega)
        if light is None:
            # A molecule's dipole is far smaller than a pattern's, and matters as much.
            sizes = np.linalg.norm(self.dipoles, axis=1)
            scales = np.append(
                np.full(len(self._static), np.sqrt(self.structure.mesh.volume / (4 * np.pi))),
                np.where(sizes > 1e-6 * sizes.max(initial=0), sizes, sizes.max(initial=0) or 1),
            )[:, None]
            return scales * _mean_waves(form / (scales * scales.T), k)
        phases = np.exp(1j * k * (self.emitters.site @ light.direction))[:, None, None]
        on_emitters = phases * (self.dipoles @ light.polarizations.T)
        on_patterns = self.patterns.radiation.plane_waves(k, light)
        return np.concatenate([on_patterns, on_emitters], axis=1) * light.weight


def _mean_waves(form: Reals, k: Reals) -> Reals:
    """A few waves b whose Σ b bᵀ is the mean over all directions and polarisations, Im T / 2k³."""
    waves, most = np.zeros(form.shape), 1
    for own, matrix in zip(waves, form / (2 * k[:, None, None] ** 3), strict=True):
        factor, order, rank, _ = dpstrf(matrix, tol=_FAINTEST_WAVE * matrix.max(), lower=True)
        own[order - 1, :rank], most = np.tril(factor[:, :rank]), max(most, rank)
    return waves[..., :most]


def _adjoint(matrices: Numbers) -> Numbers:
    return matrices.conj().swapaxes(1, 2)
