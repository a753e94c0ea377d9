"""One state as a weak emitter: what the structure does to its decay and to its excitation.

Rates are over the free molecule's radiative rate in the material around it, 2g with
g = 2k³μ²/3ε:

    total = 1 + Im Σ / g,     quantum yield = radiative / (total + 1/q₀ − 1)

The quasistatic Σ has the absorption alone. There, radiative = |μ̃|²/|μ|² takes the place of the 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import EV, MEV, NM
from qpcm_chem.coupling import cautions, size_errors
from qpcm_chem.coupling.interaction import Observed
from qpcm_chem.coupling.system import CouplingOptions, System
from qpcm_chem.plasmon import COVER_SLIP, Light, estimate, mean_square, sampled, wavenumber

_DARK = 1e-7  # oscillator strength
_LEAST_SHIFT = 0.1 * MEV


@dataclass(frozen=True)
class EmissionOptions:
    """The checked keys of [emission]."""

    state: int | None  # None for the first bright one
    quantum_yield: float
    excitation: float | None  # None for the frequency of emission


@dataclass(frozen=True, eq=False)
class Rates:
    """The rates at each frequency. `excitation` is NaN if the free molecule is not excited."""

    total: Reals
    radiative: Reals
    excitation: Reals


@dataclass(frozen=True, eq=False)
class Emission:
    """How one state emits, at each frequency."""

    state: int
    omega: Reals
    rates: Rates
    quantum_yield: Reals
    lifetime: Reals
    fluorescence: Reals


def require_all_modes(options: CouplingOptions) -> None:
    if options.mode_set != "all":
        raise InputError(
            f'Emission cannot go with modes = "{options.mode_set}", which leaves out the higher '
            'modes that quench a molecule. Use modes = "all".'
        )


def emitting_state(system: System, state: int | None) -> int:
    require_all_modes(system.options)
    molecule = system.molecule
    if molecule is None:
        raise InputError("Emission needs a molecule.")
    if (state := molecule.first_bright if state is None else state) is None:
        raise InputError("Emission needs a bright state, but all are dark. Ask for more.")
    if molecule.oscillator_strengths[state] < _DARK:
        raise InputError(
            f"State {state + 1} is dark, so it has no radiative rate to compare with. Choose a "
            "bright one; the table of shifts has this one's decay into the metal."
        )
    cautions.check_degenerate_emitter(molecule, state)
    return state


def emission(
    system: System, options: EmissionOptions, light: Light | None, omega: Reals | None
) -> Emission:
    """Return how a state emits at its own frequency, or as if it lay at each `omega`.

    The rates come from the full response of the data, whichever coupling the system has.
    """
    state = emitting_state(system, options.state)
    own = system.interaction.energies[[state]]
    materials = system.structure.materials
    if omega is None and not materials.covers(own).all():
        low, high = materials.range_ev
        raise InputError(
            f"State {state + 1} emits at {own[0] / EV:.3f} eV, but {materials.name} "
            f"holds from {low:.4g} to {high:.4g} eV. Choose another state or material."
        )
    at = own if omega is None else omega
    given = system.as_given()
    system = given.valid_at(at)
    found = rates(system, state, at, light)
    if options.excitation is None:
        check_size(system, state, at, light, found)
    else:
        exciting = np.array([options.excitation])
        there = given.valid_at(exciting)
        excited = rates(there, state, exciting, light)
        check_size(system, state, at, light, found, ("total", "radiative"))
        check_size(there, state, exciting, light, excited, ("excitation",))
        found = replace(found, excitation=np.repeat(excited.excitation, len(at)))
    if np.isnan(found.excitation).any():
        warn(
            f"The light's field is at right angles to the dipole of state {state + 1}, so the free "
            "molecule is not excited, and there is no enhancement of excitation or fluorescence."
        )
    cautions.check_rates(state, at, strong := system.strongly_coupled(state, at))
    _check_weak_absorber(system, at)
    if omega is None and not strong.any():
        _check_level_shift(system, state, light, found, excited_there=options.excitation is None)
    decay = found.total + 1 / options.quantum_yield - 1
    quantum_yield = found.radiative / decay
    lifetime = 1 / (2 * _free_damping(system, state, at) * decay)
    gain = found.excitation * quantum_yield / options.quantum_yield
    return Emission(state, at, found, quantum_yield, lifetime, gain)


def rates(
    system: System, state: int, omega: Reals, light: Light | None, known: Observed | None = None
) -> Rates:
    """Return a state's rates in a system that is valid at `omega`, or from what is `known`."""
    observed = system.interaction.observed(omega, light, emitter=state) if known is None else known
    free, dipole = _free_damping(system, state, omega), system.interaction.mu[[state]]
    return Rates(
        observed.total[:, state] / free,
        observed.emitted / free,
        observed.excitation[:, state] * system.structure.medium / _felt(dipole, light),
    )


def check_size(
    system: System,
    state: int,
    omega: Reals,
    light: Light | None,
    found: Rates,
    names: tuple[str, ...] = ("total", "radiative", "excitation"),
) -> None:
    """Warn of the one among these rates that more retardation would change most."""
    chosen = sampled(omega, found.total)
    if (judge := estimate(system.response, omega)) is None:
        return
    better = replace(system.interaction, response=judge.better).observed(
        omega[chosen], light, emitter=state
    )
    other = rates(system, state, omega[chosen], light, better)
    pairs = {name: (getattr(found, name)[chosen], getattr(other, name)) for name in names}
    size_errors.check_rates(judge, omega[chosen], pairs)


def _check_level_shift(
    system: System, state: int, light: Light | None, found: Rates, *, excited_there: bool
) -> None:
    """Warn if the rates would differ by over 5 % at the energy that the state is shifted to."""
    own = system.interaction.energies[[state]]
    shift = -system.response.own(own)[0, state].real
    if abs(shift) < _LEAST_SHIFT:
        return
    shifted, error = own + shift, 1.0
    if shifted[0] > 0 and system.structure.materials.covers(shifted).all():
        there, faster = rates(system.valid_at(shifted), state, shifted, light), (shifted / own) ** 3
        ratios = [there.total / found.total * faster, there.radiative / found.radiative * faster]
        ratios += [ratios[1] / ratios[0]] + [there.excitation / found.excitation] * excited_there
        error = float(np.nan_to_num(np.abs(np.array(ratios) - 1)).max())
    if error > 0.05:
        warn(
            f"The structure shifts state {state + 1} by {shift / MEV:+.0f} meV, but its emission "
            f"is taken at the unshifted {own[0] / EV:.3f} eV. At {shifted[0] / EV:.3f} eV its "
            f"rates differ by up to {error:.0%}: read them there, in spectrum.csv or with "
            "`emission`."
        )


def _check_weak_absorber(system: System, omega: Reals) -> None:
    """Warn if the substrate would pass light as a film, but absorbs it as a half-space."""
    structure = system.structure
    if structure.surroundings.substrate is None:
        return
    at = system.response.at(omega)
    shares = system.response.setting.below(at).passed(at.k)
    with np.errstate(divide="ignore"):
        depths = COVER_SLIP / -np.log(shares)
    if (weak := (shares < 0.95) & (depths > 2000 * NM)).any():
        substrate = structure.materials.parts[structure.surroundings.layers[-1]]
        warn(
            f"{substrate.name} absorbs light within "
            f"{depths[weak].min() / NM / 1e3:.2g} µm, so what enters it counts as emitted only as "
            "far as it would cross 0.17 mm. A thin film of it on glass is a [[substrate.film]]."
        )


def _free_damping(system: System, state: int, omega: Reals) -> Reals:
    medium = system.structure.medium * system.embedding.epsilons(omega)[:, 0]
    dipole = system.interaction.mu[state]
    return 2 / 3 * wavenumber(omega, 1) ** 3 * np.sqrt(medium) * (dipole @ dipole)


def _felt(dipole: Reals, light: Light | None) -> float:
    square = float(mean_square(dipole, light))
    return square if square > 1e-10 * (dipole**2).sum() else np.nan
