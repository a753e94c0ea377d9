"""Computing a molecule's excited states, in the frame of its XYZ file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.errors import CalculationError, log
from qpcm_chem.machine import serial_blas
from qpcm_chem.molecule.charges import Densities, PointDipoles
from qpcm_chem.molecule.davidson import lowest_roots
from qpcm_chem.molecule.fitting_basis import large_fitting_basis, usual_fitting_basis
from qpcm_chem.molecule.fitting_error import FittingCheck
from qpcm_chem.molecule.geometry import Geometry
from qpcm_chem.molecule.ground_state import FittedRepulsion, converged_reference
from qpcm_chem.molecule.multipoles import FarField
from qpcm_chem.molecule.setup import Setup
from qpcm_chem.molecule.tda_matrix import exchange_weights, split_spins, tda_matrix
from qpcm_chem.molecule.wavefunction import Amplitudes, Orbitals, Wavefunction, active_orbitals
from qpcm_chem.units import EV, MEV

FITTING_TOLERANCE_MEV = 2.5

_STABLE = 1e-3  # hartree: a lower root means that the reference is not the ground state
_DEGENERATE = 1e-7
_NEARLY_DEGENERATE = 2e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """`facts` is plain data for summaries: the level of theory, ground energy, ⟨S²⟩, warnings."""

    geometry: Geometry
    energies: Array
    model: Wavefunction | PointDipoles
    facts: dict[str, Any]
    far_field: FarField | None = None  # of the transitions, if it was stored with them

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.geometry, self.energies, self.model, self.facts, self.far_field)

    @cached_property
    def transitions(self) -> Densities | PointDipoles:
        if isinstance(self.model, PointDipoles):
            return self.model
        matrices = self.model.transition_densities()
        return Densities(self.model.mol, matrices, np.zeros(len(matrices)), self.far_field)


def solve(setup: Setup) -> Solution:
    """A density fit that fails its check gives way to a larger one, and that to exact integrals."""
    remedies = {
        usual_fitting_basis: "a larger fitting basis",
        large_fitting_basis: "exact integrals",
    }
    for fitting_basis, remedy in remedies.items() if setup.density_fitting else ():
        solution = _solve(setup, FittedRepulsion(setup.mol, fitting_basis(setup.mol)))
        if (error := solution.facts["fitting_error_mev"]) <= FITTING_TOLERANCE_MEV:
            return solution
        log.info("Density fitting is about %.0f meV off; starting again with %s", error, remedy)
    return _solve(setup, None)


def _solve(setup: Setup, repulsion: FittedRepulsion | None) -> Solution:
    log.info("SCF for %s, with %d basis functions", setup, setup.mol.nao)
    mf = converged_reference(setup, repulsion)
    check = None if repulsion is None else FittingCheck(setup.mol, repulsion.integrals(0.0))
    active = np.broadcast_to(
        np.arange(np.shape(mf.mo_occ)[-1]) >= setup.frozen, np.shape(mf.mo_occ)
    )
    spins = active_orbitals(mf, active)
    log.info("%d excited states among %d configurations", setup.states, setup.configurations)
    matrix = tda_matrix(mf, spins, setup.frozen, repulsion)
    with serial_blas():  # the products have threads of their own
        energies, vectors = lowest_roots(matrix, setup.states)
    require_stable(energies[0], str(setup))
    if len(energies) < setup.states:
        raise CalculationError(f"The basis is nearly redundant and holds {len(energies)} states.")
    facts = reference_facts(mf, str(setup))
    if (np.diff(energies)[setup.states - 1 : setup.states] < _NEARLY_DEGENERATE).any():
        facts["warnings"].append(
            f"States {setup.states} and {setup.states + 1} are degenerate, and only the first is "
            "kept, which breaks the molecule's symmetry at that energy. Ask for more states."
        )
    vectors = _with_fixed_phases(energies, vectors, spins)[: setup.states]
    amplitudes = [
        Amplitudes(spin.occupied, spin.virtual, x, np.zeros_like(x))
        for spin, x in zip(spins, split_spins(vectors, spins), strict=True)
    ]
    if check is not None:
        projectors = np.reshape(mf.make_rdm1(), (len(spins), *[setup.mol.nao] * 2)) * len(spins) / 2
        # The residuals are too compact for a long-range operator to see.
        facts["fitting_error_mev"] = (
            check.error(projectors, amplitudes, exchange_weights(mf)[0]) / MEV
        )
    return Solution(
        setup.geometry, energies[: setup.states], Wavefunction.of(mf, amplitudes), facts
    )


def require_stable(lowest: float, level: str) -> None:
    if lowest < _STABLE:
        raise CalculationError(
            f"The reference of {level} is unstable: its lowest root lies at {lowest / EV:z.3f} eV, "
            "so it is not a non-degenerate ground state. Check the geometry, charge and spin."
        )


def reference_facts(mf: Any, level: str) -> dict[str, Any]:
    spin_square, half = 0.0, mf.mol.spin / 2
    if np.ndim(mf.mo_occ[0]):
        spin_square = float(mf.spin_square()[0])
    cautions = []
    if spin_square > 1.1 * half * (half + 1) + 0.01:
        cautions.append(
            f"The reference is spin-contaminated: <S^2> = {spin_square:.3f}, where a pure state "
            f"has {half * (half + 1):.2f}. Its states are doubtful; try a hybrid functional."
        )
    return {
        "level": level,
        "ground_energy_hartree": float(mf.e_tot),
        "spin_square": spin_square,
        "warnings": cautions,
    }


def _with_fixed_phases(energies: Array, vectors: Array, spins: list[Orbitals]) -> Array:
    """Fix each sign, and the mixing within a degenerate level, by overlaps with fixed densities.

    Those are set in the atomic basis, so the orbitals' own arbitrary phases drop out.
    """
    levels = np.split(np.arange(len(energies)), 1 + np.flatnonzero(np.diff(energies) > _DEGENERATE))
    size = len(spins[0].occupied)
    probes = np.random.default_rng(0).standard_normal(
        (max(map(len, levels)), len(spins), size, size)
    )
    in_orbitals = np.hstack(
        [
            (s.occupied.T @ probes[:, i] @ s.virtual).reshape(len(probes), -1)
            for i, s in enumerate(spins)
        ]
    )
    fixed = vectors.copy()
    for level in levels:
        rotation, triangle = np.linalg.qr(vectors[level] @ in_orbitals[: len(level)].T)
        fixed[level] = (rotation * np.sign(triangle.diagonal())).T @ vectors[level]
    return fixed
