"""Finding and decoding input files, and writing output so that none is left half done."""

import codecs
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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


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


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if len(head) > 3 and not any(head[zeros::2]) and all(head[letters::2]):
            return encoding
    return None


def decode(data: bytes) -> str:
    """Decode text as any editor or spreadsheet saves it, with plain line ends and spaces."""
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is not a text file, or it is damaged. Save it as plain text.")
    text = re.sub("[\ufeff\u200b]", "", re.sub("\r+\n?" if "\n" in text else "\r", "\n", text))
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
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target))
        yield scratch
        moves = [(p, target / p.relative_to(scratch)) for p in scratch.rglob("*") if p.is_file()]
        for _, final in moves:
            if final.is_dir():
                raise InputError(f"Cannot write {final}: it is a folder.")
            final.parent.mkdir(parents=True, exist_ok=True)
        for written, final in moves:
            os.replace(written, final)
    except OSError as error:
        raise InputError(f"Cannot write into {target}: {error.strerror or error}.") from None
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
