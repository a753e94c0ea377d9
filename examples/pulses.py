"""A weak and a strong pulse on the paper's system: the first barely excites the molecule,
and the second inverts it."""

import matplotlib.pyplot as plt
import numpy as np
import qutip

from qpcm_chem import Material, Particle, Surface, couple, excited_states

HBAR_EV_FS = 0.6582
HARTREE_EV = 27.2114

metal = Material.drude_lorentz(plasma_ev=4.78, resonance_ev=2.17, damping_ev=0.219)
particle = Particle(Surface.read("ellipsoid-tip-refined"), metal)
states = excited_states("n-methyl-6-quinolone").placed(particle, gap_nm=0.8, tilt_deg=40)
system = couple(states, particle, modes="longitudinal")
# The strong pulse fills the plasmon with several quanta.
model = system.to_qutip(states=[1], max_quanta=16).lindblad()

times_fs, carrier_ev = np.linspace(0, 130, 261), states.energies_ev[0]
start = qutip.steadystate(model.hamiltonian, model.collapse_operators)


def pulse(t: float) -> float:
    return np.exp(-(((t * HBAR_EV_FS - 60) / 30) ** 2)) * np.cos(carrier_ev * t)


figure, panels = plt.subplots(2, figsize=(6, 5), sharex=True, layout="constrained")
for axes, name, field_au in zip(panels, ("Weak", "Strong"), (1e-5, 1.5e-4), strict=True):
    drive = [-HARTREE_EV * field_au * model.dipole[0], pulse]
    result = qutip.mesolve(
        [model.hamiltonian, drive],
        start,
        times_fs / HBAR_EV_FS,
        model.collapse_operators,
        e_ops=model.populations,
    )
    print(f"{name} pulse, {field_au:g} a.u.: population up to {result.expect[0].max():.3f}")
    axes.plot(times_fs, result.expect[0])
    axes.set(title=f"{name} pulse, {field_au:g} a.u.", ylabel="Excited population")
panels[1].set_xlabel("Time (fs)")
figure.savefig("pulses.png", dpi=150)
