"""What a scanned key is called on an axis or in a legend, with its unit."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

_UNITS = {
    "_w_per_cm2": "W/cm²",
    "_m_per_s": "m/s",
    "_per_cm": "cm⁻¹",
    "per_nm2": "nm⁻²",
    "_nm": "nm",
    "_cm": "cm",
    "_ev": "eV",
    "_au": "a.u.",
    "_deg": "°",
    "_fs": "fs",
    "_k": "K",
}
# By the ending of a key without its numbers. Any other key is spelt out.
_LABELS = {
    "placement.gap_nm": "Molecule–surface distance",
    "placement.direction": "Direction of the molecule",
    "tilt_deg": "Tilt of the dipole",
    "roll_deg": "Roll of the molecule",
    "substrate.gap_nm": "Particle–substrate gap",
    "dimer_gap_nm": "Dimer gap",
    "rounding_nm": "Edge radius",
    "protrusion_nm": "Protrusion radius",
    "refinement": "Mesh refinement",
    "medium_epsilon": "Permittivity of the medium",
    "epsilon": "Permittivity",
    "epsilon_inf": "Background permittivity",
    "material.name": "Material",
    "material.file": "Material",
    "plasma_ev": "Plasma energy",
    "resonance_ev": "Resonance energy",
    "dipoles.energy_ev": "Transition energy",
    "transitions.energy_ev": "Transition energy",
    "bright_ev": "Transition energy",
    "dipole_au": "Transition dipole",
    "vibrations.energy_ev": "Vibrational energy",
    "huang_rhys": "Huang–Rhys factor",
    "broadening_ev": "Gaussian broadening",
    "molecule.xyz": "Molecule",
    "molecule.smiles": "Molecule",
    "molecule.states": "Number of states",
    "tda": "Tamm–Dancoff approximation",
    "ensemble.count": "Number of molecules",
    "per_nm2": "Coverage",
    "disorder_ev": "Energetic disorder",
    "surface_damping": "Surface damping A",
    "hydrodynamic": "Nonlocal metal",
    "light.direction": "Direction of the light",
    "spectrum.points": "Points in the spectrum",
    "relative_spread": "Relative spread of sizes",
    "quantum_yield": "Intrinsic quantum yield",
    "excitation_ev": "Excitation energy",
    "excitation_nm": "Excitation wavelength",
    "laser_nm": "Laser wavelength",
    "drive.wavelength_nm": "Laser wavelength",
    "drive.energy_ev": "Laser energy",
    "pulse_fs": "Pulse duration",
}
_NUMBERED = {
    "dipoles": "state",
    "transitions": "state",
    "vibrations": "mode",
    "placement": "molecule",
}
_VECTORS = ("position_nm", "direction", "polarization", "dipole_au", "axis", "normal")
_SIZES = {
    "sphere": ["Diameter"],
    "rod": ["Length", "Diameter"],
    "bipyramid": ["Length", "Width"],
    "tip": ["Length", "Base diameter"],
    "prism": ["Side length", "Thickness"],
    "disc": ["Diameter", "Thickness"],
    "faceted-sphere": ["Diameter", "Facet diameter"],
}


def key_labels(keys: Iterable[str], job: Mapping[str, Any]) -> list[str]:
    """Return a different label for each dotted key. `job` has the tables of one point."""
    labels = {key: _label(key, job) for key in keys}
    alike = list(labels.values())
    return [x if alike.count(x) == 1 else f"{x}, {key}" for key, x in labels.items()]


def _label(key: str, job: Mapping[str, Any]) -> str:
    parts = key.split(".")
    component = int(parts.pop()) if parts[-1].isdecimal() else None
    name, general = parts[-1], "." + ".".join(x for x in parts if not x.isdecimal())
    ending = next((x for x in _UNITS if name.endswith(x)), "")
    spelt = name.removesuffix(ending).replace("_", " ").capitalize()
    label = next((x for end, x in _LABELS.items() if general.endswith(f".{end}")), spelt)
    if name == "size_nm":
        label = _size(_table(job, parts[:-1]), component)
    elif name == "relative_spread" and component is not None:
        label = f"Relative spread of the {_size(job['particle'], component).lower()}"
    elif component is not None:
        label += f" {'xyz'[component - 1] if name in _VECTORS else component}"
    label += "".join(f" of {x}" for x in _owners(parts, job) if x.split()[-1] not in label.lower())
    return f"{label} ({_UNITS[ending]})" if ending else label


def _size(solid: Mapping[str, Any], component: int | None) -> str:
    shape = str(solid.get("shape", "particle")).lower()
    if component is None:
        return "Diameter" if shape == "sphere" else "Size"
    names = _SIZES.get(shape, [f"Size along {x}" for x in "xyz"])
    return names[min(component, len(names)) - 1]


def _owners(parts: list[str], job: Mapping[str, Any]) -> list[str]:
    """Return the innermost part of the structure, or one of several states, that a key is in."""
    owners = []
    for index, (part, following) in enumerate(pairwise(parts)):
        tables = _table(job, parts[:index]).get(part)
        if following.isdecimal() and isinstance(tables, list) and tables[1:]:
            owners.append(f"{_NUMBERED.get(part, part)} {following}")
        elif part == "materials":
            owners.append(f"region {following}")
        elif part in ("shell", "film", "body", "substrate"):
            owners.append(f"the {part}")
    return owners[-1:]


def _table(job: Any, parts: list[str]) -> Mapping[str, Any]:
    """Return the table that these parts of a key lead to. A list of one needs no number."""
    for part in [*parts, ""]:
        if isinstance(job, list):
            job = job[int(part) - 1 if part.isdecimal() else 0]
            if part.isdecimal():
                continue
        job = job.get(part, {}) if part else job
    return job if isinstance(job, Mapping) else {}
