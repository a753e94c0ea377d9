"""From the name that a chemist writes to libxc's functional.

PySCF reads a name as a formula, so that "pbe0-13" is PBE0 less functional number 13. Names are
therefore looked up here, and PySCF gets libxc's numbers.
"""

import re
from dataclasses import dataclass
from functools import cache

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.electronic.basis import hushed

# Other programs' spellings.
_SYNONYMS = {
    "apfd": "apf",
    "b98": "sb982c",
    "b3lyp*": "b3lyps",
    "bh&h": "bhandh",
    "bh&hlyp": "bhandhlyp",
    "bhlyp": "bhandhlyp",
    "hseh1pbe": "hse06",
    "lcwhpbe": "lcwpbewhs",
    "mpw1pw91": "mpw1pw",
    "pbepbe": "pbe",
    "pw91pw91": "pw91",
    "svwn5": "svwn",
    "thcth": "tauhcth",
    "tpsstpss": "tpss",
}
_PAIRS = {"bpw91": "B88,PW91", "mpwlyp": "MPW91,LYP", "svwn3": "SLATER,VWN3", "vsxc": "GVT4,VSXC"}
_DISPERSION = re.compile(r"(.+?)\+?(g?d[234]?(m?(bj|zero|0|op|cso)m?|m)?(2b|atm|abc)?)")
# Where the suffix names a refitted functional: the one that it stands for, and if VV10 stays.
_REFITTED = {
    r"b97g?d[234].*": ("b97d", True),
    r"wb97xg?d2": ("wb97xd", True),
    r"wb97xg?d3(0|zero)?": ("wb97xd3", True),
    r"wb97xg?d3bj|wb97x3c": ("wb97xv", False),
    r"wb97mg?d[34].*": ("wb97mv", False),
    r"b97mg?d[34].*": ("b97mv", False),
    r"r2scan3c": ("r2scan", True),
}
_COMPOSITE_BASIS = {"b973c": "def2-mTZVP", "r2scan3c": "def2-mTZVPP", "wb97x3c": "Grimme-vDZP"}
# Their names do not show the correction that belongs to them.
_WITH_DISPERSION = ("apfd", "cf22d", "b97d", "b97d3", "wb97xd", "wb97xd3", "ssbd", "otpssd")
_DOUBLE_HYBRID = re.compile(
    r"(scs|sos|rev|ri|x)*(d[so]d.*|w?(b2|mpw2).*(plyp|ppw91).*|xyg.*|pwpb95.*|ptpss.*|w?pr2scan.*"
    r"|w?(b88|pbe)pp86.*|(rsx)?(pbe|tpss|r?2?scan)?(02|0dh|qidh|cidh).*|wb97[xm]2.*)"
)
_COMMON = ("b3lyp", "cam-b3lyp", "pbe0", "pbe", "blyp", "wb97x", "wb97x-d", "m06-2x", "lc-wpbe")


@dataclass(frozen=True)
class Functional:
    xc: str  # as PySCF takes it
    vv10: bool = True  # whether a nonlocal part, if the functional has one, is kept


def find_functional(name: str, basis: str) -> Functional:
    key = _key(name)
    if key == "rpa" or (key.startswith("td") and key not in _known()):
        raise InputError(
            'method is "cis" or the name of a functional, such as "cam-b3lyp". With tda = false '
            "they give TDHF and full TDDFT."
        )
    found = _named(name, key) or _formula(name)
    if found is None:
        # Only swapped letters are corrected: a name that is merely close is another functional.
        swapped = [known for known in _COMMON if sorted(_key(known)) == sorted(key)]
        raise InputError(
            f'method {name!r} is not "cis", a known functional, or two as "exchange,correlation".'
            + (f' Did you mean "{swapped[0]}"?' if swapped else "")
        )
    _require_kernel(name, found.xc)
    if key in _COMPOSITE_BASIS and _key(basis) != _key(own := _COMPOSITE_BASIS[key]):
        warn(
            "functional_basis",
            f"{name} is defined with the basis {own}, but basis = {basis!r} is used.",
        )
    return found


def require_gradients(
    name: str, functional: Functional, *, relaxed: bool, excited: bool, raman: bool
) -> None:
    """Refuse a functional that cannot give a `relaxed` geometry, `excited` bands or `raman`."""
    from pyscf.dft import libxc

    if functional.vv10 and libxc.is_nlc(functional.xc):
        cause = "has a nonlocal part, whose gradient is not computed"
    elif (excited or raman) and not libxc.test_deriv_order(functional.xc, 3):
        cause = "has no third derivative in PySCF"
    else:
        key = _key(name)
        has_suffix = _DISPERSION.fullmatch(key) and key not in _known()
        if relaxed and (has_suffix or key in (*_COMPOSITE_BASIS, *_WITH_DISPERSION)):
            warn(
                "no_dispersion",
                f"The geometry is relaxed without the dispersion correction of {name}.",
            )
        return
    other = "bring an fchk file" if raman else 'optimize = "xtb" and vibrations as a list'
    raise InputError(f"{name} {cause}. Choose another functional, or else {other}.")


def _key(name: str) -> str:
    return re.sub(r"[-_ ()/]", "", name.lower().replace("ω", "w").replace("omega", "w"))


def _named(name: str, key: str) -> Functional | None:
    known = _known()
    if key in known:
        return Functional(known[key])
    if _DOUBLE_HYBRID.fullmatch(key):
        raise InputError(
            f"{name} is a double hybrid. Its states need a perturbative correction that PySCF "
            "does not have, so it cannot be used."
        )
    for pattern, (parent, vv10) in _REFITTED.items():
        if re.fullmatch(pattern, key.replace("+", "")) and parent in known:
            return Functional(known[parent], vv10)
    if not (split := _DISPERSION.fullmatch(key)) or split[1] not in known:
        return None
    if split[1] == "wb97x":
        raise InputError(
            f"{name} means different functionals in different programs. Write the one you mean: "
            '"wb97x-d3bj" has the states of the ωB97X-V form with any correction in place of '
            'VV10, as in ORCA, and "wb97x" those of the 2008 functional with one added.'
        )
    return Functional(known[split[1]])  # the correction depends on the nuclei alone


@cache
def _known() -> dict[str, str]:
    """Return the known functionals by name, each as PySCF takes it.

    Later entries win, so a name that PySCF knows means what it does there.
    """
    from pyscf.dft import libxc

    numbers = _numbers()
    parts: dict[str, dict[str, int]] = {"X": {}, "C": {}, "XC": {}}
    for name in sorted(numbers, key=lambda name: not name.startswith("HYB")):
        if found := re.fullmatch(r"(?:HYB_)?(?:LDA|M?GGA)_(XC|X|C)_(.+)", name):
            parts[found[1]][found[2]] = numbers[name]
    pairs = {
        name: f"{x},{parts['C'][name]}" for name, x in parts["X"].items() if name in parts["C"]
    }
    tables = (pairs, parts["XC"], libxc.XC_CODES, libxc.XC_ALIAS)
    known = {_key(name): str(xc) for table in tables for name, xc in table.items()}
    known["cf22d"] = pairs.get("CF22D", "")  # by name, PySCF would add its dispersion
    known |= _PAIRS | {name: known.get(same, "") for name, same in _SYNONYMS.items()}
    return {name: xc for name, xc in known.items() if xc}


def _formula(text: str) -> Functional | None:
    """Return the functional that a formula spells, or None if the text is no formula.

    A formula is PySCF's own notation, such as "0.2*HF + 0.8*B88, LYP", or one of libxc's numbers.
    """
    from pyscf.dft import libxc

    if not re.search(r"[,*+]|^\d+$", text):
        return None
    # A hyphen inside a name that libxc has is part of that name.
    text = re.sub(
        r"[A-Za-z]\w*(-\w+)+(?![\w.*])",
        lambda found: found[0].replace("-", "_") if _key(found[0]) in _known() else found[0],
        text,
    )
    if re.search(
        r"(?<![\d.][eE])(?<=\w)-(?![\d.]+([eE]-?\d+)?\*)|[A-Za-z]\w*\s*[-+]\s*\d+\s*($|[-+,])", text
    ):
        return None
    try:
        with hushed():
            libxc.parse_xc(text)
    except Exception:  # the type depends on how the text fails to parse
        return None
    return Functional(text)


def _require_kernel(name: str, xc: str) -> None:
    from pyscf.dft import libxc

    try:
        with hushed():
            libxc.rsh_coeff(xc)
            usable = libxc.test_deriv_order(xc, 2) and not libxc.needs_laplacian(xc)
            used = {number for number, _ in libxc.parse_xc(xc)[1]}
    except Exception:  # likewise
        usable = False
    names = [name for name, number in _numbers().items() if usable and number in used]
    if any(re.search("_(CAMY|LCY)_", name) for name in names):
        raise InputError(
            f"{name} separates ranges with a Yukawa kernel, which PySCF does not have."
        )
    if not usable:
        raise InputError(f"PySCF has no response kernel for {name!r}, so it cannot be used.")
    kinds = {n.split("_")[1 + n.startswith("HYB")] for n in names}
    if kinds in ({"X"}, {"C"}) and "," not in name:
        part = (
            "exchange, with no correlation" if kinds == {"X"} else "correlation, with no exchange"
        )
        remedy = ' "svwn" is the usual local density approximation.' * (_key(name) == "lda")
        warn("partial_functional", f"In PySCF, {name} is only {part}.{remedy}")


@cache
def _numbers() -> dict[str, int]:
    from pyscf.dft import libxc

    return dict(libxc.available_libxc_functionals())
