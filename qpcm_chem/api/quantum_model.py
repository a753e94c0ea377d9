"""The coupled system as QuTiP operators."""

from __future__ import annotations

from dataclasses import dataclass, field

from qpcm_chem.api.handle import Handle
from qpcm_chem.coupling.qutip_operators import FockModel, Qobj


@dataclass(frozen=True, eq=False, kw_only=True)
class LindbladModel:
    """The arguments for `qutip.mesolve`, with energies in eV and times in ħ/eV = 0.6582 fs.

    `dipole` has the x, y and z operators in atomic units: a field E in atomic units adds
    −27.2114 E·dipole to the Hamiltonian. `populations` projects on each excited state.
    `state_operators` and `mode_operators` are the lowering operators σ and a.

    A model of `FewModes` also has the components E of the `emitted_field`, as lowering operators.
    Σ⟨E†E⟩ is the number of photons that leave in ħ/eV, apart from the structure's own scattering.
    """

    hamiltonian: Qobj
    collapse_operators: list[Qobj]
    dipole: tuple[Qobj, ...]
    populations: list[Qobj]
    state_operators: list[Qobj] = field(default_factory=list)
    mode_operators: list[Qobj] = field(default_factory=list)
    emitted_field: list[Qobj] = field(default_factory=list)


class QuantumModel(Handle[FockModel]):
    """What `CoupledSystem.to_qutip` returns. Operators act on molecule ⊗ plasmons, in eV.

    The molecule's level 0 is its ground state, and the others rise in energy. The plasmons' basis
    runs by total number of quanta: the vacuum, then one quantum in each oscillator, and so on.
    """

    @property
    def modes(self) -> list[int]:
        """The modes whose quanta it holds, numbered as in `CoupledSystem.modes`."""
        return [mode + 1 for mode in self._data.modes]

    def __repr__(self) -> str:
        states = [state + 1 for state in self._data.states]
        rest = "are folded into the states" if self._data.is_folded else "are left out"
        return (
            f"QuantumModel of states {states} and modes {self.modes}, with at most "
            f"{self._data.max_quanta} quanta; the other modes {rest}"
        )

    def hamiltonian(self, *, permanent_terms: bool = True) -> Qobj:
        """Return the paper's non-Hermitian Hamiltonian in eV, in the rotating-wave approximation.

        `permanent_terms` keeps the couplings through V^gg, V^ee and V^ee'.
        """
        return self._data.hamiltonian(permanent_terms)

    def lindblad(self, *, permanent_terms: bool = False) -> LindbladModel:
        """Return the exact master equation of the pole basis, counter-rotating terms included.

        It exists only if every pole has A > 0 and is underdamped. Without `permanent_terms` its
        linear response is that of ``coupling="full"``, to within a per cent in vacuum. It lacks the
        polarizability of any folded modes, and in a medium the particle's instantaneous one.
        """
        return LindbladModel(**self._data.lindblad(permanent_terms))
