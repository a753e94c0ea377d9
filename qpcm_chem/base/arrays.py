"""Array types, by what they hold."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Numbers = NDArray[np.inexact[Any]]  # real or complex
Column = NDArray[Any]  # of a table or a file, where each name has a type of its own
Sparse = Any  # a SciPy sparse array of reals

# From points (n, 3) in bohr to the potentials (n, sources) there.
Potentials = Callable[[Reals], Reals]

Scalars = TypeVar("Scalars", bound=Numbers)  # real where the argument is
Kind = TypeVar("Kind", bound=np.generic)


def read_only(array: NDArray[Kind]) -> NDArray[Kind]:
    view = array.view()
    view.flags.writeable = False
    return view
