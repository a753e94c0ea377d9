"""What the readers share."""

import io
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.surface.cells import Block, Region

Cells = tuple[Reals, list[Block]]

_streams = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    sink = io.StringIO()
    with _streams, redirect_stdout(sink), redirect_stderr(sink), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class FiniteReader(io.BufferedReader):
    """A file reader that raises EOFError when it is read past its end again and again.

    Some of meshio's readers would wait for ever at the end of a truncated file.
    """

    _ends_seen = 0

    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(size)
        self._ends_seen += not line
        if self._ends_seen > 10:
            raise EOFError
        return line


def plain(data: bytes, *, keep_blank: bool = False) -> bytes:
    """Return a text file in UTF-8, with single spaces and plain line ends.

    A binary file is returned as it is.
    """
    if b"binary" in data[:300].lower():
        return data
    try:
        text = files.decode(data)
    except InputError:
        return data
    lines = (" ".join(line.split()) for line in text.split("\n"))
    return "".join(line + "\n" for line in lines if line or keep_blank).encode()


def from_meshio(mesh: Any) -> Cells:
    return mesh.points, [Block(block.type, np.asarray(block.data)) for block in mesh.cells]


def polygon_blocks(faces: Iterable[Sequence[int]], regions: tuple[Region, ...] = ()) -> list[Block]:
    by_size = defaultdict(list)
    for face in faces:
        by_size[len(face)].append(face)
    kinds = {0: "vertex", 1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
    return [
        Block(kinds.get(size, "polygon"), np.array(rows, dtype=np.int64), regions)
        for size, rows in by_size.items()
    ]


def three_numbers(line: int, words: Sequence[str]) -> list[float]:
    numbers = [x for word in words[:3] if (x := files.parse_number(word)) is not None]
    if len(numbers) < 3:
        found = files.excerpt(" ".join(words))
        raise InputError(f"line {line}: expected three numbers, found {found}.")
    return numbers
