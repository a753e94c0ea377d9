"""Where power goes in a retarded structure: from waves and distributions, to heat and to light.

Amplitudes have a row for each pattern, and then for each distribution. A power times 4πk is a
cross-section.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.retarded import RetardedResponse, Terms
from qpcm_chem.plasmon.substrate.sky import driven_patterns
from qpcm_chem.plasmon.waves import Light, main_waves


@dataclass(frozen=True, eq=False)
class Powers:
    """Hermitian forms between columns of amplitudes. The first axis is the frequency."""

    absorbed: Complexes  # by the patterns
    scattered: Complexes  # over a substrate, what goes back up
    emitted: Complexes  # that, and what goes into a clear substrate
    radiated: Complexes  # all that leaves as waves, be they absorbed below


@dataclass(frozen=True, eq=False)
class Exchange:
    """The sources are incoherent waves, and then the distributions."""

    response: Complexes  # P
    incident: Numbers  # (distributions, waves): each wave's field on each distribution
    drive: Complexes  # the same, with the structure's field
    forward: Complexes  # (waves, sources): what the structure sends into each wave
    powers: Powers  # between the sources


def exchange(response: RetardedResponse, omega: Reals, light: Light | None) -> Exchange:
    terms, count = response.terms(omega), len(response.patterns.kinds)
    above = _from_above(response, terms)
    drives = _drives(response, terms, above, light)
    solved = np.linalg.solve(terms.matrix, np.concatenate([terms.sources, drives[:, :count]], 2))
    of_sources, of_waves = np.split(solved, [terms.sources.shape[2]], axis=2)
    amplitudes = np.concatenate([of_waves, -of_sources[..., LIGHT:]], axis=2)
    own = np.eye(amplitudes.shape[2])[drives.shape[2] :]
    everything = np.concatenate([amplitudes, np.tile(own, (len(omega), 1, 1))], axis=1)
    return Exchange(
        terms.response(of_sources),
        drives[:, count:],
        drives[:, count:] - terms.sources[..., LIGHT:].swapaxes(1, 2) @ of_waves,
        _adjoint(drives[:, :count]) @ amplitudes,
        _powers(response, terms, above, everything),
    )


def bare_areas(response: RetardedResponse, omega: Reals, light: Light | None) -> Reals:
    """Absorption, scattering and extinction of the structure alone."""

    def block(w: Reals) -> Reals:
        terms, count = response.terms(w), len(response.patterns.kinds)
        above = _from_above(response, terms)
        drives = _drives(response, terms, above, light)
        solved = np.zeros(drives.shape, dtype=complex)
        solved[:, :count] = np.linalg.solve(terms.matrix, drives[:, :count])
        powers = _powers(response, terms, above, solved)
        parts = np.trace([powers.absorbed, powers.scattered], axis1=2, axis2=3).real
        work = (drives.conj() * solved).sum(axis=(1, 2)).imag
        return 4 * np.pi * terms.k.real[:, None] * np.column_stack([*parts, work])

    return np.concatenate(response.in_blocks(block, omega))


def losses(
    response: RetardedResponse, omega: float, amplitudes: Complexes, own: Numbers
) -> tuple[float, float]:
    """The powers that these amplitudes of patterns and distributions emit, and otherwise lose."""
    terms, both = response.terms(np.array([omega])), np.append(amplitudes, own).astype(complex)
    powers = _powers(response, terms, _from_above(response, terms), both[None, :, None])
    lost = (powers.absorbed + powers.radiated - powers.emitted).real.sum()
    if (images := response.images) is not None:
        lost += terms.at.mirror[0].imag * np.vdot(both, images @ both).real
    return float(powers.emitted.real.sum()), float(lost)


def lit_amplitudes(
    response: RetardedResponse, omega: float, light: Light, own: Complexes
) -> Complexes:
    """Of the patterns in one wave, with these amplitudes of the distributions."""
    terms = response.terms(np.array([omega]))
    driven = _in_light(response, terms, light)[0, : len(response.patterns.kinds), 0]
    return np.linalg.solve(terms.matrix[0], driven - terms.sources[0, :, LIGHT:] @ own)


def bare_amplitudes(response: RetardedResponse, omega: float, lights: list[Light]) -> Complexes:
    """Of the patterns, with a column for each wave of each light."""
    terms = response.terms(np.array([omega]))
    driven = np.hstack([_in_light(response, terms, light)[0] for light in lights])
    return np.linalg.solve(terms.matrix[0], driven[: len(response.patterns.kinds)])


def _from_above(response: RetardedResponse, terms: Terms) -> Complexes | None:
    """A few waves that stand for all those over a substrate."""
    if response.mirror is None:
        return None
    sky, found = response.mirror.sky, response.from_above(terms.k.real, terms.at.substrate)
    return np.delete(found, slice(len(response.patterns.kinds), len(sky.bright)), axis=1)


def _drives(
    response: RetardedResponse, terms: Terms, above: Complexes | None, light: Light | None
) -> Numbers:
    """What each wave drives each row by."""
    if light is not None:
        return _in_light(response, terms, light) * light.weight
    if above is not None:
        return above
    # A molecule's dipole is far smaller than a pattern's, and matters as much.
    sizes, volume = response.sizes, response.structure.mesh.volume
    scales = np.append(
        np.full(len(response.patterns.kinds), np.sqrt(volume / (4 * np.pi))),
        np.where(sizes > 1e-6 * sizes.max(initial=0), sizes, sizes.max(initial=0) or 1),
    )[:, None]
    mean = terms.radiation / (2 * terms.k.real[:, None, None] ** 3)
    return scales * main_waves(mean / (scales * scales.T))


def _in_light(response: RetardedResponse, terms: Terms, light: Light) -> Complexes:
    k, e = terms.k.real, terms.at.substrate
    radiation, mirror = response.patterns.radiation, response.mirror
    if mirror is None:
        on_patterns = radiation.plane_waves(k, light)
    else:
        on_patterns = driven_patterns(mirror.plane, radiation, light, k, e)
    return np.concatenate([on_patterns, response.lit(light, k, e)], axis=1)


def _powers(
    response: RetardedResponse, terms: Terms, above: Complexes | None, amplitudes: Complexes
) -> Powers:
    kinds = response.patterns.kinds
    on_patterns = amplitudes[:, : len(kinds)]
    absorbed = _adjoint(on_patterns) @ (-terms.at.inverse.imag[:, kinds, None] * on_patterns)
    radiated = _adjoint(amplitudes) @ (terms.radiation @ amplitudes.view(float)).view(complex)
    if above is None:
        return Powers(absorbed, radiated, radiated, radiated)
    outgoing = above.swapaxes(1, 2) @ amplitudes
    upward = terms.k.real[:, None, None] ** 3 * (_adjoint(outgoing) @ outgoing)
    emitted = upward + terms.at.transmitted(terms.k)[:, None, None] * (radiated - upward)
    return Powers(absorbed, upward, emitted, radiated)


def _adjoint(matrices: Numbers) -> Numbers:
    return matrices.conj().swapaxes(1, 2)
