"""What the heading of a spectrum's curve says that it is."""

import re

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.tables.headings import Heading, Unit, plain, unit_of
from qpcm_chem.tables.table import Table

LEAST_MOLAR = 150  # L/(mol cm), under which a curve is taken to have no absolute scale
UNCLEAR = Unit("an unknown unit", "unknown", 1)  # or one with a multiplier, whose sense is open

_MOLAR = "molar|absorptivity|(log|lg)?eps(ilon)?|extinction|(abs|log|lg) ?e"
# The words for each kind of curve. "Other" is what an instrument records beside its signal.
_KINDS = {
    "extinction": "ext|extinction|extinktion|[cq]ext",
    "absorption": r"abs|absor[bp](ance|ancy|anz|tion|tivity)|epsilon|molar|o\.?d|[cq]abs",
    "excitation": "exc|excitation",
    "fluorescence": "ems|emission|fluorescence|(photo)?luminescence",
    "scattering": "scatt?|scattering|[cq]?sca|dark.?field",
    "raman": "raman",
    "transmittance": "transmi(ttance|ssion)|reflectance|^t$",
    "other": "solvent|water|buffer|(?<=2)p|ht|temperature",
}
_NO_SAMPLE = "dark|ref|reference|blank|baseline|background|sd|std|err|error|fit"
# These are parts of samples' names too, as in "Au+Ab" and "Au for SERS".
_WEAK = {"absorption": "ab|", "excitation": "ex|", "fluorescence": "em|pl|", "raman": "sers|"}
_FILLERS = "intensity|spectrum|signal|coeff(icient)?|corr(ected)?|norm(ali[sz]ed)?|cross|section|e"
_VOCABULARY = "|".join([*(x for kind, x in _KINDS.items() if kind != "other"), _FILLERS])
_PER_CENT = r"(t|r|trans)\W*percent|(.*\D )?\W*percent ?(t|r|trans)\b|trans\.$"
_FACTOR = r"10(\W?[\^*(]+[-+]?\d|-\d|00)|\b1e[-+]?\d|(\bx|[*/]) ?\d"
_UNKNOWN_UNIT = r"[(\[].*\b(c?m|mm|mol|g|l)(\^?-\d|\b ?/)|[(\[].*/ ?\(?(c?m|mm|mol|g|l)\b"
# What serves for a kind, from the best on.
_SERVING = {
    "extinction": ["extinction", "absorption", "excitation"],
    "absorption": ["absorption", "extinction", "excitation"],
}


def curve_of_kind(table: Table, curves: list[int], kind: str, key: str) -> int:
    """Return the one curve that the headings leave for this kind."""
    if not curves:
        raise InputError("it needs two columns of numbers: the wavelength, and then the signal.")
    said = {x: _kind(table.headings[x]) for x in curves}
    kinds = {x: said[x][0] or _kind(Heading(table.headings[x].title))[0] for x in curves}
    # Beside scattering, absorption and extinction are two things.
    serving = [kind] if "scattering" in kinds.values() else _SERVING.get(kind, [kind])
    best = next(filter(None, ([x for x in curves if kinds[x] == one] for one in serving)), [])
    # One word among others picks a curve only if each of the other curves says what it is.
    unnamed = {table.headings[x].title for x in curves if kinds[x] is None}
    if len(best) == 1 and unnamed <= (
        {table.headings[best[0]].title} if said[best[0]][1] else set()
    ):
        return best[0]
    left = [x for x in curves if not said[x][1] or kinds[x] in serving]
    if len(curves) == 1 and not best and _ends_in_kind(table.headings[curves[0]]):
        left = []
    if len(left) == 1 or [*kinds.values()] == ["transmittance"]:  # which has its own refusal
        return (left or curves)[0]
    if not left:
        raise InputError(
            f"it has no {kind}, but only {table.listed(curves)}. Are files or keys swapped? If "
            f"not, name one with `{key}`."
        )
    raise InputError(
        f"{len(left)} of its columns may be the {kind}: {table.listed(left)}. Name one with "
        f"`{key}`, by its heading or its number."
    )


def signal(heading: Heading, values: Reals) -> tuple[Reals, Unit | None]:
    """Return a curve's values and their unit. The logarithm of an absorptivity is undone."""
    unit, is_molar = heading.unit, heading.has(_MOLAR)
    if re.search(r"-\W*(log|lg)|(log|lg)\S* ?\(?(1|i ?[0o]) ?/", heading.name):
        return values, None  # −log T and log(1/R) are absorbances
    if _kind(heading)[0] == "transmittance" or re.match(_PER_CENT, plain(heading.text)):
        raise InputError(
            "it holds a transmittance or a reflectance. Export the absorbance instead."
        )
    if unit and unit.dimension not in ("molar", "area") and heading.has("molar|absorptivity"):
        unit = None  # the end of a sample's name, or half a unit
    if heading.has("(log|lg|ln)(e|eps|epsilon)?|logarithm(ic)?"):
        if not is_molar or heading.has("ln(e|eps|epsilon)?") or values.max() > 10:
            raise InputError(f"{files.excerpt(heading.text)} is a logarithm. Export plain values.")
        values = 10**values
    if re.search(_FACTOR, heading.name) or (
        unit is None and re.search(_UNKNOWN_UNIT, heading.name)
    ):
        return values, UNCLEAR
    if unit is None and is_molar and values.max() > LEAST_MOLAR:
        unit = unit_of("L/(mol cm)")
    return values, unit


def _kind(heading: Heading) -> tuple[str | None, bool]:
    """Return a heading's kind of curve, and whether it says that alone, with no sample's name."""
    heading = Heading(re.sub(r"\b(lambda ?)?(ex|exc|em)\W*\d{3}( ?nm)?", "", heading.name))
    kind = next((x for x, words in _KINDS.items() if heading.has(_WEAK.get(x, "") + words)), None)
    bare = Heading(re.sub(r"dark.?field|o\.d", "", heading.name))
    if bare.has(_NO_SAMPLE):
        return "other", False
    return kind, bool(kind and heading.has(_KINDS[kind])) and bare.is_only(_VOCABULARY)


def _ends_in_kind(heading: Heading) -> bool:
    """Tell whether a heading is a name and then a kind, as PhotochemCAD's "C02 ems" is."""
    words = "|".join(_KINDS[x] for x in ("extinction", "absorption", "fluorescence", "scattering"))
    return heading.has(rf"({words}|em)( e)?$")
