"""The name under which a job's result is kept, so that a study can go on where it stopped."""

import json

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.archive import digest
from qpcm_chem.base.arrays import Column
from qpcm_chem.base.errors import blaming
from qpcm_chem.base.version import __version__
from qpcm_chem.surface.scripts import files_read
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.molecules import molecule_files
from qpcm_chem.workflow.sample import sample_files


def fingerprint(job: Job) -> str:
    """Return a digest of the keys, the content of the files they name, and this package."""
    keys = job.keys
    contents: dict[str, Column] = {}
    named = [("meshes", solid.mesh) for solid in (keys.particle, *(keys.body or ()))]
    named += [("", x.file) for _, x in keys.material_tables()]
    for bundled, name in named:
        if name:
            path = files.locate(name, bundled or None, job.folder)
            with blaming(path):
                paths = files_read(path) if bundled == "meshes" else [path]
                data = b"".join(files.read_bytes(x, checks.MAX_MESH_BYTES) for x in paths)
            contents[bundled] = np.append(
                contents.get(bundled, np.empty(0, np.uint8)), np.frombuffer(data, np.uint8)
            )
    for index, path in enumerate(molecule_files(job) + sample_files(job)):
        with blaming(path):
            data = files.read_bytes(path, checks.MAX_MESH_BYTES)
        contents[f"molecule {index}"] = np.frombuffer(data, np.uint8)
    return digest(json.dumps([job.written(), __version__], sort_keys=True), contents)[:24]
