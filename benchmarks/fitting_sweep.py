"""Density fitting against exact integrals, for each element in the common basis families."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyscf.data.elements import ELEMENTS, charge
from pyscf.data.radii import COVALENT

import qpcm_chem
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.files import locate
from qpcm_chem.base.units import ANGSTROM

LIMIT_MEV = 5
BASES = (
    "sto-3g", "3-21g", "6-31g*", "6-31+g*", "6-311g**", "cc-pvdz", "aug-cc-pvdz", "cc-pvtz",
    "def2-svp", "def2-svpd", "def2-tzvp", "pcseg-1", "dzvp", "lanl2dz", "sbkjc", "stuttgart-rsc",
    "cc-pvdz-pp", "ccecp-cc-pvdz",
)  # fmt: skip
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
LINE = np.array([[0, 0, 1], [0, 0, -1]])
# Elements, and the ligands that give each a closed shell.
COMPOUNDS = {
    "He Ne Ar Kr Xe Rn": "",
    "H Li Na K Rb Cs Cu Ag Au B Al Ga In Tl F Cl Br I At": "H",
    "Be Mg Ca Sr Ba Zn Cd Hg Yb O S Se Te Po": "HH",
    "Sc Y La Lu N P As Sb Bi": "HHH",
    "C Si Ge Sn Pb Ti Zr Hf": "HHHH",
    "V Nb Ta": "OHHH",
    "Cr Mo W": "OOHH",
    "Mn Tc Re": "OOOH",
    "Fe Ru Os": "OOOO",
}
NITROSYLS_AND_CARBONYLS = {"Co Rh Ir": "N", "Ni Pd Pt": "C"}


def bond(first: str, second: str) -> float:
    shortening = 0.8 if second in "ON" else 0.9 if second == "C" else 1
    return shortening * (COVALENT[charge(first)] + COVALENT[charge(second)]) / ANGSTROM


def molecules() -> Iterator[tuple[str, str]]:
    """Names and XYZ rows."""
    found = {}
    for elements, ligands in COMPOUNDS.items():
        for element in elements.split():
            directions = LINE if element in ("Zn", "Cd", "Hg", "Be", "Mg") else TETRAHEDRON
            found[element] = [
                (ligand, bond(element, ligand) * direction)
                for ligand, direction in zip(ligands, directions, strict=False)
            ]
    for elements, ligand in NITROSYLS_AND_CARBONYLS.items():
        for element in elements.split():
            first = bond(element, ligand) * LINE[0]
            found[element] = [(ligand, first), ("O", first + 1.15 * LINE[0])]
    for element in sorted(found, key=ELEMENTS.index):
        atoms = [(element, np.zeros(3)), *found[element]]
        rows = "".join("{} {:.5f} {:.5f} {:.5f}\n".format(name, *at) for name, at in atoms)
        yield "".join(name for name, _ in atoms), rows
    yield "formaldehyde", locate("formaldehyde", "molecules").read_text()


def sweep() -> None:
    """The worst of the six lowest CIS states."""
    warnings.simplefilter("ignore", qpcm_chem.QpcmWarning)
    errors, exact_anyway, unstable = {}, 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "molecule.xyz")
        for name, rows in molecules():
            path.write_text(rows)
            for basis in BASES:
                try:
                    exact, fitted = (
                        qpcm_chem.excited_states(
                            path, basis=basis, states=6, density_fitting=flag, cache=False
                        )
                        for flag in (False, True)
                    )
                except qpcm_chem.InputError:  # no such basis for the element, or too few states
                    continue
                except qpcm_chem.CalculationError:
                    unstable += 1
                    continue
                errors[name, basis] = 1e3 * np.abs(fitted.energies_ev - exact.energies_ev).max()
                estimate = unwrap(fitted).states.facts.get("fitting_error_mev", np.nan)
                exact_anyway += bool(np.isnan(estimate))
                print(f"{name} {basis}: {errors[name, basis]:.2f} meV, own estimate {estimate:.2f}")
                sys.stdout.flush()
    worst = max(errors, key=errors.__getitem__)
    print(
        f"fitting: {len(errors)} cases, median {np.median(list(errors.values())):.2f} meV, worst "
        f"{errors[worst]:.2f} meV for {' in '.join(worst)}; {exact_anyway} fell back on exact "
        f"integrals, and {unstable} more have no stable closed shell"
    )
    if errors[worst] > LIMIT_MEV:
        sys.exit(f"The answers differ by more than {LIMIT_MEV} meV.")
