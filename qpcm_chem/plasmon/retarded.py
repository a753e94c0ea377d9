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
from qpcm_chem.plasmon.substrate.sky import driven_patterns, local_fields
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.plasmon.waves import Light, main_waves, standing_wave, wavenumber

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Emitters:
    """Charge distributions whose dipoles radiate from one site."""

    integrals: Reals  # (basis functions, distributions): their potentials
    dipoles: Reals
    site: Reals
    mirrored: Reals | None = None  # the integrals of their images in a substrate
    own_images: Reals | None = None  # and their energies with those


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
    scattered: Complexes  # likewise; over a substrate, what goes back up
    emitted: Complexes  # that, and what goes into a clear substrate
    radiated: Complexes  # all that leaves as waves, be they absorbed below


@dataclass(frozen=True, eq=False)
class _Waves:
    """At some frequencies: what retardation adds, with a row for each pattern and distribution."""

    k: Numbers
    at: Contrasts
    patterns: Complexes  # T + T_R
    mixed: Complexes  # (patterns, distributions)
    own: Complexes  # T_R between the distributions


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
            waves = self._waves(w)
            sources = self._sources(waves)
            return self._response(waves, sources, np.linalg.solve(self._matrix(waves), sources))

        return np.concatenate(self.in_blocks(block, omega))

    def matrix(self, omega: Numbers, scale: float = 1) -> Complexes:
        """Z, for the structure shrunk to `scale` of its size."""
        at = self.contrasts(omega)
        return self._with_statics(self._between(scale * self.wavenumber(omega), at), at)

    def sources(self, omega: Numbers) -> Complexes:
        """b, shape (frequencies, patterns, sources), with the signs that P has."""
        k, at = self.wavenumber(omega), self.contrasts(omega)
        none = np.empty(0, dtype=complex)
        return self._sources(_Waves(k, at, none, self._mixed(k, at), none))

    def damping(self, omega: Numbers) -> Numbers:
        """Im Σ of the distributions' own radiation, which P leaves out."""
        return 2 / 3 * self.wavenumber(omega)[:, None, None] ** 3 * (self.dipoles @ self.dipoles.T)

    def exchange(self, omega: Reals, light: Light | None) -> Exchange:
        waves, count = self._waves(omega), len(self.patterns.kinds)
        sources, form = self._sources(waves), self._radiation_form(waves)
        above = self._from_above(waves)
        drives = self._drives(waves, form, above, light)
        both = np.concatenate([sources, drives[:, :count]], 2)
        solved = np.linalg.solve(self._matrix(waves), both)
        of_sources, of_waves = np.split(solved, [sources.shape[2]], axis=2)
        amplitudes = np.concatenate([of_waves, -of_sources[..., LIGHT:]], axis=2)
        own = np.eye(amplitudes.shape[2])[drives.shape[2] :]
        everything = np.concatenate([amplitudes, np.tile(own, (len(omega), 1, 1))], axis=1)
        return Exchange(
            self._response(waves, sources, of_sources),
            drives[:, count:],
            drives[:, count:] - sources[..., LIGHT:].swapaxes(1, 2) @ of_waves,
            _adjoint(drives[:, :count]) @ amplitudes,
            *self._powers(waves, form, above, everything),
        )

    def areas(self, omega: Reals, light: Light | None) -> Reals:
        """Absorption, scattering and extinction of the structure alone."""

        def block(w: Reals) -> Reals:
            waves, count = self._waves(w), len(self.patterns.kinds)
            form, above = self._radiation_form(waves), self._from_above(waves)
            drives = self._drives(waves, form, above, light)
            solved = np.zeros(drives.shape, dtype=complex)
            solved[:, :count] = np.linalg.solve(self._matrix(waves), drives[:, :count])
            powers = np.trace(self._powers(waves, form, above, solved)[:2], axis1=2, axis2=3).real
            work = (drives.conj() * solved).sum(axis=(1, 2)).imag
            return 4 * np.pi * self.wavenumber(w)[:, None] * np.column_stack([*powers, work])

        return np.concatenate(self.in_blocks(block, omega))

    def by_pattern(self, distribution: int, omega: float) -> Complexes:
        """Each pattern's part of one distribution's Σ."""
        source = self.sources(np.array([omega]))[0, :, LIGHT + distribution]
        return source * np.linalg.solve(self.matrix(np.array([omega]))[0], source)

    def losses(self, omega: float, amplitudes: Complexes, own: Numbers) -> tuple[float, float]:
        """The powers that these amplitudes of patterns and distributions emit and lose."""
        waves, both = self._waves(np.array([omega])), np.append(amplitudes, own).astype(complex)
        form, above = self._radiation_form(waves), self._from_above(waves)
        powers = self._powers(waves, form, above, both[None, :, None])
        absorbed, _, emitted, radiated = (float(power.real.sum()) for power in powers)
        if self.patterns.image is not None and self.mirror is not None:
            images = np.block(
                [[self.patterns.image, self._mirrored], [self._mirrored.T, self._own_images]]
            )
            absorbed += float(waves.at.mirror[0].imag * np.vdot(both, images @ both).real)
        return emitted, absorbed + radiated - emitted

    def amplitudes(self, omega: float, light: Light, own: Complexes) -> Complexes:
        """Of the patterns in one wave, with these amplitudes of the distributions."""
        waves = self._waves(np.array([omega]))
        driven = self._in_light(waves, light)[0, : len(self.patterns.kinds), 0]
        driven = driven - self._sources(waves)[0, :, LIGHT:] @ own
        return np.linalg.solve(self._matrix(waves)[0], driven)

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
            self.mirror.prepare(self.wavenumber(omega), self.contrasts(omega).substrate)
        size = min(4e5 / (1 + len(self.patterns.kinds) + len(self.dipoles)) ** 2, 50)
        return list(in_threads(lambda at: work(cast(Scalars, omega[at])), blocks(len(omega), size)))

    @property
    def dipoles(self) -> Reals:
        return self.emitters.dipoles / np.sqrt(self.structure.medium)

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

    def _waves(self, omega: Numbers) -> _Waves:
        k, at = self.wavenumber(omega), self.contrasts(omega)
        own = np.zeros((len(k), 3, 3), dtype=complex)
        if self.mirror is not None and self.mirror.own is not None:
            own = self.mirror.own(k, at.substrate)
        own = np.einsum("ma,fab,nb->fmn", self.dipoles, own, self.dipoles, optimize=True)
        return _Waves(k, at, self._between(k, at), self._mixed(k, at), own)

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

    def _sources(self, waves: _Waves) -> Complexes:
        k, centre = waves.k, self._at_centre(waves.k)
        odd = centre.imag if np.isrealobj(k) else (centre - self._at_centre(-k)) / 2j
        light = odd * (1.5 * np.sqrt(self.structure.medium) / k**3)[:, None, None]
        static = self._static - waves.at.mirror[:, None, None] * self._mirrored
        return np.concatenate([light, static - waves.mixed], axis=2)

    def _matrix(self, waves: _Waves) -> Complexes:
        """Z, in the place of `waves.patterns`."""
        return self._with_statics(waves.patterns, waves.at)

    def _with_statics(self, radiative: Complexes, at: Contrasts) -> Complexes:
        matrix = np.subtract(self.patterns.depolarisation, radiative, out=radiative)
        if self.patterns.image is not None and at.mirror.any():
            matrix -= at.mirror[:, None, None] * self.patterns.image
        diagonal = np.arange(matrix.shape[1])
        matrix[:, diagonal, diagonal] += at.inverse[:, self.patterns.kinds]
        return matrix

    def _response(self, waves: _Waves, sources: Complexes, solved: Complexes) -> Complexes:
        response = sources.swapaxes(1, 2) @ solved
        offset = self.emitters.site - self._centre
        faded = self.emitters.dipoles @ (np.eye(3) - standing_wave(waves.k, offset))
        response[:, LIGHT:, :LIGHT] += faded
        response[:, :LIGHT, LIGHT:] += faded.swapaxes(1, 2)
        response[:, LIGHT:, LIGHT:] += waves.own + waves.at.mirror[:, None, None] * self._own_images
        return response

    def _radiation_form(self, waves: _Waves) -> Reals:
        """Im T, with a row for each distribution."""
        cross, free = waves.mixed.imag, 2 / 3 * waves.k.real[:, None, None] ** 3
        own = waves.own.imag + free * (self.dipoles @ self.dipoles.T)
        return np.block([[waves.patterns.imag, cross], [cross.swapaxes(1, 2), own]])

    def _from_above(self, waves: _Waves) -> Complexes | None:
        """A few waves that stand for all those over a substrate."""
        if self.mirror is None:
            return None
        found = self.mirror.sky.mean_waves(
            waves.k.real, waves.at.substrate, self.emitters.site, self.dipoles
        )
        return np.delete(
            found, slice(len(self.patterns.kinds), len(self.mirror.sky.bright)), axis=1
        )

    def _drives(
        self, waves: _Waves, form: Reals, above: Complexes | None, light: Light | None
    ) -> Numbers:
        """What each wave drives the patterns and then the distributions by."""
        if light is not None:
            return self._in_light(waves, light) * light.weight
        if above is not None:
            return above
        # A molecule's dipole is far smaller than a pattern's, and matters as much.
        sizes = np.linalg.norm(self.dipoles, axis=1)
        scales = np.append(
            np.full(len(self.patterns.kinds), np.sqrt(self.structure.mesh.volume / (4 * np.pi))),
            np.where(sizes > 1e-6 * sizes.max(initial=0), sizes, sizes.max(initial=0) or 1),
        )[:, None]
        return scales * main_waves(
            form / (2 * waves.k.real[:, None, None] ** 3 * scales * scales.T)
        )

    def _in_light(self, waves: _Waves, light: Light) -> Complexes:
        k, e, site = waves.k.real, waves.at.substrate, self.emitters.site
        if self.mirror is None:
            on_patterns = self.patterns.radiation.plane_waves(k, light)
            fields = np.exp(1j * k * (site @ light.direction))[:, None, None] * light.polarizations
        else:
            on_patterns = driven_patterns(self.mirror.plane, self.patterns.radiation, light, k, e)
            fields = local_fields(self.mirror.plane, light, k, e, site)
        return np.concatenate([on_patterns, self.dipoles @ fields.swapaxes(1, 2)], axis=1)

    def _powers(
        self, waves: _Waves, form: Reals, above: Complexes | None, amplitudes: Complexes
    ) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """The last four of `Exchange`, between columns of all rows' amplitudes."""
        on_patterns = amplitudes[:, : len(self.patterns.kinds)]
        losses = -waves.at.inverse.imag[:, self.patterns.kinds, None]
        absorbed = _adjoint(on_patterns) @ (losses * on_patterns)
        radiated = _adjoint(amplitudes) @ (form @ amplitudes.view(float)).view(complex)
        if above is None:
            return absorbed, radiated, radiated, radiated
        outgoing = above.swapaxes(1, 2) @ amplitudes
        upward = waves.k.real[:, None, None] ** 3 * (_adjoint(outgoing) @ outgoing)
        return absorbed, upward, np.where(waves.at.clear[:, None, None], radiated, upward), radiated


def _adjoint(matrices: Numbers) -> Numbers:
    return matrices.conj().swapaxes(1, 2)
