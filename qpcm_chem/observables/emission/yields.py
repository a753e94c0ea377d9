"""One state as a weak emitter: its quantum yield, lifetime and enhancement by a structure.

    quantum yield = radiative / (total + 1/q₀ − 1)

For a state with a band, both rates are means over the free molecule's photons.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import InputError, quiet_progress
from qpcm_chem.base.interpolation import adaptive_spline
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.build import on_bare_substrate
from qpcm_chem.coupling.fluorescence import Photons
from qpcm_chem.coupling.system import STRONG, System
from qpcm_chem.molecule.bands import SHARP, Band
from qpcm_chem.observables.dark_reference import DARK_REFERENCE, warn_of_dark_reference
from qpcm_chem.observables.emission import cautions
from qpcm_chem.observables.emission.rates import DARK, Rates, check_size, free_damping, state_rates
from qpcm_chem.plasmon import Light
from qpcm_chem.simulation.optics import Optics, require_optics

_DARK = 1e-7  # oscillator strength


@dataclass(frozen=True)
class EmissionOptions:
    """The keys of [emission], and the arguments of `CoupledSystem.emission`."""

    state: int | None = None  # None for the first bright one
    quantum_yield: float = 1.0
    excitation_ev: float | None = None  # None for where the state absorbs most

    @property
    def excitation(self) -> float | None:
        return None if self.excitation_ev is None else self.excitation_ev * EV


@dataclass(frozen=True, eq=False)
class StateEmission:
    """How one state emits, at each frequency."""

    state: int
    omega: Reals
    rates: Rates
    quantum_yield: Reals
    lifetime: Reals
    fluorescence: Reals  # over that of the free molecule in the same orientation
    brightness: Reals  # over that of a free molecule of random orientation
    photons: Photons | None = None  # of the free molecule, if the state emits at its own energy
    free_yield: float = 1.0
    on_substrate: "StateEmission | None" = None  # of the same molecule, without the particles

    @property
    def efficiency(self) -> Reals | None:
        """The share of the emitted light that enters any objective."""
        return None if self.rates.collected is None else self.rates.collected / self.rates.radiative

    @property
    def detected(self) -> Reals:
        """The photons that enter any objective, or else all, up to a factor."""
        return self.brightness * (1 if self.efficiency is None else self.efficiency)

    def spectra(self, omega: Reals, there: Rates) -> Reals:
        """Return the photons per unit of energy for each one absorbed.

        The columns are with the structure, without it, and into any objective.
        """
        assert self.photons is not None
        decay = self.rates.total[0] + 1 / self.free_yield - 1
        free = self.photons.density(omega)
        entering = [] if there.collected is None else [free * there.collected / decay]
        return np.column_stack([free * there.radiative / decay, free * self.free_yield, *entering])


def emitting_state(system: System, number: int | None) -> int:
    molecule = system.ensemble.molecules[0]
    if (state := molecule.first_bright if number is None else number - 1) is None:
        raise InputError("Emission needs a bright state, but all are dark. Ask for more.")
    if molecule.oscillator_strengths[state] < _DARK:
        raise InputError(
            f"State {state + 1} is dark, so it has no radiative rate to compare with. Choose a "
            "bright one; the table of shifts has this one's decay into the metal."
        )
    cautions.check_emitter(molecule, state)
    return state


def state_emission(
    system: System, options: EmissionOptions, optics: Optics, omega: Reals | None
) -> StateEmission:
    """Return how a state emits at its own frequency, or as if it lay at each `omega`.

    The rates come from the full response of the data, whichever coupling the system has.
    """
    emission = _emission(system, options, optics, omega)
    with collect_warnings(), quiet_progress():  # which would be of a structure nobody asked for
        if (bare := on_bare_substrate(system, emission.omega)) is None:
            return emission
        on_substrate = _emission(bare, options, optics, omega)
    if DARK < (share := on_substrate.rates.absorption.min()) < DARK_REFERENCE:
        warn_of_dark_reference("On the bare substrate the molecule", share, "brightness")
    return replace(emission, on_substrate=on_substrate)


def _emission(
    system: System, options: EmissionOptions, optics: Optics, omega: Reals | None
) -> StateEmission:
    state, system = emitting_state(system, options.state), system.sharp
    line, light = system.interaction.energies[[state]], optics.light
    materials = system.structure.materials
    if omega is None and state in system.ensemble.bands:
        return _over_band(system.as_given(), state, system.ensemble.bands[state], options, optics)
    if omega is None and not materials.covers(line).all():
        low, high = materials.range_ev
        raise InputError(
            f"State {state + 1} emits at {line[0] / EV:.3f} eV, but {materials.name} "
            f"holds from {low:.4g} to {high:.4g} eV. Choose another state or material."
        )
    at = line if omega is None else omega
    given = system.as_given()
    system = given.valid_at(at)
    excited_at = at if options.excitation is None else np.array([options.excitation])
    require_optics(system.structure, excited_at, light, None)
    require_optics(system.structure, at, None, optics.aperture)
    rates = state_rates(system, state, at, light, aperture=optics.aperture)
    if options.excitation is None:
        check_size(system, state, at, light, rates)
    else:
        check_size(system, state, at, light, rates, ("total", "radiative"))
        excited = _excitation(given, state, options.excitation, light)
        rates = replace(rates, absorption=np.repeat(excited.absorption, len(at)))
    cautions.check_excited(state, rates)
    cautions.check_rates(state, at, strong := system.strongly_coupled(state, at))
    cautions.check_weak_absorber(system, at)
    if omega is None and not strong.any():
        cautions.check_level_shift(
            system, state, light, rates, excited_there=options.excitation is None
        )
    result = _from_rates(state, at, rates, 2 * free_damping(system, state, at), options)
    if omega is not None:
        return result
    photons = Photons.of(SHARP, line[0], system.options.linewidth)
    return replace(result, photons=photons, free_yield=options.quantum_yield)


def fluorescence_spectra(
    system: System, options: EmissionOptions, optics: Optics, omega: Reals, there: Rates
) -> Reals:
    """Return a state's fluorescence spectra, or NaN if a line or a measured dye has none here."""
    band = system.ensemble.bands.get(emitting_state(system, options.state))
    if band is not None and band.fluorescence is not None:
        return _emission(system, options, replace(optics, light=None), None).spectra(omega, there)
    with collect_warnings(), suppress(InputError):  # about an energy that nobody asked for
        return _emission(system, options, replace(optics, light=None), None).spectra(omega, there)
    return np.full((len(omega), 2 + (there.collected is not None)), np.nan)


def _from_rates(
    state: int, omega: Reals, rates: Rates, free_rate: Reals | float, options: EmissionOptions
) -> StateEmission:
    decay = rates.total + 1 / options.quantum_yield - 1
    quantum_yield = rates.radiative / decay
    gain, lifetime = quantum_yield / options.quantum_yield, 1 / (free_rate * decay)
    fluorescence, brightness = rates.excitation * gain, rates.absorption * gain
    return StateEmission(state, omega, rates, quantum_yield, lifetime, fluorescence, brightness)


def _over_band(
    given: System, state: int, band: Band, options: EmissionOptions, optics: Optics
) -> StateEmission:
    """Return how a state emits over its band, after it is excited at the band's maximum."""
    line, linewidth = given.interaction.energies[[state]], given.options.linewidth
    photons, light = Photons.of(band, line[0], linewidth), optics.light
    low, high = _known_part(given, state, photons)
    seeds = np.linspace(low, high, int((high - low) / (30 * MEV)) + 4)
    system = given.valid_at(seeds)
    peak = line[0] + band.absorption.peak(line[0], band.linewidth(linewidth), 1)
    require_optics(system.structure, np.array([options.excitation or peak]), light, None)
    require_optics(system.structure, seeds, None, optics.aperture)

    def at(omega: Reals) -> Complexes:
        observed = system.interaction.observed(
            omega, light, emitter=state, aperture=optics.aperture
        )
        mean_rates = state_rates(system, state, omega, light, observed)
        rates = [mean_rates.total, mean_rates.radiative, observed.self_energies[:, state] / MEV]
        return np.column_stack(
            rates if mean_rates.collected is None else [*rates, mean_rates.collected]
        )

    table = adaptive_spline(at, seeds, 0.1)

    def means(shift: float) -> Complexes:
        return photons.shares @ table(np.clip(photons.omega + shift, low, high))

    total, radiative, sigma, *entering = means(0)
    on_seeds = Rates(*table(seeds).real.T[:3])
    check_size(system, state, seeds, light, on_seeds, ("total", "radiative"))
    cautions.check_weak_absorber(system, seeds)
    excited = _excitation(given, state, options.excitation or peak, light)
    collected = np.real(entering) if entering else None
    mean_rates = replace(
        excited, total=np.real([total]), radiative=np.real([radiative]), collected=collected
    )
    cautions.check_excited(state, mean_rates)
    epsilon = system.embedding.host_epsilon((low + high) / 2)
    free_rate = photons.free_rate(float(np.linalg.norm(system.interaction.mu[state])), epsilon)
    result = _from_rates(state, line, mean_rates, free_rate, options)
    strong = abs(means(MEV)[2] - means(-MEV)[2]) > 2 * STRONG
    cautions.check_rates(state, np.array([photons.shares @ photons.omega]), np.array([strong]))
    if not strong:
        cautions.check_band_rates(
            state,
            line[0],
            result.lifetime[0],
            mean_rates,
            -sigma.real * MEV,
            means(-sigma.real * MEV).real[:2],
        )
    return replace(result, photons=photons, free_yield=options.quantum_yield)


def _known_part(system: System, state: int, photons: Photons) -> tuple[float, float]:
    """Return the ends of the fluorescence, as far as the materials hold, if that is nearly all."""
    materials = system.structure.materials
    known = np.array(materials.range_ev) * EV * (1 + np.array([1e-9, -1e-9]))
    if (
        lost := photons.shares[(photons.omega < known[0]) | (photons.omega > known[1])].sum()
    ) > 0.02:
        raise InputError(
            f"State {state + 1} emits {lost:.0%} of its photons outside {known[0] / EV:.4g} to "
            f"{known[1] / EV:.4g} eV, where {materials.name} holds. Choose another state or "
            "material."
        )
    low, high = np.clip(photons.ends + np.array([-1, 1]) * 20 * MEV, *known)
    return float(low), float(high)


def _excitation(system: System, state: int, omega: float, light: Light | None) -> Rates:
    there = system.valid_at(exciting := np.array([omega]))
    excited = state_rates(there, state, exciting, light)
    check_size(there, state, exciting, light, excited, ("excitation",))
    return excited
