"""A molecule's states with a retarded structure. Their dipoles radiate with the rest.

    x = (χ⁻¹ − Σ − iΓ)⁻¹ × drive

are their amplitudes in each wave, where Γ is their own radiative damping. Extinction is the work
that the waves do, absorption the loss in the metal and in the molecule's lines, and scattering
the power of all the currents together. Each is found by itself.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.plasmon.exchange import exchange
from qpcm_chem.plasmon.optics import power
from qpcm_chem.plasmon.response import LIGHT
from qpcm_chem.plasmon.retardation import Retarded
from qpcm_chem.plasmon.retarded import RetardedResponse
from qpcm_chem.plasmon.waves import Light


@dataclass(frozen=True, eq=False)
class Observed:
    """The first axis is the frequency. Areas are absorption, scattering and extinction."""

    coupled: Complexes
    particle: Complexes
    areas: Reals
    particle_areas: Reals
    own: Complexes  # each state's Σ
    emitted: Reals  # by each state alone, in the units of Σ
    absorbed: Reals  # the part of its Im Σ that does not leave as waves
    excitation: Reals  # the mean square of its drive


@dataclass(frozen=True, eq=False)
class RadiatingInteraction:
    energies: Reals
    linewidth: float
    model: Retarded
    direct: Reals | None = None  # between different molecules

    @property
    def response(self) -> RetardedResponse:
        return self.model.response

    def causal(self) -> "RadiatingInteraction":
        """With the metal as its poles, which hold at complex frequencies."""
        response = replace(self.response, metal=self.response.structure.pole_metal)
        return replace(self, model=replace(self.model, response=response))

    def observed(self, omega: Reals, light: Light | None) -> Observed:
        parts = self.response.in_blocks(lambda w: self._observed(w, light), omega)
        names = (field.name for field in fields(Observed))
        return Observed(*(np.concatenate([getattr(x, name) for x in parts]) for name in names))

    def self_energy(self, omega: Numbers) -> Complexes:
        return self.response(omega)[:, LIGHT:, LIGHT:]

    def own_self_energies(self, omega: Reals) -> Complexes:
        return self.self_energy(omega).diagonal(axis1=1, axis2=2)

    def inverse(self, omega: Numbers, response: Complexes) -> Complexes:
        """χ⁻¹ + C − Σ − iΓ."""
        w = omega[:, None, None] + 0.5j * self.linewidth
        free = np.eye(len(self.energies)) * (self.energies**2 - w**2) / (2 * self.energies)
        if self.direct is not None:
            free += self.direct
        return free - response[:, LIGHT:, LIGHT:] - 1j * self.response.damping(omega)

    def equations(self, omega: Numbers) -> tuple[Complexes, Complexes]:
        """Return χ⁻¹ + C − Σ − iΓ and the dressed dipoles μ̃, at frequencies that may be complex.

        A far echo returns after the line has decayed, and would grow without bound at the line's
        complex frequency. Beyond that distance the structure answers at the real one.
        """
        response = self.response(omega.real if self.has_late_echo else omega)
        dressed = self.response.emitters.dipoles - response[:, LIGHT:, :LIGHT]
        return self.inverse(omega, response), dressed

    @property
    def has_late_echo(self) -> bool:
        """Whether the lines decay much while light goes to the structure and back."""
        structure, site = self.response.structure, self.response.emitters.site
        paths = np.linalg.norm(structure.mesh.vertices - site, axis=1).min(initial=np.inf)
        if (plane := structure.scene.plane) is not None:
            paths = max(paths if len(structure.mesh) else 0, plane.heights(site))
        return bool(np.inf > paths * self.response.wavenumber(np.array([self.linewidth]))[0] > 0.5)

    def line_losses(self, omega: Reals) -> Reals:
        """−Im χ⁻¹: what each state absorbs, over its squared amplitude."""
        return self.linewidth / 2 * omega[:, None] / self.energies

    def _observed(self, omega: Reals, light: Light | None) -> Observed:
        flows = exchange(self.response, omega, light)
        response, waves = flows.response, flows.drive.shape[2]
        dressed = self.response.emitters.dipoles - response[:, LIGHT:, :LIGHT]
        drives = np.concatenate([dressed, flows.drive], axis=2)
        in_dipole_waves, own = np.split(
            np.linalg.solve(self.inverse(omega, response), drives), [LIGHT], axis=2
        )
        area = 4 * np.pi * self.response.wavenumber(omega)[:, None]

        def areas(own: Complexes) -> Reals:
            both = np.concatenate([np.tile(np.eye(waves), (len(omega), 1, 1)), own], axis=1)
            absorbed, scattered = (
                power(form, both) for form in (flows.powers.absorbed, flows.powers.scattered)
            )
            absorbed += (self.line_losses(omega) * (np.abs(own) ** 2).sum(axis=2)).sum(axis=1)
            work = np.einsum("fws,fsw->f", flows.forward, both)
            work += (flows.incident.conj() * own).sum(axis=(1, 2))
            return area * np.column_stack([absorbed, scattered, work.imag])

        def of_states(form: Numbers) -> Reals:
            return form.diagonal(axis1=1, axis2=2)[:, form.shape[1] - len(self.energies) :].real

        particle, sigma = (
            response[:, :LIGHT, :LIGHT],
            response.diagonal(axis1=1, axis2=2)[:, LIGHT:],
        )
        return Observed(
            particle + dressed.swapaxes(1, 2) @ in_dipole_waves,
            particle,
            areas(own),
            areas(0 * own),
            sigma,
            of_states(flows.powers.emitted),
            sigma.imag + of_states(self.response.damping(omega)) - of_states(flows.powers.radiated),
            (np.abs(flows.drive) ** 2).sum(axis=2),
        )
