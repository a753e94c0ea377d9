"""From a checked job and its states to its result."""

from functools import partial

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.lit_spectrum import lit_spectrum
from qpcm_chem.api.overlay import Overlay, overlaid
from qpcm_chem.api.result import Result
from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.api.system import CoupledSystem
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import blaming, log, quiet_progress
from qpcm_chem.base.notices import Notice, collect_warnings
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.base.units import EV, vector_text
from qpcm_chem.coupling.emission import Emission, emission
from qpcm_chem.coupling.fit_errors import check_tables
from qpcm_chem.coupling.raman.lines import raman_lines
from qpcm_chem.report.columns import from_rows
from qpcm_chem.report.raman import raman_summary
from qpcm_chem.report.spectrum import SpectrumRecord
from qpcm_chem.report.summary import Summary, peak_facts, summarise
from qpcm_chem.sample.mean_spectrum import mean_spectrum
from qpcm_chem.workflow.inputs import CheckedJob, read_inputs
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.sample import job_of_size
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.steps import Run


def compute(
    inputs: CheckedJob, states: ExcitedStates | None, run: Run, runner: Runner = in_turn
) -> tuple[CoupledSystem, Result]:
    """Return a job's system and its result, given any states that it computes.

    The system of a distribution is that of its typical particle, and `runner` solves the others.
    """
    system, spectrum, summary = (_shared_optical if inputs.raman else _optical)(inputs, states, run)
    summary = summary | {"raman": None, "distribution": None}
    if inputs.raman is not None:
        with run.step("raman"), blaming(f"{inputs.job.name}: [raman]"):
            lines = raman_lines(unwrap(system), inputs.raman, inputs.light)
            summary["raman"] = raman_summary(*lines)
    if inputs.distribution is not None:
        with run.step("distribution"):
            solve = partial(_other_sizes, inputs, states, runner, {x.kind for x in run.warnings})
            mean = mean_spectrum(inputs.distribution.sizes, spectrum, solve)
        assert isinstance(mean.spectrum, Spectrum)
        spectrum, found = mean.spectrum, {"solved": mean.solved, "error": mean.error}
        summary["distribution"] = inputs.distribution.facts | found
        summary["particle"] |= peak_facts(spectrum)
    overlay = _overlay(inputs, spectrum, summary, run)
    job = inputs.job.filled_in()
    if inputs.job.keys.is_plain and not inputs.job.keys.is_alone:
        job["model"]["surface"] = summary["particle"]["surface"]
    summary["measurement"] = None if overlay is None else overlay.summary
    summary |= {
        "warnings": list(map(str, run.warnings)),
        "notices": [x.record for x in run.warnings],
        "job": job,
        "timings_s": run.timings,
    }
    return system, Result(spectrum, summary, overlay)


def _shared_optical(
    inputs: CheckedJob, states: ExcitedStates | None, run: Run
) -> tuple[CoupledSystem, Spectrum, Summary]:
    """Return `_optical`, which the points of a scan share if they differ only in [raman]."""
    own = Run()
    keys = (
        inputs.job.folder,
        inputs.job.in_nm,
        inputs.job.keys.model_dump(exclude={"raman", "measurement"}),
    )
    with run.step("spectrum"):
        found = inputs.shared.get("system", keys, lambda: _optical(inputs, states, own))
    run.timings |= own.timings
    return found


def _optical(
    inputs: CheckedJob, states: ExcitedStates | None, run: Run
) -> tuple[CoupledSystem, Spectrum, Summary]:
    """Return the system, and all of one particle's result that needs no laser."""
    with run.step("placement"):
        placed, particle = inputs.arranged(inputs.finished(states))
    with run.step("coupling"):
        system = CoupledSystem(placed, particle, inputs.options, inputs.energies_ev * EV)
    with run.step("spectrum"):
        name = "no particle" if inputs.job.keys.is_alone else unwrap(particle).materials.name
        log.info("Spectrum with %s", name)
        emitted = None
        if inputs.emission is not None:
            with blaming(f"{inputs.job.name}: [emission]"):
                emitted = emission(unwrap(system), inputs.emission, inputs.light, None)
        spectrum = _spectrum(inputs, system, emitted)
        for own in inputs.materials:  # for its warnings, since a scan's points share their fits
            inputs.fit(own.material)
        summary = summarise(unwrap(system), spectrum, emitted)
        if not inputs.options.rwa:  # whose spectrum has said it already
            check_tables(unwrap(system), inputs.energies_ev * EV)
    return system, spectrum, summary


def _spectrum(inputs: CheckedJob, system: CoupledSystem, emitted: Emission | None) -> Spectrum:
    is_wanted = inputs.raman is None or bool(inputs.job.keys.spectrum.model_fields_set)
    optics = inputs.light, emitted, inputs.aperture
    return lit_spectrum(
        unwrap(system), inputs.energies_ev, *optics, in_nm=inputs.job.in_nm, is_wanted=is_wanted
    )


def _other_sizes(
    inputs: CheckedJob, states: ExcitedStates | None, runner: Runner, told: set[object], rows: Reals
) -> list[SpectrumRecord]:
    """Return the spectra of these sizes, and pass on each kind of warning that is not `told`."""
    tasks = {
        str(index): partial(_one_size, job_of_size(inputs.job, row), states, inputs.shared)
        for index, row in enumerate(rows)
    }
    found = {}
    for name, (spectrum, cautions) in runner(tasks):
        found[name], size = spectrum, vector_text(rows[int(name)], ".4g")
        log.info("The size %s nm is done", size)
        for message in cautions:
            if message.kind not in told:
                told.add(message.kind)
                message.about(f"At the size {size} nm").issue()
    return [found[name] for name in tasks]


def _one_size(
    job: Job, states: ExcitedStates | None, shared: SharedParts
) -> tuple[Spectrum, list[Notice]]:
    with collect_warnings() as raised, quiet_progress():
        inputs = read_inputs(job, shared)
        placed, particle = inputs.arranged(inputs.finished(states))
        system = CoupledSystem(placed, particle, inputs.options, inputs.energies_ev * EV)
        return _spectrum(inputs, system, None), raised


def _overlay(inputs: CheckedJob, spectrum: Spectrum, summary: Summary, run: Run) -> Overlay | None:
    if (measured := inputs.measurement) is None:
        return None
    ours = from_rows(summary["raman"]["lines"]) if measured.quantity == "raman" else spectrum
    with run.step("measurement"), blaming(f"{inputs.job.name}: [measurement]"):
        return overlaid(measured, ours)
