"""Orthonormal polarisations, each inside one material. They are the rows of Z."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.plasmon.waves.moments import NO_RADIATION, Radiation
from qpcm_chem.surface.scene import Plane


@dataclass(frozen=True)
class Effort:
    """How finely the patterns follow waves."""

    nodes: int  # of all grids together
    eddy_degree: int
    steps: int  # of the Krylov space, at most
    most_grids: int  # one for each body, or else one for all


@dataclass(frozen=True, eq=False)
class Patterns:
    """Gradient fields with their surface charges ρ. For waves, eddies with no charges follow."""

    charges: Reals  # (basis functions, patterns)
    coulomb: Reals  # ρᵀSρ
    kinds: Integers  # each one's material
    degrees: Integers  # of the eddies, rising; 0 for a gradient
    image: Reals | None = None  # ρᵀS′ρ: their energies with their images in a substrate
    radiation: Radiation = NO_RADIATION
    missed: Reals | None = None  # an estimate of what the grids miss of T's first moment
    deep_images: Callable[[list[Plane]], Reals] | None = None  # the gradients' ρᵀS′ρ in any planes

    def __len__(self) -> int:
        return len(self.kinds)

    def doubted(self) -> "Patterns":
        """Return the patterns with what their grids miss added, to see how much that matters."""
        if self.missed is None:
            return self
        return replace(self, radiation=self.radiation.with_more(self.missed))

    def up_to(self, degree: int) -> "Patterns":
        """Return the gradients, and the eddies up to this degree."""
        count = int(np.count_nonzero(self.degrees <= degree))
        return Patterns(
            self.charges[:, :count],
            self.coulomb[:count, :count],
            self.kinds[:count],
            self.degrees[:count],
            None if self.image is None else self.image[:count, :count],
            self.radiation.of_first(count),
            None if self.missed is None else self.missed[:count, :count],
            self.deep_images,
        )
