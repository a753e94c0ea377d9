"""Plane waves of unit intensity that enter a stack from above or from its half-space.

Such a wave drives a current by what that current sends back along it. So the power that enters an
objective is a sum over the waves that the objective could send:

    k³ ∫ n² dΩ/4π Σ_{p, s} |drive|²,     with n the index on the objective's side, over the medium's

In each layer a wave has the legs of `passages.py`. Beyond the critical angle they are evanescent.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.plasmon.passages import Leg, legs
from qpcm_chem.plasmon.stack import Reflector
from qpcm_chem.plasmon.surroundings import ABOVE
from qpcm_chem.plasmon.waves.currents import Currents
from qpcm_chem.plasmon.waves.free_space import Light, across
from qpcm_chem.surface.quadrature import unit_gauss
from qpcm_chem.surface.scene import Plane

_NO_SUBSTRATE = Plane(np.array([0, 0, 1.0]), 0.0)
_NODES, _MOST_PANELS, _TOLERANCE = 20, 64, 3e-4
_FAR_NODES, _FAR_TURNS = 10, 7


@dataclass(frozen=True)
class Aperture:
    """An objective on the substrate's normal, or with no substrate on the z axis."""

    numerical_aperture: float
    is_below: bool


@dataclass(frozen=True, eq=False)
class Beam:
    """Rays at some frequencies, each with a p wave and an s wave."""

    below: Reflector
    k: Reals
    is_rising: bool  # from the half-space
    sines: Reals  # (frequencies, rays): the wavenumber along the plane, over k
    along: Reals  # (rays, 3): its direction

    def fields(self, layer: int, points: Reals) -> Complexes:
        """Return the fields at points in one layer: (frequencies, p or s, rays, points, 3)."""
        each = (
            np.exp(1j * waves @ (points - origin).T)[:, None, ..., None] * fields[..., None, :]
            for waves, fields, origin in self._legs(layer)
        )
        return np.sum(list(each), axis=0)

    def drives(self, n: int, currents: Sequence[Currents]) -> Complexes:
        """Return what the waves of one frequency drive these currents' columns by, all together."""
        total = np.zeros((2, len(self.along), len(currents[0])), dtype=complex)
        for own in currents:
            assert own.values is not None
            for waves, fields, origin in self._legs(own.layer):
                wave, felt = waves[n], fields[n]
                if own.are_curls:  # whose sum is zero, so a common phase is taken out
                    centre = own.points.mean(axis=0)
                    phases = np.hstack([x.plane_waves(wave) for x in own.grids])
                    phases -= np.exp(1j * wave @ centre)[:, None]
                    phases *= np.exp(-1j * wave @ origin)[:, None]
                    felt = 1j * np.cross(wave, felt) / self.k[n] ** 2
                else:
                    phases = np.exp(1j * wave @ (own.points - origin).T)
                total += np.einsum("prx,rxc->prc", felt, np.tensordot(phases, own.values, 1))
        return total

    @cached_property
    def _known(self) -> dict[int, list[tuple[Complexes, Complexes, Reals]]]:
        return {}

    def _legs(self, layer: int) -> list[tuple[Complexes, Complexes, Reals]]:
        """Return each leg's wavevectors, its p and s fields, and a point where its phase is 0."""
        if layer not in self._known:
            plane, k = _plane(self.below), self.k[:, None, None]
            q, sideways = k[..., 0] * (self.sines - 1e-15j), np.cross(plane.normal, self.along)
            k_z, self._known[layer] = self.below.normal(layer, self.k, q)[..., None], []
            for leg, p, s in self._amplitudes(layer, q):
                waves = q[..., None] * self.along + leg.sign * k_z * plane.normal
                fields = [p[..., None] * np.cross(sideways, waves) / k, s[..., None] * sideways]
                origin = (plane.level + leg.face) * plane.normal
                self._known[layer].append((waves, np.stack(fields, axis=1), origin))
        return self._known[layer]

    def _amplitudes(self, layer: int, q: Complexes) -> Iterator[tuple[Leg, Complexes, Complexes]]:
        below, own, one = self.below, legs(self.below.stack, layer), np.ones(q.shape, complex)
        sides, last = below.sides(layer, self.k, q), below.epsilons.shape[1] - 1
        if self.is_rising:
            index, k_z = below.index(last).real[:, None], below.normal(last, self.k, q)
            entering = k_z * index**-1.5, k_z * index**-0.5
            # In the half-space itself, the incident wave is measured from the top face.
            for leg in [*own, own[0]._replace(sign=1)] if layer == last else own:
                p, s = (x.sent * x.sinking * (1 if leg.sign > 0 else x.up * x.phase) for x in sides)
                yield leg, entering[0] * p, entering[1] * s
        elif layer == ABOVE:
            yield own[0]._replace(sign=-1), one, one
            yield own[0], one * sides[0].down, one * sides[1].down
        else:
            k_z = below.normal(ABOVE, self.k, q)
            for leg in own:
                p, s = (
                    x.sent * x.rising * (x.down * x.phase if leg.sign > 0 else 1) for x in sides
                )
                yield leg, k_z * p, k_z * s


def is_rising(light: Light | None, plane: Plane | None) -> bool:
    """Tell whether the light comes from inside the substrate."""
    return light is not None and plane is not None and bool(light.direction @ plane.normal > 0)


def rising_beam(light: Light, below: Reflector, k: Reals) -> tuple[Beam, Reals]:
    """Return light from the half-space as one ray, and its polarisations as [p or s, wave]."""
    normal = _plane(below).normal
    along = light.direction - (light.direction @ normal) * normal
    sine = float(np.linalg.norm(along))
    along = along / sine if sine > 1e-9 else across(normal)[0]
    sideways = np.cross(normal, along)
    mixing = np.array([np.cross(sideways, light.direction), sideways]) @ light.polarizations.T
    return Beam(below, k, True, sine * np.sqrt(below.bottom.real)[:, None], along[None]), mixing


def rising_fields(light: Light, below: Reflector, k: Reals, layer: int, points: Reals) -> Complexes:
    """Return the field of light from the half-space, shape (frequencies, points, waves, 3)."""
    beam, mixing = rising_beam(light, below, k)
    return np.einsum("fpsx,pw->fswx", beam.fields(layer, points)[:, :, 0], mixing)


def collected_beam(
    aperture: Aperture, below: Reflector, k: Reals, layer: int, site: Reals, points: Reals
) -> tuple[Beam, Reals]:
    """Return an objective's rays, and the weights that make a power of their squared drives.

    The rays resolve a dipole at a `site` in this layer, and currents that reach over the `points`.
    """
    frame = _plane(below).frame

    def beam(panels: int, count: int) -> tuple[Beam, Reals]:
        return _cone(aperture, below, k, count, *_rule(aperture, below, panels))

    def powers(panels: int) -> Reals:
        rays, weights = beam(panels, 1)
        return np.einsum("fprsx,fr->fp", np.abs(rays.fields(layer, site[None])) ** 2, weights)

    spans, top = np.ptp(points @ frame.T, axis=0), k.max() * _sine(aperture, below).max()
    panels = 1 + int(top * spans.max() / _NODES)
    known = powers(panels)
    while not np.allclose(known, known := powers(2 * panels), rtol=_TOLERANCE, atol=0):
        if (panels := 2 * panels) >= _MOST_PANELS:
            warn(
                "leaky_wave",
                "The films have a leaky wave that is too sharp, so the collected light may be off.",
            )
            break
    rays, weights = beam(panels, 6 + int(1.3 * top * np.hypot(*spans[:2])))
    return rays, weights * below.passed(k)[:, None] if aperture.is_below else weights


def far_rays(
    aperture: Aperture | None, below: Reflector, k: Reals, site: Reals
) -> Iterator[tuple[Beam, Complexes]]:
    """Yield the same few rays at every frequency: into an objective, or else to both sides.

    Their factors make amplitudes of their drives, whose squares add up to about the power. Each
    amplitude's phase is that of light from the `site`, so that it varies slowly.
    """
    plane = _plane(below)
    for side in [aperture] if aperture else [Aperture(np.inf, x) for x in (False, True)]:
        rule = _rule(side, below, 1, _FAR_NODES, always_split=True)
        beam, weights = _cone(side, below, k, _FAR_TURNS, *rule)
        if side.is_below:
            weights = weights * below.passed(k)[:, None]
        rise = np.sqrt(np.maximum(1 - beam.sines**2, 0)) * (1 if side.is_below else -1)
        paths = beam.sines * (beam.along @ site) + rise * plane.heights(site)
        yield beam, np.sqrt(weights) * np.exp(-1j * k[:, None] * paths)


def _cone(
    aperture: Aperture, below: Reflector, k: Reals, count: int, sines: Reals, weights: Reals
) -> tuple[Beam, Reals]:
    """Return `count` rays around the axis for each of a rule's angles, and their weights."""
    turns = np.tile(2 * np.pi * np.arange(count) / count, sines.shape[1])
    along = np.column_stack([np.cos(turns), np.sin(turns)]) @ _plane(below).frame[:2]
    weights = np.repeat(weights, count, axis=1) * (k**3 / (2 * count))[:, None]
    return Beam(below, k, aperture.is_below, np.repeat(sines, count, axis=1), along), weights


def _plane(below: Reflector) -> Plane:
    return below.stack.around.plane or _NO_SUBSTRATE


def _sine(aperture: Aperture, below: Reflector) -> Reals:
    """Return the largest q/k that an objective takes."""
    most = aperture.numerical_aperture / np.sqrt(below.stack.around.medium)
    return np.minimum(most, _indices(aperture, below)[0])


def _indices(aperture: Aperture, below: Reflector) -> tuple[Reals, Reals]:
    """Return the index on the objective's side and that on the other, over the medium's."""
    half_space = np.sqrt(np.where(below.bottom.real > 0, below.bottom.real, 1))
    medium = np.ones(len(half_space))
    return (half_space, medium) if aperture.is_below else (medium, half_space)


def _rule(
    aperture: Aperture,
    below: Reflector,
    panels: int,
    order: int = _NODES,
    *,
    always_split: bool = False,
) -> tuple[Reals, Reals]:
    """Return q/k and n² sin θ dθ. Nodes crowd at the critical angle, which is a branch point."""
    (own, other), (nodes, weights) = _indices(aperture, below), unit_gauss(order)
    steps = np.pi / 2 * (np.arange(panels)[:, None] + nodes).ravel() / panels
    places, slopes = np.sin(steps) ** 2, np.pi / 2 * np.sin(2 * steps) * np.tile(weights, panels)
    widest = np.arcsin(_sine(aperture, below) / own)
    critical = np.minimum(np.arcsin(np.minimum(other / own, 1)), widest)
    ends = [(0 * critical, critical)]
    if always_split or (widest > critical).any():
        ends.append((critical, widest))
    angles = np.hstack([a[:, None] + np.outer(b - a, places) for a, b in ends])
    widths = np.hstack([np.outer(b - a, slopes / panels) for a, b in ends])
    sines = own[:, None] * np.minimum(np.sin(angles), 1 - 1e-12)
    return sines, own[:, None] * sines * widths
