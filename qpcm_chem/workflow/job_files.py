"""The input files that a job names, wherever in its tables and its scan they stand."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.molecule import formats
from qpcm_chem.surface import scripts
from qpcm_chem.workflow.job import FILE_KEYS

_BUNDLED = {"xyz": "molecules", "mesh": "meshes"}


class NamedFile(NamedTuple):
    place: tuple[str | int, ...]  # the keys and indices that lead to its name
    key: str
    paths: list[Path]  # of the file, and then of any that it includes


def named_files(content: Mapping[str, Any], folder: Path) -> Iterator[NamedFile]:
    """Yield each file that can be read. Whatever needs another one will say what is wrong."""
    for place, key, name in _names(content, (), ""):
        with suppress(InputError):
            yield NamedFile(
                place, key, with_included(files.locate(name, _BUNDLED.get(key), folder), key)
            )


def with_included(path: Path, key: str) -> list[Path]:
    with collect_warnings():
        if key == "mesh":
            return scripts.files_read(path)
        return formats.files_read(path) if key == "xyz" else [path]


def _names(value: Any, place: tuple[str | int, ...], key: str) -> Iterator[tuple[Any, str, str]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _names(inner, (*place, name), str(name).rpartition(".")[2])
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from _names(inner, (*place, index), key)
    elif isinstance(value, str) and key in FILE_KEYS:
        yield place, key, value
