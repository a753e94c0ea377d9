"""How far the poles and constants that stand in for a structure's data move its results."""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.size_errors import shift_errors
from qpcm_chem.coupling.system import System
from qpcm_chem.plasmon import (
    FROM_DATA,
    LIGHT,
    bare_fit_error,
    note_fit_error,
    probe_indices,
    spectrum_fit_error,
    tensor_error,
)

_ONLY_TABLES = (
    "The spectrum and shifts come from the data, but the plasmon, coupling and plexciton tables "
    "come from the fit."
)


def spectrum_error(system: System, omega: Reals, full: Complexes) -> float:
    """Return how far the spectra from the fit and the data part, given the system's own α."""
    parts = system.interaction
    return spectrum_fit_error(
        parts.response, omega, full, lambda x: replace(parts, response=x).full(omega)
    )


def check_spectrum(system: System, omega: Reals, full: Complexes, particle: Complexes) -> None:
    """Warn if the fit moves an RWA system's spectrum, or else the molecule's part of it."""
    if not system.uses_fit or not (known := system.structure.materials.covers(omega)).any():
        return
    rows = np.flatnonzero(known)
    curves = (_trace(particle[rows]).imag, np.abs(_trace(full - particle)[rows]))
    rows = rows[np.union1d(*(probe_indices(omega[rows], curve) for curve in curves))]
    given, structure = system.as_given().interaction, system.structure
    whole, bare = given.full(omega[rows]), given.response.bare(omega[rows])
    signal = (full - particle)[rows], whole - bare
    errors = {"this spectrum": tensor_error(full[rows], whole)}
    if np.abs(signal[1]).max() > 1e-9 * np.abs(whole).max():
        errors["the molecule's signal"] = tensor_error(*signal)
    if system.is_whole:
        densities = (
            x.state_self_energies(omega[rows]).sum(axis=1)
            for x in (system.response, given.response)
        )
        errors["the spectral density"] = tensor_error(*densities)
    for subject, error in errors.items():
        if note_fit_error(structure, subject, error, FROM_DATA):
            return


def check_tables(system: System, omega: Reals | None = None) -> None:
    """Warn if the fit, which the tables of poles come from, moves the structure's spectrum.

    `omega` is where that counts; by default, the optical range.
    """
    structure = system.structure
    if not any(structure.fits):
        return
    if omega is None:
        omega = np.linspace(*structure.pole_materials.optical_range_ev, 400) * EV
    omega = omega[structure.pole_materials.covers(omega) & (omega <= system.response.top)]
    if not len(omega := omega[:: 1 + len(omega) // 400]):
        return
    error = bare_fit_error(system.response, omega)
    remedy = FROM_DATA if system.uses_fit else _ONLY_TABLES
    note_fit_error(structure, "the bare spectrum", error, remedy)


def check_shifts(system: System) -> None:
    """Warn of the state whose shift or decay rate in an RWA system the fit moves most."""
    if not system.uses_fit:
        return
    fitted, given = (x.self_energies(rwa=False) for x in (system, system.as_given()))
    errors = np.nan_to_num(shift_errors(system, fitted, given))
    if len(errors):
        subject = f"the shift or decay rate of state {errors.argmax() + 1}"
        note_fit_error(system.structure, subject, errors.max(), FROM_DATA, of_peak=False)


def check_self_energy(system: System, omega: Reals) -> None:
    """Warn if the fit moves an RWA system's Σ at these frequencies."""
    if not system.uses_fit or not len(omega := omega[system.structure.materials.covers(omega)]):
        return
    omega = omega[:: 1 + len(omega) // 400]
    fitted, given = (x.response.state_self_energies(omega) for x in (system, system.as_given()))
    errors = np.nan_to_num(shift_errors(system, fitted, given))
    if errors.size:
        subject = f"a shift or decay rate at {omega[errors.max(axis=1).argmax()] / EV:.3f} eV"
        note_fit_error(system.structure, subject, errors.max(), FROM_DATA, of_peak=False)


def _trace(tensors: Complexes) -> Complexes:
    return np.trace(tensors[:, :LIGHT, :LIGHT], axis1=1, axis2=2)
