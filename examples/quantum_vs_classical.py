"""The paper's figures 2, S3 and S4: quantised modes give the classical polarizability."""

import matplotlib.pyplot as plt
import numpy as np

from qpcm_chem import Material, Particle, Surface

CASES = [("Silver", "ag", "ellipsoid"), ("Gold", "au", "ellipsoid"), ("Gold", "au", "sphere")]
energies_ev = np.linspace(1.5, 5, 701)

figure, panels = plt.subplots(2, 3, figsize=(11, 6), sharex=True, layout="constrained")
for (top, bottom), (title, metal, mesh) in zip(panels.T, CASES, strict=True):
    particle = Particle(Surface.read(mesh).flat(), Material.named(metal))
    classical, quantum = (
        particle.polarizability(energies_ev, modes="dipolar", method=method)[:, 0, 0]
        for method in ("classical", "quantum")
    )
    difference = np.abs(quantum - classical).max() / np.abs(classical).max()
    print(f"{title} {mesh}: quantum and classical differ by {difference:.0e} of the peak")
    for axes, part, name in ((top, np.imag, "Im"), (bottom, np.real, "Re")):
        axes.plot(energies_ev, part(classical) / 1e6, label="classical")
        axes.plot(energies_ev, part(quantum) / 1e6, "--", label="quantum")
        axes.set_ylabel(name + r" $\alpha_{xx}$ ($10^6$ a.u.)")
    top.set_title(f"{title} {mesh}")
    bottom.set_xlabel("Energy (eV)")
panels[0, 0].legend(frameon=False)
figure.savefig("quantum_vs_classical.png", dpi=150)
