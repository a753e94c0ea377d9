"""The terms of Z, one in each file. `term.py` has their contract."""

from importlib import import_module

from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.terms.term import Term

# Each term as "file.Class". A response has those that apply to it, summed in this order.
TERMS = (
    "material.Material",
    "metal_surface.MetalSurface",
    "coulomb.Coulomb",
    "image.Image",
    "hosts.Hosts",
    "films.Films",
    "guided_plasmons.GuidedPlasmons",
    "retardation.Retardation",
    "reflection.Reflection",
)


def terms_for(structure: Structure, physics: Physics) -> tuple[type[Term], ...]:
    """Return the terms that this structure's response has."""
    places = (entry.split(".") for entry in TERMS)
    known = (getattr(import_module(f"{__name__}.{file}"), name) for file, name in places)
    return tuple(term for term in known if term.applies(structure, physics))


def further_terms(structure: Structure, physics: Physics) -> str:
    """Name the terms of this structure's response that cannot be quantised, if it has any."""
    further = (x.label or x.__name__ for x in terms_for(structure, physics) if not x.join)
    return " and ".join(dict.fromkeys(further))


def has_quanta(structure: Structure, physics: Physics) -> bool:
    """Tell whether every term of this structure's response can be quantised."""
    return not further_terms(structure, physics)
