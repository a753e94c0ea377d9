"""One metal in one medium, and its response as a sum over geometric modes: P = pᵀ K(ω) p.

The projections p are the modes' dipoles m, which carry √ε_b, and then their overlaps v with the
distributions' potentials, which carry 1/√ε_b.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Numbers, Potentials, Reals
from qpcm_chem.base.errors import warn
from qpcm_chem.base.units import EV
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.fields import surface_field
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.kernel import classical_kernel, contrast, sandwich
from qpcm_chem.plasmon.modes import DEGENERATE, Eigenproblem, Modes
from qpcm_chem.plasmon.quantisation import Quanta, quantise
from qpcm_chem.plasmon.response import LIGHT, Oscillators, Plasmons
from qpcm_chem.plasmon.surroundings import Surroundings
from qpcm_chem.surface.mesh import Mesh
from qpcm_chem.surface.scene import Scene


@dataclass(frozen=True, eq=False)
class Structure:
    eigenproblem: Eigenproblem
    metal: Dielectric  # as it was given
    medium: float
    find_fit: Callable[[], Fit | None]  # None if the metal's own poles serve; it may take seconds
    scene: Scene  # which may have surfaces that part nothing, and a substrate of the medium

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
    def parents(self) -> Integers:
        """The surface that each lies in, or −1."""
        return np.full(self.mesh.bodies, -1)

    @property
    def fits(self) -> tuple[Fit | None]:
        return (self.fit,)

    @property
    def surroundings(self) -> Surroundings:
        return Surroundings(self.medium, self.scene.plane, None)

    @property
    def pole_metal(self) -> Dielectric:
        return self.metal if self.fit is None else self.fit.poles

    @property
    def poles(self) -> Poles:
        assert self.pole_metal.poles is not None
        return self.pole_metal.poles

    def probe(
        self, metal: Dielectric, potentials: Potentials | None, nuclei: Reals, mode_set: str
    ) -> "Probe":
        return Probe(self, metal, potentials, mode_set)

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

    def serves(self, response: Any, omega: Reals) -> bool:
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

    def of_metal(self, metal: Dielectric) -> "ModalResponse":
        return replace(self, metal=metal)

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
        quanta = self.quanta
        columns: list[Any] = [
            quanta.mode,
            quanta.number,
            self.modes.ell[quanta.mode],
            quanta.energy,
            self.oscillators.charges,
            quanta.weight,
            self.structure.pole_metal.covers(quanta.energy.real),
        ]
        return Plasmons(*(column[self.modes.eigenmode[quanta.mode]] for column in columns))

    @property
    def quantum_modes(self) -> Integers:
        return self.quanta.mode

    @property
    def listed(self) -> Flags:
        """Which modes are true eigenmodes."""
        return self.modes.eigenmode

    def shapes(self, modes: Integers) -> Numbers:
        """These modes' amplitudes on the patterns, shape (patterns, modes)."""
        return np.eye(len(self.listed))[:, modes]

    def densities(self, modes: Integers) -> Reals:
        return self.modes.densities[:, modes]

    def labels(self, modes: Integers) -> list[str]:
        self.of_metal(self.structure.metal).require_stable()
        return mode_labels(self.modes.ell[modes], self.structure.metal, self.structure.medium)

    def felt(self, omega: Reals, states: Integers, *, rwa: bool) -> Complexes:
        """Each of these states' Σ at its own frequency."""
        kernel = self.quanta.resonant if rwa else self.kernel
        return (kernel(omega) * self.overlaps.T[states] ** 2).sum(axis=1)

    def by_mode(self, omega: Reals, states: Integers) -> Complexes:
        """Each mode's part of those, shape (states, modes)."""
        return self.kernel(omega) * self.overlaps.T[states] ** 2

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


def mode_labels(ell: Reals, metal: Dielectric, medium: float) -> list[str]:
    omega = np.linspace(*metal.optical_range_ev, 1000) * EV
    peaks = classical_kernel(contrast(metal.f(omega), medium), ell).imag.argmax(axis=0)
    return [
        f"ℓ = {x:.3f}" + (f", peak {omega[peak] / EV:.2f} eV" if 0 < peak < len(omega) - 1 else "")
        for x, peak in zip(ell, peaks, strict=True)
    ]
