"""The bands of all an interaction's states, and of a coat's thousands as a few lines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals, Sparse
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.interpolation import adaptive_spline
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.bands.line import BandLine
from qpcm_chem.coupling.bands.propagators import SelfEnergy
from qpcm_chem.molecule.bands import Band, band_arrays
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import Response

_BELOW, _ABOVE = 1.0 * EV, 0.2 * EV  # how far from a frequency its Σ(ω − E_v) is needed
_MOST_LINES = 129  # for one kind of state
_LINES_ERROR = 3e-3


@dataclass(frozen=True, eq=False)
class Bands:
    """What bands add to χ⁻¹: each line's correction, times a matrix between the states."""

    lines: tuple[BandLine, ...]
    matrices: Reals | Sparse  # [line, state × state]
    others: tuple[SelfEnergy, ...] | None = None  # what a coat's neighbours would add to each Σ

    def corrections(self, omega: Numbers, *, rwa: bool) -> Complexes:
        """Return each line's correction, shape (frequencies, lines)."""
        return np.column_stack([line.correction(omega, rwa=rwa) for line in self.lines])

    def summed(self, values: Numbers) -> Complexes:
        """Return the matrices times values[frequency, line], summed over the lines."""
        size = round(self.matrices.shape[1] ** 0.5)
        both = np.vstack([values.real, values.imag]) @ self.matrices
        return (both[: len(values)] + 1j * both[len(values) :]).reshape(-1, size, size)

    def prepared(self, *, rwa: bool) -> "Bands":
        """Tabulate every line now, so that no thread does, and return the bands."""
        self.corrections(np.array([self.lines[0].span[0]]), rwa=rwa)
        return self


class Kind(NamedTuple):
    """The states of an ensemble that are the same state of alike molecules."""

    band: Band
    states: Integers


def kinds_of(ensemble: Ensemble) -> list[Kind]:
    """Group the states that have bands. Bands that were made apart but are equal count as one."""
    names: dict[Band, bytes] = {}
    groups: dict[tuple[bytes, int], tuple[Band, list[int]]] = {}
    for state, band in ensemble.bands.items():
        if band not in names:
            names[band] = b"".join(x.tobytes() for x in band_arrays(band).values())
        groups.setdefault((names[band], ensemble.numbers[state]), (band, []))[1].append(state)
    return [Kind(band, np.array(states)) for band, states in groups.values()]


def tabulated_self_energies(
    response: Response, span: tuple[float, float], *, rwa: bool
) -> Callable[[Reals, float], SelfEnergy]:
    """Tabulate the distributions' own Σ, and return what makes one state's from weights on them.

    The maker takes the state's energy too, since the state's counter-rotating half screens the Σ
    that its resonant half meets. Beyond the frequencies at which the response is known, Σ keeps its
    last value.
    """
    from scipy.interpolate import CubicSpline

    known = np.array(response.materials.range_ev) * EV
    low = min(max(span[0] - _BELOW, known[0] * (1 + 1e-9), 0.3 * EV), span[0])
    high = max(min(span[1] + _ABOVE, known[1] * (1 - 1e-9), response.top), span[1], low + MEV)
    seeds = np.linspace(low, high, int((high - low) / (50 * MEV)) + 4)
    table = adaptive_spline(
        response.resonant_state_self_energies if rwa else response.state_self_energies,
        seeds,
        0.1 * MEV,
    )

    def weighted(weights: Reals, energy: float) -> SelfEnergy:
        values = table(table.x) @ weights
        own = CubicSpline(table.x, values if rwa else values / (1 - values / (energy + table.x)))
        return lambda omega: own(np.clip(omega, low, high))

    return weighted


def bands_of_states(
    ensemble: Ensemble,
    energies: Reals,
    linewidth: float,
    response: Response,
    span: tuple[float, float],
    *,
    rwa: bool,
) -> Bands:
    """Return the bands of an interaction that has a row for every state."""
    own, unit = tabulated_self_energies(response, span, rwa=rwa), np.eye(len(energies))
    lines = tuple(
        BandLine(
            band,
            energies[n],
            linewidth,
            own(unit[n], energies[n]),
            span,
            may_use_matrix=len(ensemble) == 1,
        )
        for n, band in ensemble.bands.items()
    )
    places = np.arange(len(lines)), np.array(list(ensemble.bands)) * (len(energies) + 1)
    matrices = csr_array((np.ones(len(lines)), places), shape=(len(lines), unit.size))
    return Bands(lines, matrices).prepared(rwa=rwa)


def shared_lines(
    kind: Kind, energies: Reals, linewidth: float, span: tuple[float, float], *, must: bool = True
) -> tuple[list[BandLine], Sparse]:
    """Return a few free lines, and each of a kind's states as shares of them: [state, line].

    The lines are evenly spaced over the states' `energies`, so closely that χ⁻¹ interpolates.
    """
    own, count = energies[kind.states], 2
    first = BandLine(kind.band, float(own.min()), linewidth, None, span)
    nodes = np.unique(own)
    while len(nodes) > count and not _interpolates(first, float(np.ptp(own)) / (count - 1)):
        count = 2 * count - 1
        if count > _MOST_LINES and must:
            raise InputError(
                "The band's lines are too sharp for this much disorder among so many molecules. "
                "Add broadening_ev, or raise linewidth_ev."
            )
    if len(nodes) > count:
        nodes = np.linspace(own.min(), own.max(), count)
    places = np.interp(own, nodes, np.arange(len(nodes)))
    lower = places.astype(int)
    columns = np.append(lower, np.minimum(lower + 1, len(nodes) - 1))
    values = np.append(1 - (places - lower), places - lower)
    shares = csr_array(
        (values, (np.tile(kind.states, 2), columns)), shape=(len(energies), len(nodes))
    )
    return [replace(first, energy=float(x)) for x in nodes], shares


def _interpolates(line: BandLine, step: float) -> bool:
    """Tell whether χ⁻¹ and χ halfway between two lines this far apart are the means of theirs."""
    low, high = line.energy + line.profile.ends + np.array([-1, 1]) * 3 * line.resolution
    omega = np.linspace(low, high, int(min(2 * (high - low) / line.resolution, 2000)))
    if not ((line.span[0] - step < omega) & (omega < line.span[1] + step)).any():
        return True
    below, middle, above = (line.free(omega + x * step) for x in (0.5, 0, -0.5))
    peak = np.abs(middle).max()
    errors = 2 / (1 / below + 1 / above) - middle, (below + above) / 2 - middle
    return bool(np.abs(errors).max() < _LINES_ERROR * peak)
