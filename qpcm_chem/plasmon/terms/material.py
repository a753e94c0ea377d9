"""The materials: a polarisation needs the field 4πP/Δ, so Z has 1/Δ on its diagonal.

Here Δ = ε/ε_b − 1, of the material that each pattern lies in.
"""

from qpcm_chem.base.arrays import Numbers
from qpcm_chem.plasmon.network import Network
from qpcm_chem.plasmon.terms.term import Frequencies, Term


class Material(Term):
    def matrix(self, at: Frequencies) -> Numbers:
        return at.contrasts.inverse[:, self.setting.patterns.kinds]

    def join(self, network: Network) -> Network:
        """Return the network as it is, since each of its rows has its material's 1/Δ."""
        return network
