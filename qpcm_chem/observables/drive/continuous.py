"""The results of a continuous laser: populations, luminescence and photon statistics."""

from contextlib import nullcontext

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, FS, LIGHT_SPEED, MEV, NM
from qpcm_chem.coupling.few_modes.cautions import check_field
from qpcm_chem.coupling.few_modes.liouvillian import Exponentials
from qpcm_chem.coupling.few_modes.model import FewModeModel, Losses
from qpcm_chem.coupling.few_modes.photons import FAINTEST, DrivenState, driven_state
from qpcm_chem.results.dataset import SPECTRUM, Dataset

LUMINESCENCE = "luminescence_per_ev_per_ns"

_NS = 1e6 * FS
_VISIBLE = 2e-3  # of a curve's swing, under which one of its exponentials has died out
_RESOLVED = 3000  # delays, after which the rest are spaced ever more widely


def in_continuous_laser(
    model: FewModeModel, losses: Losses, omega: float, field: float, index: float, spectrum: Reals
) -> Dataset:
    """Return the results for a `field` of this peak, in a medium of this refractive `index`."""
    check_field(model)
    with (
        serial_blas() if len(model.states) + len(model.modes) < 8 else nullcontext()
    ):  # small matrices, or large
        state = driven_state(model, losses, omega, field / 2)
        flux = index * LIGHT_SPEED * field**2 / (8 * np.pi * omega)
        numbers = populations(model.states, state.populations) | {
            "absorbed_per_ns": state.absorbed * _NS,
            "molecule_g2_zero": state.g2_zero(with_structure=False),
        }
        curves = {}
        correlations = {
            "g2": state.g2_less_one(),
            "molecule_g2": state.g2_less_one(with_structure=False),
        }
        for detector, prefix in enumerate(["", "collected_"][: len(model.spectra.detectors)]):
            numbers[f"{prefix}luminescence_per_ns"] = state.luminescence_rate(detector) * _NS
            numbers[f"{prefix}scattering_nm2"] = state.scattered(detector) / flux / NM**2
            numbers[f"{prefix}g2_zero"] = state.g2_zero(detector)
            curves[prefix + LUMINESCENCE] = state.luminescence(spectrum, detector) * EV * _NS
            if detector:
                correlations["collected_g2"] = state.g2_less_one(detector)
    _check_spectrum(state, spectrum, curves[LUMINESCENCE] / EV / _NS)
    delays = _delays(list(correlations.values()))
    table = {name: np.maximum(1 + x(delays)[0].real, 0) for name, x in correlations.items()}
    tables = {SPECTRUM: curves, "correlation": {"delay_fs": delays / FS} | table}
    return Dataset(numbers | {"quanta": state.quanta}, tables)


def populations(states: list[int], values: Reals) -> dict[str, float]:
    """Return the sum of the states' populations, and each of several."""
    each = {f"population_{n + 1}": float(x) for n, x in zip(states, values, strict=True)}
    return {"population": float(values.sum())} | (each if len(each) > 1 else {})


def _delays(curves: list[Exponentials]) -> Reals:
    """Return delays from zero that resolve every exponential, for as long as it is visible."""
    rates, lives = [np.array([-1 / (10 * FS)])], [np.array([10 * FS])]
    for curve in (x for x in curves if len(x.rates)):
        swing = np.abs(curve(np.append(0, 1 / np.abs(curve.rates))).real).max() + 1e-9
        heights = np.abs(curve.weights[0]) / (_VISIBLE * swing)
        rates.append(curve.rates[heights > 1])
        lives.append(np.log(heights[heights > 1]) / -rates[-1].real)
    speeds, ends = np.abs(np.concatenate(rates)), np.concatenate(lives)
    delays = [0.0]
    while (alive := ends > delays[-1]).any():
        step = min(0.15 / speeds[alive].max(), ends.max() / 200)
        delays.append(
            delays[-1] + (step if len(delays) < _RESOLVED else max(step, 0.01 * delays[-1]))
        )
    return np.array(delays)


def _check_spectrum(state: DrivenState, omega: Reals, curve: Reals) -> None:
    total, order = state.luminescence_rate(), np.argsort(omega)
    if state.incoherent_share < FAINTEST:
        warn(
            "faint_luminescence",
            "With no dephasing, so weak a laser is scattered elastically. The luminescence is "
            "under {share:.0e} of the molecules' light, and is lost in rounding.",
            share=FAINTEST,
        )
    elif len(omega) > 20 and total:
        share = np.trapezoid(curve[order], omega[order]) / total
        if not 0.7 < share < 1.05:
            warn(
                "luminescence_missed",
                "The spectrum's points add up to {share:.0%} of the luminescence, so they miss it "
                "or do not resolve it. Its narrowest line is {width_mev:.2g} meV wide, at "
                "{energy_ev:.6f} eV. The total is right.",
                share=share,
                width_mev=-2 * (line := state.sharpest_line).imag / MEV,
                energy_ev=line.real / EV,
            )
