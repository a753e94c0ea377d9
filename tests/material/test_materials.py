"""Built-in metals, tables in their many forms, and pole fits."""

import tomllib

import numpy as np
import pytest
from samples import DRUDE_LORENTZ, ENERGIES, damaged_copies

from qpcm_chem import InputError, Material, QpcmWarning
from qpcm_chem.base.units import EV, EV_TIMES_NM
from qpcm_chem.material.dielectric import named
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.quanta.quantisation import quantise

SOURCE = Material.named("ag-brendel-bormann")
GRID = np.linspace(2, 4, 9)
EPS = SOURCE.epsilon(GRID)
N, K, UM = np.sqrt(EPS).real, np.sqrt(EPS).imag, EV_TIMES_NM / GRID / 1000


def rows(*columns, between=",", indent=""):
    return "".join(
        indent + between.join(f"{x:.10f}" for x in row) + "\n" for row in zip(*columns, strict=True)
    )


SPREADSHEET = "Silver film 2;;\nrun 7;;\nWavelength (nm);n;k\n" + rows(
    UM * 1000, N, K, between=";"
).replace(".", ",")
TABLES = {
    "one block.csv": "wl,n,k\n" + rows(UM, N, K),
    "empty line.csv": "wl,n\n" + rows(UM, N) + "\nwl,k\n" + rows(UM, K),
    "lone comma.csv": "wl,n\n" + rows(UM, N) + ",\nwl,k\n" + rows(UM[::-1], K[::-1]),
    "database.yml": "DATA:\n  - type: tabulated nk\n    data: |\n"
    + rows(UM, N, K, between=" ", indent=" " * 8),
    "mnpbem.dat": "% Silver\n%  Energy (eV)  n   k\n" + rows(GRID, N, K, between="\t"),
    "eps.inp": "9\n" + rows(GRID * EV, EPS.real, EPS.imag, between=" \t "),
    "bom.csv": SPREADSHEET.encode("utf-8-sig"),
    "utf16.txt": SPREADSHEET.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "swapped.csv": "ε2,ε1,λ (µm)\n" + rows(EPS.imag, EPS.real, UM),
    "row of units.csv": "Energy,Re(eps),Im(eps)\nhartree,,\n" + rows(GRID * EV, EPS.real, EPS.imag),
    "side by side.csv": "eV,n,eV,k\n" + rows(GRID, N, GRID[::-1], K[::-1]),
    "notes.csv": "eV,n,k,note\n" + rows(GRID, N, K).replace("\n", ",ok\n") + "Measured at 300 K\n",
}


def test_analytic_metals_reproduce_their_check_values():
    """Reference: values from independent codes that cite Rakić et al. and Etchegoin et al."""
    for name, energies, expected in (
        ("ag-brendel-bormann", [2, 3], [-13.7459 + 1.1491j, -4.1355 + 0.5592j]),
        ("au-brendel-bormann", [2, 3], [-9.7265 + 1.3104j, -1.0862 + 5.5714j]),
        ("au-etchegoin", [EV_TIMES_NM / 520.9], [-4.0013 + 2.9254j]),
    ):
        np.testing.assert_allclose(Material.named(name).epsilon(energies), expected, atol=1e-4)


def test_drude_lorentz_is_its_formula_and_gold_is_a_metal():
    expected = 1 + 4.78**2 / (2.17**2 - ENERGIES**2 - 0.219j * ENERGIES)
    np.testing.assert_allclose(DRUDE_LORENTZ.epsilon(ENERGIES), expected)
    assert named("au").static_f == pytest.approx(1, abs=2e-3)


def test_database_entry_has_positive_loss():
    """Johnson and Christy's gold at 520.9 nm: n = 0.62, k = 2.081."""
    assert Material.named("au/johnson").epsilon(EV_TIMES_NM / 520.9)[0] == pytest.approx(
        (0.62 + 2.081j) ** 2
    )
    with pytest.raises(InputError, match='Did you mean "Au/Johnson"'):
        Material.named("Au/Jonson")


@pytest.mark.parametrize("name", TABLES)
def test_every_form_of_table_gives_the_same_metal(write, name):
    material = Material.read(write(name, TABLES[name]))
    np.testing.assert_allclose(material.epsilon(GRID[1:-1]), EPS[1:-1], rtol=1e-6)
    assert "read as" in material.source


@pytest.mark.parametrize("header", ["", "wavelength n k\n", "9\n"])
def test_ambiguous_table_names_the_key_that_settles_it(write, header):
    path = write("plasmonx.csv", header + rows(GRID, EPS.real, EPS.imag, between="   "))
    with pytest.raises(InputError, match="`columns`"):
        Material.read(path)
    np.testing.assert_allclose(
        Material.read(path, columns=["energy_ev", "eps_re", "eps_im"]).epsilon(GRID), EPS
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wl,n,k\n" + rows(UM * 1000, N, K), "`columns`"),
        ("wl,n\n" + rows(UM, N), "both needed"),
        ("eV,n,k\n" + rows(GRID, EPS.real, EPS.imag), "n is negative"),
        ("eV,n,k\n" + rows(GRID, N, K) + "4.5,0.3,\n", "line 11"),
        ("eV,n,k\n" + rows(GRID, N, K) + "4.5,n/a,1\n", "line 11"),
        ("eV,n,k\n#DIV/0!,1,1\n" + rows(GRID, N, K), "line 2"),
        ("eV;n;k\n" + rows(GRID, N, K, between=";") + "4,5;1;1\n", "one decimal mark"),
    ],
)
def test_faulty_tables_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        Material.read(write("a.csv", text))


def test_sign_conventions(write):
    with pytest.warns(QpcmWarning, match="converted"):
        flipped = Material.read(write("a.csv", "eV,eps1,eps2\n" + rows(GRID, EPS.real, -EPS.imag)))
    np.testing.assert_allclose(flipped.epsilon(GRID), EPS)
    with pytest.warns(QpcmWarning, match="gain, in 2 rows"):
        Material.read(write("a.csv", "eV,n,k\n" + rows(GRID, N, K * np.sign(GRID - 2.3))))


def test_table_is_never_extrapolated(write):
    with pytest.raises(InputError, match="holds from 2 to 4 eV"):
        Material.read(write("a.dat", TABLES["mnpbem.dat"])).epsilon([4.1])


def test_peak_of_f_between_two_rows_is_kept(write):
    sparse = Material.read(write("a.dat", TABLES["mnpbem.dat"]))
    fine = np.linspace(3.5, 3.75, 100)
    assert sparse.f(fine).imag.max() == pytest.approx(SOURCE.f(fine).imag.max(), rel=0.05)


@pytest.mark.parametrize("name", ["one block.csv", "database.yml", "eps.inp", "utf16.txt"])
def test_damaged_tables_give_a_metal_or_an_input_error(write, name):
    outcomes, whole = set(), TABLES[name]
    for data in damaged_copies(whole if isinstance(whole, bytes) else whole.encode(), 100, seed=1):
        try:
            material = Material.read(write(name, data))
            outcomes.add(material.range_ev[0] < material.range_ev[1])
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    ("name", "range_ev", "limit"),
    [
        ("ag-brendel-bormann", (1.2, 5), 0.005),
        ("Au/Johnson", (1.2, 5), 0.015),
        ("Cu/Johnson", (1.2, 5), 0.015),
        # No causal function comes closer than 5 % to these data. Rounding picks among the search's
        # minima: 5.41, 5.46 and 5.63 % with OpenBLAS's kernels for AVX, AVX2 and AVX-512.
        ("Ag/Johnson", (1.2, 5), 0.057),
        ("Al/Rakic", (3, 14), 0.005),
    ],
)
@pytest.mark.slow
@pytest.mark.expects("fit_error")
def test_fit_is_close_passive_and_stable(name, range_ev, limit):
    data = Material.named(name)
    fit = data.fit(range_ev=range_ev)
    pasted = Material.from_poles(**tomllib.loads(fit.to_toml())["material"])
    energies = np.linspace(*range_ev, 777)
    error = np.linalg.norm(pasted.f(energies) - data.f(energies)) / np.linalg.norm(data.f(energies))
    assert error == pytest.approx(fit.error, rel=0.02)
    assert error < limit and len(pasted.poles) <= 12
    everywhere = [
        np.geomspace(1e-5, 1e5, 100_000),
        *(w + g * np.linspace(-5, 5, 4001) for w, g, _ in pasted.poles),
    ]
    poles = Poles.from_ev(pasted.poles)
    assert poles(np.abs(np.concatenate(everywhere)) * EV).imag.min() > 0
    assert quantise(np.linspace(-0.99999, 0.99999, 201), poles, 1).energy.imag.max() < 0


@pytest.mark.slow
@pytest.mark.expects("fit_error_in_rwa")
def test_fit_is_deterministic_and_uses_few_poles_for_a_loose_tolerance():
    first, second = (
        Material.named("au-etchegoin").fit(tolerance=0.03, cache=False) for _ in range(2)
    )
    assert first.to_toml() == second.to_toml()
    assert len(first.material.poles) <= 6  # four meet the tolerance, but give gain in the RWA


@pytest.mark.expects("fit_error_in_rwa")
def test_missed_tolerance_is_warned_of():
    with pytest.warns(QpcmWarning, match="above the 0.10% wanted"):
        SOURCE.fit(tolerance=0.001, max_poles=2)
