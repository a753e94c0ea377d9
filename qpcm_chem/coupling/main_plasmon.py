"""The brightest plasmon of a window, and whether the listed plasmons explain its peaks."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.coupling.system import System
from qpcm_chem.material.peaks import highest_peak
from qpcm_chem.plasmon import LIGHT, Plasmons

_LEAST_WIDTH = 1e-3 * MEV
_PROMINENT = 0.1  # of the highest value, by which a peak stands out
_EXPLAINED = 0.25  # of that prominence, which the listed plasmons must give there


def brightest_level(system: System, low: float, high: float) -> tuple[int, Integers] | None:
    """Return the row of the brightest plasmon between two frequencies, and its degenerate modes."""
    plasmons = system.plasmons
    inside = np.flatnonzero((low <= plasmons.energy.real) & (plasmons.energy.real <= high))
    if not len(inside):
        return None
    first = inside[_heights(plasmons)[inside].argmax()]
    rivals = inside[np.isin(plasmons.mode[inside], _kin(plasmons, plasmons.mode[first]))]
    row = _at_peak(plasmons, rivals, low, high)
    return row, system.mode_tables.partners(plasmons.mode[row], plasmons.number[row])


def check_listed(system: System, known: tuple[Reals, Complexes] | None = None) -> None:
    """Warn of peaks in the bare structure's Im α that no listed plasmon accounts for.

    Its frequencies and α there may be `known`, and are otherwise those of the system's window.
    """
    is_complete = system.response.has_quanta and system.structure.is_one_metal
    if is_complete or not len(system.structure.mesh):
        return
    from scipy.signal import find_peaks

    grid = np.linspace(*system.window, 120)
    omega, alpha = known or (grid, system.response.bare(grid))
    plasmons, order = system.plasmons, np.argsort(omega)
    omega, absorption = omega[order], np.trace(alpha[order], axis1=1, axis2=2).imag
    tops, found = find_peaks(absorption, prominence=_PROMINENT * np.abs(absorption).max())
    strengths = (np.abs(plasmons.charges[:, :LIGHT]) ** 2).sum(axis=1)
    listed = (strengths / (np.abs(plasmons.energy - omega[tops, None]) + _LEAST_WIDTH)).sum(axis=1)
    if len(missed := omega[tops[listed < _EXPLAINED * found["prominences"]]]):
        warn(
            "missed_plasmon",
            "The table of plasmons misses the structure's resonance near {_energies}, whose pole "
            "was not found. The spectrum includes it, but the tables of couplings and plexcitons "
            "do not, and the brightest listed plasmon may not be the brightest.",
            _energies=", ".join(f"{x / EV:.2f} eV" for x in missed),
        )


def _heights(plasmons: Plasmons) -> Reals:
    """Return the height of each plasmon's peak, up to a factor."""
    strengths = (np.abs(plasmons.charges[:, :LIGHT]) ** 2).sum(axis=1)
    return strengths / np.maximum(-2 * plasmons.energy.imag, _LEAST_WIDTH)


def _kin(plasmons: Plasmons, mode: int) -> Integers:
    """Return the modes that count as one with `mode`: with several metals, those of like dipole."""
    if not np.isnan(plasmons.ell).any():
        return np.array([mode])
    dipoles = plasmons.charges[:, :LIGHT]
    own = dipoles[plasmons.mode == mode][0]
    along = np.abs(dipoles @ own.conj()) / np.linalg.norm(own)
    return plasmons.mode[along >= 0.9 * np.linalg.norm(dipoles, axis=1)]


def _at_peak(plasmons: Plasmons, rows: Integers, low: float, high: float) -> int:
    """Return the row that makes its mode's peak, though a broad one may be the brighter."""
    own, omega = np.isin(plasmons.mode, plasmons.mode[rows]), np.linspace(low, high, 2000)
    residues = (plasmons.charges[own, :LIGHT] ** 2).sum(axis=1)
    curve = (residues / (plasmons.energy[own] - omega[:, None] - 1e-9j)).sum(axis=1).imag
    ranks, energies = _heights(plasmons)[rows], plasmons.energy[rows]
    if (peak := highest_peak(omega, curve)) is not None:  # by their curvature there
        widths = np.maximum(-2 * energies.imag, _LEAST_WIDTH)
        ranks = ranks * widths / np.hypot(energies.real - peak, widths / 2) ** 3
    return int(rows[ranks.argmax()])
