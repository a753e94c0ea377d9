"""What to compute for a molecule, checked and turned into a PySCF molecule."""

import io
import os
import re
import warnings
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from qpcm_chem import checks
from qpcm_chem.errors import InputError, warn
from qpcm_chem.machine import memory_bytes, require_memory
from qpcm_chem.molecule.geometry import Geometry, formula, require_possible_spin, symbols

# PySCF takes a basis from a file or a block of text too, and evaluates parts of it.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9 +*(),._-]{0,79}")
_CORE_ORBITALS = ((86, 43), (54, 27), (36, 18), (18, 9), (10, 5), (2, 1))  # of the last noble gas


@dataclass(frozen=True, eq=False)
class Setup:
    geometry: Geometry
    charge: int
    spin: int
    basis: str
    method: str
    states: int
    density_fitting: bool
    cartesian: bool
    frozen_core: bool

    def __post_init__(self) -> None:
        checks.integer("charge", self.charge, -20, 200)
        checks.integer("spin", self.spin, 0, 200)
        checks.integer("states", self.states, 1, checks.MAX_STATES)
        for flag in ("density_fitting", "cartesian", "frozen_core"):
            checks.instance(flag, getattr(self, flag), bool)
        for key, name in (("basis", self.basis), ("method", self.method)):
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                raise InputError(f"{key} must be a name that PySCF knows, not {name!r}.")
        if self.functional:
            _require_functional(self.functional)
        if self.geometry.stated_charge not in (None, self.charge):
            warn(
                f"The XYZ file's comment says charge={self.geometry.stated_charge}, but charge = "
                f"{self.charge} is used. Set the charge if the comment is right."
            )
        if self.states > self.configurations:
            raise InputError(
                f"states = {self.states}, but this molecule has {self.configurations} single "
                f"excitations in {self.basis}. Ask for fewer, or use a larger basis."
            )
        require_memory(self.least_bytes, f"{self}", "Use a smaller basis or molecule.")

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own PySCF molecule."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    @property
    def functional(self) -> str | None:
        return None if self.method.lower() in ("cis", "hf") else self.method

    @property
    def settings(self) -> dict[str, Any]:
        values = {f.name: getattr(self, f.name) for f in fields(self)[1:]}
        return {
            name: value.lower()
            if isinstance(value, str)
            else value
            if isinstance(value, bool)
            else int(value)
            for name, value in values.items()
        }

    @cached_property
    def mol(self) -> Any:
        from pyscf import gto

        names = symbols(self.geometry.numbers)
        basis, ecp = {}, {}
        for name in dict.fromkeys(names):
            basis[name], core = _basis_for(self.basis, name)
            if core:
                ecp[name] = core
        in_cores = sum(ecp[name][0] for name in names if name in ecp)
        electrons = int(self.geometry.numbers.sum()) - self.charge
        require_possible_spin(electrons, self.charge, self.spin)
        require_possible_spin(electrons - in_cores, self.charge, self.spin)
        mol = gto.M(
            atom=list(zip(names, self.geometry.positions.tolist(), strict=True)),
            unit="bohr", basis=self.basis, ecp=ecp, charge=int(self.charge), spin=int(self.spin),
            cart=self.cartesian, verbose=0, max_memory=0.6e-6 * memory_bytes(),
            parse_arg=False,
        )  # fmt: skip
        if max(mol.nelec) > mol.nao:
            raise InputError(f"{self.basis} has too few orbitals for this charge and spin.")
        return mol

    @cached_property
    def frozen(self) -> int:
        """The number of core orbitals that take no part in the excitations."""
        if not self.frozen_core:
            return 0
        cores = (
            next((n for z, n in _CORE_ORBITALS if number > z), 0)
            for number in self.geometry.numbers
        )
        left = (max(0, n - self.mol.atom_nelec_core(i) // 2) for i, n in enumerate(cores))
        return min(sum(left), *self.mol.nelec)

    @property
    def orbital_counts(self) -> list[tuple[int, int]]:
        """Active occupied and virtual orbitals, for one spin if restricted and else for both."""
        occupied = self.mol.nelec if self.spin else self.mol.nelec[:1]
        return [(n - self.frozen, self.mol.nao - n) for n in occupied]

    @property
    def configurations(self) -> int:
        return sum(o * v for o, v in self.orbital_counts)

    @property
    def least_bytes(self) -> float:
        """With the leanest algorithm, taking 5.5 fitting functions for each basis function."""
        n = self.mol.nao
        vectors = 16.0 * self.configurations * 20 * (self.states + 5)
        if not self.density_fitting:
            return vectors + 48.0 * n * n * (self.states + 10)
        orbital_pairs = sum(o * o + o * v + v * v / 2 for o, v in self.orbital_counts)
        return vectors + 5.5 * n * (8.0 * n * min(n / 2, 200) + 4 * orbital_pairs)

    def __str__(self) -> str:
        level = "CIS" if self.functional is None else f"TDA-{self.method.upper()}"
        return f"{'U' * bool(self.spin)}{level}/{self.basis} of {formula(self.geometry.numbers)}"


def _basis_for(basis: str, element: str) -> tuple[Any, Any]:
    """The basis functions, and the effective core potential they were made for, if any."""
    from pyscf import gto

    if os.path.exists(basis):
        raise InputError(
            f"basis must be a name, but PySCF would read the file {basis!r}. Rename it."
        )
    with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            functions = gto.format_basis({element: basis})[element]
        except Exception:  # the type depends on how the name fails to parse
            compact = re.sub("[-_ ]", "", basis.lower())
            hint = "" if compact in gto.basis.ALIAS else checks.suggestion(compact, gto.basis.ALIAS)
            raise InputError(
                f"PySCF has no basis {basis!r} for {element}.{hint} "
                '"def2-svp" covers the elements up to radon.'
            ) from None
        core = None
        with suppress(Exception):
            core = gto.basis.load_ecp(basis, element)
    # A valence basis has no function tight enough for a 1s shell.
    tightest = max(row[0] for shell in functions for row in shell[1:] if not isinstance(row, int))
    number = gto.charge(element)
    if not core and number > 2 and tightest < number**2:
        raise InputError(
            f"{basis!r} describes only the valence of {element}, and PySCF has no core potential "
            "of that name. Use a def2 basis, or pass your own PySCF object."
        )
    return functions, core


def _require_functional(name: str) -> None:
    from pyscf.dft import libxc
    from pyscf.scf.dispersion import parse_dft

    if name.lower() in ("tda", "tddft"):
        raise InputError('method is "cis" or the name of a functional, such as "cam-b3lyp".')
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            functional, _, dispersion = parse_dft(name)
            libxc.parse_xc(functional)
            usable = libxc.test_deriv_order(functional, 2) and not libxc.needs_laplacian(functional)
    except Exception:  # likewise
        hint = checks.suggestion(
            name, ["cis", "b3lyp", "cam-b3lyp", "pbe0", "pbe", "wb97x", "m06-2x"]
        )
        raise InputError(
            f'method {name!r} is not "cis" or a functional that PySCF can run.{hint}'
        ) from None
    if dispersion:
        raise InputError(
            f"method {name!r} has a dispersion correction, which changes no excited state at a "
            f"fixed geometry. Use {functional!r}."
        )
    if not usable:
        raise InputError(f"PySCF has no response kernel for {name!r}. Choose another functional.")
