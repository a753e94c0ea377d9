"""The fields of summary.json. Those that are not required are missing in older results."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict, cast

from qpcm_chem.base.checks import as_list
from qpcm_chem.base.notices import Notice

FORMAT_VERSION = 1
# The fields that every point of scan.json has, be they null.
OF_EVERY_POINT = ("main_coupling", "shifts", "retardation_error", "band_error", "emission")

Row = dict[str, Any]  # of a table, or a table of the job


class MoleculeSummary(TypedDict, total=False):
    """With no molecule it has only `energies_ev`, which is empty."""

    level: str
    formula: str
    energies_ev: list[float]
    dipoles_au: list[list[float]]
    oscillator_strengths: list[float]
    ground_energy_hartree: float | None
    spin_square: float | None
    bright_state: int | None
    shift_ev: float
    removed_charges: list[float] | None
    band: Row | None
    banded_states: list[int]
    symbols: list[str]
    positions_nm: list[list[float]]
    gap_nm: float | None
    host: str | None


class ParticleSummary(TypedDict):
    tesserae: int
    bodies: int
    size_nm: list[float]
    surface: str
    integration: str
    modes_used: int
    peak_ev: float | None
    peak_nm: NotRequired[float | None]
    notes: list[str]
    regions: NotRequired[list[Row]]


class FitSummary(TypedDict):
    range_ev: list[float]
    error: float
    sphere_shift_mev: float | None
    rod_shift_mev: float | None
    rwa_error: NotRequired[float | None]
    spectrum_error: float | None


class MaterialSummary(TypedDict):
    name: str
    source: str
    range_ev: list[float] | None
    poles: list[list[float]]
    fit: FitSummary | None


class MainCoupling(TypedDict):
    state: int
    modes: list[int]
    plasmon_ev: float
    coupling_mev: float


class EnsembleSummary(TypedDict):
    count: int
    collective_coupling_mev: float | None
    splitting_mev: float | None
    branches: NotRequired[list[Row]]
    band_shift_mev: NotRequired[float | None]
    band_spread_mev: NotRequired[float | None]
    states: int
    collective_states: int | None
    pairs: list[Row]


class Summary(TypedDict, total=False):
    """Each observable adds a section of its name, which is None if the job lacks its table."""

    format_version: int
    spectrum_unit: str
    molecule: MoleculeSummary
    molecules: list[MoleculeSummary]  # with several [[molecule]] tables: the first of each
    particle: ParticleSummary
    substrate: Row | None
    material: MaterialSummary
    materials: list[MaterialSummary]
    main_coupling: MainCoupling | None
    rwa_error: float | None
    retardation_error: float | None
    band_error: float | None
    modes: list[Row]
    couplings: list[Row]
    shifts: list[Row]
    shifts_by_mode: list[Row]
    plexcitons: list[Row]
    ensemble: EnsembleSummary | None
    polaritons: Row | None
    distribution: Row | None
    measurement: Row | None
    warnings: list[str]
    notices: list[Row]
    job: Row
    versions: dict[str, str]
    timings_s: dict[str, float]


def kinds_of(summary: Summary) -> list[tuple[Row, MoleculeSummary]]:
    """Return the keys of each of the job's [molecule] tables, with its molecule."""
    tables = as_list(summary["job"].get("molecule"))
    return list(zip(tables, summary.get("molecules") or [summary["molecule"]], strict=False))


def section(summary: Summary, name: str) -> Row | None:
    """Return an observable's section, or None if the run has none."""
    return cast(Row | None, summary.get(name))


def with_sections(summary: Summary, sections: Mapping[str, Row | None]) -> Summary:
    return cast(Summary, {**summary, **sections})


def with_notices(summary: Summary, notices: Sequence[Notice]) -> Summary:
    return summary | {"warnings": list(map(str, notices)), "notices": [x.record for x in notices]}


def numbers_in(part: object, prefix: str = "") -> dict[str, float | None]:
    """Return the numbers and the nulls of a summary, by their dotted names. Lists count from 1."""
    if isinstance(part, Mapping | list):
        items = part.items() if isinstance(part, Mapping) else enumerate(part, 1)
        return {
            k: x for name, inner in items for k, x in numbers_in(inner, f"{prefix}{name}.").items()
        }
    if part is None or (isinstance(part, int | float) and not isinstance(part, bool)):
        return {prefix[:-1]: part}
    return {}


def number_at(summary: Summary, name: str) -> float | None:
    first = name.partition(".")[0]
    return numbers_in(summary.get(first), f"{first}.").get(name)
