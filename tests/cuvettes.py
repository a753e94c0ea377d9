"""Absorbances of gold spheres in silica from Mie theory, and the jobs that fit them."""

import numpy as np
from mie import WATER
from stratified import layered_cross_sections

from qpcm_chem import Material
from qpcm_chem.base.units import EV_TIMES_NM

GOLD, SILICA, NOISE = "Au/Olmon-sc", 2.13, 0.002
DIAMETER, SHELL = "particle.size_nm", "shell.thickness_nm"


def coated_spheres(seed, folder):
    """Return a random sample's job, and its true values. Its peak absorbance is 0.8."""
    rng = np.random.default_rng(seed)
    diameter, shell = rng.uniform(40, 100), rng.uniform(5, 20)
    wavelengths = np.arange(420.0, 801)
    energies = EV_TIMES_NM / wavelengths
    epsilons = [Material.named(GOLD).epsilon(energies), np.full(len(energies), SILICA)]
    extinction = layered_cross_sections(epsilons, diameter / 2 + np.array([0, shell]), energies)[0]
    per_ml = 0.8 * np.log(10) / (1e-14 * extinction.max())
    absorbance = 0.8 * (extinction / extinction.max() + rng.normal(0, NOISE, len(energies)))
    rows = np.column_stack([wavelengths, absorbance])
    np.savetxt(
        path := folder / f"{seed}.csv", rows, "%.5f", ",", header="nm,absorbance", comments=""
    )
    job = {
        "particle": {"shape": "sphere", "size_nm": 50, "medium_epsilon": WATER},
        "material": {"name": GOLD},
        "shell": [{"thickness_nm": 5, "material": {"epsilon": SILICA}}],
        "model": {"retardation": True},
        "spectrum": {"points": 120},
        "measurement": {"file": str(path), "path_cm": 1},
        "vary": {DIAMETER: [20, 120], SHELL: [2, 30]},
    }
    return job, {DIAMETER: diameter, SHELL: shell, "particles_per_ml": per_ml}
