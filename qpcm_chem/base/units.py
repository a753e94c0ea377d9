"""Units in atomic units (CODATA 2018): multiply to come in, divide to go out."""

from collections.abc import Iterable

EV = 1 / 27.211386245988
MEV = 1e-3 * EV
ANGSTROM = 1 / 0.529177210903
NM = 10 * ANGSTROM
FS = 1 / 2.4188843265857e-2
DEBYE = 1 / 2.541746473
DALTON = 1822.888486209
PER_CM = 1 / 219474.6313632
KELVIN = 3.166811563456e-6  # times Boltzmann's constant
# The cross-section of one molecule with a decadic molar absorptivity of 1 L/(mol cm).
ABSORPTIVITY = 2.302585092994046 * 1e17 * NM**2 / 6.02214076e23
LIGHT_SPEED = 137.035999084
W_PER_CM2 = 1 / 6.436409901e15
METRES_PER_SECOND = LIGHT_SPEED / 299_792_458

EV_TIMES_NM = 1239.841984332  # a photon's energy times its vacuum wavelength
PLANCK_EV_S = 4.135667696923859e-15

LENGTHS = {"nm": NM, "angstrom": ANGSTROM, "bohr": 1.0, "um": 1000 * NM, "m": 1e9 * NM}


def vector_text(values: Iterable[float], digits: str) -> str:
    """Return a vector as a job writes it, such as [0, 0, -1], with a format like ".3g"."""
    return "[" + ", ".join(f"{x:z{digits}}" for x in values) + "]"
