"""What a reader found in a file, with all that the file leaves open."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers
from qpcm_chem.electronic.nuclei import Nuclei, symbols

_NAMED = 6  # atoms in one message


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's nuclei. The other fields have an entry for each atom, or none at all."""

    nuclei: Nuclei
    # The elements that each atom's name and type allow, the likeliest first.
    candidates: tuple[tuple[int, ...], ...] = ()
    # Whether the file gives the first candidate as the element, and not as a mere name.
    explicit: tuple[bool, ...] = ()
    residues: tuple[str, ...] = ()
    fragments: Integers | None = None  # the connected parts of the file's table of bonds
    unwritten_hydrogens: Integers | None = None  # for which that table leaves room
    is_saturated: bool = False  # whether that table gives every atom a valence that it can have
    has_sure_unit: bool = False  # whether another frame of the file has bonds of usual lengths

    def of_atoms(self, kept: Flags) -> "Reading":
        """Return the reading of these atoms alone."""
        nuclei, rows = self.nuclei, np.flatnonzero(kept).tolist()
        return Reading(
            replace(nuclei, numbers=nuclei.numbers[kept], positions=nuclei.positions[kept]),
            self.candidates and tuple(self.candidates[row] for row in rows),
            self.explicit and tuple(self.explicit[row] for row in rows),
            self.residues and tuple(self.residues[row] for row in rows),
            None if self.fragments is None else self.fragments[kept],
            None if self.unwritten_hydrogens is None else self.unwritten_hydrogens[kept],
            self.is_saturated,
            self.has_sure_unit,
        )

    def named(self, atoms: Iterable[int]) -> str:
        """Return words such as "atoms 2 (C) and 9 (O in HOH 2)", counting from 1."""
        rows, elements = list(atoms), symbols(self.nuclei.numbers)
        several = len(set(self.residues)) > 1
        names = [
            f"{row + 1} ({elements[row]}{f' in {self.residues[row]}' if several else ''})"
            for row in rows[:_NAMED]
        ]
        names += [f"{len(rows) - _NAMED} more"] * (len(rows) > _NAMED)
        if len(names) == 1:
            return f"atom {names[0]}"
        return f"atoms {', '.join(names[:-1])} and {names[-1]}"
