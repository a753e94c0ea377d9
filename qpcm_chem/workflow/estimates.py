"""Rough time and memory of a job, scaled from the runs in docs/performance.md."""

from typing import NamedTuple

from qpcm_chem.machine import cores, memory_bytes
from qpcm_chem.molecule.setup import Setup
from qpcm_chem.molecule.tda_matrix import STORED_SHARE
from qpcm_chem.plasmon.modes import DENSE_UNKNOWNS
from qpcm_chem.surface.surface import Surface


class Cost(NamedTuple):
    seconds: float
    bytes: float


def molecule_cost(setup: Setup) -> Cost:
    size = setup.mol.nao / 186  # the demo's molecule
    seconds = (6 * size**3.6 if setup.density_fitting else 25 * size**4) * (1 + bool(setup.spin))
    if setup.functional:
        seconds += 70 * size**2.7 * (1 + bool(setup.spin))
    stored = setup.configurations**2 + (0 if setup.density_fitting else 2.5 * setup.mol.nao**4)
    stored += 1e9 * size**2 * bool(setup.functional)
    return Cost(
        _on_this_machine(seconds), setup.least_bytes + min(stored, STORED_SHARE * memory_bytes())
    )


def particle_cost(surface: Surface, setup: Setup | None) -> Cost:
    sources = 3 + (min(setup.states, 50) if setup else 0)
    unknowns = surface.tesserae // 2 if surface.is_curved else surface.tesserae
    seconds = surface.tesserae * (6e-4 if surface.is_curved else 2e-4) * (1 + sources / 13)
    if unknowns <= DENSE_UNKNOWNS["galerkin" if surface.is_curved else "centroid"]:
        return Cost(_on_this_machine(seconds), 40.0 * unknowns**2)
    return Cost(_on_this_machine(seconds), surface.tesserae * (1e4 + 600.0 * sources))


def _on_this_machine(seconds_on_two_cores: float) -> float:
    return seconds_on_two_cores * (2 / cores()) ** 0.7
