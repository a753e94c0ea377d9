"""Run the examples, and save the manual's pictures. With names, only those are drawn.

python docs/draw_gallery.py gold_rod tip_scan
"""

import contextlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from pages import run_page

from qpcm_chem import compare_job, optimize_job, run_job, scan_job

DOCS = Path(__file__).absolute().parent
# Each example's command, and the picture that answers its question.
JOBS = {
    "converged_comparison": (compare_job, "comparison.png"),
    "gap_scan": (scan_job, "scan.png"),
    "strong_coupling": (run_job, "spectrum.png"),
    "gold_rod": (run_job, "emission.png"),
    "quenching": (scan_job, "emission.png"),
    "reshaped_fluorescence": (scan_job, "fluorescence.png"),
    "tip_scan": (run_job, "map.png"),
    "porphyrin_map": (run_job, "map.png"),
    "dye_on_rod": (run_job, "histogram.png"),
    "stretched_bond": (scan_job, "curves.png"),
    "anthracene": (run_job, "spectrum.png"),
    "coated_rod": (scan_job, "scan.png"),
    "particle_on_mirror": (run_job, "spectrum.png"),
    "mollow_triplet": (run_job, "drive.png"),
    "sers_on_mirror": (run_job, "raman.png"),
    "flask_of_rods": (run_job, "measurement.png"),
    "j_aggregate": (scan_job, "anticrossing.png"),
    "what_is_in_the_flask": (optimize_job, "optimum.png"),
    "brightest_rod": (optimize_job, "optimum.png"),
}
SCRIPTS = ("quantum_vs_classical", "pulses", "vacuum_rabi", "saturated_fano", "energy_transfer")
# The pictures of each page of the guide, from that page's own jobs.
PAGES = {
    "first-spectrum": {
        "first_geometry": "job-results/geometry.png",
        "first_spectrum": "job-results/spectrum.png",
    },
    "particle": {"rod_spectrum": "rod-results/spectrum.png", "rod_peaks": "media/peaks.png"},
    "structures": {"coated_geometry": "coated-results/geometry.png"},
    "purcell": {"purcell": "distances/emission.png"},
    "strong-coupling": {
        "anticrossing": "detunings/anticrossing.png",
        "coat": "coat-results/spectrum.png",
    },
    "energy-transfer": {"fret_spectra": "fret-results/fluorescence.png"},
    "dyes": {"cuvette": "cuvette-results/measurement.png"},
    "dye-layer": {
        "layer_histogram": "layer-results/histogram.png",
        "layer_decay": "layer-results/decay.png",
    },
    "maps": {"tip_map": "tip-results/map.png", "field_map": "field-results/map.png"},
    "sers": {"sers": "sers-results/raman.png"},
    "quantum": {"saturation": "saturation/drive.png"},
    "measurement": {"tirf": "tirf-results/spectrum.png"},
    "scans": {"length_scan": "scan-results/scan.png"},
}


def draw(name: str) -> None:
    example, pictures = DOCS.parent / "examples" / name, {name: f"{name}.png"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if name in SCRIPTS:
            runpy.run_path(f"{example}.py")
        elif name in PAGES:
            list(run_page(DOCS / "guide" / f"{name}.md"))
            pictures = PAGES[name]
        else:
            command, pictures[name] = JOBS[name]
            command(f"{example}.toml", output=".")
        for target, source in pictures.items():
            shutil.copyfile(source, DOCS / "gallery" / f"{target}.png")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*JOBS, *SCRIPTS, *PAGES]:
        draw(name)
