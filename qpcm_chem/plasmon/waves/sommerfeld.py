"""What a substrate's reflection adds to its static image, between two sets of currents.

With k_z = √(k² − q²), k_s = √(e k² − q²) and ŝ = ẑ × q̂, a current of curl t has the amplitudes
t± = Σ t·ŝ exp(±iq·ρ + ik_z z) and s±, that of its polarisation along ŝ. Then

    T_R = i ∫ dq (q/k_z) ⟨r_p t₊ t₋ᵀ + k² r_s s₊ s₋ᵀ⟩ − f_s ∫ dq ⟨t₊ t₋ᵀ⟩ at k = 0

where ⟨⟩ is the mean over the azimuth. One path below the real axis serves every frequency. T_R is
linear in its scalar kernel, which is cheap, so it is summed at a few frequencies and combined.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from threading import Lock
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import jv

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.grid import Grid
from qpcm_chem.plasmon.waves.moments import complex_product
from qpcm_chem.surface.quadrature import unit_gauss
from qpcm_chem.surface.scene import Plane

_DOWNWARD = np.exp(-0.6j)  # the path leaves the origin below any pole that is followed
_NODES = 7  # in each panel
_SPANNED = {False: 3e-5, True: 1e-3}  # of the kernel, at real and at complex frequencies
_BETWEEN_DIPOLES = 1e-7  # whose few sums cost nothing


@dataclass(frozen=True, eq=False)
class Currents:
    """Curls on the nodes of `grids`, or with no grids point dipoles; shape (points, 3, currents).

    With no values, each point has three unit dipoles of its own.
    """

    points: Reals
    values: Numbers | None
    grids: Sequence[Grid] = ()
    axes: Reals = field(default_factory=lambda: np.eye(3))  # of those unit dipoles, as columns

    def __len__(self) -> int:
        return 3 * len(self.points) if self.values is None else self.values.shape[2]

    @property
    def are_curls(self) -> bool:
        return bool(self.grids)

    def turned(self, frame: Reals, origin: Reals) -> "Currents":
        values = None if self.values is None else frame @ self.values
        grids = [
            replace(x, centre=frame @ (x.centre - origin), axes=x.axes @ frame.T)
            for x in self.grids
        ]
        return Currents((self.points - origin) @ frame.T, values, grids, frame)

    def amplitudes(self, q: Complexes, k_z: Complexes, turns: Reals) -> tuple[Complexes, Complexes]:
        """Return t₊ and s₊, shape (waves, currents)."""
        cos, sin = np.cos(turns)[:, None], np.sin(turns)[:, None]
        waves = np.column_stack([q * cos[:, 0], q * sin[:, 0], k_z])
        if self.are_curls:
            phases = np.hstack([grid.plane_waves(waves) for grid in self.grids])
        else:
            phases = np.exp(1j * waves @ self.points.T)
        sums: Complexes
        if self.values is None:
            sums = np.einsum("wp,xa->wxpa", phases, self.axes).reshape(len(q), 3, -1)
        elif np.iscomplexobj(self.values):
            sums = np.tensordot(phases, self.values, 1)
        else:
            sums = complex_product(phases, self.values.real)
        x, y, z = sums.swapaxes(0, 1)
        sideways = y * cos - x * sin
        if self.are_curls:  # which have no divergence
            return sideways, 1j * z / q[:, None]
        return 1j * (q[:, None] * z - k_z[:, None] * (x * cos + y * sin)), sideways


def fresnel(k: Numbers, e: Numbers, q: Numbers) -> tuple[Complexes, Complexes, Complexes]:
    """Return k_z, r_p and r_s, at the wavenumbers q along the plane."""
    k_z, k_s = _normal(k, q), _normal(k * _index(e), q)
    return k_z, (e * k_z - k_s) / (e * k_z + k_s), (k_z - k_s) / (k_z + k_s)


class SommerfeldSum:
    """T_R between two sets of currents, for wavenumbers up to `top`.

    Lengths under 1/`cutoff` are left to the static image.
    """

    def __init__(
        self, plane: Plane, left: Currents, right: Currents, top: float, cutoff: float
    ) -> None:
        origin = right.points.mean(axis=0)
        origin = origin - plane.heights(origin) * plane.normal
        self._right = right.turned(plane.frame, origin)
        self._left = self._right if left is right else left.turned(plane.frame, origin)
        here, there = self._left.points, self._right.points
        apart = cdist(here[:, :2], there[:, :2])
        width = float(apart.max())
        least = max(float(here[:, 2].min() + there[:, 2].min()), 1e-3)
        most = max(float(here[:, 2].max() + there[:, 2].max()), least)
        # What lies far to the side has no use for fine detail.
        cutoff = max(min(cutoff, 24 / max(apart.min(), 1e-9)), 6 * top)
        self._q, self._weights = _path(top, cutoff, width, (least, most))
        self._top, self._heights = top, np.geomspace(max(least, min(most, 1 / cutoff)), most, 10)
        self._decays = self._weights[:, None] * np.exp(-self._q[:, None] * self._heights)
        radii = np.linspace(apart.min(), width, 12)[:, None]
        self._bessels = np.unique(np.vstack([jv(n, radii * self._q) for n in range(3)]), axis=0)
        self._azimuths = 2 * np.ceil(0.6 * np.abs(self._q) * width + 2 + 2 * (width > 0)).astype(
            int
        )
        self._dipoles = 2 - left.are_curls - right.are_curls  # each brings a factor q or k_z
        samples = (2 + self._dipoles) * len(self._bessels) * len(self._heights)
        self._kernels = np.empty((0, samples), dtype=complex)
        self._matrices = np.empty((0, len(left), len(right)), dtype=complex)
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def __call__(self, k: Numbers, e: Complexes) -> Complexes:
        """Return T_R, shape (wavenumbers, left, right)."""
        shares = self.prepare(k, e)
        return np.tensordot(shares, self._matrices[: shares.shape[1]], 1)

    def prepare(self, k: Numbers, e: Complexes) -> Complexes:
        """Sum T_R at enough wavenumbers to span all of these, and return their shares of it."""
        kernels = np.vstack([self._kernel(k[part], e[part]) for part in blocks(len(k), 200)])
        sizes = np.maximum(np.linalg.norm(kernels, axis=1), 1e-300)
        enough = _BETWEEN_DIPOLES if self._dipoles == 2 else _SPANNED[np.iscomplexobj(k)]
        with self._lock:
            left = kernels - kernels @ self._kernels.conj().T @ self._kernels
            while (errors := np.linalg.norm(left, axis=1) / sizes).max() > enough:
                worst = errors.argmax()
                new = left[worst] - left[worst] @ self._kernels.conj().T @ self._kernels
                known = np.tensordot(
                    (kernels[worst] - new) @ self._kernels.conj().T, self._matrices, 1
                )
                matrix = (self.summed(k[worst], e[worst]) - known) / np.linalg.norm(new)
                new /= np.linalg.norm(new)
                self._matrices = np.concatenate([self._matrices, matrix[None]])
                self._kernels = np.vstack([self._kernels, new])
                left -= np.outer(left @ new.conj(), new)
            return kernels @ self._kernels.conj().T

    def summed(self, k: complex, e: complex) -> Complexes:
        k_z, p_weights, s_weights = (x[0] for x in self._integrand(np.array([k]), np.array([e])))
        return self._sum(k_z, p_weights, s_weights) - (e - 1) / (e + 1) * self._static

    @cached_property
    def _static(self) -> Complexes:
        return self._sum(1j * self._q, self._weights, 0 * self._weights)

    def _integrand(self, k: Numbers, e: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        k_z, r_p, r_s = fresnel(k[:, None], e[:, None], self._q)
        weights = 1j * self._weights * self._q / k_z
        return k_z, weights * r_p, weights * k[:, None] ** 2 * r_s

    def _kernel(self, k: Numbers, e: Complexes) -> Complexes:
        """Return samples of the scalar kernel, weighted as the currents' amplitudes are."""
        k_z, p_weights, s_weights = (x[..., None] for x in self._integrand(k, e))
        q, mirror = self._q[:, None], ((e - 1) / (e + 1))[:, None, None]
        rising = np.exp(1j * k_z * self._heights)
        static = mirror * self._decays
        of_curls = (q + self._top) ** (2 - self._dipoles)
        parts = [s_weights * rising] + [
            (p_weights * rising * k_z**n - static * (1j * q) ** n)
            * q ** (self._dipoles - n)
            * of_curls
            for n in range(self._dipoles + 1)
        ]
        samples = self._bessels @ np.concatenate([x * self._heights for x in parts], axis=2)
        matched = np.abs(e - 1) < 1e-12  # all that is left is rounding
        return samples.reshape(len(k), -1) * ~matched[:, None]

    def _sum(self, k_z: Complexes, p_weights: Complexes, s_weights: Complexes) -> Complexes:
        def over(part: slice) -> Complexes:
            counts = self._azimuths[part]
            node = np.repeat(np.arange(part.start, part.stop), counts)
            first, count = np.repeat(np.cumsum(counts) - counts, counts), self._azimuths[node]
            place = np.arange(len(node)) - first
            waves = self._q[node], k_z[node], 2 * np.pi * place / count
            right = self._right.amplitudes(*waves)
            left = right if self._left is self._right else self._left.amplitudes(*waves)
            opposite = first + (place + count // 2) % count  # where ŝ has the other sign
            weights = (x[node] / count for x in (p_weights, s_weights))
            p, s = (a.T * w @ b[opposite] for a, b, w in zip(left, right, weights, strict=True))
            return -(p + s)

        size = sum(len(x.points) + 3 * len(x) for x in (self._left, self._right))
        return reduce(
            np.add, in_threads(over, blocks(len(self._q), 1e6 / size / self._azimuths.max()))
        )


def _index(e: Numbers) -> Complexes:
    """Return √e, with the cut away from metals, whichever small sign their loss has."""
    return np.sqrt(-1j * e) * np.exp(0.25j * np.pi)


def _normal(k: Numbers, q: Numbers) -> Complexes:
    """Return √(k² − q²), with its cut going up from k, so the path may pass below a complex k."""
    return 1j * np.sqrt(1j * (q - k)) * np.exp(-0.25j * np.pi) * np.sqrt(q + k + 0j)


def _path(
    top: float, cutoff: float, width: float, heights: tuple[float, float]
) -> tuple[Complexes, Complexes]:
    """Return a path down from the origin and then level, and weights that taper at the cutoff."""
    depth, end = (
        min(3 / max(width, 1e-9), cutoff / 10),
        min(1.4 * cutoff, 1.5 * top + 30 / heights[0]),
    )
    corners = [0j]
    while (last := corners[-1]).real < end:
        step = min(max(abs(last), min(top / 50, 1 / heights[1])), 2 * depth)
        if (left := depth + last.imag) > 0.05 * depth:
            corners.append(last + min(step, left / -_DOWNWARD.imag) * _DOWNWARD)
        else:
            corners.append(last + (min(step, 6 / heights[1]) if last.real < 1.5 * top else step))
    nodes, weights = unit_gauss(_NODES)
    steps = np.diff(corners)[:, None]
    q = (np.array(corners[:-1])[:, None] + steps * nodes).ravel()
    return q, (steps * weights).ravel() * (np.exp(-((q / cutoff) ** 8)) if cutoff < np.inf else 1)
