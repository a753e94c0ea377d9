"""The tables of a particle and of a coupled system. States, modes and quanta count from 1."""

from collections.abc import Callable

import numpy as np

from qpcm_chem.base.arrays import Column, Complexes, Flags, Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling import fit_errors, size_errors
from qpcm_chem.coupling.plexcitons import plexcitons as find_plexcitons
from qpcm_chem.coupling.system import System
from qpcm_chem.observables.plasmons import cautions
from qpcm_chem.plasmon import LIGHT, Plasmons, polaritons
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.summary import Row


def modes(plasmons: Plasmons) -> Columns:
    return (
        {"mode": plasmons.mode + 1, "quantum": plasmons.number, "ell": plasmons.ell}
        | pole_columns(plasmons.energy, plasmons.radiative)
        | {"dipole_au": np.linalg.norm(plasmons.charges[:, :LIGHT], axis=1)}
        | {"weight": plasmons.weight, "in_range": plasmons.in_range}
    )


def plexcitons(system: System) -> Columns:
    eigenstates = find_plexcitons(system)
    return pole_columns(eigenstates.energies, eigenstates.radiative) | make_up(
        eigenstates.weights, eigenstates.plasmonic, eigenstates.dipoles, eigenstates.resolved
    )


def couplings(plasmons: Plasmons) -> Columns:
    g = np.abs(plasmons.charges[:, LIGHT:]).T
    if plasmons.out_of_reach is not None:
        g[plasmons.out_of_reach.T] = np.nan
        cautions.check_reach(plasmons)
    state, n = np.indices(g.shape).reshape(2, -1)
    return {
        "state": state + 1,
        "mode": plasmons.mode[n] + 1,
        "quantum": plasmons.number[n],
        "plasmon_ev": plasmons.energy[n].real / EV,
        "coupling_mev": g[state, n] / MEV,
        "in_range": plasmons.in_range[n],
    }


def shifts(system: System, subject: str = "State") -> Columns:
    full = system.self_energies_by_mode.sum(axis=1)
    if system.response.has_quanta:
        rwa = system.self_energies(rwa=True)
    else:
        rwa = np.full(len(full), complex(np.nan, np.nan))
    known, strong = np.flatnonzero(np.isfinite(full)), np.zeros(len(full), dtype=bool)
    strong[known] = system.strongly_coupled(known, system.interaction.energies[known])
    cautions.check_weak_coupling(strong, subject)
    size_errors.check_shifts(system, full)
    fit_errors.check_shifts(system)
    full = _in_levels(system, full, system.response.with_dielectrics_as_given())
    rwa = _in_levels(system, rwa, system.response.resonant)
    energies, image = system.ensemble.energies, system.image_shifts
    columns = {"state": np.arange(1, len(energies) + 1), "energy_ev": energies / EV}
    columns |= _shift_and_decay(full) | _shift_and_decay(rwa, "rwa_")
    if system.molecule is not None and system.molecule.states.is_polarised:
        columns["polarization_mev"] = 1000 * np.array(
            system.molecule.states.facts["polarization_ev"]
        )
    return columns | ({} if image is None else {"image_shift_mev": image / MEV})


def shifts_by_mode(system: System) -> Columns:
    """Return each mode's part of the shifts. Modes that are no eigenmodes are summed as mode 0."""
    eigenmode = system.mode_tables.itemised
    by_mode = system.self_energies_by_mode[:, : len(eigenmode)].copy()
    for level in _degenerate_levels(system):
        by_mode[level] = by_mode[level].mean(axis=0)
    numbers, parts = np.flatnonzero(eigenmode) + 1, by_mode[:, eigenmode]
    if not eigenmode.all():
        numbers = np.append(numbers, 0)
        parts = np.column_stack([parts, by_mode[:, ~eigenmode].sum(axis=1)])
    state, column = np.nonzero(np.isfinite(parts))
    return {"state": state + 1, "mode": numbers[column]} | _shift_and_decay(parts[state, column])


def pole_columns(energies: Complexes, radiative: Reals | None) -> dict[str, Column]:
    widths = -2 * energies.imag / MEV
    columns = {"energy_ev": energies.real / EV, "width_mev": widths}
    return columns if radiative is None else columns | {"radiative_width_mev": radiative * widths}


def make_up(
    molecular: Reals, plasmonic: Reals, dipoles: Reals, resolved: Flags
) -> dict[str, Column]:
    return {
        "molecular_weight": molecular.sum(axis=0),
        "plasmonic_weight": plasmonic,
        "dipole_au": dipoles,
        "state": np.vstack([np.full(len(plasmonic), 0.01), molecular]).argmax(axis=0),
        "resolved": resolved,
    }


def _degenerate_levels(system: System) -> list[list[int]]:
    levels = [] if system.molecule is None else system.molecule.states.levels
    return [level for level in levels if len(level) > 1]


def _in_levels(
    system: System, sigma: Complexes, response: Callable[[Reals], Complexes]
) -> Complexes:
    """Return each state's Σ, with the eigenvalues of Σ within each degenerate level."""
    sigma = sigma.copy()
    for level in (x for x in _degenerate_levels(system) if np.isfinite(sigma[x]).all()):
        whole = response(system.interaction.energies[level].mean(keepdims=True))[0, LIGHT:, LIGHT:]
        values = np.linalg.eigvals(whole[np.ix_(level, level)])
        sigma[level] = values[np.argsort(-values.real)]
    return sigma


def _shift_and_decay(sigma: Complexes, prefix: str = "") -> dict[str, Reals]:
    return {f"{prefix}shift_mev": -sigma.real / MEV, f"{prefix}decay_mev": 2 * sigma.imag / MEV}


def shell_polaritons(system: System, low: float, high: float) -> Row | None:
    """Return the summary's `polaritons`, which a metal with a resonant dielectric has."""
    if len(system.ensemble) or (found := polaritons(system.response, low, high)) is None:
        return None
    cautions.check_two_branches(found.weights)
    branches = [
        {"energy_ev": x.real / EV, "width_mev": -2 * x.imag / MEV, "plasmon_weight": weight}
        for x, weight in zip(found.branches.tolist(), found.weights.tolist(), strict=True)
    ]
    return {
        "exciton_ev": found.exciton.energy / EV,
        "plasmon_ev": float(found.plasmon.real) / EV,
        "splitting_mev": float(np.ptp(found.branches.real)) / MEV if branches else None,
        "branches": branches,
        "dye_mode_ev": found.dye_mode and found.dye_mode / EV,
    }
