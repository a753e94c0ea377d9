"""Förster transfer between two dyes in water, free and 3 nm from a gold sphere. The gold lowers
the rate, and the efficiency far more, since it quenches the donor."""

import matplotlib.pyplot as plt
import numpy as np

from qpcm_chem import ExcitedStates, Material, Particle, Surface, couple


def dye(energy_ev: float, dipole_au: float, angle: float) -> ExcitedStates:
    """Return a dye with a model band, 13 nm from the origin and pointing away from it."""
    radial = np.array([np.cos(angle), np.sin(angle), 0])
    line = ExcitedStates.point_dipoles(
        energies_ev=[energy_ev], dipoles_au=[dipole_au * radial], position_nm=13 * radial
    )
    return line.with_vibrations([{"energy_ev": 0.16, "huang_rhys": 0.4}], broadening_ev=0.07)


sphere = Surface.shape("sphere", size_nm=20)
structures = {
    "free": Particle.none(medium_epsilon=1.777),
    "by gold": Particle(sphere, Material.named("Au/Olmon-sc"), medium_epsilon=1.777),
}
donor, distances_nm = dye(2.3, 4, 0), np.array([2, 2.5, 3, 4, 5, 6, 8, 10])
acceptors = [dye(2.0, 5, 2 * np.arcsin(x / 26)) for x in distances_nm]

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.5), layout="constrained")
for name, structure in structures.items():
    alone = couple(donor, structure, retardation=True).emission(quantum_yield=0.9)
    pairs = (couple([donor, x], structure, retardation=True).pairs()[0] for x in acceptors)
    rates_per_ns = np.array([1000 * pair["rate_per_ps"] for pair in pairs])
    efficiencies = rates_per_ns / (rates_per_ns + 1 / alone["lifetime_ns"])
    left.semilogy(distances_nm, rates_per_ns, "o-", ms=4, label=name)
    right.plot(distances_nm, efficiencies, "o-", ms=4)
left.set(xlabel="Donor–acceptor distance (nm)", ylabel="FRET rate (ns⁻¹)")
right.set(xlabel="Donor–acceptor distance (nm)", ylabel="FRET efficiency", ylim=(0, 1.05))
left.legend(frameon=False)
figure.savefig("energy_transfer.png", dpi=150)
