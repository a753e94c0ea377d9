"""Warnings about an emitting state: where one rate at one energy does not describe it."""

import numpy as np

from qpcm_chem.base.arrays import Flags, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, FS, MEV, NM
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.bands import Measured
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.observables.dark_reference import DARK_REFERENCE, warn_of_dark_reference
from qpcm_chem.observables.emission.rates import Rates, state_rates
from qpcm_chem.plasmon import COVER_SLIP, Light

_FAINT = 1e-5  # oscillator strength
_LEAST_SHIFT = 0.1 * MEV
_RELAXATION = 1000 * FS  # which a dye's vibrations typically take


def check_rates(state: int, omega: Reals, strong: Flags) -> None:
    if strong.any():
        low, high = (pick(omega[strong]) / EV for pick in (np.min, np.max))
        warn(
            "strong_coupling",
            "State {state} is strongly coupled at {energy_ev:.3f}{_up_to} eV. It trades its energy "
            "with the plasmons and does not decay at one rate, so its rates, lifetime and quantum "
            "yield mean nothing there. Read the plexcitons instead.",
            state=state + 1,
            energy_ev=low,
            _up_to=f" to {high:.3f}" if high - low > 5e-4 else "",
        )


def check_emitter(molecule: Molecule, state: int) -> None:
    """Warn of an emitting state that is degenerate, nearly dark, or without vibrations."""
    strengths, bands = molecule.oscillator_strengths, molecule.states.bands
    vibrating = [n for n, x in bands.items() if isinstance(x, Measured) or len(x.frequencies)]
    if vibrating and state not in vibrating:
        warn(
            "no_vibrations",
            f"State {state + 1} has no vibrations, unlike state {min(vibrating) + 1}, so it emits "
            "too high and too fast. Give the modes as a list, or compute no brighter state.",
        )
    if molecule.states.nuclei.numbers.any() and strengths[state] < _FAINT:
        warn(
            "dark_emitter",
            "State {state} is nearly dark, with a strength of {strength:.0e}. That may be noise "
            "in the geometry, and its radiative rate with it.",
            state=state + 1,
            strength=strengths[state],
        )
    alike = np.abs(molecule.energies - molecule.energies[state]) < 1 * MEV
    if (
        molecule.states.nuclei.numbers.any()
        and (strengths[alike] > 0.1 * strengths[state]).sum() > 1
    ):
        partners = ", ".join(map(str, np.flatnonzero(alike) + 1))
        warn(
            "degenerate_state",
            f"State {state + 1} is degenerate, so the direction of its dipole is arbitrary, and "
            f"its rates with it. Average over states {partners}.",
        )


def check_band_rates(
    state: int, energy: float, lifetime: float, rates: Rates, shift: float, shifted: Reals
) -> None:
    """Warn if the state decays before it relaxes, or if its `shifted` mean rates would differ."""
    if lifetime < _RELAXATION:
        warn(
            "hot_emission",
            "State {state} decays in {lifetime_fs:.0f} fs, before its vibrations have relaxed, as "
            "the means over its fluorescence assume. Some of its light then comes out at higher "
            "energies, with the rates that spectrum.csv has there.",
            state=state + 1,
            lifetime_fs=lifetime / FS,
        )
    ratios = shifted / np.append(rates.total, rates.radiative)
    ratios *= (1 + shift / energy) ** 3
    if (error := np.abs(np.append(ratios, ratios[1] / ratios[0]) - 1).max()) > 0.05:
        warn(
            "level_shift",
            "The structure shifts state {state} by {shift_mev:+.0f} meV, but its fluorescence is "
            "taken where the free molecule's lies. Its rates would differ by up to {error:.0%}. "
            "bright_ev can move the band.",
            state=state + 1,
            shift_mev=shift / MEV,
            error=error,
        )


def check_excited(state: int, rates: Rates) -> None:
    if np.isnan(rates.excitation).any():
        warn(
            "dark_reference",
            f"The light's field is at right angles to the dipole of state {state + 1}, so the free "
            "molecule is not excited, and there is no enhancement of excitation or fluorescence. "
            "Turn the polarization towards the dipole, or leave out [light] for a mean over all "
            "directions. Read brightness instead to compare orientations in this light.",
        )
    elif rates.alignment < DARK_REFERENCE:
        warn_of_dark_reference("The free molecule", rates.alignment, "brightness")


def check_level_shift(
    system: System, state: int, light: Light | None, rates: Rates, *, excited_there: bool
) -> None:
    """Warn if the rates would differ by over 5 % at the energy that the state is shifted to."""
    line = system.interaction.energies[[state]]
    shift = -system.response.state_self_energies(line)[0, state].real
    if abs(shift) < _LEAST_SHIFT:
        return
    shifted, error = line + shift, 1.0
    if shifted[0] > 0 and system.structure.materials.covers(shifted).all():
        there, faster = (
            state_rates(system.valid_at(shifted), state, shifted, light),
            (shifted / line) ** 3,
        )
        ratios = [there.total / rates.total * faster, there.radiative / rates.radiative * faster]
        ratios += [ratios[1] / ratios[0]] + (
            [there.absorption / rates.absorption] if excited_there else []
        )
        error = float(np.nan_to_num(np.abs(np.array(ratios) - 1)).max())
    if error > 0.05:
        warn(
            "level_shift",
            "The structure shifts state {state} by {shift_mev:+.0f} meV, but its emission is "
            "taken at the unshifted {energy_ev:.3f} eV. At {shifted_ev:.3f} eV its rates differ "
            "by up to {error:.0%}: read them there, in spectrum.csv or with `emission`.",
            state=state + 1,
            shift_mev=shift / MEV,
            energy_ev=line[0] / EV,
            shifted_ev=shifted[0] / EV,
            error=error,
        )


def check_weak_absorber(system: System, omega: Reals) -> None:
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
            "absorbing_substrate",
            "{material} absorbs light within {depth_um:.2g} µm, so what enters it counts as "
            "emitted only as far as it would cross 0.17 mm. A thin film of it on glass is a "
            "[[substrate.film]].",
            material=substrate.name,
            depth_um=depths[weak].min() / NM / 1000.0,
        )
