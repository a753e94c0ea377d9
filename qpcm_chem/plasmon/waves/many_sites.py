"""The waves of distributions whose dipoles are spread over many sites, as a coat's are.

What the waves add between two dipoles is a series in k, as it is between patterns:

    G − G(0) = Σ_{n≥2} (ik)ⁿ/n! Rⁿ⁻³ (n − 1) [(n − 3) R̂R̂ − (n − 1)]
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import factorial, spherical_jn

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.base.units import NM
from qpcm_chem.plasmon.stack import Reflector
from qpcm_chem.plasmon.waves.free_space import Light
from qpcm_chem.plasmon.waves.mirror import Mirror, cutoff_among, require_near
from qpcm_chem.plasmon.waves.moments import LONGEST_PHASE, Radiation, complex_product, series_length
from qpcm_chem.plasmon.waves.sky import Sky, driven_patterns, sky
from qpcm_chem.plasmon.waves.sommerfeld import Currents, SommerfeldSum

_MENDED_PAIRS = 1e8  # of sites and triangles; past it, the grids' own sums serve


@dataclass(frozen=True, eq=False)
class SiteDipoles:
    sites: Reals
    dipoles: Reals  # (sites, 3, distributions)

    def plane_waves(self, k: Reals, light: Light) -> Complexes:
        """Return what each wave drives, shape (wavenumbers, distributions, polarisations)."""
        phases = np.exp(1j * k[:, None] * (self.sites @ light.direction))
        return complex_product(phases, self.dipoles.swapaxes(1, 2) @ light.polarizations.T)


@dataclass(frozen=True, eq=False)
class _Reflected:
    mixed: SommerfeldSum | None
    own: SommerfeldSum
    sky: Sky
    moments: Reals  # (orders from 0, down or up, rays, s or p, distributions)


class ManySites:
    """The `Radiators` of spread dipoles, as sums over the sites that serve every frequency.

    They hold for wavenumbers up to `top`, and for a substrate like `below`.
    """

    def __init__(
        self,
        source: SiteDipoles,
        radiation: Radiation,
        mirror: Mirror | None,
        top: float,
        below: Reflector,
    ) -> None:
        points = np.vstack([radiation.nodes, source.sites])
        length = float(np.linalg.norm(np.ptp(points, axis=0)))
        if top * length > 1.4 * LONGEST_PHASE:
            raise InputError(
                f"Retardation holds over about three wavelengths, and these molecules and the "
                f"structure span {length / NM:.0f} nm. Bring them closer, or lower the energies."
            )
        orders = range(2, 2 + series_length(top * length))
        self._source, self._length, self._plane = source, length, mirror.plane if mirror else None
        self._reflected = _reflected(source, mirror, orders, length, top, below) if mirror else None
        self._mixed = _with_patterns(source, radiation, orders, length)
        self._own = _among(source, orders, length)
        self._standing: tuple[Reals, Reals, Reals] | None = None
        self.sizes = np.linalg.norm(source.dipoles, axis=(0, 1))

    def with_patterns(self, k: Numbers) -> Complexes:
        return self._series(k, self._mixed, 2)

    def among(self, k: Numbers) -> Complexes:
        return self._series(k, self._own, 2)

    def reflected_with_patterns(self, k: Numbers, below: Reflector) -> Complexes | None:
        sums = self._reflected
        return None if sums is None or sums.mixed is None else sums.mixed(k, below)

    def reflected_among(self, k: Numbers, below: Reflector) -> Complexes | None:
        return None if self._reflected is None else self._reflected.own(k, below)

    def prepare(self, k: Numbers, below: Reflector) -> None:
        if (sums := self._reflected) is not None:
            for reflection in filter(None, (sums.mixed, sums.own)):
                reflection.prepare(k, below)

    def in_dipole_waves(self, k: Numbers, centre: Reals) -> Numbers:
        if self._standing is None:
            self._standing = _standing(self._source, centre)
        distances, isotropic, directed = self._standing
        j0, j2 = (spherical_jn(order, k[:, None] * distances) for order in (0, 2))
        return complex_product(j0, isotropic) + complex_product(j2, directed)

    def in_light(self, light: Light, k: Reals, below: Reflector) -> Complexes:
        return driven_patterns(self._plane, self._source, light, k, below)

    def from_above(self, k: Reals, below: Reflector) -> Complexes:
        assert self._reflected is not None
        above, sizes = self._reflected.sky, np.maximum(self.sizes, 1e-6 * self.sizes.max() + 1e-300)
        felt = above.with_reflections(k, below, self._series(k, self._reflected.moments, 0))
        return above.main_waves(k, below, felt / sizes, np.diag(sizes))

    def _series(self, k: Numbers, moments: Reals, first: int) -> Complexes:
        orders = first + np.arange(len(moments))
        terms = (1j * self._length * k[:, None]) ** orders / factorial(orders)
        return complex_product(terms, moments)


def _standing(source: SiteDipoles, centre: Reals) -> tuple[Reals, Reals, Reals]:
    """Return the sites' distances from the centre, and the factors of j₀ and j₂ in each."""
    offsets, dipoles = source.sites - centre, np.ascontiguousarray(source.dipoles.swapaxes(1, 2))
    distances = np.linalg.norm(offsets, axis=1)
    along = offsets / np.maximum(distances, 1e-30)[:, None]
    return distances, dipoles, 1.5 * (dipoles @ along[..., None]) * along[:, None] - dipoles / 2


def _with_patterns(
    source: SiteDipoles, radiation: Radiation, orders: range, length: float
) -> Reals:
    """Return Σ (n − 1) Rⁿ⁻² t·(d × R̂), over the nodes and sites."""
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
    source: SiteDipoles, mirror: Mirror, orders: range, length: float, top: float, below: Reflector
) -> _Reflected:
    plane, radiation, sites = mirror.plane, mirror.radiation, source.sites
    require_near(
        plane, np.vstack([radiation.nodes, sites]), sites[plane.heights(sites).argmax()], top
    )
    dipoles, mixed = Currents(sites, source.dipoles), None
    if radiation.grids:
        curls = Currents(radiation.nodes, radiation.curls, radiation.grids)
        mixed = SommerfeldSum(below.stack, curls, dipoles, top, mirror.cutoff)
    own = SommerfeldSum(below.stack, dipoles, dipoles, top, cutoff_among(plane, sites))
    above = sky(plane, radiation, sites, top, below)
    along = above.rays.directions @ (sites - above.centre).T / length
    moments = [
        above.rays.fields @ np.tensordot(along**order, source.dipoles, 1)
        for order in range(orders.stop)
    ]
    return _Reflected(mixed, own, above, np.array(moments))
