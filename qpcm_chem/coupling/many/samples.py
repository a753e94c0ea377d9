"""Where a projection must hold, and for which fields."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.bands.coat import CoatBands
from qpcm_chem.coupling.direct_coupling import Fields
from qpcm_chem.coupling.many.neighbours import Neighbours
from qpcm_chem.coupling.many.projection import GROUPS, Projection, Samples, weighted_product
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import Contrasts, Embedding, SampleWaves, quantise, sample_waves

_LIGHT, _DIPOLES, _NOISE, _WAVES = range(GROUPS)
_WEIGHTS = np.array([1, 0.1, 0.03, 0.3])
_LONGEST_STEP, _LEAST_STEP = 60 * MEV, 0.5 * MEV


def noise(ensemble: Ensemble, omega: Reals) -> Reals:
    """Return random signs on the states near `omega`, whose mean response is the trace."""
    near = (
        np.abs(ensemble.energies - np.clip(ensemble.energies, omega.min(), omega.max())) < 0.3 * EV
    )
    count = int(np.clip(4000 / len(ensemble), 2, 24))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(near), count))
    return signs * near[:, None] / np.sqrt(count)


def samples_for(
    bare: System,
    embedding: Embedding,
    projection: Projection,
    fields: Fields,
    omega: Reals,
    bands: CoatBands,
) -> tuple[Samples, Reals, float]:
    """Return the samples, their distinct frequencies over `omega`, and the neighbours' coupling."""
    options, structure, ensemble = bare.options, bare.structure, embedding.ensemble
    random = noise(ensemble, omega)
    around = structure.medium * float(embedding.epsilons(omega[:1]).mean())
    neighbours = Neighbours(ensemble, fields.coarse, structure.mesh, random[:, 0] != 0, around)
    points = _frequencies(ensemble, bands, omega, options.linewidth, neighbours.blur)
    # The RWA's spectrum needs it at ω and at −ω, where it is smooth; and its error the full one.
    kinds = [points[::2], points, points[:: 1 + len(points) // 8]] if options.rwa else [points]
    w, one = [x + 0.5j * options.linewidth for x in kinds], [np.ones(len(x)) for x in kinds]
    terms = [[one[0] / 2, 0 * one[0], -(w[0] ** 2) / 2]]
    terms += [[one[n], sign * w[n], 0 * one[n]] for n, sign in ((1, -1), (2, 1))[: len(kinds) - 1]]
    of_bands = [bands.corrections(x, rwa=bool(n)) for n, x in enumerate(kinds[:2])]
    of_bands += [bands.corrections(-x, rwa=True).conj() for x in kinds[2:]]
    factors = np.hstack([np.hstack(terms).T, np.vstack(of_bands)])
    frequencies = np.concatenate(kinds)
    is_main = np.repeat(np.arange(len(kinds)) == options.rwa, list(map(len, kinds)))
    at = embedding.passages.contrasts(bare.probe.materials, frequencies)
    in_light, outward = projection.structure.in_light(at), projection.weights(at)[1]
    dipoles = embedding.screened_dipoles(omega)
    if options.rwa:
        at = _in_rwa(at, bare, kinds)
    felt = [x[:, : in_light.shape[1]] for x in projection.felt]
    plane_waves = sample_waves(bare.response)
    waves = _Waves(plane_waves, ensemble, dipoles, projection) if plane_waves else None

    def drives(index: int) -> tuple[Complexes, Integers]:
        screened = weighted_product(outward[index], felt, in_light[index])
        groups: dict[int, Numbers] = {_LIGHT: dipoles - screened}
        if is_main[index]:
            groups |= {_DIPOLES: ensemble.dipoles, _NOISE: random}
        if waves is not None:
            groups[_WAVES] = waves(frequencies[index], outward[index])
        sizes = [x.shape[1] for x in groups.values()]
        return np.hstack(list(groups.values())).astype(np.complex64), np.repeat(list(groups), sizes)

    def answer(index: int, inverse: Complexes, missed: Complexes) -> Complexes:
        return neighbours.answer(
            inverse, complex(1 / (1 + 2 * at.inverse[index, outermost])), missed
        )

    def beyond_uniform(index: int) -> Complexes:
        if waves is None:
            return np.empty((len(ensemble.energies), 0), dtype=complex)
        columns, groups = drives(index)
        return (columns * np.sqrt(_WEIGHTS[groups]))[:, np.isin(groups, (_DIPOLES, _WAVES))]

    outermost = structure.boundary.insides[structure.boundary.parents < 0][:1].sum()
    # In a host, what the patterns miss shifts all the lines one way, so the errors add up.
    weights = _WEIGHTS * (3 if embedding.kinds else 1)
    return (
        Samples(at, factors, drives, weights, answer, beyond_uniform),
        points,
        neighbours.coupling,
    )


def _in_rwa(at: Contrasts, bare: System, kinds: list[Reals]) -> Contrasts:
    """Give the RWA's samples metals whose flat faces answer as they do in the RWA."""
    structure, f = bare.structure, 1 / (1 + 2 * at.inverse)
    for kind, part in enumerate(structure.pole_materials.parts):
        if part.poles is not None and not part.is_constant:
            flat = quantise(np.zeros(1), part.poles, structure.medium)
            halves = flat.resonant(kinds[1]), flat.resonant(-kinds[2]).conj()
            f[len(kinds[0]) :, kind] = np.concatenate(halves)[:, 0]
    below = structure.surroundings.substrate
    return Contrasts(
        ((1 - f) / (2 * f)).astype(complex), at.mirror if below is None else f[:, below]
    )


class _Waves:
    """The fields of plane waves from all sides, with those of the charges that they drive."""

    def __init__(
        self, waves: SampleWaves, ensemble: Ensemble, dipoles: Reals, projection: Projection
    ) -> None:
        self._waves, self._ensemble, self._dipoles = waves, ensemble, dipoles
        self._felt = [x.astype(np.float32) for x in projection.of_surface(waves.charges)]
        self._known: dict[float, tuple[Complexes, Complexes]] = {}

    def __call__(self, omega: float, outward: Complexes) -> Complexes:
        ensemble = self._ensemble
        if omega not in self._known:
            self._known[omega] = self._waves(omega, ensemble.centres)
        amplitudes, incident = self._known[omega]
        drives: Complexes = np.einsum("sx,swx->sw", self._dipoles, incident[ensemble.owners])
        drives -= weighted_product(outward, self._felt, amplitudes)
        squares, mixing = np.linalg.eigh(drives.conj().T @ drives)
        main: Complexes = drives @ mixing[:, squares > 3e-4 * squares.sum()].astype(np.complex64)
        return main


def _frequencies(
    ensemble: Ensemble, bands: CoatBands, omega: Reals, linewidth: float, blur: float
) -> Reals:
    """Return frequencies a line's width apart among the states, and sparser away from them."""
    lines = np.sort(np.delete(ensemble.energies, list(ensemble.bands)))
    ends = np.reshape([x.energy + x.profile.ends for x in bands.lines], (-1, 2))
    widths, points = np.array([2 * x.resolution for x in bands.lines]), [float(omega.min())]
    while points[-1] < omega.max():
        place = np.searchsorted(lines, points[-1])
        apart = np.abs(lines[max(place - 1, 0) : place + 1] - points[-1]).min(initial=np.inf)
        outside = np.maximum(ends[:, 0] - points[-1], points[-1] - ends[:, 1])
        steps = np.maximum(np.append(widths, linewidth), (np.append(outside, apart) - 3 * blur) / 4)
        step = np.clip(steps.min(), _LEAST_STEP, _LONGEST_STEP)
        points.append(min(points[-1] + step, omega.max()))
    return np.array(points)
