"""The name under which a job's result is kept, so that a study can go on where it stopped."""

import json

from qpcm_chem.base.archive import digest
from qpcm_chem.base.files import checksum
from qpcm_chem.base.version import __version__
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.job_files import named_files


def fingerprint(job: Job) -> str:
    """Return a digest of the keys, the content of the files they name, and this package."""
    keys = job.written()
    contents = [checksum(path) for x in named_files(keys, job.folder) for path in x.paths]
    return digest(json.dumps([keys, contents, __version__], sort_keys=True), {})[:24]
