"""The copy of a job and of its input files, with which a folder of results runs again anywhere.

The copy's first lines have its own checksum and those of its inputs. A later run replaces only
files that still have them, so nothing that a user wrote or edited is ever overwritten.
"""

import hashlib
import json
import os
import re
from dataclasses import dataclass
from functools import reduce
from itertools import count
from pathlib import Path
from typing import Any, cast

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.files import checksum
from qpcm_chem.base.notices import warn
from qpcm_chem.base.version import __version__
from qpcm_chem.results.columns import plain
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.job_files import NamedFile, named_files, with_included

_LARGEST = 50_000_000  # bytes of an input, with all that it includes
_HEADER = re.compile(r"\A# Written by qpcm_chem .*sha256 (\w+)\n((?:#: .*\n)*)")


@dataclass(frozen=True)
class _Input:
    named: NamedFile
    checksums: list[str]
    contents: list[bytes] | None  # None if it is too large

    @property
    def layout(self) -> list[Path]:
        """The paths under their common folder, so that one file still finds the others."""
        paths = [Path(os.path.abspath(x)) for x in self.named.paths]
        return [x.relative_to(os.path.commonpath([y.parent for y in paths])) for x in paths]


class JobCopy:
    """A job with its files as they are now, since they may be edited while it runs."""

    def __init__(self, job: Job, command: str) -> None:
        self.job, self.command = job, command
        self._keys = json.loads(
            json.dumps(job.keys.model_dump(exclude_unset=True, exclude_none=True), default=plain)
        )
        self._inputs = [_read(x) for x in named_files(self._keys, job.folder)]

    def write(self, scratch: Path, folder: Path) -> Path:
        """Write the files that will move from `scratch` into `folder`, and return the job's."""
        import tomlkit

        names = (f"job{'-as-run' if n else ''}{n if n > 1 else ''}.toml" for n in count())
        name, earlier = next(
            (x, ours) for x in names if (ours := _our_checksums(folder / x)) is not None
        )
        text = _HEADER.sub("", self.job.text) if self.job.text else tomlkit.dumps(self._keys)
        document, notes = tomlkit.parse(text), [f"Run it again with: qpcm {self.command} {name}"]
        for each in self._inputs:
            paths = _copied(each, scratch, folder, earlier)
            *tables, key = each.named.place
            holder = reduce(lambda table, name: table[name], tables, cast(Any, document))
            holder[key] = paths[0].as_posix()
            for path, digest in zip(paths, each.checksums, strict=True):
                remark = "" if each.contents else ", too large to copy"
                if (
                    each.contents
                    and digest not in earlier
                    and (folder / path).is_file()
                    and checksum(folder / path) == digest
                ):
                    remark = ", which was here before"  # and so is never ours to replace
                notes.append(f"{json.dumps(path.as_posix())}, sha256 {digest}{remark}")
        body = "".join(f"#: {x}\n" for x in dict.fromkeys(notes)) + tomlkit.dumps(document)
        first = f"# Written by qpcm_chem {__version__}, sha256 {_digest(body.encode())}\n"
        (scratch / name).write_bytes((first + body).encode())
        return scratch / name


def _read(named: NamedFile) -> _Input:
    if sum(x.stat().st_size for x in named.paths) > _LARGEST:
        return _Input(named, list(map(checksum, named.paths)), None)
    try:
        contents = [x.read_bytes() for x in named.paths]
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}).") from None
    return _Input(named, list(map(_digest, contents)), contents)


def _our_checksums(path: Path) -> set[str] | None:
    """Return those of the inputs that an earlier copy lists, or None if the file is a user's."""
    if not os.path.lexists(path):
        return set()
    text = path.read_bytes().decode(errors="replace") if path.is_file() else ""
    if (found := _HEADER.match(text)) and found[1] == _digest(text.partition("\n")[2].encode()):
        return set(re.findall(r"(?m)sha256 (\w+)$", found[2]))
    return None


def _copied(each: _Input, scratch: Path, folder: Path, earlier: set[str]) -> list[Path]:
    """Write an input into the first folder that has room for it, and return its paths."""
    if each.contents is None:
        return [x.absolute() for x in each.named.paths]

    def has_room(path: Path, wanted: str) -> bool:
        pairs = (scratch / path, {wanted}), (folder / path, {wanted, *earlier})
        return all(not os.path.lexists(x) or (x.is_file() and checksum(x) in ok) for x, ok in pairs)

    homes = (Path("inputs", str(n) if n > 1 else "") for n in count(1))
    choices = ([home / x for x in each.layout] for home in homes)
    paths = next(x for x in choices if all(map(has_room, x, each.checksums)))
    for path, content in zip(paths, each.contents, strict=True):
        (scratch / path).parent.mkdir(parents=True, exist_ok=True)
        (scratch / path).write_bytes(content)
    if paths[1:] and not all(
        x.absolute().is_relative_to(scratch.absolute())
        for x in with_included(scratch / paths[0], each.named.key)
    ):
        warn(
            "job_not_portable",
            "{file} includes a file by its absolute path, so its copy in inputs/ will not run on "
            "another machine. Give a relative path there.",
            file=paths[0].name,
        )
    return paths


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
