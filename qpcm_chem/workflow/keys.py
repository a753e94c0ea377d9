"""A job's tables and which of them go together, with the keys of its smaller tables."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from qpcm_chem.base import checks
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.workflow.key_table import ONE, SEVERAL, Ends, Energy, KeyTable, Vector
from qpcm_chem.workflow.molecule_keys import MoleculeKeys
from qpcm_chem.workflow.structure_keys import (
    BodyKeys,
    DrudeLorentzKeys,
    MaterialKeys,
    ParticleKeys,
    ShellKeys,
    SubstrateKeys,
)

_Wavelength = Annotated[float, Field(ge=1, le=1e9)]


class PlacementKeys(KeyTable):
    gap_nm: float | None = None
    position_nm: Vector | None = None
    in_gap: bool = False
    in_shell: int | None = None
    direction: Vector = [1.0, 0.0, 0.0]
    tilt_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    roll_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.in_gap:
            self.forbid(("gap_nm", "position_nm", "in_shell"), "cannot go with in_gap")
        elif self.in_shell is not None:
            self.forbid(("position_nm",), "cannot go with in_shell")
        else:
            self.require_one_of("gap_nm", "position_nm")
        if self.roll_deg and self.tilt_deg is None:
            raise ValueError("has roll_deg, which needs tilt_deg")
        return self


class EnsembleKeys(KeyTable):
    count: int | None = None
    per_nm2: float | None = None
    disorder_ev: float = 0.0
    seed: int = 0


_Placements = Annotated[
    Annotated[PlacementKeys, Tag(ONE)]
    | Annotated[list[PlacementKeys], Field(min_length=1), Tag(SEVERAL)],
    Discriminator(lambda given: SEVERAL if isinstance(given, list) else ONE),
]


class ModelKeys(KeyTable):
    modes: Literal["all", "dipolar", "longitudinal"] = "all"
    coupling: Literal["rwa", "full"] = "rwa"
    surface: Literal["flat", "curved"] | None = None
    image_shift: bool = False
    retardation: bool = False
    hydrodynamic: bool = False
    surface_damping: float = 0.0


class LightKeys(KeyTable):
    direction: Vector | None = None
    polarization: Vector | None = None


class CollectionKeys(KeyTable):
    numerical_aperture: float
    side: Literal["above", "below"] = "above"


class EmissionKeys(KeyTable):
    state: int | None = None
    quantum_yield: float = 1.0
    excitation_ev: Energy | None = None


class RamanKeys(KeyTable):
    laser_nm: float
    frequency_scale: float = 1.0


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
    quantity: Literal["extinction", "absorption", "scattering", "fluorescence", "raman"] = (
        "extinction"
    )
    column: str | int | None = None
    range_nm: Ends | None = None
    range_ev: Ends | None = None
    range_per_cm: Ends | None = None
    baseline: bool = False


class CompareKeys(KeyTable):
    drude_lorentz: DrudeLorentzKeys | None = None


class JobKeys(KeyTable):
    molecule: MoleculeKeys | None = None
    particle: ParticleKeys = ParticleKeys()
    material: MaterialKeys | None = None
    shell: list[ShellKeys] | None = None
    body: list[BodyKeys] | None = None
    substrate: SubstrateKeys | None = None
    placement: _Placements | None = None
    ensemble: EnsembleKeys | None = None
    model: ModelKeys = ModelKeys()
    spectrum: SpectrumKeys = SpectrumKeys()
    light: LightKeys | None = None
    collection: CollectionKeys | None = None
    emission: EmissionKeys | None = None
    raman: RamanKeys | None = None
    distribution: DistributionKeys | None = None
    measurement: MeasurementKeys | None = None
    compare: CompareKeys | None = None
    scan: dict[str, Any] | None = None

    @property
    def placements(self) -> list[PlacementKeys]:
        given = self.placement
        return given if isinstance(given, list) else [] if given is None else [given]

    @property
    def has_several_molecules(self) -> bool:
        coated = self.ensemble is not None and self.ensemble.count != 1
        return self.molecule is not None and (coated or len(self.placements) > 1)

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
            self._check_ensemble(self.ensemble)
        if self.emission is not None and self.has_several_molecules:
            raise ValueError("[emission] is for one molecule. Remove it, or keep one [placement]")
        if self.raman is not None and self.molecule is None:
            raise ValueError("[raman] needs a [molecule]")
        given_keys = self.molecule.model_fields_set if self.molecule else set()
        if self.raman is None and {"measured", "temperature_k"} <= given_keys:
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

    def _check_sample(self) -> None:
        if self.distribution is not None:
            if self.particle.shape is None:
                raise ValueError(
                    "[distribution] varies the size_nm of a shape, so [particle] needs one"
                )
            if others := self.given("emission", "raman"):
                raise ValueError(
                    f"[distribution] gives the mean spectrum, but no mean of [{others[0]}]. Remove "
                    "one of them, and scan particle.size_nm instead"
                )
        needed = {"fluorescence": "emission", "raman": "raman"}
        if (
            self.measurement is not None
            and (table := needed.get(self.measurement.quantity))
            and not self.given(table)
        ):
            raise ValueError(f"a [measurement] of {self.measurement.quantity} needs [{table}]")

    def _check_ensemble(self, ensemble: EnsembleKeys) -> None:
        if self.molecule is None:
            raise ValueError("[ensemble] needs a [molecule] to make copies of")
        if len(self.placements) != 1 or self.placements[0].position_nm is not None:
            raise ValueError("[ensemble] needs one [placement], with gap_nm, in_shell or in_gap")
        if not self.placements[0].in_gap and len(ensemble.given("count", "per_nm2")) != 1:
            raise ValueError("[ensemble] needs exactly one of count, per_nm2")
        if "direction" in self.placements[0].model_fields_set:
            raise ValueError("[ensemble] has a direction for each copy. Remove placement.direction")


def _material_tables(value: object, name: str) -> Iterator[tuple[str, MaterialKeys]]:
    if isinstance(value, MaterialKeys):
        yield name, value
    elif isinstance(value, KeyTable | dict | list):
        items = enumerate(value, 1) if isinstance(value, list) else dict(value).items()
        for key, inner in sorted(items, key=lambda item: item[0] != "material"):
            yield from _material_tables(inner, f"{name}.{key}".lstrip("."))
