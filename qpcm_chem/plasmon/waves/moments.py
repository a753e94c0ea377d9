"""What retardation adds between polarisations, from their curls t on a set of nodes.

    T(k) = Σ t·t' (exp(ikR) − 1)/R = Σ_{n≥2} (ik)ⁿ/n! Σ t·t' Rⁿ⁻¹
    a plane wave drives each by (i/k) Σ t·(k̂ × ê) exp(ik k̂·r)
    each has the field curl Σ t (exp(ikR) − 1)/R, beside that of its charges

The moments serve every frequency, complex ones too.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import factorial

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.curls import Polarisations, unit_offsets
from qpcm_chem.bem.grid import Grid
from qpcm_chem.plasmon.waves.free_space import Light, kernel_slope

LONGEST_PHASE = 20.0  # k times the structure's extent, past which the series cancels too far
NODES = 1000  # of one body's grid


@dataclass(frozen=True, eq=False)
class FieldsAtPoint:
    """What retardation adds to the patterns' fields at one point."""

    distances: Reals  # from the nodes
    turned: Reals  # R̂ × t, shape (nodes, patterns, 3)
    missed: Reals  # by the nodes, of its sum

    def __call__(self, k: Numbers) -> Complexes:
        """Return each pattern's field, shape (wavenumbers, patterns, 3)."""
        summed = complex_product(kernel_slope(k, self.distances), self.turned)
        return summed - k[:, None, None] ** 2 / 2 * self.missed


@dataclass(frozen=True, eq=False)
class Radiation:
    """The patterns' curls on the nodes of some grids, and the moments of T."""

    parts: list[Polarisations]  # of each region
    grids: list[Grid]
    curls: Reals  # (nodes, 3, patterns)
    length: float  # the unit of R in the moments
    moments: Reals  # (orders from 2, patterns, patterns)

    @cached_property
    def nodes(self) -> Reals:
        return np.vstack([np.empty((0, 3)), *(grid.nodes for grid in self.grids)])

    @property
    def centre(self) -> Reals:
        return self.nodes.sum(axis=0) / max(len(self.nodes), 1)

    def matrix(self, k: Numbers, factor: float = 1) -> Complexes:
        """Return T times a factor, shape (wavenumbers, patterns, patterns)."""
        orders = np.arange(2, len(self.moments) + 2)
        terms = (1j * self.length * k[:, None]) ** orders / factorial(orders) / self.length
        return complex_product(factor * terms, self.moments)

    def plane_waves(self, k: Reals, light: Light) -> Complexes:
        """Return what each wave drives each pattern by. Its phase is zero at the origin."""
        centre = self.centre
        felt = self.curls.swapaxes(1, 2) @ np.cross(light.direction, light.polarizations).T
        phases = np.expm1(1j * k[:, None] * ((self.nodes - centre) @ light.direction))
        factors = 1j / k * np.exp(1j * k * (centre @ light.direction))
        return complex_product(phases * factors[:, None], felt)

    def fields_at(self, point: Reals, *, smooth_only: bool) -> FieldsAtPoint:
        """Return the fields at a point. `smooth_only` is quicker, and has only their odd part."""
        distances, directions = cdist([point], self.nodes)[0], unit_offsets(point[None], self.nodes)
        turned = np.cross(directions[0, :, :, None], self.curls, axis=1).swapaxes(1, 2).copy()
        missed = np.zeros(turned.shape[1:])
        for part in [] if smooth_only else self.parts:
            missed += part.missed(point[None])[0].T[: len(missed)]
        return FieldsAtPoint(distances, turned, missed)

    def field_of(self, k: float, amplitudes: Complexes, points: Reals) -> Complexes:
        """Return the retarded field of one sum of the patterns, shape (points, 3)."""
        curls, field = self.curls @ amplitudes, np.empty((len(points), 3), dtype=complex)
        for block in blocks(len(points), 3e5 / (1 + len(self.nodes))):
            distances = cdist(points[block], self.nodes)
            slopes = kernel_slope(np.array([k]), distances.ravel()).reshape(*distances.shape, 1)
            field[block] = np.cross(slopes * unit_offsets(points[block], self.nodes), curls).sum(1)
        for part in self.parts:
            mixing = np.eye(part.shares.shape[1], len(amplitudes)) @ amplitudes[:, None]
            field -= k**2 / 2 * part.mixed(mixing).missed(points)[..., 0]
        return field

    def with_more(self, first_moment: Reals) -> "Radiation":
        moments = self.moments.copy()
        moments[0] += first_moment / self.length
        return replace(self, moments=moments)

    def of_first(self, count: int) -> "Radiation":
        moments = np.ascontiguousarray(self.moments[:, :count, :count])
        return replace(self, curls=self.curls[..., :count], moments=moments)


NO_RADIATION = Radiation([], [], np.empty((0, 3, 0)), 1.0, np.empty((1, 0, 0)))


def radiation(parts: list[Polarisations], grids: list[Grid], curls: Reals, top: float) -> Radiation:
    """Sum the moments of T that serve |k| up to `top`."""
    nodes = np.vstack([grid.nodes for grid in grids])
    distances = cdist(nodes, nodes)
    length = float(distances.max())
    distances /= length
    first, start = distances.copy(), 0
    for grid in grids:
        own = slice(start, start := start + len(grid))
        first[own, own] = grid.distances() / length
    flat = curls.reshape(-1, curls.shape[2])

    def moment(power: int) -> Reals:
        kernel = first if power == 1 else distances**power
        found = flat.T @ (kernel @ curls.reshape(len(nodes), -1)).reshape(flat.shape)
        return (found + found.T) / 2

    moments = in_threads(moment, range(1, 1 + series_length(top * length)))
    return Radiation(parts, grids, curls, length, np.array(list(moments)))


def unresolved_moment(grid: Grid, curls: Reals) -> Reals:
    """Estimate what a grid misses of Σ t·t' R in a shell, from how a coarser one misses more.

    The miss falls as the square of the order.
    """
    coarse = replace(grid, orders=tuple(max(3, round(0.7 * order)) for order in grid.orders))
    moments = []
    for on, weights in (
        (grid, curls),
        (coarse, np.tensordot(coarse.lagrange(grid.nodes).T, curls, 1)),
    ):
        moments.append(
            np.tensordot(weights, np.tensordot(on.distances(), weights, 1), ([0, 1], [0, 1]))
        )
    missed = (moments[0] - moments[1]) / ((len(grid) / len(coarse)) ** (2 / 3) - 1)
    return (missed + missed.T) / 2


def series_length(phase: float) -> int:
    count = 6
    while phase**count / math.factorial(count + 2) > 1e-8:
        count += 1
    return count


def complex_product(complexes: Complexes, reals: Reals) -> Complexes:
    found = np.empty((len(complexes), *reals.shape[1:]), dtype=complex)
    parts = np.tensordot(np.concatenate([complexes.real, complexes.imag]), reals, 1)
    found.real, found.imag = parts[: len(found)], parts[len(found) :]
    return found
