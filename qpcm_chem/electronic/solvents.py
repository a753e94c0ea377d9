"""Solvents by name, with their permittivities from PySCF's copy of the Minnesota database."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from qpcm_chem.base.errors import InputError

_COMMON_NAMES = {
    "dmso": "dimethylsulfoxide",
    "dmf": "n,n-dimethylformamide",
    "thf": "tetrahydrofuran",
    "mecn": "acetonitrile",
    "ether": "diethyl ether",
    "dcm": "dichloromethane",
    "dioxane": "1,4-dioxane",
    "hexane": "n-hexane",
    "isopropanol": "2-propanol",
    "ethylene glycol": "1,2-ethanediol",
    "ethyl acetate": "ethyl ethanoate",
}


class Solvent(NamedTuple):
    """A solvent's name and its two permittivities."""

    name: str
    static: float
    optical: float  # the square of the refractive index


def checked_solvent(name: object) -> Solvent | None:
    """Return the solvent of this name, whatever its capitals, spaces and hyphens, or None."""
    if name is None:
        return None
    from pyscf.solvent.smd import solvent_db

    if not isinstance(name, str):
        raise InputError(f'solvent must be a name, such as "ethanol", not {name!r}.')
    known = {_plain(x): x for x in solvent_db if x}
    known |= {_plain(x): known[_plain(listed)] for x, listed in _COMMON_NAMES.items()}
    if (listed := known.get(_plain(name))) is None:
        close = dict.fromkeys(known[x] for x in get_close_matches(_plain(name), known))
        advice = f"Did you mean {' or '.join(close)}?" if close else 'Try a name like "ethanol".'
        raise InputError(f"No solvent is called {name!r}. {advice}")
    index, _, _, _, _, static = solvent_db[listed][:6]
    return Solvent(listed.lower(), float(static), round(index**2, 4))


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())
