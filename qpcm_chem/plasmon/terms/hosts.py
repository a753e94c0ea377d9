"""The clear material around a molecule that lies in a shell, a film or the substrate.

Patterns hold the fields that reach a surface. The rest of a distribution's field in its host has no
potential on any surface, so it acts on nothing else, and the host screens it as if it were alone:

    P += Δ/(1 + Δ) × (the energies of those fields)

These energies leave out each molecule's own in the unbounded host, which its states' energies have.
A layer also screens the part of the light's field that crosses it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.bem.fields import surface_field
from qpcm_chem.plasmon.network import Network
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.surroundings import ABOVE
from qpcm_chem.plasmon.terms.term import Excitation, Frequencies, Term


class Hosts(Term):
    @classmethod
    def applies(cls, structure: Structure, physics: Physics) -> bool:
        return bool(structure.scene.clear)

    def matrix(self, at: Frequencies) -> Numbers:
        return np.zeros((1, len(self.setting.patterns)))

    def direct(self, at: Frequencies) -> Numbers | None:
        each = [_share(at, kind) * x for kind, x in self.setting.sources.enclosed.items()]
        if not each:
            return None
        return np.sum(each, axis=0) - (0 if (free := self.free(at)) is None else free)

    def free(self, at: Frequencies) -> Numbers | None:
        """Return how much more each molecule radiates in its unbounded host than in the medium.

        The patterns of a shell hold that much, and P must not. A layer's waves are its host's.
        """
        sources = self.setting.sources
        if self.setting.waves is None or self._in_layer or not sources.enclosed:
            return None
        each = (
            (np.sqrt(1 + 1 / at.contrasts.inverse[:, kind]) - 1)[:, None, None] * squares
            for kind, squares in self._squares.items()
        )
        return 2j / 3 * at.k[:, None, None] ** 3 * np.sum(list(each), axis=0)

    def dipoles(self, at: Frequencies) -> Numbers | None:
        hosts = self.setting.sources.enclosed
        return _share(at, *hosts) * self._crossing() if hosts and self._in_layer else None

    def field(self, at: Frequencies, state: Excitation, points: Reals) -> Complexes | None:
        setting = self.setting
        if self._in_layer or not setting.sources.enclosed:
            return None
        sources, field = setting.sources, np.zeros(points.shape, dtype=complex)
        hosts = sources.hosts[sources.sites.ensemble.owners] if sources.sites else sources.hosts
        for kind in sources.enclosed:
            amplitudes = state.distributions * (hosts == kind)
            interior = setting.structure.boundary.interiors[kind]
            density = interior.with_potentials(sources.integrals).densities @ amplitudes
            enclosed = setting.source_field(amplitudes, points)
            enclosed -= surface_field(setting.structure.space, density, points)
            field -= _share(at, kind)[0] * enclosed
        return field

    def join(self, network: Network) -> Network:
        crossing, each = self._crossing() * self._in_layer, self.setting.sources.enclosed.items()
        none = np.zeros((LIGHT, LIGHT))
        enclosed = {kind: np.block([[none, crossing.T], [crossing, x]]) for kind, x in each}
        return replace(network, enclosed=enclosed)

    @cached_property
    def _squares(self) -> dict[int, Reals]:
        """For each host, the products of the distributions' dipoles, summed over its sites."""
        if not len(self.setting.sources):
            return {kind: np.empty((0, 0)) for kind in self.setting.sources.enclosed}
        sources, dipoles = self.setting.sources, np.asarray(self.setting.dipoles.values).real
        own = {kind: dipoles[sources.hosts == kind] for kind in sources.enclosed}
        return {kind: np.tensordot(x, x, ([0, 1], [0, 1])) for kind, x in own.items()}

    @property
    def _in_layer(self) -> bool:
        return self.setting.sources.layer != ABOVE

    def _crossing(self) -> Reals:
        """Return the parts of the distributions' dipoles across the layers, as in vacuum."""
        structure, dipoles = self.setting.structure, self.setting.sources.dipoles
        normal = np.zeros(3) if structure.scene.plane is None else structure.scene.plane.normal
        return np.sqrt(structure.medium) * np.outer(dipoles @ normal, normal)


def _share(at: Frequencies, kind: int) -> Complexes:
    return 1 / (1 + at.contrasts.inverse[:, kind, None, None])
