"""Pole fits on disk, keyed by the values that were fitted and by what was asked."""

import json
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qpcm_chem.archive import digest, read_archive, write_archive
from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError, log, warn
from qpcm_chem.files import cache_folder
from qpcm_chem.material.poles import Poles
from qpcm_chem.version import __version__

_KIND, _FORMAT_VERSION = "fit", 1


def cached_poles(values: Array, settings: list[float], fit: Callable[[], Poles]) -> Poles:
    key = digest(json.dumps([*settings, __version__]), {"f": values})
    entry = cache_folder() / f"fit-{key[:32]}.h5"
    with suppress(InputError):  # missing or damaged
        poles = Poles(*read_archive(entry, _KIND, _FORMAT_VERSION)[1]["poles"])
        log.info("The fit is taken from the cache")
        return poles
    poles = fit()
    rows = np.array([poles.omega, poles.gamma, poles.amplitude])
    try:
        write_archive(entry, _KIND, _FORMAT_VERSION, {}, {"poles": rows})
    except InputError as error:
        warn(f"The fit was not cached. {error} Set QPCM_CACHE_DIR to a writable folder.")
    return poles
