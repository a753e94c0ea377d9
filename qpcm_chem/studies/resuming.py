"""The finished results of a study's jobs, from which it goes on after a stop."""

from contextlib import suppress
from pathlib import Path

from qpcm_chem.base.errors import InputError
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.results.storage import load_result, save_result
from qpcm_chem.workflow.fingerprint import fingerprint
from qpcm_chem.workflow.job import Job


class KeptResult:
    """The file of one job in a folder, or of none. The job's inputs count as they are now."""

    def __init__(self, job: Job, folder: Path | None) -> None:
        self.path = folder and folder / f"{fingerprint(job)}.h5"

    def load(self) -> ResultRecord | None:
        with suppress(InputError):  # a missing or damaged one is computed again
            return load_result(self.path) if self.path else None
        return None

    def save(self, result: ResultRecord) -> None:
        if self.path is not None:
            save_result(self.path, result)
