"""The static image of all charges in a substrate, of the strength f_s = (ε_s − ε_b)/(ε_s + ε_b).

Z −= f_s ρᵀ S′ ρ,     b −= f_s ρᵀ V′,     P += f_s (the distributions' own image energies)
"""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.plasmon.network import Network
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.terms.term import Excitation, Frequencies, Setting, Sink, Term

_FAINT = 1e-7  # image energy, beside a unit pattern's 1/Δ or a source's own


class Image(Term):
    sink = Sink.SUBSTRATE

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        assert setting.patterns.image is not None
        self._among = setting.patterns.image
        self._felt = setting.patterns.charges.T @ setting.sources.mirrored

    @classmethod
    def applies(cls, structure: Structure, physics: Physics) -> bool:
        return structure.surroundings.substrate is not None

    def matrix(self, at: Frequencies) -> Numbers:
        return -at.contrasts.mirror[:, None, None] * self._among

    def sources(self, at: Frequencies) -> Numbers:
        return -at.contrasts.mirror[:, None, None] * self._felt

    def direct(self, at: Frequencies) -> Numbers:
        return at.contrasts.mirror[:, None, None] * self.setting.sources.own_images

    def field(self, at: Frequencies, state: Excitation, points: Reals) -> Complexes:
        passages = self.setting.passages
        weights = (
            x.in_limit(at.contrasts.mirror)[0] for x in (passages.patterns, passages.outward)
        )
        return self.setting.copies_field(list(weights), state, points)

    def join(self, network: Network) -> Network:
        """Return the network with rows for the substrate, which act as patterns with L = ½.

        With all the image energies written as F Fᵀ, F/√2 couples those rows to the patterns and
        to the distributions.
        """
        count, own = len(self._among), self.setting.sources.own_images
        energies = np.block([[self._among, self._felt], [self._felt.T, own]])
        sizes = np.append(np.ones(count), np.sqrt(np.maximum(own.diagonal(), 1e-300)))
        squares, vectors = np.linalg.eigh(energies / np.outer(sizes, sizes))
        kept = squares > _FAINT
        coupling, driven = np.split(
            sizes[:, None] * vectors[:, kept] * np.sqrt(squares[kept] / 2), [count]
        )
        substrate, rows = self.setting.structure.surroundings.substrate, np.eye(kept.sum()) / 2
        return replace(
            network,
            kinds=np.append(network.kinds, np.full(len(rows), substrate)),
            depolarisation=np.block([[network.depolarisation, coupling], [coupling.T, rows]]),
            sources=np.vstack([network.sources, np.pad(driven.T, [(0, 0), (LIGHT, 0)])]),
            substrate=substrate,
        )
