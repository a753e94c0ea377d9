"""One metal in one medium, and its response as a sum over geometric modes: P = pᵀ K(ω) p.

The projections p are the modes' dipoles m, which carry √ε_b, and then their overlaps v with the
distributions' potentials, which carry 1/√ε_b.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Potentials, Reals
from qpcm_chem.base.errors import warn
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.fields import surface_field
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.kernel import classical_kernel, contrast, sandwich
from qpcm_chem.plasmon.modes import DEGENERATE, Eigenproblem, Modes
from qpcm_chem.plasmon.quantisation import Quanta, quantise
from qpcm_chem.plasmon.response import LIGHT, Oscillators, Plasmons
from qpcm_chem.surface.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Structure:
    eigenproblem: Eigenproblem
    metal: Dielectric  # as it was given
    medium: float
    find_fit: Callable[[], Fit | None]  # None if the metal's own poles serve; it may take seconds

    @property
    def mesh(self) -> Mesh:
        return self.eigenproblem.mesh

    @cached_property
    def space(self) -> Discretisation:
        for caution in self.eigenproblem.cautions:
            warn(caution)
        return self.eigenproblem.space

    @cached_property
    def fit(self) -> Fit | None:
        return self.find_fit()

    @property
    def pole_metal(self) -> Dielectric:
        return self.metal if self.fit is None else self.fit.poles

    @property
    def poles(self) -> Poles:
        assert self.pole_metal.poles is not None
        return self.pole_metal.poles

    def lowest(self, count: int) -> "ModalResponse":
        """To light alone, from the lowest eigenmodes, dark ones included."""
        light = Probe(self, self.metal, None, "all")
        return light.on(self.eigenproblem.lowest(count))


@dataclass(frozen=True, eq=False)
class Probe:
    """A structure with sources beside it. It grows the modes that their response needs."""

    structure: Structure
    metal: Dielectric  # the structure's, or its poles
    potentials: Potentials | None
    mode_set: str

    @cached_property
    def integrals(self) -> Reals:
        space = self.structure.space
        if self.potentials is None:
            return space.coordinates
        return np.hstack([space.coordinates, space.integrate(self.potentials)])

    def response(self, omega: Reals, *, with_lowest: bool) -> "ModalResponse":
        """Converged at these frequencies. `with_lowest` adds the lowest eigenmodes, for tables."""
        return self._converged(self.metal.f(omega), with_lowest)

    def static_response(self) -> "ModalResponse":
        return self._converged(np.array([self.structure.metal.static_f]), with_lowest=False)

    def serves(self, response: "ModalResponse", omega: Reals) -> bool:
        f = contrast(self.metal.f(omega), self.structure.medium)
        return self.structure.eigenproblem.converged(response.modes, f, self.integrals)

    def on(self, modes: Modes) -> "ModalResponse":
        root, overlaps = np.sqrt(self.structure.medium), modes.densities.T @ self.integrals
        projections = np.hstack([overlaps[:, :LIGHT] * root, overlaps[:, LIGHT:] / root])
        return ModalResponse(self.structure, self.metal, modes, projections)

    def _converged(self, f: Numbers, with_lowest: bool) -> "ModalResponse":
        problem, integrals = self.structure.eigenproblem, self.integrals
        if self.mode_set == "all":
            f = contrast(f, self.structure.medium)
            modes = problem.reduced(f, integrals, self.potentials, with_lowest=with_lowest)
        else:
            modes = problem.dipolar() if self.mode_set == "dipolar" else problem.longitudinal()
        return self.on(modes)


@dataclass(frozen=True, eq=False)
class ModalResponse:
    """A `Response` that can also say what each mode gives to it."""

    structure: Structure
    metal: Dielectric
    modes: Modes
    projections: Reals  # (modes, sources)

    def __call__(self, omega: Numbers) -> Complexes:
        return sandwich(self.kernel(omega), self.projections)

    def resonant(self, omega: Reals) -> Complexes:
        return sandwich(self.quanta.resonant(omega), self.projections)

    def own(self, omega: Reals) -> Complexes:
        return self.kernel(omega) @ self.overlaps**2

    def static(self) -> Reals:
        f = contrast(np.array([self.structure.metal.static_f]), self.structure.medium)
        return sandwich(classical_kernel(f, self.modes.ell), self.projections)[0]

    def field(self, omega: float, amplitudes: Complexes, points: Reals) -> Complexes:
        of_modes = self.kernel(np.array([omega]))[0] * (self.projections @ amplitudes)
        density = self.modes.densities @ of_modes / np.sqrt(self.structure.medium)
        return surface_field(self.structure.space, density, points)

    @property
    def oscillators(self) -> Oscillators:
        quanta = self.quanta
        return Oscillators(
            quanta.energy,
            quanta.amplitude[:, None] * self.projections[quanta.mode],
            sandwich(quanta.instantaneous[None], self.projections)[0],
        )

    def causal(self) -> "ModalResponse":
        return replace(self, metal=self.structure.pole_metal)

    def mixed(self, mixing: Reals) -> "ModalResponse":
        return replace(self, projections=np.hstack([self.dipoles, self.overlaps @ mixing]))

    @property
    def dipoles(self) -> Reals:
        return self.projections[:, :LIGHT]

    @property
    def overlaps(self) -> Reals:
        return self.projections[:, LIGHT:]

    @cached_property
    def quanta(self) -> Quanta:
        return quantise(self.modes.ell, self.structure.poles, self.structure.medium)

    @property
    def plasmons(self) -> Plasmons:
        quanta, strength = self.quanta, np.abs(self.quanta.residue)
        columns: list[Any] = [
            quanta.mode,
            quanta.number,
            self.modes.ell[quanta.mode],
            quanta.energy,
            self.oscillators.charges,
            strength / np.bincount(quanta.mode, strength)[quanta.mode],
            self.structure.pole_metal.covers(quanta.energy.real),
        ]
        return Plasmons(*(column[self.modes.eigenmode[quanta.mode]] for column in columns))

    @property
    def brightness(self) -> Reals:
        return (1 + self.modes.ell) * (self.dipoles**2).sum(axis=1)

    def kernel(self, omega: Numbers) -> Complexes:
        """K, shape (frequencies, modes)."""
        f = contrast(self.metal.f(omega), self.structure.medium)
        return classical_kernel(f, self.modes.ell)

    def level_of(self, mode: int) -> Integers:
        """The mode, and the bright ones that are degenerate with it."""
        alike = np.abs(self.modes.ell - self.modes.ell[mode]) < DEGENERATE
        return np.flatnonzero(alike & (self.brightness >= 0.1 * self.brightness[mode]))

    def require_stable(self) -> "ModalResponse":
        """Refuse poles that give one of these modes a growing quantum."""
        if self.metal.poles is not None:
            quantise(self.modes.ell, self.metal.poles, self.structure.medium)
        return self
