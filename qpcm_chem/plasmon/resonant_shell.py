"""The polaritons of a metal with a resonant dielectric, such as a J-aggregate's shell.

The bare plasmon is the structure's without the dye's resonance, with the pole d and the amplitudes
x. Its own response in the whole structure is

    G(ω) = yᵀ Z⁻¹ y = Σ_n w_n / (d_n − ω),     y = Z' x

The residue w_n is the plasmon's Hopfield weight in the mode n. The branches are the modes of the
greatest weight under d and over it. A shell has further modes of its own, which can be as bright.
"""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.material.dielectric import constant, several
from qpcm_chem.material.exciton import Exciton, exciton_of
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.surface.scene import MEDIUM

_POINTS = 90
_TOLERANCE = 1e-5  # of a rational function, whose poles are then read off
_LEAST_WEIGHT = 0.01
_BROADEST = 0.35  # width over energy, beyond which a pole is the metal's interband background
_BRIGHT = 0.15  # of the higher branch's peak


class Polaritons(NamedTuple):
    exciton: Exciton
    plasmon: complex
    branches: Complexes  # the lower and the upper one, or none
    weights: Reals  # of the plasmon in those
    dye_mode: float | None  # the brightest mode between the branches, if it is visible


def polaritons(response: Response, low: float, high: float) -> Polaritons | None:
    """Return those of the brightest plasmon between two frequencies, if a dye resonates there."""
    structure = response.structure
    given = structure.materials.parts
    if structure.is_one_metal or not any(x.is_conductor for x in given):
        return None
    kinds = set(structure.scene.fills) - {MEDIUM}
    dyes = {n: x for n in kinds if (x := exciton_of(given[n], low, high))}
    if len(dyes) != 1:
        return None
    ((kind, exciton),) = dyes.items()
    whole = response.causal()
    parts = list(whole.materials.parts)
    parts[kind] = constant(exciton.background)
    bare = whole.of_materials(several(tuple(parts)))
    # Half the points lie by the dye's line, where the poles crowd.
    near = exciton.energy + exciton.width * np.sinh(np.linspace(-2.4, 2.4, _POINTS // 2))
    omega = np.union1d(np.linspace(low, high, _POINTS // 2), near[(low < near) & (near < high)])
    with serial_blas():
        if (found := _brightest(bare, omega)) is None:
            return None
        plasmon, axis = found
        drive = _own_drive(bare, plasmon, axis)
        own, seen = np.transpose([_responses(whole, x, drive, axis) for x in omega])
    poles, weights = _poles(omega, own)
    sides = [weights.real * x for x in (poles.real < plasmon.real, poles.real >= plasmon.real)]
    if min(x.max(initial=0) for x in sides) < _LEAST_WEIGHT:
        return Polaritons(exciton, plasmon, poles[:0], np.empty(0), None)
    chosen = np.argmax(sides, axis=1)
    between = _bright_between(poles[chosen], *_poles(omega, seen))
    return Polaritons(exciton, plasmon, poles[chosen], weights.real[chosen], between)


def _poles(omega: Reals, values: Numbers) -> tuple[Complexes, Complexes]:
    """Return the resonances d among these frequencies, and the residues R of R / (d − ω)."""
    from scipy.interpolate import AAA

    rational = AAA(omega, values, rtol=_TOLERANCE, clean_up=False)
    poles, residues = rational.poles(), -rational.residues()
    widths = -2 * poles.imag
    kept = (omega[0] < poles.real) & (poles.real < omega[-1])
    kept &= (widths > 0) & (widths < _BROADEST * poles.real)
    return poles[kept], residues[kept]


def _brightest(bare: Response, omega: Reals) -> tuple[complex, Reals] | None:
    """Return the pole with the highest peak along any main axis of α, and that axis."""
    alpha, peaks = bare.bare(omega), []
    for axis in np.linalg.eigh(alpha.imag.sum(axis=0))[1].T:
        if (along := alpha @ axis @ axis).any():
            poles, residues = _poles(omega, along)
            peaks += [(abs(r) / -d.imag, d, axis) for d, r in zip(poles, residues, strict=True)]
    return max(peaks, key=lambda x: x[0])[1:] if peaks else None


def _own_drive(bare: Response, pole: complex, axis: Reals) -> Complexes:
    """Return y, for the amplitudes that light along the axis gives at a pole."""
    step = 1e-7 * abs(pole)
    at = np.array([pole, pole + step])
    matrix, beside = bare.matrix(at)
    amplitudes = np.linalg.solve(matrix, bare.driving(at)[0, :, :LIGHT] @ axis)
    drive = (beside - matrix) / step @ amplitudes
    return np.asarray(drive / np.sqrt(-amplitudes @ drive))


def _responses(whole: Response, omega: float, drive: Complexes, axis: Reals) -> Complexes:
    """Return G, and α along the axis."""
    at = np.array([omega])
    drives = np.column_stack([drive, whole.driving(at)[0, :, :LIGHT] @ axis])
    return np.asarray((drives * np.linalg.solve(whole.matrix(at)[0], drives)).sum(axis=0))


def _bright_between(branches: Complexes, poles: Complexes, residues: Complexes) -> float | None:
    heights = np.abs(residues) / -poles.imag
    is_branch = (np.abs(poles[:, None] - branches) < -0.2 * branches.imag).any(axis=1)
    is_between = (branches.real[0] < poles.real) & (poles.real < branches.real[1]) & ~is_branch
    seen = heights * (is_between & (heights > _BRIGHT * heights[is_branch].max(initial=0)))
    return float(poles.real[seen.argmax()]) if seen.any() else None
