"""What a column's heading says, by whole words and by one vocabulary of units.

A unit stands in brackets or ends the heading. After a number it describes the sample, as in
"Au 40 nm" or "Abs (10 µM, 1 cm)", and is not the column's.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

# Each unit's size in nm, in nm² or in L/(mol cm). Letter case never counts.
_UNITS: dict[str, dict[str, float]] = {
    "length": {"nm": 1, "µm": 1e3, "Å": 0.1, "mm": 1e6, "cm": 1e7, "m": 1e9},
    "area": {"nm²": 1, "µm²": 1e6, "Å²": 0.01, "cm²": 1e14, "m²": 1e18},
    "molar": {"L/(mol cm)": 1, "dm³/(mol cm)": 1, "1/(M cm)": 1, "1/(mol cm)": 1, "cm²/mmol": 1}
    | {"cm²/mol": 1e-3, "m²/mol": 10, "1/(mM cm)": 1e3, "L/(mmol cm)": 1e3, "1/(µM cm)": 1e6},
    "photon": dict.fromkeys(("eV", "meV", "hartree", "cm⁻¹", "Hz", "THz", "rad/s"), 1),
    "pixel": {"px": 1},
    "relative": dict.fromkeys(("a.u.", "mAU", "mOD", "counts", "cps", "percent"), 1),
}
_SPELLINGS = {
    "nm": "nanomet(er|re)s?",
    "um": "mum|microns?|micromet(er|re)s?",
    "m": r"met(er|re)s?|\(mol/l\)",
    "angstrom": "ang|angstroe?ms?",
    "hartree": "hartrees|ha|eh",
    "s": "sec",
    "px": "pix|pixels?",
    "au": r"a\. ?u|arb(itrary)?\W*u(nits?)?",
    "/": "per",
    "": "in|rel|norm(ali[sz]ed)?",
}
_LETTERS = str.maketrans(
    {"ε": "epsilon", "μ": "u", "λ": "lambda", "ω": "omega", "κ": "kappa", "ν": "nu", "ñ": "n"}
    | {"å": "angstrom", "ä": "a", "ö": "o", "%": " percent ", "×": "x", "_": " "}
    | {"′": "'", "’": "'", '"': "''"}
    | dict.fromkeys("−‐‑‒–—―", "-")
    | dict.fromkeys("$\\{}")
)
_BRACKETS = re.compile(r"[(\[<]((?:[^()\[\]<>]|\([^()]*\))*)[)\]>]")
_POWER_OF_TEN = r"(?:x ?)?(?:1e|10[\^*(]+|10(?=-))([+-]?\d\d?)[) *]+"


class Unit(NamedTuple):
    name: str
    dimension: str
    size: float


def plain(text: str) -> str:
    """Return text in lower case, with its Greek letters and its superscripts spelled out."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text[:200])
    text = unicodedata.normalize("NFKC", text).lower().translate(_LETTERS)
    text = re.sub(r"(length|width|diameter|lambda|energy|wl)(nm|um|ev|px)\b", r"\1 \2", text)
    return " ".join(text.split())


def _powers(text: str) -> frozenset[tuple[str, int]]:
    """Return a unit's symbols with their powers. All that follows a slash divides."""
    for symbol, spellings in _SPELLINGS.items():
        text = re.sub(rf"(?<![a-z])({spellings})(?![a-z])", symbol, text)
    powers = Counter[str]()
    for index, part in enumerate(re.sub(r"^\W*1 ?/", "/", text).split("/")):
        for symbol, power in re.findall(r"([^\W\d]+|\d+)(?:[\^*(]*(-?\d))?", part):
            powers[symbol] += int(power or 1) * (-1 if index else 1)
    return frozenset(powers.items())


_BY_POWERS = {
    _powers(plain(name)): Unit(name, dimension, size)
    for dimension, sizes in _UNITS.items()
    for name, size in sizes.items()
}


def unit_of(text: str) -> Unit | None:
    """Return the unit that is the whole of this text. An area may have a power of ten."""
    scaled = re.fullmatch(rf"{_POWER_OF_TEN}(.+)", text := plain(text))
    unit = _BY_POWERS.get(_powers(scaled[2] if scaled else text))
    if unit is None or not scaled:
        return unit
    name, size = f"1e{int(scaled[1])} {unit.name}", unit.size * 10.0 ** int(scaled[1])
    is_plain = unit.dimension == "area" or unit.name == "cm²/mol"
    return Unit(name, unit.dimension, size) if is_plain else None


@dataclass(frozen=True)
class Heading:
    """A column's heading as it is written, and any `title` over it, such as a sample's name."""

    text: str = ""
    title: str = ""

    @property
    def unit(self) -> Unit | None:
        return self._parts[1]

    @property
    def name(self) -> str:
        """The heading in plain letters, without its unit."""
        return self._parts[0]

    def has(self, words: str) -> bool:
        """Tell whether the name has a whole word that matches this pattern."""
        return re.search(rf"(?<![^\W\d])({words})(?![^\W\d])", self.name) is not None

    def is_only(self, words: str) -> bool:
        """Tell whether every word of the name matches this pattern."""
        return all(re.fullmatch(words, x) for x in re.findall(r"[^\W\d]+", self.name))

    def is_called(self, name: str) -> bool:
        names = self.text, self.title, str(self), self.name, _BRACKETS.sub("", self.text)
        return plain(name) in map(plain, filter(None, names))

    def __str__(self) -> str:
        return f"{self.title} {self.text}".strip()

    @cached_property
    def _parts(self) -> tuple[str, Unit | None]:
        text = plain(self.text)
        outside = _BRACKETS.sub(lambda found: "(" + "#" * (len(found[0]) - 1), text)
        tails = [0, *(x.end() for x in re.finditer(r"[ ,;:]+|/", outside))]
        tails = [x for x in tails if text[x : x + 1] != "/"]
        spans = [(x, len(text)) for x in tails if not re.search(r"(\d|\bper) $", text[:x])]
        for bracket in _BRACKETS.finditer(text):
            spans += [x.span() for x in re.compile("[^,;]+").finditer(text, *bracket.span(1))]
        for start, end in spans:
            if (unit := unit_of(text[start:end])) is None:
                continue
            # "E/eV" names a unit, but "counts/cm²" is a density.
            if unit.dimension == "area" and re.search(
                r"\b(counts|photons|m?w) ?/ ?$", text[:start]
            ):
                continue
            name = re.sub(r"[(\[<][ ,;]*[)\]>]", "", text[:start] + text[end:])
            return re.sub(r"[ ,;:/]*(\bin)?[ ,;:/]*$", "", name), unit
        return text, None
