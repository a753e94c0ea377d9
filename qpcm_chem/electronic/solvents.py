"""Solvents by name, with their permittivities from PySCF's copy of the Minnesota database."""

import re
from difflib import get_close_matches
from typing import NamedTuple
from unicodedata import normalize

from qpcm_chem.base.errors import InputError

# By the database's name. Capitals, spaces and hyphens never count.
_OTHER_NAMES = {
    "water": "H2O",
    "methanol": "MeOH CH3OH",
    "ethanol": "EtOH C2H5OH",
    "1-propanol": "PrOH 1-PrOH n-PrOH n-propanol propan-1-ol",
    "2-propanol": "IPA 2-PrOH i-PrOH isopropanol isopropyl-alcohol propan-2-ol",
    "1-butanol": "BuOH 1-BuOH n-BuOH n-butanol butan-1-ol",
    "2-methyl-2-propanol": "t-BuOH t-butanol tert-butanol",
    "1-octanol": "octanol n-octanol",
    "1,2-ethanediol": "ethylene-glycol",
    "2,2,2-trifluoroethanol": "TFE trifluoroethanol",
    "acetonitrile": "ACN MeCN CH3CN",
    "benzonitrile": "PhCN",
    "butanonitrile": "butyronitrile",
    "dimethylsulfoxide": "DMSO",
    "N,N-dimethylformamide": "DMF dimethylformamide",
    "N,N-dimethylacetamide": "DMA DMAc dimethylacetamide",
    "tetrahydrofuran": "THF",
    "diethylether": "ether Et2O",
    "1,4-dioxane": "dioxane",
    "ethylethanoate": "EtOAc AcOEt ethyl-acetate",
    "acetic acid": "AcOH HOAc",
    "butanone": "MEK 2-butanone",
    "dichloromethane": "DCM CH2Cl2 methylene-chloride",
    "chloroform": "CHCl3 trichloromethane",
    "carbon tetrachloride": "CCl4 tetrachloromethane",
    "1,2-dichloroethane": "DCE",
    "chlorobenzene": "PhCl",
    "o-dichlorobenzene": "oDCB 1,2-dichlorobenzene",
    "carbon disulfide": "CS2",
    "nitromethane": "MeNO2",
    "benzene": "C6H6",
    "toluene": "PhMe",
    "methylcyclohexane": "MCH",
    "2,2,4-trimethylpentane": "isooctane",
}
# The database's index at 20 °C is out of line with its own at 25 °C, and with the homologues'.
_BETTER_AT_25 = ("n-undecane", "pentylamine")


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
    known |= {_plain(x[2:]): x for x in solvent_db if re.fullmatch(r"n-[a-z]+ane", x)}
    for usual, others in _OTHER_NAMES.items():
        known |= dict.fromkeys(map(_plain, others.split()), known[_plain(usual)])
    if (listed := known.get(_plain(name))) is None:
        close = dict.fromkeys(known[x] for x in get_close_matches(_plain(name), known))
        advice = f"Did you mean {' or '.join(close)}?" if close else 'Try a name like "ethanol".'
        raise InputError(f"No solvent is called {name!r}. {advice}")
    at_20, at_25, _, _, _, static = solvent_db[listed][:6]
    index = at_25 if listed in _BETTER_AT_25 else at_20
    return Solvent(listed.lower(), float(static), round(index**2, 4))


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", normalize("NFKC", name).lower())
