"""A composite's `Response`, which can also say what each mode gives to it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Reals
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.base.units import EV, MEV
from qpcm_chem.bem.fields import surface_field
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.composite.basis import Basis
from qpcm_chem.plasmon.composite.modes import CompositeModes
from qpcm_chem.plasmon.modes import DEGENERATE
from qpcm_chem.plasmon.response import LIGHT, Oscillators, Plasmons, by_mode
from qpcm_chem.plasmon.structure import mode_labels
from qpcm_chem.plasmon.surroundings import Contrasts

if TYPE_CHECKING:
    from qpcm_chem.plasmon.composite.structure import Composite


@dataclass(frozen=True, eq=False)
class CompositeResponse:
    modes: CompositeModes
    mixing: Reals  # (the basis's sources, sources)

    def __call__(self, omega: Numbers) -> Complexes:
        return self._at(self._contrasts(omega))

    def resonant(self, omega: Reals) -> Complexes:
        quanta = self.oscillators
        parts = [
            quanta.charges.T / (quanta.energies - omega[part, None])[:, None] @ quanta.charges
            for part in blocks(len(omega), 3e5 / (1 + quanta.charges.size))
        ]
        return np.concatenate(parts) + quanta.instantaneous

    def own(self, omega: Reals) -> Complexes:
        return self(omega).diagonal(axis1=1, axis2=2)[:, LIGHT:]

    def static(self) -> Reals:
        return self._at(self.structure.surroundings.static_contrasts(self.metal))[0].real

    def field(self, omega: float, amplitudes: Complexes, points: Reals) -> Complexes:
        """Of the charges above any substrate."""
        if not len(self.basis.kinds):
            return np.zeros((len(points), 3), dtype=complex)
        on_patterns = self._rows(np.array([omega]))[0, : len(self.basis.kinds)] @ amplitudes
        density = self.basis.gradients.charges @ on_patterns / np.sqrt(self.structure.medium)
        return surface_field(self.structure.space, density, points)

    def into_substrate(self, omega: Reals) -> Complexes:
        """The part of Im P that the substrate absorbs, as a Hermitian form in the sources."""
        rows = self._rows(omega)[:, len(self.basis.kinds) :]
        loss = -self._contrasts(omega).inverse[:, self.structure.scene.substrate].imag
        return loss[:, None, None] * (rows.conj().swapaxes(1, 2) @ rows)

    @property
    def oscillators(self) -> Oscillators:
        quanta, mixing = self.modes.quanta, self.mixing
        instantaneous = mixing.T @ quanta.instantaneous @ mixing
        return Oscillators(quanta.energy, quanta.charges @ mixing, instantaneous)

    def causal(self) -> "CompositeResponse":
        return replace(self, modes=self.modes.causal)

    def mixed(self, mixing: Reals) -> "CompositeResponse":
        light, others = np.hsplit(self.mixing, [LIGHT])
        return replace(self, mixing=np.hstack([light, others @ mixing]))

    def of_metal(self, metal: Dielectric) -> "CompositeResponse":
        if metal is self.structure.pole_metal:
            return self.causal()
        return (
            self if metal is self.metal else replace(self, modes=replace(self.modes, metal=metal))
        )

    def require_stable(self) -> "CompositeResponse":
        """Growing quanta are refused where the quanta are found."""
        return self

    @property
    def structure(self) -> "Composite":
        return self.modes.structure

    @property
    def metal(self) -> Dielectric:
        return self.modes.metal

    @property
    def basis(self) -> Basis:
        return self.modes.basis

    @property
    def quantum_modes(self) -> Integers:
        return self.modes.quanta.mode

    @property
    def listed(self) -> Flags:
        return self.modes.listed

    @property
    def brightness(self) -> Reals:
        quanta = self.modes.quanta
        covered = self.structure.pole_metal.covers(quanta.energy.real)
        sharpness = covered / np.maximum(-quanta.energy.imag, MEV)
        squares = (np.abs(quanta.charges[:, :LIGHT]) ** 2).sum(axis=1)
        return np.bincount(quanta.mode, squares * sharpness, len(quanta.ell)).astype(float)

    @property
    def plasmons(self) -> Plasmons:
        quanta = self.modes.quanta
        kept = self.listed[quanta.mode]
        return Plasmons(
            quanta.mode[kept],
            quanta.number[kept],
            quanta.ell[quanta.mode[kept]],
            quanta.energy[kept],
            self.oscillators.charges[kept],
            quanta.weight[kept],
            self.structure.pole_metal.covers(quanta.energy[kept].real),
        )

    def shapes(self, modes: Integers) -> Numbers:
        """These modes' amplitudes on the patterns, shape (patterns, modes)."""
        return self.modes.quanta.shapes[: len(self.basis.kinds), modes]

    def densities(self, modes: Integers) -> Reals:
        shapes = self.shapes(modes)
        on_patterns = (shapes * np.exp(-0.5j * np.angle((shapes**2).sum(axis=0)))).real
        energies = (on_patterns * (self.basis.coulomb @ on_patterns)).sum(axis=0)
        return self.basis.gradients.charges @ on_patterns / np.sqrt(energies)

    def labels(self, modes: Integers) -> list[str]:
        quanta, rows = self.modes.quanta, self.modes.causal.reduced
        if rows.has_modes and len(modes):
            metal = self.structure.materials[rows.kinds[0]]
            return mode_labels(quanta.ell[modes], metal, self.structure.medium)
        return [f"{energy.real / EV:.2f} eV" for energy in quanta.energy[modes]]

    def felt(self, omega: Reals, states: Integers, *, rwa: bool) -> Complexes:
        """Each of these states' Σ at its own frequency."""
        response = self.resonant(omega) if rwa else self(omega)
        return response[np.arange(len(omega)), LIGHT + states, LIGHT + states]

    def by_mode(self, omega: Reals, states: Integers) -> Complexes:
        """Each listed mode's part of those, from its quanta; shape (states, modes)."""
        return by_mode(self.plasmons, len(self.listed), omega, states)

    def level_of(self, mode: int) -> Integers:
        """The mode, and the bright ones that are degenerate with it."""
        quanta, brightness = self.modes.quanta, self.brightness
        alike = np.abs(quanta.ell - quanta.ell[mode]) < DEGENERATE
        if np.isnan(quanta.ell[mode]):
            alike = np.abs(quanta.energy - quanta.energy[mode]) < 2 * MEV
        return np.flatnonzero(alike & (brightness >= 0.1 * brightness[mode]))

    def _contrasts(self, omega: Numbers) -> Contrasts:
        return self.structure.surroundings.contrasts(self.metal, omega)

    def _at(self, at: Contrasts) -> Complexes:
        whole = self.modes.reduced
        modes, rows = replace(whole, sources=whole.sources @ self.mixing), 1 + len(whole.levels)
        parts = blocks(len(at.mirror), 4e5 / rows / (30 if modes.has_modes else rows))
        found = in_threads(lambda part: modes.sources.T @ modes.amplitudes(at.inverse[part]), parts)
        response = np.concatenate(list(found)) + self.mixing.T @ modes.instantaneous @ self.mixing
        return response.astype(complex, copy=False)

    def _rows(self, omega: Reals) -> Numbers:
        """Every row's amplitude, shape (frequencies, rows, sources)."""
        modes, inverse = self.modes.reduced, self._contrasts(omega).inverse
        parts = [modes.dressed @ modes.amplitudes(inverse[part]) for part in blocks(len(omega), 20)]
        return (np.concatenate(parts) + modes.prompt) @ self.mixing
