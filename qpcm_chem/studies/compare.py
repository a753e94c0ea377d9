"""A job with its own material and with a Drude-Lorentz metal, side by side."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.material import Material
from qpcm_chem.api.result import Result
from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.observables.observable import Observable
from qpcm_chem.observables.registry import OBSERVABLES, printed_lines
from qpcm_chem.observables.spectrum.columns import signals
from qpcm_chem.report.photon_text import is_in_nm, peak_text, span_text, with_wavelengths
from qpcm_chem.results.columns import as_text, from_rows
from qpcm_chem.results.dataset import Dataset
from qpcm_chem.results.record import dataset_of
from qpcm_chem.studies.cluster import runner_at
from qpcm_chem.studies.compute import compute
from qpcm_chem.studies.folder import (
    results_folder,
    write_figures,
    write_geometry,
    write_json,
    write_result,
)
from qpcm_chem.studies.job_copy import JobCopy
from qpcm_chem.studies.publishing import publish, warnings_of
from qpcm_chem.studies.run import checked_inputs, folder_of, molecular_states, preload_plotting
from qpcm_chem.studies.steps import Run
from qpcm_chem.studies.tuning import tune
from qpcm_chem.workflow.inputs import CheckedJob, read_inputs
from qpcm_chem.workflow.job import JobSource, validated
from qpcm_chem.workflow.structure_keys import DrudeLorentzKeys, MaterialKeys
from qpcm_chem.workflow.structures import JobMaterial

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure

_PARTING = 0.05  # of the main peak's height


def compare_job(
    job: JobSource,
    *,
    output: files.PathLike | None = None,
    cache: bool = True,
    scheduler: str | None = None,
) -> tuple[Result, Result]:
    """Run a job as `qpcm compare` does, and return the generic and the Drude-Lorentz result.

    `job`, `output`, `cache` and `scheduler` are as in `run_job`. With no [compare] table,
    Drude-Lorentz is tuned to the main peak of the bare particle.
    """
    run = Run()
    as_given, inputs = checked_inputs(job, output, run, cache=cache)
    copy = None if output is None else JobCopy(as_given, "compare")
    main = _main_metal(inputs).material
    given = inputs.job.keys.compare.drude_lorentz if inputs.job.keys.compare else None
    with collect_warnings():  # which the first reading has raised
        other = None if given is None else _with_drude_lorentz(inputs, given)
    with runner_at(scheduler) as runner:
        with inputs.fitting_ahead():
            states = molecular_states(inputs, run, runner)
            if output is not None:
                preload_plotting()
            second = run.branch()
            system, generic = compute(inputs, states, run, runner, folder_of(output))
        if other is None:
            with second.step("tuning"), blaming(inputs.job.name):
                tuned = DrudeLorentzKeys(
                    **tune(
                        system, unwrap(main), inputs.simulation.optics.light, *inputs.fits.window_ev
                    )
                )
                other = _with_drude_lorentz(inputs, tuned)
        _, simple = compute(other, states, second, runner, folder_of(output))
    if output is not None and copy is not None:
        with results_folder(output) as folder:
            write_result(generic, folder / "generic")
            write_result(simple, folder / "drude_lorentz")
            write_json(comparison(generic, simple), folder / "comparison.json")
            write_figures(comparison_figures(generic, simple), folder)
            write_geometry(system.structure.scene, system.ensemble.molecules, folder)
            doubts = warnings_of(generic)
            doubts += [f"With Drude-Lorentz: {x}" for x in warnings_of(simple) if x not in doubts]
            of_study = (
                "The calculation was repeated with a Drude-Lorentz metal of "
                f"{_parameters(generic, simple)}."
            )
            publish(
                copy,
                folder,
                files.as_path(output),
                generic,
                comparison_lines(generic, simple),
                doubts,
                of_study,
            )
    return generic, simple


def comparison_figures(generic: Result, simple: Result) -> dict[str, Figure]:
    from qpcm_chem.observables.spectrum.figures import comparison_figure

    kept, given = (
        [x["name"] for x in run.summary.get("materials", [run.summary["material"]])]
        for run in (simple, generic)
    )
    name = next((x for x in given if x not in kept), given[0])
    figures = {"comparison": comparison_figure(generic.spectrum, simple.spectrum, name)}
    for kind in OBSERVABLES:
        if by_metal := _by_metal(kind, generic, simple):
            named = dict(
                zip((f"generic ({name})", "Drude-Lorentz"), by_metal.values(), strict=True)
            )
            figures |= kind.comparison_figures(named, generic.spectrum)
    return figures


def comparison(generic: Result, simple: Result) -> dict[str, Any]:
    energies = generic.spectrum.energies_ev
    real, model = (signals(result.spectrum)[1] for result in (generic, simple))
    apart = np.abs(real - model) > _PARTING * real.max()
    starts, stops = np.flatnonzero(np.diff(apart, prepend=False, append=False)).reshape(-1, 2).T
    states = [
        {key: a[key] for key in ("molecule", "state", "energy_ev") if key in a}
        | {
            f"{name}_{key}": row[key]
            for key in ("shift_mev", "decay_mev")
            for name, row in (("generic", a), ("dl", b))
        }
        for a, b in zip(generic.summary["shifts"], simple.summary["shifts"], strict=True)
        if energies[0] <= a["energy_ev"] <= energies[-1]
    ]
    job = simple.summary["job"]
    return {
        "format_version": 1,
        "drude_lorentz": _drude_lorentz(generic, simple),
        "tuned": "drude_lorentz" not in job.get("compare", {}),
        "generic_peak_ev": generic.summary["particle"]["peak_ev"],
        "drude_lorentz_peak_ev": simple.summary["particle"]["peak_ev"],
        "parted_ev": np.column_stack([energies[starts], energies[stops - 1]]).tolist(),
        "states": states,
    } | {
        name: value
        for kind in OBSERVABLES
        for name, value in kind.comparison(_by_metal(kind, generic, simple)).items()
    }


def _by_metal(kind: type[Observable], generic: Result, simple: Result) -> dict[str, Dataset] | None:
    first, second = (dataset_of(x, kind.name) for x in (generic, simple))
    return {"generic": first, "drude_lorentz": second} if first and second else None


def _parameters(generic: Result, simple: Result) -> str:
    return ", ".join(f"{key} = {x:.4g}" for key, x in _drude_lorentz(generic, simple).items())


def comparison_lines(generic: Result, simple: Result) -> list[str]:
    compared, parameters = comparison(generic, simple), _parameters(generic, simple)
    in_nm = is_in_nm(generic.summary)
    parted = ", ".join(
        span_text(low, high, in_nm) if in_nm else f"{low:.2f} to {high:.2f} eV"
        for low, high in compared["parted_ev"]
    )
    lines = [
        *printed_lines(generic),
        "",
        f"Compared with {'the tuned' if compared['tuned'] else 'the'} metal {parameters}",
        f"Drude-Lorentz: {peak_text(compared['drude_lorentz_peak_ev'], in_nm)}; "
        f"generic: {peak_text(compared['generic_peak_ev'], in_nm)}.",
        f"The bare spectra part by over {_PARTING:.0%} of the peak: {parted or 'nowhere'}.",
    ]
    states = with_wavelengths(compared["states"]) if in_nm else compared["states"]
    lines += [as_text(from_rows(states))] if states else []
    for kind in OBSERVABLES:
        if by_metal := _by_metal(kind, generic, simple):
            lines += kind.comparison_text(by_metal)
    return lines


def _main_metal(inputs: CheckedJob) -> JobMaterial:
    """Return the job's own material, unless that is a dielectric beside a metal."""
    metals = [x for x in inputs.fits.materials if unwrap(x.material).is_metal]
    if not metals and not inputs.simulation.plan.draft_structure.is_one_metal:
        raise InputError(f"{inputs.job.name}: there is no metal to compare with Drude-Lorentz.")
    return (metals or inputs.fits.materials)[0]


def _with_drude_lorentz(inputs: CheckedJob, keys: DrudeLorentzKeys) -> CheckedJob:
    """Return the job with this metal in the place of the main one, wherever that is used."""
    with blaming(f"{inputs.job.name}: [compare]"):
        Material.drude_lorentz(**keys.model_dump())
    main, job = unwrap(_main_metal(inputs).material), inputs.job
    tables = [x.keys for x in inputs.fits.materials if unwrap(x.material).equals(main)]
    changed = job.keys.with_material(tables, MaterialKeys(drude_lorentz=keys))
    others = (unwrap(x.material) for x in inputs.fits.materials if x.keys not in tables)
    has_surface = changed.model.hydrodynamic or changed.model.surface_damping
    if has_surface and not any(x.free_electrons for x in others):  # Drude-Lorentz is local
        local = {"hydrodynamic": False, "surface_damping": 0.0, "coupling": "full"}
        changed = changed.model_copy(update={"model": changed.model.model_copy(update=local)})
    return read_inputs(replace(job, keys=changed), inputs.shared)


def _drude_lorentz(generic: Result, simple: Result) -> dict[str, float]:
    before, after = (validated(x.summary["job"]).material_tables() for x in (generic, simple))
    pairs = [
        (new != old, new.drude_lorentz) for (_, old), (_, new) in zip(before, after, strict=True)
    ]
    metal = max(((changed, x) for changed, x in pairs if x), key=lambda pair: pair[0])[1]
    return metal.model_dump(exclude={"epsilon_inf"} if metal.epsilon_inf == 1 else None)
