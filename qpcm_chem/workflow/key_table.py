"""What all the tables of a job have in common."""

from collections.abc import Callable
from inspect import signature
from types import SimpleNamespace
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from qpcm_chem.base import checks

Vector = Annotated[list[float], Field(min_length=3, max_length=3)]
Ends = Annotated[list[float], Field(min_length=2, max_length=2)]
Energy = Annotated[float, Field(ge=checks.ENERGY_RANGE_EV[0], le=checks.ENERGY_RANGE_EV[1])]
ONE, SEVERAL = "one table", "several tables"  # the tags of a key that takes either


def defaults_of(function: Callable[..., object]) -> Any:
    """Return a public function's defaults as attributes, so that no key repeats them."""
    given = {name: x.default for name, x in signature(function).parameters.items()}
    return SimpleNamespace(**{name: as_written(x) for name, x in given.items()})


def as_written(default: Any) -> Any:
    """Return a default as a job would give it: a vector is a list."""
    return list(map(float, default)) if isinstance(default, tuple) else default


class KeyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def require_one_of(self, *keys: str) -> None:
        if len(present := self.given(*keys)) != 1:
            raise ValueError(
                f"needs exactly one of {', '.join(keys)}, but has {' and '.join(present) or 'none'}"
            )

    def forbid(self, keys: tuple[str, ...], reason: str) -> None:
        if present := self.given(*keys):
            raise ValueError(f"has {present[0]}, which {reason}")
