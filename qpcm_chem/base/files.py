"""Finding and decoding input files, and writing output so that none is left half done."""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qpcm_chem.base.checks import MAX_TEXT_BYTES, suggestion
from qpcm_chem.base.errors import InputError

PathLike = str | os.PathLike[str]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SPELLINGS = str.maketrans({"d": "e", "D": "e", "\N{MINUS SIGN}": "-"})
_BUNDLED_SUFFIX = {"molecules": ".xyz", "meshes": ".msh"}
_SCRATCH = ".partial-"
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"{path!r} is not a file name.")
    return Path(os.path.expanduser(path))


def locate(name: PathLike, bundled: str | None = None, folder: Path = Path()) -> Path:
    """Find a file relative to `folder`, or by bare name among the bundled molecules or meshes."""
    given = as_path(name)
    for path in (folder / given, folder / str(given).replace("\\", "/")):
        if os.path.isfile(path):
            return path
    known: dict[str, Path] = {}
    if bundled:
        package = Path(__file__).parents[1]
        home = package / bundled if (package / bundled).is_dir() else package.parent / bundled
        known = {path.name: path for path in sorted(home.glob("*" + _BUNDLED_SUFFIX[bundled]))}
        for bare in (str(name), f"{name}{_BUNDLED_SUFFIX[bundled]}"):
            if bare in known:
                return known[bare]
    path = folder / given
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file.")
    listable = os.path.isdir(path.parent) and os.access(path.parent, os.R_OK)
    beside = os.listdir(path.parent) if listable else []
    similar = [entry for entry in beside if entry.lower().endswith(path.suffix.lower())]
    hint = suggestion(given.name, [*similar, *known])
    raise InputError(f"{path}: there is no such file.{hint}")


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    try:
        if path.stat().st_size > limit:
            raise InputError(f"the file is larger than the limit of {limit / 1e6:.0f} MB.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}).") from None
    if not data.strip():
        raise InputError("the file is empty.")
    return data


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file of any size."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}).") from None


def decode(data: bytes, *, may_be_padded: bool = False) -> str:
    """Decode text as any editor or spreadsheet saves it, with plain line ends and spaces.

    An instrument's export `may_be_padded` with NULs, in the lines that hold no data.
    """
    from charset_normalizer import from_bytes

    found = from_bytes(data, cp_isolation=_ENCODINGS, threshold=100, preemptive_behaviour=False)
    # Its ranking takes a lone Greek letter in valid UTF-8 for two letters of cp1252.
    best = min(found, key=lambda x: x.encoding != "utf_8" or "\0" in str(x), default=None)
    text = str(best).rstrip("\0\x1a")
    text = re.sub("[\ufeff\u200b]", "", re.sub("\r+\n?" if "\n" in text else "\r", "\n", text))
    if may_be_padded and "\1" not in text:
        text = re.sub(r"(?m)^(?![ \t]*[-+.\d]).*", lambda x: re.sub(r"\0++(?!\d)", "", x[0]), text)
    if best is None or "\0" in text:
        raise InputError("this is not a text file, or it is damaged. Export it as plain text.")
    return text.replace("\N{NO-BREAK SPACE}", " ")


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def parse_number(word: str) -> float | None:
    """Read a finite decimal number, Fortran's 1.0D+00 included; None if it is not one."""
    word = word.translate(_SPELLINGS)
    if len(word) > 400 or not _NUMBER.fullmatch(word):
        return None
    value = float(word)
    return value if abs(value) < 1e100 else None


def excerpt(line: str) -> str:
    """Return a line of user text, made short and printable for a message."""
    line = line.strip()
    return repr(line if len(line) <= 60 else line[:57] + "...")


def cache_folder() -> Path:
    from platformdirs import user_cache_dir

    return Path(os.environ.get("QPCM_CACHE_DIR") or user_cache_dir("qpcm_chem")).expanduser()


def require_writable(folder: PathLike) -> Path:
    """Check, without making anything, that the folder can be made and written to."""
    path = as_path(folder)
    existing = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
    if not existing.is_dir():
        raise InputError(f"Cannot write into {path}: {existing} is not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {path}: {existing} is read-only.")
    return path


@contextmanager
def staged_folder(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written."""
    target = require_writable(folder)
    scratch = None
    try:
        target.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=target))
        yield scratch
        moves = [(p, target / p.relative_to(scratch)) for p in scratch.rglob("*") if p.is_file()]
        for _, final in moves:
            if final.is_dir():
                raise InputError(f"Cannot write {final}: it is a folder.")
            final.parent.mkdir(parents=True, exist_ok=True)
        for written, final in moves:
            os.replace(written, final)
    except OSError as error:
        shown = Path(*(x for x in target.parts if not x.startswith(_SCRATCH)))
        raise InputError(f"Cannot write into {shown}: {error.strerror or error}.") from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is written."""
    target = as_path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
    with staged_folder(target.parent) as scratch:
        yield scratch / target.name
