"""What a substrate's reflection adds to its static image, between two sets of currents.

With k_z = √(k² − q²), k_s = √(e k² − q²) and ŝ = ẑ × q̂, a current of curl t has the amplitudes
t± = Σ t·ŝ exp(±iq·ρ + ik_z z) and s±, that of its polarisation along ŝ. Then

    T_R = i ∫ dq (q/k_z) ⟨r_p t₊ t₋ᵀ + k² r_s s₊ s₋ᵀ⟩ − f_s ∫ dq ⟨t₊ t₋ᵀ⟩ at k = 0

where ⟨⟩ is the mean over the azimuth. With films, f_s is what their images give at each q.
One path below the real axis serves every frequency. T_R is linear in its scalar kernel, which is
cheap, so it is summed at a few frequencies and combined.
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
from qpcm_chem.plasmon.stack import Reflector, Stack
from qpcm_chem.plasmon.waves.moments import complex_product
from qpcm_chem.surface.quadrature import unit_gauss

_DOWNWARD = np.exp(-0.6j)  # the path leaves the origin below any pole that is followed
_NODES = 7  # in each panel
_SPANNED = {False: 3e-5, True: 1e-3}  # of the kernel, at real and at complex frequencies
_OF_FILMS = {True: 1e-4, False: 3e-3}  # with waves, and of the images' misfit alone
_BETWEEN_DIPOLES = 1e-7  # whose few sums cost nothing


@dataclass(frozen=True, eq=False)
class Currents:
    """Curls on the nodes of `grids`, or with no grids point dipoles; shape (points, 3, currents).

    With no values, each point has three unit dipoles of its own, or else the given `charges`.
    """

    points: Reals
    values: Numbers | None
    grids: Sequence[Grid] = ()
    axes: Reals = field(default_factory=lambda: np.eye(3))  # of those unit dipoles, as columns
    charges: Numbers | None = None  # (points, currents), which serve only where k = 0

    def __len__(self) -> int:
        if self.charges is not None:
            return self.charges.shape[1]
        return 3 * len(self.points) if self.values is None else self.values.shape[2]

    @property
    def are_curls(self) -> bool:
        return bool(self.grids)

    @property
    def are_dipoles(self) -> bool:
        return not self.grids and self.charges is None

    def summed(self, amplitudes: Complexes) -> "Currents":
        """Return the one current that these amplitudes of the currents make."""
        values, charges = (
            None if x is None else x @ amplitudes[:, None] for x in (self.values, self.charges)
        )
        return replace(self, values=values, charges=charges)

    def turned(self, frame: Reals, origin: Reals) -> "Currents":
        values = None if self.values is None else frame @ self.values
        grids = [
            replace(x, centre=frame @ (x.centre - origin), axes=x.axes @ frame.T)
            for x in self.grids
        ]
        return Currents((self.points - origin) @ frame.T, values, grids, frame, self.charges)

    def amplitudes(self, q: Complexes, k_z: Complexes, turns: Reals) -> tuple[Complexes, Complexes]:
        """Return t₊ and s₊, shape (waves, currents)."""
        cos, sin = np.cos(turns)[:, None], np.sin(turns)[:, None]
        waves = np.column_stack([q * cos[:, 0], q * sin[:, 0], k_z])
        if self.are_curls:
            phases = np.hstack([grid.plane_waves(waves) for grid in self.grids])
        else:
            phases = np.exp(1j * waves @ self.points.T)
        sums: Complexes
        if self.charges is not None:
            real = np.isrealobj(self.charges)
            sums = complex_product(phases, self.charges.real) if real else phases @ self.charges
            return -1j * sums, 0 * sums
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


class SommerfeldSum:
    """T_R between two sets of currents, for wavenumbers up to `top`.

    Lengths under 1/`cutoff` are left to the static image.
    """

    def __init__(
        self, stack: Stack, left: Currents, right: Currents, top: float, cutoff: float
    ) -> None:
        plane, origin = stack.plane, right.points.mean(axis=0)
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
        self._is_plain, deepest = stack.is_plain, most + 2 * sum(stack.around.thicknesses)
        corners = _plain_path if stack.is_plain else _layered_path
        self._q, self._weights = _rule(corners(top, cutoff, width, (least, deepest)), cutoff)
        self._top, self._heights = top, np.geomspace(max(least, min(most, 1 / cutoff)), most, 10)
        self._decays = self._weights[:, None] * np.exp(-self._q[:, None] * self._heights)
        radii = np.linspace(apart.min(), width, 12)[:, None]
        self._bessels = np.unique(np.vstack([jv(n, radii * self._q) for n in range(3)]), axis=0)
        self._azimuths = 2 * np.ceil(0.6 * np.abs(self._q) * width + 2 + 2 * (width > 0)).astype(
            int
        )
        self._dipoles = left.are_dipoles + right.are_dipoles  # each brings a factor q or k_z
        samples = (2 + self._dipoles) * len(self._bessels) * len(self._heights)
        self._kernels = np.empty((0, samples), dtype=complex)
        self._matrices = np.empty((0, len(left), len(right)), dtype=complex)
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def __call__(self, k: Numbers, below: Reflector) -> Complexes:
        """Return T_R, shape (wavenumbers, left, right)."""
        shares = self.prepare(k, below)
        return np.tensordot(shares, self._matrices[: shares.shape[1]], 1)

    def prepare(self, k: Numbers, below: Reflector) -> Complexes:
        """Sum T_R at enough wavenumbers to span all of these, and return their shares of it."""
        kernels = np.vstack([self._kernel(k[part], below[part]) for part in blocks(len(k), 200)])
        sizes = np.maximum(np.linalg.norm(kernels, axis=1), 1e-300)
        enough = _BETWEEN_DIPOLES if self._dipoles == 2 else _SPANNED[np.iscomplexobj(k)]
        if not self._is_plain:  # whose kernel is in part the noise of the images' fit
            enough = max(
                enough, _BETWEEN_DIPOLES * 100 if self._dipoles == 2 else _OF_FILMS[self._top > 0]
            )
        with self._lock:
            left = kernels - kernels @ self._kernels.conj().T @ self._kernels
            while (errors := np.linalg.norm(left, axis=1) / sizes).max() > enough:
                worst = errors.argmax()
                new = left[worst] - left[worst] @ self._kernels.conj().T @ self._kernels
                known = np.tensordot(
                    (kernels[worst] - new) @ self._kernels.conj().T, self._matrices, 1
                )
                matrix = (self.summed(k[worst], below[worst : worst + 1]) - known) / np.linalg.norm(
                    new
                )
                new /= np.linalg.norm(new)
                self._matrices = np.concatenate([self._matrices, matrix[None]])
                self._kernels = np.vstack([self._kernels, new])
                left -= np.outer(left @ new.conj(), new)
            return kernels @ self._kernels.conj().T

    def summed(self, k: complex, below: Reflector) -> Complexes:
        """Return T_R at one frequency."""
        k_z, p_weights, s_weights = (x[0] for x in self._integrand(np.array([k]), below))
        if self._is_plain:
            return self._sum(k_z, p_weights, s_weights) - below.images()[0, 0] * self._static
        of_images = self._weights * below.of_images(self._q)[0]
        if not k:
            return self._sum(k_z, p_weights - of_images, s_weights)
        return self._sum(k_z, p_weights, s_weights) - self._sum(1j * self._q, of_images, 0 * k_z)

    @cached_property
    def _static(self) -> Complexes:
        return self._sum(1j * self._q, self._weights, 0 * self._weights)

    def _integrand(self, k: Numbers, below: Reflector) -> tuple[Complexes, Complexes, Complexes]:
        k_z, r_p, r_s = below.reflections(k, self._q)
        weights = 1j * self._weights * self._q / k_z
        return k_z, weights * r_p, weights * k[:, None] ** 2 * r_s

    def _kernel(self, k: Numbers, below: Reflector) -> Complexes:
        """Return samples of the scalar kernel, weighted as the currents' amplitudes are."""
        k_z, p_weights, s_weights = (x[..., None] for x in self._integrand(k, below))
        q, mirror = self._q[:, None], below.of_images(self._q)[..., None]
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
        matched = np.abs(below.epsilons - 1).max(axis=1) < 1e-12  # all that is left is rounding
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


def _plain_path(top: float, cutoff: float, width: float, heights: tuple[float, float]) -> Complexes:
    """Return the corners of a path that goes down from the origin and then level."""
    depth, corners = min(3 / max(width, 1e-9), cutoff / 10), [0j]
    while (last := corners[-1]).real < _end(top, cutoff, heights):
        step = min(max(abs(last), min(top / 50, 1 / heights[1])), 2 * depth)
        if (left := depth + last.imag) > 0.05 * depth:
            corners.append(last + min(step, left / -_DOWNWARD.imag) * _DOWNWARD)
        else:
            corners.append(last + (min(step, 6 / heights[1]) if last.real < 1.5 * top else step))
    return np.array(corners)


def _layered_path(
    top: float, cutoff: float, width: float, heights: tuple[float, float]
) -> Complexes:
    """Return the corners of a path near the real axis, since films have poles below that."""
    first, deepest, corners = min(top / 50 or np.inf, 0.01 / heights[1]), 3 / max(width, 1e-9), [0j]
    while (last := corners[-1]).real < _end(top, cutoff, heights):
        longest = min(cutoff / 5, 6 / heights[1] if last.real < 1.5 * top else np.inf)
        x = last.real + max(min(-2 * last.imag, longest), first)
        corners.append(x - 1j * min(0.68 * x, max(0.3 * top, 0.06 * x), deepest))
    return np.array(corners)


def _end(top: float, cutoff: float, heights: tuple[float, float]) -> float:
    return min(1.4 * cutoff, 1.5 * top + 30 / heights[0])


def _rule(corners: Complexes, cutoff: float) -> tuple[Complexes, Complexes]:
    """Return the nodes on a path, and weights that taper at the cutoff."""
    nodes, weights = unit_gauss(_NODES)
    steps = np.diff(corners)[:, None]
    q = (corners[:-1, None] + steps * nodes).ravel()
    return q, (steps * weights).ravel() * (np.exp(-((q / cutoff) ** 8)) if cutoff < np.inf else 1)
