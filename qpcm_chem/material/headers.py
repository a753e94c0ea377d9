"""What the columns of a table of optical constants mean."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from qpcm_chem.base import checks
from qpcm_chem.base.errors import InputError
from qpcm_chem.material.tabulated import PAIRS, TO_EV

IGNORED = "ignore"
MEANINGS = (*TO_EV, *(quantity for pair in PAIRS for quantity in pair), IGNORED)
_NEGATED = ("-k", "-eps_re", "-eps_im")
ASK = (
    'Say what the columns are with the key `columns`, such as columns = ["energy_ev", "n", "k"] '
    'or, for plasmonX, ["energy_ev", "eps_re", "eps_im"]. The names are ' + ", ".join(MEANINGS)
)

_EPS = "(eps(ilon)?|e|permittivity|dielectric(function|constant)?)"
_QUANTITIES = {
    "n": "n|(refractive)?indexn?|ren|nre(al)?",
    "k": "k|kappa|extinction(coeff(icient)?)?k?|imn|nim(ag)?",
    "eps_re": f"{_EPS}(1|'|re(al)?(part)?)|re(al)?(part)?(of)?{_EPS}",
    "eps_im": f"{_EPS}(2|''|im(ag(inary)?)?(part)?)|im(ag(inary)?)?(part)?(of)?{_EPS}",
}
_COMPLEX_QUANTITIES = (
    "n|m|nk|n[ij]k|(refractive)?index(n|n[ij]k)?",
    f"(rel(ative)?)?{_EPS}r?|{_EPS}(1|')[ij]{_EPS}(2|'')",
)
_WAVELENGTH = "(wl|wvl|wave(length)?|lambda|lam)"
_LENGTH = f"({_WAVELENGTH}|l)?(in)?"
_FREQUENCY = "(freq(uency)?|f|nu)?(in)?"
_ENERGY = "(photon)?(energy|e|omega|w|hw|hv|freq(uency)?)"
_AXES = {
    "energy_ev": f"({_ENERGY})?(in)?ev",
    "energy_hartree": f"({_ENERGY})?(in)?hartrees?|{_ENERGY}(in)?(au|ha|eh)",
    "wavelength_nm": f"{_LENGTH}(nm|nanomet(er|re)s?)",
    # A bare "wl" is refractiveindex.info's name for micrometres.
    "wavelength_um": f"{_LENGTH}(m?um|microns?|micromet(er|re)s?)|wl",
    "wavelength_angstrom": f"{_LENGTH}(ang(stro?e?ms?)?)|{_WAVELENGTH}(in)?a",
    "wavelength_m": f"{_LENGTH}met(er|re)s?|{_WAVELENGTH}(in)?m",
    "wavenumber_per_cm": f"(wavenumbers?|wn|nu|{_ENERGY})?(in)?(cm1|1cm)",
    # ω in Hz, or a frequency in 1/s, may or may not hold a factor of 2π.
    "frequency_hz": f"{_FREQUENCY}hz",
    "frequency_thz": f"{_FREQUENCY}thz",
    "omega_rad_per_s": "(omega|w|(angular)?freq(uency)?)?(in)?rad(per)?s(ec)?1?",
}
_GREEK = str.maketrans(
    {"ε": "eps", "μ": "u", "λ": "lambda", "ω": "omega", "κ": "kappa", "′": "'", "’": "'", '"': "''"}
    | {"å": "angstrom", "ö": "o", "ν": "nu", "ñ": "n", "ϵ": "eps"}
    | dict.fromkeys("−‐‑‒–—―", "-")
    | dict.fromkeys("$\\{}")
)


def meaning(heading: str) -> str:
    """Return the name of the axis or quantity that a heading stands for, or `IGNORED`.

    A quantity whose heading has a minus sign, such as -eps1, has one in front of its name.
    """
    text = _lower(heading)
    patterns = _AXES | _QUANTITIES
    name = next((x for x, pattern in patterns.items() if re.fullmatch(pattern, _word(text))), None)
    if name is None or (name in _QUANTITIES and re.search(r"\|.+\||[δ∆±√]", text)):
        return IGNORED
    # A hyphen joins two words, and "(-)" is a unit of 1.
    negated = name in _QUANTITIES and re.search(r"(^|[(\[<])\W*?-\s*[a-z(<]|\s-[a-z]", text)
    return f"-{name}" if negated else name


def complex_meanings(heading: str) -> list[str]:
    """Return the meanings of the real and the imaginary part of a column of complex numbers."""
    text = _lower(heading)
    for pair, pattern in zip(PAIRS, _COMPLEX_QUANTITIES, strict=True):
        if re.fullmatch(f"(complex)?({pattern})(complex)?", _word(text)) and "√" not in text:
            return ["-" * text.strip().startswith("-") + name for name in pair]
    return [IGNORED, IGNORED]


def require_same_signs(given: list[str], headings: Iterable[list[str]]) -> None:
    for meanings in headings:
        for column, (name, headed) in enumerate(zip(given, meanings, strict=False), 1):
            if (name, headed) == ("eps_re", "-eps_re"):  # the loss shows its own sign
                raise InputError(
                    f'the heading of column {column} has a minus sign. Write "{headed}" in '
                    "`columns`, or remove the sign from the file if it is wrong."
                )


def _lower(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading[:200]).lower().translate(_GREEK)


def _word(text: str) -> str:
    return re.sub("[^a-z0-9']", "", text)


def split_spaced(line: str) -> list[str]:
    """Split a header at spaces, keeping "Energy (eV)" and "Re eps" whole."""
    line = re.sub(r"(?i)\b(re|im|real|imag)\s+(?=[-−])", r"\1(", line)
    line = re.sub(
        r"(?i)\s+(?=[(\[]|(ev|nm|[uµμ]?m|hartree|t?hz|å|angstroms?|cm|1/cm|rad)\b)", "", line
    )
    return re.sub(
        r"(?i)\b(re|im|real|imag|photon)\s+", r"\1", re.sub(r"(?<!\S)([-−])\s+", r"\1", line)
    ).split()


def usable(meanings: Sequence[str]) -> bool:
    """Tell whether the columns have an axis and some quantity, and no quantity twice."""
    quantities = [name.lstrip("-") for name in meanings if name.lstrip("-") in _QUANTITIES]
    return any(name in TO_EV for name in meanings) and 0 < len(quantities) == len(set(quantities))


def checked(columns: Sequence[str]) -> list[str]:
    if isinstance(columns, str) or not isinstance(columns, Sequence):
        raise InputError('columns must be a list, such as ["energy_ev", "n", "k"].')
    names = [checks.choice("An entry of columns", name, MEANINGS + _NEGATED) for name in columns]
    if not usable(names) or not any(real in (x.lstrip("-") for x in names) for real, _ in PAIRS):
        raise InputError(
            "columns must name an energy or wavelength, and n, k or eps_re, eps_im. A clear "
            "dielectric needs no k."
        )
    return names
