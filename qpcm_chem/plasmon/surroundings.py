"""The medium and any substrate, and each material's contrast with them."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.units import NM
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.kernel import contrast
from qpcm_chem.surface.scene import Plane

COVER_SLIP = 170_000 * NM  # of substrate, that light must cross to count as emitted


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each material's contrast with the medium, Δ = ε/ε_b − 1, at some frequencies."""

    inverse: Complexes  # 1/Δ, shape (frequencies, materials)
    mirror: Complexes  # f_s = (ε_s − ε_b)/(ε_s + ε_b) of the substrate; zero without one

    def __getitem__(self, which: slice | Integers) -> "Contrasts":
        return Contrasts(self.inverse[which], self.mirror[which])

    @property
    def f(self) -> Complexes:
        """Each material's (ε − ε_b)/(ε + ε_b)."""
        return 1 / (1 + 2 * self.inverse)

    @property
    def substrate(self) -> Complexes:
        """The substrate's ε_s / ε_b."""
        return (1 + self.mirror) / (1 - self.mirror)

    def transmitted(self, k: Numbers) -> Reals:
        """Return the share of the light in the substrate that would cross a cover slip of it."""
        e = self.substrate
        loss = np.sqrt(e.real + 1j * e.imag.clip(0)).imag
        shares: Reals = np.exp(-2 * k.real * loss * COVER_SLIP)
        return shares


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The medium, and any half-space under it."""

    medium: float
    plane: Plane | None
    substrate: int | None  # its material; None also for a substrate of the medium

    def contrasts(self, materials: Dielectric, omega: Numbers) -> Contrasts:
        return self._of(np.column_stack([part.f(omega) for part in materials.parts]))

    def static_contrasts(self, materials: Dielectric) -> Contrasts:
        return self._of(np.array([[part.static_f for part in materials.parts]], dtype=complex))

    def _of(self, f: Complexes) -> Contrasts:
        f = contrast(f, self.medium)
        mirror = 0 * f[:, 0] if self.substrate is None else f[:, self.substrate]
        return Contrasts((1 - f) / (2 * np.where(f == 0, 1e-100, f)), mirror)
