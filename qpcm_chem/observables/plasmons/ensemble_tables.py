"""The tables and the summary of several molecules. Molecules count from 1."""

from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Integers
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, FS, MEV, NM
from qpcm_chem.coupling.many.branches import branches, collective_coupling, exciton_band
from qpcm_chem.coupling.many.pairs import pairs as find_pairs
from qpcm_chem.coupling.many.plexcitons import ManyPlexcitons, many_plexcitons
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.ensemble import FEW
from qpcm_chem.observables.plasmons import cautions, tables
from qpcm_chem.plasmon import LIGHT, Plasmons
from qpcm_chem.results.columns import Columns, rows
from qpcm_chem.results.summary import EnsembleSummary, MainCoupling


def plexcitons(system: System, eigenstates: ManyPlexcitons) -> Columns:
    by_state = _by_state(system, eigenstates.weights)
    return (
        tables.pole_columns(eigenstates.energies, eigenstates.radiative)
        | tables.make_up(
            by_state, 1 - by_state.sum(axis=0), eigenstates.dipoles, eigenstates.resolved
        )
        | {"molecules": eigenstates.sharing, "bright": eigenstates.bright}
    )


def plexcitons_in_window(system: System) -> Columns:
    """Return the plexcitons, and warn a caller who did not choose the window if it cuts any off."""
    if (system.ensemble.energies[system.ensemble.bright] > (top := system.window[1])).any():
        warn(
            "plexcitons_cut",
            "Plexcitons above {energy_ev:.3g} eV are not listed. A job lists all in its spectrum.",
            energy_ev=top / EV,
        )
    return plexcitons(system, many_plexcitons(system))


def couplings(system: System) -> Columns:
    """Return the couplings. Molecule 0 is all molecules together, by the root of summed squares."""
    plasmons, ensemble = system.plasmons, system.ensemble
    dipoles = np.linalg.norm(plasmons.charges[:, :LIGHT], axis=1)
    # A projection has the whole coupling to bright modes only.
    strongest = np.zeros(plasmons.mode.max(initial=0) + 1)
    np.maximum.at(strongest, plasmons.mode, dipoles)
    kept = np.flatnonzero(
        (strongest[plasmons.mode] > 0.03 * dipoles.max(initial=0)) | system.is_whole
    )
    squares = np.abs(system.sums @ plasmons.charges[kept, LIGHT:].T) ** 2
    together = _by_state(system, squares)
    if plasmons.out_of_reach is not None:
        far = (system.sums != 0) @ plasmons.out_of_reach[kept].T
        squares[far], together[_by_state(system, ~far) == 0] = np.nan, np.nan
        cautions.check_reach(plasmons)
    molecules, states = np.zeros(len(together), dtype=int), np.arange(len(together))
    if len(ensemble) <= FEW:
        together = np.vstack([together, squares])
        molecules, states = (
            np.append(molecules, ensemble.owners + 1),
            np.append(states, ensemble.numbers),
        )
    row, n = np.indices(together.shape).reshape(2, -1)
    return {
        "molecule": molecules[row],
        "state": states[row] + 1,
        "mode": plasmons.mode[kept[n]] + 1,
        "quantum": plasmons.number[kept[n]],
        "plasmon_ev": plasmons.energy[kept[n]].real / EV,
        "coupling_mev": np.sqrt(together[row, n]) / MEV,
        "in_range": plasmons.in_range[kept[n]],
    }


def shifts(system: System) -> Columns:
    """Return the shifts of each molecule's first bright state, as if that molecule were alone."""
    few, owners = system.bright_alone("A table of shifts")
    states = system.ensemble.numbers[system.ensemble.bright]
    return {"molecule": owners + 1} | dict(tables.shifts(few, "Molecule")) | {"state": states + 1}


def pairs(system: System) -> Columns:
    transfers = find_pairs(system)
    return {
        "donor": transfers.donors + 1,
        "acceptor": transfers.acceptors + 1,
        "distance_nm": transfers.distances / NM,
        "energy_ev": transfers.energies / EV,
        "coupling_mev": transfers.coupled.real / MEV,
        "shared_decay_mev": -2 * transfers.coupled.imag / MEV,
        "free_coupling_mev": transfers.free.real / MEV,
        "rate_per_ps": transfers.rates * 1e3 * FS,
        "free_rate_per_ps": transfers.free_rates * 1e3 * FS,
        "coherent": transfers.rates > transfers.widths / 2,
    } | (
        {}
        if transfers.reverse_rates is None
        else {"reverse_rate_per_ps": transfers.reverse_rates * 1e3 * FS}
    )


def ensemble_summary(
    system: System, eigenstates: ManyPlexcitons, main: MainCoupling | None
) -> EnsembleSummary:
    """Return the summary's `ensemble`, for the plasmon that its `main` coupling names."""
    ensemble, coupling, both, band = system.ensemble, None, [], None
    if main is not None:
        plasmons = _plasmons_of(system.plasmons, main)
        coupling = collective_coupling(system, plasmons) / MEV
        both = branches(system, plasmons, eigenstates)
        band = exciton_band(system, plasmons) if both else None
    listed = len(ensemble.bright) > 1 and len(ensemble) <= FEW
    return {
        "count": len(ensemble),
        "collective_coupling_mev": coupling,
        "splitting_mev": (both[1] - both[0]).real / MEV if both else None,
        "branches": [{"energy_ev": x.real / EV, "width_mev": -2 * x.imag / MEV} for x in both],
        "band_shift_mev": band[0] / MEV if band else None,
        "band_spread_mev": band[1] / MEV if band else None,
        "states": len(ensemble.energies),
        "collective_states": None if system.is_whole else system.sums.shape[1],
        "pairs": list(rows(pairs(system))) if listed else [],
    }


def _plasmons_of(plasmons: Plasmons, main: MainCoupling) -> Integers:
    degenerate = np.flatnonzero(np.isin(plasmons.mode + 1, main["modes"]))
    nearest = degenerate[
        np.abs(plasmons.energy[degenerate].real / EV - main["plasmon_ev"]).argmin()
    ]
    return degenerate[plasmons.number[degenerate] == plasmons.number[nearest]]


def _by_state(system: System, values: Any) -> Any:
    """Sum values over the molecules, for each number of a state."""
    numbers = system.ensemble.numbers
    sums = np.zeros((numbers.max() + 1, values.shape[1]))
    np.add.at(sums, numbers, values)
    return sums
