"""A state's rates of decay and of excitation at each frequency.

Rates are over the free molecule's radiative rate in the material around it, 2g with
g = 2k³μ²/3ε, so that total = 1 + Im Σ / g. The quasistatic Σ has the absorption alone. There,
radiative = |μ̃|²/|μ|² takes the place of the 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.coupling import size_errors
from qpcm_chem.coupling.interaction import Observed
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import Aperture, Light, estimate, mean_square, probe_indices, wavenumber
from qpcm_chem.simulation.experiment import Experiment

DARK = 3e-10  # of the absorption at random, under which a molecule is not excited


@dataclass(frozen=True, eq=False)
class Rates:
    """The rates at each frequency."""

    total: Reals
    radiative: Reals
    absorption: Reals  # over that of a free molecule of random orientation
    collected: Reals | None = None  # the part of `radiative` that enters any objective
    alignment: float = 1.0  # the free molecule's absorption in its own orientation, over that too

    @property
    def excitation(self) -> Reals:
        """The absorption over the free molecule's, or NaN if that is not excited."""
        return self.absorption / (self.alignment if self.alignment > DARK else np.nan)


def state_rates(
    system: System,
    state: int,
    omega: Reals,
    light: Light | None,
    known: Observed | None = None,
    aperture: Aperture | None = None,
) -> Rates:
    """Return a state's rates in a system that is valid at `omega`, or from what is `known`."""
    observed = known or system.interaction.observed(omega, light, emitter=state, aperture=aperture)
    free, dipole = free_damping(system, state, omega), system.interaction.mu[[state]]
    of_random = (dipole**2).sum() / 3
    return Rates(
        observed.total[:, state] / free,
        observed.emitted / free,
        observed.excitation[:, state] * system.structure.medium / of_random,
        observed.entering / free if len(observed.entering) else None,
        float(mean_square(dipole, light)) / of_random,
    )


def rates_over_spectrum(experiment: Experiment, state: int) -> Rates:
    """Return a state's rates at the spectrum's energies, from the materials' own data."""
    system, omega, light = (
        experiment.over_spectrum,
        experiment.optics.omega,
        experiment.optics.light,
    )
    given = system.sharp.as_given().valid_at(omega) if system.uses_fit else system.sharp
    known = None if system.uses_fit else experiment.observed(state)
    rates = state_rates(given, state, omega, light, known, experiment.optics.aperture)
    check_size(given, state, omega, light, rates)
    return rates


def check_size(
    system: System,
    state: int,
    omega: Reals,
    light: Light | None,
    rates: Rates,
    names: tuple[str, ...] = ("total", "radiative", "excitation"),
) -> None:
    """Warn of the one among these rates that more retardation would change most."""
    chosen = probe_indices(omega, rates.total)
    if (judge := estimate(system.response, omega)) is None:
        return
    better = replace(system.interaction, response=judge.better).observed(
        omega[chosen], light, emitter=state
    )
    other = state_rates(system, state, omega[chosen], light, better)
    fields = {name: "absorption" if name == "excitation" else name for name in names}
    pairs = {name: (getattr(rates, x)[chosen], getattr(other, x)) for name, x in fields.items()}
    size_errors.check_rates(judge, omega[chosen], pairs)


def free_damping(system: System, state: int, omega: Reals) -> Reals:
    medium = system.structure.medium * system.embedding.epsilons(omega)[:, 0]
    dipole = system.interaction.mu[state]
    return 2 / 3 * wavenumber(omega, 1) ** 3 * np.sqrt(medium) * (dipole @ dipole)
