"""The paper's quinolone by a silver tip, classical against quantum. A weak laser sees the classical
Fano line. A strong one saturates the molecule, and the line fades into the particle's own curve."""

import matplotlib.pyplot as plt
import numpy as np

from qpcm_chem import Material, Particle, Surface, couple, excited_states

particle = Particle(Surface.read("ellipsoid-tip-refined"), Material.named("ag"))
molecule = excited_states("n-methyl-6-quinolone").placed(particle, gap_nm=0.8, tilt_deg=40)
system = couple(molecule, particle, coupling="full")
energies_ev = molecule.energies_ev[0] + np.linspace(-0.025, 0.025, 41)
light = {"direction": [0, 0, -1], "polarization": [1, 0, 0]}

classical = system.spectrum(energies_ev, **light).table()
figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
axes.plot(energies_ev, classical["scattering_nm2"], color="0.8", lw=5, label="classical")
for intensity, name in {1e2: "100 W", 2e6: "2 MW", 2e7: "20 MW"}.items():
    runs = [
        system.steady_state(energy_ev=x, intensity_w_per_cm2=intensity, **light).summary
        for x in energies_ev
    ]
    print(f"{name}/cm²: population up to {max(x['population'] for x in runs):.3g}")
    scattering = [x["scattering_nm2"] for x in runs]
    axes.plot(energies_ev, scattering, lw=1.2, label=f"quantum, {name}/cm²")
axes.plot(energies_ev, classical["particle_scattering_nm2"], "k:", label="no molecule")
axes.set(xlabel="Laser energy (eV)", ylabel="Elastic scattering (nm²)")
axes.legend(frameon=False)
figure.savefig("saturated_fano.png", dpi=150)
