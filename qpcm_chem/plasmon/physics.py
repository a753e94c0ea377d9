"""The user's choices that decide which patterns and terms a response has."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Physics:
    """Each field is a key of [model], and an argument of `couple`."""

    modes: str = "all"
    retardation: bool = False
    hydrodynamic: bool = False
    surface_damping: float = 0.0  # Kreibig's A

    @property
    def has_surface(self) -> bool:
        """Whether the metals are more than their bulk permittivity."""
        return self.hydrodynamic or self.surface_damping > 0
