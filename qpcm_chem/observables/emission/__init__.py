"""One state as a weak emitter: its Purcell factor, quantum yield, lifetime and brightness."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NotRequired, TypedDict, cast

import numpy as np

from qpcm_chem.base import checks
from qpcm_chem.base.arrays import Column, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV, FS
from qpcm_chem.coupling.fluorescence import NO_FLUORESCENCE
from qpcm_chem.coupling.system import System
from qpcm_chem.molecule.bands import Band
from qpcm_chem.observables.emission.rates import DARK, Rates, rates_over_spectrum
from qpcm_chem.observables.emission.yields import (
    EmissionOptions,
    StateEmission,
    fluorescence_spectra,
    state_emission,
)
from qpcm_chem.observables.observable import Observable
from qpcm_chem.plasmon import require_known
from qpcm_chem.report.photon_text import is_in_nm, photon_text
from qpcm_chem.results.columns import Columns, rows
from qpcm_chem.results.dataset import SPECTRUM, Dataset, Quantity
from qpcm_chem.results.record import Scanned, SpectrumRecord
from qpcm_chem.results.summary import Summary
from qpcm_chem.simulation.experiment import Experiment
from qpcm_chem.simulation.optics import Optics
from qpcm_chem.simulation.rules import NO_MOLECULE, SEVERAL, SOME_MODES, Rule
from qpcm_chem.simulation.simulation import Simulation

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


_FLUORESCENCE = (
    "fluorescence_per_ev",
    "molecule_fluorescence_per_ev",
    "collected_fluorescence_per_ev",
)


class EmissionSummary(TypedDict):
    state: int
    energy_ev: float
    total_rate: float
    radiative_rate: float
    quantum_yield: float
    lifetime_ns: float
    excitation_enhancement: float | None
    fluorescence_enhancement: float | None
    collection_efficiency: NotRequired[float]
    excitation_over_substrate: NotRequired[float | None]
    fluorescence_over_substrate: NotRequired[float | None]
    brightness: NotRequired[float]


def _photons_out(data: Dataset) -> float:
    return float(data.numbers["brightness"]) or 1e-100


def _photons_in(data: Dataset) -> float:
    return _photons_out(data) / (float(data.numbers["quantum_yield"]) or 1e-100)


class Emission(EmissionOptions, Observable):
    name = "emission"
    quantities: ClassVar = {
        "brightness": Quantity("Brightness enhancement"),
        "total_rate": Quantity("Purcell factor"),
        "radiative_rate": Quantity("Radiative rate enhancement"),
        "quantum_yield": Quantity("Quantum yield", weight=_photons_in),
        "lifetime_ns": Quantity("Lifetime", "ns", _photons_out),
        "excitation_enhancement": Quantity("Excitation enhancement"),
        "fluorescence_enhancement": Quantity("Fluorescence enhancement"),
        "collection_efficiency": Quantity("Collection efficiency", weight=_photons_out),
        **dict.fromkeys(_FLUORESCENCE, Quantity("Fluorescence", "photons per eV", _photons_in)),
    }
    rules = (
        Rule(("emission",), NO_MOLECULE, "Emission needs a molecule."),
        Rule(("emission",), SEVERAL, "emission is for one molecule, and there are {other}."),
        Rule(
            ("emission",),
            SOME_MODES,
            "Emission cannot go with {other}, which leaves out the higher modes that quench a "
            'molecule. Use modes = "all".',
        ),
    )
    captions: ClassVar = {
        name: "The decay and excitation rates, over those of the free molecule.",
        "fluorescence": "The fluorescence spectrum at each point.",
    }
    shared_keys = ("quantum_yield",)
    further_files = ("fluorescence.png",)
    measured_as = "fluorescence"

    def check(self, simulation: Simulation) -> None:
        self.check_keys(simulation)
        if simulation.pending is not None:
            band: Band | None = simulation.pending.band
        else:
            molecule = simulation.molecules[0]
            band = molecule.states.bands.get(molecule.first_bright or 0)
        if band is not None and band.fluorescence is None and not self.state:
            raise InputError(NO_FLUORESCENCE)
        if self.excitation is not None:
            structure, laser = simulation.plan.draft_structure, np.array([self.excitation])
            structure.materials.check_range(laser)
            require_known(structure, simulation.options.physics, laser)

    def check_keys(self, simulation: Simulation) -> None:
        """Refuse what would be refused at any energy of emission."""
        super().check(simulation)
        if self.state is not None:
            checks.integer("state", self.state, 1, simulation.state_count)
        checks.number("quantum_yield", self.quantum_yield, 1e-12, 1)
        if self.excitation_ev is not None:
            checks.number("excitation_ev", self.excitation_ev, *checks.ENERGY_RANGE_EV)

    def table(self, system: System, optics: Optics) -> Columns:
        """Return one row for the state, or one for a line at each of the optics' energies."""
        if not len(omega := optics.omega):
            return _columns(state_emission(system, self, optics, None))
        emitted = state_emission(system, self, optics, omega)
        spectra = fluorescence_spectra(system, self, optics, omega, emitted.rates)
        return _columns(emitted) | _fluorescence_columns(spectra)

    def compute(self, experiment: Experiment) -> Dataset:
        emitted = state_emission(experiment.system, self, experiment.optics, None)
        rates = rates_over_spectrum(experiment, emitted.state)
        curves = _rate_columns(rates) | {"excitation_enhancement": rates.excitation}
        curves |= _fluorescence_columns(emitted.spectra(experiment.optics.omega, rates))
        return Dataset(next(rows(_columns(emitted))), {SPECTRUM: curves})

    @classmethod
    def summary(cls, data: Dataset) -> EmissionSummary:
        return cast(EmissionSummary, cls.brief(data))

    @classmethod
    def text(cls, data: Dataset, summary: Summary) -> list[str]:
        emission = cls.summary(data)
        where = f"at {photon_text(emission['energy_ev'], is_in_nm(summary))}"
        if emission["state"] in summary["molecule"].get("banded_states", ()):
            where = "as means over its fluorescence"
        shown = {name: "-" if x is None else f"{x:.4g}" for name, x in emission.items()}
        lines = [
            f"{label:37}{template.format(**shown)}"
            for name, label, template in _PRINTED
            if name in shown
        ]
        return ["", f"Emission of state {emission['state']}, {where}", *lines]

    @classmethod
    def methods(cls, data: Dataset, summary: Summary, cite: Callable[[str], str]) -> str:
        return (
            f"The decay rates of state {data.numbers['state']} follow from Fermi's golden rule, "
            "for "
            f"an intrinsic quantum yield of {summary['job']['emission']['quantum_yield']:g}."
        )

    @classmethod
    def figures(cls, data: Dataset, spectrum: SpectrumRecord) -> dict[str, "Figure"]:
        from qpcm_chem.observables.emission.figures import rates_figure

        return {cls.name: rates_figure(spectrum, data.numbers["energy_ev"])}

    @classmethod
    def scan_figures(cls, scan: Scanned) -> dict[str, "Figure"]:
        from qpcm_chem.observables.emission.figures import fluorescence_scan_figure
        from qpcm_chem.report.panels import panels_figure

        datasets, names = scan.datasets(cls.name), list(cls.quantities)[1:7]
        if any(x and x.numbers.get("fluorescence_enhancement") is None for x in datasets):
            names[-1] = "brightness"  # which needs no lit reference
        panels = {cls.title(name): [x and x.numbers.get(name) for x in datasets] for name in names}
        linear = [cls.title(x) for x in names if not x.endswith(("_rate", "_ns"))]
        figures = {cls.name: panels_figure(scan.values, panels, linear)}
        banded = {
            ", ".join(label): result.spectrum
            for label, result, data in zip(scan.labels, scan.results, datasets, strict=True)
            if result and data and result.spectrum.band_error is not None
        }
        if banded:
            figures["fluorescence"] = fluorescence_scan_figure("; ".join(scan.values), banded)
        return figures


# Each printed line, after the number that it needs.
_PRINTED = (
    ("brightness", "Brightness, over a random free one", "{brightness}"),
    (
        "total_rate",
        "Purcell factor",
        "{total_rate} for the total rate, {radiative_rate} for the radiative rate",
    ),
    ("quantum_yield", "Quantum yield and lifetime", "{quantum_yield}, {lifetime_ns} ns"),
    (
        "excitation_enhancement",
        "Enhancement, in this orientation",
        "excitation {excitation_enhancement}, fluorescence {fluorescence_enhancement}",
    ),
    (
        "fluorescence_over_substrate",
        "Over the bare substrate",
        "excitation {excitation_over_substrate}, fluorescence {fluorescence_over_substrate}",
    ),
    ("collection_efficiency", "Share that the objective collects", "{collection_efficiency}"),
)


def _columns(emitted: StateEmission) -> dict[str, Column]:
    columns: dict[str, Column] = {
        "state": np.full(len(emitted.omega), emitted.state + 1),
        "energy_ev": emitted.omega / EV,
        **_rate_columns(emitted.rates),
        "quantum_yield": emitted.quantum_yield,
        "lifetime_ns": emitted.lifetime / (1e6 * FS),
        "excitation_enhancement": emitted.rates.excitation,
        "fluorescence_enhancement": emitted.fluorescence,
    }
    if emitted.efficiency is not None:
        columns["collection_efficiency"] = emitted.efficiency
    if (bare := emitted.on_substrate) is not None:
        is_lit = np.where(bare.rates.absorption > DARK, 1, np.nan)
        absorbed = emitted.rates.absorption
        columns["excitation_over_substrate"] = absorbed / (is_lit * bare.rates.absorption)
        columns["fluorescence_over_substrate"] = emitted.detected / (is_lit * bare.detected)
    return columns | {"brightness": emitted.brightness}


def _rate_columns(rates: Rates) -> dict[str, Reals]:
    return {"total_rate": rates.total, "radiative_rate": rates.radiative}


def _fluorescence_columns(spectra: Reals) -> dict[str, Reals]:
    return dict(zip(_FLUORESCENCE, spectra.T * EV, strict=False))
