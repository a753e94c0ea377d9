"""The main peak of a spectrum."""

import numpy as np

from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.material.peaks import find_peak, highest_peak
from qpcm_chem.observables.spectrum.columns import signals
from qpcm_chem.results.columns import plain
from qpcm_chem.results.record import SpectrumRecord
from qpcm_chem.results.summary import Row

_FEWEST = 4  # points above half height, under which a width is not known


def particle_peak(spectrum: SpectrumRecord) -> Row:
    """Return the point at which the particle alone has its highest peak."""
    peak = highest_peak(spectrum.energies_ev, signals(spectrum)[1])
    return {"peak_ev": peak, "peak_nm": peak and EV_TIMES_NM / peak}


def main_peak(spectrum: SpectrumRecord) -> Row:
    """Return the place and the full width at half height of the whole's highest peak.

    Both are interpolated between the points. If one side does not fall to half, as by gold's
    interband absorption, the width is twice that of the other side.
    """
    from scipy.interpolate import CubicSpline

    energies, order = np.unique(spectrum.energies_ev, return_index=True)
    curve = signals(spectrum)[0][order]
    if (top := highest_peak(energies, curve)) is None:
        return {"peak_ev": None, "peak_nm": None, "width_mev": None}
    under_half = energies[curve < curve[energies == top] / 2]
    low = under_half[under_half < top].max(initial=energies[0])
    high = under_half[under_half > top].min(initial=energies[-1])
    is_resolved = ((low < energies) & (energies < high)).sum() >= _FEWEST
    peak = find_peak(CubicSpline(energies, curve), low, high, top) if is_resolved else None
    place, width = (top, np.nan) if peak is None else (peak.position, peak.full_width)
    return {"peak_ev": place, "peak_nm": EV_TIMES_NM / place, "width_mev": plain(1e3 * width)}
