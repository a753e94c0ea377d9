"""The tables of a coupled system."""

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.coupling import hamiltonian
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.plasmon.quantisation import Quanta
from qpcm_chem.table import Table
from qpcm_chem.units import EV, MEV


def plexciton_table(
    found: hamiltonian.Plexcitons, states: int, on_eigenmode: Array, in_range: Array
) -> Table:
    molecular, plasmonic = np.split(found.weights, [states])
    leading = np.vstack([np.full(len(found.energies), 0.01), molecular]).argmax(axis=0)
    return Table(
        {
            "energy_ev": found.energies.real / EV,
            "width_mev": -2 * found.energies.imag / MEV,
            "molecular_weight": molecular.sum(axis=0),
            "plasmonic_weight": plasmonic.sum(axis=0),
            "dipole_au": np.sqrt(np.abs(np.trace(found.residues, axis1=1, axis2=2))),
            "state": leading,
            "resolved": in_range & (plasmonic[~on_eigenmode].sum(axis=0) < 0.5),
        }
    )


def coupling_table(
    interaction: Interaction, quanta: Quanta, eigenmode: Array, in_range: Array
) -> Table:
    g = np.abs(hamiltonian.couplings(interaction, quanta)).T
    state, n = np.nonzero(np.broadcast_to(eigenmode[quanta.mode], g.shape))
    return Table(
        {
            "state": state + 1,
            "mode": quanta.mode[n] + 1,
            "quantum": quanta.number[n],
            "plasmon_ev": quanta.energy[n].real / EV,
            "coupling_mev": g[state, n] / MEV,
            "in_range": in_range[n],
        }
    )


def shift_table(energies: Array, full: Array, rwa: Array, image: Array | None) -> Table:
    """From each state's Σ at its own energy."""
    columns = {"state": np.arange(1, len(energies) + 1), "energy_ev": energies / EV}
    columns |= _shift_and_decay(full) | _shift_and_decay(rwa, "rwa_")
    return Table(columns | ({} if image is None else {"image_shift_mev": image / MEV}))


def source_table(by_mode: Array, eigenmode: Array) -> Table:
    """From Σ as [state, mode]. The modes that are not eigenmodes are summed as mode 0."""
    numbers, parts = np.flatnonzero(eigenmode) + 1, by_mode[:, eigenmode]
    if not eigenmode.all():
        numbers = np.append(numbers, 0)
        parts = np.column_stack([parts, by_mode[:, ~eigenmode].sum(axis=1)])
    state, column = np.nonzero(np.isfinite(parts))
    return Table(
        {"state": state + 1, "mode": numbers[column]} | _shift_and_decay(parts[state, column])
    )


def _shift_and_decay(sigma: Array, prefix: str = "") -> dict[str, Array]:
    return {f"{prefix}shift_mev": -sigma.real / MEV, f"{prefix}decay_mev": 2 * sigma.imag / MEV}
