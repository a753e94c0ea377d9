"""The Coulomb energy of the patterns' charges ρ, with each other and with the distributions.

Z += ρᵀ S ρ,     b += ρᵀ V
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.plasmon.network import Network
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.plasmon.terms.term import Excitation, Frequencies, Setting, Term


class Coulomb(Term):
    sink = None

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._felt = setting.patterns.charges.T @ setting.sources.integrals

    def matrix(self, at: Frequencies) -> Numbers:
        return self.setting.patterns.coulomb[None]

    def sources(self, at: Frequencies) -> Numbers:
        return self._felt[None]

    def field(self, at: Frequencies, state: Excitation, points: Reals) -> Complexes:
        own = self.setting.source_field(state.distributions, points)
        return own + self.setting.pattern_field(state.patterns, points)

    def join(self, network: Network) -> Network:
        return replace(
            network,
            depolarisation=network.depolarisation + self.setting.patterns.coulomb,
            sources=network.sources + np.pad(self._felt, [(0, 0), (LIGHT, 0)]),
        )
