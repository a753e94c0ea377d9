"""Which curve a file gives. The reference is the model dye that each file is written from."""

import dye_files as dye
import numpy as np
import pytest
from dye_files import table, workbook
from samples import damaged_copies

from qpcm_chem import ExcitedStates, InputError, QpcmWarning
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import EV, EV_TIMES_NM
from qpcm_chem.tables.spectra import read_curve

NM = np.arange(430.0, 721, 2)
MOLAR, GLOW = dye.absorptivity(NM), dye.fluorescence(NM)
SHAPE = MOLAR / MOLAR.max()
PEAK = {"peak_absorptivity": dye.absorptivity().max()}
CARY = table("strong,,weak,,\nWavelength (nm),Abs,Wavelength (nm),Abs,\n", NM, GLOW, NM, SHAPE)


def jcamp(y_units, body, title="dye", **keys):
    keys = {"TITLE": title, "JCAMP-DX": 4.24, "XUNITS": "NANOMETERS", "YUNITS": y_units} | keys
    return "".join(f"##{key}={value}\n" for key, value in keys.items()) + f"{body}##END=\n"


def points(values):
    return table("##XYPOINTS=(XY..XY)\n", NM, values)


def packed(values):
    rows = (" ".join(f"{x:.0f}" for x in (NM[n], *values[n : n + 6])) for n in range(0, len(NM), 6))
    return "##XYDATA=(X++(Y..Y))\n" + "\n".join(rows) + "\n"


ENDS = {"FIRSTX": NM[0], "LASTX": NM[-1], "NPOINTS": len(NM)}
BLOCKS = jcamp("ABSORBANCE", points(GLOW), "blank") + jcamp("ABSORBANCE", points(SHAPE))
SHEET = [["A title"], [], ["λ (nm)", "ε (M⁻¹ cm⁻¹)"], *zip(NM, MOLAR, strict=True)]
FILES = {
    "packed JCAMP": (jcamp("ABSORBANCE", packed(1e5 * SHAPE), YFACTOR=1e-5, **ENDS), PEAK),
    "JCAMP with a factor": (jcamp("MOLAR ABSORPTIVITY", points(MOLAR / 10), YFACTOR=10), {}),
    "logarithm": (jcamp("Logarithm epsilon", points(np.log10(MOLAR + 1))), {}),
    "linked JCAMP": (f"##TITLE=all\n##DATA TYPE=LINK\n{BLOCKS}##END=\n", PEAK | {"column": "dye"}),
    "workbook": (workbook(dye=SHEET), {}),
    "one of two sheets": (
        workbook(other=[["nm", "molar"], *zip(NM, GLOW, strict=True)], dye=SHEET),
        {"column": "dye"},
    ),
    "padded header": (
        table("Serial: 1\0\0\0\nWave;Abs\n[nm];[A.U.]\n", NM, SHAPE, separator=";"),
        PEAK,
    ),
    "along rows": (
        "".join(
            f"{x}\t" + table("", *y[:, None], separator="\t")
            for x, y in (("Sample", NM), ("dye", SHAPE))
        ),
        PEAK,
    ),
    "Cary's name": (CARY, PEAK | {"column": "weak"}),
    "Cary's number": (CARY, PEAK | {"column": 4}),
    "concentration": (table('nm,"Abs (10 µM, 1 cm)"\n', NM, 0.8 * SHAPE), PEAK),
    "second axis of its own": (table("", NM + 9, GLOW, NM, SHAPE), PEAK | {"column": 4}),
}


@pytest.mark.parametrize("name", FILES)
def test_file_gives_the_dye(write, name):
    content, keys = FILES[name]
    with collect_warnings() as raised:
        states = ExcitedStates.from_spectra(write("a.dat", content), solvent="ethanol", **keys)
    assert not raised
    assert states.dipoles_au[0, 0] == pytest.approx(dye.DIPOLE, rel=6e-3)
    assert states.energies_ev == pytest.approx(dye.ORIGIN + dye.MODE * dye.FACTOR, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", FILES["concentration"][0], "Give peak_absorptivity"),
        ("a.csv", table("nm,ε (10^2 M-1 cm-1)\n", NM, MOLAR / 100), "a factor.*peak_absorptivity"),
        ("a.csv", table("nm,Abs (mAU)\n", NM, 800 * SHAPE), "another unit.*peak_absorptivity"),
        ("a.csv", CARY, "2 'strong Abs', 4 'weak Abs'. Name one with `column`"),
        ("a.csv", table("nm,log Abs\n", NM, np.log10(SHAPE + 1e-3)), "is a logarithm"),
        ("a.csv", table("Wavelength,Abs\n", NM / 300, SHAPE), "no known unit"),
        ("a.csv", table("nm,Abs\n#DIV/0!,1\n", NM, SHAPE), "line 2 has"),
        ("a.csv", table("nm,Abs\n", NM, SHAPE).replace("\n500", "\0" * 9 + "500"), "damaged"),
        ("a.dx", FILES["packed JCAMP"][0].replace("POINTS=146", "POINTS=150"), "own checks"),
        ("a.DSW", b"\x11Varian\0\0\0\1\2", "Agilent's binary .dsw format.*Export it as text"),
        ("a.spc", b"\xd0\xcf\x11\xe0\0\0\1", "Shimadzu's or Galactic's binary"),
        ("a.xlsx", workbook(dye=SHEET)[:900], "no workbook that opens"),
    ],
    ids=lambda x: x if len(x) < 70 else "",
)
def test_refusal_names_its_cause(write, name, content, cause):
    with pytest.raises(InputError, match=cause):
        ExcitedStates.from_spectra(write(name, content), solvent="ethanol")


@pytest.mark.parametrize(
    ("headings", "kind", "taken"),
    [
        ("Wavelength (nm),Seeds,Rods 60 nm", "extinction", None),
        ("Wavelength (nm),Water,AuNP 20 nm", "extinction", None),
        ("Wavelength,Microwave synthesis,Citrate", "extinction", None),
        ("nm,Au for SERS,Au control", "extinction", None),
        ("nm,Au,Au+Ab", "extinction", None),
        ("nm,High emission rods,Control", "extinction", None),
        ("nm,Solvent,Dye ex 480 nm", "fluorescence", None),
        ("nm,Absorption,Scattering", "extinction", None),
        ("Wavelength (nm),Absorbance,Emission (ex. 480 nm)", "fluorescence", 3),
        ("nm,Blank absorbance,Sample", "extinction", None),
        ("nm,Absorbance fit,Rods", "extinction", None),
        ("nm,Dark,Absorbance", "extinction", 3),
        ("nm,mCherry ab,mCherry em", "absorption", 2),
        ("WL,Au 40 nm", "extinction", 2),
        (",Au 40 nm", "extinction", 2),
        ("Wavelength,Au SERS colloid", "extinction", 2),
    ],
)
def test_heading_picks_a_curve_only_if_it_is_sure(write, headings, kind, taken):
    curves = dict(zip(headings.split(",")[1:], (SHAPE, GLOW), strict=False))
    path = write("a.csv", table(f"{headings}\n", NM, *curves.values()))
    for number, (heading, values) in enumerate(curves.items(), 2):
        for column in (heading, heading.upper(), number, *[None] * (number == taken)):
            found = read_curve(path, kind, column)
            np.testing.assert_allclose(found.values[::-1], values, rtol=1e-5)
            np.testing.assert_allclose(found.omega[::-1] / EV, EV_TIMES_NM / NM)
    if taken is None:
        with pytest.raises(InputError, match="with `column`"):
            read_curve(path, kind, None)


def test_first_of_two_axes_serves(write):
    path = write("a.csv", table("Wavelength (nm),Energy (eV),Emission\n", NM, 1240 / NM, GLOW))
    assert read_curve(path, "fluorescence", None).is_per_wavelength


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.expects("band_cut")
def test_clipped_band_is_told_from_a_rounded_one(write, seed):
    rng = np.random.default_rng(seed)
    nm = np.arange(430, 700, rng.choice([0.2, 0.5, 1]))
    shape = dye.absorptivity(nm) / MOLAR.max()

    def read(values):
        path = write("a.csv", table("nm,Abs\n", nm, values))
        ExcitedStates.from_spectra(path, solvent="ethanol", **PEAK)

    with collect_warnings() as raised:
        read(shape.round(2))
        read((shape + rng.normal(0, 2e-3, len(nm))).round(3))
    assert not raised
    for values in (np.minimum(3.3 * shape, 3), np.minimum(8 * shape, rng.normal(3, 0.03, len(nm)))):
        with pytest.warns(QpcmWarning, match=r"clipped flat at (3|2\.9)"):
            read(values)


@pytest.mark.parametrize("name", ["packed JCAMP", "workbook", "along rows", "Cary's name"])
def test_damaged_file_gives_a_curve_or_an_input_error(write, name):
    content, keys = FILES[name]
    outcomes = set()
    for data in damaged_copies(content if isinstance(content, bytes) else content.encode(), 60, 3):
        try:
            curve = read_curve(write("a.dat", data), "absorption", keys.get("column"))
            outcomes.add(bool(np.isfinite(curve.omega + curve.values).all()))
        except InputError:
            outcomes.add("refused")
    assert "refused" in outcomes and False not in outcomes


def test_check_and_run_say_what_they_took(write, qpcm):
    write("a.csv", CARY)
    write("f.csv", table("nm,Solvent,Dye ex 480 nm\n", NM, 0 * NM, GLOW))
    job = write(
        "job.toml",
        'spectrum.points = 100\nmeasurement = { file = "a.csv", column = 4 }\n[molecule.measured]\n'
        + 'absorption = "a.csv"\ncolumn = "weak"\npeak_absorptivity = 8e4\n'
        + 'fluorescence = "f.csv"\nfluorescence_column = 3\n',
    )
    for command in ("check", "run"):
        printed = qpcm(command, job).stdout
        assert (
            printed.count("column 4 'weak Abs' with no unit, against column 3 as wavelength_nm")
            == 2
        )
        assert "f.csv: column 3 'Dye ex 480 nm'" in printed
