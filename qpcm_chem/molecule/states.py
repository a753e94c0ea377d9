"""A molecule's excited states, wherever the molecule has been put."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem import checks, files
from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError, warn
from qpcm_chem.molecule import placement, storage
from qpcm_chem.molecule.adopt import adopt
from qpcm_chem.molecule.charges import Densities, PointDipoles
from qpcm_chem.molecule.geometry import Geometry, symbols
from qpcm_chem.molecule.setup import Setup
from qpcm_chem.molecule.solution import Solution, solve
from qpcm_chem.molecule.xyz import read_xyz
from qpcm_chem.surface.surface import Surface
from qpcm_chem.table import Table
from qpcm_chem.units import EV, NM

_BRIGHT = 0.01  # oscillator strength


class _HasSurface(Protocol):
    @property
    def surface(self) -> Surface: ...


class ExcitedStates:
    """Excitation energies and transition densities. Moving the molecule recomputes nothing.

    Make one with `excited_states`, `from_pyscf`, `point_dipoles` or `load`. States count from 1.
    """

    def __init__(
        self, _solution: Solution, _rotation: Array | None = None, _shift: Array | None = None
    ) -> None:
        self._solution = _solution
        self._rotation = np.eye(3) if _rotation is None else _rotation
        self._shift = np.zeros(3) if _shift is None else _shift

    @classmethod
    def from_pyscf(cls, td: Any) -> "ExcitedStates":
        """Take the states of a converged PySCF TDA, TDHF or TDDFT object, left unchanged.

        Its roots are taken as they are: PySCF's own solver can miss low roots, and drops the
        negative ones that would show an unstable reference.
        """
        return cls._announced(adopt(td))

    @classmethod
    def point_dipoles(
        cls, *, energies_ev: ArrayLike, dipoles_au: ArrayLike, position_nm: ArrayLike = (0, 0, 0)
    ) -> "ExcitedStates":
        """A model emitter: energies, shape (states,), and dipoles, (states, 3), at one point."""
        energies = checks.frequencies(energies_ev)
        checks.integer("The number of states", len(energies), 1, checks.MAX_STATES)
        dipoles = PointDipoles(checks.real_array("dipoles_au", dipoles_au, (len(energies), 3)))
        site = Geometry(np.zeros(1, dtype=int), np.zeros((1, 3)))
        solution = Solution(site, energies, dipoles, {"level": "point dipoles", "warnings": []})
        return cls(solution).moved(shift_nm=checks.positions_nm("position_nm", position_nm, (3,)))

    @classmethod
    def load(cls, path: files.PathLike) -> "ExcitedStates":
        """Open a file written by `save`."""
        return cls._announced(*storage.load_solution(path))

    @classmethod
    def _announced(cls, solution: Solution, *frame: Array) -> "ExcitedStates":
        for message in solution.facts["warnings"]:
            warn(message)
        return cls(solution, *frame)

    def save(self, path: files.PathLike) -> None:
        """Write everything, the placement included, to a versioned HDF5 file."""
        storage.save_solution(path, self._solution, self._rotation, self._shift)

    @property
    def energies_ev(self) -> Array:
        """Excitation energies, shape (states,)."""
        return self._solution.energies / EV

    @property
    def dipoles_au(self) -> Array:
        """Transition dipoles, the electron's charge included, shape (states, 3)."""
        return self._solution.transitions.dipoles @ self._rotation.T

    @property
    def oscillator_strengths(self) -> Array:
        """2ω|μ|²/3, shape (states,)."""
        return 2 / 3 * self._solution.energies * (self.dipoles_au**2).sum(axis=1)

    @property
    def symbols(self) -> list[str]:
        """The element of each atom; "X" for a point dipole."""
        return symbols(self._solution.geometry.numbers)

    @property
    def positions_nm(self) -> Array:
        """The nuclei, shape (atoms, 3)."""
        return self._nuclei / NM

    @property
    def ground_energy_hartree(self) -> float | None:
        """The SCF energy; None for point dipoles."""
        return self._solution.facts.get("ground_energy_hartree")

    @property
    def spin_square(self) -> float | None:
        """⟨S²⟩ of the reference; None for point dipoles."""
        return self._solution.facts.get("spin_square")

    def table(self) -> Table:
        """Each state's energy, dipole size and oscillator strength."""
        return Table(
            {
                "state": np.arange(1, len(self) + 1),
                "energy_ev": self.energies_ev,
                "dipole_au": np.linalg.norm(self.dipoles_au, axis=1),
                "oscillator_strength": self.oscillator_strengths,
            }
        )

    def potentials_au(self, points_nm: ArrayLike) -> Array:
        """Transition potentials in vacuum at points (n, 3), shape (n, states), to 1e-5."""
        return self._potentials(checks.positions_nm("points_nm", points_nm) * NM)

    def select(self, states: Iterable[int]) -> "ExcitedStates":
        """Keep only these states, numbered from 1."""
        chosen, old = checks.indices("states", states, len(self)), self._solution
        if isinstance(old.model, PointDipoles):
            solution = replace(old, model=PointDipoles(old.model.dipoles[chosen]))
        else:
            solution = replace(old, model=old.model.select(chosen), far_field=None)
        return ExcitedStates(
            replace(solution, energies=old.energies[chosen]), self._rotation, self._shift
        )

    def moved(
        self, *, rotation: ArrayLike | None = None, shift_nm: ArrayLike = (0, 0, 0)
    ) -> "ExcitedStates":
        """Apply a 3 × 3 rotation matrix about the origin, then a shift."""
        turn = np.eye(3) if rotation is None else checks.real_array("rotation", rotation, (3, 3))
        if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-6, rtol=0) or np.linalg.det(turn) < 0:
            raise InputError("rotation must be an orthogonal matrix with determinant +1.")
        shift = checks.positions_nm("shift_nm", shift_nm, (3,)) * NM
        return ExcitedStates(self._solution, turn @ self._rotation, turn @ self._shift + shift)

    def placed(
        self,
        particle: "_HasSurface | Surface",
        *,
        gap_nm: float | None = None,
        position_nm: ArrayLike | None = None,
        direction: ArrayLike = (1, 0, 0),
        tilt_deg: float | None = None,
        roll_deg: float = 0.0,
    ) -> "ExcitedStates":
        """Put the molecule beside a particle, or beside its surface.

        With `gap_nm`, the molecule's centre (the mean of its nuclei) lies along `direction` from
        the particle's centre, and its nearest nucleus that far from the surface. `position_nm`
        gives the centre instead. `tilt_deg` is the angle from `direction` to the first bright
        transition dipole; None keeps the orientation. `roll_deg` turns about that dipole, and
        at 0 the molecule's best-fit plane contains `direction`.
        """
        surface: Any = getattr(particle, "surface", particle)
        checks.instance("The particle's surface", surface, Surface)
        if (gap_nm is None) == (position_nm is None):
            raise InputError("Give either gap_nm or position_nm.")
        axis = checks.unit_vector("direction", direction)
        roll = np.radians(checks.number("roll_deg", roll_deg, -360, 360))
        turned = self
        if tilt_deg is not None:
            tilt = np.radians(checks.number("tilt_deg", tilt_deg, -360, 360))
            if (bright := self._first_bright()) is None:
                raise InputError("tilt_deg needs a bright state, but all are dark. Ask for more.")
            turn = placement.orientation(self._nuclei, self.dipoles_au[bright], axis, tilt, roll)
            turned = self.moved(rotation=turn)
        elif roll:
            raise InputError("roll_deg needs tilt_deg, which sets the axis to roll about.")
        middle = turned._nuclei.mean(axis=0)
        if position_nm is None:
            gap = checks.number("gap_nm", gap_nm, placement.TOUCHING_NM, 1e6) * NM
            centre = placement.approach(surface._mesh, turned._nuclei - middle, axis, gap)
        else:
            centre = checks.positions_nm("position_nm", position_nm, (3,)) * NM
        placed = turned.moved(shift_nm=(centre - middle) / NM)
        placement.clearances(surface._mesh, placed._nuclei)
        return placed

    def __len__(self) -> int:
        return len(self._solution.energies)

    def __repr__(self) -> str:
        return f"{self._solution.facts['level']}\n{self.table()}"

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    @property
    def _nuclei(self) -> Array:
        return self._solution.geometry.positions @ self._rotation.T + self._shift

    def _potentials(self, points: Array) -> Array:
        return self._solution.transitions((points - self._shift) @ self._rotation)

    def _permanent_potentials(self, pairs: list[tuple[int, int]]) -> Callable[[Array], Array]:
        """V^gg with the nuclei, then for each pair of indices V^ee' − δ_ee' V^gg."""
        model = self._solution.model
        if isinstance(model, PointDipoles):
            return lambda points: np.zeros((len(points), 1 + len(pairs)))
        matrices = [model.ground_density, *(model.difference_density(*pair) for pair in pairs)]
        densities = Densities(model.mol, np.array(matrices), np.eye(len(matrices))[0])
        return lambda points: densities((points - self._shift) @ self._rotation)

    def _first_bright(self) -> int | None:
        strengths = self.oscillator_strengths
        bright = strengths >= min(_BRIGHT, strengths.max() / 10)
        return int(bright.argmax()) if strengths.max() > 1e-7 else None


def excited_states(
    xyz: files.PathLike,
    *,
    unit: str = "angstrom",
    frame: int | None = None,
    charge: int = 0,
    spin: int = 0,
    basis: str = "6-31g*",
    method: str = "cis",
    states: int = 10,
    density_fitting: bool = True,
    cartesian: bool = False,
    frozen_core: bool = False,
    cache: bool = True,
) -> ExcitedStates:
    """Compute the lowest excited states of the molecule in an XYZ file, or of a bundled one.

    `unit` is "angstrom" or "bohr"; `frame` counts from 1. `spin` is the number of unpaired
    electrons: a closed shell gives singlets, an open one unrestricted states. `method` is "cis",
    or a functional for TDA. `cartesian` selects six d functions. `frozen_core` keeps noble-gas
    cores out of the excitations. `cache` reuses an identical earlier calculation.
    """
    if not isinstance(xyz, str | os.PathLike):
        raise InputError(
            "xyz must be a file name. For a PySCF object, use ExcitedStates.from_pyscf."
        )
    geometry = read_xyz(files.locate(xyz, "molecules"), unit, frame)
    setup = Setup(
        geometry, charge, spin, basis, method, states, density_fitting, cartesian, frozen_core
    )
    return states_for(setup, cache=cache)


def states_for(setup: Setup, *, cache: bool) -> ExcitedStates:
    return ExcitedStates._announced(storage.solve_cached(setup) if cache else solve(setup))
