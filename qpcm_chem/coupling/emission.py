"""One state as a weak emitter: what the structure does to its decay and to its excitation.

Rates are over the free molecule's radiative rate in the medium, 2g with g = 2k³μ²/3ε_b:

    total = 1 + Im Σ / g,     quantum yield = radiative / (total + 1/q₀ − 1)

The quasistatic Σ has the absorption alone. There, radiative = |μ̃|²/|μ|² takes the place of the 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import EV, MEV, NM
from qpcm_chem.coupling import cautions, size_errors
from qpcm_chem.coupling.radiating import Observed
from qpcm_chem.coupling.system import CouplingOptions, System
from qpcm_chem.plasmon.optics import power
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.retardation import sampled
from qpcm_chem.plasmon.surroundings import COVER_SLIP
from qpcm_chem.plasmon.waves import Light, mean_square, wavenumber

_DARK = 1e-7  # oscillator strength
_LEAST_SHIFT = 0.1 * MEV


@dataclass(frozen=True)
class EmissionOptions:
    state: int | None  # None for the first bright one
    quantum_yield: float
    excitation: float | None  # None for the frequency of emission


@dataclass(frozen=True, eq=False)
class Rates:
    """At each frequency. `excitation` is NaN if the light does not reach the free molecule."""

    total: Reals
    radiative: Reals
    excitation: Reals


@dataclass(frozen=True, eq=False)
class Emission:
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
    """At the state's own frequency, or as if it lay at each of `omega`."""
    state = emitting_state(system, options.state)
    own = system.interaction.energies[[state]]
    if omega is None and not system.structure.metal.covers(own).all():
        low, high = system.structure.metal.range_ev
        raise InputError(
            f"State {state + 1} emits at {own[0] / EV:.3f} eV, but {system.structure.metal.name} "
            f"holds from {low:.4g} to {high:.4g} eV. Choose another state or material."
        )
    at = own if omega is None else omega
    found = rates(system, state, at, light)
    if options.excitation is None:
        check_size(system, state, at, light, found)
    else:
        exciting = np.array([options.excitation])
        excited = rates(system, state, exciting, light)
        check_size(system, state, at, light, found, ("total", "radiative"))
        check_size(system, state, exciting, light, excited, ("excitation",))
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


def rates(system: System, state: int, omega: Reals, light: Light | None) -> Rates:
    """From the full response of the metal as it was given, whichever coupling the system has."""
    if system.radiating is not None:
        observed = system.radiating_at(omega).observed(omega, light)
        return observed_rates(system, state, omega, light, observed)
    given = system.as_given()
    alone, optics = given.interaction_at(omega).of_states([state]), given.optics(omega, light)
    response = alone.whole_response(omega)
    dipole, dressed = alone.mu, alone.mu - response[:, LIGHT:, :LIGHT]
    radiative = power(optics.emitted, dressed.swapaxes(1, 2)) / (dipole**2).sum()
    absorbed = response[:, LIGHT, LIGHT].imag / _free_damping(system, state, omega)
    excitation = (np.abs(dressed @ optics.fields) ** 2).sum(axis=(1, 2)) / _felt(dipole, light)
    return Rates(radiative + absorbed, radiative, excitation)


def observed_rates(
    system: System, state: int, omega: Reals, light: Light | None, observed: Observed
) -> Rates:
    free, dipole = _free_damping(system, state, omega), system.interaction.mu[[state]]
    return Rates(
        1 + observed.own[:, state].imag / free,
        observed.emitted[:, state] / free,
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
    static = None if system.radiating else system.as_given().response
    if (better := system.more_retarded(omega, static)) is None:
        return
    other = observed_rates(
        system, state, omega[chosen], light, better.observed(omega[chosen], light)
    )
    pairs = {name: (getattr(found, name)[chosen], getattr(other, name)) for name in names}
    size_errors.check_rates(system, omega[chosen], pairs)


def _check_level_shift(
    system: System, state: int, light: Light | None, found: Rates, *, excited_there: bool
) -> None:
    """Warn if the rates would differ by over 5 % at the energy that the state is shifted to."""
    own = system.interaction.energies[[state]]
    given = system if system.radiating is not None else system.as_given()
    parts = given.radiating_at(own) if given.radiating is not None else given.interaction_at(own)
    shift = -parts.own_self_energies(own)[0, state].real
    if abs(shift) < _LEAST_SHIFT:
        return
    shifted, error = own + shift, 1.0
    if shifted[0] > 0 and system.structure.metal.covers(shifted).all():
        there, faster = rates(system, state, shifted, light), (shifted / own) ** 3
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
    at = structure.surroundings.contrasts(structure.metal, omega)
    shares = at.transmitted(wavenumber(omega, structure.medium))
    with np.errstate(divide="ignore"):
        depths = COVER_SLIP / -np.log(shares)
    if (weak := (shares < 0.95) & (depths > 2000 * NM)).any():
        warn(
            f"{structure.metal.parts[structure.surroundings.substrate].name} absorbs light within "
            f"{depths[weak].min() / NM / 1e3:.2g} µm, so what enters it counts as emitted only as "
            "far as it would cross 0.17 mm. For a thin film of it on glass, give a real epsilon."
        )


def _free_damping(system: System, state: int, omega: Reals) -> Reals:
    medium, dipole = system.structure.medium, system.interaction.mu[state]
    return 2 / 3 * wavenumber(omega, medium) ** 3 * (dipole @ dipole) / medium


def _felt(dipole: Reals, light: Light | None) -> float:
    square = float(mean_square(dipole, light))
    return square if square > 1e-10 * (dipole**2).sum() else np.nan
