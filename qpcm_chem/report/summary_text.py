"""The text that is printed from a summary."""

import math
from collections.abc import Sequence

from qpcm_chem.base.units import DEBYE, vector_text
from qpcm_chem.report.bands import band_lines
from qpcm_chem.report.photon_text import is_in_nm, peak_text, photon_text, with_wavelengths
from qpcm_chem.report.regions import described
from qpcm_chem.report.sample_text import measurement_text, sizes_text
from qpcm_chem.report.splitting_text import coat_text, shell_text
from qpcm_chem.results.columns import as_text, from_rows
from qpcm_chem.results.summary import (
    FitSummary,
    MainCoupling,
    MoleculeSummary,
    Row,
    Summary,
)


def summary_lines(summary: Summary, observables: Sequence[str]) -> list[str]:
    """Return the text, with the lines of the `observables` before any measurement's."""
    particle, molecule, job = summary["particle"], summary["molecule"], summary["job"]
    low, high = job["spectrum"]["start_ev"], job["spectrum"]["stop_ev"]
    size = " x ".join(f"{length:.3g}" for length in particle["size_nm"])
    materials = summary.get("materials", [summary["material"]])  # older results have one
    lines = (
        [
            f"Particle   {size} nm, {particle['tesserae']} {particle['surface']} tesserae, "
            + peak_text(particle["peak_ev"], is_in_nm(summary))
            + "".join(f"; {note}" for note in particle["notes"])
        ]
        if particle["tesserae"]
        else []
    )
    if sizes := summary.get("distribution"):
        lines += labelled("Sizes", sizes_text(sizes))
    if not _is_plain(summary):
        lines += labelled("Regions", described(particle["regions"], summary["substrate"]))
    if not is_alone(summary):
        lines += labelled("Material", [f"{x['name']}: {x['source']}" for x in materials])
    fitted = [
        (f"{x['name']}: " if len(materials) > 1 else "") + _fit_text(len(x["poles"]), x["fit"])
        for x in materials
        if x["fit"]
    ]
    if fitted:
        moved = next(x["fit"]["spectrum_error"] for x in materials if x["fit"])
        fitted[-1] += (
            f"; {'they move' if fitted[1:] else 'it moves'} the spectrum by up to "
            f"{moved:.2%} of its peak"
            + (" (used for the tables only)" if job["model"]["coupling"] == "full" else "")
        )
    lines += labelled("Fit", fitted)
    lines += settings_lines(job, f" ({particle['modes_used']} used)", alone=is_alone(summary))
    retarded = job["model"].get("retardation", False)  # older results lack both
    if (error := summary.get("retardation_error")) is not None and particle["tesserae"]:
        what = "what the model still leaves out" if retarded else "retardation, which is left out,"
        share = f"about {error:.1%}" if error >= 5e-4 else "under 0.1%"
        lines.append(f"Size       {what} changes the extinction by {share} of its peak")
    if shell := summary.get("polaritons"):
        lines += labelled("Splitting", shell_text(shell, is_in_nm(summary)))
    widths = ["energy_ev", "width_mev"] + (["radiative_width_mev"] if retarded else [])
    if molecule["energies_ev"]:
        lines += _molecule_lines(summary)
    in_range = [row for row in summary["modes"] if low <= row["energy_ev"] <= high]
    bright = sorted(in_range, key=_height, reverse=True)[:4]
    bright = [row for row in bright if _height(row) > 0.01 * _height(bright[0])]
    lines += _section(
        summary,
        "Brightest plasmons",
        bright,
        ["mode", "quantum", "ell", *widths, "dipole_au"],
    ) or (["", "No plasmon is listed inside the spectrum."] if particle["tesserae"] else [])
    if ensemble := summary.get("ensemble"):
        lines += _ensemble_sections(summary, ensemble["pairs"], widths)
    elif molecule["energies_ev"]:
        lines += _free_states(summary) if is_alone(summary) else _state_section(summary)
        mixed = [
            r
            for r in summary["plexcitons"]
            if low <= r["energy_ev"] <= high and r["molecular_weight"] > 0.05
        ] * (not is_alone(summary))
        lines += _section(
            summary,
            "Plexcitons with molecular weight" + (" (RWA)" if _has_quanta(summary) else ""),
            mixed,
            [*widths, "molecular_weight", "state", "dipole_au"],
        )
    lines += observables
    if measured := summary.get("measurement"):
        lines += ["", *labelled("Measured", measurement_text(measured))]
    return lines


def _height(quantum: Row) -> float:
    """Return the height of a quantum's peak, up to a factor."""
    return float(quantum["dipole_au"] ** 2 / max(quantum["width_mev"], 1e-3))


def is_alone(summary: Summary) -> bool:
    """Tell whether the run had no particle and no substrate."""
    return not summary["particle"]["tesserae"] and not summary.get("substrate")


def _free_states(summary: Summary) -> list[str]:
    molecule = summary["molecule"]
    each = zip(
        molecule["energies_ev"],
        molecule["dipoles_au"],
        molecule["oscillator_strengths"],
        strict=True,
    )
    rows = [
        {"state": n, "energy_ev": energy, "dipole_au": math.hypot(*dipole), "strength": strength}
        for n, (energy, dipole, strength) in enumerate(each, 1)
    ]
    return _section(summary, "Molecular states", rows)


def _has_quanta(summary: Summary) -> bool:
    """Tell whether the run's response had quanta, which give it the RWA's shifts."""
    known = [row for row in summary["shifts"] if row["shift_mev"] is not None]
    if known:
        return any(row["rwa_shift_mev"] is not None for row in known)
    return not summary["job"]["model"].get("retardation")


def labelled(label: str, lines: list[str]) -> list[str]:
    return [f"{'' if index else label:10} {line}" for index, line in enumerate(lines)]


def _is_plain(summary: Summary) -> bool:
    parts = summary["particle"].get("regions", [])
    alike = len(summary.get("materials", ())) < 2 and not any(x["within"] for x in parts)
    return alike and not summary.get("substrate")


def _fit_text(count: int, fit: FitSummary) -> str:
    rates = fit.get("rwa_error")  # not in results stored before it was reported
    return f"{f'{count} poles' if count else 'a constant'}, {fit['error']:.2%} rms in f" + (
        "" if rates is None else f", RWA's decay rates within {rates:.1%} of the fit's"
    )


def settings_lines(job: Row, modes_used: str = "", *, alone: bool = False) -> list[str]:
    model = job["model"]
    plasmons = f"modes = {model['modes']}{modes_used}, coupling = {model['coupling']}"
    lines = [
        f"Model      {'no particle' if alone else plasmons}, "
        + ("retardation = true, " if model.get("retardation", False) else "")
        + ("hydrodynamic = true, " if model.get("hydrodynamic", False) else "")
        + (f"surface_damping = {x:g}, " if (x := model.get("surface_damping")) else "")
        + f"medium_epsilon = {job['particle']['medium_epsilon']:g}"
    ]
    if (light := job.get("light")) is not None:
        downward = [0 - x for x in job.get("substrate", {"normal": [0, 0, 1]})["normal"]]
        direction, field = (
            vector_text(light.get(key, downward), "g") for key in ("direction", "polarization")
        )
        polarised = f"with its field along {field}" if "polarization" in light else "unpolarised"
        lines.append(f"Light      along {direction}, {polarised}")
        if sum(a * b for a, b in zip(light.get("direction", downward), downward, strict=True)) < 0:
            lines[-1] += ", from inside the substrate" if "substrate" in job else ""
    if (lens := job.get("collection")) is not None:
        lines.append(f"Objective  {lens['side']}, of aperture {lens['numerical_aperture']:g}")
    return lines


def origin_lines(molecule: MoleculeSummary) -> list[str]:
    """Say what was done to the states, and what to compare with the program they are from."""
    lines = []
    if shift := molecule.get("shift_ev"):  # older results have neither
        state = molecule["bright_state"]
        lines.append(
            f"all states moved by {shift:+.3f} eV"
            + (
                f", to put state {state} at {molecule['energies_ev'][state - 1]:.4g} eV"
                if state
                else ""
            )
        )
    if (removed := molecule.get("removed_charges")) is not None:
        for index, charge in enumerate(removed):
            dipole = math.hypot(*molecule["dipoles_au"][index])
            lines.append(
                f"state {index + 1}: dipole {dipole:.4g} a.u. ({dipole / DEBYE:.4g} D), "
                f"net charge of {charge:z.1e} removed"
            )
        lines.append("compare with your program's dipoles; scale corrects a factor of 1.414 or 2")
    band = molecule.get("band")
    return [" " * 11 + line for line in lines] + labelled("Band", band_lines(band) if band else [])


def _molecule_lines(summary: Summary) -> list[str]:
    molecule = summary["molecule"]
    spin = f", <S^2> = {molecule['spin_square']:.4f}" if molecule["spin_square"] else ""
    nearest = "metal" if _is_plain(summary) else "nearest surface"
    many = summary.get("ensemble")  # which older results lack
    label = f"Molecules  {many['count']} of " if many else "Molecule   "
    lines = [
        f"{label}{molecule['level']}{spin}"
        + (f", {gap:.3g} nm from the {nearest}" if (gap := molecule["gap_nm"]) else "")
        + (f", inside {host}" if (host := molecule.get("host")) else ""),
        *origin_lines(molecule),
    ]
    if many and (kinds := summary.get("molecules")):
        lines = [f"Molecules  {many['count']}, of {len(kinds)} kinds"]
        lines[0] += f", from {gap:.3g} nm from the {nearest}" if gap else ""
        for number, kind in enumerate(kinds, 1):
            inside = f", inside {kind['host']}" if kind["host"] else ""
            lines += [*labelled(f"Kind {number}", [kind["level"] + inside]), *origin_lines(kind)]
    if main := summary["main_coupling"]:
        lines.append(
            f"Coupling   {main['coupling_mev']:.1f} meV between state {main['state']}"
            f"{' of them all' * bool(many)} and the "
            f"brightest plasmon{' inside the spectrum' * _has_brighter(summary, main)}, at "
            f"{photon_text(main['plasmon_ev'], is_in_nm(summary))}"
            + (
                f" ({len(main['modes'])} degenerate modes{'' if many else ' together'})"
                if len(main["modes"]) > 1
                else ""
            )
        )
    if many and main:
        detuning = molecule["energies_ev"][main["state"] - 1] - main["plasmon_ev"]
        lines += labelled("Splitting", coat_text(many, 1e3 * detuning, is_in_nm(summary)))
    if (summary.get("band_error") or 0) >= 5e-3:
        lines.append(
            f"Bands      enter in an approximate form, which may be off by about "
            f"{summary['band_error']:.0%} of the molecule's signal"
        )
    if summary["rwa_error"] is not None and not is_alone(summary):
        lines.append(
            f"RWA        differs from the full response by up to {summary['rwa_error']:.0%} of "
            "the molecule's signal"
        )
    return lines


def _ensemble_sections(summary: Summary, pairs: list[Row], widths: list[str]) -> list[str]:
    pairs = sorted(pairs, key=lambda row: -abs(row["free_coupling_mev"]))
    bright = [row for row in summary["plexcitons"] if row["bright"]]
    rates = ["coupling_mev", "free_coupling_mev", "rate_per_ps", "free_rate_per_ps", "coherent"]
    return [
        *_section(
            summary,
            "Bright plexcitons",
            bright,
            [*widths, "molecular_weight", "molecules", "dipole_au", "resolved"],
        ),
        *_section(
            summary,
            "Each molecule, as if alone",
            summary["shifts"],
            ["molecule", "state", "energy_ev", "shift_mev", "decay_mev"],
        ),
        *_section(
            summary,
            "Pairs" + (", the ten strongest" if len(pairs) > 10 else ""),
            pairs[:10],
            ["donor", "acceptor", "distance_nm", *rates],
        ),
    ]


def _has_brighter(summary: Summary, main: MainCoupling) -> bool:
    """Tell whether a far brighter mode than that of the main coupling lies outside the spectrum."""
    dipoles = [(x["dipole_au"] or 0, x["mode"] in main["modes"]) for x in summary["modes"]]
    return max(x for x, _ in dipoles) > 3 * max(x for x, is_main in dipoles if is_main)


def _state_section(summary: Summary) -> list[str]:
    """Return the table of states, with those that show nothing folded into a line per reason."""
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
    title = "Molecular states" + (
        ", at their vertical energies" if summary["molecule"].get("band") else ""
    )
    lines = _section(summary, title, shown) or ["", title]
    names = " and ".join(x["name"] for x in summary.get("materials", [summary["material"]]))
    reasons = (f"outside the range of {names}", "dark and uncoupled")
    for folded, reason in zip((outside, idle), reasons, strict=True):
        if folded:
            low, high = (f"{pick(row['energy_ev'] for row in folded):.2f}" for pick in (min, max))
            count = f"{len(folded)} {'more ' * bool(shown)}state{'s' * (len(folded) > 1)}"
            lines.append(f"{count}, at {low}{f' to {high}' * (high != low)} eV: {reason}")
    return lines


def _state_rows(summary: Summary) -> list[Row]:
    rows = []
    for row, strength in zip(
        summary["shifts"], summary["molecule"]["oscillator_strengths"], strict=True
    ):
        by_mode = [r for r in summary["shifts_by_mode"] if r["state"] == row["state"]]
        main = max(by_mode, key=lambda r: r["decay_mev"], default={"mode": "-"})["mode"]
        first = {"state": row["state"], "energy_ev": row["energy_ev"], "strength": strength}
        if not _has_quanta(summary):
            row = {name: x for name, x in row.items() if not name.startswith("rwa_")}
        rows.append(first | row | {"decays_into": main or "higher"})
    return rows


def _section(
    summary: Summary, title: str, rows: list[Row], names: list[str] | None = None
) -> list[str]:
    rows = [{name: row[name] for name in names or row} for row in rows]
    shown = with_wavelengths(rows) if is_in_nm(summary) else rows
    return ["", title, as_text(from_rows(shown))] if rows else []
