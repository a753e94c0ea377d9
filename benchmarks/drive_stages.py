"""The cost of a continuous laser, beside the same job without it."""

import resource
import tempfile
from pathlib import Path

from measure import peak_gb, qpcm, timed

MIRROR = (Path(__file__).parents[1] / "examples" / "particle_on_mirror.toml").read_text()
DRIVE = MIRROR + "\n[drive]\nenergy_ev = 1.86\nintensity_w_per_cm2 = 1e4\n"
SCAN = DRIVE + "\n[scan]\ndrive.energy_ev = { start = 1.7, stop = 2.1, points = 50 }\n"


def mirror() -> None:
    with tempfile.TemporaryDirectory() as name:

        def seconds(command: str, text: str, repeats: int) -> float:
            (job := Path(name) / "job.toml").write_text(text)
            return timed(lambda: qpcm(command, job, "--no-cache"), repeats)[0]

        plain, driven = seconds("run", MIRROR, 3), seconds("run", DRIVE, 3)
        scan = seconds("scan", SCAN, 1)
    memory = peak_gb(resource.RUSAGE_CHILDREN)
    print(f"On a mirror: {plain:.3g} s; with [drive]: {driven:.3g} s, {driven / plain:.2f} times")
    print(f"50 lasers: {scan:.3g} s, {scan / plain:.2f} times, in {memory:.2g} GB")
