"""What the headings of a table of optical constants mean."""

import re
from collections.abc import Sequence

from qpcm_chem.tables.axes import AXIS, TO_EV, stated_axis
from qpcm_chem.tables.headings import Heading, plain

IGNORED = "ignore"
PAIRS = (("n", "k"), ("eps_re", "eps_im"))

# These match the whole of a heading, once that has lost all but its letters, digits and primes.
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


def meaning(heading: Heading) -> str:
    """Return the name of the axis or quantity that a heading stands for, or `IGNORED`.

    A quantity whose heading has a minus sign, such as -eps1, has one in front of its name.
    """
    if heading.unit is None and heading.name == "wl":  # refractiveindex.info's micrometres
        return "wavelength_um"
    if heading.is_only(f"{AXIS}|photon|length|angular|[aelfw]|nu") and (
        axis := stated_axis(heading)
    ):
        return axis
    text = plain(heading.text)
    name = next((x for x, form in _QUANTITIES.items() if re.fullmatch(form, _squeezed(text))), None)
    if name is None or re.search(r"\|.+\||[δ∆±√]", text):
        return IGNORED
    # A hyphen joins two words, and "(-)" is a unit of 1.
    return f"-{name}" if re.search(r"(^|[(\[<])\W*?-\s*[a-z(<]|\s-[a-z]", text) else name


def complex_meanings(heading: Heading) -> list[str]:
    """Return the meanings of the real and the imaginary part of a column of complex numbers."""
    text = plain(heading.text)
    for pair, form in zip(PAIRS, _COMPLEX_QUANTITIES, strict=True):
        if re.fullmatch(f"(complex)?({form})(complex)?", _squeezed(text)) and "√" not in text:
            return [f"-{name}" if text.startswith("-") else name for name in pair]
    return [IGNORED, IGNORED]


def is_usable(meanings: Sequence[str]) -> bool:
    """Tell whether the columns have an axis and some quantity, and no quantity twice."""
    quantities = [name.lstrip("-") for name in meanings if name.lstrip("-") in _QUANTITIES]
    return any(name in TO_EV for name in meanings) and 0 < len(quantities) == len(set(quantities))


def _squeezed(text: str) -> str:
    return re.sub("[^a-z0-9']", "", text)
