"""A system of many molecules, whose states are the collective ones of one window of frequencies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qpcm_chem.base.arrays import Numbers, Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.linear import single_product
from qpcm_chem.base.machine import in_threads
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.bands.bands import Bands
from qpcm_chem.coupling.bands.coat import coat_bands
from qpcm_chem.coupling.direct_coupling import Fields
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.many.projection import Projection, Samples
from qpcm_chem.coupling.many.samples import noise, samples_for
from qpcm_chem.coupling.system import Collective, CouplingOptions, System, whole_system, window
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import (
    LIGHT,
    DeepImages,
    Eigenmodes,
    Embedding,
    Response,
    Sources,
    embedded,
)

_SHARPEST = 2 * MEV
_KEPT = 2e-5  # the least share of the signal for which a collective state stays


def projected_system(
    embedding: Embedding,
    materials: Dielectric,
    options: CouplingOptions,
    gap: float,
    omega: Reals | None,
) -> System:
    """Return a system of collective states, which holds between the ends of `omega` only."""
    ensemble, structure = embedding.ensemble, embedding.structure
    ends = window(ensemble, structure, materials, options, omega)
    omega = np.linspace(*ends, 300)
    empty = embedded(structure, Ensemble(()), options.physics)
    bare = whole_system(empty, materials, options, None, omega)
    log.info("Collective states of %d molecules", len(ensemble))
    cautions.check_solvent(embedding)
    kernels = embedding.kernels(materials, omega)
    fields = Fields(ensemble, structure.space, embedding.moves, gap, ends[1])
    growing = bare.response.problem.basis.growing(gap, kernels)
    bands = coat_bands(ensemble, bare, gap)
    projection = Projection(embedding, kernels, fields, growing, bands.shares)
    projection.add(
        np.hstack([ensemble.dipoles, *_of_bright_modes(bare.response.modes, projection)])
    )
    first = projection.vectors.shape[1]
    samples, points, coupling = samples_for(bare, embedding, projection, fields, omega, bands)
    projection.converge(samples)

    direct, *others = projection.coulomb()
    basis, own_images = growing.finished(others[0] if embedding.moves[1] else 0 * direct)
    enclosed = others[len(others) - len(embedding.kinds) :]
    probe = replace(bare.probe, sources=_sources(embedding, projection, own_images, enclosed))
    static = probe.on(basis, bare.response).require_stable().without_waves
    of_lines = partial(bands.within, coupling=coupling)
    states = _CollectiveStates(ensemble, projection, direct, static, options.linewidth, of_lines)
    whole, rotation = states.within(np.eye(len(direct)))
    at_rest = whole.response.static()[LIGHT:, LIGHT:]
    cautions.check_static_stability(whole.energies, at_rest - rotation.T @ direct @ rotation)
    tracers = rotation.T @ (projection.vectors.T @ noise(ensemble, omega))
    finer = np.interp(np.arange(0, len(points) - 0.9, 0.5), np.arange(len(points)), points)
    densities = np.maximum(whole.density(finer, tracers, rwa=options.rwa), 1e-30)

    # Light needs far fewer vectors than that density did.
    sums = (projection.vectors @ rotation).astype(np.float32)
    needed = rotation @ _driven(whole, points, partial(_waves, samples, sums), rwa=options.rwa)
    needed[:first] = 0
    squares, directions = np.linalg.eigh(needed @ needed.T)
    kept = np.hstack([np.eye(len(needed), first), directions[:, squares > _KEPT]])
    parts, rotation = states.within(kept)
    log.debug("%d collective states are kept", len(parts.energies))
    parts = replace(parts, response=probe.completed(parts.response.limit, omega, np.empty(0)))
    collective = Collective(
        projection.vectors @ rotation,
        partial(
            _density,
            finer,
            densities,
            max([options.linewidth, *(x.resolution for x in bands.lines)]),
        ),
        partial(projected_system, embedding, materials, options, gap),
    )
    return System(embedding, options, probe, parts, gap, ends, collective=collective)


def _sources(
    embedding: Embedding, projection: Projection, own_images: Reals, enclosed: list[Reals]
) -> Sources:
    """Return the projection's vectors as a structure's sources."""
    vectors, (integrals, *mirrored) = projection.vectors, projection.integrals
    dipoles = vectors.T @ embedding.ensemble.dipoles / np.sqrt(embedding.structure.medium)
    copies = DeepImages(np.array(mirrored), projection.with_copies)
    return embedding.assembled(integrals, copies, own_images, enclosed, dipoles, vectors)


def _density(known: Reals, values: Reals, linewidth: float, omega: Reals) -> Reals:
    """Interpolate the density of states, from its `values` at the `known` frequencies."""
    from scipy.interpolate import CubicSpline

    if linewidth < _SHARPEST:
        warn(
            "dark_state_density",
            "Lines this sharp leave dark_states_per_ev wrong by 20 % or more. The spectrum is "
            "not affected.",
        )
    if len(known) == 1:
        return np.full(len(omega), values[0])
    return np.exp(CubicSpline(known, np.log(values))(omega))


def _waves(samples: Samples, sums: Reals, index: int) -> Numbers:
    return single_product(sums.T, samples.beyond_uniform(index))


def _of_bright_modes(modes: Eigenmodes, projection: Projection) -> list[Reals]:
    """Return the bright modes' potentials on the states, which make collective couplings whole."""
    listed = modes.listed | modes.structure.is_one_metal  # whose modes may yet become listed
    bright = np.flatnonzero(listed & (modes.brightness > 1e-4 * modes.brightness.max(initial=0)))
    if not len(bright):
        return []
    shapes = modes.shapes(bright)
    return [
        x[:, : len(shapes)] @ part for x in projection.felt for part in (shapes.real, shapes.imag)
    ]


def _driven(
    whole: Interaction, omega: Reals, waves: Callable[[int], Numbers], *, rwa: bool
) -> Reals:
    """Return the states' amplitudes in light, as columns whose squares are shares of the signal."""
    cases = [(index, 1, False) for index in range(len(omega))]
    if rwa:  # which needs −ω too, where it is smooth; the full response then only gives its error
        cases = (
            cases[::2]
            + [(n, 1, True) for n, *_ in cases]
            + [(n, -1, True) for n, *_ in cases[::20]]
        )

    def solved(case: tuple[int, int, bool]) -> tuple[Numbers, Reals]:
        index, sign, resonant = case
        (inverse,), (dressed,) = whole.equations(sign * omega[[index]], rwa=resonant)
        drives = np.hstack([dressed, waves(index)])
        amplitudes = np.linalg.solve(inverse, drives)
        responses = np.abs((drives.conj() * amplitudes).sum(axis=0))
        return amplitudes / (np.linalg.norm(amplitudes, axis=0) + 1e-300), responses

    first = solved(cases[0])  # by itself, so that what it keeps is made once
    units, responses = map(np.hstack, zip(first, *in_threads(solved, cases[1:]), strict=True))
    columns = units * np.sqrt(responses / (LIGHT * responses.max() or 1))
    return np.hstack([columns.real, columns.imag])


class _CollectiveStates:
    """A projection's vectors, turned so that each has an energy as a molecule's state has.

    χ⁻¹ = ω_e/2 − w²/2ω_e. In the eigenvectors of 1/ω_e its second term is diagonal, and what is
    left of the first joins the direct coupling.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        projection: Projection,
        direct: Reals,
        response: Response,
        linewidth: float,
        bands: Callable[[Reals], tuple[Bands | None, Bands | None]],
    ) -> None:
        self._bands, self._of_lines = bands, projection.of_lines
        self._lines, _, self._inverses = projection.powers
        self._direct, self._response, self._linewidth = direct, response, linewidth
        self._dipoles = projection.vectors.T @ ensemble.dipoles

    def within(self, kept: Reals) -> tuple[Interaction, Reals]:
        """Return the interaction within these sums of the vectors, and its states' sums."""
        inverses, rotation = np.linalg.eigh(-kept.T @ self._inverses @ kept)
        rotation, energies = kept @ rotation, -1 / inverses
        left = rotation.T @ self._lines @ rotation - np.diag(energies)
        direct = rotation.T @ self._direct @ rotation
        parts = (
            energies,
            self._linewidth,
            rotation.T @ self._dipoles,
            self._response.mixed(rotation),
        )
        bands = self._bands(rotation.T @ self._of_lines @ rotation)
        return Interaction(*parts, direct + left / 2, direct + left, *bands), rotation
