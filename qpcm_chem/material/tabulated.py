"""Measured optical constants, interpolated as n and k.

f peaks sharply where ε = −1, often between two rows, whereas n and k are smooth there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.checks import ENERGY_RANGE_EV
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.tables.optical import Series
from qpcm_chem.tables.quantities import PAIRS

FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class OpticalConstants:
    n: Callable[[Reals], Reals]
    k: Callable[[Reals], Reals]
    range_ev: tuple[float, float]

    def __call__(self, omega: Reals) -> Complexes:
        """Return ε, for frequencies inside the range."""
        energy = np.clip(omega / EV, *self.range_ev)
        return (self.n(energy) + 1j * self.k(energy)) ** 2


def interpolate(series: Series, name: str) -> OpticalConstants:
    from scipy.interpolate import PchipInterpolator

    real_name, loss_name = next(pair for pair in PAIRS if pair[0] in series)
    (real_at, real), (loss_at, loss) = (_sorted(*series[q], name) for q in (real_name, loss_name))
    low, high = max(real_at[0], loss_at[0]), min(real_at[-1], loss_at[-1])
    if not low < high or high < ENERGY_RANGE_EV[0] or low > ENERGY_RANGE_EV[1]:
        raise InputError("the columns cover no common range of optical energies. Check the unit.")
    loss = _absorbing(loss_at, loss, name)
    if real_name == "eps_re":
        both = np.union1d(real_at, loss_at)
        both = both[(both >= low) & (both <= high)]
        index = np.sqrt(np.interp(both, real_at, real) + 1j * np.interp(both, loss_at, loss))
        index[index.real + index.imag < 0] *= -1  # stays continuous where Im ε dips below zero
        real_at, real, loss_at, loss = both, index.real, both, index.imag
    elif real.min() < 0:
        raise InputError("n is negative. If the columns hold ε, name them eps_re and eps_im.")
    with np.errstate(over="ignore"):  # in the slopes of a k that is all but zero
        return OpticalConstants(
            PchipInterpolator(real_at, real), PchipInterpolator(loss_at, loss), (low, high)
        )


def _sorted(energies: Reals, values: Reals, name: str) -> tuple[Reals, Reals]:
    distinct, row_of = np.unique(energies, return_inverse=True)
    if len(distinct) < FEWEST_ROWS:
        raise InputError(
            f"the table has {len(distinct)} distinct rows, and needs at least {FEWEST_ROWS}."
        )
    means = np.bincount(row_of, values) / np.bincount(row_of)
    if (clash := ~np.isclose(means[row_of], values, rtol=0.01)).any():
        warn(
            "repeated_rows",
            f"{name}: rows at {energies[clash][0]:.4g} eV disagree; their mean is used.",
        )
    return distinct, means


def _absorbing(energies: Reals, loss: Reals, name: str) -> Reals:
    if loss.max() <= 0 and loss.any():
        warn(
            "sign_convention",
            f"{name}: Im ε is negative throughout, the exp(+iωt) convention. It was converted.",
        )
        return -loss
    if len(gain := energies[loss < 0]):
        warn(
            "gain",
            f"{name}: Im ε is negative, which means gain, in {len(gain)} rows from {gain[0]:.3g} "
            f"to {gain[-1]:.3g} eV. Keep the spectrum outside them, or use other data.",
        )
    return loss
