"""Retardation: speed against PyMNPBEM, error against Mie theory, and the estimate's cost."""

import cProfile
import pstats
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
from measure import DEMO_JOB, peak_error, peak_gb, qpcm, report, timed

from qpcm_chem import Material, Particle, Surface, compare_job, couple
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV_TIMES_NM, NM

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import mie

GOLD = Material.named("au")


def rod() -> None:
    """500 energies of a gold rod in water, from its bare mesh. The peer is timed on four."""
    energies, few = np.linspace(1.5, 3.995, 500), [40, 48, 56, 70]
    nodes, cells = unwrap(Surface.shape("rod", size_nm=[80, 30])).numbered_nodes()

    def ours() -> np.ndarray:
        surface = Surface.from_arrays(nodes / NM, cells)
        system = couple(None, Particle(surface, GOLD, medium_epsilon=mie.WATER), retardation=True)
        return system.spectrum(energies, polarization=[1, 0, 0]).table()["extinction_nm2"]

    ours()
    seconds, extinction = timed(ours, 5)
    stage = f"80 x 30 nm rod, {len(energies)} energies, in {peak_gb():.2f} GB"
    try:
        from mnpbem.bem import BEMRet
        from mnpbem.geometry import ComParticle, trirod
        from mnpbem.materials import EpsConst, EpsFun
        from mnpbem.simulation import PlaneWaveRet
    except ImportError:
        print(f"{stage}: {seconds:.3g} s. PyMNPBEM is not importable, so it is left out.")
        return
    metal = EpsFun(lambda nm: GOLD.epsilon(np.clip(EV_TIMES_NM / nm, 1.5, 5)).reshape(np.shape(nm)))
    shape = trirod(30, 80, [25, 17, 31])
    particle = ComParticle([EpsConst(mie.WATER), metal], [shape], [[2, 1]], 1, interp="curv")
    solver, wave = BEMRet(particle), PlaneWaveRet(np.array([[0, 0, 1.0]]), np.array([[1.0, 0, 0]]))

    def peer(energy: float) -> float:
        charges = solver.solve(wave.potential(particle, EV_TIMES_NM / energy))[0]
        return float(np.ravel(wave.extinction(charges))[0].real)

    peer(2.0)
    theirs, values = timed(lambda: np.array([peer(energy) for energy in energies[few]]))
    baseline = f"PyMNPBEM with {particle.nfaces} faces"
    scaled = theirs * len(energies) / len(few)
    report(stage, seconds, baseline, scaled, peak_error(extinction[few], values), 0.04)


def sizes() -> None:
    energies = np.linspace(1.5, 4, 126)
    print(
        "| Diameter (nm) | Quasistatic | Retarded | Its `retardation_error` |\n"
        + "| --- " * 4
        + "|"
    )
    for diameter in (10, 20, 40, 80, 150, 250, 400):
        sphere = Particle(Surface.shape("sphere", size_nm=diameter), GOLD, medium_epsilon=mie.WATER)
        exact = mie.cross_sections(GOLD.epsilon(energies), diameter, energies)[0]
        with warnings.catch_warnings(action="ignore"):
            spectra = [
                couple(None, sphere, retardation=x).spectrum(energies) for x in (False, True)
            ]
        static, retarded = (100 * peak_error(x.table()["extinction_nm2"], exact) for x in spectra)
        left = 100 * (spectra[1].retardation_error or 0)
        print(f"| {diameter} | {static:.3g} % | {retarded:.2g} % | {left:.2f} % |", flush=True)


def estimate() -> None:
    """The demo's time in its estimates of retardation, which the profiler inflates."""
    with tempfile.TemporaryDirectory() as folder:
        whole, _ = timed(lambda: qpcm("demo", "--no-cache", "-o", folder), 3)
    with cProfile.Profile() as profile:
        compare_job(tomllib.loads(DEMO_JOB))
    calls = pstats.Stats(profile).get_stats_profile().func_profiles
    spent = sum(
        calls[name].cumtime for name in ("with_rough_waves", "spectrum_error", "check_shifts")
    )
    print(f"retardation_error: {spent:.3g} s of the demo's {whole:.3g} s, {spent / whole:.1%}")
