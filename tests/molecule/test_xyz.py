"""XYZ files as people have them."""

import numpy as np
import pytest
from samples import AWKWARD, WATER, damaged_copies

from qpcm_chem import InputError, QpcmWarning, excited_states
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.molecule.formats import read_nuclei

ATOMS = WATER.split("\n", 2)[2]
POSITIONS = np.array([line.split()[1:] for line in ATOMS.splitlines()], dtype=float)


def in_bohr():
    return "3\n\n" + "".join(
        f"{s} {x} {y} {z}\n" for s, (x, y, z) in zip("OHH", POSITIONS * ANGSTROM, strict=True)
    )


SPELLINGS = {
    "no header": ATOMS,
    "empty comment": "3\n\n" + ATOMS,
    "numeric comment": "3\n1\n" + ATOMS,
    "atomic numbers": WATER.replace("O ", "8 ").replace("H ", "1 "),
    "labels": WATER.replace("O ", "O1 ").replace("H ", "H12a "),
    "lower case": WATER.lower(),
    "extra columns": "3\n\n" + ATOMS.replace("\n", " 0.3 T\n"),
    "nuclear charges": WATER.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "),
    "extended": "3\nProperties=pos:R:3:Z:I:1\n"
    + "".join(f"{x} {y} {z} {n}\n" for n, (x, y, z) in zip((8, 1, 1), POSITIONS, strict=True)),
    "trailing text": WATER + "\nOptimised in 12 steps\n",
    "Fortran exponents": WATER.replace("0.1173", "1.173D-01"),
    "tabs and CRLF": WATER.replace(" ", "\t").replace("\n", "\r\n"),
    "BOM": WATER.encode("utf-8-sig"),
    "UTF-16": WATER.encode("utf-16"),
    "UTF-16 with no mark": WATER.encode("utf-16-be"),
    "code page": WATER.replace("water", "Ångström").encode("cp1252"),
}


@pytest.mark.parametrize("trait", SPELLINGS)
def test_every_spelling_gives_the_same_molecule(write, trait):
    geometry = read_nuclei(write("a.xyz", SPELLINGS[trait]), "angstrom", None)
    assert geometry.numbers.tolist() == [8, 1, 1]
    np.testing.assert_allclose(geometry.positions, POSITIONS * ANGSTROM)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("4\n\n" + ATOMS, "announces 4 atoms, but 3"),
        ("2\n\n" + ATOMS, "line 5: there are more atoms"),
        ("3\n" + ATOMS, "Add a comment line"),
        (WATER.replace("0.7572", "1+1", 1), "line 4 is not an element and three coordinates"),
        (ATOMS.replace("H 0.0 -", "Hx 0.0 -"), "line 3"),
        (WATER.replace("-0.7572", "0.7570"), r"atoms 2 \(H\) and 3 \(H\) overlap"),
        (in_bohr(), 'unit = "bohr"'),
        (WATER * 2, "2 frames"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match="a.xyz: .*" + message):
        read_nuclei(write("a.xyz", text), "angstrom", None)


def test_units_are_checked_both_ways(write):
    np.testing.assert_allclose(
        read_nuclei(write("a.xyz", in_bohr()), "bohr", None).positions, POSITIONS * ANGSTROM
    )
    with pytest.raises(InputError, match='unit = "angstrom"'):
        read_nuclei(write("a.xyz", WATER), "bohr", None)


def test_frames_count_from_one(write):
    path = write("a.xyz", WATER + "2\n\nH 0 0 0\nH 0 0 0.74\n")
    assert [len(read_nuclei(path, "angstrom", frame).numbers) for frame in (1, 2)] == [3, 2]


def test_charge_in_the_comment_is_not_ignored_in_silence(write):
    with pytest.warns(QpcmWarning, match="charge=2"):
        excited_states(write("a.xyz", "3\ncharge=2\n" + ATOMS), basis="sto-3g", states=1)


@pytest.mark.expects("charge", "geometry")
def test_damaged_files_give_a_molecule_or_an_input_error(write):
    outcomes = set()
    for data in damaged_copies(WATER.encode(), 300, seed=0):
        try:
            outcomes.add(
                bool(
                    np.isfinite(read_nuclei(write("a.xyz", data), "angstrom", None).positions).all()
                )
            )
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_one_row_does_not_make_a_column_of_nuclear_charges(write):
    geometry = read_nuclei(write("a.xyz", "2\n\nF 0 0 0 -0.4\nH 1.0 0 0 0.4\n"), "angstrom", None)
    np.testing.assert_allclose(geometry.positions[1], [ANGSTROM, 0, 0])


def test_label_that_reads_as_another_element_is_doubted(write):
    with pytest.warns(QpcmWarning, match=r"atom 1 \(Ca\) is taken as C"):
        nuclei = read_nuclei(write("a.xyz", "2\n\nCA 0 0 0\nC 0 0 1.53\n"), "angstrom", None)
    assert nuclei.numbers.tolist() == [6, 6]


@pytest.mark.parametrize("flags", [("0",) * 4, ("-1", "0", "0", "-1"), ("-1", "", "", "")])
def test_gaussians_freeze_column_is_skipped(write, flags):
    plain = read_nuclei(AWKWARD / "plain.xyz", "angstrom", None)
    rows = (AWKWARD / "plain.xyz").read_text().splitlines()[2:]
    text = "".join(f"{row[:3]} {flag} {row[3:]}\n" for row, flag in zip(rows, flags, strict=True))
    for path in (AWKWARD / "flagged.xyz", write("a.xyz", text)):
        np.testing.assert_array_equal(
            read_nuclei(path, "angstrom", None).positions, plain.positions
        )


@pytest.mark.parametrize(
    "rows",
    [
        "H 0 0 0 0.3\nF 0 0 0.92 -0.3\n",
        "H 0 0.000 0.000 0.300\nF 0 0.000 0.920 -0.300\n",
        "H -1 0.00 0.00 0.00 0.3 1.0\nF 0 0.00 0.00 0.92 -0.3 1.0\n",
        "H 1 0.00 0.00 0.00\nF 2 0.00 0.00 0.92\n",
        "1 1 0 0.00 0.00 0.00\n2 9 0 0.00 0.00 0.92\n",
        "H 1.008 0.00 0.00 0.00\nF 18.998 0.00 0.00 0.92\n",
    ],
    ids=["charge or flag", "evenly printed", "six numbers", "index", "Gaussian's output", "mass"],
)
def test_ambiguous_columns_are_refused(write, rows):
    with pytest.raises(InputError, match=r"line 3 has [456] numbers .* first column may be x"):
        read_nuclei(write("a.xyz", "2\n\n" + rows), "angstrom", None)
