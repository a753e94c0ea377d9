"""A run's summary: plain data for summary.json, and the text made from it."""

import math
import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from qpcm_chem.coupling.spectrum import Spectrum, isotropic
from qpcm_chem.coupling.system import CoupledSystem
from qpcm_chem.material.peaks import highest_peak
from qpcm_chem.molecule.geometry import formula
from qpcm_chem.table import from_rows
from qpcm_chem.version import __version__

FORMAT_VERSION = 1

Summary = dict[str, Any]


def summarise(system: CoupledSystem, spectrum: Spectrum) -> Summary:
    modes, couplings = list(system.modes()), list(system.couplings())
    return {
        "format_version": FORMAT_VERSION,
        "molecule": _molecule(system),
        "particle": _particle(system, spectrum),
        "material": _material(system, spectrum),
        "main_coupling": _main_coupling(system, spectrum, modes, couplings),
        "rwa_error": spectrum.rwa_error if system._sources.model.coupling == "rwa" else None,
        "modes": modes,
        "couplings": couplings,
        "shifts": list(system.shifts()),
        "shifts_by_mode": list(system.shifts_by_mode()),
        "plexcitons": list(system.plexcitons()),
        "versions": {"qpcm_chem": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("pyscf", "numpy", "scipy")},
    }


def _molecule(system: CoupledSystem) -> Summary:
    states = system.states
    if states is None:
        return {"energies_ev": []}
    return {
        "level": states._solution.facts["level"],
        "formula": formula(states._solution.geometry.numbers),
        "energies_ev": states.energies_ev.tolist(),
        "dipoles_au": states.dipoles_au.tolist(),
        "oscillator_strengths": states.oscillator_strengths.tolist(),
        "ground_energy_hartree": states.ground_energy_hartree,
        "spin_square": states.spin_square,
        "gap_nm": system.gap_nm,
        "symbols": states.symbols,
        "positions_nm": states.positions_nm.tolist(),
    }


def _particle(system: CoupledSystem, spectrum: Spectrum) -> Summary:
    surface = system.particle.surface
    return {
        "tesserae": surface.tesserae,
        "bodies": surface.bodies,
        "size_nm": surface.size_nm.tolist(),
        "surface": "curved" if surface.is_curved else "flat",
        "integration": "galerkin" if system._sources.space.galerkin else "centroid",
        "modes_used": len(system._base.modes.ell),
        "peak_ev": highest_peak(spectrum.energies_ev, isotropic(spectrum.particle).imag),
        "notes": list(surface._notes),
    }


def _material(system: CoupledSystem, spectrum: Spectrum) -> Summary:
    particle = system.particle
    material, fit = particle.material, particle._fit
    described: Summary = {
        "name": material.name,
        "source": material.source,
        "range_ev": list(material.range_ev) if math.isfinite(material.range_ev[1]) else None,
        "poles": np.asarray(particle._pole_material.poles).tolist(),
        "fit": None,
    }
    if fit is not None:
        described["fit"] = {
            "range_ev": list(fit.material.range_ev),
            "error": fit.error,
            "sphere_shift_mev": fit.sphere_shift_mev,
            "rod_shift_mev": fit.rod_shift_mev,
            "rwa_error": None if math.isnan(fit.rwa_error) else fit.rwa_error,
            "spectrum_error": system._fit_cost(spectrum),
        }
    return described


def _main_coupling(
    system: CoupledSystem, spectrum: Spectrum, modes: list[Summary], couplings: list[Summary]
) -> Summary | None:
    """Between the first bright state and the brightest quantum inside the spectrum.

    Degenerate modes act as one, whose g² is the sum of theirs: the mesh mixes them at random.
    """
    low, high = spectrum.energies_ev.min(), spectrum.energies_ev.max()
    inside = [row for row in modes if low <= row["energy_ev"] <= high]
    if system.states is None or not inside or (state := system.states._first_bright()) is None:
        return None
    brightest = max(inside, key=_brightness)
    group = (system._base.level_of(brightest["mode"] - 1) + 1).tolist()
    own = [row for row in couplings if row["state"] == state + 1 and row["mode"] in group]
    g = math.hypot(*(row["coupling_mev"] for row in own if row["quantum"] == brightest["quantum"]))
    return {
        "state": state + 1,
        "modes": group,
        "plasmon_ev": brightest["energy_ev"],
        "coupling_mev": g,
    }


def _brightness(quantum: Summary) -> float:
    """The height of its peak, up to a factor."""
    return float(quantum["dipole_au"] ** 2 / max(quantum["width_mev"], 1e-3))


def peak_text(peak_ev: float | None) -> str:
    return "no peak in this range" if peak_ev is None else f"peak at {peak_ev:.3f} eV"


def summary_text(summary: Summary) -> str:
    particle, material, molecule, job = (
        summary[k] for k in ("particle", "material", "molecule", "job")
    )
    low, high = job["spectrum"]["start_ev"], job["spectrum"]["stop_ev"]
    size = " x ".join(f"{length:.3g}" for length in particle["size_nm"])
    lines = [
        f"Particle   {size} nm, {particle['tesserae']} {particle['surface']} tesserae, "
        + peak_text(particle["peak_ev"])
        + "".join(f"; {note}" for note in particle["notes"]),
        f"Material   {material['name']}: {material['source']}",
    ]
    if fit := material["fit"]:
        rates = fit.get("rwa_error")  # not in results stored before it was reported
        lines.append(
            f"Fit        {len(material['poles'])} poles, {fit['error']:.2%} rms in f"
            + ("" if rates is None else f", RWA's decay rates within {rates:.1%}")
            + f"; it moves the spectrum by up to {fit['spectrum_error']:.2%} of its peak"
            + (" (used for the tables only)" if job["model"]["coupling"] == "full" else "")
        )
    lines.append(
        f"Model      modes = {job['model']['modes']} ({particle['modes_used']} used), "
        f"coupling = {job['model']['coupling']}, "
        f"medium_epsilon = {job['particle']['medium_epsilon']:g}"
    )
    if molecule["energies_ev"]:
        lines += _molecule_lines(summary)
    in_range = [row for row in summary["modes"] if low <= row["energy_ev"] <= high]
    bright = sorted(in_range, key=_brightness, reverse=True)[:4]
    bright = [row for row in bright if _brightness(row) > 0.01 * _brightness(bright[0])]
    lines += _section(
        "Brightest plasmons",
        bright,
        ["mode", "quantum", "ell", "energy_ev", "width_mev", "dipole_au"],
    )
    if molecule["energies_ev"]:
        lines += _state_section(summary)
        mixed = [
            r
            for r in summary["plexcitons"]
            if low <= r["energy_ev"] <= high and r["molecular_weight"] > 0.05
        ]
        lines += _section(
            "Plexcitons with molecular weight (RWA)",
            mixed,
            ["energy_ev", "width_mev", "molecular_weight", "state", "dipole_au"],
        )
    return "\n".join(lines)


def _molecule_lines(summary: Summary) -> list[str]:
    molecule = summary["molecule"]
    spin = f", <S^2> = {molecule['spin_square']:.4f}" if molecule["spin_square"] else ""
    lines = [f"Molecule   {molecule['level']}{spin}, {molecule['gap_nm']:.3g} nm from the metal"]
    if main := summary["main_coupling"]:
        lines.append(
            f"Coupling   {main['coupling_mev']:.1f} meV between state {main['state']} and the "
            f"brightest plasmon, at {main['plasmon_ev']:.3f} eV"
            + f" ({len(main['modes'])} degenerate modes together)"
            * (len(main["modes"]) > 1)
        )
    if summary["rwa_error"] is not None:
        lines.append(
            f"RWA        differs from the full response by up to {summary['rwa_error']:.0%} of "
            "the molecule's signal"
        )
    return lines


def _state_section(summary: Summary) -> list[str]:
    """States with nothing to show are folded into a line for each reason."""
    rows = _state_rows(summary)
    outside = [row for row in rows if row["shift_mev"] is None]
    idle = [
        row
        for row in rows
        if row not in outside
        and row["strength"] < 5e-5
        and all(abs(x or 0) < 0.005 for name, x in row.items() if name.endswith("_mev"))
    ]
    shown = [row for row in rows if row not in outside + idle]
    lines = _section("Molecular states", shown) or ["", "Molecular states"]
    reasons = (f"outside the range of {summary['material']['name']}", "dark and uncoupled")
    for folded, reason in zip((outside, idle), reasons, strict=True):
        if folded:
            low, high = (f"{pick(row['energy_ev'] for row in folded):.2f}" for pick in (min, max))
            count = f"{len(folded)} {'more ' * bool(shown)}state{'s' * (len(folded) > 1)}"
            lines.append(f"{count}, at {low}{f' to {high}' * (high != low)} eV: {reason}")
    return lines


def _state_rows(summary: Summary) -> list[Summary]:
    rows = []
    for row, strength in zip(
        summary["shifts"], summary["molecule"]["oscillator_strengths"], strict=True
    ):
        own = [r for r in summary["shifts_by_mode"] if r["state"] == row["state"]]
        main = max(own, key=lambda r: r["decay_mev"], default={"mode": "-"})["mode"]
        first = {"state": row["state"], "energy_ev": row["energy_ev"], "strength": strength}
        rows.append(first | row | {"decays_into": main or "higher"})
    return rows


def _section(title: str, rows: list[Summary], names: list[str] | None = None) -> list[str]:
    return ["", title, str(from_rows(rows, names or ()))] if rows else []
