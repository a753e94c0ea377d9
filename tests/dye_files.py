"""A model dye's spectra, in the forms that instruments write. Wavelengths are in nm."""

import io

import numpy as np
import openpyxl
from scipy.special import factorial

ETHANOL = 1.3611  # the refractive index
NM = np.arange(350, 750.1, 0.5)
ORIGIN, MODE, FACTOR, DEVIATION, STOKES, DIPOLE = 2.33, 0.17, 0.5, 0.04, 0.07, 4.0


def profile(energies, side):
    """The normalised band per eV: above the 0–0 line for side 1, and its mirror image for −1."""
    quanta = np.arange(8)
    lines = ORIGIN - STOKES * (side < 0) + side * MODE * quanta
    gaussians = np.exp(-(((energies[:, None] - lines) / DEVIATION) ** 2) / 2)
    weights = np.exp(-FACTOR) * FACTOR**quanta / factorial(quanta)
    return gaussians @ weights / (DEVIATION * np.sqrt(2 * np.pi))


def absorptivity(nm=NM):
    """From the textbook f = 4.319e-9 ∫ ε dν, with ν in cm⁻¹. In a medium, f = 2ωμ²/3n."""
    energies = 1239.841984 / nm
    strength = 2 / 3 * energies / 27.211386 * DIPOLE**2
    return strength * profile(energies, 1) / (4.319e-9 * ETHANOL * 8065.544)


def photons_per_ev(energies):
    grid = np.linspace(1, 3, 2001)
    return energies**3 * profile(energies, -1) / np.trapezoid(grid**3 * profile(grid, -1), grid)


def fluorescence(nm=NM):
    per_nm = photons_per_ev(1239.841984 / nm) / nm**2
    return per_nm / per_nm.max()


def table(head, *columns, separator=",", foot=""):
    rows = (
        separator.join("" if np.isnan(x) else f"{x:.6g}" for x in row)
        for row in zip(*columns, strict=True)
    )
    return head + "\n".join(rows) + "\n" + foot


def workbook(**sheets):
    book, image = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes", "measured in", 2020])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(image)
    return image.getvalue()


ABSORPTION = table("Wavelength (nm)\tmolar absorptivity\n", NM, absorptivity(), separator="\t")
FLUORESCENCE = table("Wavelength (nm)\temission\n", NM, fluorescence(), separator="\t")
