"""Which sizes a table gives. The reference is the sample that it is written from."""

import numpy as np
import pytest
from dye_files import table, workbook

from qpcm_chem import InputError, Material
from qpcm_chem.tables.sizes import read_size_table

RODS = np.random.default_rng(0).normal([60, 20], [6, 1.6], (30, 2)).round(3)
LENGTHS, WIDTHS = RODS.T
ROWS = np.arange(1, 31)


def with_unit(unit, scale):
    return (
        table(" ,Major,Minor,Unit\n", ROWS, *scale * RODS.T)
        .replace("\n", f",{unit}\n")
        .replace(f"Unit,{unit}", "Unit")
    )


@pytest.mark.parametrize(
    "content",
    [
        table("Number,Length,Width\n", 100 + ROWS, *RODS.T),
        table("No.,a,b\n", np.random.default_rng(1).permutation(ROWS + 7), *RODS.T),
        table("Maximum Feret (nm),Minimum Feret (nm)\n", *RODS.T),
        table("Micrograph length,Micrograph width\n", *RODS.T),
        table("Length (µm) Width (µm)\n", *RODS.T / 1e3, separator=" "),
        table("Length,Width\nÅ,Å\n", *RODS.T * 10),
        table("Length,Width\n", *RODS[:9].T) + table("Length,Width\n", *RODS[9:].T),
        with_unit("micron", 1e-3),
        workbook(rods=[["Length (nm)", "Width (nm)"], *RODS.tolist()]),
    ],
    ids=range(9),
)
def test_table_gives_the_rods(write, content):
    found = read_size_table(write("a.csv", content), 2, None, is_long=True)
    np.testing.assert_allclose(found.sizes, RODS)


@pytest.mark.parametrize(
    ("content", "count", "columns", "cause"),
    [
        (with_unit("pixel", 1.35), 2, None, "'Major' is in pixels"),
        (
            table(" ,Angle,Length\n", np.arange(1, 61), 0 * RODS.ravel(), RODS.ravel()),
            2,
            ["Length"],
            "alternate",
        ),
        (
            table(" ,Area,Mean\n", ROWS, np.pi * WIDTHS**2 / 4, LENGTHS),
            1,
            ["Area"],
            "holds an area",
        ),
        (table("A (nm^2)\n", np.pi * WIDTHS**2 / 4), 1, [1], "holds an area"),
        (table("Radius (nm)\n", WIDTHS / 2), 1, [1], "holds a radius"),
        (
            "Length,Width,N\n50,18,4\n55,18,31\n55,20,47\n60,22,19\n70,21,2\n",
            2,
            None,
            "a histogram",
        ),
        (workbook(a=RODS.tolist(), b=RODS.tolist()), 2, None, "sheets 'a' and 'b' both"),
    ],
    ids=range(7),
)
def test_refusal_names_its_cause(write, content, count, columns, cause):
    with pytest.raises(InputError, match=cause):
        read_size_table(write("a.csv", content), count, columns, is_long=count == 2)


def test_optical_constants_come_from_a_workbook_too(write):
    rows = [["Energy (eV)", "n", "k"], *([x, 0.1, 6 - x] for x in (1.5, 2, 2.5, 3))]
    assert Material.read(write("a.xlsx", workbook(silver=rows))).epsilon(2) == pytest.approx(
        (0.1 + 4j) ** 2
    )
