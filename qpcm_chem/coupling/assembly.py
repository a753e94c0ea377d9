"""From a placed molecule and a particle to the modes that serve them and their interaction."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpcm_chem.checks import Array
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.interaction import Interaction, Kernel
from qpcm_chem.errors import log
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.molecule.states import ExcitedStates
from qpcm_chem.plasmon.modes import DEGENERATE, Modes
from qpcm_chem.plasmon.particle import Particle
from qpcm_chem.plasmon.quantisation import Quanta
from qpcm_chem.plasmon.response import classical_kernel, contrast
from qpcm_chem.units import EV


@dataclass(frozen=True, eq=False)
class Model:
    modes: str
    coupling: str
    linewidth: float
    image_shift: bool


@dataclass(frozen=True, eq=False)
class Assembly:
    particle: Particle
    modes: Modes
    interaction: Interaction
    kernel: Kernel  # of the full response

    @cached_property
    def quanta(self) -> Quanta:
        return self.particle._quanta(self.modes)

    @property
    def brightness(self) -> Array:
        return (1 + self.modes.ell) * (self.interaction.m**2).sum(axis=1)

    def level_of(self, mode: int) -> Array:
        """The mode, and the bright ones that are degenerate with it."""
        alike = np.abs(self.modes.ell - self.modes.ell[mode]) < DEGENERATE
        return np.flatnonzero(alike & (self.brightness >= 0.1 * self.brightness[mode]))


class Sources:
    """The molecule's potentials on the particle, from which assemblies are made."""

    def __init__(self, states: ExcitedStates | None, particle: Particle, model: Model) -> None:
        self.states, self.particle, self.model = states, particle, model
        # The RWA needs poles. Its comparison with the full response uses the same ones.
        self.material = particle._pole_material if model.coupling == "rwa" else particle.material
        self.energies, self.dipoles = np.empty(0), np.empty((0, 3))
        self.gap: float | None = None
        self.image_shifts: Array | None = None
        if states is not None:
            self.energies, self.dipoles = states._solution.energies, states.dipoles_au
            self.gap = float(clearances(particle.surface._mesh, states._nuclei).min())
        self.space = particle._geometry.space
        self.integrals = self.space.coordinates
        if states is not None and self.gap is not None:
            cautions.check_gap(
                self.space.mesh, states._nuclei, self.gap, galerkin=self.space.galerkin
            )
            log.info("Transition potentials on %d points", len(self.space.fine.points))
            self.integrals = np.hstack([self.integrals, self.space.integrate(states._potentials)])
            if model.image_shift:
                self.image_shifts = self._image_shifts(states)

    @property
    def shifted_energies(self) -> Array:
        return self.energies + (0 if self.image_shifts is None else self.image_shifts)

    def usual_frequencies(self) -> Array:
        return np.linspace(*self.material._optical_range(), 300) * EV

    def assemble(self, omega: Array) -> Assembly:
        """With modes that have converged at these frequencies and at the molecule's own."""
        own = self.shifted_energies[self.material._covers(self.shifted_energies)]
        f = self._contrast(np.concatenate([_thinned(omega), own]))
        potentials = None if self.states is None else self.states._potentials
        modes = self.particle._modes(
            self.model.modes, f, self.integrals, potentials, with_lowest=True
        )
        projections, root = (
            modes.densities.T @ self.integrals,
            np.sqrt(self.particle.medium_epsilon),
        )
        interaction = Interaction(
            self.shifted_energies, self.model.linewidth, self.dipoles,
            v=projections[:, 3:] / root, m=projections[:, :3] * root,
        )  # fmt: skip
        if self.states is not None:
            cautions.check_static_stability(interaction, self._static_kernel(modes))
        kernel = self.particle._kernel(modes, self.material, quantum=False)
        return Assembly(self.particle, modes, interaction, kernel)

    def serves(self, assembly: Assembly, omega: Array) -> bool:
        f = self._contrast(_thinned(omega))
        return self.particle._geometry.converged(assembly.modes, f, self.integrals)

    def permanent(self, modes: Modes, states: list[int]) -> Array:
        """V^gg, V^ee and V^ee' on each mode, as [mode, level, level]; level 0 is the ground."""
        assert self.states is not None
        rows, columns = np.tril_indices(len(states))
        pairs = [(states[i], states[j]) for i, j in zip(rows, columns, strict=True)]
        v = modes.densities.T @ self.space.integrate(self.states._permanent_potentials(pairs))
        matrices = np.zeros((len(v), len(states) + 1, len(states) + 1))
        matrices[:, rows + 1, columns + 1] = matrices[:, columns + 1, rows + 1] = v[:, 1:]
        matrices += v[:, 0, None, None] * np.eye(len(states) + 1)
        return matrices / np.sqrt(self.particle.medium_epsilon)

    def _image_shifts(self, states: ExcitedStates) -> Array:
        """δω_e = −½ (v_eeᵀ K(0) v_ee − v_ggᵀ K(0) v_gg), on modes grown for these potentials."""
        potentials = states._permanent_potentials([(e, e) for e in range(len(states))])
        integrals = np.hstack([self.space.coordinates, self.space.integrate(potentials)])
        modes = self.particle._modes(
            self.model.modes, self._static_contrast(), integrals, potentials, with_lowest=False
        )
        ground, changes = np.hsplit(modes.densities.T @ integrals[:, 3:], [1])
        energies = self._static_kernel(modes) @ (changes * (2 * ground + changes))
        return -energies / (2 * self.particle.medium_epsilon)

    def _contrast(self, omega: Array) -> Array:
        return contrast(self.material._f(omega), self.particle.medium_epsilon)

    def _static_contrast(self) -> Array:
        return contrast(
            np.array([self.particle.material._static_f()]), self.particle.medium_epsilon
        )

    def _static_kernel(self, modes: Modes) -> Array:
        return classical_kernel(self._static_contrast(), modes.ell)[0]


def restricted(assembly: Assembly, states: list[int], modes: list[int]) -> Interaction:
    whole = assembly.interaction
    return replace(
        whole, energies=whole.energies[states], mu=whole.mu[states],
        v=whole.v[np.ix_(modes, states)], m=whole.m[modes],
    )  # fmt: skip


def _thinned(omega: Array) -> Array:
    return omega[:: 1 + len(omega) // 300]
