"""Structures: the cost and convergence of jobs on a mirror, and the error of large shells."""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import peak_error, peak_gb, qpcm, timed

from qpcm_chem import Material, Particle, Surface, couple

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import stratified

MIRROR = """
molecule.xyz = "n-methyl-6-quinolone.xyz"
particle = {{ shape = "sphere", size_nm = 80, refinement = {} }}
material.name = "au"
substrate.gap_nm = 1
placement = {{ in_gap = true, tilt_deg = 80, roll_deg = 90 }}
model.retardation = true
spectrum = {{ start_ev = 1.5, stop_ev = 3.5, points = 500 }}
"""
SPACER = """
molecule = {{ xyz = "n-methyl-6-quinolone.xyz", bright_ev = 1.65, linewidth_ev = 0.03 }}
particle = {{ shape = "faceted-sphere", size_nm = [80, 24], refinement = {} }}
material.name = "au"
substrate = {{ gap_nm = 0, film = [{{ thickness_nm = 1, material.epsilon = 2.1 }}] }}
placement = {{ in_gap = true, tilt_deg = 80, roll_deg = 90 }}
model = {{ retardation = true, hydrodynamic = true, surface_damping = 0.5 }}
spectrum = {{ start_ev = 1.25, stop_ev = 2.5, points = 500 }}
"""


def mirror() -> None:
    _measure("80 nm on a mirror", MIRROR)


def spacer() -> None:
    _measure("A facet on a spacer", SPACER)


def _measure(subject: str, job: str) -> None:
    """Each run is a new process with no cache, so it includes the molecule's states."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(refinement: int) -> np.ndarray:
            (folder / "job.toml").write_text(job.format(refinement))
            qpcm("run", folder / "job.toml", "--no-cache", "-o", folder)
            return np.genfromtxt(folder / "spectrum.csv", delimiter=",", names=True)

        demo, _ = timed(lambda: qpcm("demo", "--no-cache", "-o", folder / "demo"), 3)
        seconds, table = timed(lambda: run(1), 3)
        memory = peak_gb(resource.RUSAGE_CHILDREN)
        tables = [table, run(2)]
    print(
        f"{subject}: {seconds:.3g} s, {seconds / demo:.2g} demos of {demo:.3g} s, {memory:.2g} GB"
    )
    names = ("extinction_nm2", "scattering_nm2", "spectral_density_mev")
    changes = {name: peak_error(*(x[name] for x in tables)) for name in names}
    signals = (x["extinction_nm2"] - x["particle_extinction_nm2"] for x in tables)
    changes["the molecule's signal"] = peak_error(*signals)
    print("At refinement 2:", ", ".join(f"{name} {x:.2%}" for name, x in changes.items()))
    if max(changes.values()) > 0.01:
        sys.exit("It moves by more than 1 %.")


def shells() -> None:
    energies, materials = np.linspace(1.2, 3, 61), (Material.constant(2.1), Material.named("au"))
    epsilons = [material.epsilon(energies) for material in materials]
    print(
        "| Core and shell (nm) | Error in extinction | `retardation_error` |\n| --- | --- | --- |"
    )
    for core, shell in ((50, 7), (120, 7), (120, 25), (200, 10), (300, 8)):
        bare = Particle(
            Surface.shape("sphere", size_nm=core), materials[0], medium_epsilon=stratified.WATER
        )
        coated = bare.with_shell(materials[1], thickness_nm=shell)
        spectrum = couple(None, coated, retardation=True).spectrum(energies)
        exact = stratified.layered_cross_sections(
            epsilons, [core / 2, core / 2 + shell], energies, orders=12
        )[0]
        error, told = (
            peak_error(spectrum.table()["extinction_nm2"], exact),
            spectrum.retardation_error or 0,
        )
        print(f"| {core}, {shell} | {100 * error:.2g} % | {100 * told:.2g} % |", flush=True)
