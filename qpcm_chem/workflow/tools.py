"""The work behind `qpcm fit` and `qpcm mesh`."""

import os
from pathlib import Path
from typing import Any

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.material import Material
from qpcm_chem.api.surface import Surface
from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.surface.formats import writable_suffix
from qpcm_chem.workflow.check import arrangement, pending_tilt
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.job import Job, load_job, validated
from qpcm_chem.workflow.shared import SharedParts
from qpcm_chem.workflow.structures import read_surface

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".inp", ".yml", ".yaml")


def fit_source(
    source: str, columns: list[str] | None, output: Path, options: dict[str, Any]
) -> str:
    """Fit a table or a named metal. The text that is returned is valid in a job file."""
    from qpcm_chem.report.canvas import write_figure

    files.require_writable(output)
    is_file = os.path.isfile(source) or source.lower().endswith(_TABLE_ENDINGS) or columns
    material = Material.read(source, columns=columns) if is_file else Material.named(source)
    fit = material.fit(**options)
    comments = (" ".join(filter(str.isprintable, str(part).split())) for part in (material, fit))
    text = "".join(f"# {comment}\n" for comment in comments) + fit.to_toml()
    with files.staged_folder(output) as folder:
        (folder / "fit.toml").write_text(text, encoding="utf-8")
        write_figure(fit.plot(), folder / "fit.png")
    return text + "# Saved, with a plot, in " + ascii(str(output))


def save_mesh(source: str, keys: dict[str, Any], output: Path) -> str:
    """Write the mesh of a job, a file or a shape, which `keys` describe as in [particle]."""
    writable_suffix(output)
    files.require_writable(output.parent)
    if output.exists() and os.path.exists(source) and output.samefile(source):
        raise InputError(f"{output} is the source itself. Give another name.")
    if source.lower().endswith(".toml"):
        if keys:
            raise InputError("A job file has its own [particle] table. Remove the other options.")
        inputs = read_inputs(load_job(source))
        surface, note = Surface(arrangement(inputs).plan.scene.mesh), pending_tilt(inputs)
        if not surface.tesserae:
            raise InputError("This job has a bare substrate or a free molecule, and needs no mesh.")
        if not inputs.simulation.plan.draft.is_plain:
            note += "; materials and any substrate are not saved"
    else:
        particle = keys | {"mesh" if Path(source).suffix else "shape": source}
        job = Job(
            validated({"particle": particle, "material": {"name": "ag"}}), Path(), "qpcm mesh"
        )
        with blaming(f"{job.name}: [particle]"):
            surface, note = read_surface(job, job.keys.particle, SharedParts()), ""
    surface.write(output)
    return f"Wrote {output}: {surface}" + "".join(f"; {n}" for n in unwrap(surface).notes) + note
