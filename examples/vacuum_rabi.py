"""A strong dye between a gold sphere and a gold mirror. Once excited, it trades its energy with the
gap plasmon, and in a laser it shines from both polaritons."""

import matplotlib.pyplot as plt
import numpy as np

from qpcm_chem import ExcitedStates, Material, Particle, Surface, couple

gold, spacer = Material.named("Au/Olmon-sc"), Material.constant(1.96)
sphere = Particle(Surface.shape("sphere", size_nm=40), gold)
cavity = sphere.on_substrate(gold, gap_nm=0, films=[(spacer, 0.9)])
# The gold lowers this line by 0.17 eV, to the plasmon's energy.
dye = ExcitedStates.point_dipoles(
    energies_ev=[2.09], dipoles_au=[[0, 0, 2.8]], position_nm=[0, 0, -20.45]
)
system = couple(dye, cavity, retardation=True, linewidth_ev=0.01)
print(system.few_modes())

times_fs, energies_ev = np.linspace(0, 100, 401), np.linspace(1.7, 2.15, 226)
decay = system.drive(times_fs, initial_state=1, quantum_yield=1)
light = {"direction": [0.866, 0, -0.5], "polarization": [0.5, 0, 0.866]}
state = system.steady_state(energies_ev, energy_ev=2.1, intensity_w_per_cm2=1e3, **light)
print(state)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.semilogy(times_fs, decay["population_1"])
left.set(xlabel="Time (fs)", ylabel="Excited population", title="Vacuum Rabi oscillations")
curves = {
    "luminescence": state.luminescence["luminescence_per_ev_per_ns"],
    "bare scattering": system.spectrum(energies_ev, **light).table()["particle_scattering_nm2"],
}
for label, curve in curves.items():
    right.plot(energies_ev, curve / curve.max(), label=label)
right.set(xlabel="Energy (eV)", ylabel="Intensity (normalised)", ylim=(0, 1.3), title="Polaritons")
right.legend(frameon=False, ncols=2, loc="upper center")
figure.savefig("vacuum_rabi.png", dpi=150)
