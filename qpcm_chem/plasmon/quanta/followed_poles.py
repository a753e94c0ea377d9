"""The poles of any response, Z(d) x = 0, which take the place of the quanta.

Each is followed from its quantum in the paper's limit, while the further terms grow from nothing.
With xᵀ Z' x = −1, Z⁻¹ is near x xᵀ / (d − ω). Poles that are nearly degenerate are followed as
one subspace, so that no two end on the same.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eig, sqrtm
from scipy.spatial.distance import pdist

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.machine import blocks, serial_blas
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.basis.geometric_modes import DEGENERATE
from qpcm_chem.plasmon.quanta.plasmons import Plasmons
from qpcm_chem.plasmon.sources import LIGHT

_BROADEST = 0.5  # width over energy of a quantum that is still a resonance
_TOGETHER, _ALIKE = 10 * MEV, 1 * MEV  # on the way, and at the end
_SETTLED = 0.01 * MEV
_BLUR = 1e-3  # in Z, so that a pole does not slide to a degenerate one that is not followed
_LEAST_STEP = 1e-3
_FAINT_STEP = 0.2  # the least for a faint quantum, which is hard to follow only inside a crowd
_FAINT_REACH = 1.05  # of the top
_HARDLY = 0.1  # of a pole's width
_MAIN = 0.05  # share of its mode's strength, above which a quantum is missed
_VISIBLE = 0.2  # height of its peak, over the highest
_REACH = 0.3  # |Im k| R, past which a leaky mode's field has grown too much to be a coupling


@dataclass(frozen=True, eq=False)
class Followed:
    """The equations whose poles are sought, with each metal as its poles."""

    matrix: Callable[[Numbers, float], Complexes]  # Z, with a share of the further terms
    sources: Callable[[Numbers], Complexes]  # b
    # The powers that amplitudes emit and absorb at their frequencies; None if nothing radiates.
    powers: Callable[[Reals, Complexes], Reals] | None
    materials: Dielectric
    size: int  # of Z
    top: float  # the highest frequency at which the equations hold
    reach: float  # the highest quantum that may end under the top
    delays: Reals  # of light, from the structure to each distribution


@dataclass(frozen=True, eq=False)
class _Group:
    rows: Integers  # of the quasistatic plasmons
    starts: Complexes  # their amplitudes on the patterns
    scale: float
    energies: Complexes
    vectors: Complexes  # (patterns, members)

    def of(self, members: Integers) -> "_Group":
        rows, starts = self.rows[members], self.starts[:, members]
        return _Group(rows, starts, self.scale, self.energies[members], self.vectors[:, members])


def followed_plasmons(response: Followed, static: Plasmons, shapes: Numbers) -> Plasmons:
    """Return the poles that the quanta `static` move to, where those end under the top.

    `shapes` has the quanta's amplitudes on the first patterns.
    """
    energy, (low, high) = static.energy, (x * EV for x in response.materials.range_ev)
    top, reach = response.top, response.reach
    narrow = -2 * energy.imag < _BROADEST * energy.real
    # A faint quantum stays by one of the material's own poles, so it cannot come from far off.
    within = (energy.real >= low) & (energy.real < _FAINT_REACH * top)
    started = np.flatnonzero(narrow & (within | (static.weight > _MAIN)) & (energy.real < reach))
    units = np.zeros((response.size, len(energy)), dtype=complex)
    units[: len(shapes)] = shapes / np.linalg.norm(shapes, axis=0)
    found: list[_Group] = []
    lost: list[int] = []
    with serial_blas():
        for number in np.unique(static.number[started]):
            alike = started[static.number[started] == number]
            if np.isnan(static.ell).any():  # several metals
                levels = _clusters(energy[alike], _TOGETHER)
            else:
                levels = _clusters(static.ell[alike], DEGENERATE)
            for rows in (alike[level] for level in levels):
                start = _Group(rows, units[:, rows], 0.0, energy[rows], units[:, rows])
                least = _LEAST_STEP if static.weight[rows].max() > _MAIN else _FAINT_STEP
                found += [_normalised(response, x) for x in _followed(response, start, least, lost)]
        for row in _that_matter(static, lost, min(top, high)):
            start = _Group(np.array([row]), units[:, [row]], 1.0, energy[[row]], units[:, [row]])
            if (nearly := _hardly_moved(response, start)) is not None:
                found.append(nearly)
                lost.remove(row)
        if missed := _that_matter(static, lost, min(top, high)):
            near = dict.fromkeys(f"{x / EV:.2f}" for x in np.sort(energy[missed].real))
            warn(
                "missed_plasmon",
                "The tables leave out a pole that was not found, from the quasistatic plasmon at "
                "{_energies} eV. The spectrum includes it, so read that resonance there.",
                _energies=", ".join(near),
            )
        return _listed(response, static, found)


def _that_matter(static: Plasmons, rows: list[int], top: float) -> list[int]:
    """Return those of these quanta that make a visible part of α, or of some Σ, under `top`."""
    squares = np.abs(static.charges) ** 2
    strengths = np.column_stack([squares[:, :LIGHT].sum(axis=1), squares[:, LIGHT:]])
    nearest = np.minimum(static.energy.real, top)
    heights = strengths / np.maximum(np.abs(static.energy - nearest), MEV)[:, None]
    # One of a crowd of higher modes is no peak of its own.
    peaks = (heights > _VISIBLE * heights.max(axis=0, initial=0)) & (
        heights > _MAIN * heights.sum(axis=0)
    )
    seen = peaks.any(axis=1)
    return [row for row in rows if seen[row] and static.weight[row] > _MAIN and nearest[row] < top]


def _hardly_moved(response: Followed, start: _Group) -> _Group | None:
    """Return a pole to first order, if the further terms move it by far less than its width.

    Such a pole is lost only by mixing with a crowd of others, which its width does not resolve.
    """
    (omega,), vector = start.energies, start.vectors[:, 0]
    matrix, slope = _with_slope(response, omega, 1.0)
    residual = np.linalg.norm(matrix @ vector) / abs(vector @ slope @ vector)
    return _normalised(response, start) if residual < _HARDLY * -2 * omega.imag else None


def _followed(response: Followed, group: _Group, least: float, lost: list[int]) -> Iterator[_Group]:
    """Yield the groups that this one ends as, and add the rows of any lost poles to `lost`.

    A pole is lost when it needs steps under `least`.
    """
    step, top = 1.0, response.top
    while group.scale < 1:
        omega = group.energies.mean()
        if group.scale * omega.real > top:
            return
        scale = min(group.scale + step, 1, max(1.2 * top / abs(omega), group.scale + 0.02))
        moved = _settled(response, replace(group, scale=scale))
        if moved is None:
            if (step := (scale - group.scale) / 2) < least:
                lost += group.rows.tolist()
                return
            continue
        group, step = moved, 1.5 * (scale - group.scale)
        parts = _clusters(group.energies, _ALIKE if scale == 1 else _TOGETHER)
        if len(parts) > 1:
            for members in parts:
                part = group.of(members)
                if (settled := _settled(response, part, exact=True)) is None:
                    lost += part.rows.tolist()
                else:
                    yield from _followed(response, settled, least, lost)
            return
    yield group


def _settled(response: Followed, group: _Group, *, exact: bool = False) -> _Group | None:
    """Settle a group by Newton's method, or return None if it strays towards another pole."""
    from scipy.optimize import linear_sum_assignment

    omega, vectors, stride = group.energies.mean(), group.vectors, np.inf
    for iteration in range(8):
        matrix, slope = _with_slope(response, omega, group.scale)
        if iteration or exact:
            vectors = np.linalg.qr(
                np.linalg.solve(matrix - 1j * _BLUR * np.eye(len(matrix)), vectors)
            )[0]
        shifts, mixing = eig(vectors.T @ matrix @ vectors, -vectors.T @ slope @ vectors)
        last, stride = stride, abs(shifts.mean())
        if not stride < min(0.3 * last + 10 * _SETTLED, 0.15 * abs(omega)):
            return None
        if (iteration or exact) and stride < (_SETTLED if group.scale == 1 else 0.3 * MEV):
            break
        omega += shifts.mean()
    else:
        return None
    before = np.linalg.qr(group.vectors)[0]
    if np.linalg.svd(before.conj().T @ vectors, compute_uv=False).min() < 0.9:
        return None
    vectors = vectors @ mixing
    order = linear_sum_assignment(np.abs(group.vectors.conj().T @ vectors), maximize=True)[1]
    return replace(group, energies=(omega + shifts)[order], vectors=vectors[:, order])


def _normalised(response: Followed, group: _Group) -> _Group:
    """Normalise a group. Degenerate members stay as like their first modes as they can."""
    omega, vectors = group.energies.mean(), group.vectors
    matrix, slope = _with_slope(response, omega, 1.0)
    own = np.linalg.pinv(group.starts) @ vectors
    if np.linalg.cond(own) < 10:
        vectors = vectors @ np.linalg.inv(own)
    norms = -vectors.T @ slope @ vectors
    phase = np.trace(norms)
    vectors = vectors @ np.linalg.inv(sqrtm(norms / phase).astype(complex)) / np.sqrt(phase)
    return replace(
        group, energies=omega + (vectors.T @ matrix @ vectors).diagonal(), vectors=vectors
    )


def _with_slope(response: Followed, omega: complex, scale: float) -> tuple[Complexes, Complexes]:
    step = 1e-7 * abs(omega)
    matrix, beside = response.matrix(np.array([omega, omega + step]), scale)
    return matrix, (beside - matrix) / step


def _listed(response: Followed, static: Plasmons, groups: list[_Group]) -> Plasmons:
    poles = sorted(
        (
            (row, energy, vector, start)
            for group in groups
            for row, energy, vector, start in zip(
                group.rows, group.energies, group.vectors.T, group.starts.T, strict=True
            )
            if energy.real <= response.top
            and (response.materials.covers(energy.real) or static.weight[row] > _MAIN)
        ),
        key=lambda pole: pole[0],
    )
    rows, energies = np.array([p[0] for p in poles], int), np.array([p[1] for p in poles], complex)
    charges = np.empty((len(poles), static.charges.shape[1]), dtype=complex)
    with np.errstate(over="ignore", invalid="ignore"):  # out of reach
        for part in blocks(len(poles), 1e6 / response.size / charges.shape[1] if poles else 1):
            vectors = np.array([x for _, _, x, _ in poles[part]])
            charges[part] = (vectors[:, None] @ response.sources(energies[part]))[:, 0]
    out_of_reach = np.outer(np.abs(energies.imag), response.delays) > _REACH
    charges[:, LIGHT:][out_of_reach] = 0
    radiative = None
    if response.powers is not None:
        vectors = np.array([x for _, _, x, _ in poles])
        powers = response.powers(energies.real, vectors) if poles else np.empty((0, 2))
        radiative = powers[:, 0] / np.abs(powers).sum(axis=1)
    # A quasistatic quantum's vector has the square 1/|Z'|.
    slopes = [u @ _with_slope(response, static.energy[row], 0)[1] @ u for row, *_, u in poles]
    gains = np.array([np.vdot(x, x).real for _, _, x, _ in poles]) * np.abs(slopes)
    return Plasmons(
        static.mode[rows],
        static.number[rows],
        static.ell[rows],
        energies,
        charges,
        static.weight[rows] * gains,
        response.materials.covers(energies.real),
        radiative,
        out_of_reach,
    )


def _clusters(values: Numbers, apart: float) -> list[Integers]:
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(values) < 2:
        return [np.arange(len(values))]
    points = np.column_stack([values.real, values.imag])
    labels = fcluster(linkage(pdist(points)), apart, "distance")
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]
