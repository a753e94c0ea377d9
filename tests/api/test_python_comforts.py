"""What makes the package pleasant in Python: help, tables, and atoms in memory."""

import inspect
import pydoc

import ase
import numpy as np
import pytest
from pyscf import gto
from rdkit import Chem

import qpcm_chem as qc

SYMBOLS = ["O", "H", "H"]
POSITIONS = np.array([[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -0.7572, -0.4692]])
ATOMS = list(zip(SYMBOLS, POSITIONS.tolist(), strict=True))
LEVEL = {"basis": "sto-3g", "states": 2}


@pytest.mark.parametrize("name", [x for x in qc.__all__ if x != "__version__"])
def test_help_shows_no_internals(name):
    text = pydoc.render_doc(getattr(qc, name))
    assert "_typing" not in text and "numpy.dtype" not in text and "_Supports" not in text
    if inspect.isclass(kind := getattr(qc, name)) and not issubclass(kind, Exception):
        assert all(
            len(str(inspect.signature(x))) < 600
            for _, x in inspect.getmembers(kind, inspect.isfunction)
            if x.__name__[0] != "_"
        )


def test_table_takes_masks_rows_and_names():
    table = qc.Table({"state": [1, 2, 1], "g": [0.5, np.nan, 2]})
    assert table[table["state"] == 1]["g"].tolist() == [0.5, 2] and len(table[table["g"] > 9]) == 0
    assert table[1] == {"state": 2, "g": None} and table[np.int64(-1)]["g"] == 2
    assert table[1:]["state"].tolist() == table[[1, 0]]["state"].tolist() == [2, 1]
    assert list(table[["g"]].columns) == ["g"]
    with pytest.raises(IndexError):
        table[np.array([True, False])]
    frame = table.to_pandas()
    frame.loc[0, "g"] = 7
    assert frame.shape == (3, 2) and table["g"][0] == 0.5


def rdkit_water(conformers=1):
    molecule = Chem.AddHs(Chem.MolFromSmiles("O"))
    for index in range(conformers):
        (conformer := Chem.Conformer(3)).SetPositions(
            POSITIONS * (1 + 0.02 * (conformers - 1 - index))
        )
        molecule.AddConformer(conformer, assignId=True)
    return molecule


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (ATOMS, LEVEL),
        ([(x, *y) for x, y in ATOMS], LEVEL),
        ((SYMBOLS, POSITIONS), LEVEL),
        (([8, 1, 1], POSITIONS / 0.529177210903), LEVEL | {"unit": "bohr"}),
        (gto.M(atom=ATOMS, basis="sto-3g"), {"states": 2}),
        (gto.M(atom=ATOMS, basis="cc-pvdz"), LEVEL),
        (ase.Atoms("OH2", POSITIONS), LEVEL),
        (rdkit_water(), LEVEL),
        (rdkit_water(3), LEVEL | {"frame": 3}),
    ],
)
def test_atoms_in_memory_give_the_states_of_their_file(atoms, options, tmp_path):
    (tmp_path / "a.xyz").write_text(
        "3\n\n" + "".join(f"{x} {a} {b} {c}\n" for x, (a, b, c) in ATOMS)
    )
    ours, exact = (
        qc.excited_states(atoms, **options),
        qc.excited_states(tmp_path / "a.xyz", **LEVEL),
    )
    np.testing.assert_allclose(ours.energies_ev, exact.energies_ev, atol=1e-5)
    np.testing.assert_allclose(ours.positions_nm, exact.positions_nm, atol=1e-8)


def test_atoms_keep_their_charge_and_spin():
    pair = [("O", (0, 0, 0)), ("H", (0, 0, 0.97))]
    anion = qc.excited_states(pair, charge=-1, **LEVEL).energies_ev
    for atoms in (
        gto.M(atom=pair, charge=-1),
        ase.Atoms("OH", [x for _, x in pair], charges=[-1, 0]),
    ):
        np.testing.assert_allclose(qc.excited_states(atoms, **LEVEL).energies_ev, anion, atol=1e-5)
    assert qc.excited_states(gto.M(atom=ATOMS, charge=1, spin=1), **LEVEL).spin_square > 0.7


def test_mol_with_no_coordinates_is_built():
    built = qc.excited_states(Chem.MolFromSmiles("C=O"), optimize=False, **LEVEL)
    assert sorted(built.symbols) == ["C", "H", "H", "O"]


@pytest.mark.parametrize(
    ("atoms", "options", "message"),
    [
        (3.5, {}, "xyz must be"),
        ([], {}, "atoms"),
        ([("Xx", (0, 0, 0))], {}, "names no element"),
        ([("H", (0, 0)), ("H", (0, 1))], {}, "positions"),
        ((SYMBOLS, POSITIONS[:2]), {}, "positions"),
        ((SYMBOLS, POSITIONS / 10), {}, "nm|close|unit"),
        (ATOMS, {"frame": 2}, "one geometry"),
        (ase.Atoms("OH2", POSITIONS), {"unit": "bohr"}, "their own"),
        (ase.Atoms("OH2", POSITIONS, masses=[16, 2, 2]), {"raman": True}, "isotopes"),
        (rdkit_water(2), {}, "2 conformers"),
        (Chem.RemoveHs(rdkit_water()), {}, "ydrogen"),
        (gto.M(atom=ATOMS, basis={"O": "6-31g", "H": "sto-3g"}), {}, "Give basis"),
    ],
)
def test_bad_atoms_are_refused(atoms, options, message):
    with pytest.raises(qc.InputError, match=message):
        qc.excited_states(atoms, **options)


@pytest.mark.parametrize(
    "atoms", ["O 0 0 .1173; H 0 .757 -.469", "H 0 0 0\nH 0 0 0.74", "He 0 0 0"]
)
def test_atoms_as_text_are_told_from_a_missing_file(atoms):
    with pytest.raises(qc.InputError, match="this text lists atoms"):
        qc.excited_states(atoms)
