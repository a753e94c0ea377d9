"""What makes a folder of results complete: its job, its inputs and its report."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from qpcm_chem.base.notices import notices_in
from qpcm_chem.observables.registry import OBSERVABLES, datasets_in
from qpcm_chem.report.methods import References, methods_sentences
from qpcm_chem.report.page import Page, Picture
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.studies.job_copy import JobCopy

REPORT = "report.html"

# In the order of the report, where the observables' figures follow the first five.
_CAPTIONS = {
    "geometry": "The structure as it was meshed, with any molecules in place.",
    "comparison": "The spectra with the generic metal and with Drude-Lorentz.",
    "fitted": "The measurement with the best job's curve, and what is left of it.",
    "optimum": "The best that each value of a key allows, as the other keys vary. It is "
    "interpolated between the solves, and rough far from the shaded interval.",
    "measurement": "The computed spectrum over the measured one.",
    **{name: text for kind in OBSERVABLES for name, text in kind.captions.items()},
    "spectrum": "The spectrum. Any panels with Δ show the coupled system less the bare structure.",
    "scan": "The spectrum at each point. A panel with Δ has it less the bare structure's.",
    "anticrossing": "The two polariton branches against the detuning. Shades are their widths.",
    "curves": "Potential energy curves, over the lowest ground state of the scan.",
    "peaks": "The highest peak of the coupled spectrum, and its width.",
    "modes": "The surface charges of the modes that are driven most.",
}


def warnings_of(result: ResultRecord) -> list[str]:
    return [x.with_code for x in notices_in(result.summary)]


def publish(
    copy: JobCopy,
    scratch: Path,
    folder: Path,
    result: ResultRecord,
    lines: Sequence[str],
    warnings: Iterable[str],
    of_study: str = "",
) -> None:
    """Write the job and the report, with every picture that `scratch` has.

    `result` is the run, or a typical one. `of_study` ends its paragraph of methods.
    """
    job, summary, cite = copy.write(scratch, folder), result.summary, References()
    sentences = list(methods_sentences(summary, cite))
    sentences += [kind.methods(data, summary, cite) for kind, data in datasets_in(result).items()]
    order = {name: place for place, name in enumerate(_CAPTIONS)}
    # A comparison's own figure has both its spectra.
    paths = [*scratch.glob("*.png"), *(x for x in scratch.glob("*/*.png") if x.stem != "spectrum")]
    pictures = [
        Picture(x.relative_to(scratch).as_posix(), _CAPTIONS.get(x.stem, ""), x.read_bytes())
        for x in sorted(paths, key=lambda x: (len(x.parts), order.get(x.stem, 5), x))
    ]
    Page(
        title=f"Results of {Path(copy.job.name).name if copy.job.text else 'a job'}",
        warnings=list(dict.fromkeys(warnings)),
        pictures=pictures,
        lines=lines,
        methods=" ".join(filter(None, [*sentences, of_study])),
        references=cite.listed,
        command=f"qpcm {copy.command} {job.name}",
        job=job.read_text(encoding="utf-8"),
        versions=summary["versions"],
    ).write(scratch / REPORT)
