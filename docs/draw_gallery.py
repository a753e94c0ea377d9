"""Run the examples, and save the manual's pictures. With names, only those are drawn.

python docs/draw_gallery.py gold_rod tip_scan
"""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from qpcm_chem import compare_job, run_job, scan_job

DOCS = Path(__file__).absolute().parent
# Each example's command, and the picture that answers its question.
JOBS = {
    "converged_comparison": (compare_job, "comparison.png"),
    "gap_scan": (scan_job, "scan.png"),
    "strong_coupling": (run_job, "spectrum.png"),
    "gold_rod": (run_job, "emission.png"),
    "quenching": (scan_job, "emission.png"),
    "reshaped_fluorescence": (scan_job, "fluorescence.png"),
    "tip_scan": (scan_job, "emission.png"),
    "anthracene": (run_job, "spectrum.png"),
    "coated_rod": (scan_job, "scan.png"),
    "particle_on_mirror": (run_job, "spectrum.png"),
    "mollow_triplet": (run_job, "drive.png"),
    "sers_on_mirror": (run_job, "raman.png"),
    "flask_of_rods": (run_job, "measurement.png"),
}
SCRIPTS = ("quantum_vs_classical", "pulses", "vacuum_rabi", "saturated_fano")


def draw(name: str) -> None:
    example = DOCS.parent / "examples" / name
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if name in SCRIPTS:
            runpy.run_path(f"{example}.py")
            picture = f"{name}.png"
        elif name == "tutorial":
            page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
            for file, text in re.findall(r"(?s)```\w+ title=(\S+)\n(.*?)```", page):
                Path(file).write_text(text, encoding="utf-8")
            run_job("cuvette.toml", output=".")
            picture = "measurement.png"
        else:
            command, picture = JOBS[name]
            command(f"{example}.toml", output=".")
        shutil.copyfile(picture, DOCS / "gallery" / f"{name}.png")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*JOBS, *SCRIPTS, "tutorial"]:
        draw(name)
