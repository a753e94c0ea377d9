"""A system of many molecules, whose states are the collective ones of one window of frequencies."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Numbers, Reals
from qpcm_chem.base.errors import log, warn
from qpcm_chem.base.linear import single_product
from qpcm_chem.base.machine import in_threads
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.coupling.many.coulomb import Fields
from qpcm_chem.coupling.many.projection import Projection
from qpcm_chem.coupling.many.samples import noise, retarded_drives, samples_for
from qpcm_chem.coupling.many.system import ManySystem, window
from qpcm_chem.coupling.radiating import RadiatingInteraction
from qpcm_chem.coupling.system import CouplingOptions, System, coupled_system, with_radiation
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon.build import AnyResponse, AnyStructure
from qpcm_chem.plasmon.growing import growing
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.retarded import Emitters
from qpcm_chem.plasmon.structure import ModalResponse

_SHARPEST = 2 * MEV
_KEPT = 2e-5  # the least share of the signal for which a collective state stays


@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectedSystem(ManySystem):
    """It holds inside its window only. `probe` is the bare structure's."""

    bare: System
    sources: Emitters
    densities: Reals  # a row of frequencies, and one of the density of states at those

    @property
    def is_whole(self) -> bool:
        return False

    @property
    def emitters(self) -> Emitters:
        return self._spread(self.sources)

    @property
    def lines(self) -> Reals:
        """Of each kind of molecule."""
        kinds = dict.fromkeys(x.states for x in self.ensemble.molecules)
        return np.concatenate([x.energies for x in kinds])

    @property
    def felt_energies(self) -> Reals:
        return np.empty(0)

    def state_density(self, omega: Reals) -> Reals:
        from scipy.interpolate import CubicSpline

        if self.options.linewidth < _SHARPEST:
            warn(
                "Lines this sharp leave dark_states_per_ev wrong by 20 % or more. The spectrum is "
                "not affected."
            )
        known, values = self.densities
        if len(known) == 1:
            return np.full(len(omega), values[0])
        return np.exp(CubicSpline(known, np.log(values))(omega))

    def spectral_densities(self, parts: Interaction, omega: Reals) -> Reals:
        return np.empty((len(omega), 0))

    def at(self, omega: Reals) -> "ProjectedSystem":
        low, high = self.window
        if low * (1 - 1e-9) <= omega.min() and omega.max() <= high * (1 + 1e-9):
            return self
        assert self.gap is not None
        return projected_system(self.ensemble, self.structure, self.options, self.gap, omega)

    def interaction_at(self, omega: Reals) -> Interaction:
        self.structure.metal.check_range(omega)
        return self.interaction

    def radiating_at(self, omega: Reals) -> RadiatingInteraction:
        assert self.radiating is not None
        return self.radiating

    def more_retarded(
        self, omega: Reals, static: AnyResponse | None = None
    ) -> RadiatingInteraction | None:
        return self.bare.more_retarded(omega)


def projected_system(
    ensemble: Ensemble,
    structure: AnyStructure,
    options: CouplingOptions,
    gap: float,
    omega: Reals | None,
) -> ProjectedSystem:
    ends = window(ensemble, structure, options, omega)
    omega = np.linspace(*ends, 300)
    bare = coupled_system(None, structure, options, omega, may_be_empty=True)
    log.info("Collective states of %d molecules", len(ensemble))
    plane = None if structure.surroundings.substrate is None else structure.scene.plane
    fields = Fields(ensemble, structure.space, plane, gap, ends[1])
    grown = growing(bare.probe, bare.response, gap)
    projection = Projection(ensemble.energies, fields, grown, structure.medium)
    projection.add(np.hstack([ensemble.dipoles, *_of_bright_modes(bare.response, projection)]))
    first = projection.vectors.shape[1]
    samples, points = samples_for(bare, ensemble, projection, fields, omega)
    projection.converge(samples)

    direct, *images = projection.coulomb()
    response = grown.response(images[0] if images else 0 * direct).require_stable()
    collective = _Collective(ensemble, projection, direct, response, options.linewidth)
    whole, rotation = collective.within(np.eye(len(direct)))
    static = whole.response.static()[LIGHT:, LIGHT:]
    cautions.check_static_stability(whole.energies, static - rotation.T @ direct @ rotation)
    tracers = rotation.T @ (projection.vectors.T @ noise(ensemble, omega))
    finer = np.interp(np.arange(0, len(points) - 0.9, 0.5), np.arange(len(points)), points)
    densities = np.maximum(whole.density(finer, tracers, rwa=options.rwa), 1e-30)

    # Light needs far fewer vectors than that density did.
    sums = (projection.vectors @ rotation).astype(np.float32)

    def waves(index: int) -> Numbers:
        return (
            single_product(sums.T, retarded_drives(samples, index))
            if options.retardation
            else sums[:0].T
        )

    needed = rotation @ _driven(whole, points, waves, rwa=options.rwa)
    needed[:first] = 0
    squares, directions = np.linalg.eigh(needed @ needed.T)
    kept = np.hstack([np.eye(len(needed), first), directions[:, squares > _KEPT]])
    parts, rotation = collective.within(kept)
    log.debug("%d collective states are kept", len(parts.energies))
    integrals, *mirrored = (x @ rotation * np.sqrt(structure.medium) for x in projection.integrals)
    sources = Emitters(integrals, parts.mu, ensemble.centres.mean(axis=0))
    if mirrored:
        own_images = rotation.T @ images[0] @ rotation * structure.medium
        sources = replace(sources, mirrored=mirrored[0], own_images=own_images)
    system = ProjectedSystem(
        None, options, bare.probe, response.mixed(rotation), parts, gap, None,
        ensemble=ensemble, sums=projection.vectors @ rotation, window=ends, bare=bare,
        sources=sources, densities=np.array([finer, densities]),
    )  # fmt: skip
    return with_radiation(system, omega)


def _of_bright_modes(bare: AnyResponse, projection: Projection) -> list[Reals]:
    """Their potentials on the states. Among the vectors, they make collective couplings whole."""
    brightness = bare.brightness
    listed = bare.listed | isinstance(bare, ModalResponse)  # whose modes may yet become listed
    bright = np.flatnonzero(listed & (brightness > 1e-4 * brightness.max(initial=0)))
    if not len(bright):
        return []
    shapes = bare.shapes(bright)
    return [
        x[:, : len(shapes)] @ part for x in projection.felt for part in (shapes.real, shapes.imag)
    ]


def _driven(
    whole: Interaction, omega: Reals, waves: Callable[[int], Numbers], *, rwa: bool
) -> Reals:
    """The states' amplitudes in light, as columns whose squares are their shares of the signal."""
    cases = [(index, 1, False) for index in range(len(omega))]
    if rwa:  # which needs −ω too, where it is smooth; the full response then only gives its error
        cases = (
            cases[::2]
            + [(n, 1, True) for n, *_ in cases]
            + [(n, -1, True) for n, *_ in cases[::20]]
        )

    def solved(case: tuple[int, int, bool]) -> tuple[Numbers, Reals]:
        index, sign, resonant = case
        (inverse,), (dressed,), _ = whole.equations(sign * omega[[index]], rwa=resonant)
        drives = np.hstack([dressed, waves(index)])
        amplitudes = np.linalg.solve(inverse, drives)
        responses = np.abs((drives.conj() * amplitudes).sum(axis=0))
        return amplitudes / (np.linalg.norm(amplitudes, axis=0) + 1e-300), responses

    first = solved(cases[0])  # by itself, so that what it keeps is made once
    units, responses = map(np.hstack, zip(first, *in_threads(solved, cases[1:]), strict=True))
    columns = units * np.sqrt(responses / (LIGHT * responses.max() or 1))
    return np.hstack([columns.real, columns.imag])


class _Collective:
    """χ⁻¹ = ω_e/2 − w²/2ω_e. In the eigenvectors of 1/ω_e its second term is diagonal, and what is
    left of the first joins the direct coupling."""

    def __init__(
        self,
        ensemble: Ensemble,
        projection: Projection,
        direct: Reals,
        response: AnyResponse,
        linewidth: float,
    ) -> None:
        self._lines, _, self._inverses = projection.powers
        self._direct, self._response, self._linewidth = direct, response, linewidth
        self._dipoles = projection.vectors.T @ ensemble.dipoles

    def within(self, kept: Reals) -> tuple[Interaction, Reals]:
        """For these combinations of the vectors; and the combinations that are its states."""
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
        return Interaction(*parts, direct + left / 2, direct + left), rotation
