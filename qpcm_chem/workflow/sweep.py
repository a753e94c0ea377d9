"""The [scan] table: from lists and ranges of values to one job for each point."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.archive import digest
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.version import __version__
from qpcm_chem.surface.scripts import files_read
from qpcm_chem.workflow.job import MATERIAL_SOURCES, Job, known_keys, validated

# Scanning one of a group replaces whichever of them the job has.
_ALTERNATIVES = {"material": MATERIAL_SOURCES, "placement": ("gap_nm", "position_nm")}
_RANGE = {"start", "stop", "points"}
_NUMBER = r"\.\d+(?=\.|$)"  # of a table in a list


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]
    job: Job

    def __str__(self) -> str:
        return ", ".join(f"{key} = {label(value)}" for key, value in self.values.items())

    def fingerprint(self) -> str:
        """Changes with the keys, the content of the files they name, and this package."""
        keys, contents = self.job.keys, {}
        named = {
            "meshes": keys.particle.mesh,
            "molecules": keys.molecule and keys.molecule.xyz,
            "": keys.material.file,
        }
        for bundled, name in named.items():
            if name:
                path = files.locate(name, bundled or None, self.job.folder)
                with blaming(path):
                    paths = files_read(path) if bundled == "meshes" else [path]
                    data = b"".join(files.read_bytes(x, checks.MAX_MESH_BYTES) for x in paths)
                contents[bundled] = np.frombuffer(data, np.uint8)
        return digest(json.dumps([self.job.written(), __version__], sort_keys=True), contents)[:24]


def scan_points(job: Job) -> list[Point]:
    """Every combination of the values, with the last key varying fastest."""
    with blaming(f"{job.name}: [scan]"):
        axes = dict(_axes(job.keys.scan or {}, ""))
        if not axes:
            raise InputError(
                "nothing is scanned. Add a [scan] table, such as placement.gap_nm = [0.5, 1]."
            )
        if math.prod(map(len, axes.values())) > checks.MAX_SCAN_POINTS:
            raise InputError(f"there are more points than the limit of {checks.MAX_SCAN_POINTS}.")
        return [
            _point(job, dict(zip(axes, values, strict=True))) for values in product(*axes.values())
        ]


def label(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value)


def _axes(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, list[Any]]]:
    known = [key for key in known_keys() if not key.startswith(("scan", "compare"))]
    for name, values in table.items():
        key = prefix + name
        if re.sub(_NUMBER, "", key) not in known:
            raise InputError(f"unknown key {key!r}.{checks.suggestion(key, known)}")
        if isinstance(values, Mapping) and set(values) == _RANGE:
            count = checks.integer(f"{key}: points", values["points"], 1, checks.MAX_SCAN_POINTS)
            ends = [checks.number(f"{key}: {end}", values[end]) for end in ("start", "stop")]
            spaced = [float(f"{x:.12g}") for x in np.linspace(ends[0], ends[1], count)]
            whole = all(x.is_integer() for x in spaced)
            yield key, [int(x) for x in spaced] if whole else spaced
        elif isinstance(values, Mapping) and any(
            x.startswith(re.sub(_NUMBER, "", key) + ".") for x in known
        ):
            yield from _axes(values, key + ".")
        elif isinstance(values, list) and values:
            yield key, values
        else:
            raise InputError(
                f"{key} needs a list of values, or {{ start = 1, stop = 2, points = 5 }}."
            )


def _point(job: Job, values: dict[str, Any]) -> Point:
    content = job.written()
    del content["scan"]
    for key, value in values.items():
        *tables, name = key.split(".")
        table = _table_of(content, key)
        rivals = _ALTERNATIVES.get(".".join(tables), ())
        for rival in rivals if name in rivals else ():
            table.pop(rival, None)
        if key.startswith("material.") and name in MATERIAL_SOURCES and name != "file":
            table.pop("columns", None)
        table[name] = value
    return Point(values, replace(job, keys=validated(content)))


def _table_of(content: dict[str, Any], key: str) -> dict[str, Any]:
    """The table that holds a key. In a list of tables, a number from 1 picks one."""
    *parts, name = key.split(".")
    table: Any = content
    while parts:
        part = parts.pop(0)
        table = table.setdefault(part, {})
        if isinstance(table, list):
            number = int(parts.pop(0)) if parts and parts[0].isdecimal() else None
            if not (len(table) == 1 if number is None else 1 <= number <= len(table)):
                raise InputError(
                    f"{key} must pick one of the {len(table)} {part}, as {part}.1.{name} does."
                )
            table = table[(number or 1) - 1]
    if name.isdecimal():
        raise InputError(f"{key} needs a key after its number.")
    return table
