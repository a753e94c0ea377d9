"""What the public classes have in common."""

from typing import Generic, TypeVar

Data = TypeVar("Data")


class Handle(Generic[Data]):
    """A user's hold on one piece of the engine's plain data."""

    def __init__(self, _data: Data) -> None:
        self._data = _data


def unwrap(handle: Handle[Data]) -> Data:
    """Return a handle's data, for `workflow`, which mixes public steps with the engine's own."""
    return handle._data
