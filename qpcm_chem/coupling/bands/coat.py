"""The bands of a coat: a few lines for each kind of state, with the molecules' mean own Σ."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from qpcm_chem.base.arrays import Complexes, Reals, Sparse
from qpcm_chem.base.errors import quiet_progress
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.coupling.bands.bands import Bands, kinds_of, shared_lines, tabulated_self_energies
from qpcm_chem.coupling.bands.line import BandLine
from qpcm_chem.coupling.bands.propagators import SelfEnergy, tabulated
from qpcm_chem.coupling.system import System, whole_system
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import embedded

_SAMPLED = 12  # molecules


@dataclass(frozen=True, eq=False)
class CoatBands:
    """Lines, and each state as shares of them. Without bands there are no lines."""

    lines: tuple[BandLine, ...]
    resonant_lines: tuple[BandLine, ...]  # in the RWA
    shares: Sparse  # [state, line]
    scatter: float = 0.0  # of the molecules' own Σ, relative to its mean

    def corrections(self, omega: Reals, *, rwa: bool) -> Complexes:
        """Return each line's correction to χ⁻¹, shape (frequencies, lines)."""
        lines = self.resonant_lines if rwa else self.lines
        return np.reshape([x.correction(omega, rwa=rwa) for x in lines], (len(lines), len(omega))).T

    def within(self, matrices: Reals, coupling: float) -> tuple[Bands | None, Bands | None]:
        """Return the full and the resonant bands, given each line's matrix between some states.

        `coupling` is the root of the summed squares of a molecule's couplings to its neighbours.
        """
        if not self.lines:
            return None, None

        def others(line: BandLine) -> SelfEnergy:
            omega = np.linspace(*line.span, 400)
            assert line.own is not None
            added = coupling**2 * line.free(omega) + self.scatter * line.own(omega)
            return tabulated(omega, added)

        flat = matrices.reshape(len(matrices), -1)
        return Bands(self.lines, flat, tuple(map(others, self.lines))), Bands(
            self.resonant_lines, flat
        )


def coat_bands(ensemble: Ensemble, bare: System, gap: float) -> CoatBands:
    """Return a coat's bands, for the structure and the window of the `bare` system."""
    if not ensemble.bands:
        return CoatBands((), (), csr_array((len(ensemble.energies), 0)))
    span, options = bare.window, bare.options
    sample = sampled_system(ensemble, bare, gap)
    weights = 1 / ((sample.ensemble.dipoles**2).sum() or 1) * np.ones(len(sample.ensemble))
    tables = [tabulated_self_energies(sample.response, span, rwa=x) for x in {False, options.rwa}]
    full, resonant, shares = [], [], []
    for kind in kinds_of(ensemble):
        lines, own = shared_lines(kind, ensemble.energies, options.linewidth, span)
        strength = (ensemble.dipoles[kind.states] ** 2).sum(axis=1).mean()
        full += [replace(x, own=tables[0](strength * weights, x.energy)) for x in lines]
        resonant += [replace(x, own=tables[-1](strength * weights, x.energy)) for x in lines]
        shares.append(own)
    centre = np.clip([ensemble.energies[list(ensemble.bands)].min()], *span)
    sigma = sample.response.state_self_energies(centre)[0]
    scatter = float(sigma.std() / (abs(sigma.mean()) or 1))
    both = tuple(full), tuple(resonant if options.rwa else full)
    return CoatBands(*both, csr_array(hstack(shares)), scatter)


def sampled_system(ensemble: Ensemble, bare: System, gap: float) -> System:
    """Return the quasistatic system of a few of the molecules, each with its bright state alone."""
    banded = np.unique(ensemble.owners[list(ensemble.bands)])
    chosen = np.random.default_rng(0).permutation(banded)[:_SAMPLED]
    few = Ensemble(tuple(ensemble.molecules[n] for n in chosen))
    few = few.bright_only() if len(few.bright) else Ensemble(few.molecules[:1])
    options = replace(bare.options, physics=replace(bare.options.physics, retardation=False))
    with collect_warnings(), quiet_progress():  # the whole coat raises its own
        embedding = embedded(bare.structure, few, options.physics)
        return whole_system(
            embedding, bare.probe.materials, options, gap, np.linspace(*bare.window, 100)
        )
