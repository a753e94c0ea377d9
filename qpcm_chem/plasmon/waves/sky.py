"""Light over a substrate: each wave from above with its reflection.

By reciprocity, the mean over all such waves also gives the power that goes back up.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import factorial

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.plasmon.stack import Reflector
from qpcm_chem.plasmon.surroundings import ABOVE
from qpcm_chem.plasmon.waves.free_space import Light, across, main_waves
from qpcm_chem.plasmon.waves.moments import Radiation, complex_product
from qpcm_chem.surface.quadrature import unit_gauss
from qpcm_chem.surface.scene import Plane

_ELEVATIONS = 20
_FAINT = 1e-8  # radiated power of a pattern, over the brightest one's


@dataclass(frozen=True, eq=False)
class Rays:
    """Waves that come down, each with the fields ŝ and p̂ = ŝ × k̂, and their mirror images."""

    plane: Plane
    directions: Reals  # (down or up, rays, 3)
    fields: Reals  # (down or up, rays, s or p, 3)

    def along(self, k: Reals) -> Complexes:
        """Return the wavenumbers along the plane, shape (wavenumbers, rays)."""
        sines = np.sqrt(np.maximum(1 - (self.directions[1] @ self.plane.normal) ** 2, 0))
        return k[:, None] * (sines - 1e-15j)

    def reflections(self, k: Reals, below: Reflector) -> Complexes:
        """Return the up waves' amplitudes for unit down ones: (wavenumbers, rays, s or p)."""
        cosines = self.directions[1] @ self.plane.normal
        p, s = below.sides(ABOVE, k, self.along(k))
        phases = np.exp(-2j * k[:, None] * cosines * self.plane.level)
        return np.stack([s.down, p.down], axis=2) * phases[..., None]

    def fields_at(self, k: Reals, below: Reflector, point: Reals) -> Complexes:
        """Return the total field at a point, shape (wavenumbers, rays, s or p, 3)."""
        down, up = np.exp(1j * k[:, None] * (self.directions @ point)[:, None])[..., None, None]
        return down * self.fields[0] + up * self.reflections(k, below)[..., None] * self.fields[1]


def rays(plane: Plane, down: Reals) -> Rays:
    sideways = np.cross(plane.normal, down)
    vertical = np.linalg.norm(sideways, axis=1, keepdims=True) < 1e-9
    sideways = np.where(vertical, across(plane.normal)[0], sideways)
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    directions = np.array([down, down - 2 * np.outer(down @ plane.normal, plane.normal)])
    fields = np.stack([np.array([sideways] * 2), np.cross(sideways, directions)], axis=2)
    return Rays(plane, directions, fields)


def incident_fields(
    plane: Plane | None, light: Light, k: Reals, below: Reflector, points: Reals
) -> Complexes:
    """Return each wave's field with any reflection, shape (wavenumbers, points, waves, 3)."""
    if plane is None:
        phases: Complexes = np.exp(1j * k[:, None] * (points @ light.direction))
        return phases[..., None, None] * light.polarizations
    ray = rays(plane, light.direction[None])
    heights = (ray.directions[:, 0] @ points.T)[:, None]
    down, up = np.exp(1j * k[:, None] * heights)[..., None, None]
    total = down * ray.fields[0, 0] + up * ray.reflections(k, below)[..., None] * ray.fields[1, 0]
    return light.polarizations @ ray.fields[0, 0].T @ total


class Driven(Protocol):
    """Currents that a plane wave drives."""

    def plane_waves(self, k: Reals, light: Light) -> Complexes: ...


def driven_patterns(
    plane: Plane | None, currents: Driven, light: Light, k: Reals, below: Reflector
) -> Complexes:
    """Return what each wave and any reflection drive, shape (wavenumbers, currents, waves)."""
    if plane is None:
        return currents.plane_waves(k, light)
    ray = rays(plane, light.direction[None])
    down, up = (
        currents.plane_waves(k, Light(ray.directions[n, 0], ray.fields[n, 0])) for n in (0, 1)
    )
    return (down + up * ray.reflections(k, below)) @ (ray.fields[0, 0] @ light.polarizations.T)


@dataclass(frozen=True, eq=False)
class Sky:
    """All the waves from above. The patterns feel them through a few bright combinations."""

    rays: Rays
    weights: Reals  # amplitudes, whose squares give the mean
    bright: Reals  # (patterns, combinations)
    centre: Reals
    length: float
    moments: Reals  # (orders from 1, down or up, rays, s or p, combinations)

    def mean_waves(self, k: Reals, below: Reflector, site: Reals, dipoles: Reals) -> Complexes:
        """Return a few waves b, on the patterns and then the dipoles, whose Σ b b† is the mean."""
        return self._main_waves(k, below, self.rays.fields_at(k, below, site), dipoles)

    def with_dipoles(self, k: Reals, below: Reflector, felt: Complexes, sizes: Reals) -> Complexes:
        """Return `mean_waves` from what each ray drives dipoles of these sizes by."""
        sizes = np.maximum(sizes, 1e-6 * sizes.max() + 1e-300)
        return self._main_waves(k, below, felt / sizes, np.diag(sizes))

    def _main_waves(
        self, k: Reals, below: Reflector, fields: Complexes, dipoles: Reals
    ) -> Complexes:
        """Return `mean_waves` from each ray's fields of about unit size, which `dipoles` feel."""
        orders = np.arange(1, len(self.moments) + 1)
        terms = -self.length * (1j * self.length * k[:, None]) ** (orders - 1) / factorial(orders)
        felt = self.with_reflections(k, below, complex_product(terms, self.moments))
        # A point's field counts as much as the brightest pattern does.
        scale = np.abs(felt).max(initial=0) or 1.0
        both = np.concatenate([felt / scale, fields], axis=3)
        both = (both * self.weights[:, None, None]).reshape(len(k), -1, both.shape[3])
        waves = main_waves(np.array([x.T @ x.conj() for x in both]))
        on_bright, on_fields = np.split(waves, [felt.shape[3]], axis=1)
        return np.concatenate([scale * self.bright @ on_bright, dipoles @ on_fields], axis=1)

    def with_reflections(self, k: Reals, below: Reflector, felt: Complexes) -> Complexes:
        """Add what the down and the up rays drive, given with their phases zero at the centre."""
        phases = np.exp(1j * k[:, None, None] * (self.rays.directions @ self.centre))
        down, up = (felt * phases[..., None, None]).swapaxes(0, 1)
        return down + self.rays.reflections(k, below)[..., None] * up


def sky(plane: Plane, radiation: Radiation, site: Reals, top: float, below: Reflector) -> Sky:
    """Return the sky over any patterns and some sites. `below` is at usual frequencies."""
    points = np.vstack([radiation.nodes, site])
    spans = np.ptp(points @ plane.frame.T, axis=0)
    height = np.abs(plane.heights(points)).max() + sum(below.stack.around.thicknesses)
    rises, weights = _cosines(_ELEVATIONS + int(top * (height + spans[:2].max())), below.bottom)
    count = 6 + int(1.3 * top * np.hypot(*spans[:2]))
    cosines, turns = np.meshgrid(rises, 2 * np.pi * np.arange(count) / count, indexing="ij")
    sines = np.sqrt(1 - cosines**2)
    down = np.stack([sines * np.cos(turns), sines * np.sin(turns), -cosines], axis=2)
    waves = rays(plane, down.reshape(-1, 3) @ plane.frame)
    amplitudes = np.sqrt(np.repeat(weights / (2 * count), count))
    if not radiation.grids:
        return Sky(
            waves,
            amplitudes,
            np.empty((0, 0)),
            points.mean(axis=0),
            1,
            np.empty((1, 2, len(amplitudes), 2, 0)),
        )
    forms = radiation.matrix(top * np.array([0.3, 0.6, 1])).imag
    squares, bright = np.linalg.eigh((forms / forms.max(axis=(1, 2), keepdims=True)).sum(axis=0))
    bright = bright[:, squares > _FAINT * squares[-1]]
    centre, curls = radiation.centre, radiation.curls @ bright
    along = waves.directions @ (radiation.nodes - centre).T / radiation.length
    felt = np.cross(waves.directions[:, :, None], waves.fields)
    orders = range(1, 2 + len(radiation.moments) * 3 // 4)
    moments = np.array([felt @ np.tensordot(along**order, curls, 1) for order in orders])
    return Sky(waves, amplitudes, bright, centre, radiation.length, moments)


def _cosines(count: int, e: Complexes) -> tuple[Reals, Reals]:
    """Return a rule that crowds where r_p turns over: at grazing rays or the critical angle."""
    nodes, weights = unit_gauss(count)
    rarer = e.real[(e.real > 0) & (e.real < 1) & (np.abs(e.imag) < 0.1)]
    if not len(rarer):
        return nodes**2, 2 * nodes * weights
    critical = np.sqrt(1 - np.median(rarer))
    nodes, weights = unit_gauss(count * (1 if np.ptp(rarer) < 1e-6 else 3))
    spans = np.array([[-critical], [1 - critical]])
    return (critical + spans * nodes**2).ravel(), (2 * np.abs(spans) * nodes * weights).ravel()
