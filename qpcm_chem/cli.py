"""The `qpcm` command. Each command imports what it needs, so that help is instant."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.version import __version__
from qpcm_chem.console import printable, reporting

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_BUNDLED_JOBS = Path(__file__).parent / "workflow"

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="DIR", help="The folder for the results. Default: JOB-results."
    ),
]
NoCache = Annotated[
    bool, typer.Option("--no-cache", help="Neither read nor write cached states and fits.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"qpcm_chem {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Spectra of a molecule coupled to a metal nanoparticle. Start with `qpcm demo`."""


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ] = Path("demo"),
    no_cache: NoCache = False,
) -> None:
    """Run the paper's comparison: a quinolone by a silver ellipsoid."""
    compare(_BUNDLED_JOBS / "demo.toml", output, no_cache)


@app.command()
def init(job: JobFile = Path("job.toml")) -> None:
    """Write a commented job file to start from."""
    with reporting():
        if job.exists():
            raise InputError(f"{job} exists already. Give another name.")
        _copy_job("template.toml", job)
        _say(f"Wrote {job}. Edit it, then use `qpcm check` and `qpcm run` on it.")


@app.command()
def check(job: JobFile, output: Output = None) -> None:
    """Say how a job is understood, draw it, and estimate its cost."""
    with reporting():
        from qpcm_chem.workflow.check import check_job

        _say(check_job(job, _folder(job, output)))


@app.command()
def run(
    job: JobFile,
    output: Output = None,
    no_cache: NoCache = False,
    pictures: Annotated[
        bool, typer.Option("--pictures", help="Also write modes.png and surface.vtu.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Compute one coupled spectrum."""
    with reporting():
        with _unswept():
            from qpcm_chem.studies.folder import main_picture
            from qpcm_chem.studies.run import run_job

        folder = _folder(job, output)
        result = run_job(
            job, output=folder, cache=not no_cache, pictures=pictures, scheduler=scheduler
        )
        picture = folder / main_picture(result)
        _say(f"{result}\n\nSee {picture}, and report.html beside it.")


@app.command()
def compare(
    job: JobFile, output: Output = None, no_cache: NoCache = False, scheduler: Scheduler = None
) -> None:
    """Run a job with its own material and with Drude-Lorentz."""
    with reporting():
        with _unswept():
            from qpcm_chem.studies.compare import compare_job, comparison_lines

        folder = _folder(job, output)
        results = compare_job(job, output=folder, cache=not no_cache, scheduler=scheduler)
        text = "\n".join(comparison_lines(*results))
        _say(f"{text}\n\nSee {folder / 'comparison.png'}, and report.html beside it.")


@app.command()
def scan(
    job: JobFile,
    output: Output = None,
    no_cache: NoCache = False,
    scheduler: Scheduler = None,
) -> None:
    """Sweep the keys in a job's [scan] table, or resume doing so."""
    with reporting():
        from qpcm_chem.studies.scan import scan_job
        from qpcm_chem.studies.scan_files import findings_text

        folder = _folder(job, output)
        table = scan_job(job, output=folder, scheduler=scheduler, cache=not no_cache)
        count = f"{findings_text(folder)}{table['point'].max()} points"
        _say(f"{count}. See {folder / 'report.html'}, and the files beside it.")


@app.command()
def optimize(
    job: JobFile,
    output: Output = None,
    no_cache: NoCache = False,
    scheduler: Scheduler = None,
) -> None:
    """Vary the keys in [vary] to fit a measurement or to reach a [goal]."""
    with reporting():
        from qpcm_chem.studies.optimize import BEST, optimize_job

        folder = _folder(job, output)
        optimum = optimize_job(job, output=folder, scheduler=scheduler, cache=not no_cache)
        _say(f"{optimum}\n\nSee {folder / 'report.html'}. The best job is in {folder / BEST}.")


@app.command()
def plot(
    results: Annotated[Path, typer.Argument(help="A folder of results, or a result.h5.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Default: beside the results."),
    ] = None,
    ending: Annotated[str, typer.Option("--format", metavar="png|pdf|svg")] = "png",
    dpi: Annotated[int, typer.Option(help="Of a PNG file, and of the maps in the others.")] = 300,
) -> None:
    """Draw the figures of saved results again, with no computing."""
    with reporting():
        from qpcm_chem.studies.redrawing import redraw

        _say("\n".join(f"Wrote {path}" for path in redraw(results, output, ending, dpi)))


@app.command()
def fit(
    source: Annotated[
        str, typer.Argument(help='A table of optical constants, or a name such as "Au/Johnson".')
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="DIR", help="The folder for fit.toml and fit.png."),
    ] = Path("fit-results"),
    range_ev: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="Default: 1.2,5, as far as the data go.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Relative rms error in f. Default: 0.001.")
    ] = None,
    max_poles: Annotated[int, typer.Option(help="The most poles to use.")] = 12,
    columns: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Such as energy_ev,n,k.")
    ] = None,
    no_cache: NoCache = False,
) -> None:
    """Fit a metal with stable poles, and print them for a job file."""
    with reporting():
        from qpcm_chem.workflow.tools import fit_source

        options = {
            "range_ev": _numbers("--range-ev", range_ev),
            "tolerance": tolerance,
            "max_poles": max_poles,
            "cache": not no_cache,
        }
        _say(fit_source(source, None if columns is None else _words(columns), output, options))


@app.command()
def mesh(
    source: Annotated[
        str, typer.Argument(help="A shape's name, a .geo or CAD file, a mesh file or a job file.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The mesh to write, in nm.")
    ],
    size_nm: Annotated[
        str | None, typer.Option(metavar="X[,Y[,Z]]", help="Full lengths of a shape.")
    ] = None,
    rounding_nm: Annotated[float | None, typer.Option(help="Radius of a shape's edges.")] = None,
    dimer_gap_nm: Annotated[float | None, typer.Option(help="Make two, this far apart.")] = None,
    protrusion_nm: Annotated[float | None, typer.Option(help="Radius of a bump on it.")] = None,
    refinement: Annotated[float | None, typer.Option(help="Divides every edge length.")] = None,
    unit: Annotated[
        str | None, typer.Option(help="Of the source file: nm, angstrom, bohr, um or m.")
    ] = None,
    region: Annotated[
        list[str] | None, typer.Option(help="The tagged region to take. Repeat it for several.")
    ] = None,
) -> None:
    """Mesh a shape, or repair and convert a mesh, and save it."""
    with reporting():
        from qpcm_chem.workflow.tools import save_mesh

        keys: dict[str, Any] = {
            "size_nm": _numbers("--size-nm", size_nm),
            "rounding_nm": rounding_nm,
            "dimer_gap_nm": dimer_gap_nm,
            "protrusion_nm": protrusion_nm,
            "refinement": refinement,
            "unit": unit,
            "region": region or None,
        }
        _say(
            save_mesh(
                source, {key: value for key, value in keys.items() if value is not None}, output
            )
        )


@contextmanager
def _unswept() -> Iterator[None]:
    """Keep the garbage collector off what is imported here, which lasts as long as the run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _copy_job(name: str, path: Path) -> None:
    from qpcm_chem.base.files import staged_file

    with staged_file(path) as scratch:
        scratch.write_bytes((_BUNDLED_JOBS / name).read_bytes())


def _folder(job: Path, output: Path | None) -> Path:
    return job.parent / f"{job.stem}-results" if output is None else output


def _words(text: str) -> list[str]:
    return text.strip("[]").replace(",", " ").replace('"', " ").split()


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in _words(text)]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between them, not {text!r}.") from None


def _say(text: str) -> None:
    print(printable(text))


def main() -> None:
    # NumPy, SciPy and PySCF each have an OpenBLAS, whose idle threads would spin for 2²⁸ clock
    # cycles on the cores that the next step needs. It is read as they load.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    gc.set_threshold(50_000)  # the default spends a tenth of a short run on sweeping imports
    atexit.register(gc.freeze)  # and nothing is gained by a last sweep
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    app(prog_name="qpcm")
