"""Some states with the few modes that stand for their structure, and how well those do."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.errors import log
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.few_modes.fitting import fit_modes
from qpcm_chem.coupling.few_modes.modes import Field, FieldFit, Modes, Target, no_modes
from qpcm_chem.coupling.few_modes.smoothing import is_measured_metal, smoothed
from qpcm_chem.coupling.few_modes.spectra import Spectra, tabulate
from qpcm_chem.coupling.system import System
from qpcm_chem.material.dielectric import several
from qpcm_chem.plasmon import Aperture, Light, wavenumber

TOLERANCE = 0.02

_FLOOR = 0.01  # of the peak of Im Σ, under which an error is measured by that share
_NEAR = 0.06 * EV  # from a state, within which the fit is to be twice as good as its tolerance
_FIELD_REACH = 0.15 * EV  # from a state, beyond which its field matters ever less
_SLOWEST = 1e-15  # the least decay rate, so that a dark state has one steady state


class Losses(NamedTuple):
    """What the states lose beside the modes."""

    decay: Reals  # (states, states)
    dephasing: Reals  # each line's full width from pure dephasing


@dataclass(frozen=True, eq=False)
class FewModeModel:
    states: list[int]  # among all the molecules' states in turn
    owners: Integers  # each one's molecule
    energies: Reals
    linewidth: float
    free_rates: Reals  # each free state's radiative rate, in the material around it
    spectra: Spectra
    tolerance: float
    modes: Modes
    data_error: float | None = None  # against the data, if the modes follow smoothed metals

    @property
    def window(self) -> tuple[float, float]:
        return float(self.spectra.omega[0]), float(self.spectra.omega[-1])

    @property
    def levels(self) -> Reals:
        return np.diag(self.energies) - self.modes.constant

    @cached_property
    def error(self) -> float:
        """The largest error of Σ, over the states' own Im Σ at that frequency."""
        return float(np.abs(self.target.misfit(self.modes)).max())

    @cached_property
    def field_fits(self) -> list[FieldFit]:
        """The emitted field of each detector."""
        fields = (self._field(x.fields) for x in self.spectra.detectors)
        return [FieldFit(self.modes, self.spectra.omega, x) for x in fields]

    def dipole_coefficients(self) -> Complexes:
        """Return those of the lowering operators in the three dressed dipoles."""
        field = self._weighed(self.spectra.dipoles.swapaxes(1, 2))
        return FieldFit(self.modes, self.spectra.omega, field).coefficients

    @cached_property
    def lines(self) -> Reals:
        """Each state's energy, as the structure shifts it."""
        shifts = np.einsum("eee->e", self.spectra.at(self.spectra.sigma, self.energies)).real
        return np.clip(self.energies - shifts, *self.window)

    def at_lines(self, values: Numbers) -> Reals:
        """Return a matrix of rates between the states, each at its own line."""
        each = self.spectra.at(values, self.lines).real
        roots = np.sqrt(np.abs(each.diagonal(axis1=1, axis2=2))) + 1e-150
        overlaps = np.einsum("eef->ef", each) / roots / roots.diagonal()[:, None]
        shared, turn = np.linalg.eigh((overlaps + overlaps.T) / 2)
        return (turn * np.maximum(shared, 0)) @ turn.T * np.outer(*[roots.diagonal()] * 2)

    @cached_property
    def radiation(self) -> Reals:
        """The decay into free space that no mode carries. It is zero without retardation."""
        return 2 * self._free_share * self.at_lines(self.spectra.free)

    def losses(self, quantum_yield: float | None) -> Losses:
        """Return the losses. With no quantum yield, the whole linewidth is decay."""
        unit = np.eye(len(self.states))
        if quantum_yield is None:
            return Losses(self.radiation + self.linewidth * unit, 0 * self.energies)
        radiation, rates = self.radiation + self.added_radiation, self.free_rates / quantum_yield
        # The quasistatic line is no wider for what the structure adds to its radiation.
        added = np.maximum(self.added_radiation.diagonal() - self.free_rates, 0)
        decay = radiation + np.diag(rates - self.free_rates + _SLOWEST)
        return Losses(decay, np.maximum(self.linewidth - rates - added, 0))

    @cached_property
    def added_radiation(self) -> Reals:
        """The radiative decay that a quasistatic Σ lacks, averaged over each state's polaritons."""
        if self.spectra.free.any():
            return 0 * self.radiation
        rates, (poles, weights) = self.spectra.detectors[0].rates, self.polaritons
        at_poles = self.spectra.at(self.rates(0), poles.real).real.diagonal(axis1=1, axis2=2)
        at_lines = self.at_lines(rates)
        roots = np.sqrt(np.abs(weights * at_poles.T).sum(axis=1) / (at_lines.diagonal() + 1e-300))
        return at_lines * np.outer(roots, roots)

    @cached_property
    def polaritons(self) -> tuple[Complexes, Reals]:
        """The complex energies of one quantum, and each state's shares in them."""
        poles, vectors = np.linalg.eig(self.single_excitation(self.losses(None)))
        weights = np.abs(vectors * np.linalg.inv(vectors).T)[: len(self.states)]
        return poles, weights / weights.sum(axis=1, keepdims=True)

    def single_excitation(self, losses: Losses) -> Complexes:
        """Return the complex Hamiltonian of one quantum, with the states first."""
        levels = self.levels - 0.5j * (losses.decay + np.diag(losses.dephasing))
        couplings = self.modes.couplings
        return np.block([[levels, couplings.T], [couplings, self.modes.matrix]])

    def rates(self, detector: int) -> Complexes:
        """Return a detector's R. Its free-space part is held at the lines, as `losses` holds it."""
        growth = (self.spectra.omega[:, None] / self.lines) ** 3
        whole = self.spectra.detectors[0].rates.diagonal(axis1=1, axis2=2).real + 1e-300
        free = np.minimum((whole / growth).min(axis=0), self.free_rates)
        held = np.sqrt(1 + free * (1 - growth) / whole)
        return self.spectra.detectors[detector].rates * held[:, None] * held[..., None]

    def without_growth(self, omega: Reals) -> Reals:
        """Return what takes from each state's field its growth as ω^(3/2), which no mode has."""
        return (self.lines / omega[:, None]) ** 1.5

    @cached_property
    def target(self) -> Target:
        spectra, omega = self.spectra, self.spectra.omega
        sigma = spectra.sigma - 1j * self._free_share * spectra.free
        losses = np.abs(spectra.sigma.imag.diagonal(axis1=1, axis2=2))
        at_lines = spectra.at(losses, self.energies).real.diagonal()
        floors = np.clip(at_lines, 1e-4 * losses.max(axis=0), _FLOOR * losses.max(axis=0))
        scales = np.maximum(losses, floors + self.free_rates / 2 + 1e-6 * losses.max() + _SLOWEST)
        # B and free space give Re Σ a slight slope that no passive mode has, and that changes only
        # the lines' strength, by a few parts in 10⁴ at the most.
        shifts = np.linalg.norm(sigma[0].real, axis=0) / (2 * self.energies)
        apart = self._apart[:, None] + self.energies * shifts
        slack = apart * 200 * (shifts**2 + self.free_rates / self.energies)
        real, imaginary = (np.sqrt(x[:, None] * x[..., None]) for x in (scales + slack, scales))
        emphasis = 1 + 1 / (1 + (self._apart / _NEAR) ** 2)
        field = self._field(spectra.detectors[0].fields)
        return Target(omega, sigma, real, imaginary, emphasis, field)

    @cached_property
    def _apart(self) -> Reals:
        """Each frequency's distance from the nearest line, as the structure shifts it."""
        states = np.arange(len(self.states))
        shifts = self.spectra.at(self.spectra.sigma, self.energies)[states, states].real
        lines = np.linalg.eigvalsh(np.diag(self.energies) - (shifts + shifts.T) / 2)
        return np.abs(self.spectra.omega[:, None] - lines).min(axis=1)

    @cached_property
    def _free_share(self) -> float:
        """The largest share of free space's Im Σ whose removal leaves every state passive."""
        free = self.spectra.free.diagonal(axis1=1, axis2=2)
        whole = self.spectra.sigma.imag.diagonal(axis1=1, axis2=2)
        return float(np.clip((whole[free > 0] / free[free > 0]).min(initial=1), 0, 1))

    def _field(self, fields: Complexes) -> Field:
        return self._weighed(fields * self.without_growth(self.spectra.omega)[:, None])

    def _weighed(self, values: Complexes) -> Field:
        sizes = np.linalg.norm(values, axis=1)
        scales = sizes + 0.03 * sizes.max(axis=0) + 1e-3 * sizes.max() + 1e-100
        return Field(values, scales * np.hypot(1, self._apart / _FIELD_REACH)[:, None])


def few_mode_model(
    system: System,
    states: list[int],
    window: tuple[float, float],
    tolerance: float,
    light: Light,
    aperture: Aperture | None = None,
) -> FewModeModel:
    """Fit the response of the materials' data, or of smoothed metals if the data are too noisy."""
    given = system.sharp.as_given().valid_at(np.linspace(*window, 60))
    parts, energies = given.interaction, given.interaction.energies[states]
    owners = system.ensemble.owners[states]
    epsilons = (
        system.structure.medium * system.embedding.epsilons(energies)[range(len(states)), owners]
    )
    free_rates = (
        4 / 3 * wavenumber(energies, 1) ** 3 * epsilons**0.5 * (parts.mu[states] ** 2).sum(1)
    )

    def fitted(spectra: Spectra) -> FewModeModel:
        none = no_modes(np.diag(0 * energies))
        model = FewModeModel(
            states, owners, energies, parts.linewidth, free_rates, spectra, tolerance, none
        )
        with serial_blas():
            return replace(model, modes=fit_modes(model.target, tolerance))

    log.info("Fitting a few modes from %.3f to %.3f eV", *np.array(window) / EV)
    model = fitted(tabulate(parts, states, window, light, aperture))
    materials = system.structure.materials.parts
    if model.error <= tolerance or not any(map(is_measured_metal, materials)):
        return model
    with serial_blas():
        causal = tuple(smoothed(x, model.target) if is_measured_metal(x) else x for x in materials)
    parts = replace(parts, response=parts.response.of_materials(several(causal)))
    other = fitted(tabulate(parts, states, window, light, aperture))
    if other.error > max(tolerance, 0.7 * model.error):
        return model
    return replace(other, data_error=replace(model, modes=other.modes).error)
