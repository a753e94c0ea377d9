"""Retardation for distributions whose dipoles are spread over many sites.

What the waves add between two dipoles is a series in k, as it is between patterns:

    G − G(0) = Σ_{n≥2} (ik)ⁿ/n! Rⁿ⁻³ (n − 1) [(n − 3) R̂R̂ − (n − 1)]
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import factorial, spherical_jn

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.base.units import NM
from qpcm_chem.plasmon.radiation import LONGEST_PHASE, Radiation, complex_product, series_length
from qpcm_chem.plasmon.retarded import RetardedResponse
from qpcm_chem.plasmon.substrate.mirror import Mirror, require_near
from qpcm_chem.plasmon.substrate.reflection import Currents, Reflection
from qpcm_chem.plasmon.substrate.sky import Sky, driven_patterns, sky
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.plasmon.waves import Light

_MENDED_PAIRS = 1e8  # of sites and triangles; past it, the grids' own sums serve


@dataclass(frozen=True, eq=False)
class SiteDipoles:
    sites: Reals
    dipoles: Reals  # (sites, 3, distributions)

    def plane_waves(self, k: Reals, light: Light) -> Complexes:
        """Shape (wavenumbers, distributions, polarisations), as for patterns."""
        phases = np.exp(1j * k[:, None] * (self.sites @ light.direction))
        return complex_product(phases, self.dipoles.swapaxes(1, 2) @ light.polarizations.T)


@dataclass(frozen=True, eq=False)
class _Reflected:
    mixed: Reflection | None
    own: Reflection
    sky: Sky
    moments: Reals  # (orders from 0, down or up, rays, s or p, distributions)


@dataclass(frozen=True, eq=False)
class Spread:
    """The sums over sites that serve every frequency. Moments run from the order 2."""

    source: SiteDipoles
    length: float
    mixed: Reals  # (orders, patterns, distributions)
    own: Reals
    reflected: _Reflected | None

    def series(self, k: Numbers, moments: Reals) -> Complexes:
        orders = np.arange(2, len(moments) + 2)
        terms = (1j * self.length * k[:, None]) ** orders / factorial(orders)
        return complex_product(terms, moments)


@dataclass(frozen=True, eq=False)
class SpreadResponse(RetardedResponse):
    spread: Spread

    def damping(self, omega: Numbers) -> Numbers:
        """Complex: i times it is all that the waves add between the distributions."""
        return -1j * self.spread.series(self.wavenumber(omega), self.spread.own)

    @cached_property
    def sizes(self) -> Reals:
        return np.linalg.norm(self.spread.source.dipoles, axis=(0, 1))

    def lit(self, light: Light, k: Reals, e: Complexes) -> Complexes:
        if self.mirror is None:
            return self.spread.source.plane_waves(k, light)
        return driven_patterns(self.mirror.plane, self.spread.source, light, k, e)

    def from_above(self, k: Reals, e: Complexes) -> Complexes:
        below, sizes = (
            self.spread.reflected,
            np.maximum(self.sizes, 1e-6 * self.sizes.max() + 1e-300),
        )
        assert below is not None
        orders, above = np.arange(len(below.moments)), below.sky
        terms = (1j * self.spread.length * k[:, None]) ** orders / factorial(orders)
        felt = above.with_reflections(k, e, complex_product(terms, below.moments))
        return above.main_waves(k, e, felt / sizes, np.diag(sizes))

    def prepare(self, k: Numbers, e: Complexes) -> None:
        super().prepare(k, e)
        if (below := self.spread.reflected) is not None:
            for reflection in filter(None, (below.mixed, below.own)):
                reflection.prepare(k, e)

    def _mixed(self, k: Numbers, at: Contrasts) -> Complexes:
        mixed, below = self.spread.series(k, self.spread.mixed), self.spread.reflected
        if below is not None and below.mixed is not None:
            mixed += below.mixed(k, at.substrate)
        return mixed[:, : len(self.patterns.kinds)]

    def _reflected(self, k: Numbers, at: Contrasts) -> Complexes | float:
        return 0 if (below := self.spread.reflected) is None else below.own(k, at.substrate)

    def _in_dipole_waves(self, k: Numbers) -> Numbers:
        distances, isotropic, directed = self._standing
        j0, j2 = (spherical_jn(order, k[:, None] * distances) for order in (0, 2))
        return complex_product(j0, isotropic) + complex_product(j2, directed)

    @cached_property
    def _standing(self) -> tuple[Reals, Reals, Reals]:
        source = self.spread.source
        offsets, dipoles = source.sites - self._centre, source.dipoles.swapaxes(1, 2)
        distances = np.linalg.norm(offsets, axis=1)
        along = offsets / np.maximum(distances, 1e-30)[:, None]
        dipoles = np.ascontiguousarray(dipoles * np.sqrt(self.structure.medium))
        return distances, dipoles, 1.5 * (dipoles @ along[..., None]) * along[:, None] - dipoles / 2


def spread(
    source: SiteDipoles, radiation: Radiation, mirror: Mirror | None, top: float, e: Complexes
) -> Spread:
    """For wavenumbers up to `top`, and such ε_s / ε_b. The dipoles carry the medium's factor."""
    points = np.vstack([radiation.nodes, source.sites])
    length = float(np.linalg.norm(np.ptp(points, axis=0)))
    if top * length > 1.4 * LONGEST_PHASE:
        raise InputError(
            f"Retardation holds over about three wavelengths, and these molecules and the "
            f"structure span {length / NM:.0f} nm. Bring them closer, or lower the energies."
        )
    orders = range(2, 2 + series_length(top * length))
    below = None if mirror is None else _reflected(source, mirror, orders, length, top, e)
    mixed, own = _with_patterns(source, radiation, orders, length), _among(source, orders, length)
    return Spread(source, length, mixed, own, below)


def _with_patterns(
    source: SiteDipoles, radiation: Radiation, orders: range, length: float
) -> Reals:
    """Σ (n − 1) Rⁿ⁻² t·(d × R̂), over the nodes and sites."""
    sites, nodes = (x - source.sites.mean(axis=0) for x in (source.sites, radiation.nodes))
    both = np.stack([np.cross(source.dipoles, sites[..., None], axis=1), source.dipoles], axis=1)
    apart = np.maximum(cdist(nodes, sites) / length, 1e-12)

    def moment(order: int) -> Reals:
        turned, plain = np.tensordot(apart ** (order - 3), both, 1).swapaxes(0, 1)
        felt = turned - np.cross(plain, nodes[..., None], axis=1)
        return (order - 1) / length**3 * np.tensordot(radiation.curls, felt, ([0, 1], [0, 1]))

    moments = np.array(list(in_threads(moment, orders)))
    if len(sites) * sum(len(part.body) for part in radiation.parts) < _MENDED_PAIRS:
        for part in radiation.parts:
            missed = np.tensordot(part.missed(source.sites), source.dipoles, ([0, 1], [0, 1]))
            moments[0] += missed[: moments.shape[1]] / length**2
    return moments


def _among(source: SiteDipoles, orders: range, length: float) -> Reals:
    sites, dipoles = source.sites / length, source.dipoles
    by_axis = dipoles.swapaxes(0, 1).reshape(-1, dipoles.shape[2])

    def rows(block: slice) -> Reals:
        offsets = (sites[block, None] - sites).transpose(2, 0, 1)
        apart = np.linalg.norm(offsets, axis=0)
        inverse = np.divide(1, apart, out=np.zeros_like(apart), where=apart > 0)
        # [axis, site] by [axis, site]
        outer = (offsets * inverse)[:, :, None] * (offsets * inverse).swapaxes(0, 1)
        own, found = dipoles[block].swapaxes(0, 1).reshape(-1, dipoles.shape[2]), []
        for order in orders:
            power = inverse if order == 2 else apart ** (order - 3)
            kernel = outer * ((order - 3) * power)[:, None]
            for axis in range(3):
                kernel[axis, :, axis] -= (order - 1) * power
            found.append((order - 1) * own.T @ (kernel.reshape(len(own), -1) @ by_axis))
        return np.array(found)

    moments = np.zeros((len(orders), *(dipoles.shape[2],) * 2))
    for part in in_threads(rows, blocks(len(sites), max(100, 1e5 / len(sites)))):
        moments += part / length**3
    return moments


def _reflected(
    source: SiteDipoles, mirror: Mirror, orders: range, length: float, top: float, e: Complexes
) -> _Reflected:
    plane, radiation, sites = mirror.plane, mirror.radiation, source.sites
    require_near(
        plane, np.vstack([radiation.nodes, sites]), sites[plane.heights(sites).argmax()], top
    )
    dipoles, mixed = Currents(sites, source.dipoles), None
    if radiation.grids:
        curls = Currents(radiation.nodes, radiation.curls, radiation.grids)
        mixed = Reflection(plane, curls, dipoles, top, mirror.cutoff)
    width = np.hypot(*np.ptp(sites @ plane.frame[:2].T, axis=0)) + 1e-9
    own = Reflection(plane, dipoles, dipoles, top, (200 if len(sites) <= 30 else 50) / width)
    above = sky(plane, radiation, sites, top, e)
    along = above.rays.directions @ (sites - above.centre).T / length
    moments = [
        above.rays.fields @ np.tensordot(along**order, source.dipoles, 1)
        for order in range(orders.stop)
    ]
    return _Reflected(mixed, own, above, np.array(moments))
