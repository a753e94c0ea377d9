"""The summary of a coupled system: its molecule, particle, materials and plasmons."""

import math
import platform
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from qpcm_chem.base.units import EV, MEV, NM
from qpcm_chem.base.version import __version__
from qpcm_chem.coupling.fit_errors import spectrum_error
from qpcm_chem.coupling.main_plasmon import brightest_level, check_listed
from qpcm_chem.coupling.many.plexcitons import many_plexcitons
from qpcm_chem.coupling.system import System
from qpcm_chem.electronic.nuclei import formula, symbols
from qpcm_chem.molecule.charges import SiteCharges
from qpcm_chem.molecule.ensemble import FEW
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.observables.band_facts import band_facts
from qpcm_chem.observables.plasmons import ensemble_tables, tables
from qpcm_chem.observables.spectrum.columns import rwa_share
from qpcm_chem.observables.spectrum.peaks import particle_peak
from qpcm_chem.report import regions
from qpcm_chem.results.columns import rows
from qpcm_chem.results.record import SpectrumRecord
from qpcm_chem.results.summary import (
    FORMAT_VERSION,
    MainCoupling,
    MaterialSummary,
    MoleculeSummary,
    ParticleSummary,
    Row,
    Summary,
)


def summarise(system: System, spectrum: SpectrumRecord) -> Summary:
    modes, materials = list(rows(tables.modes(system.plasmons))), _materials(system, spectrum)
    omega = spectrum.energies_ev * EV
    check_listed(system, (omega, spectrum.particle))
    coupled = (
        _several(system, spectrum, modes) if system.has_several else _one(system, spectrum, modes)
    )
    return coupled | {
        "format_version": FORMAT_VERSION,
        "spectrum_unit": "ev" if spectrum.wavelengths_nm is None else "nm",
        "molecule": molecule_summary(system, 0),
        "particle": _particle(system, spectrum),
        "substrate": regions.substrate(system.structure.scene),
        "material": materials[0],
        "materials": materials,
        "rwa_error": rwa_share(spectrum) if system.options.rwa else None,
        "retardation_error": spectrum.retardation_error,
        "band_error": spectrum.band_error,
        "modes": modes,
        "polaritons": tables.shell_polaritons(system, omega.min(), omega.max()),
        "versions": {"qpcm_chem": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("pyscf", "numpy", "scipy")},
    }


def _one(system: System, spectrum: SpectrumRecord, modes: list[Row]) -> Summary:
    couplings = list(rows(tables.couplings(system.plasmons)))
    return {
        "main_coupling": _main_coupling(system, spectrum, modes, couplings),
        "couplings": couplings,
        "shifts": list(rows(tables.shifts(system))),
        "shifts_by_mode": list(rows(tables.shifts_by_mode(system))),
        "plexcitons": [] if system.ensemble.bands else list(rows(tables.plexcitons(system))),
        "ensemble": None,
    }


def _several(system: System, spectrum: SpectrumRecord, modes: list[Row]) -> Summary:
    couplings, eigenstates = list(rows(ensemble_tables.couplings(system))), many_plexcitons(system)
    main = _main_coupling(system, spectrum, modes, [x for x in couplings if not x["molecule"]])
    listed = len(system.ensemble.bright) and len(system.ensemble) <= FEW
    ensemble = ensemble_tables.ensemble_summary(system, eigenstates, main)
    if main is not None and (collective := ensemble["collective_coupling_mev"]) is not None:
        main["coupling_mev"] = collective
    return {
        "main_coupling": main,
        "couplings": couplings,
        "shifts": list(rows(ensemble_tables.shifts(system))) if listed else [],
        "shifts_by_mode": [],
        "plexcitons": list(rows(ensemble_tables.plexcitons(system, eigenstates))),
        "ensemble": ensemble,
    }


def _first_molecule(system: System) -> Molecule | None:
    """Return the first molecule at its own energies, before any disorder."""
    return replace(system.ensemble.molecules[0], detuning=0.0) if len(system.ensemble) else None


def molecule_summary(system: System, index: int) -> MoleculeSummary:
    """Describe one of the molecules, at its own energies. The gap is the smallest of them all."""
    if not len(system.ensemble) or system.gap is None:
        return {"energies_ev": []}
    molecule = replace(system.ensemble.molecules[index], detuning=0.0)
    kind, names = system.embedding.hosts[index], system.structure.scene.names
    host = names[kind] if kind in system.embedding.kinds else None
    ratios = system.embedding.epsilons(np.mean(system.window, keepdims=True))
    epsilon = float(system.structure.medium * ratios[0, index])
    gap = system.gap / NM if math.isfinite(system.gap) else None
    facts = molecule_facts(molecule, system.options.linewidth, epsilon)
    return facts | {"gap_nm": gap, "host": host}


def molecule_facts(molecule: Molecule, linewidth: float, epsilon: float) -> MoleculeSummary:
    """Describe a molecule whose lines are this wide, in a material of this permittivity."""
    facts, numbers = molecule.states.facts, molecule.states.nuclei.numbers
    model, bright = molecule.states.model, molecule.main_state
    return {
        "level": facts["level"],
        "formula": formula(numbers),
        "energies_ev": (molecule.energies / EV).tolist(),
        "dipoles_au": molecule.dipoles.tolist(),
        "oscillator_strengths": molecule.oscillator_strengths.tolist(),
        "ground_energy_hartree": facts.get("ground_energy_hartree"),
        "spin_square": facts.get("spin_square"),
        "bright_state": None if bright is None else bright + 1,
        "shift_ev": facts.get("shift_ev", 0.0),
        "removed_charges": model.removed.tolist() if isinstance(model, SiteCharges) else None,
        "band": band_facts(molecule, linewidth, epsilon),
        "banded_states": [state + 1 for state in sorted(molecule.states.bands)],
        "symbols": symbols(numbers),
        "positions_nm": (molecule.positions / NM).tolist(),
    }


def _particle(system: System, spectrum: SpectrumRecord) -> ParticleSummary:
    mesh, peak = system.structure.scene.mesh, particle_peak(spectrum)
    return {
        "tesserae": len(mesh),
        "bodies": mesh.bodies,
        "size_nm": (mesh.size / NM).tolist(),
        "surface": mesh.order,
        "integration": "galerkin" if system.structure.space.galerkin else "centroid",
        "modes_used": len(system.response.modes),
        "peak_ev": peak["peak_ev"],
        "peak_nm": peak["peak_nm"],
        "notes": list(mesh.notes),
        "regions": regions.regions(system.structure.scene),
    }


def _materials(system: System, spectrum: SpectrumRecord) -> list[MaterialSummary]:
    structure, moved = system.structure, None
    if any(structure.fits):
        moved = spectrum_error(system, spectrum.energies_ev * EV, spectrum.coupled_full)
    return [
        {
            "name": material.name,
            "source": material.source,
            "range_ev": list(material.range_ev) if math.isfinite(material.range_ev[1]) else None,
            "poles": [] if model.poles is None else model.poles.to_ev().tolist(),
            "fit": None
            if fit is None
            else {
                "range_ev": list(fit.poles.range_ev),
                "error": fit.error,
                "sphere_shift_mev": fit.sphere_shift and fit.sphere_shift / MEV,
                "rod_shift_mev": fit.rod_shift and fit.rod_shift / MEV,
                "rwa_error": None if math.isnan(fit.rwa_error) else fit.rwa_error,
                "spectrum_error": moved,
            },
        }
        for material, model, fit in zip(
            structure.materials.parts, structure.pole_materials.parts, structure.fits, strict=True
        )
    ]


def _main_coupling(
    system: System, spectrum: SpectrumRecord, modes: list[Row], couplings: list[Row]
) -> MainCoupling | None:
    """Return the coupling of the main level to the brightest quantum in the spectrum.

    Degenerate modes act as one, whose g² is the sum of theirs, and so do degenerate states.
    """
    molecule, omega = _first_molecule(system), spectrum.energies_ev * EV
    if molecule is None or (state := molecule.main_state) is None:
        return None
    if (level := brightest_level(system, omega.min(), omega.max())) is None:
        return None
    brightest, group = modes[level[0]], (level[1] + 1).tolist()
    states = molecule.states.level_of(state)
    of_state = [row for row in couplings if row["state"] - 1 in states and row["mode"] in group]
    parts = [row["coupling_mev"] for row in of_state if row["quantum"] == brightest["quantum"]]
    if not parts or None in parts:  # a coat has none to a dark mode, nor a far molecule to any
        return None
    return {
        "state": state + 1,
        "modes": group,
        "plasmon_ev": brightest["energy_ev"],
        "coupling_mev": math.hypot(*parts),
    }
