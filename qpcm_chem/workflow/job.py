"""The job file: its keys, their types and defaults, and the errors for breaking them."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.units import EV_TIMES_NM

JobSource = files.PathLike | Mapping[str, Any]

_Vector = Annotated[list[float], Field(min_length=3, max_length=3)]
_Energy = Annotated[float, Field(ge=checks.ENERGY_RANGE_EV[0], le=checks.ENERGY_RANGE_EV[1])]
_Wavelength = Annotated[float, Field(ge=1, le=1e9)]
_MAX_JOB_BYTES = 1_000_000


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


MODEL_EMITTER_KEYS = {"dipoles", "linewidth_ev"}


class MoleculeKeys(_Table):
    xyz: str | None = None
    dipoles: Annotated[list[DipoleKeys], Field(min_length=1)] | None = None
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of("xyz", "dipoles")
        if self.dipoles and (idle := sorted(self.model_fields_set - MODEL_EMITTER_KEYS - {"xyz"})):
            raise ValueError(f"has {idle[0]}, which belongs to an xyz file, not to dipoles")
        return self


class ParticleKeys(_Table):
    mesh: str | None = None
    unit: Literal["nm", "angstrom", "bohr", "um", "m"] = "nm"
    region: str | int | list[str | int] | None = None
    shape: str | None = None
    size_nm: float | list[float] | None = None
    rounding_nm: float | None = None
    dimer_gap_nm: float | None = None
    refinement: float | None = None
    medium_epsilon: float = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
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
            self.forbid(("region",), "belongs to a mesh file, not a shape")
        return self


class DrudeLorentzKeys(_Table):
    plasma_ev: float
    resonance_ev: float = 0.0
    damping_ev: float


MATERIAL_SOURCES = ("name", "file", "poles", "drude_lorentz")


class MaterialKeys(_Table):
    name: str | None = None
    file: str | None = None
    columns: list[str] | None = None
    poles: list[_Vector] | None = None
    drude_lorentz: DrudeLorentzKeys | None = None
    range_ev: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    fit_tolerance: float | None = None
    max_poles: int | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of(*MATERIAL_SOURCES)
        if self.file is None:
            self.forbid(("columns",), "describes a file")
        return self


class PlacementKeys(_Table):
    gap_nm: float | None = None
    position_nm: _Vector | None = None
    direction: _Vector = [1.0, 0.0, 0.0]
    tilt_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    roll_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of("gap_nm", "position_nm")
        if self.roll_deg and self.tilt_deg is None:
            raise ValueError("has roll_deg, which needs tilt_deg")
        return self


class ModelKeys(_Table):
    modes: Literal["all", "dipolar", "longitudinal"] = "all"
    coupling: Literal["rwa", "full"] = "rwa"
    surface: Literal["flat", "curved"] | None = None
    image_shift: bool = False
    retardation: bool = False

    @property
    def coupling_in_use(self) -> str:
        return (
            "full"
            if self.retardation and "coupling" not in self.model_fields_set
            else self.coupling
        )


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
        """The same spectrum, with ends in nm turned into the opposite ends in eV."""
        wavelengths = {"stop_ev": self.start_nm, "start_ev": self.stop_nm}
        ends = {key: EV_TIMES_NM / nm for key, nm in wavelengths.items() if nm is not None}
        return self.model_copy(update=ends | {"start_nm": None, "stop_nm": None})


class CompareKeys(_Table):
    drude_lorentz: DrudeLorentzKeys | None = None


class JobKeys(_Table):
    molecule: MoleculeKeys | None = None
    particle: ParticleKeys
    material: MaterialKeys
    placement: PlacementKeys | None = None
    model: ModelKeys = ModelKeys()
    spectrum: SpectrumKeys = SpectrumKeys()
    light: LightKeys | None = None
    emission: EmissionKeys | None = None
    compare: CompareKeys | None = None
    scan: dict[str, Any] | None = None


@dataclass(frozen=True)
class Job:
    keys: JobKeys
    folder: Path  # that the job's paths are relative to
    name: str

    def written(self) -> dict[str, Any]:
        """The keys as the user gave them, without defaults."""
        return self.keys.model_dump(exclude_unset=True)

    def filled_in(self) -> dict[str, Any]:
        """The keys of one run, with their defaults. They make a job again."""
        keys = self.keys.model_dump(exclude_none=True, exclude={"scan"})
        keys["model"]["coupling"] = self.keys.model.coupling_in_use
        if "dipoles" in keys.get("molecule", {}):
            keys["molecule"] = {
                k: v for k, v in keys["molecule"].items() if k in MODEL_EMITTER_KEYS
            }
        return keys


def load_job(source: JobSource) -> Job:
    if isinstance(source, Mapping):
        with blaming("job"):
            return Job(validated(source), Path.cwd(), "job")
    path = files.locate(source)
    with blaming(path):
        text = files.decode(files.read_bytes(path, _MAX_JOB_BYTES))
        return Job(validated(_parsed(text)), path.absolute().parent, str(path))


def validated(content: Mapping[str, Any]) -> JobKeys:
    try:
        return JobKeys.model_validate(dict(content))
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_explained(problems[0])) from None


def known_keys(table: type[BaseModel] = JobKeys, prefix: str = "") -> list[str]:
    """Every table and key, in dotted form."""
    keys = []
    for name, field in table.model_fields.items():
        keys.append(prefix + name)
        for kind in tables_in(field.annotation):
            keys += known_keys(kind, f"{prefix}{name}.")
    return keys


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in tables_in(inner)]


def _parsed(text: str) -> dict[str, Any]:
    # A Windows path in double quotes would be read as escapes, so its backslashes are turned.
    path_value = re.compile(r'(?m)^(\s*(?:xyz|mesh|file)\s*=\s*)("[^"\n]*")')
    text = path_value.sub(
        lambda found: found[1] + re.sub(r"\\\\?(?!u[0-9a-f]{4})", "/", found[2]), text
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = (
            f" The line is {files.excerpt(text.split(chr(10))[int(found[1]) - 1])}."
            if found
            else ""
        )
        raise InputError(
            f"this is not valid TOML: {error}.{line} Text needs straight quotes, and numbers a "
            "decimal point with a digit on each side."
        ) from None


def _explained(problem: Any) -> str:
    keys = known_keys()
    path = [part for part in problem["loc"] if not isinstance(part, int)]
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        table = key.removesuffix(path[-1])
        elsewhere = [other for other in keys if other.endswith("." + path[-1])]
        siblings = [
            k.removeprefix(table)
            for k in keys
            if k.startswith(table) and k.count(".") == len(path) - 1
        ]
        hint = f" It belongs in [{elsewhere[0].rpartition('.')[0]}]." if elsewhere else ""
        hint = hint or checks.suggestion(path[-1], siblings) or f" Known: {', '.join(siblings)}."
        return f"unknown key {key!r}.{hint}"
    while key not in keys and "." in key:
        key = key.rpartition(".")[0]
    if problem["type"] == "missing":
        return f"{key if '.' in key else f'the table [{key}]'} is missing. Add it."
    if problem["type"] == "value_error":
        return f"[{key}] {problem['ctx']['error']}."
    wanted = problem["msg"].replace("Input should", "it should").replace("List should", "it should")
    if problem["type"] in ("model_type", "dict_type"):
        wanted = "it should be a table"
    return f"{key} has {files.excerpt(str(problem['input']))}, but {wanted}."
