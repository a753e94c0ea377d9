"""The [scan] table: from lists and ranges of values to one job for each point."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from qpcm_chem.base import checks
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.observables.registry import OBSERVABLES
from qpcm_chem.workflow.job import Job, known_keys, validated
from qpcm_chem.workflow.keys import STUDY_TABLES
from qpcm_chem.workflow.structure_keys import MATERIAL_SOURCES

# Scanning one of a group replaces whichever of them the job has.
_ALTERNATIVES = {
    "material": MATERIAL_SOURCES,
    "placement": ("gap_nm", "position_nm", "in_gap", "in_shell"),
    "ensemble": ("count", "per_nm2"),
    "molecule": ("xyz", "smiles"),
    "distribution": ("file", "relative_spread"),
    "measurement": ("range_nm", "range_ev", "range_per_cm"),
} | {kind.name: kind.alternatives for kind in OBSERVABLES}
_NUMBER = r"(?<!materials)\.\d+(?=\.|$)"  # of a table or a number in a list
_REGION = r"(?<=\.materials)\.[^.]+"


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    job: Job

    def __str__(self) -> str:
        return ", ".join(f"{key} = {label(value)}" for key, value in self.values.items())


def scan_points(job: Job) -> list[Point]:
    """Return every combination of the values, with the last key varying fastest."""
    with blaming(f"{job.name}: [scan]"):
        axes = {key: _values(key, x) for key, x in dotted(job.keys.scan or {})}
        if not axes:
            raise InputError(
                "nothing is scanned. Add a [scan] table, such as placement.gap_nm = [0.5, 1]."
            )
        require_free_sizes(job, axes, "scanned")
        if math.prod(map(len, axes.values())) > checks.MAX_SCAN_POINTS:
            raise InputError(f"there are more points than the limit of {checks.MAX_SCAN_POINTS}.")
        return [
            point_of(job, dict(zip(axes, values, strict=True)))
            for values in product(*axes.values())
        ]


def label(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each of a job's keys that [scan] or [vary] names, with what it gives for that key."""
    known = [key for key in known_keys() if not key.startswith((*STUDY_TABLES, "compare"))]
    for name, given in table.items():
        key = f"{prefix}{name}"
        if _general(key) not in known:
            raise InputError(f"unknown key {key!r}.{_suggestion(key, known)}")
        if (
            isinstance(given, Mapping)
            and set(given) != checks.RANGE_KEYS
            and (
                any(x.startswith(_general(key) + ".") for x in known)
                or any(map(str.isdecimal, map(str, given)))
            )
        ):
            yield from dotted(given, key + ".")
        else:
            yield key, given


def require_free_sizes(job: Job, keys: Iterable[str], verb: str) -> None:
    from_file = job.keys.distribution is not None and job.keys.distribution.file is not None
    if from_file and any(key.startswith("particle.size_nm") for key in keys):
        raise InputError(f"particle.size_nm is {verb}, but distribution.file gives the sizes.")


def _suggestion(key: str, known: list[str]) -> str:
    if re.fullmatch("(size|diameter|radius|length|width)_nm", key.rpartition(".")[2]):
        return " Did you mean 'particle.size_nm'?"
    return checks.suggestion(key, known)


def _values(key: str, given: object) -> list[Any]:
    if isinstance(given, Mapping) and set(given) == checks.RANGE_KEYS:
        spaced = checks.spaced(key, given, checks.MAX_SCAN_POINTS)
        return [int(x) for x in spaced] if all(x.is_integer() for x in spaced) else spaced
    if isinstance(given, list) and given:
        return given
    raise InputError(f"{key} needs a list of values, or {{ start = 1, stop = 2, points = 5 }}.")


def _general(key: str) -> str:
    """Return a dotted key without the numbers of tables and the names of regions."""
    return re.sub(_REGION, "", re.sub(_NUMBER, "", key))


def point_of(job: Job, values: dict[str, Any]) -> Point:
    """Return the single run that has these values of its dotted keys."""
    content = {name: x for name, x in job.written().items() if name not in STUDY_TABLES}
    for key, value in values.items():
        holder, name = _holder_of(content, key)
        kind = _general(key).rpartition(".")[0].rpartition(".")[2].removesuffix("s")
        rivals = _ALTERNATIVES.get(kind, ())
        for rival in rivals if name in rivals else ():
            if {name, rival} not in _companions(job):
                holder.pop(rival, None)
        if name == "relative_spread":
            holder.pop("columns", None)
        if name in MATERIAL_SOURCES and name != "file":
            for unused in (
                "columns",
                *("range_ev", "fit_tolerance", "max_poles") * (name == "epsilon"),
            ):
                holder.pop(unused, None)
        holder[name] = deepcopy(value)
    return Point(values, replace(job, keys=validated(content)))


def _companions(job: Job) -> list[set[str]]:
    """Return the keys that are alternatives elsewhere, but go together in this job's ensemble."""
    if job.keys.ensemble is None:
        return []
    return [
        {"gap_nm", "in_shell"},
        *([{"count", "per_nm2"}] if job.keys.placements[0].in_gap else []),
    ]


def _holder_of(content: dict[str, Any], key: str) -> tuple[Any, Any]:
    """Return the table or vector that holds a key, and its place there. Lists count from 1."""
    parts = key.split(".")
    holder: Any = content
    while True:
        part = parts.pop(0)
        if not parts:
            return holder, part
        if part in ("shell", "body", "dipoles", "transitions", "vibrations") and holder.get(
            part
        ) in (None, [], True, False):
            raise InputError(f"{key} is named, but the job has no {part} to change.")
        holder = holder.setdefault(part, {})
        if (not parts[0].isdecimal() and not isinstance(holder, list)) or part == "materials":
            continue
        if not isinstance(holder, list) or not holder:
            raise InputError(f"{key} picks from {part}, so the job must give that as a list.")
        number = int(parts.pop(0)) if parts[0].isdecimal() else None
        if not (len(holder) == 1 if number is None else 1 <= number <= len(holder)):
            example = ".".join([part, "1", *parts])
            raise InputError(f"{key} must pick one of the {len(holder)} {part}, as {example} does.")
        if not isinstance(holder[0], dict):
            return holder, (number or 1) - 1
        if not parts:
            raise InputError(f"{key} needs a key after its number.")
        holder = holder[(number or 1) - 1]
