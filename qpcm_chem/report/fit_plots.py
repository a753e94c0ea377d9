"""The plot of a material's pole fit."""

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.units import EV
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit
from qpcm_chem.report.canvas import BLUE, GREEN, GREY, ORANGE, literal, new_figure, tidy


def fit_figure(metal: Dielectric, fit: Fit) -> Figure:
    energies = np.linspace(*fit.poles.range_ev, 1000)
    data, fitted = metal.f(energies * EV), fit.poles.f(energies * EV)
    figure = new_figure(7, 6)
    layout = {"height_ratios": [2, 2, 1], "left": 0.11, "right": 0.97, "top": 0.92, "bottom": 0.09}
    real, imaginary, error = map(tidy, figure.subplots(3, sharex=True, gridspec_kw=layout))
    for axes, part, label in ((real, np.real, "Re f"), (imaginary, np.imag, "Im f")):
        axes.plot(energies, part(data), color=BLUE, lw=2.5, alpha=0.6, label="data")
        axes.plot(energies, part(fitted), color=ORANGE, ls="--", label="fit")
        axes.set_ylabel(label)
    real.legend(frameon=False)
    poles = fit.count
    real.set_title(f"{literal(metal.name)}: {poles} poles, rms error {fit.error:.2%}", loc="left")
    error.plot(energies, 100 * np.abs(fitted / data - 1), color=GREY, label="f")
    loss = np.abs((fitted - data).imag) / np.maximum(np.abs(data.imag), 1e-6)
    error.plot(energies, 100 * loss, color=GREEN, lw=1, label="Im f, which sets widths")
    error.set(xlabel="Energy (eV)", ylabel="Error (%)", ylim=(0, None))
    error.legend(frameon=False, fontsize=9, ncols=2)
    return figure
