"""How the main states of a few molecules couple in pairs, with a structure and without.

The coupling is V = C − Σ, at the donor's energy. With lines of full width γ that lie Δ apart, the
golden rule gives the rate of transfer |V|² 2γ / (Δ² + γ²). With bands it is Förster's,
2π ∫ |V(ω)|² f(ω) a(ω) dω, over the donor's fluorescence f and the acceptor's absorption a.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, LIGHT_SPEED, MEV, NM
from qpcm_chem.coupling import fit_errors
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.bands import SHARP, Band, Measured
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.plasmon import retarded_dipole_field

_STEP = 5 * MEV  # between the frequencies at which V is found over a band


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each pair of molecules that have a bright state."""

    donors: Integers  # the molecule with the higher energy, or with bands the one that gives faster
    acceptors: Integers
    distances: Reals  # between their centres
    energies: Reals
    free: Complexes  # V in the donor's material alone
    coupled: Complexes  # NaN where the structure's response is not known
    free_rates: Reals
    rates: Reals
    widths: Reals  # of the lines or bands, under half of which a rate must stay
    reverse_rates: Reals | None  # from the acceptor to the donor, if there are bands


def pairs(system: System) -> Pairs:
    few, owners = system.bright_alone("A table of pairs")
    if len(system.ensemble.bright_level) > len(owners):
        warn(
            "degenerate_state",
            "A molecule's main state is degenerate with another, and the table of pairs "
            "has only the first. The spectrum has them all.",
        )
    energies, linewidth = few.ensemble.energies, system.options.linewidth
    first, second = np.triu_indices(len(energies), 1)
    donors, acceptors = np.where(
        energies[second] > energies[first], (second, first), (first, second)
    )
    reverse = None
    if few.ensemble.bands and len(donors):
        # A Stokes shift can make the molecule of the lower energy the better donor.
        both = np.append(donors, acceptors), np.append(acceptors, donors)
        rates, widths = _over_bands(few, *both)
        forth, back = np.nan_to_num(rates[0], nan=-1).reshape(2, -1)
        chosen = np.arange(len(donors)) + len(donors) * (back > forth * (1 + 1e-9))
        reverse, (donors, acceptors) = (
            np.roll(rates[1], len(donors))[chosen],
            (x[chosen] for x in both),
        )
        rates, widths = rates[:, chosen], widths[chosen]
        _check_bands(few.ensemble, donors, acceptors, rates)
    free, coupled = _couplings(few, energies[donors], donors, acceptors)
    if reverse is None:
        overlaps = 2 * linewidth / ((energies[donors] - energies[acceptors]) ** 2 + linewidth**2)
        rates, widths = np.abs([free, coupled]) ** 2 * overlaps, np.full(len(donors), linewidth)
    centres = few.ensemble.centres
    distances = np.linalg.norm(centres[donors] - centres[acceptors], axis=1)
    if not few.options.physics.retardation:
        _check_reach(distances, energies[donors] * np.sqrt(_epsilons(few)[donors]) / LIGHT_SPEED)
    return Pairs(
        owners[donors],
        owners[acceptors],
        distances,
        energies[donors],
        free,
        coupled,
        rates[0],
        rates[1],
        widths,
        reverse,
    )


def transfer_rates(few: System) -> Reals:
    """Return the rates between all the states of different molecules: [structure, from, to].

    The first axis is without the structure, and then with it.
    """
    ensemble, rates = few.ensemble, np.zeros((2, *[len(few.ensemble.energies)] * 2))
    donors, acceptors = np.nonzero(ensemble.owners[:, None] != ensemble.owners)
    found, widths = _over_bands(few, donors, acceptors)
    rates[:, donors, acceptors] = found
    # An uphill rate is only the overlap of two tails, and need not be known.
    is_downhill = ensemble.energies[donors] >= ensemble.energies[acceptors]
    if np.isnan(found[:, is_downhill]).any():
        raise InputError(
            f"A pair's bands overlap outside the range of {few.structure.materials.name}, so it "
            "has no rate of transfer. Choose another material."
        )
    _check_bands(ensemble, donors[is_downhill], acceptors[is_downhill], found[:, is_downhill])
    if not few.options.physics.retardation:
        apart = (
            ensemble.centres[ensemble.owners[donors]] - ensemble.centres[ensemble.owners[acceptors]]
        )
        wavenumbers = ensemble.energies * np.sqrt(_epsilons(few)) / LIGHT_SPEED
        _check_reach(np.linalg.norm(apart, axis=1), wavenumbers[donors])
    if (is_coherent := found[1] > widths / 2).any():
        warn(
            "coherent_pair",
            "Molecules {first} and {second} couple too strongly for a rate of transfer. They form "
            "a dimer with delocalised excitons, which the spectrum has and the emission has not.",
            first=int(ensemble.owners[donors[is_coherent][0]]) + 1,
            second=int(ensemble.owners[acceptors[is_coherent][0]]) + 1,
        )
    return np.nan_to_num(rates)


def _over_bands(few: System, donors: Integers, acceptors: Integers) -> tuple[Reals, Reals]:
    """Return each pair's rates without the structure and with it, and the width of its bands."""
    from scipy.interpolate import CubicSpline

    energies, given = few.ensemble.energies, few.options.linewidth
    bands = [few.ensemble.bands.get(n, SHARP) for n in range(len(energies))]
    emitted = {n: x.as_lines() for n, band in enumerate(bands) if (x := band.fluorescence)}
    ends = np.ravel([energies[n] + x.ends for n, x in emitted.items()] or energies)
    grid = np.arange(max(ends.min(), 0.2 * EV) - _STEP, ends.max() + 2 * _STEP, _STEP)
    few = few.valid_at(grid[known]) if (known := _is_known(few, grid)).any() else few
    every = np.repeat(grid, len(donors)), np.tile(donors, len(grid)), np.tile(acceptors, len(grid))
    squares = np.abs(_couplings(few, *every)).reshape(2, len(grid), -1) ** 2
    rates, widths = np.full((2, len(donors)), np.nan), np.full(len(donors), given)
    overlaps: dict[tuple[Band, Band, float], Reals] = {}  # which copies of one dye share
    for pair, (donor, acceptor) in enumerate(zip(donors, acceptors, strict=True)):
        if (lines := emitted.get(donor)) is None:
            continue
        omega, absorbed = energies[donor] + lines.offsets, bands[acceptor].absorption
        lorentzian = bands[donor].linewidth(given) + bands[acceptor].linewidth(given)
        if (
            key := (bands[donor], bands[acceptor], energies[donor] - energies[acceptor])
        ) not in overlaps:
            density = absorbed.density(omega - energies[acceptor], lorentzian)
            overlaps[key] = 2 * np.pi * lines.weights * density
        own, widths[pair] = overlaps[key], lorentzian / 2 + np.hypot(lines.width, absorbed.width)
        is_covered = own[_is_known(few, omega)].sum() >= 0.99 * own.sum()
        for row, values in enumerate(squares[: 1 + is_covered, :, pair]):
            if (at := grid[np.isfinite(values)]).size > 1:
                spline = CubicSpline(at, values[np.isfinite(values)])
                rates[row, pair] = own @ spline(omega.clip(at[0], at[-1]))
    return rates, widths


def _check_bands(ensemble: Ensemble, donors: Integers, acceptors: Integers, rates: Reals) -> None:
    """Warn of the rates that bands leave unknown or too low."""
    bands, energies = ensemble.bands, ensemble.energies
    if any(band.fluorescence is None for band in bands.values()):
        warn(
            "no_fluorescence",
            "A measured dye has no fluorescence file, so it has no rates as a donor.",
        )
    elif np.isnan(rates).any():
        warn(
            "outside_material",
            "A pair's bands overlap outside the range of the materials, so it has no rate there.",
        )
    for donor, acceptor in zip(donors, acceptors, strict=True):
        emitted, taken = bands.get(donor, SHARP).fluorescence, bands.get(acceptor)
        if emitted is not None and isinstance(taken, Measured):
            above = (
                energies[donor] + emitted.offsets > energies[acceptor] + taken.absorption.ends[1]
            )
            if emitted.weights[above].sum() > 0.05:
                warn(
                    "outside_measured_band",
                    "A donor emits above the measured band that was taken for its acceptor, whose "
                    "higher bands are left out. Its rate is then too low. Widen range_nm for them.",
                )


def _is_known(few: System, omega: Reals) -> Flags:
    return few.probe.materials.covers(omega) & (omega <= few.response.top)


def _epsilons(few: System) -> Reals:
    """Return the permittivity around each state."""
    ratios = few.embedding.epsilons(few.ensemble.energies)[:, few.ensemble.owners]
    return few.structure.medium * ratios.diagonal()


def _couplings(
    few: System, frequencies: Reals, donors: Integers, acceptors: Integers
) -> tuple[Complexes, Complexes]:
    """Return each pair's V at its frequency: in the donor's material alone, and with everything."""
    direct = few.interaction.direct if few.has_several else np.zeros((1, 1))
    assert direct is not None
    free, coupled = direct[donors, acceptors].astype(complex), np.full(len(donors), np.nan + 0j)
    if (known := _is_known(few, frequencies)).any():
        omega, place = np.unique(frequencies[known], return_inverse=True)
        entries = place, donors[known], acceptors[known]
        if (waves := few.response.free(omega)) is not None:
            free[known] -= waves[entries]
        coupled[known] = (
            free[known] - few.interaction.self_energy(omega, rwa=few.options.rwa)[entries]
        )
        fit_errors.check_self_energy(few, omega)
    if few.embedding.kinds:
        epsilons = _epsilons(few)[donors]
        free = few.structure.medium * direct[donors, acceptors] / epsilons + 0j
        if few.options.physics.retardation:
            wavenumbers = frequencies * np.sqrt(epsilons) / LIGHT_SPEED
            free -= _retarded(few.ensemble, wavenumbers, donors, acceptors) / epsilons
    return free, coupled


def _retarded(
    ensemble: Ensemble, wavenumbers: Reals, donors: Integers, acceptors: Integers
) -> Complexes:
    """Return what waves take from each pair's V in the donor's material, times its ε."""
    dipoles, centres = ensemble.dipoles, ensemble.centres[ensemble.owners]
    fields = [
        retarded_dipole_field(k, dipoles[a] + 0j, centres[[b]] - centres[a])[0]
        for k, a, b in zip(wavenumbers, donors, acceptors, strict=True)
    ]
    return (np.reshape(fields, (-1, 3)) * dipoles[acceptors]).sum(axis=1)


def _check_reach(distances: Reals, wavenumbers: Reals) -> None:
    """Warn of pairs whose free rate retardation would change, which it does by about (kr)²."""
    if (far := distances * wavenumbers > 0.25).any():
        warn(
            "retardation",
            "Retardation changes the rates of pairs {distance_nm:.0f} nm or more apart by over 5 "
            "%, and the quasistatic limit leaves it out. Turn retardation on.",
            distance_nm=distances[far].min() / NM,
        )
