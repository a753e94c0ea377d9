"""The fewest modes that meet a target. They are added one by one, and nothing is random."""

from dataclasses import replace

import numpy as np

from qpcm_chem.base.units import EV
from qpcm_chem.coupling.few_modes.least_squares import Problem, improved
from qpcm_chem.coupling.few_modes.modes import Modes, Target, no_modes

MODES_PER_STATE, MOST_MODES = 12, 36

_WIDTHS = np.array([0.01, 0.03, 0.1, 0.3, 0.9]) * EV  # of the modes that are tried


def fit_modes(target: Target, tolerance: float, per_state: int = MODES_PER_STATE) -> Modes:
    """Return the fewest modes that meet the tolerance, or else the best that were found."""
    count, alone = target.sigma.shape[1], replace(target, field=None)
    modes = improved(no_modes(target.sigma.real.mean(axis=0)), alone)
    if count > 1 and alone.errors(modes).max() > tolerance:
        # Modes that are added to the whole stall, so each eigenvector of the loss gets its own.
        roots = np.sqrt(target.imaginary_scales.diagonal(axis1=1, axis2=2).mean(axis=0))
        losses = (target.sigma.imag / target.imaginary_scales).mean(axis=0)
        for direction in np.linalg.eigh(losses)[1].T:
            own = _grown(
                None, alone.along(direction / roots), 4 * tolerance, MOST_MODES // count - 1
            )
            couplings = own.couplings * direction * roots
            modes = modes.joined(replace(own, couplings=couplings, constant=0 * modes.constant))
        modes = replace(modes, constant=np.zeros((count, count)))
        weights = target.real_scales**-2
        offset = ((target.sigma - modes.sigma(target.omega)).real * weights).sum(0) / weights.sum(0)
        modes = improved(replace(modes, constant=offset), alone)
    most = min(per_state * count, MOST_MODES)
    modes = _grown(modes, alone, tolerance, most)
    if target.errors(modes).max() > max(tolerance, alone.errors(modes).max()):
        modes = _grown(improved(modes, target), target, tolerance, most)
    return modes.with_separate_losses()


def _grown(modes: Modes | None, target: Target, tolerance: float, most: int) -> Modes:
    if modes is None:
        modes = improved(no_modes(target.sigma.real.mean(axis=0)), target)
    best, least = modes, np.inf
    while True:
        evened, error = _evened(modes, target, tolerance, len(modes) >= most)
        if error < 0.9 * least or error <= tolerance:
            best, least = evened, error
        if error <= tolerance or len(modes) >= most or len(modes) > len(best) + 3:
            return best
        tried = [improved(modes.joined(x), target, 12) for x in _new_modes(modes, target)]
        modes = improved(min(tried, key=lambda x: Problem.at(x, target).cost), target)


def _evened(modes: Modes, target: Target, tolerance: float, is_last: bool) -> tuple[Modes, float]:
    """Return the modes with a lower largest error, by Lawson's weights, if they nearly serve."""
    errors, weights = target.errors(modes), np.ones(len(target.omega))
    best = modes, float(errors.max())
    for _ in range(4 if is_last or best[1] < 1.7 * tolerance else 0):
        if best[1] <= tolerance:
            break
        weights = weights * np.sqrt(0.2 + errors / errors.max())
        modes = improved(modes, target, 15, weights / weights.mean())
        errors = target.errors(modes)
        best = min(best, (modes, float(errors.max())), key=lambda x: x[1])
    return best


def _new_modes(modes: Modes, target: Target) -> list[Modes]:
    """Return a few modes to try: for each width, the one that is most like what the fit lacks."""
    omega, lacking = target.omega, target.sigma - modes.sigma(target.omega)
    worst = (errors := target.errors(modes)).argmax()
    roots = np.sqrt(target.imaginary_scales[worst].diagonal())
    misfit = target.misfit(modes)[worst]
    vector = np.linalg.eigh((misfit @ misfit.conj().T).real)[1][:, -1]
    one = target.along(vector / roots)
    scales = one.imaginary_scales[:, 0, 0]
    wanted = (vector / roots) @ lacking @ (vector / roots) / scales
    places = np.append(omega[::4], omega[[0, -1]] + np.ptp(omega) * np.array([-0.3, 0.3]))
    tried = []
    for width in _WIDTHS:
        shapes = 1 / (places[:, None] - 0.5j * width - omega) / scales
        shapes -= np.outer(shapes @ (1 / scales), 1 / scales).real / (scales**-2).sum()
        overlaps, norms = shapes.conj() @ wanted, np.linalg.norm(shapes, axis=1)
        best = (gains := (np.abs(overlaps) + overlaps.real) / norms).argmax()
        tried.append((gains[best], places[best], width, abs(overlaps[best]) / norms[best] ** 2))
    tried = sorted(tried, reverse=True)[: 3 if len(modes) < 12 else 1]
    tried.append((0, omega[worst], 0.1 * EV, 0.05 * EV * errors[worst] * scales[worst]))
    return [
        Modes(
            np.array([[place - 0.5j * width]]),
            (0.5 * square) ** 0.5 * (vector * roots)[None],
            0 * modes.constant,
        )
        for _, place, width, square in tried
    ]
