"""The tables of a particle and of a coupled system. States, modes and quanta count from 1."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.structure import ModalResponse
from qpcm_chem.report.columns import Columns


def modes(response: ModalResponse) -> Columns:
    """A row for each quantum of each true eigenmode."""
    quanta, strength = response.quanta, np.abs(response.quanta.residue)
    columns = {
        "mode": quanta.mode + 1,
        "quantum": quanta.number,
        "ell": response.modes.ell[quanta.mode],
        "energy_ev": quanta.energy.real / EV,
        "width_mev": -2 * quanta.energy.imag / MEV,
        "dipole_au": np.linalg.norm(response.oscillators.charges[:, :LIGHT], axis=1),
        "weight": strength / np.bincount(quanta.mode, strength)[quanta.mode],
        "in_range": response.structure.pole_metal.covers(quanta.energy.real),
    }
    return {name: x[response.modes.eigenmode[quanta.mode]] for name, x in columns.items()}


def plexcitons(system: System) -> Columns:
    found, response = system.plexcitons, system.response
    in_range = system.structure.pole_metal.covers(found.energies.real)
    cautions.check_growth(found.energies[in_range], system.rwa_advice)
    on_eigenmode = response.modes.eigenmode[response.quanta.mode]
    molecular, plasmonic = np.split(found.weights, [len(system.bare_energies)])
    return {
        "energy_ev": found.energies.real / EV,
        "width_mev": -2 * found.energies.imag / MEV,
        "molecular_weight": molecular.sum(axis=0),
        "plasmonic_weight": plasmonic.sum(axis=0),
        "dipole_au": np.sqrt(np.abs(np.trace(found.residues, axis1=1, axis2=2))),
        "state": np.vstack([np.full(len(found.energies), 0.01), molecular]).argmax(axis=0),
        "resolved": in_range & (plasmonic[~on_eigenmode].sum(axis=0) < 0.5),
    }


def couplings(response: ModalResponse) -> Columns:
    quanta, g = response.quanta, np.abs(response.oscillators.charges[:, LIGHT:]).T
    state, n = np.nonzero(np.broadcast_to(response.modes.eigenmode[quanta.mode], g.shape))
    return {
        "state": state + 1,
        "mode": quanta.mode[n] + 1,
        "quantum": quanta.number[n],
        "plasmon_ev": quanta.energy[n].real / EV,
        "coupling_mev": g[state, n] / MEV,
        "in_range": response.structure.pole_metal.covers(quanta.energy[n].real),
    }


def shifts(system: System) -> Columns:
    full, rwa = (system.self_energies_by_mode(rwa=flag).sum(axis=1) for flag in (False, True))
    cautions.check_weak_coupling(system.interaction, np.isfinite(full))
    energies, image = system.bare_energies, system.image_shifts
    columns = {"state": np.arange(1, len(energies) + 1), "energy_ev": energies / EV}
    columns |= _shift_and_decay(full) | _shift_and_decay(rwa, "rwa_")
    return columns | ({} if image is None else {"image_shift_mev": image / MEV})


def shifts_by_mode(system: System) -> Columns:
    """The modes that are not eigenmodes are summed as mode 0."""
    by_mode, eigenmode = system.self_energies_by_mode(rwa=False), system.response.modes.eigenmode
    numbers, parts = np.flatnonzero(eigenmode) + 1, by_mode[:, eigenmode]
    if not eigenmode.all():
        numbers = np.append(numbers, 0)
        parts = np.column_stack([parts, by_mode[:, ~eigenmode].sum(axis=1)])
    state, column = np.nonzero(np.isfinite(parts))
    return {"state": state + 1, "mode": numbers[column]} | _shift_and_decay(parts[state, column])


def _shift_and_decay(sigma: Complexes, prefix: str = "") -> dict[str, Reals]:
    return {f"{prefix}shift_mev": -sigma.real / MEV, f"{prefix}decay_mev": 2 * sigma.imag / MEV}
