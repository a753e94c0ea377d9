"""Bands for states, from checked arguments. Python's arguments and a job's keys share these."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, warn
from qpcm_chem.base.units import EV, EV_TIMES_NM, KELVIN
from qpcm_chem.electronic.solvents import checked_solvent
from qpcm_chem.molecule.bands import FULL_WIDTH, SHARP, Band, Measured, Vibrations
from qpcm_chem.molecule.measured import MeasuredState, measured_state
from qpcm_chem.molecule.states import Molecule

Modes = Sequence[Mapping[str, float]]

_MOST_MODES = 3 * checks.MAX_ATOMS
_MODE = "{ energy_ev = 0.17, huang_rhys = 0.5 }"


def checked_vibrations(
    modes: Modes | None, broadening_ev: float, temperature_k: float
) -> Vibrations:
    """Return the band of these modes, without any that are not displaced."""
    spread = checks.number("broadening_ev", broadening_ev, 0, 1) * EV / FULL_WIDTH
    temperature = checks.number("temperature_k", temperature_k, 0, 1000) * KELVIN
    if spread and not temperature:
        raise InputError(
            "broadening_ev adds σ²/kT to the Stokes shift, so temperature_k must be above 0."
        )
    frequencies, factors = _checked_modes(modes or ()).T
    band = Vibrations(frequencies[factors > 0], np.sqrt(factors[factors > 0]), spread, temperature)
    if (factors[factors > 0] * (1 + band.occupations)).max(initial=0) > 500:
        raise InputError("A mode is too soft for its huang_rhys. Give it as broadening_ev instead.")
    return band


def _checked_modes(modes: Modes) -> Reals:
    fits = isinstance(modes, Sequence) and len(modes) <= _MOST_MODES
    if not fits or not all(
        isinstance(x, Mapping) and set(x) == {"energy_ev", "huang_rhys"} for x in modes
    ):
        raise InputError(f"vibrations must be a list of modes, each like {_MODE}.")
    rows = [
        (
            checks.number("A mode's energy_ev", x["energy_ev"], 1e-3, 0.6) * EV,
            checks.number("A mode's huang_rhys", x["huang_rhys"], 0, 100),
        )
        for x in modes
    ]
    return np.reshape(rows, (-1, 2))


def with_band(molecule: Molecule, band: Vibrations, *, keeps_modes: bool) -> Molecule:
    """Give every state the band, or only its broadening and temperature if it `keeps_modes`."""
    states, bands = molecule.states, dict[int, Band]()
    for state, energy in enumerate(molecule.energies):
        own = states.bands.get(state, SHARP)
        if isinstance(own, Measured):
            raise InputError("A measured band has its vibrations and its broadening already.")
        own = (
            replace(own, spread=band.spread, temperature=band.temperature) if keeps_modes else band
        )
        if not keeps_modes and own.reorganisation + 4 * own.spread > 0.9 * energy:
            raise InputError(
                f"The band of state {state + 1} would reach down to zero energy. Check the "
                "vibrations, and that energies are in eV."
            )
        if len(own.frequencies) or own.spread:
            bands[state] = own
    return replace(molecule, states=states.changed(bands=bands))


def checked_spectra(
    absorption: files.PathLike,
    fluorescence: files.PathLike | None,
    peak_absorptivity: float | None,
    range_nm: ArrayLike | None,
    solvent: str | None,
    epsilon: float | None,
) -> MeasuredState:
    """Read a dye's files. They were measured in the `solvent`, or else in a medium of `epsilon`."""
    paths = [None if x is None else files.locate(x) for x in (absorption, fluorescence)]
    peak, ends = peak_absorptivity, None
    if peak is not None:
        peak = checks.number("peak_absorptivity", peak, 1, 1e8)
    if range_nm is not None:
        if (given := checks.real_array("range_nm", range_nm, (2,))).min() < 100:
            raise InputError("range_nm must be two wavelengths in nm, such as [430, 600].")
        ends = np.sort(EV_TIMES_NM * EV / given)
    if (named := checked_solvent(solvent)) is not None:
        epsilon = named.optical
    if epsilon is None:
        warn(
            "The spectra name no solvent, so they are taken as measured in vacuum. That makes the "
            "radiative lifetime about twice too long. Give solvent, or medium_epsilon."
        )
    epsilon = checks.number("medium_epsilon", 1.0 if epsilon is None else epsilon, 1, 100)
    return measured_state(files.locate(absorption), paths[1], peak, ends, epsilon)
