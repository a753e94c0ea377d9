"""The keys of a job's particles, shells and substrate, and of their materials."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qpcm_chem.api.material import Material
from qpcm_chem.api.particle import Particle
from qpcm_chem.api.surface import Surface
from qpcm_chem.workflow.key_table import Ends, KeyTable, Vector, defaults_of


class DrudeLorentzKeys(KeyTable):
    plasma_ev: float
    resonance_ev: float = defaults_of(Material.drude_lorentz).resonance_ev
    damping_ev: float
    epsilon_inf: float = defaults_of(Material.drude_lorentz).epsilon_inf


class FreeElectronKeys(KeyTable):
    plasma_ev: float
    damping_ev: float
    fermi_velocity_m_per_s: float


MATERIAL_SOURCES = ("name", "file", "poles", "drude_lorentz", "epsilon")


class MaterialKeys(KeyTable):
    name: str | None = None
    file: str | None = None
    columns: list[str] | None = None
    poles: list[Vector] | None = None
    drude_lorentz: DrudeLorentzKeys | None = None
    epsilon: float | None = None
    range_ev: Ends | None = None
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


class SolidKeys(KeyTable):
    mesh: str | None = None
    unit: Literal["nm", "angstrom", "bohr", "um", "m"] = defaults_of(Surface.read).unit
    region: str | int | list[str | int] | None = None
    materials: Annotated[dict[str, MaterialKeys], Field(min_length=1)] | None = None
    shape: str | None = None
    size_nm: float | list[float] | None = None
    rounding_nm: float | None = None
    dimer_gap_nm: float | None = None
    protrusion_nm: float | None = None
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
                ("size_nm", "rounding_nm", "dimer_gap_nm", "protrusion_nm"),
                "belongs to a shape, not a mesh",
            )
        elif self.size_nm is None:
            raise ValueError("needs size_nm for its shape")
        elif self.unit != "nm":
            raise ValueError("has unit, which belongs to a mesh file; size_nm is always in nm")
        else:
            self.forbid(("region", "materials"), "belongs to a mesh file, not a shape")


class ParticleKeys(SolidKeys):
    """The keys of [particle]. With no shape and no mesh they give the medium alone."""

    medium_epsilon: float = defaults_of(Particle).medium_epsilon

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_given:
            self.check()
        return self


class ShellKeys(KeyTable):
    thickness_nm: float
    material: MaterialKeys


class BodyKeys(SolidKeys):
    position_nm: Vector | None = None
    axis: Vector = defaults_of(Particle.with_body).axis
    material: MaterialKeys | None = None
    shell: list[ShellKeys] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check()
        if not self.needs_material:
            self.forbid(("material",), "no region is left for")
        return self


class FilmKeys(KeyTable):
    thickness_nm: float
    material: MaterialKeys


class SubstrateKeys(KeyTable):
    material: MaterialKeys | None = None
    gap_nm: float | None = None
    normal: Vector = defaults_of(Particle.on_substrate).normal
    film: list[FilmKeys] | None = None
