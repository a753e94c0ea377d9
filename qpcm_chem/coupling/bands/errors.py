"""How far the approximate forms of a band may move the molecules' signal.

There are two. A chain only estimates the levels that a state emits into. And a state's image is the
only field that follows it into those levels, though other states and molecules would too. Each
changes χ⁻¹ a little, and α then changes by that times the state's squared amplitude.
"""

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.notices import warn
from qpcm_chem.coupling.bands.propagators import SelfEnergy, tabulated
from qpcm_chem.coupling.interaction import Interaction

_POINTS = 150
_TOLERATED = 0.05


def band_error(interaction: Interaction, omega: Reals) -> float | None:
    """Return the estimate as a share of the molecules' largest signal, and warn if it is large."""
    if (bands := interaction.bands) is None:
        return None
    omega = _where_it_matters(interaction, np.unique(omega))
    parts = interaction.response.in_blocks(lambda x: interaction.equations(omega[x]), omega)
    inverse, dressed = map(np.concatenate, zip(*parts, strict=True))
    propagators = np.linalg.inv(inverse)
    amplitudes = propagators @ dressed
    others: list[SelfEnergy | None] = list(bands.others or [None] * len(bands.lines))
    if bands.others is None and inverse.shape[1] > 1:
        added = inverse.diagonal(0, 1, 2) - 1 / propagators.diagonal(0, 1, 2)
        states = bands.matrices.nonzero()[1] // inverse.shape[1]
        others = [tabulated(omega, added[:, n]) for n in states]
    doubts = np.column_stack([x.doubt(omega, y) for x, y in zip(bands.lines, others, strict=True)])
    change = (amplitudes.conj() * (bands.summed(doubts) @ amplitudes)).sum(axis=(1, 2))
    signal = np.abs((dressed * amplitudes).sum(axis=(1, 2))).max()
    error = min(float(np.abs(change).max() / (signal or 1)), 1.0)
    if error > _TOLERATED:
        is_sharp = any(not x.profile.spread for x in bands.lines)
        warn(
            "band_approximation",
            "The band enters the coupled spectrum in an approximate form, which may be off by "
            "about {error:.0%} of the molecular signal. It is exact for one molecule with one "
            "state and a list of a few vibrations.{_remedy}",
            error=error,
            _remedy=" With broadening_ev, as a solvent gives, it is far closer." * is_sharp,
        )
    return error


def _where_it_matters(interaction: Interaction, omega: Reals) -> Reals:
    """Return some of the frequencies, and more of those inside the bands."""
    assert interaction.bands is not None
    ends = np.array([x.energy + x.profile.ends for x in interaction.bands.lines])
    inside = omega[((ends[:, :1] < omega) & (omega < ends[:, 1:])).any(axis=0)]
    return np.union1d(
        omega[:: 1 + 2 * len(omega) // _POINTS], inside[:: 1 + len(inside) // _POINTS]
    )
