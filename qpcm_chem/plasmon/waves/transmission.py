"""The power that currents send through films into a clear half-space.

With the amplitudes t and s of `currents.py`, and the waves g_p and g_s that a unit amplitude sends
into the half-space, whose k_z is k_s, the power is

    ½ ∫ dq q ⟨Re(k_s/ε) |g_p t|² + k² Re(k_s) |g_s s|²⟩,     up to the half-space's own wavenumber
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.plasmon.passages import Leg, legs
from qpcm_chem.plasmon.stack import Reflector
from qpcm_chem.plasmon.waves.currents import Currents
from qpcm_chem.surface.quadrature import unit_gauss

_INSIDE, _BEYOND = 24, 96  # nodes; a film's leaky plasmon lies just beyond the medium's wavenumber
_MOST_PANELS, _TOLERANCE = 64, 1e-3


def transmitted_powers(
    below: Reflector, k: Reals, currents: Callable[[int], Sequence[Currents]]
) -> Complexes:
    """Return the power at each frequency, as a form between the columns that its currents share.

    It is zero where the half-space lets no light pass.
    """
    forms = np.zeros((len(k), *(len(currents(0)[0]),) * 2), dtype=complex)
    for n in np.flatnonzero(below.passed(k) > 1e-6).tolist():
        forms[n] = _transmitted(below[n : n + 1], k[n], currents(n))
    return forms


def _transmitted(below: Reflector, k: float, currents: Sequence[Currents]) -> Complexes:
    plane, points = below.stack.plane, np.vstack([x.points for x in currents])
    origin = points.mean(axis=0) - plane.heights(points.mean(axis=0)) * plane.normal
    currents = [x.turned(plane.frame, origin) for x in currents]
    index = float(np.sqrt(below.bottom[0].real))
    q, steps = _converged_rule(below, k, index, currents)
    count = 6 + int(1.3 * k * index * np.hypot(*np.ptp(points @ plane.frame[:2].T, axis=0)))
    turns = np.tile(2 * np.pi * np.arange(count) / count, len(q))
    node = np.repeat(np.arange(len(q)), count)
    sent = sum(
        factors[:, node, None] * np.array(x.amplitudes(leg, q[node], k_z[node], turns))
        for x in currents
        for leg, k_z, factors in _sinking(below, k, q, x.layer)
    )
    weighted = np.conj(sent) * (steps * q.real / (2 * count))[node, None]
    return np.tensordot(weighted, sent, ([0, 1], [0, 1]))


def _sinking(
    below: Reflector, k: float, q: Complexes, layer: int
) -> Iterator[tuple[Leg, Complexes, Complexes]]:
    """Yield each leg with its k_z, and the p and s amplitudes whose squares are its power."""
    at, own, last = np.array([k]), legs(below.stack, layer), below.epsilons.shape[1] - 1
    lowest, sides = below.normal(last, at, q)[0], below.sides(layer, at, q)
    roots = np.sqrt(np.abs([(lowest / below.bottom).real, k**2 * lowest.real]))
    # In the half-space itself, the direct wave is measured from the top face.
    for leg in [*own, own[0]._replace(sign=1)] if layer == last else own:
        sent = [x.sent * x.sinking * (1 if leg.sign > 0 else x.up * x.phase) for x in sides]
        yield leg, below.normal(layer, at, q)[0], roots * np.vstack(sent)


def _converged_rule(
    below: Reflector, k: float, index: float, currents: Sequence[Currents]
) -> tuple[Complexes, Reals]:
    """Return nodes and weights that resolve the films' fringes and leaky waves."""
    lowest = min(currents, key=lambda x: x.points[:, 2].min())

    def powers(q: Complexes, steps: Reals) -> Reals:
        sent = sum(
            factors * np.exp(1j * k_z * lowest.distances(leg).min())
            for leg, k_z, factors in _sinking(below, k, q, lowest.layer)
        )
        return np.abs(sent) ** 2 @ (steps * q.real)

    panels, rule = 1, _rule(k, index, 1)
    known = powers(*rule)
    while (panels := 2 * panels) <= _MOST_PANELS:
        finer = _rule(k, index, panels)
        if np.allclose(known, known := powers(*finer), rtol=_TOLERANCE, atol=0):
            return rule
        rule = finer
    warn(
        "leaky_wave",
        "The films have a leaky wave that is too sharp to integrate, so the radiative rate and the "
        "quantum yield may be off. The total rate is not affected.",
    )
    return rule


def _rule(k: float, index: float, panels: int) -> tuple[Complexes, Reals]:
    (inner, inner_weights), (outer, outer_weights) = (
        ((np.arange(panels)[:, None] + nodes).ravel() / panels, np.tile(weights, panels) / panels)
        for nodes, weights in map(unit_gauss, (_INSIDE, _BEYOND))
    )
    # Each rule crowds at its ends, where the normal wavenumbers have their branch points.
    first, span = min(index, 1), max(index - 1, 0)
    q = k * np.append(first * np.sin(np.pi / 2 * inner), 1 + span * np.sin(np.pi / 2 * outer) ** 2)
    steps = np.append(
        first * np.cos(np.pi / 2 * inner) * inner_weights,
        span * np.sin(np.pi * outer) * outer_weights,
    )
    return q[steps > 0] + 0j, np.pi / 2 * k * steps[steps > 0]
