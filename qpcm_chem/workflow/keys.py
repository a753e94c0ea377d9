"""A job's tables and which of them go together, with the keys of its smaller tables."""

from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, create_model, model_validator

from qpcm_chem.api.spectrum import Spectrum
from qpcm_chem.base import checks
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.observables.observable import Observable
from qpcm_chem.observables.registry import OBSERVABLES
from qpcm_chem.simulation.model import Model
from qpcm_chem.simulation.optics import Collection
from qpcm_chem.simulation.placement import Copies, Placement
from qpcm_chem.workflow.key_table import (
    ONE,
    SEVERAL,
    Ends,
    Energy,
    KeyTable,
    Vector,
    as_written,
    defaults_of,
)
from qpcm_chem.workflow.molecule_keys import MoleculeKeys
from qpcm_chem.workflow.structure_keys import (
    BodyKeys,
    DrudeLorentzKeys,
    MaterialKeys,
    ParticleKeys,
    ShellKeys,
    SubstrateKeys,
)

STUDY_TABLES = ("scan", "vary", "goal")  # which no single run reads

_Wavelength = Annotated[float, Field(ge=1, le=1e9)]


def keys_of(options: type, **annotations: Any) -> Any:
    """Return the table whose keys are a dataclass's fields, with their defaults."""
    keys: dict[str, Any] = {}
    for x in fields(options):
        default = as_written(x.default)
        keys[x.name] = annotations.get(x.name, x.type), ... if default is MISSING else default
    name = f"{options.__name__}Keys"
    table = create_model(name, __base__=KeyTable, __module__=__name__, **keys)
    globals()[name] = table  # where pickle looks for it
    return table


_PlacementKeys: Any = keys_of(Placement, position_nm=Vector | None, direction=Vector)
CopiesKeys: Any = keys_of(Copies)
CollectionKeys: Any = keys_of(Collection)
_ModelKeys: Any = keys_of(Model)
_OBSERVABLE_KEYS: dict[str, Any] = {x.name: (keys_of(x) | None, None) for x in OBSERVABLES}
_ObservableTables: Any = create_model("ObservableTables", __base__=KeyTable, **_OBSERVABLE_KEYS)


class PlacementKeysOfKind(_PlacementKeys):
    molecule: int | None = None  # which [[molecule]] table, where Python has the states themselves


def _one_or_several(table: Any) -> Any:
    return Annotated[
        Annotated[table, Tag(ONE)] | Annotated[list[table], Field(min_length=1), Tag(SEVERAL)],
        Discriminator(lambda given: SEVERAL if isinstance(given, list) else ONE),
    ]


_Placements: Any = _one_or_several(PlacementKeysOfKind)
_Molecules: Any = _one_or_several(MoleculeKeys)


class ModelKeys(_ModelKeys):
    surface: Literal["flat", "curved"] | None = None  # which Python says with the Surface


class LightKeys(KeyTable):
    direction: Vector | None = None
    polarization: Vector | None = None


class SpectrumKeys(KeyTable):
    start_ev: Energy = 1.5
    stop_ev: Energy = 5.0
    start_nm: _Wavelength | None = None
    stop_nm: _Wavelength | None = None
    points: Annotated[int, Field(ge=2, le=checks.MAX_SPECTRUM_POINTS)] = 3501

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        in_nm = self.given("start_nm", "stop_nm")
        if in_nm and (in_ev := sorted(self.model_fields_set & {"start_ev", "stop_ev"})):
            raise ValueError(f"has {in_nm[0]} and {in_ev[0]}. Give its ends in nm or in eV")
        ends = self.in_ev()
        if ends.stop_ev > ends.start_ev:
            return self
        if in_nm:
            short, long = EV_TIMES_NM / ends.stop_ev, EV_TIMES_NM / ends.start_ev
            raise ValueError(f"needs stop_nm ({long:.6g}) above start_nm ({short:.6g})")
        raise ValueError(f"needs stop_ev ({self.stop_ev}) above start_ev ({self.start_ev})")

    def in_ev(self) -> Self:
        """Return the same spectrum, with ends in nm turned into the opposite ends in eV."""
        wavelengths = {"stop_ev": self.start_nm, "start_ev": self.stop_nm}
        ends = {key: EV_TIMES_NM / nm for key, nm in wavelengths.items() if nm is not None}
        return self.model_copy(update=ends | {"start_nm": None, "stop_nm": None})


class DistributionKeys(KeyTable):
    file: str | None = None
    columns: list[str | int] | None = None
    relative_spread: float | list[float] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of("file", "relative_spread")
        if self.file is None:
            self.forbid(("columns",), "describes a file")
        return self


class MeasurementKeys(KeyTable):
    file: str
    quantity: str = defaults_of(Spectrum.against).quantity
    column: str | int | None = None
    range_nm: Ends | None = None
    range_ev: Ends | None = None
    range_per_cm: Ends | None = None
    baseline: bool = defaults_of(Spectrum.against).baseline
    path_cm: float | None = None


class CompareKeys(KeyTable):
    drude_lorentz: DrudeLorentzKeys | None = None


class GoalKeys(KeyTable):
    maximize: str | None = None
    minimize: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of("maximize", "minimize")
        return self


class JobKeys(_ObservableTables):
    molecule: _Molecules | None = None
    particle: ParticleKeys = ParticleKeys()
    material: MaterialKeys | None = None
    shell: list[ShellKeys] | None = None
    body: list[BodyKeys] | None = None
    substrate: SubstrateKeys | None = None
    placement: _Placements | None = None
    ensemble: CopiesKeys | None = None
    model: ModelKeys = ModelKeys()
    spectrum: SpectrumKeys = SpectrumKeys()
    light: LightKeys | None = None
    collection: CollectionKeys | None = None
    distribution: DistributionKeys | None = None
    measurement: MeasurementKeys | None = None
    compare: CompareKeys | None = None
    scan: dict[str, Any] | None = None
    vary: dict[str, Any] | None = None
    goal: GoalKeys | None = None

    @property
    def placements(self) -> list[PlacementKeysOfKind]:
        return checks.as_list(self.placement)

    @property
    def molecules(self) -> list[MoleculeKeys]:
        return checks.as_list(self.molecule)

    @property
    def kinds(self) -> list[int]:
        """The index of each placed molecule's table."""
        count = len(self.molecules)
        if not self.placements or not count:
            return list(range(count))
        return [(x.molecule or n % count + 1) - 1 for n, x in enumerate(self.placements)]

    @property
    def observables(self) -> list[Observable]:
        tables = ((kind, getattr(self, kind.name)) for kind in OBSERVABLES)
        return [kind(**keys.model_dump()) for kind, keys in tables if keys is not None]

    @property
    def needs_raman_tensors(self) -> bool:
        return any(x.needs_raman_tensors for x in self.observables)

    @property
    def is_plain(self) -> bool:
        """Whether it has one particle of one material, and nothing else."""
        return not (self.shell or self.body or self.substrate or self.particle.materials)

    @property
    def is_alone(self) -> bool:
        """Whether it has molecules, with no particle and no substrate."""
        return self.molecule is not None and not self.particle.is_given and self.substrate is None

    @property
    def needs_material(self) -> bool:
        bodies = (body.needs_material and body.material is None for body in self.body or ())
        below = self.substrate is not None and self.substrate.material is None
        return self.particle.needs_material or below or any(bodies)

    def material_tables(self) -> list[tuple[str, MaterialKeys]]:
        """Return the material tables in use with their dotted names, the job's own first."""
        return [x for x in _material_tables(self, "") if x[0] != "material" or self.needs_material]

    def with_material(self, old: list[MaterialKeys], new: MaterialKeys) -> Self:
        """Return the keys with `new` in the place of each of these material tables."""

        def changed(value: Any) -> Any:
            if isinstance(value, MaterialKeys):
                return new if value in old else value
            if isinstance(value, KeyTable):
                return value.model_copy(
                    update={k: changed(getattr(value, k)) for k in value.model_fields_set}
                )
            if isinstance(value, dict):
                return {name: changed(inner) for name, inner in value.items()}
            return [changed(inner) for inner in value] if isinstance(value, list) else value

        return changed(self)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        below, given = self.substrate, self.particle.is_given
        of_particle = self.shell or self.body or (below is None and self.material is not None)
        if not given and (of_particle or (below is None and self.molecule is None)):
            if "particle" in self.model_fields_set:
                raise ValueError("[particle] needs exactly one of mesh, shape, but has none")
            raise ValueError("the table [particle] is missing. Add it")
        if not given and self.molecule is None:
            raise ValueError("a bare [substrate] needs a [molecule] over it, or add a [particle]")
        if self.is_alone and (self.ensemble or any(x.position_nm is None for x in self.placements)):
            raise ValueError(
                "the table [particle] is missing, and without one a molecule has only a position_nm"
            )
        if below is not None and given and below.gap_nm is None:
            raise ValueError("[substrate] needs gap_nm, its distance from the particle")
        if self.needs_material and self.material is None:
            raise ValueError("the table [material] is missing. Add it")
        if len(self.placements) > checks.MAX_MOLECULES:
            raise ValueError(
                f"{len(self.placements)} [[placement]] tables are more than the limit of "
                f"{checks.MAX_MOLECULES} molecules"
            )
        if self.ensemble is not None:
            self._check_ensemble()
        self._check_kinds()
        each = ({"measured", "temperature_k"} <= x.model_fields_set for x in self.molecules)
        if not self.needs_raman_tensors and any(each):
            raise ValueError(
                "[molecule] has temperature_k, but a measured band has all its width already"
            )
        self._check_sample()
        if self.model.surface == "flat" and not self.is_plain:
            raise ValueError(
                '[model] has surface = "flat", whose centroid rule is for one particle alone in '
                "a medium. Leave it out"
            )
        return self

    def _check_kinds(self) -> None:
        count, named = len(self.molecules), [x.molecule for x in self.placements]
        if wrong := [x for x in named if count and x is not None and not 1 <= x <= count]:
            raise ValueError(f"[placement] has molecule = {wrong[0]}, but the job has {count}")
        if count > 1 and None in named and (any(named) or len(named) != count):
            raise ValueError(
                f"there are {count} [[molecule]] tables, so give each [[placement]] its molecule, "
                "from 1. Or give one [[placement]] for each, in their order"
            )
        if unplaced := sorted(set(range(count)) - set(self.kinds)):
            raise ValueError(f"molecule {unplaced[0] + 1} has no [[placement]]")
        if len({x.linewidth_ev for x in self.molecules if x.source != "measured"}) > 1:
            raise ValueError(
                "all [[molecule]] tables share one linewidth_ev, so give each the same. "
                "broadening_ev widens one of them"
            )

    def _check_sample(self) -> None:
        if self.distribution is not None and self.particle.shape is None:
            raise ValueError(
                "[distribution] varies the size_nm of a shape, so [particle] needs one"
            )
        quantity = self.measurement and self.measurement.quantity
        for kind in OBSERVABLES:
            if kind.no_mean and self.distribution is not None and self.given(kind.name):
                raise ValueError(f"[{kind.name}] cannot go with [distribution], {kind.no_mean}")
            if quantity and kind.measured_as == quantity and not self.given(kind.name):
                raise ValueError(f"a [measurement] of {kind.measured_as} needs [{kind.name}]")

    def _check_ensemble(self) -> None:
        if len(self.molecules) != 1:
            raise ValueError("[ensemble] needs one [molecule] to make copies of")
        if len(self.placements) != 1 or self.placements[0].position_nm is not None:
            raise ValueError("[ensemble] needs one [placement], with gap_nm, in_shell or in_gap")
        if "direction" in self.placements[0].model_fields_set:
            raise ValueError("[ensemble] has a direction for each copy. Remove placement.direction")


def _material_tables(value: object, name: str) -> Iterator[tuple[str, MaterialKeys]]:
    if isinstance(value, MaterialKeys):
        yield name, value
    elif isinstance(value, KeyTable | dict | list):
        items = enumerate(value, 1) if isinstance(value, list) else dict(value).items()
        for key, inner in sorted(items, key=lambda item: item[0] != "material"):
            yield from _material_tables(inner, f"{name}.{key}".lstrip("."))
