"""A job's tables and keys, with their types and defaults."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from qpcm_chem.base import checks
from qpcm_chem.base.units import EV_TIMES_NM

_Vector = Annotated[list[float], Field(min_length=3, max_length=3)]
_Energy = Annotated[float, Field(ge=checks.ENERGY_RANGE_EV[0], le=checks.ENERGY_RANGE_EV[1])]
_Wavelength = Annotated[float, Field(ge=1, le=1e9)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def require_one_of(self, *keys: str) -> None:
        if len(found := self.given(*keys)) != 1:
            raise ValueError(
                f"needs exactly one of {', '.join(keys)}, but has {' and '.join(found) or 'none'}"
            )

    def forbid(self, keys: tuple[str, ...], reason: str) -> None:
        if found := self.given(*keys):
            raise ValueError(f"has {found[0]}, which {reason}")


class DipoleKeys(_Table):
    energy_ev: _Energy
    dipole_au: _Vector


class TransitionKeys(_Table):
    energy_ev: _Energy
    file: str
    scale: float = 1.0


CALCULATION_KEYS = {
    "charge", "spin", "basis", "method", "states", "density_fitting", "cartesian", "frozen_core",
    "tda", "solvent",
}  # fmt: skip
# Where the states come from, and the other keys that each source has a use for.
_STATE_SOURCES = {
    "dipoles": set(),
    "states_file": set(),
    "transitions": {"xyz", "unit", "frame"},
    "xyz": {"unit", "frame", *CALCULATION_KEYS},
}


class MoleculeKeys(_Table):
    xyz: str | None = None
    dipoles: Annotated[list[DipoleKeys], Field(min_length=1)] | None = None
    transitions: Annotated[list[TransitionKeys], Field(min_length=1)] | None = None
    states_file: str | None = None
    unit: Literal["angstrom", "bohr"] = "angstrom"
    frame: int | None = None
    charge: int = 0
    spin: int = 0
    basis: str = "6-31g*"
    method: str = "cis"
    states: int = 10
    linewidth_ev: float = 0.0066
    density_fitting: bool = True
    cartesian: bool = False
    frozen_core: bool = False
    tda: bool = True
    solvent: str | None = None
    bright_ev: _Energy | None = None

    @property
    def source(self) -> str:
        return self.given(*_STATE_SOURCES)[0]

    @property
    def keys_in_use(self) -> set[str]:
        return {self.source, *_STATE_SOURCES[self.source], "linewidth_ev", "bright_ev"}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.transitions is None or self.given("dipoles", "states_file"):
            self.require_one_of("xyz", "dipoles", "transitions", "states_file")
        if idle := self.given(*sorted(self.model_fields_set - self.keys_in_use)):
            raise ValueError(
                f"has {idle[0]}, which belongs to an xyz file's calculation, not to {self.source}"
            )
        return self


class DrudeLorentzKeys(_Table):
    plasma_ev: float
    resonance_ev: float = 0.0
    damping_ev: float


class FreeElectronKeys(_Table):
    plasma_ev: float
    damping_ev: float
    fermi_velocity_m_per_s: float


MATERIAL_SOURCES = ("name", "file", "poles", "drude_lorentz", "epsilon")


class MaterialKeys(_Table):
    name: str | None = None
    file: str | None = None
    columns: list[str] | None = None
    poles: list[_Vector] | None = None
    drude_lorentz: DrudeLorentzKeys | None = None
    epsilon: float | None = None
    range_ev: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    fit_tolerance: float | None = None
    max_poles: int | None = None
    free_electrons: FreeElectronKeys | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of(*MATERIAL_SOURCES)
        if self.file is None:
            self.forbid(("columns",), "describes a file")
        if self.epsilon is not None:
            self.forbid(("range_ev", "fit_tolerance", "max_poles"), "a constant has no use for")
        return self


class SolidKeys(_Table):
    mesh: str | None = None
    unit: Literal["nm", "angstrom", "bohr", "um", "m"] = "nm"
    region: str | int | list[str | int] | None = None
    materials: Annotated[dict[str, MaterialKeys], Field(min_length=1)] | None = None
    shape: str | None = None
    size_nm: float | list[float] | None = None
    rounding_nm: float | None = None
    dimer_gap_nm: float | None = None
    refinement: float | None = None

    @property
    def is_given(self) -> bool:
        return bool(self.given(*SolidKeys.model_fields.keys() - {"unit"}))

    @property
    def needs_material(self) -> bool:
        return self.is_given and (self.materials is None or self.region is not None)

    def check(self) -> None:
        self.require_one_of("mesh", "shape")
        if self.mesh is not None:
            self.forbid(
                ("size_nm", "rounding_nm", "dimer_gap_nm"), "belongs to a shape, not a mesh"
            )
        elif self.size_nm is None:
            raise ValueError("needs size_nm for its shape")
        elif self.unit != "nm":
            raise ValueError("has unit, which belongs to a mesh file; size_nm is always in nm")
        else:
            self.forbid(("region", "materials"), "belongs to a mesh file, not a shape")


class ParticleKeys(SolidKeys):
    """The keys of [particle]. Over a bare substrate they give the medium alone."""

    medium_epsilon: float = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_given:
            self.check()
        return self


class ShellKeys(_Table):
    thickness_nm: float
    material: MaterialKeys


class BodyKeys(SolidKeys):
    position_nm: _Vector | None = None
    axis: _Vector = [1.0, 0.0, 0.0]
    material: MaterialKeys | None = None
    shell: list[ShellKeys] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check()
        if not self.needs_material:
            self.forbid(("material",), "no region is left for")
        return self


class FilmKeys(_Table):
    thickness_nm: float
    material: MaterialKeys


class SubstrateKeys(_Table):
    material: MaterialKeys | None = None
    gap_nm: float | None = None
    normal: _Vector = [0.0, 0.0, 1.0]
    film: list[FilmKeys] | None = None


class PlacementKeys(_Table):
    gap_nm: float | None = None
    position_nm: _Vector | None = None
    in_gap: bool = False
    in_shell: int | None = None
    direction: _Vector = [1.0, 0.0, 0.0]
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


class EnsembleKeys(_Table):
    count: int | None = None
    per_nm2: float | None = None
    disorder_ev: float = 0.0
    seed: int = 0


ONE, SEVERAL = "one table", "several tables"
_Placements = Annotated[
    Annotated[PlacementKeys, Tag(ONE)]
    | Annotated[list[PlacementKeys], Field(min_length=1), Tag(SEVERAL)],
    Discriminator(lambda given: SEVERAL if isinstance(given, list) else ONE),
]


class ModelKeys(_Table):
    modes: Literal["all", "dipolar", "longitudinal"] = "all"
    coupling: Literal["rwa", "full"] = "rwa"
    surface: Literal["flat", "curved"] | None = None
    image_shift: bool = False
    retardation: bool = False
    hydrodynamic: bool = False
    surface_damping: float = 0.0


class LightKeys(_Table):
    direction: _Vector | None = None
    polarization: _Vector | None = None


class EmissionKeys(_Table):
    state: int | None = None
    quantum_yield: float = 1.0
    excitation_ev: _Energy | None = None


class SpectrumKeys(_Table):
    start_ev: _Energy = 1.5
    stop_ev: _Energy = 5.0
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


class CompareKeys(_Table):
    drude_lorentz: DrudeLorentzKeys | None = None


class JobKeys(_Table):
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
    emission: EmissionKeys | None = None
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
            if isinstance(value, _Table):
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
        if not given and (below is None or self.shell or self.body):
            if "particle" in self.model_fields_set:
                raise ValueError("[particle] needs exactly one of mesh, shape, but has none")
            raise ValueError("the table [particle] is missing. Add it")
        if not given and self.molecule is None:
            raise ValueError("a bare [substrate] needs a [molecule] over it, or add a [particle]")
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
        if self.model.surface == "flat" and not self.is_plain:
            raise ValueError(
                '[model] has surface = "flat", whose centroid rule is for one particle alone in '
                "a medium. Leave it out"
            )
        return self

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
    elif isinstance(value, _Table | dict | list):
        items = enumerate(value, 1) if isinstance(value, list) else dict(value).items()
        for key, inner in sorted(items, key=lambda item: item[0] != "material"):
            yield from _material_tables(inner, f"{name}.{key}".lstrip("."))
