"""Versioned HDF5 files: named arrays and one JSON header, under a checksum. No pickle."""

import hashlib
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Column
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.files import PathLike, locate, staged_file
from qpcm_chem.base.version import __version__

Header = dict[str, Any]


def write_archive(
    path: PathLike, kind: str, version: int, header: Header, arrays: Mapping[str, Column]
) -> None:
    import h5py

    # HDF5 never meets the disk: it needs locks, and crashes on one that fills up.
    text, image = json.dumps(header, allow_nan=False), io.BytesIO()
    with h5py.File(image, "w", libver="v108") as file:
        # Fixed-length strings stay out of HDF5's global heap, which has no checksum.
        file.attrs["format"] = np.bytes_(f"qpcm_chem {kind}")
        file.attrs["format_version"] = version
        file.attrs["written_by"] = np.bytes_(__version__)
        file.attrs["sha256"] = np.bytes_(digest(text, arrays))
        file["header"] = np.bytes_(text)
        for name, array in arrays.items():
            file[name] = array
    with staged_file(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def read_archive(path: PathLike, kind: str, newest: int) -> tuple[Header, dict[str, Column]]:
    import h5py

    found = locate(path)
    arrays: dict[str, Column] = {}

    def gather(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and name != "header":
            arrays[name] = np.asarray(item)

    damaged = InputError(f"{found} is damaged, or is not a qpcm_chem {kind} file.")
    try:
        image = io.BytesIO(found.read_bytes())
    except OSError as error:
        raise InputError(f"{found} cannot be read ({error.strerror}).") from None
    try:
        with h5py.File(image, "r") as file:
            if file.attrs["format"] != f"qpcm_chem {kind}".encode():
                raise damaged
            version = int(file.attrs["format_version"])
            if version > newest:
                raise InputError(
                    f"{found} has format version {version}, and this release reads up to "
                    f"version {newest}. Upgrade qpcm_chem to open it."
                )
            text = file["header"][()].decode()
            file.visititems(gather)
            if file.attrs["sha256"] != digest(text, arrays).encode():
                raise damaged
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError, OverflowError):
        raise damaged from None
    return json.loads(text), arrays


def digest(text: str, arrays: Mapping[str, Column]) -> str:
    checksum = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        checksum.update(f"{name} {array.dtype.str} {array.shape}".encode())
        checksum.update(array.tobytes())
    return checksum.hexdigest()
