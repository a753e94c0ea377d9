"""A few lossy modes that stand for a structure."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qpcm_chem.api.handle import Handle
from qpcm_chem.api.quantum_model import LindbladModel
from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.few_modes.cautions import check_field, checked_losses
from qpcm_chem.coupling.few_modes.model import FewModeModel
from qpcm_chem.coupling.few_modes.operators import lindblad_operators

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class FewModes(Handle[FewModeModel]):
    """What `CoupledSystem.few_modes` returns: lossy modes with the structure's self-energy.

    H = Σ levels σ†σ + Σ hamiltonian a†a + Σ couplings (a†σ + σ†a), and each mode leaks at its
    width. The modes are effective ones: only their sum is determined, so they need not be plasmons.
    """

    @property
    def states(self) -> list[int]:
        """The states that it holds, numbered through all the molecules in turn."""
        return [state + 1 for state in self._data.states]

    @property
    def range_ev(self) -> tuple[float, float]:
        """The energies between which the modes were fitted."""
        low, high = self._data.window
        return low / EV, high / EV

    @property
    def hamiltonian_ev(self) -> Reals:
        """The modes' energies and their couplings to each other: symmetric, (modes, modes)."""
        return self._data.modes.hamiltonian / EV

    @property
    def widths_ev(self) -> Reals:
        """Each mode's full width κ."""
        return self._data.modes.widths / EV

    @property
    def couplings_ev(self) -> Reals:
        """The couplings g, shape (modes, states)."""
        return self._data.modes.couplings / EV

    @property
    def levels_ev(self) -> Reals:
        """The states' energies with constant shifts and direct couplings: (states, states)."""
        return self._data.levels / EV

    @property
    def error(self) -> float:
        """The largest error of the self-energy in the range, over its imaginary part there."""
        return self._data.error

    def dressed_dipoles_au(self, energy_ev: float) -> Complexes:
        """Return the dipoles by which a laser of `energy_ev` drives the states: (states, 3).

        They include the structure's near field. In the laser's frame, a field E cos ωt in atomic
        units adds −13.6057 E·dipole σ† and its conjugate to the Hamiltonian in eV. In a medium
        of refractive index n, an intensity I in W/cm² has E = √(I / 3.5094e16 n).
        """
        omega = checks.number("energy_ev", energy_ev, *(round(x, 9) for x in self.range_ev)) * EV
        return self._data.spectra.at(self._data.spectra.dipoles, omega)

    def lindblad(self, *, max_quanta: int = 2, quantum_yield: float | None = None) -> LindbladModel:
        """Return the master equation, with at most `max_quanta` in all the modes. Needs QuTiP.

        With the free molecule's `quantum_yield`, each state decays at its radiative rate over that
        yield, and the rest of its linewidth is pure dephasing. Without, the linewidth is all decay.
        Operators act on each molecule's levels in turn, and then on the modes.
        """
        max_quanta = checks.integer("max_quanta", max_quanta, 1, 200)
        losses = checked_losses(self._data, quantum_yield)
        check_field(self._data)
        return LindbladModel(**lindblad_operators(self._data, losses, max_quanta))

    def plot(self) -> Figure:
        """Return a matplotlib figure of each state's spectral density, with the modes' own."""
        from qpcm_chem.observables.drive.figures import modes_figure

        return modes_figure(self._data)

    def __repr__(self) -> str:
        low, high = self.range_ev
        noisy = self._data.data_error
        return (
            f"{len(self.widths_ev)} modes for the states {self.states}, within {self.error:.1%} "
            f"from {low:.4g} to {high:.4g} eV"
        ) + ("" if noisy is None else f"; the metal is smoothed, and its data are {noisy:.1%} away")
