"""A measured spectrum, laid over a computed one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from qpcm_chem.api.table import Table
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.units import EV, EV_TIMES_NM, PER_CM
from qpcm_chem.observables.spectrum.columns import is_free, spectrum_columns
from qpcm_chem.report.sample_text import measurement_text
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.record import SpectrumRecord
from qpcm_chem.sample.concentration import (
    as_absorbance,
    check_scattering,
    concentration,
    require_cuvette,
)
from qpcm_chem.sample.measurement import QUANTITIES, Measurement
from qpcm_chem.sample.overlay import over_raman, over_spectrum
from qpcm_chem.sample.peaks import FEWEST
from qpcm_chem.sample.smooth_curve import smooth_curve
from qpcm_chem.tables.spectra import Curve, read_curve

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class Overlay(Table):
    """A table of a measured curve and a computed one, with the columns of measurement.csv."""

    def __init__(
        self, columns: Mapping[str, ArrayLike], _summary: Mapping[str, Any], _ours: Columns
    ) -> None:
        super().__init__(columns)
        self._summary, self._ours = dict(_summary), _ours

    @property
    def summary(self) -> dict[str, Any]:
        """The peaks, widths and misfit, with the fields of `measurement` in summary.json."""
        return dict(self._summary)

    def plot(self) -> Figure:
        """Return the matplotlib figure of measurement.png."""
        from qpcm_chem.report.overlay_plots import overlay_figure

        return overlay_figure(
            self.columns, self._summary, smooth_curve(self.columns, self._summary, self._ours)
        )

    def __repr__(self) -> str:
        return "\n".join(measurement_text(self._summary))


def checked_measurement(
    file: files.PathLike,
    quantity: str,
    column: str | int | None,
    baseline: bool,
    path_cm: float | None,
    **ranges: ArrayLike | None,
) -> Measurement:
    """Return a file's curve of this quantity. Python's arguments and a job's keys share this."""
    if quantity == "absorbance":  # which is spelt much like "absorption", but is not that
        raise InputError('A cuvette\'s absorbance counts scattering too: quantity = "extinction".')
    checks.choice("quantity", quantity, QUANTITIES)
    checks.instance("baseline", baseline, bool)
    if path_cm is not None:
        path_cm = checks.number("path_cm", path_cm, 1e-5, 1e4)
    given = {key: checks.real_array(key, x, (2,)) for key, x in ranges.items() if x is not None}
    if len(given) > 1:
        raise InputError(f"Give one range, and not {' and '.join(given)}.")
    with blaming(path := files.locate(file)):
        curve = read_curve(path, quantity, column)
        for key, ends in given.items():
            curve = _within(curve, key, ends, is_raman=quantity == "raman")
        if path_cm is not None:
            curve = as_absorbance(curve, quantity, path.name)
    return Measurement(path.name, quantity, curve, bool(given), baseline, path_cm)


def _within(curve: Curve, key: str, ends: Reals, *, is_raman: bool) -> Curve:
    if is_raman and key != "range_per_cm":
        raise InputError(f"a Raman spectrum's axis is the shift. Give range_per_cm, not {key}.")
    axis = {
        "range_nm": lambda: EV_TIMES_NM * EV / curve.omega,
        "range_ev": lambda: curve.omega / EV,
        "range_per_cm": lambda: curve.omega / PER_CM,
    }[key]().round(9)
    if (inside := (ends.min() <= axis) & (axis <= ends.max())).sum() < FEWEST:
        raise InputError(
            f"{key} has under {FEWEST} of its points, which run from {axis.min():.5g} to "
            f"{axis.max():.5g}."
        )
    return curve._replace(omega=curve.omega[inside], values=curve.values[inside])


def overlaid(measurement: Measurement, ours: SpectrumRecord | Columns) -> Overlay:
    """Return a measurement over a spectrum, or over a table's columns."""
    columns = spectrum_columns(ours) if isinstance(ours, SpectrumRecord) else ours
    with blaming(measurement.file):
        if measurement.quantity == "raman" and not isinstance(ours, SpectrumRecord):
            return Overlay(*over_raman(measurement, columns), columns)
        is_alone = isinstance(ours, SpectrumRecord) and is_free(ours)
        compared, facts = over_spectrum(measurement, columns, is_free=is_alone)
        if measurement.path_cm and isinstance(ours, SpectrumRecord):
            require_cuvette(is_on_substrate=ours.into_substrate_nm2 is not None)
            check_scattering(measurement.quantity, columns)
            facts |= concentration(compared, facts["scale"], measurement.path_cm, ours)
        return Overlay(compared, facts, columns)
