"""What reuse saves, and how fast the command starts."""

import tempfile
from pathlib import Path

from measure import DEMO_JOB, qpcm, timed

SCAN = "\n[scan]\nplacement.gap_nm = { start = 0.5, stop = 5, points = 50 }\n"


def reuse() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jobs = {
            "silver": DEMO_JOB,
            "gold": DEMO_JOB.replace('"ag"', '"au"'),
            "scan": DEMO_JOB + SCAN,
        }
        for job, text in jobs.items():
            (folder / f"{job}.toml").write_text(text)

        def seconds(command: str, job: str, cache: str, repeats: int = 1) -> float:
            return timed(
                lambda: qpcm(command, folder / f"{job}.toml", cache=folder / cache), repeats
            )[0]

        first = sorted(seconds("run", "silver", cache) for cache in "abc")[1]
        again, scan = seconds("run", "gold", "a", 3), seconds("scan", "scan", "d")
    print(f"first run: {first:.3g} s; another metal: {again:.3g} s, {again / first:.2f} first runs")
    print(f"50-point gap scan from an empty cache: {scan:.3g} s, {scan / first:.2f} first runs")


def help_text() -> None:
    print(f"qpcm --help: {timed(lambda: qpcm('--help'), 5)[0]:.2f} s")
