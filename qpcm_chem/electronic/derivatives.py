"""The ground state's derivatives by its nuclei, which decide its vibrations and Raman tensors."""

from dataclasses import dataclass, fields

import numpy as np

from qpcm_chem.base.arrays import Column, Reals
from qpcm_chem.base.notices import Notice
from qpcm_chem.base.units import PER_CM
from qpcm_chem.electronic.normal_modes import NormalModes

_FORCE = 6e-4  # hartree/bohr, which moves a C–H stretch by 10 cm⁻¹
_SHIFT_PER_FORCE = 1.6e4  # cm⁻¹, of that stretch


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A molecule's static response at one geometry, at the `level` that is named."""

    level: str
    masses: Reals
    gradient: Reals  # [atom, 3]
    hessian: Reals
    polarizability: Reals
    slopes: Reals  # of the polarizability: [atom, its direction, 3, 3]

    @property
    def arrays(self) -> dict[str, Column]:
        """All the fields but the level."""
        return {x.name: getattr(self, x.name) for x in fields(self)[1:]}

    def cautions(self, modes: NormalModes) -> list[Notice]:
        """Return a warning for each way in which the geometry is no minimum."""
        found = []
        if (force := np.abs(self.gradient).max()) > _FORCE:
            found.append(
                Notice(
                    "not_relaxed",
                    "The geometry is not relaxed at the level of its vibrations: a force of "
                    "{force:.1e} hartree/bohr is left, which can move a Raman line by "
                    "{shift_per_cm:.0f} cm⁻¹. Set optimize = true.",
                    force=force,
                    shift_per_cm=_SHIFT_PER_FORCE * force,
                )
            )
        if len(unstable := -modes.frequencies[modes.frequencies <= 0] / PER_CM):
            found.append(
                Notice(
                    "no_minimum",
                    "The geometry is no minimum: it has {modes} unstable mode{_plural}, up to "
                    "{largest_per_cm:.0f}i cm⁻¹, which the Raman lines leave out. Twist or bend "
                    "it out of its symmetry, and relax it again.",
                    modes=len(unstable),
                    _plural="s" * (len(unstable) > 1),
                    largest_per_cm=unstable.max(),
                )
            )
        return found
