"""What the columns of a table of optical constants mean."""

import re
import unicodedata
from collections.abc import Sequence

from qpcm_chem import checks
from qpcm_chem.errors import InputError
from qpcm_chem.material.tabulated import PAIRS, TO_EV

IGNORED = "ignore"
MEANINGS = (*TO_EV, *(quantity for pair in PAIRS for quantity in pair), IGNORED)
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
_LENGTH = "(wl|wavelength|lambda|lam|l)?(in)?"
_ENERGY = "(photon)?(energy|e|omega|w|hw|hv|freq(uency)?)"
_AXES = {
    "energy_ev": f"({_ENERGY})?(in)?ev",
    "energy_hartree": f"({_ENERGY})?(in)?hartrees?|{_ENERGY}(in)?(au|ha|eh)",
    "wavelength_nm": f"{_LENGTH}(nm|nanomet(er|re)s?)",
    # A bare "wl" is refractiveindex.info's name for micrometres.
    "wavelength_um": f"{_LENGTH}(um|microns?|micromet(er|re)s?)|wl",
}
_GREEK = str.maketrans(
    {"ε": "eps", "μ": "u", "λ": "lambda", "ω": "omega", "κ": "kappa", "′": "'", "’": "'", '"': "''"}
)


def meaning(heading: str) -> str:
    word = unicodedata.normalize("NFKC", heading[:200]).lower().translate(_GREEK)
    word = re.sub("[^a-z0-9']", "", word)
    patterns = _AXES | _QUANTITIES
    return next((name for name, text in patterns.items() if re.fullmatch(text, word)), IGNORED)


def split_spaced(line: str) -> list[str]:
    """Split a header at spaces, keeping "Energy (eV)" and "Re eps" whole."""
    line = re.sub(r"(?i)\s+(?=[(\[]|(ev|nm|[uµμ]m|hartree)\b)", "", line)
    return re.sub(r"(?i)\b(re|im|real|imag|photon)\s+", r"\1", line).split()


def usable(meanings: Sequence[str]) -> bool:
    """Whether there is an axis and some quantity, and no quantity comes twice."""
    quantities = [name for name in meanings if name in _QUANTITIES]
    return any(name in TO_EV for name in meanings) and 0 < len(quantities) == len(set(quantities))


def checked(columns: Sequence[str]) -> list[str]:
    if isinstance(columns, str) or not isinstance(columns, Sequence):
        raise InputError('columns must be a list, such as ["energy_ev", "n", "k"].')
    names = [checks.choice("An entry of columns", name, MEANINGS) for name in columns]
    if not usable(names) or not any(set(pair) <= set(names) for pair in PAIRS):
        raise InputError("columns must name an energy or wavelength, and n, k or eps_re, eps_im.")
    return names
