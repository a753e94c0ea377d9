"""A weak and a strong pulse on a dye at the end of a gold rod: the first barely excites it, and
the second drives it through Rabi oscillations."""

import matplotlib.pyplot as plt
import numpy as np

from qpcm_chem import ExcitedStates, Material, Particle, Surface, couple

HBAR_EV_FS = 0.6582
DYE_EV = 1.9

dye = ExcitedStates.point_dipoles(
    energies_ev=[DYE_EV], dipoles_au=[[3, 0, 0]], position_nm=[16.5, 0, 0]
)
rod = Surface.shape("rod", size_nm=[30, 10])
system = couple(dye, Particle(rod, Material.named("Au/Johnson")))
times_fs = np.linspace(0, 250, 1001)

figure, panels = plt.subplots(2, figsize=(6, 5), sharex=True, layout="constrained")
for axes, name, peak_au in zip(panels, ("Weak", "Strong"), (2e-6, 2e-4), strict=True):

    def pulse(t: float, peak_au: float = peak_au) -> float:
        return peak_au * np.exp(-(((t - 70) / 25) ** 2)) * np.cos(DYE_EV * t / HBAR_EV_FS)

    population = system.drive(times_fs, pulse)["population_1"]
    print(f"{name} pulse, {peak_au:g} a.u.: population up to {population.max():.3f}")
    envelope = population.max() * np.exp(-(((times_fs - 70) / 25) ** 2))
    axes.fill_between(times_fs, envelope, color="0.9", label="pulse envelope")
    axes.plot(times_fs, population, label="population")
    axes.set(
        title=f"{name} pulse: {3.5e10 * peak_au**2:g} MW/cm²",
        xlim=(0, 250),
        ylabel="Excited population",
    )
panels[0].legend(frameon=False)
panels[1].set_xlabel("Time (fs)")
figure.savefig("pulses.png", dpi=150)
