"""How one state with vibrations answers a field, beside its own image.

The excited state may emit into any vibrational level v of the ground state, so

    G(ω) = ⟨0| [H_e − z − Σ_v |v⟩ Σ(ω − E_v) ⟨v|]⁻¹ |0⟩,     z = ω + iγ/2 − E

`Levels` is that matrix, for a few modes. `Chain` serves any band: Lanczos's recursion makes H_e
tridiagonal, and each site counts as a level whose E_v is its height above the first. That is exact
for one cold mode, and for a Gaussian. It has no gain, and without Σ it gives the band itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.machine import blocks, in_threads, serial_blas
from qpcm_chem.molecule.bands import Profile, Vibrations

SelfEnergy = Callable[[Reals], Complexes]  # a state's own Σ, at real frequencies of any shape

_LONGEST = 1200  # sites
_MOST_MODES, _MOST_LEVELS, _MOST_WORK = 3, 90, 1.5e7
_COLD, _UNREACHED = 1.5e-3, 3e-5  # probabilities, under which a level is left out


@dataclass(frozen=True, eq=False)
class Chain:
    """A band's lines as a chain of sites, with their energies and the squares of their bonds."""

    sites: Reals
    bonds: Reals

    @classmethod
    def of(cls, profile: Profile, resolution: float) -> "Chain":
        """Return the chain that has the profile's lines, as seen with this half width."""
        lines = profile.merged(resolution / 8)
        count = min(len(lines.offsets), int(3 * np.ptp(lines.ends) / resolution) + 10, _LONGEST)
        basis, sites, bonds = np.zeros((count, len(lines.offsets))), [], []
        vector = np.sqrt(lines.weights)
        for n in range(count):
            basis[n], vector = vector, lines.offsets * vector
            sites.append(basis[n] @ vector)
            for _ in range(2):
                vector -= (basis[: n + 1] @ vector) @ basis[: n + 1]
            bonds.append(vector @ vector)
            if bonds[-1] < 1e-24:
                break
            vector /= np.sqrt(bonds[-1])
        return cls(np.array(sites), np.array(bonds))

    def green(
        self, omega: Reals, z: Complexes, own: SelfEnergy | None, stretch: float = 1
    ) -> Complexes:
        """Return G at z[frequency, node]. `stretch` scales the levels, to show what they decide."""
        heights = stretch * (self.sites - self.sites[0])
        parts = []
        for block in blocks(len(omega), 1e6 / len(heights)):
            diagonal = self.sites[:, None] - (
                0 if own is None else own(omega[block] - heights[:, None])
            )
            green = np.zeros(z[block].shape, dtype=complex)
            for site, bond in zip(diagonal[::-1], self.bonds[::-1], strict=True):
                green = 1 / (site[:, None] - z[block] - bond * green)
            parts.append(green)
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class _Start:
    """One thermal level of the ground state, and the levels that light and Σ reach from it."""

    probability: float
    excited: Reals  # H_e's eigenvalues, above this level
    ground: Reals  # the E_v, above this level
    overlaps: Reals  # [excited, ground]
    bright: Reals  # each excited level's overlap with this one


@dataclass(frozen=True, eq=False)
class Levels:
    """The exact matrix of a few modes, in the excited state's own levels."""

    starts: list[_Start]

    @classmethod
    def of(cls, band: Vibrations) -> "Levels | None":
        """Return the levels, or None if there are too many."""
        shifts, frequencies = band.displacements, band.frequencies
        sizes = (shifts**2 + 9 * np.abs(shifts) + 7 * (1 + band.occupations)).astype(int)
        if not 0 < len(shifts) <= _MOST_MODES or sizes.prod() > 3000:
            return None
        overlaps = reduce(np.kron, map(_overlaps, shifts, sizes))
        energies = np.array(list(product(*map(range, sizes)))) @ frequencies
        thermal = np.exp(-energies / max(band.temperature, 1e-12))
        thermal *= thermal > _COLD * thermal.sum()
        squares, starts = overlaps**2, []
        for start in np.flatnonzero(thermal):
            emitted = squares[:, start] @ squares
            excited = np.flatnonzero(
                np.maximum(squares[:, start], squares @ emitted / 30) > _UNREACHED
            )
            ground = np.flatnonzero(squares[excited].max(axis=0) > _UNREACHED)
            above = energies - energies[start]
            starts.append(
                _Start(
                    thermal[start] / thermal.sum(),
                    above[excited] - band.reorganisation,
                    above[ground],
                    overlaps[np.ix_(excited, ground)],
                    overlaps[excited, start] / np.linalg.norm(overlaps[excited, start]),
                )
            )
        work = sum(len(x.excited) ** 3 for x in starts)
        return (
            cls(starts)
            if work < _MOST_WORK and len(starts[0].excited) <= 2 * _MOST_LEVELS
            else None
        )

    def green(self, omega: Reals, z: Complexes, own: SelfEnergy) -> Complexes:
        """Return the thermal mean of G, at z[frequency, node]."""
        total = np.zeros(z.shape, dtype=complex)
        for start in self.starts:
            unit = np.eye(len(start.excited))

            def solved(block: slice, x: _Start = start, unit: Reals = unit) -> Complexes:
                sigma = (x.overlaps * own(omega[block, None] - x.ground)[:, None]) @ x.overlaps.T
                matrices = (np.diag(x.excited) - sigma)[:, None] - z[block, :, None, None] * unit
                return np.linalg.solve(matrices, x.bright[:, None] + 0j)[..., 0] @ x.bright

            with serial_blas():
                parts = in_threads(solved, blocks(len(omega), 3e5 / unit.size / z.shape[1]))
                total += start.probability * np.concatenate(list(parts))
        return total


def _overlaps(displacement: float, size: int) -> Reals:
    """Return the Franck-Condon overlaps [excited level, ground level] of one mode."""
    from scipy.linalg import expm

    lowering = np.diag(np.sqrt(np.arange(1, 2 * size + 20)), 1)
    return expm(displacement * (lowering.T - lowering))[:size, :size]
