"""Reading a job file, and the errors for breaking its keys."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from qpcm_chem.base import checks, files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.workflow.key_table import ONE, SEVERAL
from qpcm_chem.workflow.keys import STUDY_TABLES, JobKeys
from qpcm_chem.workflow.molecule_keys import BAND_KEYS, MoleculeKeys

JobSource = files.PathLike | Mapping[str, Any]

FILE_KEYS = ("xyz", "mesh", "file", "states_file", "absorption", "fluorescence")

_MAX_JOB_BYTES = 1_000_000


@dataclass(frozen=True)
class Job:
    keys: JobKeys
    folder: Path  # that the job's paths are relative to
    name: str
    in_nm: bool = False  # whether its spectrum was given in nm, before that was turned into eV
    text: str | None = None  # of its file, as valid TOML

    def with_keys(self, table: str, **keys: Any) -> "Job":
        """Return the job with these keys of one table changed, and not validated again."""
        changed = getattr(self.keys, table).model_copy(update=keys)
        return replace(self, keys=self.keys.model_copy(update={table: changed}))

    def with_molecule(self, tables: MoleculeKeys | list[MoleculeKeys]) -> "Job":
        return replace(self, keys=self.keys.model_copy(update={"molecule": tables}))

    def molecule_table(self, index: int) -> str:
        """Return the name of one [[molecule]] table, for errors."""
        return f"molecule.{index + 1}" if len(self.keys.molecules) > 1 else "molecule"

    def written(self) -> dict[str, Any]:
        """Return the keys as the user gave them, without defaults."""
        return self.keys.model_dump(exclude_unset=True)

    def filled_in(self) -> dict[str, Any]:
        """Return the keys of one run with their defaults, which make a job again."""
        keys = self.keys.model_dump(exclude_none=True, exclude=set(STUDY_TABLES))
        filled = checks.as_list(keys.get("placement"))
        for given, table in zip(self.keys.placements, filled, strict=True):
            if not given.in_gap:
                del table["in_gap"]
            if given.in_gap or self.keys.ensemble or not self.keys.particle.is_given:
                table.pop("direction")  # whose default is then across the gap, or the normal
                table |= given.model_dump(exclude_unset=True)
        filled = checks.as_list(keys.get("molecule"))
        for molecule, table in zip(self.keys.molecules, filled, strict=True):
            used = molecule.keys_in_use
            if molecule.states_file is not None:  # whose own bands are the default
                used -= BAND_KEYS - molecule.model_fields_set
            for key in table.keys() - used:
                del table[key]
        return keys


def load_job(source: JobSource) -> Job:
    if isinstance(source, Mapping):
        with blaming("job"):
            return Job(validated(source), Path.cwd(), "job")
    path = files.locate(source)
    with blaming(path):
        text = _without_escapes(files.decode(files.read_bytes(path, _MAX_JOB_BYTES)))
        return Job(validated(_parsed(text)), path.absolute().parent, str(path), text=text)


def validated(content: Mapping[str, Any]) -> JobKeys:
    try:
        return JobKeys.model_validate(dict(content))
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_explained(problems[0])) from None


def known_keys(table: type[BaseModel] = JobKeys, prefix: str = "") -> list[str]:
    """List every table and key, in dotted form."""
    keys = []
    for name, field in table.model_fields.items():
        keys.append(prefix + name)
        for kind in tables_in(field.annotation):
            keys += known_keys(kind, f"{prefix}{name}.")
    return keys


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return list(dict.fromkeys(x for inner in get_args(annotation) for x in tables_in(inner)))


def _without_escapes(text: str) -> str:
    # A Windows path in double quotes would be read as escapes, so its backslashes are turned.
    path_value = re.compile(rf'(?m)((?:^|[{{,.])\s*(?:{"|".join(FILE_KEYS)})\s*=\s*)("[^"\n]*")')
    text = path_value.sub(
        lambda match: match[1] + re.sub(r"\\\\?(?!u[0-9a-f]{4})", "/", match[2]), text
    )
    # A backslash in a SMILES marks a double bond's side.
    smiles = re.compile(r'(?m)((?:^|[{,.])\s*smiles\s*=\s*)"([^"\'\n]*)"')
    return smiles.sub(lambda match: "{}'{}'".format(match[1], match[2].replace("\\\\", "\\")), text)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        match = re.search(r"line (\d+)", str(error))
        line = (
            f" The line is {files.excerpt(text.split(chr(10))[int(match[1]) - 1])}."
            if match
            else ""
        )
        raise InputError(
            f"this is not valid TOML: {error}.{line} Text needs straight quotes, and numbers a "
            "decimal point with a digit on each side."
        ) from None


def _explained(problem: Any) -> str:
    keys = known_keys()
    path = [
        part for part in problem["loc"] if not isinstance(part, int) and part not in (ONE, SEVERAL)
    ]
    for index, part in enumerate(path[:-1]):
        if part == "materials" and path[index - 1] != "materials":  # a region's own name follows
            del path[index + 1]
            break
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        table = key.removesuffix(path[-1])
        elsewhere = [other for other in keys if other.endswith("." + path[-1])]
        siblings = [
            k.removeprefix(table)
            for k in keys
            if k.startswith(table) and k.count(".") == len(path) - 1
        ]
        homes = [f"[{x.rpartition('.')[0]}]" for x in elsewhere if x.count(".") == 1][::-1]
        homes = homes or [f"[{x.rpartition('.')[0]}]" for x in elsewhere[:1]]
        hint = f" It belongs in {' or '.join(homes)}." if homes else ""
        hint = hint or checks.suggestion(path[-1], siblings) or f" Known: {', '.join(siblings)}."
        return f"unknown key {key!r}.{hint}"
    while key not in keys and "." in key:
        key = key.rpartition(".")[0]
    if problem["type"] == "missing":
        return f"{key if '.' in key else f'the table [{key}]'} is missing. Add it."
    if problem["type"] == "value_error":
        return (f"[{key}] " if key else "") + f"{problem['ctx']['error']}."
    wanted = problem["msg"].replace("Input should", "it should").replace("List should", "it should")
    wanted = wanted.replace(" after validation", "")
    if problem["type"] in ("model_type", "dict_type"):
        wanted = "it should be a table"
    if key == "molecule.vibrations" and problem["type"] in ("bool_type", "list_type", "model_type"):
        wanted = "it should be true, false or a list like [{ energy_ev = 0.17, huang_rhys = 0.5 }]"
    if problem["type"] == "list_type" and key.endswith(
        ("shell", "body", "film", "dipoles", "transitions")
    ):
        return f"there may be several, so write [[{key}]], with two brackets."
    return f"{key} has {files.excerpt(str(problem['input']))}, but {wanted}."
