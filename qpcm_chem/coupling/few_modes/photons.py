"""The light of a few-mode model in a continuous laser, by the quantum regression theorem.

    luminescence(ω) = Σ R_ef(ω) ∫ ⟨δσ_e†(τ) δσ_f(0)⟩ exp(−i(ω − ω_L)τ) dτ/2π
    g²(τ) = Σ ⟨E_i†(0) E_j†(τ) E_j(τ) E_i(0)⟩ / (Σ ⟨E_i†E_i⟩)²

R and the mean of E are the structure's own. Only E's fluctuations come from the fitted modes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import eye_array

from qpcm_chem.base.arrays import Complexes, Reals, Sparse
from qpcm_chem.base.errors import InputError, log
from qpcm_chem.coupling.few_modes.cautions import check_quanta
from qpcm_chem.coupling.few_modes.liouvillian import Exponentials, Liouvillian
from qpcm_chem.coupling.few_modes.master_equation import MasterEquation, space_size
from qpcm_chem.coupling.few_modes.model import FewModeModel, Losses

FAINTEST = 1e-8  # the incoherent share, under which rounding spoils the luminescence

_CONVERGED = 0.01  # from one number of quanta to the next
_LARGEST = 800  # basis states
_SMALL = 120  # basis states, up to which a solve takes no time
_CELLS = 4000  # of the window, in each of which R counts as constant


@dataclass(frozen=True, eq=False)
class DrivenState:
    """The steady state with at most so many `quanta`, in the field 2 `amplitude` cos ωt."""

    model: FewModeModel
    losses: Losses
    omega: float
    amplitude: float
    quanta: int

    @cached_property
    def populations(self) -> Reals:
        return np.array([self._solver.mean(x.T @ x).real for x in self._equation.states])

    @property
    def incoherent_share(self) -> float:
        """The part of the populations that luminesces, which without dephasing is second order."""
        coherent = np.linalg.norm(self._coherences) ** 2
        return float(1 - coherent / self.populations.sum()) if coherent else 1.0

    @property
    def absorbed(self) -> float:
        """The photons that the states take from the laser's local field, for each unit of time."""
        return float(2 * (self._forces.conj() @ self._coherences).imag)

    def scattered(self, detector: int = 0, *, with_structure: bool = True) -> float:
        """Return the photons that leave with the laser's own energy, for each unit of time."""
        return float(np.linalg.norm(self._mean_field(detector, with_structure)) ** 2)

    def luminescence(self, omega: Reals, detector: int = 0) -> Reals:
        """Return the other photons, for each unit of time and of frequency."""
        return self._folded(
            detector, omega, lambda rates: 1 / (1j * (omega[:, None] - self.omega) - rates)
        )

    def luminescence_rate(self, detector: int = 0) -> float:
        edges = np.linspace(*self.model.window, _CELLS)
        edges = np.concatenate([[-1e6], edges, [1e6]])

        def integrals(rates: Complexes) -> Complexes:
            return np.diff(np.log(1j * (edges[:, None] - self.omega) - rates), axis=0) / 1j

        return float(self._folded(detector, (edges[1:] + edges[:-1]) / 2, integrals).sum())

    def g2_zero(self, detector: int = 0, *, with_structure: bool = True) -> float:
        start, reader = self._coincidences(detector, with_structure)
        return max(1 + complex(reader @ start.ravel()).real, 0.0)

    def g2_less_one(self, detector: int = 0, *, with_structure: bool = True) -> Exponentials:
        start, reader = self._coincidences(detector, with_structure)
        return self._solver.evolved(start, reader[None])

    def incoherent_field(self, detector: int = 0) -> float:
        """Return the luminescence that the fitted field has, which checks that fit."""
        return sum(self._solver.mean(x.conj().T @ x).real for x in self._fluctuations(detector))

    @property
    def sharpest_line(self) -> complex:
        """The complex frequency of the highest line in the states' own luminescence."""
        rates = np.concatenate([x.rates for x in self._first_order])
        weights = np.concatenate([x.weights[n] for n, x in enumerate(self._first_order)])
        rate = rates[np.abs(weights / rates.real).argmax()]
        return complex(self.omega + rate.imag, rate.real)

    @property
    def highest_share(self) -> float:
        """The population of the states with the most quanta, over that of those with one fewer."""
        each = (self._equation.quanta == self.quanta - n for n in (0, 1))
        top, next_ = (self._solver.mean(eye_array(len(x)).multiply(x)).real for x in each)
        return top / (next_ or 1)

    def _folded(
        self, detector: int, omega: Reals, shapes: Callable[[Complexes], Complexes]
    ) -> Reals:
        rates = self.model.spectra.at(self.model.rates(detector), omega)
        each = (
            (rates[:, :, n] * (shapes(x.rates) @ x.weights.T)).sum(axis=1).real
            for n, x in enumerate(self._first_order)
        )
        return np.maximum(sum(each) / np.pi, 0)

    @cached_property
    def _first_order(self) -> list[Exponentials]:
        """For each state f, every ⟨δσ_e†(τ) δσ_f(0)⟩."""
        if self._equation.size > _SMALL and self.quanta > 1:  # one photon may need fewer than two
            fewer = replace(self, quanta=self.quanta - 1)
            if _change(fewer, self, with_pairs=False) < _CONVERGED:
                return fewer._first_order  # noqa: SLF001
        solver, rho = self._solver, self._solver.steady_state
        readers = np.array([solver.reader(x.T) for x in self._equation.states])
        each = zip(self._equation.states, self._coherences, strict=True)
        share = max(self.incoherent_share, FAINTEST)
        return [solver.evolved(solver.scaled(x) @ rho - m * rho, readers, share) for x, m in each]

    def _coincidences(self, detector: int, with_structure: bool) -> tuple[Complexes, Complexes]:
        """Return the change of ρ by a photon's detection, and what reads the next one's rate."""
        solver, rho = self._solver, self._solver.steady_state
        means, fluctuations = (
            self._mean_field(detector, with_structure, as_fitted=True),
            self._fluctuations(detector),
        )
        incoherent = self.incoherent_field(detector)
        beat: Sparse = sum(
            mean.conjugate() * x for mean, x in zip(means, fluctuations, strict=True)
        )
        crossed = solver.scaled(beat) @ rho
        start = crossed + crossed.conj().T - incoherent * rho
        for scaled in map(solver.scaled, fluctuations):
            start += scaled @ (scaled @ rho).conj().T
        reader = solver.reader(beat + beat.conj().T + sum(x.conj().T @ x for x in fluctuations))
        whole = np.linalg.norm(means) ** 2 + incoherent or 1
        return start / whole, reader / whole

    def _mean_field(
        self, detector: int, with_structure: bool, *, as_fitted: bool = False
    ) -> Complexes:
        """Return ⟨E⟩. To beat with the fitted fluctuations, it must lack what they lack."""
        model, light = self.model, self.model.spectra.detectors[detector]
        fields, background = (
            model.spectra.at(x, self.omega) for x in (light.fields, light.background)
        )
        if as_fitted:
            (factors,) = model.without_growth(np.array([self.omega]))
            fields, background = fields * factors, background * factors[self.populations.argmax()]
        return fields @ self._coherences + (self.amplitude * background if with_structure else 0)

    def _fluctuations(self, detector: int) -> list[Sparse]:
        fields = map(self._equation.sum, self.model.field_fits[detector].coefficients)
        return [x - self._solver.mean(x) * eye_array(self._equation.size) for x in fields]

    @cached_property
    def _coherences(self) -> Complexes:
        return np.array([self._solver.mean(x) for x in self._equation.states])

    @cached_property
    def _forces(self) -> Complexes:
        return self.amplitude * self.model.spectra.at(self.model.spectra.forces, self.omega)

    @cached_property
    def _equation(self) -> MasterEquation:
        return MasterEquation.of(self.model, self.losses, self.quanta)

    @cached_property
    def _solver(self) -> Liouvillian:
        return Liouvillian(self._equation, self.omega, self._forces)


def driven_state(
    model: FewModeModel, losses: Losses, omega: float, amplitude: float
) -> DrivenState:
    """Return the steady state with the fewest quanta at which one more changes nothing."""
    if space_size(model, 2) > _LARGEST:
        raise InputError(
            f"{len(model.states)} states with {len(model.modes)} modes are too many for a "
            "continuous laser. Choose fewer states."
        )
    state, change = DrivenState(model, losses, omega, amplitude, 2), np.inf
    while (size := space_size(model, state.quanta + 1)) > space_size(model, state.quanta):
        if size > _LARGEST:
            check_quanta(state.quanta, min(change, 3 * state.highest_share), _CONVERGED)
            break
        if size > _SMALL:
            log.info("Steady state with %d quanta, in %d basis states", state.quanta + 1, size)
        more = DrivenState(model, losses, omega, amplitude, state.quanta + 1)
        if (change := _change(state, more)) < _CONVERGED:
            break
        state = more
    return state


def _change(fewer: DrivenState, more: DrivenState, *, with_pairs: bool = True) -> float:
    def results(x: DrivenState) -> Reals:
        light = x.incoherent_field() + FAINTEST * x.scattered(with_structure=False) + 1e-200
        g2 = (x.g2_zero(with_structure=it) + 0.3 for it in (True, False) if with_pairs)
        return np.array([x.populations.sum() + 1e-200, light, *g2])

    return float(np.abs(results(fewer) / results(more) - 1).max())
