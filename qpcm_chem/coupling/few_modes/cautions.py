"""Warnings about a few-mode model: what its fit, its window and its dephasing get wrong."""

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, KELVIN, MEV
from qpcm_chem.coupling.few_modes.model import FewModeModel, Losses

_ROOM = 295 * KELVIN
_USELESS = 0.3  # an error from too few quanta
_ULTRASTRONG = 0.1  # of a state's energy, for its self-energy


def check_model(model: FewModeModel) -> None:
    if model.error > model.tolerance:
        warn(
            "few_modes_error",
            "{modes} modes have the self-energy only to {error:.1%}, for a tolerance of "
            "{tolerance:.1%}. A narrower range, fewer states or smoother optical data would help.",
            modes=len(model.modes),
            error=model.error,
            tolerance=model.tolerance,
        )
    if model.data_error is not None and model.data_error > model.tolerance:
        warn(
            "smoothed_metal",
            "The optical data are too noisy for any passive modes, so the quantum model has a pole "
            "fit of the metal in its range. Its self-energy differs from that of the data by up to "
            "{error:.1%}. Smoother data would help.",
            error=model.data_error,
        )
    at_lines = np.einsum("eee->e", model.spectra.at(model.spectra.sigma, model.energies))
    if (ratio := np.abs(at_lines / model.energies).max()) > _ULTRASTRONG:
        warn(
            "ultrastrong_coupling",
            "A state's self-energy is {ratio:.0%} of its energy. The quantum model has the "
            "counter-rotating terms only in its linear response, so its populations may be off by "
            "about {error:.0%}.",
            ratio=ratio,
            error=ratio / 4,
        )
    poles, weights = model.polaritons
    outside = (poles.real < model.window[0]) | (poles.real > model.window[1])
    if (share := weights[:, outside].sum(axis=1).max(initial=0)) > 0.05:
        warn(
            "few_modes_range",
            "The structure mixes {share:.0%} of a state into energies outside {low_ev:.3f} to "
            "{high_ev:.3f} eV, where the modes were not fitted. Widen range_ev.",
            share=share,
            low_ev=model.window[0] / EV,
            high_ev=model.window[1] / EV,
        )


def check_field(model: FewModeModel) -> None:
    if (error := max(x.errors.max() for x in model.field_fits)) > 2.5 * model.tolerance:
        warn(
            "emitted_field_error",
            "The modes have the emitted field only to {error:.0%}, and g² may be off by twice "
            "that. Populations and luminescence do not depend on it. A narrower range would help.",
            error=error,
        )


def checked_losses(
    model: FewModeModel, quantum_yield: float | None, laser: float | None = None
) -> Losses:
    if quantum_yield is not None:
        checks.number("quantum_yield", quantum_yield, 1e-12, 1)
    _check_dephasing(model, losses := model.losses(quantum_yield), laser)
    if quantum_yield is not None:
        _check_radiation(model, losses, quantum_yield)
    return losses


def _check_radiation(model: FewModeModel, losses: Losses, quantum_yield: float) -> None:
    """Warn if a quasistatic line is wider than the classical one, by its enhanced radiation."""
    poles, weights = model.polaritons
    free = np.maximum(model.linewidth, model.free_rates / quantum_yield)
    excess = losses.decay.diagonal() + losses.dephasing - free - model.radiation.diagonal()
    if (
        share := (excess / (free - 2 * poles.imag[weights.argmax(axis=1)] - model.linewidth)).max()
    ) > 0.02:
        warn(
            "radiative_damping",
            "Radiation widens a line by {share:.0%} here, but the quasistatic limit leaves it out "
            "of the plasmon and of the spectrum. So the two disagree, and the scattering and g² "
            "may be far off. Set retardation = true.",
            share=share,
        )


def _check_dephasing(model: FewModeModel, losses: Losses, laser: float | None) -> None:
    """Warn where dephasing, which knows no temperature, moves energy as no real bath would."""
    if losses.dephasing.max() < 0.1 * MEV:
        return
    count = len(model.states)
    poles, vectors = np.linalg.eig(
        model.single_excitation(losses._replace(dephasing=0 * model.energies))
    )
    weights = (np.abs(vectors[:count]) ** 2).max(axis=0)
    is_mixed = ((np.abs(vectors[:count]) ** 2 > 0.15).sum(axis=1) > 1).any()
    splitting = np.ptp(poles.real[weights > 0.15]) if is_mixed else 0
    lines = model.energies[:, None] + 0.5j * np.outer(losses.dephasing, [0, 1])
    states = np.arange(count)
    sharp, dephased = (
        2 * model.modes.sigma(x)[states, states, states].imag + losses.decay.diagonal()
        for x in lines.T
    )
    if splitting > _ROOM:
        warn(
            "no_detailed_balance",
            "The polaritons lie {splitting_mev:.0f} meV apart, which is more than kT. Dephasing "
            "feeds the upper as much as the lower here, but a real sample emits mostly from the "
            "lower.",
            splitting_mev=splitting / MEV,
        )
    elif np.abs(ratios := dephased / sharp - 1).max() > 0.03:
        warn(
            "dephasing_tails",
            "The far tails of a dephased line change the decay rate of state {state} by "
            "{change:+.0%}, and the luminescence with it. A real line's tails fall faster. "
            "[emission] has the rates of a sharp line, or of a band.",
            state=model.states[np.abs(ratios).argmax()] + 1,
            change=ratios[np.abs(ratios).argmax()],
        )
    lowest = poles.real[weights > 0.15].min(initial=model.energies.min())
    if laser is not None and lowest - laser > max(2 * _ROOM, losses.dephasing.max()):
        warn(
            "uphill_excitation",
            "The laser lies {detuning_mev:.0f} meV under the lowest line, which is far more than "
            "kT. Dephasing still excites the molecule here, so its luminescence is far too strong.",
            detuning_mev=(lowest - laser) / MEV,
        )


def check_quanta(quanta: int, change: float, converged: float) -> None:
    if change > _USELESS:
        raise CalculationError(
            f"So strong a field needs more than the {quanta} quanta that fit in "
            "the calculation. Choose a weaker field, or fewer states if there are several."
        )
    if change > converged:
        warn(
            "too_few_quanta",
            "No more than {quanta} quanta fit in the calculation, and another may change its "
            "results by about {change:.0%}. Choose a weaker field, or fewer states if there are "
            "several.",
            quanta=quanta,
            change=change,
        )
