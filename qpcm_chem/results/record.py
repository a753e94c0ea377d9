"""A finished run as plain data: its spectrum, its summary, and its observables' tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals, read_only
from qpcm_chem.results.columns import Columns
from qpcm_chem.results.dataset import Dataset
from qpcm_chem.results.summary import Summary, section


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpectrumRecord:
    """A spectrum's fields, which are those of the public `Spectrum` and of result.h5."""

    energies_ev: Reals
    coupled: Complexes
    coupled_full: Complexes
    particle: Complexes
    molecule: Complexes
    spectral_density_mev: Reals
    lines_ev: Reals
    linewidth_ev: float
    medium_epsilon: float
    cross_sections_nm2: Reals | None = None
    particle_cross_sections_nm2: Reals | None = None
    rates: Reals | None = None
    retardation_error: float | None = None
    dark_states_per_ev: Reals | None = None
    into_substrate_nm2: Reals | None = None
    wavelengths_nm: Reals | None = None
    molecule_absorptivity: Reals | None = None
    fluorescence_per_ev: Reals | None = None
    band_error: float | None = None
    collected_nm2: Reals | None = None
    metal_volume_nm3: float | None = None

    def __post_init__(self) -> None:
        for name, value in arrays_of(self).items():
            fixed = read_only(np.asarray(value)) if np.ndim(value) else float(value)
            object.__setattr__(self, name, fixed)


def arrays_of(spectrum: SpectrumRecord) -> dict[str, Any]:
    """Return the fields that a spectrum has."""
    each = ((x.name, getattr(spectrum, x.name)) for x in fields(SpectrumRecord))
    return {name: value for name, value in each if value is not None}


@dataclass(frozen=True, eq=False, repr=False)
class ResultRecord:
    spectrum: SpectrumRecord
    summary: Summary
    _tables: Mapping[str, Mapping[str, Columns]] = field(default_factory=dict)  # by section


def dataset_of(result: ResultRecord, name: str) -> Dataset | None:
    """Return the data of one section of the summary, or None if the run has no such section."""
    numbers = section(result.summary, name)
    return None if numbers is None else Dataset(numbers, tables_of(result).get(name, {}))


def tables_of(result: ResultRecord) -> Mapping[str, Mapping[str, Columns]]:
    return result._tables  # noqa: SLF001 (which the public Result inherits, and must not show)


class Scanned(NamedTuple):
    """The points of a scan. One that failed has no result."""

    values: Mapping[str, Sequence[Any]]  # by each key's label, at each point: numbers or text
    labels: Sequence[Sequence[str]]  # of each point, for each key
    results: Sequence[ResultRecord | None]

    def datasets(self, name: str) -> list[Dataset | None]:
        return [dataset_of(x, name) if x else None for x in self.results]


def into_substrate(whole: Reals, bare: Reals) -> Reals:
    """Return the extinction that is neither absorbed above nor scattered up, in two columns."""
    return np.column_stack([areas @ [-1, -1, 1] for areas in (whole, bare)])
