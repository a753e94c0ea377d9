"""Bands for states, from checked arguments. Python's arguments and a job's keys share these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, EV_TIMES_NM, KELVIN
from qpcm_chem.electronic.solvents import checked_solvent
from qpcm_chem.molecule.bands import FULL_WIDTH, SHARP, Band, Measured, Vibrations
from qpcm_chem.molecule.measured import MeasuredState, measured_state
from qpcm_chem.molecule.states import ROOM_TEMPERATURE_K, Molecule

Modes = Sequence[Mapping[str, float]]

_MOST_MODES = 3 * checks.MAX_ATOMS
_PLAIN = replace(SHARP, temperature=ROOM_TEMPERATURE_K * KELVIN)
_MODE = "{ energy_ev = 0.17, huang_rhys = 0.5 }"


def checked_vibrations(
    modes: Modes | None,
    broadening_ev: float | None,
    temperature_k: float | None,
    band: Vibrations = _PLAIN,
) -> Vibrations:
    """Return `band` with any modes, broadening and temperature that are given, once checked.

    Modes that are not displaced are dropped.
    """
    if broadening_ev is not None:
        width = checks.number("broadening_ev", broadening_ev, 0, 1) * EV
        band = replace(band, spread=width / FULL_WIDTH)
    if temperature_k is not None:
        kelvin = checks.number("temperature_k", temperature_k, 0, 1000)
        band = replace(band, temperature=kelvin * KELVIN)
    if modes is not None:
        frequencies, factors = _checked_modes(modes).T
        kept = factors > 0
        band = replace(band, frequencies=frequencies[kept], displacements=np.sqrt(factors[kept]))
    if band.spread and not band.temperature:
        raise InputError(
            "broadening_ev adds σ²/kT to the Stokes shift, so temperature_k must be above 0."
        )
    if (shift := band.spread**2 / (band.temperature or 1)) > 2 * FULL_WIDTH * band.spread:
        warn(
            "stokes_shift",
            "At this temperature broadening_ev adds {shift_ev:.2g} eV to the Stokes shift, as a "
            "liquid that relaxes would. A frozen solvent adds none, so doubt the fluorescence.",
            shift_ev=shift / EV,
        )
    if (band.displacements**2 * (1 + band.occupations)).max(initial=0) > 500:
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


def with_band(
    molecule: Molecule,
    modes: Modes | None,
    broadening_ev: float | None,
    temperature_k: float | None,
) -> Molecule:
    """Return the molecule with each state's band changed as `checked_vibrations` does."""
    states, bands, changed = molecule.states, dict[int, Band](), dict[Band, Vibrations]()
    plain = replace(_PLAIN, temperature=(states.raman or _PLAIN).temperature)
    for state, energy in enumerate(molecule.energies):
        if isinstance(old := states.bands.get(state, plain), Measured):
            raise InputError("A measured band has its vibrations and its broadening already.")
        if old not in changed:  # so that states with one band go on sharing its work
            changed[old] = checked_vibrations(modes, broadening_ev, temperature_k, old)
        new = changed[old]
        if new.reorganisation * bool(modes) + 4 * new.spread > 0.9 * energy:
            raise InputError(
                f"The band of state {state + 1} would reach down to zero energy. Check its "
                "vibrations and broadening_ev, and that energies are in eV."
            )
        if len(new.frequencies) or new.spread:
            bands[state] = new
    raman = states.raman
    if raman is not None and temperature_k is not None:
        raman = replace(raman, temperature=temperature_k * KELVIN)
    if raman is not None and modes is not None:  # whose slopes were those of the old modes
        raman = replace(raman, resonances={})
    return replace(molecule, states=states.changed(bands=bands, raman=raman))


def checked_spectra(
    absorption: files.PathLike,
    fluorescence: files.PathLike | None,
    peak_absorptivity: float | None,
    range_nm: ArrayLike | None,
    solvent: str | None,
    epsilon: float | None,
    columns: tuple[str | int | None, str | int | None],
) -> MeasuredState:
    """Read a dye's files. They were measured in the `solvent`, or else in a medium of `epsilon`."""
    paths = files.locate(absorption), None if fluorescence is None else files.locate(fluorescence)
    if fluorescence is None and columns[1] is not None:
        raise InputError("fluorescence_column needs fluorescence, the file that has it.")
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
            "no_solvent",
            "The spectra name no solvent, so they are taken as measured in vacuum. That makes the "
            "radiative lifetime about twice too long. Give solvent, or medium_epsilon.",
        )
    epsilon = checks.number("medium_epsilon", 1.0 if epsilon is None else epsilon, 1, 100)
    return measured_state(*paths, columns, peak, ends, epsilon)
