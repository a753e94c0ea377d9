"""The vocabulary of units, and the encodings that a heading may come in."""

import pytest

from qpcm_chem.base.files import decode
from qpcm_chem.tables.headings import Heading

MOLAR = ("molar", 1)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Wavelength (nm)", ("length", 1)),
        ("wavelength_um", ("length", 1e3)),
        ("Maximum Feret [nm]", ("length", 1)),
        ("Length in microns", ("length", 1e3)),
        ("d/Å", ("length", 0.1)),
        ("Wavenumber / cm-1", ("photon", 1)),
        ("ε / M^-1 cm^-1", MOLAR),
        ("ε (L/(mol·cm))", MOLAR),
        ("ε, dm³ mol⁻¹ cm⁻¹", MOLAR),
        ("eps (1/M/cm)", MOLAR),
        ("ε (mM⁻¹ cm⁻¹)", ("molar", 1e3)),
        ("Cext / nm^2", ("area", 1)),
        ("σ (10⁻¹⁴ cm²)", ("area", 1)),
        ("Abs (10 µM, 1 cm)", None),
        ("Abs 5 uM", None),
        ("Au 40 nm", None),
        ("Dye ex 480nm", None),
        ("Maximum", None),
        ("Microwave synthesis", None),
        ("counts/cm2", None),
        ("I (W/m²)", None),
    ],
)
def test_unit_is_the_same_in_any_case(text, unit):
    for spelled in (text, text.upper(), text.lower(), f" {text} "):
        found = Heading(spelled).unit
        assert (found and (found.dimension, pytest.approx(found.size))) == unit


@pytest.mark.parametrize(
    "heading", ["eV;ε", "d (µm)", "Wellenlänge;Extinktion", "σ (nm²)", "25 °C"]
)
@pytest.mark.parametrize("rows", [3, 40])
def test_every_encoding_gives_the_text_back(heading, rows):
    text = heading + "\n" + "".join(f"{400 + n};{n / 7:.3f}\n" for n in range(rows))
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"):
        data = text.replace("\n", "\r\n").encode(encoding, errors="replace")
        assert decode(data) == data.decode(encoding).replace("\r", "")
