"""The plot of a material's pole fit."""

import numpy as np
from matplotlib.figure import Figure

from qpcm_chem.base.units import EV
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.material.fits import Fit
from qpcm_chem.report.canvas import BLUE, GREEN, GREY, ORANGE, legend_above, literal, stacked_panels


def fit_figure(metal: Dielectric, fit: Fit) -> Figure:
    energies = np.linspace(*fit.poles.range_ev, 1000)
    data, fitted = metal.f(energies * EV), fit.poles.f(energies * EV)
    figure, (real, imaginary, error) = stacked_panels(7, 6, (2, 2, 1), sharex=True)
    for axes, part, label in ((real, np.real, "Re f"), (imaginary, np.imag, "Im f")):
        axes.plot(energies, part(data), color=BLUE, lw=2.5, alpha=0.6, label="data")
        axes.plot(energies, part(fitted), color=ORANGE, ls="--", label="fit")
        axes.set_ylabel(label)
    legend_above(imaginary, "right")
    poles = fit.count
    real.set_title(f"{literal(metal.name)}: {poles} poles, rms error {fit.error:.2%}", loc="left")
    error.plot(energies, 100 * np.abs(fitted / data - 1), color=GREY, label="f")
    loss = np.abs((fitted - data).imag) / np.maximum(np.abs(data.imag), 1e-6)
    error.plot(energies, 100 * loss, color=GREEN, lw=1, label="Im f, which sets widths")
    error.set(xlabel="Energy (eV)", ylabel="Error (%)", ylim=(0, None))
    legend_above(error, "right")
    return figure
